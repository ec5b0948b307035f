"""Derivatives as further nodes of a graph. Their constants are exact, so that a proof may use them."""

from typing import TypeGuard

from .graph import Graph, Untraceable
from .operation import extend_graph
from .operations import ARITY, OPERATIONS, STEPS
from .ops import Op
from .tracer import Real, Tracer, binary, node_of


def _partial(graph: Graph, node: int, side: int) -> Real:
    """A node's derivative by its left operand (side 0) or by its right one (side 1)."""
    op, left, right = graph.nodes[node]
    slope = OPERATIONS[op].by_right if side else OPERATIONS[op].by_left
    if slope is None:
        raise Untraceable(f"{op.name.lower()} has no derivative here")
    return extend_graph(
        slope, Tracer(graph, node), Tracer(graph, left), Tracer(graph, right) if ARITY[op] == 2 else right
    )


def _is_choice(op: Op) -> bool:
    return op in OPERATIONS and OPERATIONS[op].is_choice


def _is_negation(value: Real) -> TypeGuard[Tracer]:
    return type(value) is Tracer and value.graph.nodes[value.node][0] == Op.NEGATE


def _negated(value: Real) -> Real:
    return Tracer(value.graph, value.graph.nodes[value.node][1]) if _is_negation(value) else -value


def _times(a: Real, b: Real, op: Op = Op.MULTIPLY) -> Real:
    """A product in which any float is 1 or -1. A minus sign moves outward, where a sum can absorb it."""
    if not isinstance(a, Tracer) or not isinstance(b, Tracer):
        unit, other = (b, a) if isinstance(a, Tracer) else (a, b)
        return other if unit > 0 else _negated(other)
    if _is_negation(a) or _is_negation(b):
        return _negated(_times(_negated(a), b, op) if _is_negation(a) else _times(a, _negated(b), op))
    if op == Op.WEIGH and a.node != b.node:
        return binary(op, a, b)
    return a * b if a.node <= b.node else b * a


def _plus(graph: Graph, a: Real | None, b: Real) -> Real:
    if a is None:
        return b
    a = Tracer(graph, node_of(graph, a))
    if type(b) is Tracer and a.node == b.node:
        return 2.0 * a
    return a - _negated(b) if _is_negation(b) else a + b


def _chained(graph: Graph, node: int, side: int, factor: Real, is_guarded: bool) -> Real:
    """`factor` times a partial derivative. In a branch that is not taken, zero times NaN must be zero."""
    op, partial = graph.nodes[node][0], _partial(graph, node, side)
    if _is_choice(op) or (op == Op.WEIGH and side):
        return _times(partial, factor, Op.WEIGH)
    return _times(factor, partial, Op.WEIGH if is_guarded else Op.MULTIPLY)


def _has_choices(graph: Graph, order: list[int]) -> bool:
    return any(_is_choice(op) or op == Op.WEIGH for op in {graph.nodes[node][0] for node in order})


def gradient(graph: Graph, root: int, variables: list[int]) -> list[int]:
    """The nodes of the gradient, by reverse accumulation. The variables are leaves of the graph."""
    order, active = graph.order([root]), set(variables)
    for node in order:
        if graph.nodes[node][0] not in STEPS and not active.isdisjoint(graph.operands(node)):
            active.add(node)
    adjoints: dict[int, Real] = {root: 1.0} if root in active else {}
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
    """The nodes of the Jacobian, by forward accumulation. Of a symmetric one, half is computed."""
    rows = [[graph.constant(0.0)] * len(variables) for _ in roots]
    is_guarded = _has_choices(graph, graph.order(roots))
    for column, variable in enumerate(variables):
        first = column if is_symmetric else 0
        tangents: dict[int, Real] = {variable: 1.0}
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
