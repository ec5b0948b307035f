"""Derivatives as further nodes of a graph. Their constants are exact, so that a proof may use them."""

from collections.abc import Callable
from typing import Any

from .graph import Graph, Untraceable
from .ops import ARITY, STEPS, Op
from .tracer import Tracer, binary, node_of

_CHOICES = (Op.MINIMUM, Op.MAXIMUM, Op.FMIN, Op.FMAX, Op.MIN, Op.MAX)


def _bell(a: Tracer) -> Tracer:
    root_pi = (4.0 * a.constant(1.0).unary(Op.ARCTAN)).unary(Op.SQRT)
    return 2.0 / root_pi * (-(a * a)).unary(Op.EXP)


# The slope from the operand and the result.
_SLOPES: dict[Op, Callable[[Any, Any], Any]] = {
    Op.NEGATE: lambda a, y: -1.0,
    Op.SIN: lambda a, y: a.unary(Op.COS),
    Op.COS: lambda a, y: -a.unary(Op.SIN),
    Op.EXP: lambda a, y: y,
    Op.LOG: lambda a, y: 1.0 / a,
    Op.SQUARE: lambda a, y: 2.0 * a,
    Op.SQRT: lambda a, y: 0.5 / y,
    Op.ABSOLUTE: lambda a, y: a.unary(Op.SIGN),
    Op.LOG1P: lambda a, y: 1.0 / (1.0 + a),
    Op.EXPM1: lambda a, y: a.unary(Op.EXP),
    Op.TAN: lambda a, y: 1.0 + y * y,
    Op.SINH: lambda a, y: a.unary(Op.COSH),
    Op.COSH: lambda a, y: a.unary(Op.SINH),
    Op.TANH: lambda a, y: (1.0 / a.unary(Op.COSH)) ** 2,
    Op.ARCSIN: lambda a, y: 1.0 / (1.0 - a * a) ** 0.5,
    Op.ARCCOS: lambda a, y: -1.0 / (1.0 - a * a) ** 0.5,
    Op.ARCTAN: lambda a, y: 1.0 / (1.0 + a * a),
    Op.ARCSINH: lambda a, y: 1.0 / (a * a + 1.0) ** 0.5,
    Op.ARCCOSH: lambda a, y: 1.0 / (a * a - 1.0) ** 0.5,
    Op.ARCTANH: lambda a, y: 1.0 / (1.0 - a * a),
    Op.ERF: lambda a, y: _bell(a),
    Op.ERFC: lambda a, y: -_bell(a),
    Op.CBRT: lambda a, y: 1.0 / (3.0 * (y * y)),
    Op.LGAMMA: lambda a, y: a.unary(Op.DIGAMMA),
    Op.GAMMA: lambda a, y: y * a.unary(Op.DIGAMMA),
    Op.SINC: lambda a, y: a.unary(Op.SINC_SLOPE),
}


def _partial(graph: Graph, node: int, side: int) -> Any:
    """By the left operand (0) or the right one (1)."""
    op, left, right = graph.nodes[node]
    a, y = Tracer(graph, left), Tracer(graph, node)
    if op == Op.WHOLE_POWER:
        return float(right) * a ** (right - 1)
    if op in _SLOPES:
        return _SLOPES[op](a, y)
    if ARITY[op] != 2:
        raise Untraceable(f"{op.name.lower()} has no derivative here")
    b = Tracer(graph, right)
    if op in (Op.ADD, Op.SUBTRACT):
        return -1.0 if side and op == Op.SUBTRACT else 1.0
    if op in (Op.MULTIPLY, Op.WEIGH):
        return a if side else b
    if op == Op.DIVIDE:
        return -(y * (1.0 / b)) if side else 1.0 / b
    if op == Op.POWER:
        return binary(Op.WEIGH, y, a.unary(Op.LOG)) if side else b * binary(Op.POWER, a, b - 1.0)
    if op == Op.ARCTAN2:
        return (-a if side else b) / (a * a + b * b)
    if op == Op.HYPOT:
        return (b if side else a) / y
    takes_right = b < a if op in (Op.MINIMUM, Op.FMIN, Op.MIN) else a < b
    takes_right = takes_right | (a != a) if op in (Op.FMIN, Op.FMAX) else takes_right
    return takes_right if side else takes_right == 0.0


def _is_negation(value: Any) -> bool:
    return type(value) is Tracer and value.graph.nodes[value.node][0] == Op.NEGATE


def _negated(value: Any) -> Any:
    return Tracer(value.graph, value.graph.nodes[value.node][1]) if _is_negation(value) else -value


def _times(a: Any, b: Any, op: Op = Op.MULTIPLY) -> Any:
    """Floats here are 1 or -1. Signs move outward, where sums append_rows them."""
    if type(a) is float or type(b) is float:
        unit, other = (a, b) if type(a) is float else (b, a)
        return other if unit > 0 else _negated(other)
    if _is_negation(a) or _is_negation(b):
        return _negated(_times(_negated(a), b, op) if _is_negation(a) else _times(a, _negated(b), op))
    if op == Op.WEIGH and a.node != b.node:
        return binary(op, a, b)
    return a * b if a.node <= b.node else b * a


def _plus(graph: Graph, a: Any, b: Any) -> Any:
    if a is None:
        return b
    a = Tracer(graph, node_of(graph, a))
    if type(b) is Tracer and a.node == b.node:
        return 2.0 * a
    return a - _negated(b) if _is_negation(b) else a + b


def _chained(graph: Graph, node: int, side: int, factor: Any, is_guarded: bool) -> Any:
    """`factor` times a partial derivative. On a side that is not taken, a zero must outweigh a NaN."""
    op, partial = graph.nodes[node][0], _partial(graph, node, side)
    if op in _CHOICES or (op == Op.WEIGH and side):
        return _times(partial, factor, Op.WEIGH)
    return _times(factor, partial, Op.WEIGH if is_guarded else Op.MULTIPLY)


def _has_choices(graph: Graph, order: list[int]) -> bool:
    return any(graph.nodes[node][0] in (*_CHOICES, Op.WEIGH) for node in order)


def gradient(graph: Graph, root: int, variables: list[int]) -> list[int]:
    """By one sweep back. The variables are leaves."""
    order, active = graph.order([root]), set(variables)
    for node in order:
        if graph.nodes[node][0] not in STEPS and not active.isdisjoint(graph.operands(node)):
            active.add(node)
    adjoints: dict[int, Any] = {root: 1.0} if root in active else {}
    is_guarded = _has_choices(graph, order)
    for node in reversed(order):
        for side, operand in enumerate(graph.operands(node) if node in adjoints else ()):
            if operand in active:
                term = _chained(graph, node, side, adjoints[node], is_guarded)
                adjoints[operand] = _plus(graph, adjoints.get(operand), term)
    return [node_of(graph, adjoints.get(variable, 0.0)) for variable in variables]


def jacobian(
    graph: Graph, roots: list[int], variables: list[int], is_symmetric: bool = False
) -> list[list[int]]:
    """By a sweep forward for each variable. A symmetric one is computed in its lower triangle."""
    rows = [[graph.constant(0.0)] * len(variables) for _ in roots]
    is_guarded = _has_choices(graph, graph.order(roots))
    for column, variable in enumerate(variables):
        first = column if is_symmetric else 0
        tangents: dict[int, Any] = {variable: 1.0}
        for node in graph.order(roots[first:]):
            for side, operand in enumerate(() if graph.nodes[node][0] in STEPS else graph.operands(node)):
                if operand in tangents:
                    term = _chained(graph, node, side, tangents[operand], is_guarded)
                    tangents[node] = _plus(graph, tangents.get(node), term)
        for row in range(first, len(roots)):
            rows[row][column] = node_of(graph, tangents.get(roots[row], 0.0))
            if is_symmetric:
                rows[column][row] = rows[row][column]
    return rows
