"""The rows: their places in a KD-tree, and the facts of each."""

import math
from typing import Annotated, NamedTuple

import numba
import numpy as np

from .._arrays import Array, Arrays, Indices, Mask, Table
from .._compile.hints import IntegerMatrix, Integers, Matrix, Vector
from .._compile.jit import inlined, kernel
from .._compile.struct import Struct
from .._linalg.kdtree import PERIOD, Tree, extend
from .._linalg.vectors import copy
from .._objective.instance import Instance
from .finding import Finding, is_strict
from .selection import Key, Selection

NO_ROW = -1  # in place of a row's number
_SEAM = 1e-11  # the rounding of a smooth minimum's place: this near to the end of a period is at its start
_FIRST_CAPACITY = 1024  # most runs never have to grow the arrays

ROW = np.dtype(
    [
        ("value", "f8"),
        ("radius", "f8"),  # ADAPT's r: the farthest start that led here
        ("count", "i8"),  # ADAPT's l: samples that led here or were taken to
        ("hits", "i8"),  # searches that ended here
        ("audit_hits", "i8"),  # those of them that count towards `unexplored`
        ("x_error", "f8"),  # these six and `label` are as in `Finding`
        ("f_error", "f8"),
        ("has_bowl", "i8"),
        ("isolated", "i8"),
        ("is_symmetric", "i8"),
        ("is_dead", "i8"),  # it stands for every piece of a dead zone at its level
        ("is_false_end", "i8"),  # it is a candidate whose check ended elsewhere, or failed
        ("found_at", "i8"),  # nfev when it was found
        ("found_by_audit", "i8"),  # the number, from 1, of the audit that found it; else 0
        ("moved", "i8"),  # a better point of this minimum has turned up, and is in `Archive.shown`
        ("shown_value", "f8"),
        ("label", "i8"),
        ("is_exact", "i8"),  # the point shown passed the strict check
        ("to_leader", "i8"),  # how many rows back an earlier member of its orbit is; see `orbits`
        ("n_images", "i8"),  # of a leader: the other members
        ("sample", "i8"),  # nit when it was discovered; 0 if that was no discovery
        ("end", "i8"),  # the earliest row of the run's guide that belongs to it
    ]
)
Rows = Annotated[Table, numba.from_dtype(ROW)[::1]]


class Settings(NamedTuple):
    """All that another process needs to keep a copy."""

    is_periodic: Mask
    xtol: float
    key: Key = Key.NONE
    within: float = math.inf
    n_constraints: int = 0

    @classmethod
    def of(cls, model: Instance, xtol: float, selection: Selection) -> "Settings":
        height = selection.height * model.objective.gain * model.objective.gain
        return cls(model.box.is_periodic, xtol, selection.kind, height, model.n_constraints)


class Archive(Struct):
    """All threads share one, which changes only between rounds."""

    STATE = ()

    tree: Tree
    rows: Rows
    shown: Matrix  # the tree keeps a row's first point, so that its shape depends on their order alone
    active: IntegerMatrix  # for each row, which constraints hold it
    flat_rows: Integers  # the rows that stand for flat sets
    n_flat: int
    leaders: Integers  # of the orbits, in order
    n_orbits: int
    listed_to: int  # no row before this has ceased to lead since they were listed
    xtol: float
    widest_error: float  # the largest `x_error`
    key: Key
    within: float
    ceiling: float  # of the window above the lowest row
    n_above: int  # the rows that it has left behind

    def __init__(self, settings: Settings) -> None:
        self.tree = Tree(len(settings.is_periodic), settings.is_periodic)
        self.rows, (self.flat_rows, self.leaders) = np.zeros(1, ROW), np.zeros((2, 1), np.int64)
        self.shown, self.active = (
            np.zeros_like(self.tree.points),
            np.zeros((1, settings.n_constraints), np.int64),
        )
        self.ceiling = math.inf
        self.configure(settings)

    def empty(self) -> None:
        """It keeps its room."""
        self.rows[: len(self)].view(np.int64)[:] = self.active[: len(self)] = 0
        self.n_flat = self.n_orbits = self.listed_to = self.n_above = 0
        self.widest_error, self.ceiling = 0.0, math.inf
        self.tree.empty()

    def configure(self, settings: Settings) -> None:
        """Before there are any rows."""
        self.settings, self.xtol, self.key, self.within = (
            settings,
            settings.xtol,
            settings.key,
            settings.within,
        )

    def __len__(self) -> int:
        return self.tree.count

    @property
    def has_classes(self) -> bool:
        return self.key != Key.NONE

    @property
    def is_selective(self) -> bool:
        """Whether its rows are only some of the minima."""
        return self.has_classes or self.within < math.inf

    @property
    def n_wanted(self) -> int:
        return self.tree.count - self.n_above

    def wanted(self) -> Table:
        """The rows that matter."""
        rows = self.rows[: len(self)]
        return rows[rows["value"] <= self.ceiling] if self.n_above else rows

    def ranking(self) -> Indices:
        """The places of those rows, lowest first."""
        rows = self.rows[: len(self)]
        order = np.argsort(rows["shown_value"], kind="stable")
        return order[rows["value"][order] <= self.ceiling] if self.n_above else order

    def reserve(self, capacity: int) -> None:
        """Make room for this many minima in all."""
        if capacity > len(self.rows):
            self.grow(max(capacity, _FIRST_CAPACITY), "rows", "flat_rows", "leaders", "active")
            self.tree.reserve(len(self.rows))
            moved, shown = np.flatnonzero(self.rows["moved"][: len(self)]), self.shown
            self.shown = np.zeros((len(self.rows), shown.shape[1]))  # pages that stay zero cost no memory
            self.shown[moved] = shown[moved]

    def snapshot(self) -> Arrays:
        """Views of all that `restore` needs."""
        rows, dim = self.rows[: len(self)], self.tree.dim
        shown = self.shown[np.flatnonzero(rows["moved"]), :dim]
        return {"points": self.tree.points[: len(self), :dim], "rows": rows, "shown": shown}

    def best(self) -> tuple[Array, Table]:
        """The best point of each row, and the rows."""
        points, rows = self.tree.points[: len(self), : self.tree.dim], self.rows[: len(self)]
        if np.count_nonzero(rows["moved"]):
            points = points.copy()
            points[rows["moved"] != 0] = self.snapshot()["shown"]
        return points, rows

    def restore(self, points: Array, rows: Table, shown: Array) -> None:
        """Catch up with a snapshot of the same run. The tree comes out exactly as it was there."""
        self.reserve(len(rows))
        self.rows[: len(rows)] = rows
        self.tree.points[: len(rows), : self.tree.dim] = points
        self.shown[np.flatnonzero(rows["moved"]), : self.tree.dim] = shown
        _index_rows(self, len(rows))
        leaders = np.flatnonzero(rows["to_leader"] == 0)
        self.leaders[: len(leaders)], self.n_orbits = leaders, len(leaders)


@inlined
def has_classes(archive: Archive) -> bool:
    """Whether a row stands for a whole class of minima."""
    return archive.key != Key.NONE


@inlined
def has_ceiling(archive: Archive) -> bool:
    """Whether only the lowest minima matter."""
    return archive.within < math.inf


@inlined
def is_wanted(archive: Archive, value: float) -> bool:
    return not value > archive.ceiling


@inlined
def n_wanted(archive: Archive) -> int:
    return archive.tree.count - archive.n_above


@inlined
def to_nearest_image(archive: Archive, x: Vector, target: Vector) -> None:
    """Of the points that are the same as x, take the one nearest to the target: the minimum image."""
    tree = archive.tree
    for axis in range(tree.dim if tree.wraps else 0):
        if tree.period[axis]:
            x[axis] -= tree.period[axis] * np.rint((x[axis] - target[axis]) / tree.period[axis])


@inlined
def to_canonical(archive: Archive, x: Vector) -> None:
    """Of the points that are the same as x, take the one that a row would show. It is far from any bound."""
    tree = archive.tree
    for axis in range(tree.dim if tree.wraps else 0):
        if tree.period[axis]:
            x[axis] = max(x[axis] - PERIOD * np.floor((x[axis] - PERIOD / 2 + _SEAM) / PERIOD), PERIOD / 2)


@kernel
def _index_rows(archive: Archive, count: int) -> None:
    """Take in the points and rows that have been written, up to `count`."""
    for index in range(archive.tree.count, count):
        row = archive.rows[index]
        archive.tree.values[index], archive.leaders[archive.n_orbits] = row["value"], index
        archive.n_orbits += 1
        archive.widest_error = max(archive.widest_error, row["x_error"])
        if not row["isolated"]:
            archive.flat_rows[archive.n_flat] = index
            archive.n_flat += 1
        if row["value"] + row["f_error"] + archive.within < archive.ceiling:
            archive.ceiling, archive.n_above = row["value"] + row["f_error"] + archive.within, 0
            for value in archive.tree.values[:index]:
                archive.n_above += value > archive.ceiling
    extend(archive.tree, count)


@inlined
def add(archive: Archive, x: Vector, value: float, finding: Finding) -> int:
    """Append a minimum, for which there must be room, and return its row."""
    index = archive.tree.count
    copy(x, archive.tree.points[index])
    to_canonical(archive, archive.tree.points[index])
    row = archive.rows[index]
    row["end"], row["value"], row["x_error"], row["f_error"] = index, value, finding.x_error, finding.f_error
    row["isolated"], row["has_bowl"], row["label"] = finding.isolated, finding.has_bowl, finding.label
    row["shown_value"], row["is_exact"], row["is_symmetric"] = value, is_strict(finding), finding.is_symmetric
    _index_rows(archive, index + 1)
    return index


@inlined
def copy_shown(archive: Archive, index: int, out: Vector) -> None:
    """The point by which a row is shown."""
    copy(archive.shown[index] if archive.rows[index]["moved"] else archive.tree.points[index], out)


@kernel
def improve(archive: Archive, index: int, x: Vector, value: float, finding: Finding) -> None:
    """Show a row by a better point."""
    row = archive.rows[index]
    copy(x, archive.shown[index])
    to_canonical(archive, archive.shown[index])
    row["moved"], row["shown_value"], row["is_exact"] = True, value, finding.x_error == 0
