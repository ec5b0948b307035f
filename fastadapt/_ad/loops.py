"""An expression over lanes, cut out of its graph: a body, the scalars that it reads, and its columns."""

from typing import NamedTuple

import numpy as np

from .._compile.simd import padded
from .derivatives import gradient
from .graph import Column, Graph, Node
from .lanes import COLUMNS, varying
from .operations import ARITY
from .ops import Op


class Body(NamedTuple):
    """All that machine code depends on. Its inputs are the uniform scalars, the gathers, then the data."""

    nodes: tuple[Node, ...]
    n_uniform: int
    n_gathered: int
    results: tuple[int, ...]  # The value, and then its derivative by each scalar and each gather.


class Loop(NamedTuple):
    body: Body
    lanes: int
    # They are padded to whole packs. A gather's column holds places among the operands.
    columns: list[Column]


def _padded(array: Column) -> Column:
    return np.pad(array, (0, padded(len(array)) - len(array)), "edge")


def cut_out(graph: Graph, root: int, lanes: int) -> tuple[Loop, list[int]]:
    """Returns the loop, and the scalar nodes that are its operands."""
    order, nodes = varying(graph, root), graph.nodes
    inside = set(order)
    outside = dict.fromkeys(
        n for n in [*(n for node in order for n in graph.operands(node)), root] if n not in inside
    )
    uniform = [node for node in outside if nodes[node][0] != Op.CONSTANT]
    gathers, data = ([node for node in order if nodes[node][0] == op] for op in (Op.GATHER, Op.DATA))
    new = {node: place for place, node in enumerate([*uniform, *gathers, *data])}
    body = Graph(len(new))
    new |= {node: body.constant(nodes[node][1]) for node in outside if node not in new}
    for node in order:
        op, left, right = nodes[node]
        if op not in COLUMNS:
            new[node] = body.add(op, new[left], new[right] if ARITY[op] == 2 else right)
    slopes = gradient(body, new[root], list(range(len(uniform) + len(gathers))))
    picks = [graph.arrays[nodes[node][1]] for node in gathers]
    gathered = np.unique(np.concatenate(picks)) if picks else np.zeros(0, np.int64)
    columns = [_padded(len(uniform) + np.searchsorted(gathered, pick)).astype(np.int32) for pick in picks]
    columns += [_padded(graph.arrays[nodes[node][1]]) for node in data]
    made = Body(tuple(body.nodes), len(uniform), len(gathers), (new[root], *slopes))
    return Loop(made, lanes, columns), uniform + gathered.tolist()
