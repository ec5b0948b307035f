"""The search for a least-squares fit. What it cannot settle goes on as any other search."""

import math

from ..._compile.hints import Matrix, Vector
from ..._compile.jit import kernel
from ..._compile.struct import Struct
from ..._linalg import cholesky
from ..._linalg.kdtree import wrap
from ..._linalg.qr import solve_transposed, solve_upper
from ..._linalg.vectors import (
    add_scaled,
    clear,
    copy,
    dot,
    give_vectors,
    move_within_cube,
    multiply,
    new_vectors,
    norm,
)
from ..._numerics.sampling import random_direction
from ..._objective.evaluator import ROUNDING, Source, value_at, value_error
from ..._objective.gradient import CENTRAL_STEP, gradient_at, use_differences
from ..._objective.jacobian import read_jacobian, read_values
from ..bfgs.descent import is_captured, stays_above
from ..finding import LEVEL, Outcome
from ..nonsmooth.solver import is_known
from ..point import copy_point, evaluate_point
from ..searcher import Searcher
from .linear import Linear, bound_force, expected_fall, factorise, next_radius, softest, trust_region_step

_ITERATIONS, _HANDOVER, _BOLDNESS = 300, 1e-6, 3
_POOR_STEPS = 6  # where the residuals are large the model lacks curvature, and BFGS does better
_ACCURACY, _LONGEST_POLISH = 1e-10, 1e-3
# By source, exact first: the step that measures the residuals' own curvature, and the least rank that counts.
_STEPS, _RANKS = (1e-7, 1e-5), (1e-12, 1e-8)
_ASYMMETRY, _LEAST_CURVATURE, _VISIBLE = 0.02, 0.02, 1e-3
_NOISE_SPACING, _NOISY_TRIES = 1e-7, 4
_LEAST_BLUR, _WIDEST_BLUR = 1e-7, 0.05  # below the first, noise is not what failed the check
_LONGEST_DIFFERENCE, _CURVATURE_BLURS = 3e-3, 30


class Fit(Struct):
    linear: Linear
    values: Vector  # the residuals at the point
    pull: Vector  # J'r there
    curvature: Matrix  # of the sum of squares, in the basis where the model's is 1
    direction: Vector

    def __init__(self, dim: int, rows: int) -> None:
        self.linear, self.values, self.curvature = (
            Linear(dim, rows),
            new_vectors(1, rows)[0],
            new_vectors(dim, dim),
        )
        give_vectors(self, dim, "pull", "direction")


@kernel
def _linearise(searcher: Searcher, linear: Linear) -> bool:
    residuals = searcher.evaluator.residuals
    if not read_jacobian(searcher.evaluator, searcher.point.x):
        return False
    factorise(linear, residuals)
    if residuals.count > residuals.rows:
        copy(searcher.point.grad, linear.grad)
        linear.is_sketch = True
    return True


@kernel
def _descend(searcher: Searcher, linear: Linear) -> int:
    """FOUND here means that the point is ready to be checked."""
    evaluator, point, descent = searcher.evaluator, searcher.point, searcher.descent
    trial, radius, poor, is_new = (
        descent.line.trial,
        _BOLDNESS * descent.line.reach * descent.line.caution,
        0,
        True,
    )
    descent.row = searcher.row
    for _ in range(_ITERATIONS):
        if is_new and not _linearise(searcher, linear):
            break
        wrap(searcher.archive.tree, point.x)
        length, error = trust_region_step(linear, point.x, radius), value_error(evaluator, point.value)
        if not linear.is_damped:
            copy(linear.step, descent.line.direction)
            if length <= searcher.capture_reach and is_captured(descent, point, length, error):
                searcher.row = descent.row
                return Outcome.KNOWN.value
            if stays_above(descent, point, linear.free, length):
                return Outcome.UNWANTED.value
        if not length >= _HANDOVER:
            return Outcome.PENDING.value if linear.is_damped else Outcome.FOUND.value
        move_within_cube(point.x, 1.0, linear.step, trial.x)
        add_scaled(trial.x, -1.0, point.x, linear.step)
        trial.value, expected = value_at(evaluator, trial.x), expected_fall(linear, linear.step)
        ratio = (point.value - trial.value) / expected if expected > 0 else -1.0
        poor = poor + 1 if expected < 0.01 * point.value and not abs(ratio - 1) < 0.5 else max(poor - 1, 0)
        radius, is_new = next_radius(radius, length, ratio, _BOLDNESS * descent.line.max_reach), ratio > 1e-4
        if is_new:
            gradient_at(evaluator, trial.x, trial.value, trial.grad)
            copy_point(trial, point)
        if poor >= _POOR_STEPS or evaluator.stopped:
            break
    return Outcome.PENDING.value


@kernel
def _stays_inside(searcher: Searcher, fit: Fit, multiple: float) -> bool:
    """Move `beside` along the direction."""
    add_scaled(searcher.point.x, multiple, fit.direction, searcher.beside.x)
    for axis in range(searcher.dim):
        if not 0 <= searcher.beside.x[axis] <= 1:
            return False
    return True


@kernel
def _measure_curvature(searcher: Searcher, fit: Fit, step: float, change: float) -> bool:
    """That of each residual, from changes of the Jacobian. False unless the whole is positive.

    Each move is at least this step long, and changes the residuals by at least this much.
    """
    linear, residuals, trial, dim = fit.linear, searcher.evaluator.residuals, searcher.beside, searcher.dim
    copy(residuals.values, fit.values)
    for axis in range(dim):
        fit.pull[axis] = dot(residuals.jacobian[axis], fit.values)
    for k in range(dim):
        row = fit.curvature[k]
        clear(row)
        clear(fit.direction)
        fit.direction[k] = linear.free[k]
        solve_upper(linear.damped, fit.direction)
        multiple = max(step / norm(fit.direction), change) if linear.free[k] else 0.0
        if multiple:
            multiple = multiple if _stays_inside(searcher, fit, multiple) else -multiple
            if not _stays_inside(searcher, fit, multiple):
                return False
            if not evaluate_point(searcher.evaluator, trial) or not read_jacobian(
                searcher.evaluator, trial.x
            ):
                return False
            for axis in range(dim):
                row[axis] = (dot(residuals.jacobian[axis], fit.values) - fit.pull[axis]) / multiple
            multiply(row, linear.free, row)
            solve_transposed(linear.damped, row)
        row[k] += 1 - _LEAST_CURVATURE
    for i in range(dim):
        for j in range(i):
            if not abs(fit.curvature[i, j] - fit.curvature[j, i]) <= _ASYMMETRY * math.sqrt(
                abs(fit.curvature[i, i] * fit.curvature[j, j])
            ):
                return False
    return cholesky.factorise(fit.curvature, dim)


@kernel
def _newton_step(fit: Fit) -> float:
    """Replace the model's step by the one with the measured curvature, and return its length."""
    linear = fit.linear
    for axis in range(linear.dim):
        linear.step[axis] = -linear.damped[axis, linear.dim]
    cholesky.solve_factored(fit.curvature, linear.dim, linear.step)
    solve_upper(linear.damped, linear.step)
    multiply(linear.step, linear.free, linear.step)
    return norm(linear.step)


@kernel
def _least_slope(searcher: Searcher, linear: Linear) -> float:
    """Evaluate the point, plan its step and set `soft`. Returns the slope along that; 0 if rank is lost."""
    point, is_exact = searcher.point, searcher.evaluator.source != Source.DIFFERENCES
    if not evaluate_point(searcher.evaluator, point) or not _linearise(searcher, linear) or linear.is_sketch:
        return 0.0
    trust_region_step(linear, point.x, math.inf)
    random_direction(searcher.stream, searcher.dim, searcher.finding.soft)
    least = softest(linear, searcher.finding.soft)
    return least if least > _RANKS[0 if is_exact else 1] * linear.size else 0.0


@kernel
def _bounds_hold(linear: Linear, least_force: float) -> bool:
    for axis in range(linear.dim):
        if not linear.free[axis] and not abs(bound_force(linear, axis)) > least_force:
            return False
    return True


@kernel
def _certify(searcher: Searcher, fit: Fit) -> bool:
    """As the check on a Hessian, but in the basis of the factor, so that the conditioning is not squared."""
    evaluator, point, linear = searcher.evaluator, searcher.point, fit.linear
    step = max(_STEPS[int(evaluator.source == Source.DIFFERENCES)], 4 * evaluator.least_step)
    use_differences(evaluator, True, CENTRAL_STEP)
    if not (
        (_VISIBLE * _least_slope(searcher, linear)) ** 2 > ROUNDING * point.value
        and _bounds_hold(linear, 1e-6 * linear.size * math.sqrt(point.value))
        and _measure_curvature(searcher, fit, step, 0.0)
    ):
        return False
    last = _LONGEST_POLISH
    while True:
        length = _newton_step(fit)
        if length <= _ACCURACY or not length < 0.3 * last:
            return length <= max(100 * _ACCURACY, evaluator.least_step)
        move_within_cube(point.x, 1.0, linear.step, point.x)
        if not evaluate_point(evaluator, point) or not _linearise(searcher, linear):
            return False
        trust_region_step(linear, point.x, math.inf)
        last = length


@kernel
def _value_noise(searcher: Searcher, fit: Fit) -> float:
    """Eight standard deviations, from third differences of each residual. One side may hold a kink."""
    evaluator, residuals, noise = searcher.evaluator, searcher.evaluator.residuals, math.inf
    random_direction(searcher.stream, searcher.dim, fit.direction)
    for axis in range(searcher.dim):
        fit.direction[axis] *= min(searcher.point.x[axis], 1 - searcher.point.x[axis]) > 0
    for side in (1.0, -1.0):
        clear(fit.values)
        for k, weight in enumerate((1.0, -3.0, 3.0, -1.0)):
            length = side * (k + 1) * max(_NOISE_SPACING, 2.3 * evaluator.least_step)
            if not _stays_inside(searcher, fit, length) or value_at(evaluator, searcher.beside.x) == math.inf:
                return 0.0
            read_values(evaluator)
            add_scaled(fit.values, weight / math.sqrt(20), residuals.values, fit.values)
        own = dot(fit.values, fit.values)
        multiply(fit.values, residuals.values, fit.values)
        noise = min(noise, 8 * (2 * norm(fit.values) + own))
    return noise


@kernel
def _settle_in_noise(searcher: Searcher, fit: Fit) -> int:
    """Rounding, as of large dates, can hide the last of the way to a fit, so each search ends elsewhere.

    Its *blur* is the way along the softest direction over which the value rises by its noise. Differences
    are made that long, and the fit is reached when Newton's step promises less than the noise.
    """
    evaluator, point, linear = searcher.evaluator, searcher.point, fit.linear
    least = _least_slope(searcher, linear)
    for attempt in range(_NOISY_TRIES):
        evaluator.noise = _value_noise(searcher, fit) if least else 0.0
        blur, step = math.sqrt(evaluator.noise) / least, evaluator.step
        if not _LEAST_BLUR < blur < _WIDEST_BLUR:
            break
        is_near = expected_fall(linear, linear.step) <= evaluator.noise
        if attempt and is_near and min(blur, _LONGEST_DIFFERENCE) < 3 * step:
            use_differences(evaluator, True, step / 2)  # a slope that is the error of differences changes
            if (
                evaluator.source == Source.DIFFERENCES
                and not abs(_least_slope(searcher, linear) / least - 1) < 0.2
            ):
                break
            use_differences(evaluator, True, step)
            change = min(_CURVATURE_BLURS * math.sqrt(evaluator.noise), _WIDEST_BLUR * least)
            if not (
                _least_slope(searcher, linear)
                and _bounds_hold(linear, evaluator.noise / (step if evaluator.has_differences else 1.0))
                and _measure_curvature(searcher, fit, step, change)
            ):
                break
            searcher.finding.blur, searcher.finding.level = 3 * blur, LEVEL * evaluator.noise
            return Outcome.FOUND.value
        use_differences(evaluator, True, min(max(blur, CENTRAL_STEP), _LONGEST_DIFFERENCE))
        evaluate_point(evaluator, point)
        outcome = _descend(searcher, linear)
        if outcome != Outcome.FOUND and outcome != Outcome.PENDING:
            return outcome
        if is_known(searcher, False):
            return Outcome.KNOWN.value
        least = _least_slope(searcher, linear)
    return Outcome.PENDING.value


@kernel
def search_fit(searcher: Searcher, fit: Fit) -> int:
    """The `Outcome`, or PENDING."""
    evaluator = searcher.evaluator
    if not evaluator.nfev:  # it was evaluated in an earlier round
        evaluate_point(evaluator, searcher.point)
    outcome = _descend(searcher, fit.linear)
    if outcome != Outcome.FOUND and outcome != Outcome.PENDING:
        return outcome
    if is_known(searcher, False):
        return Outcome.KNOWN.value
    if outcome == Outcome.FOUND and _certify(searcher, fit):
        return outcome
    is_central, step = evaluator.central, evaluator.step
    outcome = _settle_in_noise(searcher, fit)
    if outcome == Outcome.PENDING:
        evaluator.noise, evaluator.central, evaluator.step = 0.0, is_central, step
    return outcome
