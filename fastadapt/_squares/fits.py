"""The search for a least-squares fit. What it cannot settle goes on as any other search."""

import math

from .._compile.hints import Matrix, Vector
from .._compile.jit import kernel
from .._compile.struct import Struct
from .._minima.kdtree import wrap
from .._numerics import cholesky
from .._numerics.sampling import random_direction
from .._numerics.triangles import solve_transposed, solve_upper
from .._numerics.vectors import (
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
from .._objective.evaluator import ROUNDING, Source, value_at, value_error
from .._objective.gradient import CENTRAL_STEP, gradient_at, use_differences
from .._objective.jacobian import read_jacobian
from .._search.descent import is_captured, stays_above
from .._search.finding import Outcome
from .._search.point import copy_point, evaluate_point
from .._search.rough import is_known
from .._search.searcher import Searcher
from .linear import Linear, best_step, expected_fall, factorise, next_radius, softest

_ITERATIONS, _HANDOVER, _BOLDNESS = 300, 1e-6, 3
_POOR_STEPS = 6  # where the residuals are large the model lacks curvature, and BFGS does better
_ACCURACY, _LONGEST_POLISH = 1e-10, 1e-3
# By source, exact first: the step that measures the residuals' own curvature, and the least rank that counts.
_STEPS, _RANKS = (1e-7, 1e-5), (1e-12, 1e-8)
_ASYMMETRY, _LEAST_CURVATURE, _VISIBLE = 0.02, 0.02, 1e-3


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
        wrap(searcher.registry.tree, point.x)
        length, error = best_step(linear, point.x, radius), value_error(evaluator, point.value)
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
def _measure_curvature(searcher: Searcher, fit: Fit, step: float) -> bool:
    """That of each residual, from changes of the Jacobian. False unless the whole is positive."""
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
        multiple = step / norm(fit.direction) if linear.free[k] else 0.0
        if multiple:
            add_scaled(searcher.point.x, multiple, fit.direction, trial.x)
            for axis in range(dim):
                if not 0 <= trial.x[axis] <= 1:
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
def _certify(searcher: Searcher, fit: Fit) -> bool:
    """As the check on a Hessian, but in the basis of the factor, so that the conditioning is not squared."""
    evaluator, point, linear, source = (
        searcher.evaluator,
        searcher.point,
        fit.linear,
        int(searcher.evaluator.source == Source.DIFFERENCES),
    )
    use_differences(evaluator, True, CENTRAL_STEP)
    last = _LONGEST_POLISH
    for attempt in range(40):
        if not evaluate_point(evaluator, point) or not _linearise(searcher, linear) or linear.is_sketch:
            return False
        best_step(linear, point.x, math.inf)
        if not attempt:
            random_direction(searcher.stream, searcher.dim, searcher.finding.soft)
            least = softest(linear, searcher.finding.soft)
            if not (
                least > _RANKS[source] * linear.size and (_VISIBLE * least) ** 2 > ROUNDING * point.value
            ):
                return False
            for axis in range(searcher.dim):  # a bound must hold firmly
                if not linear.free[axis] and not abs(linear.grad[axis]) > 1e-6 * linear.size * math.sqrt(
                    point.value
                ):
                    return False
            if not _measure_curvature(searcher, fit, max(_STEPS[source], 4 * evaluator.least_step)):
                return False
        for axis in range(searcher.dim):
            linear.step[axis] = -linear.damped[axis, searcher.dim]
        cholesky.solve_factored(fit.curvature, searcher.dim, linear.step)
        solve_upper(linear.damped, linear.step)
        multiply(linear.step, linear.free, linear.step)
        length = norm(linear.step)
        if length <= _ACCURACY or not length < 0.3 * last:
            return length <= max(100 * _ACCURACY, evaluator.least_step)
        move_within_cube(point.x, 1.0, linear.step, point.x)
        last = length
    return False


@kernel
def search_fit(searcher: Searcher, fit: Fit) -> int:
    """The `Outcome`, or PENDING."""
    if not searcher.evaluator.nfev:  # it was evaluated in an earlier round
        evaluate_point(searcher.evaluator, searcher.point)
    outcome = _descend(searcher, fit.linear)
    if outcome != Outcome.FOUND:
        return outcome
    if is_known(searcher, False):
        return Outcome.KNOWN.value
    return Outcome.FOUND.value if _certify(searcher, fit) else Outcome.PENDING.value
