"""The minima found so far: their places in a KD-tree, and a row of facts for each."""

import math
from typing import Annotated, Any

import numba
import numpy as np
from numpy.typing import NDArray

from .._compile.hints import Integers, Vector
from .._compile.jit import kernel
from .._compile.struct import Struct
from .._numerics.vectors import copy
from .kdtree import Tree, extend
from .nearest import EVERY_LEAF, Query, nearest

NO_ROW = -1

ROW = np.dtype(
    [
        ("value", "f8"),
        ("radius", "f8"),  # ADAPT's r: the farthest start that led here
        ("count", "i8"),  # ADAPT's l: samples that led here or were taken to
        ("hits", "i8"),  # searches that ended here
        ("audit_hits", "i8"),  # those of them that count towards `unexplored`
        ("blur", "f8"),  # how far off its place may be; 0 for a smooth minimum
        ("level", "f8"),  # how far off its value may be
        ("isolated", "i8"),
        ("found_at", "i8"),  # nfev when it was found
        ("found_by_audit", "i8"),  # the number, from 1, of the audit that found it; else 0
    ]
)
Rows = Annotated[NDArray[Any], numba.from_dtype(ROW)[::1]]


class Registry(Struct):
    tree: Tree
    rows: Rows
    flat_rows: Integers  # the rows that stand for flat sets
    n_flat: int
    xtol: float
    widest_blur: float

    def __init__(self, dim: int, xtol: float) -> None:
        self.tree, self.xtol = Tree(dim), xtol
        self.rows, self.flat_rows = np.zeros(1, ROW), np.zeros(1, np.int64)

    def __len__(self) -> int:
        return self.tree.count

    def reserve(self, capacity: int) -> None:
        """Make room for this many minima in all."""
        if capacity > len(self.rows):
            self.grow(max(capacity, 1024), "rows", "flat_rows")
            self.tree.reserve(len(self.rows))

    def snapshot(self) -> dict[str, NDArray[Any]]:
        """Views of all that `restore` needs."""
        return {"points": self.tree.points[: len(self), : self.tree.dim], "rows": self.rows[: len(self)]}

    def restore(self, points: NDArray[np.float64], rows: NDArray[Any]) -> None:
        """Catch up with a snapshot of the same run. The tree comes out exactly as it was there."""
        self.reserve(len(rows))
        self.rows[: len(rows)] = rows
        self.tree.points[: len(rows), : self.tree.dim] = points
        index_rows(self, len(rows))


@kernel
def index_rows(registry: Registry, count: int) -> None:
    """Take in the points and rows that have been written, up to `count`."""
    for index in range(registry.tree.count, count):
        row = registry.rows[index]
        registry.tree.values[index] = row["value"]
        registry.widest_blur = max(registry.widest_blur, row["blur"])
        if not row["isolated"]:
            registry.flat_rows[registry.n_flat] = index
            registry.n_flat += 1
    extend(registry.tree, count)


@kernel
def add(registry: Registry, x: Vector, value: float, blur: float, level: float, isolated: bool) -> int:
    """Append a minimum, for which there must be room, and return its row."""
    index = registry.tree.count
    copy(x, registry.tree.points[index])
    row = registry.rows[index]
    row["value"], row["blur"], row["level"], row["isolated"] = value, blur, level, isolated
    index_rows(registry, index + 1)
    return index


@kernel
def same_minimum(registry: Registry, x: Vector, value: float, blur: float, level: float, query: Query) -> int:
    """The row within `xtol` of x, or within a blur and at the same level; else NO_ROW. Exact."""
    radius = max(registry.xtol, registry.widest_blur, blur)
    if not nearest(registry.tree, x, 1, radius, EVERY_LEAF, query):
        return NO_ROW
    row, apart = registry.rows[query.index[0]], math.sqrt(query.distance_sq[0])
    blurs_overlap = apart <= max(blur, row["blur"]) and abs(value - row["value"]) <= max(level, row["level"])
    return query.index[0] if apart <= registry.xtol or blurs_overlap else NO_ROW
