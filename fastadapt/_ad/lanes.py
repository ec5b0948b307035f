"""Nodes that stand for a whole array, as they depend on a DATA or GATHER leaf. Each entry is a *lane*."""

import operator
from collections.abc import Callable

import numpy as np

from .graph import Column, Graph
from .operations import ARITY
from .ops import Op

COLUMNS = (Op.DATA, Op.GATHER)


def varying(graph: Graph, root: int) -> list[int]:
    """List the nodes under the root that differ from lane to lane, each after its operands."""
    known = graph.has_lanes
    nodes = graph.nodes

    def unknown(node: int) -> list[int]:
        return [] if nodes[node][0] == Op.REDUCE else [n for n in graph.operands(node) if n not in known]

    for node in graph.order([root], unknown):
        op = nodes[node][0]
        known[node] = op in COLUMNS or (op != Op.REDUCE and any(known[n] for n in graph.operands(node)))
    return graph.order([root] * known[root], lambda node: [n for n in graph.operands(node) if known[n]])


def leaf(graph: Graph, op: Op, array: Column) -> int:
    """The node for an array of floats or of nodes. It is a scalar where it can be."""
    if np.ndim(array) == 0 or array.size == 1 or (op == Op.GATHER and array.size and np.ptp(array) == 0):
        first = array.flat[0]
        return graph.constant(float(first)) if op == Op.DATA else int(first)
    return graph.column(op, array)


def rearranged(
    graph: Graph, root: int, move: Callable[[Column], Column], order: list[int] | None = None
) -> int:
    """Copy an expression for other lanes, which `move` picks from the array of each leaf."""
    new: dict[int, int] = {}
    for node in varying(graph, root) if order is None else order:
        op, left, right = graph.nodes[node]
        if op in COLUMNS:
            new[node] = leaf(graph, op, move(graph.arrays[left]))
        else:
            new[node] = graph.add(op, new.get(left, left), new.get(right, right) if ARITY[op] == 2 else right)
    return new.get(root, root)


def unrolled(graph: Graph, root: int, shape: tuple[int, ...]) -> list[int]:
    """A scalar node for each lane."""
    order = varying(graph, root)
    graph.check_room(len(order) * int(np.prod(shape)))
    flat = rearranged(graph, root, lambda array: np.broadcast_to(array, shape).ravel(), order)
    order = varying(graph, flat)
    return [rearranged(graph, flat, operator.itemgetter(k), order) for k in range(int(np.prod(shape)))]
