"""The minima found so far: their places in a KD-tree, and a row of facts for each."""

import math
from enum import IntEnum
from typing import Annotated, Any

import numba
import numpy as np
from numpy.typing import NDArray

from .._compile.hints import Integers, Matrix, Vector
from .._compile.jit import kernel
from .._compile.struct import Struct
from .._numerics.vectors import copy, distance
from .kdtree import PERIOD, Tree, bring_near, extend, wrap
from .matching import WIDEST_BLUR
from .nearest import EVERY_LEAF, Query, nearest

NO_ROW = -1
_SAME_POINT = 1e-7  # nearer than this, values differ by rounding alone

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
        ("is_dead", "i8"),  # it stands for every piece of a dead zone at its level
        ("found_at", "i8"),  # nfev when it was found
        ("found_by_audit", "i8"),  # the number, from 1, of the audit that found it; else 0
        ("moved", "i8"),  # a better point of this minimum has turned up, and is in `Registry.shown`
        ("shown_value", "f8"),
        ("label", "i8"),  # of its class, where a function gives the key
        ("is_exact", "i8"),  # the point shown passed the strict check
    ]
)
Rows = Annotated[NDArray[Any], numba.from_dtype(ROW)[::1]]


class Key(IntEnum):
    """What makes minima one class."""

    NONE = 0
    VALUE = 1
    FUNCTION = 2  # the driver labels each new minimum


class Registry(Struct):
    tree: Tree
    rows: Rows
    shown: Matrix  # the tree keeps a row's first point, so that its shape depends on their order alone
    flat_rows: Integers  # the rows that stand for flat sets
    n_flat: int
    xtol: float
    widest_blur: float
    key: int  # a `Key`
    within: float
    ceiling: float  # of the window above the lowest row
    n_above: int  # the rows that it has left behind

    def __init__(self, dim: int, xtol: float) -> None:
        self.tree, self.xtol = Tree(dim), xtol
        self.rows, self.flat_rows = np.zeros(1, ROW), np.zeros(1, np.int64)
        self.shown = np.zeros_like(self.tree.points)
        self.within = self.ceiling = math.inf

    def configure(self, is_periodic: NDArray[np.bool_], key: int, within: float) -> None:
        self.key, self.within = key, within
        self.tree.wraps, self.tree.period[: len(is_periodic)] = bool(is_periodic.any()), PERIOD * is_periodic

    def __len__(self) -> int:
        return self.tree.count

    @property
    def n_wanted(self) -> int:
        return self.tree.count - self.n_above

    def wanted(self) -> NDArray[Any]:
        """The rows in the window."""
        rows = self.rows[: len(self)]
        return rows[rows["value"] <= self.ceiling] if self.n_above else rows

    def reserve(self, capacity: int) -> None:
        """Make room for this many minima in all."""
        if capacity > len(self.rows):
            self.grow(max(capacity, 1024), "rows", "flat_rows")
            self.tree.reserve(len(self.rows))
            moved, shown = np.flatnonzero(self.rows["moved"][: len(self)]), self.shown
            self.shown = np.zeros((len(self.rows), shown.shape[1]))  # pages that stay zero cost no memory
            self.shown[moved] = shown[moved]

    def snapshot(self) -> dict[str, NDArray[Any]]:
        """Views of all that `restore` needs."""
        rows, dim = self.rows[: len(self)], self.tree.dim
        shown = self.shown[np.flatnonzero(rows["moved"]), :dim]
        return {"points": self.tree.points[: len(self), :dim], "rows": rows, "shown": shown}

    def best(self) -> tuple[NDArray[np.float64], NDArray[Any]]:
        """The best point of each row, and the rows."""
        points, rows, shown = self.snapshot().values()
        if len(shown):
            points = points.copy()
            points[rows["moved"] != 0] = shown
        return points, rows

    def restore(self, points: NDArray[np.float64], rows: NDArray[Any], shown: NDArray[np.float64]) -> None:
        """Catch up with a snapshot of the same run. The tree comes out exactly as it was there."""
        self.reserve(len(rows))
        self.rows[: len(rows)] = rows
        self.tree.points[: len(rows), : self.tree.dim] = points
        self.shown[np.flatnonzero(rows["moved"]), : self.tree.dim] = shown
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
        if row["value"] + row["level"] + registry.within < registry.ceiling:
            registry.ceiling, registry.n_above = row["value"] + row["level"] + registry.within, 0
            for value in registry.tree.values[:index]:
                registry.n_above += value > registry.ceiling
    extend(registry.tree, count)


@kernel
def add(registry: Registry, x: Vector, value: float, blur: float, level: float, isolated: bool) -> int:
    """Append a minimum, for which there must be room, and return its row."""
    index = registry.tree.count
    copy(x, registry.tree.points[index])
    wrap(registry.tree, registry.tree.points[index])
    row = registry.rows[index]
    row["value"], row["blur"], row["level"], row["isolated"] = value, blur, level, isolated
    row["shown_value"], row["is_exact"] = value, isolated and blur == 0
    index_rows(registry, index + 1)
    return index


@kernel
def improve(registry: Registry, index: int, x: Vector, value: float, blur: float) -> None:
    """Show a row by a better point."""
    row = registry.rows[index]
    copy(x, registry.shown[index])
    wrap(registry.tree, registry.shown[index])
    row["moved"], row["shown_value"], row["is_exact"] = True, value, blur == 0


@kernel
def same_minimum(
    registry: Registry, x: Vector, value: float, blur: float, level: float, is_strict: bool, query: Query
) -> tuple[int, bool]:
    """The row within `xtol` of x, or within a blur and at the same level, or NO_ROW; and whether x is better.

    It is better if it is lower by more than noise, or passed the strict check where the row did not.
    """
    radius = max(registry.xtol, registry.widest_blur, blur)
    if not nearest(registry.tree, x, 1, radius, EVERY_LEAF, query):
        return NO_ROW, False
    index = query.index[0]
    row = registry.rows[index]
    bring_near(registry.tree, x, registry.shown[index] if row["moved"] else registry.tree.points[index])
    apart = distance(x, registry.shown[index] if row["moved"] else registry.tree.points[index])
    height, level = value - row["shown_value"], max(level, row["level"])
    reach = max(registry.xtol, min(blur, WIDEST_BLUR))  # the probes that passed x may have straddled the row
    blur = max(blur, 0.0 if row["is_exact"] else row["blur"])
    is_at_first = registry.key == Key.NONE and query.distance_sq[0] <= registry.xtol**2  # before it moved
    if apart > reach and not is_at_first and not (apart <= blur and height <= level):
        return NO_ROW, False
    is_sharper = is_strict and not row["is_exact"] and height <= level
    return index, apart > _SAME_POINT and row["isolated"] != 0 and (height < -level or is_sharper)


@kernel
def same_class(registry: Registry, value: float, below: float, above: float, label: int) -> int:
    """The row with this label; or, without one, the row nearest in value of those within this reach."""
    best, least = NO_ROW, math.inf
    for index in range(registry.tree.count):
        row = registry.rows[index]
        gap = value - row["value"]
        if label and row["label"] == label:
            return index
        if not label and -above - row["level"] <= gap <= below + row["level"] and abs(gap) < least:
            best, least = index, abs(gap)
    return best


@kernel
def shows_better(registry: Registry, index: int, x: Vector) -> bool:
    """Whether x lies inside the box, where the row's own member of their class does not."""
    shown = registry.shown[index] if registry.rows[index]["moved"] else registry.tree.points[index]
    mine = its = 1.0
    for axis in range(registry.tree.dim):
        if not registry.tree.period[axis]:
            mine, its = min(mine, min(x[axis], 1 - x[axis])), min(its, min(shown[axis], 1 - shown[axis]))
    return its <= _SAME_POINT < mine
