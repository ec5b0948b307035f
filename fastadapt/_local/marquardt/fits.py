"""The solver for least-squares fits. It hands over what it cannot settle.

Its check is Newton's, in the basis of the Jacobian's QR factor, so that no condition number is squared. There
the Gauss-Newton part of the Hessian is the identity. Only the rest is measured, from how the Jacobian changes
while the residuals are held as they are.
"""

import math

from ..._compile import Struct, Vector, bound, inlined, kernel
from ..._linalg import cholesky
from ..._linalg.qr import solve_upper
from ..._linalg.vectors import clear, copy, dot, give_vectors, scale
from ..._numerics.sampling import random_direction
from ..._objective.evaluator import ROUNDING, Evaluator
from ..._objective.jacobian import read_jacobian
from ..._objective.point import Point, evaluate_point, gradient_error, sharpen_gradients
from ..._tuning import marquardt as tuned
from ..._tuning.checks import FIT_HESSIAN_ERROR, LEAST_FORCE, RANK_ERRORS, VISIBLE
from ..newton import Newton, accuracy_of, hessian_step, measure_hessian, polish
from ..solver import Searcher, Solver, Stage, first_reach
from .iteration import Ending, Marquardt, Progress, begin, step
from .linear import Linear, bound_force, factorise, softest, trust_region_step


class _Slope(Struct):
    """What the check needs in order to evaluate J'r, which is half the gradient."""

    STATE = ()

    evaluator: Evaluator
    holds_residuals: bool  # r is then `residuals`, in place of those at the point.
    residuals: Vector


class _FitSolver(Struct):
    marquardt: Marquardt
    newton: Newton
    slope: _Slope

    def __init__(self, evaluator: Evaluator) -> None:
        self.marquardt, self.slope = fit_iteration(evaluator), _Slope()
        self.slope.evaluator = evaluator
        give_vectors(self.slope, evaluator.residuals.rows, "residuals")
        self.newton = Newton(evaluator.dim, bound(_slope_at, self.slope), on_axes=False)


def fit_iteration(evaluator: Evaluator) -> Marquardt:
    marquardt = Marquardt(Linear(evaluator.dim, evaluator.residuals.rows))
    marquardt.linearise, marquardt.merit_at = bound(_linearise, marquardt.linear), _merit_at
    marquardt.review, marquardt.tolerance = _review, tuned.FIT_TOLERANCE
    marquardt.max_stalls, marquardt.capture_miss = tuned.POOR_STEPS, 1.0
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
    is_poor = progress.expected < tuned.SMALL_PROMISE * progress.merit and not is_foreseen
    progress.stalls = progress.stalls + 1 if is_poor else max(progress.stalls - 1, 0)


@kernel
def _start(searcher: Searcher, marquardt: Marquardt) -> Stage:
    evaluator, point = searcher.evaluator, searcher.point
    if not evaluator.nfev:  # The start was evaluated in an earlier round, so its residuals are gone.
        evaluate_point(evaluator, point)
    radius = tuned.RADIUS_FACTOR * first_reach(searcher) * searcher.first_share
    return begin(evaluator, point, marquardt, radius, searcher.capture_reach, tuned.FIT_ITERATIONS)


@inlined
def _transposed_product(evaluator: Evaluator, residuals: Vector, out: Vector) -> None:
    for axis in range(evaluator.dim):
        out[axis] = dot(evaluator.residuals.jacobian[axis], residuals)


@kernel
def _slope_at(point: Point, out: Vector, slope: _Slope) -> bool:
    if not evaluate_point(slope.evaluator, point):
        return False
    if not slope.holds_residuals:
        scale(0.5, point.grad, out)
        return True
    is_finite = read_jacobian(slope.evaluator, point.x)
    _transposed_product(slope.evaluator, slope.residuals, out)
    return is_finite


@inlined
def _least_slope(searcher: Searcher, marquardt: Marquardt) -> float:
    """Evaluate the point, plan its step and set `soft`. Returns the slope along that; 0 if rank is lost."""
    evaluator, point, linear = searcher.evaluator, searcher.point, marquardt.linear
    if not evaluate_point(evaluator, point):
        return 0.0
    if math.isnan(_linearise(evaluator, point, marquardt.progress, linear)) or linear.is_sketch:
        return 0.0
    trust_region_step(linear, point.x, math.inf)
    random_direction(searcher.stream, searcher.dim, searcher.finding.soft)
    least = softest(linear, searcher.finding.soft)
    return least if least > RANK_ERRORS * gradient_error(evaluator) * linear.size else 0.0


@inlined
def _bounds_hold(linear: Linear, least_force: float) -> bool:
    for axis in range(linear.dim):
        if not linear.free[axis] and not abs(bound_force(linear, axis)) > least_force:
            return False
    return True


@kernel
def _curves_up(own: _FitSolver, point: Point) -> bool:
    """Measure and factorise the Hessian, after an undamped step has been planned at the point."""
    newton, slope, hessian, linear = own.newton, own.slope, own.newton.factor, own.marquardt.linear
    newton.size = 0
    for axis in range(linear.dim):
        if linear.free[axis]:
            direction, newton.size = newton.basis[newton.size], newton.size + 1
            clear(direction)
            direction[axis] = 1.0
            solve_upper(linear.damped, direction)
    copy(slope.evaluator.residuals.values, slope.residuals)
    _transposed_product(slope.evaluator, slope.residuals, newton.slope)
    slope.holds_residuals = True
    is_sound, slope.holds_residuals = measure_hessian(newton, point, hessian_step(slope.evaluator)), False
    for i in range(newton.size):
        hessian[i, i] += 1 - FIT_HESSIAN_ERROR
        for j in range(i):
            size = math.sqrt(abs(hessian[i, i] * hessian[j, j]))
            is_sound &= abs(hessian[i, j] - hessian[j, i]) <= FIT_HESSIAN_ERROR * size
    return is_sound and cholesky.factorise(hessian, newton.size)


@kernel
def _check(searcher: Searcher, own: _FitSolver) -> Stage:
    evaluator, point, linear = searcher.evaluator, searcher.point, own.marquardt.linear
    if own.marquardt.ending != Ending.CONVERGED:
        return Stage.HAND_OVER
    sharpen_gradients(evaluator)
    is_strict_minimum = (
        (VISIBLE * _least_slope(searcher, own.marquardt)) ** 2 > ROUNDING * point.value
        and _bounds_hold(linear, LEAST_FORCE * linear.size * math.sqrt(point.value))
        and _curves_up(own, point)
        and polish(own.newton, evaluator, point, accuracy_of(evaluator))
    )
    return Stage.PASSED if is_strict_minimum else Stage.HAND_OVER


def fit_solver(searcher: Searcher) -> Solver:
    own = _FitSolver(searcher.evaluator)
    return Solver(bound(_start, own.marquardt), bound(step, own.marquardt), bound(_check, own))
