"""The state of a run: the archive, the round in hand, the starts that wait, and the counts."""

import math
from enum import IntEnum
from typing import Annotated

import numba
import numpy as np

from .._archive.archive import Archive
from .._archive.finding import Finding
from .._arrays import Arrays, Indices, Table
from .._compile import IntegerMatrix, Integers, Matrix, Struct, Vector, inlined
from .._compile.simd import WIDTH, padded
from .._linalg.vectors import copy


class Origin(IntEnum):
    """Where a start comes from. A method adds origins after CHOSEN. Checkpoints store the numbers."""

    GIVEN = 0  # by the user, or by an earlier search that must be finished; it is always searched
    UNIFORM = 1
    CHOSEN = 2  # the method has evaluated it in an earlier round, and kept it
    IMAGE = 15  # the image of a row under a symmetry, which does not count as a sample


class Outcome(IntEnum):
    """What became of a task. Those from KNOWN on follow a search. Checkpoints store these numbers."""

    PENDING = 0
    VOID = 1  # no start was drawn after all
    SKIPPED = 2  # the start is taken to lie in the basin of the task's row
    DEFERRED = 3  # the start was evaluated, and the method will choose among those of the whole round
    UNDEFINED = 4  # the objective is not finite at the start
    KNOWN = 5  # the search ended in the task's row
    FOUND = 6  # it ended at a minimum that was unknown when the round began
    UNCONVERGED = 7
    TAPE_WRONG = 8  # it ended where the function disagrees with the tape or with the user's derivative
    CUT_SHORT = 9  # it used up its allowance
    UNWANTED = 10  # it ended at a minimum that does not matter, or at one that is no root
    POSTPONED = 11  # a quick check could not decide on its candidate
    REFUTED = 12  # the value of an image is not that of its parent
    UNLIKE = 13  # beside an image, the function is not as it is beside the parent


class FormulaSays(IntEnum):
    """Whether the traced formula shows some property. Checkpoints store these numbers."""

    UNASKED = 0
    NO = 1
    YES = 2


_FIRST_CAPACITY = 256  # with room for this many tasks, most runs never have to grow the tables

TASK = np.dtype(
    [
        ("origin", "i8"),
        ("ticket", "i8"),  # its number among the tasks of its origin; all its random numbers follow from it
        ("outcome", "i8"),
        ("row", "i8"),
        ("is_new", "i8"),  # the merge has made that row for it
        ("notes", "i8", (3,)),  # what the method's `screen` passes on to its `review`
        ("candidate", "i8"),  # the number, from 1, of the candidate that it checks; or 0
        ("allowance", "i8"),  # the calls that it may have made by the end of this pass
        ("is_trial", "i8"),  # it is an image whose map is on trial
        ("n_spots", "i8"),  # the number of random points at which an image's map is tested too
        ("is_off", "i8"),  # the map has failed at one of those points
        ("wrong_jacs", "i8"),  # as in `Searcher`
        ("start_value", "f8"),
        ("value", "f8"),
        ("lowest_value", "f8"),  # the lowest value that it saw, if below the run's; if queued, its start's
        ("reach", "f8"),  # a row of the same round that lies this near to its end may be the same minimum
        ("noise", "f8"),  # the deviation that it measured, or NaN; see `briefing`
        ("is_rough", "i8"),  # it found that the noise consists of jumps
        ("has_hunted", "i8"),  # it looked for jumps in the function
        ("x_error", "f8"),  # the fields from here to "label" are as in `Finding`
        ("f_error", "f8"),
        ("has_bowl", "i8"),
        ("isolated", "i8"),
        ("is_dead", "i8"),
        ("is_symmetric", "i8"),  # the value is the same after the move in `TaskTable.grad`
        ("label", "i8"),
        ("nfev", "i8"),
        ("njev", "i8"),
        ("ncev", "i8"),
        ("n_nonfinite", "i8"),
    ]
)
Tasks = Annotated[Table, numba.from_dtype(TASK)[::1]]


class TaskTable(Struct):
    """A table of tasks: one sample each, and what became of it."""

    count: int
    tasks: Tasks
    start: Matrix
    grad: Matrix  # the start's gradient if it was only evaluated; or the curvatures at a descent's end
    end: Matrix  # where the search ended
    lowest: Matrix  # where `lowest_value` was seen
    active: IntegerMatrix  # whether each constraint is active at a new minimum

    COLUMNS = ("tasks", "start", "grad", "end", "lowest", "active")

    def __init__(self, dim: int, n_constraints: int = 0) -> None:
        self.tasks, self.active = np.zeros(1, TASK), np.zeros((1, n_constraints), np.int64)
        self.start, self.grad, self.end, self.lowest = np.zeros((4, 1, padded(dim)))

    def reserve(self, capacity: int) -> None:
        if capacity > len(self.tasks):
            self.grow(max(capacity, _FIRST_CAPACITY), *self.COLUMNS)

    def empty(self, capacity: int) -> None:
        """Drop all tasks, and make room for this many. Nothing is copied, so unused pages cost no memory."""
        self.count = 0
        if capacity > len(self.tasks):
            capacity = max(capacity, 2 * len(self.tasks), _FIRST_CAPACITY)
            for name in self.COLUMNS:
                old = getattr(self, name)
                setattr(self, name, np.zeros((capacity, *old.shape[1:]), old.dtype))

    def snapshot(self, part: Indices | slice = slice(None)) -> Arrays:
        """Copies of the columns. Outcomes are read first, so this is safe while threads fill the table."""
        outcomes = self.tasks["outcome"][: self.count][part].copy()
        columns = {name: getattr(self, name)[: self.count][part].copy() for name in self.COLUMNS}
        columns["tasks"]["outcome"] = outcomes
        return columns

    def restore(self, columns: Arrays) -> None:
        self.count = len(columns["tasks"])
        self.reserve(self.count)
        for name in self.COLUMNS if self.count else ():
            getattr(self, name)[: self.count] = columns[name]


class Run(Struct):
    archive: Archive
    guide: Archive  # the method draws on this: all end points where checks wait, and otherwise the archive
    batch: TaskTable  # the round in hand
    queue: TaskTable  # starts that wait for a round, the next one last
    cursor: Integers  # the next task that no thread has claimed
    tickets: Integers  # the number of tasks so far, by origin
    finding: Finding  # work space for the merge
    stream_key: int  # all random numbers follow from it
    cut_at: int  # the allowance that was too small for a search which now waits in the queue; or 0
    max_minima: int
    audit_origins: int  # a bit for each origin whose searches count towards `unexplored`

    nit: int
    nlocal: int
    nfev: int
    njev: int
    ncev: int
    n_nonfinite: int
    n_unconverged: int
    n_audits: int
    n_failed_audits: int
    n_waiting_audits: int  # the audits that ended at a candidate which is still unchecked
    backlog: float  # the calls that all the waiting checks are expected to take
    failed_level: float  # a failed search ended no higher than this, noise included
    lowest: Vector  # the lowest feasible point seen
    lowest_value: float
    last_discovery: int  # `nit` when the last row that prolongs the run was found
    searched_lowest: float  # the last `lowest_value` from which a search was started, as no row was as low
    tape_wrong: bool  # a task has ended as TAPE_WRONG, which ends a compiled loop over rounds
    wrong_jacs: int  # as in `Searcher`, until Python has dropped those derivatives
    is_smooth: int  # a `FormulaSays`: whether the function has no kink
    awaits_audits: bool  # the rule is met, and only `max_unexplored` keeps the run going

    # The search for symmetry sets these, and the stopping rule reads them.
    fall: float  # how far the value falls in a typical audit
    orbit_size: float  # the size of a typical orbit; 1 under a key, or once a symmetry is known to be broken
    unevenness: float  # how much the basins differ in size; see `images.review`
    last_image: int  # `nit` when an image last became a row or a candidate
    n_singletons: int  # the orbits that only one sample has met
    has_whole_orbits: bool  # every image of every row has been tried
    is_dated: bool  # False until `last_discovery` has been revised after two orbits were united

    def __init__(self, archive: Archive, n_origins: int) -> None:
        dim, self.archive, self.guide = archive.tree.dim, archive, archive
        self.batch, self.queue = TaskTable(dim, archive.settings.n_constraints), TaskTable(dim)
        self.finding = Finding(dim)
        self.cursor = np.zeros(3 * WIDTH, np.int64)[WIDTH:]  # alone on its cache line
        self.tickets = np.zeros(n_origins, np.int64)
        self.lowest = np.zeros(padded(dim))
        self.failed_level = self.lowest_value = self.searched_lowest = math.inf
        self.orbit_size, self.is_dated = 1.0, True

    @property
    def spent(self) -> int:
        """The calls that count against the budget, which holds for the objective and for the constraints."""
        return max(self.nfev, self.ncev)

    @property
    def tasks(self) -> Table:
        """The tasks of the round in hand."""
        return self.batch.tasks[: self.batch.count]


@inlined
def issue(run: Run, batch: TaskTable, origin: int) -> int:
    """Append a task, for which there must be room, and return its place."""
    task = batch.tasks[batch.count]
    task["origin"], task["ticket"], task["outcome"] = origin, run.tickets[origin], 0
    task["candidate"], task["lowest_value"] = 0, math.inf
    for k in range(len(task["notes"])):
        task["notes"][k] = 0
    run.tickets[origin] += 1
    batch.count += 1
    return batch.count - 1


@inlined
def enqueue(run: Run, origin: int, start: Vector) -> int:
    """Put a start in the queue, and return its place."""
    place = issue(run, run.queue, origin)
    copy(start, run.queue.start[place])
    return place
