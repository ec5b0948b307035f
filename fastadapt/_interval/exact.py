"""Whether a value or a derivative on a bound is exactly 0, which intervals can never show."""

import contextlib
from fractions import Fraction
from typing import Any

from .._ad.derivatives import gradient
from .._ad.graph import Graph
from .._ad.operation import Operation
from .._ad.operations import ARITY, OPERATIONS
from .._ad.ops import Op
from .._arrays import Array
from .blocks import Block


def _exactly(operation: Operation, operands: list[Fraction], right: int) -> Fraction:
    """Raises KeyError if the result is not known to be rational."""
    if callable(operation.exact):
        return operation.exact(*operands, *[right] * operation.has_exponent)
    return Fraction((operation.exact or {})[operands[0]])  # type: ignore[index]


def exact_values(graph: Graph, roots: list[int], inputs: dict[int, float]) -> list[Fraction | None]:
    """The values of nodes in rational arithmetic, or None for those that it cannot give.

    A product with 0 is taken to be 0 whatever the other factor is, so the caller must know that to be finite.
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
            elif None not in operands:
                values[node] = _exactly(OPERATIONS[op], operands, right)
    return [values[root] for root in roots]


def is_exact_root(system: Block, x: Array) -> bool:
    return all(value == 0 for value in exact_values(system.graph, system.roots, dict(enumerate(x))))


def is_level_across(block: Block, axis: int, bound: float) -> bool:
    """Whether the slope along this axis is 0 all over the face."""
    return exact_values(block.graph, gradient(block.graph, block.roots[0], [axis]), {axis: bound}) == [0]
