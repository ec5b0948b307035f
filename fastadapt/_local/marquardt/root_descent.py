"""Moving a point to a root."""

import math

from ..._archive.archive import to_nearest_image
from ..._compile import Struct, Vector, bound, inlined, kernel, rare
from ..._linalg.vectors import (
    TINY,
    add_scaled,
    clear,
    copy,
    distance,
    dot,
    give_vectors,
    move_within_cube,
    norm,
    scale,
)
from ..._objective.differences import use_differences
from ..._objective.evaluator import Evaluator, value_at
from ..._objective.point import Point, copy_point, evaluate_point
from ..._tuning import roots as tuned
from ..._tuning.descents import FORWARD_STEP
from ..._tuning.marquardt import RESOLVED_STEPS
from ..solver import Searcher, Stage
from .at_root import is_at_rounding, is_at_slow_rounding, is_placed, is_worth_testing, widen_slopes
from .equations import Equations, linearise, merit_of, own_scale, read_equations, unscale
from .iteration import Ending, Marquardt, Progress, begin, run_to_end
from .multiple_roots import close_in


class RootDescent(Struct):
    marquardt: Marquardt
    equations: Equations
    milestone: Vector  # the point at which the descent last considered a leap
    milestone_at: int  # its iterations then
    last_leg: float  # the distance to that point from the milestone before

    def __init__(self, evaluator: Evaluator) -> None:
        self.equations = equations = Equations(evaluator.dim, evaluator.residuals.rows)
        self.marquardt = marquardt = Marquardt(equations.linear)
        marquardt.linearise, marquardt.merit_at = bound(_linearise, equations), bound(_merit_at, equations)
        marquardt.review, marquardt.seeks_zero = bound(_review, equations), True
        # A step of a fifth of the least one cannot change x.
        marquardt.tolerance, marquardt.max_stalls = 0.2 * evaluator.least_step, tuned.STALLS
        marquardt.capture_miss = tuned.CAPTURE_MISS
        give_vectors(self, evaluator.dim, "milestone")


@kernel
def _linearise(evaluator: Evaluator, point: Point, progress: Progress, equations: Equations) -> float:
    reweighs = progress.iterations < tuned.REWEIGHED or not equations.linear.is_damped
    if not linearise(evaluator, equations, point.x, reweighs):
        return math.nan
    if evaluator.least_noise and progress.iterations and is_placed(equations):
        progress.stalls = tuned.STALLS  # Further steps would only follow the noise.
    return merit_of(equations, equations.values)


@kernel
def _merit_at(evaluator: Evaluator, point: Point, equations: Equations) -> float:
    return merit_of(equations, evaluator.residuals.values) if read_equations(evaluator, point.x) else math.inf


@kernel
def _review(evaluator: Evaluator, progress: Progress, equations: Equations) -> None:
    merit, is_accepted = progress.merit, progress.is_accepted
    # A step that a pole on a bound has shortened is no stall, as a root may lie just before the pole.
    if progress.fall > tuned.SLOW * merit or (progress.is_shortened and is_accepted):
        progress.stalls = 0
    elif not progress.has_grown:
        is_slight = progress.expected < tuned.SMALL_PROMISE * merit or progress.length < tuned.SHORT_STEP
        progress.stalls += is_accepted or is_slight
    # Differences must be shorter than the way to a multiple root.
    if is_accepted and progress.fall < tuned.FAST * merit:
        length = norm(equations.linear.step) if progress.is_shortened else progress.length
        step = max(tuned.DIFFERENCE_SHARE * length, tuned.DIFFERENCE_STEPS * evaluator.least_step)
        use_differences(evaluator, False, min(FORWARD_STEP, step))


@kernel
def begin_descent(
    evaluator: Evaluator, point: Point, descent: RootDescent, radius: float, capture_reach: float
) -> Stage:
    """Begin a descent from a point that has just been evaluated."""
    descent.marquardt.progress.contraction, descent.marquardt.progress.is_walled = 0.0, False
    descent.milestone_at, descent.last_leg = 0, math.inf
    copy(point.x, descent.milestone)
    unscale(descent.equations)
    clear(descent.equations.linear.weights)
    return begin(evaluator, point, descent.marquardt, radius, capture_reach, tuned.ITERATIONS)


@rare
def _leap(searcher: Searcher, descent: RootDescent) -> None:
    """Double the last leg while the largest residual falls and keeps its sign, and the rest stay small."""
    evaluator, equations, x = searcher.evaluator, descent.equations, searcher.point.x
    trial, way, weights = descent.marquardt.trial.x, equations.direction, equations.linear.weights
    largest = 0
    for i in range(evaluator.residuals.rows):
        is_larger = abs(equations.values[i]) * weights[i] > abs(equations.values[largest]) * weights[largest]
        largest = i if is_larger else largest
    add_scaled(x, -1.0, descent.milestone, way)
    value = equations.values[largest]
    while value:
        move_within_cube(x, 1.0, way, trial)
        if value_at(evaluator, trial) == math.inf or not read_equations(evaluator, trial):
            break
        values = evaluator.residuals.values
        if not 0 <= values[largest] / value < 1 or merit_of(equations, values) > dot(way, way):
            break
        value = values[largest]
        copy(trial, x)
        scale(2.0, way, way)


@inlined
def leaps(searcher: Searcher, descent: RootDescent) -> bool:
    """Down an exponential, Newton's steps never shrink, and each gains only a factor of e. So leap ahead.

    Returns whether it has tried. The point, which may have moved, must then be linearised afresh.
    """
    progress, x = descent.marquardt.progress, searcher.point.x
    if progress.iterations < descent.milestone_at + tuned.LEG:
        return False
    to_nearest_image(searcher.archive, descent.milestone, x)
    leg = distance(x, descent.milestone)
    is_steady = leg > tuned.STEADY * descent.last_leg and not descent.equations.linear.is_damped
    if is_steady:
        _leap(searcher, descent)
    copy(x, descent.milestone)
    descent.milestone_at, descent.last_leg = progress.iterations, leg
    return is_steady


@inlined
def _snaps_to_root(evaluator: Evaluator, point: Point, descent: RootDescent) -> bool:
    """Try tiny variables at 0, which Newton's method never reaches, or beside it if undefined there."""
    trial, equations = descent.marquardt.trial, descent.equations
    for zero in (0.0, TINY):
        copy(point.x, trial.x)
        for axis in range(evaluator.dim):
            if point.x[axis] < RESOLVED_STEPS * evaluator.least_step and own_scale(evaluator, axis, 0.0) < 1:
                trial.x[axis] = zero
        if evaluate_point(evaluator, trial):
            is_root = linearise(evaluator, equations, trial.x, True) and is_placed(equations)
            if is_root:
                copy_point(trial, point)
            return is_root
    return False


@inlined
def _solve_in_scales(searcher: Searcher, point: Point, descent: RootDescent) -> Stage:
    """Go on with each tiny variable measured by its own size."""
    evaluator, marquardt, equations = searcher.evaluator, descent.marquardt, descent.equations
    if _snaps_to_root(evaluator, point, descent):
        return Stage.PASSED
    equations.is_scaled = True
    use_differences(evaluator, False, FORWARD_STEP)
    if not (evaluate_point(evaluator, point) and linearise(evaluator, equations, point.x, True)):
        return Stage.FAILED
    evaluate_point(evaluator, point)  # The steps of differences follow the scales, which are new.
    stage = begin(evaluator, point, marquardt, searcher.max_reach, 0.0, tuned.SCALED_ITERATIONS)
    run_to_end(searcher, point, marquardt, stage)
    is_root = marquardt.ending != Ending.BROKEN and is_at_rounding(searcher, equations, point.x)
    return Stage.PASSED if is_root else Stage.UNWANTED


@inlined
def _least_scale(evaluator: Evaluator, x: Vector) -> float:
    least = 1.0
    for axis in range(evaluator.dim):
        least = min(least, own_scale(evaluator, axis, x[axis]))
    return least


@inlined
def _judge_end(searcher: Searcher, point: Point, descent: RootDescent) -> Stage:
    evaluator, equations = searcher.evaluator, descent.equations
    if descent.marquardt.ending == Ending.BROKEN:
        return Stage.FAILED
    if is_placed(equations):
        return Stage.PASSED
    if (
        _least_scale(evaluator, point.x) == 1
        or evaluator.least_noise
        or not (descent.marquardt.progress.is_walled or is_worth_testing(equations))
    ):
        is_root = is_worth_testing(equations) and is_at_rounding(searcher, equations, point.x)
        return Stage.PASSED if is_root else Stage.UNWANTED
    stage = _solve_in_scales(searcher, point, descent)
    for axis in range(searcher.dim):
        evaluator.residuals.scales[axis] = 1.0
    return stage


@rare
def _reaches_multiple_root(searcher: Searcher, point: Point, descent: RootDescent) -> bool:
    """Go on by Newton's method without a merit, and test for a root where that ends.

    Rounding shows only near the root, so a second approach may need the errors that the first has measured.
    """
    evaluator, equations = searcher.evaluator, descent.equations
    descent.marquardt.progress.contraction = 1.0
    unscale(equations)
    add_scaled(equations.granted, 1.0, evaluator.residuals.deviations, equations.noise)
    for _ in range(tuned.APPROACHES):
        is_root = close_in(searcher, point, equations, equations.noise, 1)
        use_differences(evaluator, False, FORWARD_STEP)
        if not (evaluate_point(evaluator, point) and linearise(evaluator, equations, point.x, True)):
            break
        if evaluator.least_noise:
            return is_placed(equations)
        # The short tables would carry a tiny variable far beyond its own size, to larger rounding errors.
        is_tiny = _least_scale(evaluator, point.x) < 1
        if is_root or (is_placed(equations) if is_tiny else is_at_rounding(searcher, equations, point.x)):
            return True
        if is_at_slow_rounding(searcher, equations, point.x):
            return True
        add_scaled(equations.errors, -1.0, equations.placement, equations.noise)
        scale(0.5, equations.noise, equations.noise)
        if not norm(equations.noise):
            break
    return False


@kernel
def settle(searcher: Searcher, point: Point, descent: RootDescent) -> Stage:
    """At the end of a descent: PASSED at a root, UNWANTED where there is none, or FAILED."""
    equations, stage = descent.equations, _judge_end(searcher, point, descent)
    if stage == Stage.PASSED or math.isnan(descent.marquardt.progress.merit):
        return stage
    if not is_worth_testing(equations):
        widen_slopes(searcher, equations, point.x)
    is_root = is_worth_testing(equations) and _reaches_multiple_root(searcher, point, descent)
    return Stage.PASSED if is_root else stage


@kernel
def reaches_root(searcher: Searcher, point: Point, descent: RootDescent, radius: float) -> bool:
    """A whole descent, from a point that has just been evaluated."""
    stage = begin_descent(searcher.evaluator, point, descent, radius, 0.0)
    run_to_end(searcher, point, descent.marquardt, stage)
    return not searcher.evaluator.stopped and settle(searcher, point, descent) == Stage.PASSED
