"""The rows: their places in a KD-tree, the facts of each, and their orbits.

Rows that are known to be images of each other form an *orbit*, whose earliest row is its *leader*. The orbits
are a disjoint-set forest. Without symmetry each row is an orbit, and its own leader.
"""

import math
from typing import Annotated, NamedTuple

import numba
import numpy as np

from .._arrays import Array, Arrays, Indices, Mask, Table
from .._compile import IntegerMatrix, Integers, Matrix, Struct, Vector, inlined, kernel
from .._linalg.kdtree import PERIOD, Tree, extend
from .._linalg.vectors import copy
from .._objective.instance import Instance
from .finding import Finding, is_strict
from .selection import Key, Selection

NO_ROW = -1  # stands in for a row's number
_SEAM = 1e-11  # a point this near to the end of a period is at its start, up to the rounding of its place
_FIRST_CAPACITY = 1024  # most runs never have to grow the arrays

ROW = np.dtype(
    [
        ("value", "f8"),
        ("radius", "f8"),  # ADAPT's r: the farthest start that led here
        ("count", "i8"),  # ADAPT's l: the samples that led here, or were assumed to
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
        ("shown_value", "f8"),  # the value at the point that is shown
        ("label", "i8"),
        ("is_exact", "i8"),  # the point shown passed the strict check
        ("to_leader", "i8"),  # how many rows back an earlier member of its orbit is; 0 for a leader
        ("n_images", "i8"),  # for a leader, the number of other members of its orbit
        ("sample", "i8"),  # nit when it was discovered; 0 if that was no discovery
        ("end", "i8"),  # the earliest row of the run's guide that belongs to it
    ]
)
Rows = Annotated[Table, numba.from_dtype(ROW)[::1]]


class Settings(NamedTuple):
    """All that another process needs in order to keep a copy of an archive."""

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
    """All threads share one archive, which changes only between rounds."""

    STATE = ()

    tree: Tree
    rows: Rows
    shown: Matrix  # the better points of moved rows; the tree keeps the first, so its shape is fixed
    active: IntegerMatrix  # for each row, which constraints hold it
    flat_rows: Integers  # the rows that stand for flat sets
    n_flat: int
    leaders: Integers  # the leaders of the orbits, in order
    n_orbits: int
    listed_to: int  # `leaders` is up to date for the rows before this one
    xtol: float
    widest_error: float  # the largest `x_error`
    key: Key
    within: float
    ceiling: float  # the top of the window above the lowest row
    n_above: int  # the number of rows above the ceiling

    def __init__(self, settings: Settings) -> None:
        self.tree = Tree(len(settings.is_periodic), settings.is_periodic)
        self.rows, (self.flat_rows, self.leaders) = np.zeros(1, ROW), np.zeros((2, 1), np.int64)
        self.shown = np.zeros_like(self.tree.points)
        self.active = np.zeros((1, settings.n_constraints), np.int64)
        self.ceiling = math.inf
        self.configure(settings)

    def empty(self) -> None:
        """Drop all rows, and keep the memory."""
        self.rows[: len(self)].view(np.int64)[:] = self.active[: len(self)] = 0
        self.n_flat = self.n_orbits = self.listed_to = self.n_above = 0
        self.widest_error, self.ceiling = 0.0, math.inf
        self.tree.empty()

    def configure(self, settings: Settings) -> None:
        """Apply these settings, before there are any rows."""
        self.settings = settings
        self.xtol, self.key, self.within = settings.xtol, settings.key, settings.within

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
        """The rows inside the window."""
        rows = self.rows[: len(self)]
        return rows[rows["value"] <= self.ceiling] if self.n_above else rows

    def ranking(self) -> Indices:
        """The numbers of the rows inside the window, lowest first."""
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
        if not len(rows):
            return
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
    """Shift x by whole periods to lie nearest to the target, by the minimum image convention."""
    tree = archive.tree
    for axis in range(tree.dim if tree.wraps else 0):
        if tree.period[axis]:
            x[axis] -= tree.period[axis] * np.rint((x[axis] - target[axis]) / tree.period[axis])


@inlined
def to_canonical(archive: Archive, x: Vector) -> None:
    """Shift x by whole periods to the middle of the cube, where rows are kept far from any bound."""
    tree = archive.tree
    for axis in range(tree.dim if tree.wraps else 0):
        if tree.period[axis]:
            x[axis] = max(x[axis] - PERIOD * np.floor((x[axis] - PERIOD / 2 + _SEAM) / PERIOD), PERIOD / 2)


@kernel
def _index_rows(archive: Archive, count: int) -> None:
    """Add the rows that have been written, up to `count`, to the tree and the lists."""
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
    """Copy the best point of a row."""
    copy(archive.shown[index] if archive.rows[index]["moved"] else archive.tree.points[index], out)


@kernel
def improve(archive: Archive, index: int, x: Vector, value: float, finding: Finding) -> None:
    """Show a row by a better point."""
    row = archive.rows[index]
    copy(x, archive.shown[index])
    to_canonical(archive, archive.shown[index])
    row["moved"], row["shown_value"], row["is_exact"] = True, value, finding.x_error == 0


@inlined
def leader_of(archive: Archive, index: int) -> int:
    while archive.rows[index]["to_leader"]:
        index -= archive.rows[index]["to_leader"]
    return index


@kernel
def unite(archive: Archive, one: int, other: int) -> int:
    """Unite the orbits of two rows. Returns the later date of discovery, which no longer counts; or 0.

    `list_leaders` must follow before the next round.
    """
    first, last = leader_of(archive, one), leader_of(archive, other)
    first, last = min(first, last), max(first, last)
    if first == last:
        return 0
    leader, member = archive.rows[first], archive.rows[last]
    for index in (one, other, last):
        archive.rows[index]["to_leader"] = index - first
    leader["radius"] = max(leader["radius"], member["radius"])
    leader["count"] += member["count"]
    leader["n_images"] += member["n_images"] + 1
    early, late = min(leader["sample"], member["sample"]), max(leader["sample"], member["sample"])
    leader["sample"], archive.listed_to = early if early else late, min(archive.listed_to, last)
    return late if early else 0


@kernel
def list_leaders(archive: Archive) -> None:
    first, leaders = archive.n_orbits, archive.leaders
    while first and leaders[first - 1] >= archive.listed_to:
        first -= 1
    for index in leaders[first : archive.n_orbits]:
        leaders[first] = index
        first += not archive.rows[index]["to_leader"]
    archive.n_orbits, archive.listed_to = first, archive.tree.count
