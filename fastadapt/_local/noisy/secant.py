"""Levenberg-Marquardt for dear residuals: while steps go well, Broyden's update stands in for differences."""

import math

from ..._compile import Struct, Vector, bound, inlined, kernel
from ..._linalg.vectors import (
    TINY,
    add_scaled,
    clear,
    copy,
    distance,
    dot,
    give_vectors,
    move_within_cube,
    multiply,
    norm,
)
from ..._objective.evaluator import Evaluator, value_at
from ..._objective.jacobian import read_values
from ..._objective.point import Point, gradient_at
from ..._tuning import descents as tuned
from ..._tuning.noise import TYPICAL_WIDTH
from ..marquardt.iteration import Ending, Marquardt, iterate, relinearise
from ..solver import Searcher, Stage
from .context import SparingContext, difference_step, is_first_descent, suit_noise


class Secant(Struct):
    context: SparingContext
    marquardt: Marquardt
    may_update: bool
    is_stale: bool  # the Jacobian has been updated since it was measured
    values: Vector  # the residuals at the point
    is_last: bool  # the last step was so short that another Jacobian is not worth its price
    is_refined: bool  # the length of the last step was searched for
    miss: Vector  # `miss` and `slope` are work space
    slope: Vector

    def __init__(self, context: SparingContext, marquardt: Marquardt) -> None:
        evaluator = context.noise.evaluator
        self.context, self.marquardt, residuals = context, marquardt, evaluator.residuals
        self.may_update = evaluator.gradient_calls > 0 and residuals.count <= residuals.rows
        give_vectors(self, residuals.rows, "values", "miss", "slope")
        marquardt.differentiate = bound(_differentiate, self)


@inlined
def _weighted_norm(secant: Secant, vector: Vector) -> float:
    multiply(vector, secant.marquardt.linear.weights, secant.miss)
    return norm(secant.miss)


@kernel
def _measure_jacobian(secant: Secant, point: Point) -> None:
    """Measure the Jacobian where the last value was taken, with steps that suit the noise."""
    context, evaluator = secant.context, secant.context.noise.evaluator
    residuals, step = evaluator.residuals, evaluator.step
    if suit_noise(context, point.value):
        error = _weighted_norm(secant, residuals.deviations)
        for axis in range(evaluator.dim):
            slope = max(_weighted_norm(secant, residuals.jacobian[axis]), TINY)
            bend = 1 / TYPICAL_WIDTH * slope  # A residual is taken to change its slope over a typical width.
            residuals.scales[axis] = difference_step(error, bend, context.is_central) / evaluator.step
    else:  # The descent to a multiple root may have asked for shorter differences.
        evaluator.step = min(evaluator.step, step)
    gradient_at(evaluator, point.x, point.value, point.grad)
    for axis in range(evaluator.dim):
        residuals.scales[axis] = 1.0
    keep_values(secant)


@inlined
def keep_values(secant: Secant) -> None:
    """Note the residuals at a point where the Jacobian has just been measured."""
    copy(secant.context.noise.evaluator.residuals.values, secant.values)
    secant.is_stale = False


@inlined
def _best_multiple(secant: Secant) -> tuple[float, float]:
    """The best multiple of the step, and the merit there, if each residual is a parabola along it."""
    start, slope, bend = secant.values, secant.slope, secant.miss
    a, b = dot(start, start), 2 * dot(start, slope)
    c, d, e = dot(slope, slope) + 2 * dot(start, bend), 2 * dot(slope, bend), dot(bend, bend)
    best, least = 1.0, math.inf
    for k in range(2, tuned.MULTIPLES + 1):
        t = k * tuned.MOST_MULTIPLE / tuned.MULTIPLES
        merit = a + t * (b + t * (c + t * (d + t * e)))
        if merit < least:
            best, least = t, merit
    return best, least


@kernel
def refine_step(evaluator: Evaluator, point: Point, secant: Secant) -> float:
    """Search along a step that fell far more or less than planned. Returns the multiple that was taken."""
    marquardt, residuals, move = secant.marquardt, evaluator.residuals, secant.marquardt.move
    progress, trial, (least, most) = marquardt.progress, marquardt.trial, tuned.FORESEEN_FALL
    is_foreseen = least * progress.expected < progress.fall < most * progress.expected
    if secant.is_stale or is_foreseen or trial.value == math.inf:
        return 1.0
    read_values(evaluator)
    add_scaled(trial.x, -1.0, point.x, move)
    clear(secant.slope)
    for axis in range(evaluator.dim):
        add_scaled(secant.slope, move[axis], residuals.jacobian[axis], secant.slope)
    add_scaled(residuals.values, -1.0, secant.values, secant.miss)
    add_scaled(secant.miss, -1.0, secant.slope, secant.miss)
    (multiple, merit), fall, value = _best_multiple(secant), max(progress.fall, 0.0), trial.value
    if not progress.merit - merit > (1 + tuned.WORTH_REFINING) * fall + evaluator.least_noise:
        return 1.0
    copy(residuals.values, secant.miss)
    move_within_cube(point.x, multiple, move, trial.x)
    trial.value = value_at(evaluator, trial.x)
    better = progress.merit - trial.value
    if better > fall:
        progress.fall, secant.is_refined = better, True
        return multiple
    move_within_cube(point.x, 1.0, move, trial.x)
    trial.value = value
    _recall(evaluator, secant.miss)
    return 1.0


@inlined
def _recall(evaluator: Evaluator, values: Vector) -> None:
    """Set the evaluator's residuals as if the function had just returned these."""
    for i in range(evaluator.residuals.count):
        evaluator.residuals.raw[i] = values[i]


@kernel
def _differentiate(evaluator: Evaluator, point: Point, trial: Point, secant: Secant) -> None:
    marquardt, residuals, move = secant.marquardt, evaluator.residuals, secant.marquardt.move
    progress = marquardt.progress
    is_foreseen = secant.is_refined or progress.fall > tuned.GOOD_RATIO * progress.expected
    is_good = is_foreseen and progress.fall > tuned.GOOD_FALL * progress.merit
    is_clear = marquardt.seeks_zero or progress.fall > tuned.CLEAR_FALL * evaluator.least_noise
    is_short = is_first_descent(secant.context) and distance(trial.x, point.x) < tuned.LAST_STEP
    secant.is_last = is_short and is_foreseen and not (secant.is_stale or marquardt.linear.is_damped)
    if not (secant.may_update and (secant.is_last or (is_good and is_clear))):
        _measure_jacobian(secant, trial)
        return
    read_values(evaluator)
    add_scaled(trial.x, -1.0, point.x, move)
    add_scaled(residuals.values, -1.0, secant.values, secant.miss)
    for axis in range(evaluator.dim):
        add_scaled(secant.miss, -move[axis], residuals.jacobian[axis], secant.miss)
    for axis in range(evaluator.dim):
        column = residuals.jacobian[axis]
        add_scaled(column, move[axis] / dot(move, move), secant.miss, column)
        trial.grad[axis] = 2 * dot(column, residuals.values)
    copy(residuals.values, secant.values)
    secant.is_stale = True


@kernel
def refresh(searcher: Searcher, secant: Secant) -> Stage:
    """Measure the Jacobian at the point again."""
    evaluator, point = searcher.evaluator, searcher.point
    if secant.is_stale:
        _recall(evaluator, secant.values)
    else:
        point.value = value_at(evaluator, point.x)
    if point.value < math.inf:
        _measure_jacobian(secant, point)
    return relinearise(evaluator, point, secant.marquardt)


@inlined
def widen_and_refresh(searcher: Searcher, secant: Secant) -> Stage:
    """Go on with a descent that had stalled, now that its differences have changed."""
    progress = secant.marquardt.progress
    progress.radius, progress.stalls = max(progress.radius, searcher.first_step), 0
    return refresh(searcher, secant)


@kernel
def secant_step(searcher: Searcher, secant: Secant) -> Stage:
    """Take one step. A failure with an updated Jacobian leads to a measured one, and ends no descent."""
    marquardt, progress, was_stale = secant.marquardt, secant.marquardt.progress, secant.is_stale
    radius, stalls, iterations = progress.radius, progress.stalls, progress.iterations
    secant.is_refined = secant.is_last = False
    stage = iterate(searcher, searcher.point, marquardt)
    if secant.is_last and stage == Stage.DESCENT:
        marquardt.ending, progress.length = Ending.CONVERGED, tuned.WAY_LEFT_AFTER_LAST * progress.length
        return Stage.CHECK
    if not was_stale or stage > Stage.CHECK or progress.iterations == marquardt.max_iterations:
        return stage
    progress.stalls = min(progress.stalls, stalls)
    if progress.iterations > iterations and progress.is_accepted:
        progress.radius = max(progress.radius, min(radius, progress.length))
        return stage
    progress.radius = min(radius, max(progress.length, 0.5 * radius))
    return refresh(searcher, secant)
