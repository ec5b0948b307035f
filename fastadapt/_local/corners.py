"""The last test of a minimum, whichever solver has passed it: values at corners of a small box around it.

A check fits a model to a few directions, so it can miss a kink or a fall that lies on one side of the point.
The corners come in opposite pairs, so one lies on each side of any plane. They also fill all four quadrants
of any two variables: two axes differ in some bit of their numbers, and each bit has a pair of corners in
which the axes that have it change sign. That takes 4 calls in 2 variables, and 20 in 500.
"""

import math

from .._archive.finding import is_strict, reset
from .._compile import inlined, kernel
from .._linalg.vectors import add_scaled, copy, distance, norm
from .._numerics.sampling import uniform
from .._objective.evaluator import close_stencil, open_stencil, value_at, value_error
from .._objective.noise.rounding import rounding_along
from .._objective.point import evaluate_point
from .._tuning import checks as tuned
from .._tuning.descents import FINE_STEP
from .._tuning.noise import UNDERESTIMATE
from .newton import wide_step
from .solver import Searcher, Stage


@inlined
def _radius(searcher: Searcher) -> float:
    """The distance to the corners. A point with an `x_error` has passed its check only at that distance."""
    evaluator, x_error = searcher.evaluator, searcher.finding.x_error
    return x_error if x_error else max(wide_step(evaluator), tuned.CORNER_STEPS * evaluator.least_step)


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
    """Put `beside.x` at a corner, and return whether it is feasible. `beside.grad` keeps the planned place.

    Axes trade their lengths, so that the pairs of corners lie at right angles.
    """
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
    """Returns the largest fall, and how far a pair is too uneven. `lookup.way` leads to the lowest."""
    evaluator, point, corner = searcher.evaluator, searcher.point, searcher.beside
    count, bit, fall, rise, gap = _draw_first_corner(searcher, radius), 0, -math.inf, 0.0, 0.0
    is_free = searcher.make_feasible is None  # Otherwise each corner depends on calls of constraints.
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
    return fall, gap - tuned.UNEVEN * rise


@kernel
def judge_corners(searcher: Searcher, may_hand_over: bool) -> Stage:
    """Returns PASSED, or RESTART from a lower corner, or HAND_OVER if the point is no smooth bowl."""
    evaluator, point, finding, way = searcher.evaluator, searcher.point, searcher.finding, searcher.lookup.way
    radius = _radius(searcher)
    error = max(finding.f_error, UNDERESTIMATE * value_error(evaluator, point.value))
    slip = 0.0 if searcher.make_feasible is None else tuned.SLIP * radius * norm(point.grad)
    fall, excess = _measure_corners(searcher, radius)
    fall, excess = fall - slip, excess if may_hand_over and is_strict(finding) else 0.0
    if max(fall, excess) > error and not evaluator.least_noise:  # Large terms may have cancelled.
        error += UNDERESTIMATE * rounding_along(searcher.lookup.table, evaluator, point.x, way)
    if fall > error:
        add_scaled(point.x, 1.0, way, point.x)
        return Stage.RESTART
    if not excess > error:
        return Stage.PASSED
    reset(finding)
    evaluate_point(evaluator, point)
    searcher.first_step, searcher.first_share = FINE_STEP, 1.0
    return Stage.HAND_OVER
