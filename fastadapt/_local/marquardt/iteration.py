"""The Levenberg-Marquardt iteration, for fits and for roots alike. Each supplies its merit function."""

import math
from collections.abc import Callable
from enum import IntEnum

from ..._archive.archive import to_canonical
from ..._archive.lookup import is_captured, stays_unwanted
from ..._compile import Struct, Vector, inlined, kernel
from ..._linalg.vectors import give_vectors, move_within_cube, multiply
from ..._objective.evaluator import Evaluator, value_at, value_error
from ..._objective.point import Point, copy_point, gradient_at
from ..._tuning import marquardt as tuned
from ..._tuning.marquardt import RADIUS_FACTOR
from ..solver import Searcher, Stage
from .linear import Linear, expected_fall, trust_region_step


class Ending(IntEnum):
    CONVERGED = 0  # The step is below the tolerance.
    STALLED = 1
    BROKEN = 2  # There is no Jacobian, or the iterations have run out.


class Progress(Struct):
    """The trust region, and how the last step fared."""

    radius: float
    iterations: int
    stalls: int  # counted by the owner's `review`
    merit: float  # at the point
    length: float  # of the step, as planned
    expected: float  # the fall of the merit that the model promised
    fall: float  # the true fall
    is_accepted: bool
    has_grown: bool  # The step has made the radius larger.
    is_walled: bool  # The function is undefined on a bound that a step reached.
    is_shortened: bool  # The step was kept off such a bound.
    accepted_length: float  # of the last accepted step
    contraction: float  # the ratio of the last two Newton steps that were far above rounding


class Marquardt(Struct):
    # After a gradient: factorise the model, and return the merit; NaN if there is no Jacobian.
    linearise: Callable[[Evaluator, Point, Progress], float]
    merit_at: Callable[[Evaluator, Point], float]  # after a value
    review: Callable[[Evaluator, Progress], None]  # after a trial, and before any gradient there
    refine: Callable[[Evaluator, Point], float] | None  # may move a trial along its step, by this multiple
    # Takes the place of the gradient at a trial that is accepted. It gets the point, and then the trial.
    differentiate: Callable[[Evaluator, Point, Point], None] | None
    tolerance: float
    max_stalls: int
    capture_miss: float  # A row within this share of a step from the step's end may capture the descent.
    seeks_zero: bool  # The merit is 0 at every row, which may lie just before a pole on a bound.

    linear: Linear
    progress: Progress
    max_iterations: int
    capture_reach: float
    ending: Ending
    trial: Point
    move: Vector  # the step in the cube

    def __init__(self, linear: Linear) -> None:
        self.linear, self.progress, self.trial = linear, Progress(), Point(linear.dim)
        give_vectors(self, linear.dim, "move")


@inlined
def _end(marquardt: Marquardt, ending: Ending) -> Stage:
    marquardt.ending = ending
    return Stage.CHECK


@kernel
def relinearise(evaluator: Evaluator, point: Point, marquardt: Marquardt) -> Stage:
    progress = marquardt.progress
    progress.merit = marquardt.linearise(evaluator, point, progress)
    return _end(marquardt, Ending.BROKEN) if math.isnan(progress.merit) else Stage.DESCENT


@inlined
def begin(
    evaluator: Evaluator,
    point: Point,
    marquardt: Marquardt,
    radius: float,
    capture_reach: float,
    max_iterations: int,
) -> Stage:
    """Begin a descent from a point that has just been evaluated."""
    progress = marquardt.progress
    marquardt.capture_reach, marquardt.max_iterations = capture_reach, max_iterations
    progress.radius, progress.iterations, progress.stalls = radius, 0, 0
    progress.is_accepted, progress.accepted_length = True, math.inf
    return relinearise(evaluator, point, marquardt)


@inlined
def _next_radius(radius: float, length: float, ratio: float, most: float) -> float:
    """`ratio` is the true fall over the expected one."""
    if not ratio > tuned.POOR_RATIO:
        return length * (0.5 if ratio > 0 else tuned.POOR_RATIO)
    growth = tuned.BOLD_GROWTH if abs(ratio - 1) < tuned.EXACT_RATIO else 2.0
    return min(max(radius, length * growth), most) if ratio > tuned.GOOD_RATIO else radius


@inlined
def _try_step(evaluator: Evaluator, point: Point, marquardt: Marquardt) -> None:
    """Evaluate the trial, and leave in the model the step that led there."""
    linear, progress, trial = marquardt.linear, marquardt.progress, marquardt.trial
    multiply(linear.step, linear.scales, marquardt.move)
    move_within_cube(point.x, 1.0, marquardt.move, trial.x)
    progress.is_shortened = False
    for axis in range(evaluator.dim):
        x, planned = point.x[axis], trial.x[axis]
        if progress.is_walled:
            trial.x[axis] = min(max(planned, tuned.KEPT_OFF * x), 1 - tuned.KEPT_OFF * (1 - x))
        progress.is_shortened |= trial.x[axis] != planned
        linear.step[axis] = (trial.x[axis] - x) / linear.scales[axis]
    trial.value = value_at(evaluator, trial.x)
    for axis in range(evaluator.dim if marquardt.seeks_zero and trial.value == math.inf else 0):
        progress.is_walled |= linear.step[axis] != 0 and min(trial.x[axis], 1 - trial.x[axis]) == 0
    progress.expected = expected_fall(linear, linear.step)
    progress.fall = (
        progress.merit - marquardt.merit_at(evaluator, trial) if trial.value < math.inf else -math.inf
    )


@kernel
def iterate(searcher: Searcher, point: Point, marquardt: Marquardt) -> Stage:
    evaluator, lookup = searcher.evaluator, searcher.lookup
    linear, progress = marquardt.linear, marquardt.progress
    length = progress.length = trust_region_step(linear, point.x, progress.radius)
    if not linear.is_damped:
        miss, error = marquardt.capture_miss * length, value_error(evaluator, progress.merit)
        if length < marquardt.capture_reach and is_captured(
            lookup, point.x, linear.grad, linear.step, miss, progress.merit, error, marquardt.seeks_zero
        ):
            return Stage.KNOWN
        if stays_unwanted(lookup, point, linear.free, length):
            return Stage.UNWANTED
    if progress.is_accepted and length > tuned.RESOLVED_STEPS * evaluator.least_step:
        progress.contraction = length / progress.accepted_length
    if progress.stalls >= marquardt.max_stalls:
        return _end(marquardt, Ending.STALLED)
    if not length > marquardt.tolerance:
        return _end(marquardt, Ending.STALLED if linear.is_damped else Ending.CONVERGED)

    _try_step(evaluator, point, marquardt)
    ratio = progress.fall / progress.expected if progress.expected > 0 else -1.0
    radius = _next_radius(progress.radius, length, ratio, RADIUS_FACTOR * searcher.max_reach)
    multiple = 1.0 if marquardt.refine is None else marquardt.refine(evaluator, point)
    if multiple != 1:
        length, ratio = multiple * length, 1.0
        radius = min(tuned.REFINED_RADIUS * length, RADIUS_FACTOR * searcher.max_reach)
    progress.has_grown = radius > progress.radius
    progress.radius, progress.is_accepted = radius, ratio > tuned.ACCEPTED
    marquardt.review(evaluator, progress)
    progress.iterations += 1
    if progress.is_accepted:
        if marquardt.differentiate is None:
            gradient_at(evaluator, marquardt.trial.x, marquardt.trial.value, marquardt.trial.grad)
        else:
            marquardt.differentiate(evaluator, point, marquardt.trial)
        copy_point(marquardt.trial, point)
        progress.accepted_length = length
    if progress.iterations == marquardt.max_iterations:
        return _end(marquardt, Ending.BROKEN)
    return relinearise(evaluator, point, marquardt) if progress.is_accepted else Stage.DESCENT


@kernel
def step(searcher: Searcher, marquardt: Marquardt) -> Stage:
    return iterate(searcher, searcher.point, marquardt)


@inlined
def run_to_end(searcher: Searcher, point: Point, marquardt: Marquardt, stage: Stage) -> Stage:
    """A whole descent, within a check. `stage` comes from `begin`."""
    while stage == Stage.DESCENT and not searcher.evaluator.stopped:
        to_canonical(searcher.archive, point.x)
        stage = iterate(searcher, point, marquardt)
    return stage
