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
from .._linalg.kdtree import PERIOD, Tree, bring_near, extend, wrap
from .._linalg.nearest import EVERY_LEAF, Query, nearest
from .._linalg.vectors import copy, distance
from .matching import WIDEST_BLUR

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
        ("moved", "i8"),  # a better point of this minimum has turned up, and is in `Archive.shown`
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


class Archive(Struct):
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
def index_rows(archive: Archive, count: int) -> None:
    """Take in the points and rows that have been written, up to `count`."""
    for index in range(archive.tree.count, count):
        row = archive.rows[index]
        archive.tree.values[index] = row["value"]
        archive.widest_blur = max(archive.widest_blur, row["blur"])
        if not row["isolated"]:
            archive.flat_rows[archive.n_flat] = index
            archive.n_flat += 1
        if row["value"] + row["level"] + archive.within < archive.ceiling:
            archive.ceiling, archive.n_above = row["value"] + row["level"] + archive.within, 0
            for value in archive.tree.values[:index]:
                archive.n_above += value > archive.ceiling
    extend(archive.tree, count)


@kernel
def add(archive: Archive, x: Vector, value: float, blur: float, level: float, isolated: bool) -> int:
    """Append a minimum, for which there must be room, and return its row."""
    index = archive.tree.count
    copy(x, archive.tree.points[index])
    wrap(archive.tree, archive.tree.points[index])
    row = archive.rows[index]
    row["value"], row["blur"], row["level"], row["isolated"] = value, blur, level, isolated
    row["shown_value"], row["is_exact"] = value, isolated and blur == 0
    index_rows(archive, index + 1)
    return index


@kernel
def improve(archive: Archive, index: int, x: Vector, value: float, blur: float) -> None:
    """Show a row by a better point."""
    row = archive.rows[index]
    copy(x, archive.shown[index])
    wrap(archive.tree, archive.shown[index])
    row["moved"], row["shown_value"], row["is_exact"] = True, value, blur == 0


@kernel
def same_minimum(
    archive: Archive, x: Vector, value: float, blur: float, level: float, is_strict: bool, query: Query
) -> tuple[int, bool]:
    """The row within `xtol` of x, or within a blur and at the same level, or NO_ROW; and whether x is better.

    It is better if it is lower by more than noise, or passed the strict check where the row did not.
    """
    radius = max(archive.xtol, archive.widest_blur, blur)
    if not nearest(archive.tree, x, 1, radius, EVERY_LEAF, query):
        return NO_ROW, False
    index = query.index[0]
    row = archive.rows[index]
    bring_near(archive.tree, x, archive.shown[index] if row["moved"] else archive.tree.points[index])
    apart = distance(x, archive.shown[index] if row["moved"] else archive.tree.points[index])
    height, level = value - row["shown_value"], max(level, row["level"])
    reach = max(archive.xtol, min(blur, WIDEST_BLUR))  # the probes that passed x may have straddled the row
    blur = max(blur, 0.0 if row["is_exact"] else row["blur"])
    is_at_first = archive.key == Key.NONE and query.distance_sq[0] <= archive.xtol**2  # before it moved
    if apart > reach and not is_at_first and not (apart <= blur and height <= level):
        return NO_ROW, False
    is_sharper = is_strict and not row["is_exact"] and height <= level
    return index, apart > _SAME_POINT and row["isolated"] != 0 and (height < -level or is_sharper)


@kernel
def same_class(archive: Archive, value: float, below: float, above: float, label: int) -> int:
    """The row with this label; or, without one, the row nearest in value of those within this reach."""
    best, least = NO_ROW, math.inf
    for index in range(archive.tree.count):
        row = archive.rows[index]
        gap = value - row["value"]
        if label and row["label"] == label:
            return index
        if not label and -above - row["level"] <= gap <= below + row["level"] and abs(gap) < least:
            best, least = index, abs(gap)
    return best


@kernel
def shows_better(archive: Archive, index: int, x: Vector) -> bool:
    """Whether x lies inside the box, where the row's own member of their class does not."""
    shown = archive.shown[index] if archive.rows[index]["moved"] else archive.tree.points[index]
    mine = its = 1.0
    for axis in range(archive.tree.dim):
        if not archive.tree.period[axis]:
            mine, its = min(mine, min(x[axis], 1 - x[axis])), min(its, min(shown[axis], 1 - shown[axis]))
    return its <= _SAME_POINT < mine
