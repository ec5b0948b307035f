"""Whether a value or a slope on a bound is exactly 0. Intervals cannot tell which side its zero is on."""

import contextlib
import operator
from fractions import Fraction
from typing import Any

from .._ad.derivatives import gradient
from .._ad.graph import Graph
from .._ad.ops import ARITY, Op
from .blocks import Block

_RATIONAL: dict[Op, Any] = {
    Op.ADD: operator.add,
    Op.SUBTRACT: operator.sub,
    Op.MULTIPLY: operator.mul,
    Op.DIVIDE: operator.truediv,
    Op.WHOLE_POWER: operator.pow,
    Op.NEGATE: lambda a, _: -a,
    Op.SQUARE: lambda a, _: a * a,
    Op.ABSOLUTE: lambda a, _: abs(a),
}
_THROUGH_ZERO = (Op.SIN, Op.TAN, Op.SINH, Op.TANH, Op.ARCSIN, Op.ARCTAN, Op.EXPM1, Op.LOG1P, Op.ERF)
_KNOWN = {(op, 0): 0 for op in _THROUGH_ZERO} | {(op, 0): 1 for op in (Op.COS, Op.COSH, Op.EXP)}
_KNOWN |= {(Op.LOG, 1): 0, (Op.SQRT, 1): 1}


def exact_values(graph: Graph, roots: list[int], inputs: dict[int, float]) -> list[Fraction | None]:
    """In rational arithmetic; None where that does not reach. A product with 0 is 0 whatever the rest is,
    so every node must be known to be finite.
    """
    values: dict[int, Any] = {}
    for node in graph.order(roots):
        (op, left, right), operands = graph.nodes[node], [values[n] for n in graph.operands(node)]
        values[node] = None
        with contextlib.suppress(KeyError, ArithmeticError, ValueError):
            if not ARITY[op]:
                values[node] = Fraction(float(inputs[left]) if op == Op.INPUT else left)
            elif (op == Op.MULTIPLY and 0 in operands) or (op == Op.DIVIDE and operands[0] == 0):
                values[node] = Fraction(0)
            elif None not in operands and op in _RATIONAL:
                values[node] = _RATIONAL[op](operands[0], operands[1] if ARITY[op] == 2 else right)
            else:
                values[node] = Fraction(_KNOWN[op, operands[0]])
    return [values[root] for root in roots]


def is_exact_root(system: Block, x: Any) -> bool:
    return all(value == 0 for value in exact_values(system.graph, system.roots, dict(enumerate(x))))


def is_level_across(block: Block, axis: int, bound: float) -> bool:
    """Whether the slope along this axis is 0 all over the face."""
    return exact_values(block.graph, gradient(block.graph, block.roots[0], [axis]), {axis: bound}) == [0]
