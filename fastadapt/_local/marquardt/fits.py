"""The solver for least-squares fits. It hands over what it cannot settle."""

import math

from ..._compile.callbacks import bound
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import copy
from ..._numerics.sampling import random_direction
from ..._objective.evaluator import ROUNDING, Evaluator, GradientSource
from ..._objective.jacobian import read_jacobian
from ..._objective.noise.rounding import rounding_along
from ..._objective.point import CENTRAL_STEP, Point, evaluate_point, use_differences
from ..._tuning.noise import OFF_GRID
from ..._tuning.sameness import LEVEL
from ..newton import accuracy_of, hessian_step, polish
from ..solver import Searcher, Solver, Stage, first_reach
from .fit_check import FitCheck, bounds_hold, curves_up
from .iteration import RADIUS_FACTOR, Ending, Marquardt, Progress, begin, step
from .linear import Linear, expected_fall, factorise, softest, trust_region_step

_ITERATIONS = 300  # enough for a long, bent valley, which BFGS would follow far more slowly
_TOLERANCE = 1e-6  # the usual xtol, so that a known fit is recognised before any check
_POOR_STEPS = 6  # where the residuals are large the model lacks curvature, and BFGS does better
_EXACT_RANK, _DIFFERENCE_RANK = 1e-12, 1e-8  # of the Jacobian's size: a smaller slope may be its error
_VISIBLE = 1e-3  # of the box: a move this long must raise the value above its rounding, or the fit is flat
_NOISE_SPACING = 1e-7  # over which third differences of a smooth residual vanish
_NOISY_DESCENTS = 4  # each with longer differences; the noise then changes no more
_LEAST_UNCERTAINTY = 1e-7  # below this, noise is not what failed the check
_WIDEST_UNCERTAINTY = 0.05  # above this, the profiles must say whether the fit is flat
_LONGEST_DIFFERENCE = 3e-3  # beyond this, their own error outgrows the noise
# The moves that measure curvature raise the value by this squared times the noise.
_CURVATURE_MOVES = 30


class _Fit(Struct):
    marquardt: Marquardt
    check: FitCheck
    noisy_descents: int
    was_central: bool  # the differences as they were before those
    earlier_step: float

    def __init__(self, evaluator: Evaluator) -> None:
        self.marquardt = fit_iteration(evaluator)
        self.check = FitCheck(evaluator)


def fit_iteration(evaluator: Evaluator) -> Marquardt:
    marquardt = Marquardt(Linear(evaluator.dim, evaluator.residuals.rows))
    marquardt.linearise, marquardt.merit_at = bound(_linearise, marquardt.linear), _merit_at
    marquardt.review, marquardt.tolerance = _review, _TOLERANCE
    marquardt.max_stalls, marquardt.capture_miss = _POOR_STEPS, 1.0
    return marquardt


@kernel
def _linearise(evaluator: Evaluator, point: Point, progress: Progress, linear: Linear) -> float:
    residuals = evaluator.residuals
    if not read_jacobian(evaluator, point.x):
        return math.nan
    factorise(linear, residuals)
    if residuals.count > residuals.rows:
        copy(point.grad, linear.grad)
        linear.is_sketch = True
    return point.value


@kernel
def _merit_at(evaluator: Evaluator, point: Point) -> float:
    return point.value


@kernel
def _review(evaluator: Evaluator, progress: Progress) -> None:
    """A step is poor if it promised little, and the model was wrong even about that."""
    is_foreseen = abs(progress.fall - progress.expected) < 0.5 * progress.expected
    # Under a hundredth is left to gain, so the residual is large, and Gauss-Newton is slow.
    is_poor = progress.expected < 0.01 * progress.merit and not is_foreseen
    progress.stalls = progress.stalls + 1 if is_poor else max(progress.stalls - 1, 0)


@kernel
def _begin_descent(searcher: Searcher, marquardt: Marquardt) -> Stage:
    radius = RADIUS_FACTOR * first_reach(searcher) * searcher.first_share
    return begin(searcher.evaluator, searcher.point, marquardt, radius, searcher.capture_reach, _ITERATIONS)


@kernel
def _start(searcher: Searcher, fit: _Fit) -> Stage:
    if not searcher.evaluator.nfev:  # it was evaluated in an earlier round
        evaluate_point(searcher.evaluator, searcher.point)
    fit.noisy_descents = 0
    return _begin_descent(searcher, fit.marquardt)


@kernel
def _least_slope(searcher: Searcher, fit: _Fit) -> float:
    """Evaluate the point, plan its step and set `soft`. Returns the slope along that; 0 if rank is lost."""
    evaluator, point, linear = searcher.evaluator, searcher.point, fit.marquardt.linear
    if not evaluate_point(evaluator, point):
        return 0.0
    if math.isnan(_linearise(evaluator, point, fit.marquardt.progress, linear)) or linear.is_sketch:
        return 0.0
    trust_region_step(linear, point.x, math.inf)
    random_direction(searcher.stream, searcher.dim, searcher.finding.soft)
    least = softest(linear, searcher.finding.soft)
    rank = _DIFFERENCE_RANK if evaluator.source == GradientSource.DIFFERENCES else _EXACT_RANK
    return least if least > rank * linear.size else 0.0


@inlined
def _is_strict_minimum(searcher: Searcher, fit: _Fit) -> bool:
    evaluator, point, linear = searcher.evaluator, searcher.point, fit.marquardt.linear
    use_differences(evaluator, True, CENTRAL_STEP)
    # A multiplier under a millionth of the gradient's terms may be the error of the Jacobian.
    return (
        (_VISIBLE * _least_slope(searcher, fit)) ** 2 > ROUNDING * point.value
        and bounds_hold(linear, 1e-6 * linear.size * math.sqrt(point.value))
        and curves_up(fit.check, linear, point, hessian_step(evaluator), 0.0)
        and polish(fit.check.newton, evaluator, point, accuracy_of(evaluator))
    )


@inlined
def _rounding_of_value(searcher: Searcher) -> float:
    evaluator, x, way = searcher.evaluator, searcher.point.x, searcher.lookup.way
    random_direction(searcher.stream, searcher.dim, way)
    for axis in range(searcher.dim):
        way[axis] *= 0 < x[axis] < 1
    spacing = max(_NOISE_SPACING, OFF_GRID * evaluator.least_step)
    return rounding_along(searcher.lookup.table, evaluator, x, way, spacing)


@inlined
def _is_minimum_in_noise(searcher: Searcher, fit: _Fit, least: float) -> bool:
    evaluator, linear, step = searcher.evaluator, fit.marquardt.linear, searcher.evaluator.step
    use_differences(evaluator, True, step / 2)  # a slope that is the error of differences changes
    # That error goes with the step squared, so it changes by far more than a fifth.
    if (
        evaluator.source == GradientSource.DIFFERENCES
        and not abs(_least_slope(searcher, fit) / least - 1) < 0.2
    ):
        return False
    use_differences(evaluator, True, step)
    change = min(_CURVATURE_MOVES * math.sqrt(evaluator.noise), _WIDEST_UNCERTAINTY * least)
    return (
        _least_slope(searcher, fit) != 0
        and bounds_hold(linear, evaluator.noise / (step if evaluator.has_differences else 1.0))
        and curves_up(fit.check, linear, searcher.point, step, change)
    )


@inlined
def _settle_in_noise(searcher: Searcher, fit: _Fit) -> Stage:
    """Rounding, as of large dates, can hide the last of the way to a fit, so each search ends elsewhere.

    Its *uncertainty* is the way along the softest direction over which the value rises by its noise.
    Differences are made that long, and the fit is reached when Newton's step promises less than the noise.
    """
    evaluator, linear, least = searcher.evaluator, fit.marquardt.linear, _least_slope(searcher, fit)
    evaluator.noise = _rounding_of_value(searcher) if least else 0.0
    uncertainty = math.sqrt(evaluator.noise) / least
    if not _LEAST_UNCERTAINTY < uncertainty < _WIDEST_UNCERTAINTY:
        return Stage.HAND_OVER
    is_near = expected_fall(linear, linear.step) <= evaluator.noise
    if fit.noisy_descents and is_near and min(uncertainty, _LONGEST_DIFFERENCE) < 3 * evaluator.step:
        if not _is_minimum_in_noise(searcher, fit, least):
            return Stage.HAND_OVER
        searcher.finding.x_error, searcher.finding.f_error = 3 * uncertainty, LEVEL * evaluator.noise
        return Stage.PASSED
    use_differences(evaluator, True, min(max(uncertainty, CENTRAL_STEP), _LONGEST_DIFFERENCE))
    evaluate_point(evaluator, searcher.point)
    fit.noisy_descents += 1
    return _begin_descent(searcher, fit.marquardt)


@kernel
def _check(searcher: Searcher, fit: _Fit) -> Stage:
    evaluator = searcher.evaluator
    if not fit.noisy_descents:
        if fit.marquardt.ending == Ending.CONVERGED and _is_strict_minimum(searcher, fit):
            return Stage.PASSED
        fit.was_central, fit.earlier_step = evaluator.central, evaluator.step
    stage = _settle_in_noise(searcher, fit) if fit.noisy_descents < _NOISY_DESCENTS else Stage.HAND_OVER
    if stage == Stage.HAND_OVER:
        evaluator.noise, evaluator.central, evaluator.step = 0.0, fit.was_central, fit.earlier_step
    return stage


def fit_solver(searcher: Searcher) -> Solver:
    fit = _Fit(searcher.evaluator)
    return Solver(bound(_start, fit), bound(step, fit.marquardt), bound(_check, fit))
