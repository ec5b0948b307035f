"""One thread's memory of its queries on a KD-tree. It makes them faster, and never changes an answer."""

import functools
import math

import numpy as np

from .._compile.hints import IntegerMatrix, Integers, Vector
from .._compile.jit import inlined
from .._compile.simd import WIDTH, load, multiply_add, round_down, splat, total
from .._compile.struct import Struct
from .kdtree import Tree
from .nearest import EVERY_LEAF, NEAR_LEAVES, Query, nearest
from .vectors import distance_sq, new_vectors

# The columns of a neighbourhood. NOTES is for the caller, and is cleared when its points change.
_VERSION, _CENTRE, FOUND, NOTES, NEAREST = range(5)
MOST_AROUND = 11  # points in one, its centre among them; they fill two cache lines

_CENTRES, _CELLS = 2048, 8192  # that are remembered: together they fit a processor's second cache
_CELLS_A_SIDE, _OFFSET = 127.0, 0.37  # so that no face of a cell lies at a simple fraction of the cube


@functools.cache
def _hash_weights(dim: int) -> Vector:
    (weights,) = new_vectors(1, dim)
    weights[:dim] = np.random.RandomState(0).randint(2**20, size=dim)
    weights.flags.writeable = False
    return weights


class Neighbourhoods(Struct):
    SCRATCH = ("of_centres", "occupants")

    query: Query
    of_centres: IntegerMatrix
    occupants: Integers  # by the hash of a cell: a point that was last found near a place in it
    weights: Vector

    def __init__(self, dim: int) -> None:
        self.query, self.weights = Query(), _hash_weights(dim)
        self.of_centres = np.zeros((_CENTRES, NEAREST + MOST_AROUND + 1), np.int64)
        self.occupants = np.zeros(_CELLS, np.int64)


@inlined
def look_around(memory: Neighbourhoods, tree: Tree, centre: int, wanted: int) -> int:
    """Returns the row of `of_centres` that holds the points near this one. `wanted` must never change."""
    place, query = centre & _CENTRES - 1, memory.query
    around = memory.of_centres[place]
    if around[_VERSION] != tree.version or around[_CENTRE] != centre:
        query.takes_any = False
        found = nearest(tree, tree.points[centre], wanted, math.inf, NEAR_LEAVES, query)
        is_same = around[_VERSION] > tree.emptied_at and around[_CENTRE] == centre and around[FOUND] == found
        for rank in range(found):
            is_same &= around[NEAREST + rank] == query.index[rank]
            around[NEAREST + rank] = query.index[rank]
        around[_VERSION], around[_CENTRE], around[FOUND] = tree.version, centre, found
        around[NOTES] *= is_same
    return place


@inlined
def is_occupied(memory: Neighbourhoods, tree: Tree, x: Vector, radius_sq: float) -> bool:
    """Whether any point is that near."""
    sums, query = splat(0.0), memory.query
    for at in range(0, len(x), WIDTH):
        cells = round_down(multiply_add(load(x, at), _CELLS_A_SIDE, _OFFSET))
        sums = multiply_add(cells, load(memory.weights, at), sums)
    cell = int(total(sums)) & _CELLS - 1
    # With a margin, so that the tree's own rounding would have found it too.
    last = memory.occupants[cell]
    if last < tree.count and distance_sq(x, tree.points[last]) < 0.999 * radius_sq:
        return True
    query.takes_any = True
    if not nearest(tree, x, 1, math.sqrt(radius_sq), EVERY_LEAF, query):
        return False
    memory.occupants[cell] = query.index[0]
    return True
