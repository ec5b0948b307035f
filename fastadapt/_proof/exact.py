"""Whether a point is a root exactly. Intervals cannot tell which side of a bound such a root is on."""

import operator
from fractions import Fraction
from typing import Any

from .._tape.ops import ARITY, Op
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


def is_exact_root(system: Block, x: Any) -> bool:
    """In rational arithmetic; False also where that does not reach."""
    values: dict[int, Fraction] = {}
    try:
        for node in system.graph.order(system.roots):
            op, left, right = system.graph.nodes[node]
            if not ARITY[op]:
                values[node] = Fraction(float(x[left]) if op == Op.INPUT else left)
            elif op in _RATIONAL:
                values[node] = _RATIONAL[op](values[left], values[right] if ARITY[op] == 2 else right)
            else:
                values[node] = Fraction(_KNOWN[op, values[left]])  # type: ignore[index]
    except (KeyError, ArithmeticError, ValueError):
        return False
    return not any(values[root] for root in system.roots)
