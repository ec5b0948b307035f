"""The state of a run: the archive, the round in hand, the starts that wait, and the counts."""

import math
from enum import IntEnum
from typing import Annotated

import numba
import numpy as np

from .._archive.archive import Archive
from .._archive.finding import Finding
from .._arrays import Arrays, Indices, Table
from .._compile.hints import IntegerMatrix, Integers, Matrix, Vector
from .._compile.jit import inlined
from .._compile.simd import WIDTH, padded
from .._compile.struct import Struct
from .._linalg.vectors import copy


class Origin(IntEnum):
    """Where a start comes from. A method numbers its own after these. Checkpoints store the numbers."""

    GIVEN = 0  # by the user, or by an earlier search that must be finished; always searched
    UNIFORM = 1
    CHOSEN = 2  # evaluated in an earlier round, and kept by the method
    IMAGE = 15  # of a row, under a symmetry; it is no sample. No method numbers this far


class Outcome(IntEnum):
    """What became of a sample. Checkpoints store these numbers."""

    PENDING = 0
    VOID = 1  # no sample was drawn after all
    SKIPPED = 2  # taken to lie in the basin of `row`
    DEFERRED = 3  # evaluated; the method chooses among the whole round
    UNDEFINED = 4  # the objective is not finite at the start
    KNOWN = 5  # searched, like all that follow; it ended in `row`
    FOUND = 6  # at a minimum that was unknown when the round began
    UNCONVERGED = 7
    TAPE_WRONG = 8  # at a point where the tape, or the user's derivative, and the function disagree
    CUT_SHORT = 9  # by the budget
    UNWANTED = 10  # at a minimum that does not matter, or one that is no root
    POSTPONED = 11  # a quick check could not settle its candidate
    REFUTED = 12  # an image whose value is not its parent's
    UNLIKE = 13  # an image beside which the function is not as it is beside its parent


class Answer(IntEnum):
    """Whether the traced formula shows something. Checkpoints store these numbers."""

    UNASKED = 0
    NO = 1
    YES = 2


_FIRST_CAPACITY = 256  # tasks: most runs never have to grow the tables

TASK = np.dtype(
    [
        ("origin", "i8"),
        ("ticket", "i8"),  # its number among the tasks of its origin; all its random numbers follow from it
        ("outcome", "i8"),
        ("row", "i8"),
        ("is_new", "i8"),  # set by the merge: the row was made for it
        ("notes", "i8", (3,)),  # from the method's screen to its review
        ("candidate", "i8"),  # the number, from 1, of the one that it checks; else 0
        ("allowance", "i8"),  # in a frugal run: the calls that it may have made by the end of this pass
        ("is_trial", "i8"),  # of an image: its map is on trial
        ("n_spots", "i8"),  # of an image: its map is tried at this many random points too,
        ("is_off", "i8"),  # and has failed at one
        ("wrong_jacs", "i8"),  # as in `Searcher`
        ("start_value", "f8"),
        ("value", "f8"),
        ("lowest_value", "f8"),  # that it saw, if below the run's; in the queue, of a start that was cut
        ("noise", "f8"),  # the deviation that it measured, or NaN. These four are set in a frugal run alone
        ("is_rough", "i8"),
        ("has_hunted", "i8"),
        ("has_curvature", "i8"),
        ("x_error", "f8"),  # from here to "label", as in `Finding`
        ("f_error", "f8"),
        ("has_bowl", "i8"),
        ("isolated", "i8"),
        ("is_dead", "i8"),
        ("is_symmetric", "i8"),  # the value is the same after the move in `Batch.grad`
        ("label", "i8"),
        ("nfev", "i8"),
        ("njev", "i8"),
        ("ncev", "i8"),
        ("n_nonfinite", "i8"),
    ]
)
Tasks = Annotated[Table, numba.from_dtype(TASK)[::1]]


class Batch(Struct):
    """A table of tasks: one sample each, and what became of it."""

    count: int
    tasks: Tasks
    start: Matrix
    grad: Matrix  # at the start, for a task that was only evaluated
    end: Matrix  # where the search ended
    lowest: Matrix  # where `lowest_value` was seen
    active: IntegerMatrix  # at a new minimum, for each constraint
    curvature: Matrix  # at the end, with its rows side by side; only where end points wait for a check

    COLUMNS = ("tasks", "start", "grad", "end", "lowest", "active", "curvature")

    def __init__(self, dim: int, n_constraints: int = 0) -> None:
        self.tasks, self.active = np.zeros(1, TASK), np.zeros((1, n_constraints), np.int64)
        self.start, self.grad, self.end, self.lowest = np.zeros((4, 1, padded(dim)))
        self.curvature = np.zeros((1, 0))

    def reserve(self, capacity: int) -> None:
        if capacity > len(self.tasks):
            self.grow(max(capacity, _FIRST_CAPACITY), *self.COLUMNS)

    def empty(self, capacity: int) -> None:
        """With room for this many. Nothing is copied, so the pages of a large table stay untouched."""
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
        for name in self.COLUMNS:
            getattr(self, name)[: self.count] = columns[name]


class Run(Struct):
    archive: Archive
    guide: Archive  # from which the method takes its guesses: the archive, or else all the end points
    batch: Batch  # the round in hand
    queue: Batch  # starts that wait for a round, the next one last
    cursor: Integers  # the next task that no thread has claimed
    tickets: Integers  # issued so far, by origin
    finding: Finding  # work space for the merge
    stream_key: int  # of all random numbers
    chunk: int  # this many tasks in a row share an allowance, and so are done by one worker in order
    allowance: int  # evaluations that each chunk of this round may spend; in a frugal run, the whole round
    cut_at: int  # the allowance that was too small for a search which now waits in the queue; else 0
    max_minima: int
    is_frugal: bool  # the function is dear or noisy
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
    n_waiting_audits: int  # that ended at a candidate which is still unchecked
    backlog: float  # the calls that all the waiting checks are expected to take
    unpriced: float  # calls that are no part of the price of a sample
    failed_level: float  # a failed search ended no higher than this, noise included
    lowest: Vector  # the lowest feasible point seen,
    lowest_value: float  # and its value
    last_discovery: int  # nit at the time
    searched_lowest: float  # the last `lowest_value` from which a search was started, as no row was as low
    tape_wrong: bool  # a task has ended so; this ends a compiled loop over rounds
    wrong_jacs: int  # as in `Searcher`, until Python has dropped them
    is_smooth: int  # an `Answer`: the function has no kink

    has_images: bool  # it looks for symmetry. The rest serves that alone
    fall: float  # of a typical audit
    orbit_size: float  # a typical one; 1 under a key, or once a symmetry is known to be broken
    unevenness: float  # of the basins; see `images.census`
    last_image: int  # nit when an image last became a row or a candidate
    n_singletons: int  # orbits that one sample alone has met
    has_whole_orbits: bool  # every image of every row has been tried
    awaits_audits: bool  # `max_unexplored` alone keeps the run going
    is_dated: bool  # else `last_discovery` may have turned out to be an image of an earlier one

    def __init__(self, archive: Archive, stream_key: int, n_origins: int) -> None:
        dim, self.archive, self.guide = archive.tree.dim, archive, archive
        self.batch, self.queue, self.finding = (
            Batch(dim, archive.settings.n_constraints),
            Batch(dim),
            Finding(dim),
        )
        self.cursor = np.zeros(3 * WIDTH, np.int64)[WIDTH:]  # alone on its cache line
        self.tickets = np.zeros(n_origins, np.int64)
        self.stream_key, self.lowest = stream_key, np.zeros(padded(dim))
        self.failed_level = self.lowest_value = self.searched_lowest = math.inf
        self.orbit_size, self.is_dated = 1.0, True

    @property
    def spent(self) -> int:
        """Of the budget, which holds for the objective and for the constraints."""
        return max(self.nfev, self.ncev)

    @property
    def n_chunks(self) -> int:
        """In the round in hand."""
        return math.ceil(self.batch.count / self.chunk)


@inlined
def issue(run: Run, batch: Batch, origin: int) -> int:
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
