"""What all the solvers of one search share.

What a local solver is: three kernels, each of which does a little and says which stage comes next.
"""

import math
from collections.abc import Callable
from enum import IntEnum

import numpy as np

from .._archive.archive import NO_ROW, Archive
from .._archive.finding import Finding
from .._archive.lookup import Lookup
from .._compile.callbacks import Bound
from .._compile.hints import Integers, Vector
from .._compile.jit import inlined
from .._compile.struct import Struct
from .._numerics.sampling import Stream
from .._objective.evaluator import Evaluator
from .._objective.point import FORWARD_STEP, Point, use_differences

# Of the box, where nothing is known of the spacing: a hundred minima a side would survive.
_FIRST_STEP = 0.005
_MAX_REACH = 0.07  # of the box's diagonal, so that even a straight descent looks at the function on its way
FINE_STEP = 1e-4  # the first step from a false end, which may lie just beside a shallow minimum
NEWTON_RANGE = 2e-5  # Newton's method takes over from BFGS at steps this short, and then needs one or two


class Searcher(Struct):
    """One thread's. A method sets the point and the three limits, and the search moves the point."""

    dim: int
    evaluator: Evaluator
    archive: Archive
    lookup: Lookup
    stream: Stream
    point: Point
    finding: Finding
    beside: Point  # work space
    wrong_jacs: int  # a bit for each function whose derivative has been found wrong; see `Instance.jac_bits`

    first_step: float
    first_share: float  # the share of that which the very first step may take
    capture_reach: float  # a known minimum may end a descent that is within this of its goal
    max_reach: float  # of any step

    make_feasible: Callable[[Vector], bool] | None  # moves a start to where it may be evaluated
    revive: Callable[[], None] | None  # moves a start that has been evaluated to where all variables matter
    note_active: Callable[[Vector], bool] | None  # for roots: sets the next at a point
    active: Integers  # the constraints that hold the last minimum; empty without any

    def __init__(self, evaluator: Evaluator, archive: Archive, partner: "Searcher | None" = None) -> None:
        """With a partner, it moves the partner's point, but on another function."""
        self.dim = dim = evaluator.dim
        self.evaluator, self.archive, self.beside = evaluator, archive, Point(dim)
        self.max_reach, self.active = _MAX_REACH * math.sqrt(dim), np.zeros(0, np.int64)
        if partner is None:
            self.lookup, self.stream, self.point, self.finding = (
                Lookup(archive),
                Stream(),
                Point(dim),
                Finding(dim),
            )
        else:
            self.lookup, self.stream = partner.lookup, partner.stream
            self.point, self.finding = partner.point, partner.finding


@inlined
def prepare(searcher: Searcher) -> None:
    """Undo what the last search adapted, before a start is evaluated."""
    searcher.evaluator.noise, searcher.lookup.row = searcher.evaluator.least_noise, NO_ROW
    searcher.evaluator.ceiling, searcher.wrong_jacs = math.inf, 0
    searcher.first_step, searcher.first_share, searcher.capture_reach = _FIRST_STEP, 1.0, NEWTON_RANGE
    use_differences(searcher.evaluator, False, FORWARD_STEP)


@inlined
def first_reach(searcher: Searcher) -> float:
    return min(searcher.first_step, searcher.max_reach)


class Stage(IntEnum):
    IDLE = 0
    START = 1  # the point has its value and gradient

    # A solver returns one of these to go on,
    DESCENT = 2  # with a step of its descent;
    CHECK = 3  # with its check;
    HAND_OVER = 4  # with the next solver, from this point;
    RESTART = 5  # with the first solver, as the point has moved to new ground;
    PASSED = 6  # or with a new row, unless the archive knows the point.

    # And one of these to end the search.
    KNOWN = 7  # in the row that `Lookup.row` holds
    UNWANTED = 8  # at a minimum that does not matter, or at one that is no root
    FAILED = 9

    # `PASSED` leads to KNOWN or to one of these.
    FOUND = 10
    TAPE_WRONG = 11

    POSTPONED = 12  # `HAND_OVER` leads here if the next solver is too dear for now


Action = Callable[[Searcher], Stage]


class Solver(Struct):
    """Whatever one call leaves for a later one must be in the searcher, or in a record bound to these.

    That includes what it wants from the evaluator's last call, but for a gradient's source. `start` alone may
    read the evaluation of the start. A solver that keeps to this can pause, with no code of its own for it.
    """

    start: Action
    step: Action
    check: Action

    def __init__(self, start: Action, step: Action, check: Action) -> None:
        for action in (start, step, check):
            if isinstance(action, Bound):
                action.record.check_whole()
        self.start, self.step, self.check = start, step, check
