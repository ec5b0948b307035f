"""The last test of a minimum, whichever solver has passed it: values at corners of a small box around it.

A check fits a model to a few directions, so it can miss a kink or a fall that lies on one side of the point.
The corners come in opposite pairs, so one lies on each side of any plane. They also fill all four quadrants
of any two variables: two axes differ in some bit of their numbers, and each bit has a pair of corners in
which the axes that have it change sign. That takes 4 calls in 2 variables, and 20 in 500.
"""

import math

from .._archive.finding import is_strict, reset
from .._compile.jit import inlined, kernel
from .._linalg.vectors import add_scaled, copy, distance, norm
from .._numerics.sampling import uniform
from .._objective.evaluator import Source, close_stencil, open_stencil, value_at, value_error
from .._objective.noise.rounding import rounding_along
from .._objective.point import evaluate_point
from .searcher import FINE_STEP, Searcher
from .solver import Stage

# Of the box: the way to a corner is far longer than the error of a row's place, for either kind of gradient.
_EXACT_RADIUS, _DIFFERENCE_RADIUS, _LEAST_STEPS = 1e-6, 2e-5, 64
_UNEVEN = 0.05  # of the largest rise: opposite corners of a smooth bowl differ by less
_SLIP = 0.05  # of the way: a corner that is moved onto a constraint may lie this far beyond it
_NOISE_SPACING = 1e-2  # of the way: the values that measure rounding lie this far apart
_NOISES = 3  # one short table of values may underestimate the rounding by this factor


@inlined
def _radius(searcher: Searcher) -> float:
    """A point that is known only roughly was passed at the distance of its error."""
    evaluator, x_error = searcher.evaluator, searcher.finding.x_error
    usual = _DIFFERENCE_RADIUS if evaluator.source == Source.DIFFERENCES else _EXACT_RADIUS
    return x_error if x_error else max(usual, _LEAST_STEPS * evaluator.least_step)


@inlined
def _draw_first_corner(searcher: Searcher, radius: float) -> int:
    """Put the way there in `lookup.x`. Returns the number of variables that move: those clear of a bound."""
    x, way, count = searcher.point.x, searcher.lookup.x, 0
    for axis in range(searcher.dim):
        if min(x[axis], 1 - x[axis]) > radius:
            share = uniform(searcher.stream) - 0.5
            way[count], count = share + math.copysign(0.5, share), count + 1
    length = 0.0
    for k in range(count):
        length = math.hypot(length, way[k])
    for k in range(count):
        way[k] *= radius / length
    return count


@inlined
def _go_to_corner(searcher: Searcher, radius: float, count: int, bit: int, side: float) -> bool:
    """Set `beside.x`; False if it is not feasible. Axes trade lengths, so that pairs lie at right angles."""
    x, way, k = searcher.beside.x, searcher.lookup.x, 0
    copy(searcher.point.x, x)
    for axis in range(searcher.dim):
        if min(x[axis], 1 - x[axis]) > radius:
            length = math.copysign(way[k ^ bit if k ^ bit < count else k], way[k])
            x[axis], k = x[axis] + (-side if k & bit else side) * length, k + 1
    copy(x, searcher.beside.grad)
    return searcher.make_feasible is None or searcher.make_feasible(x)


@kernel
def _measure_corners(searcher: Searcher, radius: float) -> tuple[float, float]:
    """The largest fall, whose way is left in `lookup.way`; and the excess of the most uneven pair."""
    evaluator, point, corner = searcher.evaluator, searcher.point, searcher.beside
    count, bit, fall, rise, gap = _draw_first_corner(searcher, radius), 0, -math.inf, 0.0, 0.0
    is_free = searcher.make_feasible is None  # else each corner depends on calls of the constraints
    was_open = open_stencil(evaluator, 2 * count) if is_free else False
    while bit < count:
        difference = 0.0
        for side in (1.0, -1.0):
            is_feasible = _go_to_corner(searcher, radius, count, bit, side)
            change = (value_at(evaluator, corner.x) if is_feasible else math.inf) - point.value
            if -change > fall:
                fall = -change
                add_scaled(corner.x, -1.0, point.x, searcher.lookup.way)
            is_in_place = distance(corner.x, corner.grad) == 0 and change < math.inf
            difference += side * change if is_in_place else math.nan
            rise = max(rise, change) if is_in_place else rise
        gap, bit = abs(difference) if abs(difference) > gap else gap, max(2 * bit, 1)
    if is_free:
        close_stencil(evaluator, was_open)
    return fall, gap - _UNEVEN * rise


@kernel
def judge_corners(searcher: Searcher, may_hand_over: bool) -> Stage:
    """PASSED; or RESTART, from a lower corner; or HAND_OVER, if the point is no smooth bowl after all."""
    evaluator, point, finding, way = searcher.evaluator, searcher.point, searcher.finding, searcher.lookup.way
    radius, error = _radius(searcher), max(finding.f_error, _NOISES * value_error(evaluator, point.value))
    slip = 0.0 if searcher.make_feasible is None else _SLIP * radius * norm(point.grad)
    fall, excess = _measure_corners(searcher, radius)
    fall, excess = fall - slip, excess if may_hand_over and is_strict(finding) else 0.0
    if max(fall, excess) > error and not evaluator.least_noise:  # large terms may have cancelled
        error += _NOISES * rounding_along(searcher.lookup.table, evaluator, point.x, way, _NOISE_SPACING)
    if fall > error:
        add_scaled(point.x, 1.0, way, point.x)
        return Stage.RESTART
    if not excess > error:
        return Stage.PASSED
    reset(finding)
    evaluate_point(evaluator, point)
    searcher.first_step, searcher.first_share = FINE_STEP, 1.0
    return Stage.HAND_OVER
