"""Preparing a graph for a proof: without loops or fixed variables, and cut into independent blocks."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from .._ad.graph import Graph, TooLarge, Unmodelled, Untraceable
from .._ad.lanes import unrolled
from .._ad.operation import extend_graph
from .._ad.operations import ARITY, OPERATIONS
from .._ad.ops import Op
from .._ad.tracer import COMPARISONS, Tracer


class Block(NamedTuple):
    """A function of some of the free variables, whose outputs are the nodes `roots` of a graph."""

    axes: list[int]
    graph: Graph
    roots: list[int]


def _tests_for_nan(graph: Graph, left: int, right: int) -> bool:
    """Whether a comparison of these nodes is a test for NaN or for infinity."""
    constants = (graph.nodes[node][1] for node in (left, right) if graph.nodes[node][0] == Op.CONSTANT)
    return left == right or not all(map(math.isfinite, constants))


def copied(graph: Graph, roots: list[int], new_graph: Graph, inputs: dict[int, int]) -> list[int]:
    """Copy nodes into another graph, without loops, and using only operations that have interval forms."""
    new, sums = dict(inputs), {}
    new_graph.tables, new_graph.may_be_complex = graph.tables, graph.may_be_complex

    def operands(node: int) -> Iterable[int]:
        op, left, right = graph.nodes[node]
        if op == Op.REDUCE:
            sums[node] = unrolled(graph, left, (right,))
        return sums.get(node) or graph.operands(node)

    for node in graph.order(roots, operands):
        op, left, right = graph.nodes[node]
        operation = OPERATIONS.get(op)
        if operation and not (operation.enclose or operation.for_intervals):
            raise Untraceable(
                f"func uses {operation.label or operation.name}, which has no interval form here"
            )
        if op in COMPARISONS and _tests_for_nan(graph, left, right):
            raise Unmodelled("func tests for NaN or infinity, which exact arithmetic does not have")
        if op == Op.REDUCE:
            first, *rest = (Tracer(new_graph, new[term]) for term in sums[node])
            new[node] = sum(rest, first).node
        elif operation and operation.for_intervals:
            new[node] = extend_graph(
                operation.for_intervals, *(Tracer(new_graph, new[n]) for n in graph.operands(node))
            ).node
        elif op != Op.INPUT:
            new[node] = new_graph.add(
                op, new[left] if ARITY[op] else left, new[right] if ARITY[op] == 2 else right
            )
    return [new[root] for root in roots]


def whole(graph: Graph, outputs: list[tuple[int, int]], fixed: dict[int, float], room: int) -> Block:
    """The whole function as one block of at most `room` nodes, with constants for the `fixed` variables."""
    graph.room = room
    roots = [n for node, lanes in outputs for n in (unrolled(graph, node, (lanes,)) if lanes else [node])]
    free = [index for index in range(graph.n_inputs) if index not in fixed]
    new = Graph(len(free))
    inputs = {index: place for place, index in enumerate(free)} | {
        i: new.constant(v) for i, v in fixed.items()
    }
    roots = copied(graph, roots, new, inputs)
    if len(new.nodes) > room:
        raise TooLarge("the tape of func would be too large to pay")
    return Block(list(range(len(free))), new, roots)


def _without_factor(graph: Graph, node: int) -> tuple[int, float]:
    """What is left inside the constants that multiply or divide a node, and their product."""
    nodes, factor = graph.nodes, 1.0
    while True:
        op, left, right = nodes[node]
        if op == Op.MULTIPLY and nodes[left][0] == Op.CONSTANT:
            left, right = right, left
        if op not in (Op.MULTIPLY, Op.DIVIDE) or nodes[right][0] != Op.CONSTANT or not nodes[right][1]:
            return node, factor
        product = factor * nodes[right][1] if op == Op.MULTIPLY else factor / nodes[right][1]
        if not 0 < abs(product) < math.inf:
            return node, factor
        node, factor = left, product


def _without_constant_terms(graph: Graph, root: int) -> int:
    nodes = graph.nodes
    sums = graph.order([root], lambda n: graph.operands(n) if nodes[n][0] in (Op.ADD, Op.SUBTRACT) else ())
    new: dict[int, int | None] = {}
    for node in sums:
        op, left, right = nodes[node]
        if op not in (Op.ADD, Op.SUBTRACT):
            new[node] = None if op == Op.CONSTANT and math.isfinite(left) else node
        elif (b := new[right]) is None:
            new[node] = new[left]
        elif new[left] is None:
            new[node] = b if op == Op.ADD else graph.add(Op.NEGATE, b)
        else:
            new[node] = graph.add(op, new[left], b)
    return root if (rest := new[root]) is None else rest


def unscaled_equations(block: Block) -> Block:
    return block._replace(roots=[_without_factor(block.graph, root)[0] for root in block.roots])


def unscaled(block: Block) -> tuple[Block, float]:
    """A function g and a positive s, such that the block is s g plus a constant.

    It has the same minima, and its intervals are free of the rounding and the range of those two numbers.
    """
    graph, (node,), scale, last = block.graph, block.roots, 1.0, -1
    while node != last:
        last, node = node, _without_constant_terms(graph, node)
        if graph.nodes[node][0] == Op.NEGATE:
            node, scale = graph.nodes[node][1], -scale
        inner, factor = _without_factor(graph, node)
        node, scale = (inner, scale * factor) if 0 < abs(scale * factor) < math.inf else (node, scale)
    return block._replace(roots=[node if scale > 0 else graph.add(Op.NEGATE, node)]), abs(scale)


def _variables(graph: Graph) -> list[int]:
    """For each node, a bit for each variable that it depends on."""
    masks: list[int] = []
    for op, left, right in graph.nodes:
        if ARITY[op]:
            masks.append(masks[left] | masks[right if ARITY[op] == 2 else left])
        else:
            masks.append(1 << left if op == Op.INPUT else 0)
    return masks


def _terms(graph: Graph, root: int, masks: list[int]) -> list[tuple[int, tuple[Any, ...]]]:
    """The nodes that the root sums, each with the constant factors and divisors that stand outside it."""
    stack: list[tuple[int, Any]] = [(root, ())]
    terms, seen = [], set()
    minus: Any = (Op.NEGATE, 0)
    while stack:
        node, outside = stack.pop()
        op, left, right = graph.nodes[node]
        if node in seen or not masks[node] & masks[node] - 1:
            terms.append((node, outside))
        elif op in (Op.ADD, Op.SUBTRACT):
            stack += [(left, outside), (right, outside if op == Op.ADD else (minus, *outside))]
        elif op == Op.NEGATE:
            stack.append((left, (minus, *outside)))
        elif op in (Op.MULTIPLY, Op.DIVIDE) and not masks[right]:
            stack.append((left, ((op, right), *outside)))
        elif op == Op.MULTIPLY and not masks[left]:
            stack.append((right, ((op, left), *outside)))
        else:
            terms.append((node, outside))
        seen.add(node)
    return terms


def separated(block: Block) -> list[Block]:
    """The minima of a sum of functions of different variables are all the combinations of theirs."""
    graph, masks = block.graph, _variables(block.graph)
    terms = _terms(graph, block.roots[0], masks)
    groups = [1 << axis for axis in block.axes]
    for mask in {masks[node] for node, _ in terms} - {0}:
        groups = [group for group in groups if not group & mask] + [
            sum(group for group in groups if group & mask)
        ]
    if len(groups) <= 1:
        return [block]
    blocks = []
    for group in sorted(groups):
        total = graph.constant(0.0)
        for node, outside in terms:
            if masks[node] & group:
                for op, constant in outside:
                    node = graph.add(op, node, constant)
                total = graph.add(Op.ADD, total, node)
        axes = [axis for axis in block.axes if group >> axis & 1]
        new = Graph(len(axes))
        blocks.append(Block(axes, new, copied(graph, [total], new, {axis: k for k, axis in enumerate(axes)})))
    return blocks


def why_not_periodic(block: Block, axis: int, period: float) -> str:
    """The reason is empty if the variable enters only through sines, cosines and tangents of its period."""
    otherwise, misfit = "enters func in other ways than through sin, cos and tan", ""
    # A node has a rate if it is that multiple of the variable, plus something periodic.
    nodes, rates, constants = block.graph.nodes, {axis: 1.0}, {}
    for node in block.graph.order(block.roots):
        op, left, right = nodes[node]
        a = rates.get(left, 0.0) if ARITY[op] else 0.0
        b = rates.get(right, 0.0) if ARITY[op] == 2 else 0.0
        if op == Op.CONSTANT:
            constants[node] = left
        elif not (a or b):
            continue
        elif op in (Op.ADD, Op.SUBTRACT, Op.NEGATE):
            rates[node] = -a if op == Op.NEGATE else a + b if op == Op.ADD else a - b
        elif op == Op.MULTIPLY and (left in constants or right in constants):
            rates[node] = a * constants.get(right, 0.0) + b * constants.get(left, 0.0)
        elif op == Op.DIVIDE and constants.get(right):
            rates[node] = a / constants[right]
        elif op not in (Op.SIN, Op.COS, Op.TAN):
            return otherwise
        else:
            turn = math.pi if op == Op.TAN else 2 * math.pi
            if abs(math.remainder(a * period, turn)) > 1e-12:  # The margin allows for a rounded pi.
                misfit = (
                    f"has the period {period:.15g}, which is no multiple of {turn / abs(a):.15g}, that of a "
                    f"{op.name.lower()} in func; give the period in full, as with 2 * np.pi"
                )
    return otherwise if any(rates.get(root) for root in block.roots) else misfit
