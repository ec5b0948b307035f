"""What all the solvers of one search share."""

import math
from collections.abc import Callable

import numpy as np

from .._archive.archive import NO_ROW, Archive
from .._archive.finding import Finding
from .._archive.lookup import Lookup
from .._compile.hints import Integers, Vector
from .._compile.jit import inlined
from .._compile.struct import Struct
from .._numerics.sampling import Stream
from .._objective.differences import FORWARD_STEP, use_differences
from .._objective.evaluator import Evaluator
from .._objective.point import Point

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
