"""One thread's memory of the points around others in a KD-tree. It saves time, and changes no answer."""

import math
from typing import Annotated

import numba
import numpy as np

from .._arrays import Table
from .._compile import Struct, Vector, inlined
from .._tuning.trees import NEAR_LEAVES
from .kdtree import Tree
from .nearest import EVERY_LEAF, Query, nearest

MOST_AROUND = 11  # A neighbourhood has at most this many points, with its centre.
_CENTRES = 1024  # This many neighbourhoods are remembered, which fit a processor's second cache.

_NEIGHBOURHOOD = np.dtype(
    [
        ("version", "i8"),  # The tree's version when this was last looked up.
        ("centre", "i8"),
        ("notes", "i8"),  # The caller may keep bits here. They are cleared when the points change.
        ("found", "i8"),
        ("index", "i8", (MOST_AROUND,)),
        ("distance_sq", "f8", (MOST_AROUND,)),
    ]
)


class Neighbourhoods(Struct):
    around: Query
    vacancy: Query
    of_centres: Annotated[Table, numba.from_dtype(_NEIGHBOURHOOD)[::1]]

    def __init__(self) -> None:
        self.around, self.vacancy = Query(), Query()
        self.of_centres = np.zeros(_CENTRES, _NEIGHBOURHOOD)
        self.vacancy.takes_any = True


@inlined
def look_around(memory: Neighbourhoods, tree: Tree, centre: int, wanted: int) -> int:
    """Returns the row of `of_centres` that holds the points near this one. `wanted` must never change."""
    place, query = centre & len(memory.of_centres) - 1, memory.around
    row = memory.of_centres[place]
    if row["version"] != tree.version or row["centre"] != centre:
        found = nearest(tree, tree.points[centre], wanted, math.inf, NEAR_LEAVES, query)
        is_same = row["version"] > tree.emptied_at and row["centre"] == centre and row["found"] == found
        for rank in range(found):
            is_same &= row["index"][rank] == query.index[rank]
            row["index"][rank], row["distance_sq"][rank] = query.index[rank], query.distance_sq[rank]
        row["version"], row["centre"], row["found"] = tree.version, centre, found
        row["notes"] *= is_same
    return place


@inlined
def is_occupied(memory: Neighbourhoods, tree: Tree, x: Vector, radius_sq: float) -> bool:
    """Whether any point of the tree lies within this squared distance of x."""
    return nearest(tree, x, 1, math.sqrt(radius_sq), EVERY_LEAF, memory.vacancy) > 0
