"""What a local solver is, and what all the solvers of one search share.

A solver is three kernels. Each does a little work, and returns the stage that comes next.
"""

import math
from collections.abc import Callable
from enum import IntEnum

import numpy as np

from .._archive.archive import NO_ROW, Archive
from .._archive.finding import Finding
from .._archive.lookup import Lookup
from .._compile import Integers, Struct, Vector, inlined
from .._compile.callbacks import Bound
from .._numerics.sampling import Stream
from .._objective.differences import use_differences
from .._objective.evaluator import Evaluator
from .._objective.point import Point
from .._tuning import descents as tuned


class Searcher(Struct):
    """One thread's state of a search. A method sets the point and the step limits, and solvers move it."""

    dim: int
    evaluator: Evaluator
    archive: Archive
    lookup: Lookup
    stream: Stream
    point: Point
    finding: Finding
    beside: Point  # work space
    wrong_jacs: int  # a bit for each function whose derivative has been found wrong; see `Instance.jac_bits`

    first_step: float  # the step limit with which a descent begins
    first_share: float  # the share of that limit which the very first step may take
    capture_reach: float  # a descent may end in a known minimum once its planned step is this short
    max_reach: float  # no step is longer

    make_feasible: Callable[[Vector], bool] | None  # moves a start to where it may be evaluated
    revive: Callable[[], None] | None  # moves a start that has been evaluated to where all variables matter
    note_active: Callable[[Vector], bool] | None  # sets `active` for a root at this point
    active: Integers  # the constraints that hold the last minimum; empty without any

    def __init__(self, evaluator: Evaluator, archive: Archive, partner: "Searcher | None" = None) -> None:
        """With a partner, this searcher moves the partner's point, but on another function."""
        self.dim = dim = evaluator.dim
        self.evaluator, self.archive, self.beside = evaluator, archive, Point(dim)
        self.max_reach, self.active = tuned.MOST_REACH * math.sqrt(dim), np.zeros(0, np.int64)
        if partner is None:
            self.lookup, self.stream = Lookup(archive), Stream()
            self.point, self.finding = Point(dim), Finding(dim)
        else:
            self.lookup, self.stream = partner.lookup, partner.stream
            self.point, self.finding = partner.point, partner.finding


@inlined
def prepare(searcher: Searcher) -> None:
    """Undo what the last search adapted, before a start is evaluated."""
    searcher.evaluator.noise, searcher.lookup.row = searcher.evaluator.least_noise, NO_ROW
    searcher.evaluator.ceiling, searcher.wrong_jacs = math.inf, 0
    searcher.first_step, searcher.first_share = tuned.FIRST_STEP, 1.0
    searcher.capture_reach = tuned.NEWTON_RANGE
    use_differences(searcher.evaluator, False, tuned.FORWARD_STEP)


@inlined
def first_reach(searcher: Searcher) -> float:
    return min(searcher.first_step, searcher.max_reach)


class Stage(IntEnum):
    """What a search does next. A solver returns one from DESCENT to FAILED. From KNOWN on, they end it."""

    IDLE = 0
    START = 1  # the point has its value and gradient
    DESCENT = 2  # take a step of this solver's descent
    CHECK = 3  # run this solver's check
    HAND_OVER = 4  # start the next solver from this point
    RESTART = 5  # start the first solver again, as the point has moved to new ground
    PASSED = 6  # the point is a minimum, which the archive may know already
    KNOWN = 7  # the point belongs to the row in `Lookup.row`
    UNWANTED = 8  # the minimum does not matter, or is no root
    FAILED = 9
    FOUND = 10  # a point that passed is new
    TAPE_WRONG = 11  # the tape or the user's derivative disagrees with the function here
    POSTPONED = 12  # the next solver is too dear for now


Action = Callable[[Searcher], Stage]


class Solver(Struct):
    """A solver can pause with no code for that, if it keeps its state in the searcher or in bound records.

    That state includes whatever it needs from the evaluator's last call, except `has_differences`. Only
    `start` may read what the evaluation of the start has left in the evaluator.
    """

    start: Action
    step: Action
    check: Action

    def __init__(self, start: Action, step: Action, check: Action) -> None:
        for action in (start, step, check):
            if isinstance(action, Bound):
                action.record.check_whole()
        self.start, self.step, self.check = start, step, check
