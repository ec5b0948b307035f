"""Newton's check within bounds: its directions are the variables that no bound holds firmly."""

from ..._compile import Vector, bound, inlined, kernel
from ..._linalg.cholesky import factorise
from ..._linalg.vectors import clear, copy, norm, pushed_outward
from ..._numerics.sampling import random_direction
from ..._objective.differences import MOST_CALLS
from ..._objective.evaluator import Evaluator, close_stencil, open_stencil, value_at
from ..._objective.point import Point, evaluate_point, gradient_over_twice_the_span, gradient_span
from ..._tuning.checks import LARGEST_BIAS, TEST_ERROR, TEST_STEPS
from ..newton import (
    Newton,
    NewtonResult,
    accuracy_of,
    apply_inverse,
    find_softest,
    hessian_step,
    holds_farther_out,
    measure_hessian,
    polish,
)
from ..solver import Searcher
from .model import BfgsModel


@kernel
def _gradient(point: Point, out: Vector, evaluator: Evaluator) -> bool:
    is_defined = evaluate_point(evaluator, point)
    copy(point.grad, out)
    return is_defined


def newton_on_axes(evaluator: Evaluator) -> Newton:
    return Newton(evaluator.dim, bound(_gradient, evaluator), on_axes=True)


@inlined
def _is_held(newton: Newton, point: Point, axis: int) -> bool:
    """Whether a bound holds this variable firmly.

    A slope that is small beside the gradient's change over a step may be the rounding error of a zero, or one
    side of a kink that leads down into the box.
    """
    slope = point.grad[axis]
    return pushed_outward(point.x[axis], slope) and abs(slope) > newton.changes[axis]


@kernel
def measure_free_hessian(newton: Newton, evaluator: Evaluator, point: Point, step: float) -> bool:
    """Measure the Hessian along every axis, and keep the axes that no bound holds firmly."""
    axes, hessian, size, dim = newton.axes, newton.factor, 0, evaluator.dim
    for axis in range(dim):
        axes[axis] = axis
    newton.size = dim
    copy(point.grad, newton.slope)
    was_open = open_stencil(evaluator, dim * (1 + MOST_CALLS * dim))
    is_measured = newton.measure_at_once is not None and newton.measure_at_once(
        newton.changes, hessian, point, step
    )
    is_measured = is_measured or measure_hessian(newton, point, step)
    close_stencil(evaluator, was_open)
    if not is_measured:
        return False
    for axis in range(dim):
        if not _is_held(newton, point, axis):
            axes[size] = axis
            size += 1
    for i in range(size if size < dim else 0):
        for j in range(size):
            hessian[i, j] = hessian[axes[i], axes[j]]
    newton.size = size
    return True


@inlined
def _bounds_still_hold(newton: Newton, point: Point, dim: int) -> bool:
    """In a narrow valley, the polish can take away the slope of a held variable."""
    listed = 0
    for axis in range(dim):
        if listed < newton.size and newton.axes[listed] == axis:
            listed += 1
        elif not _is_held(newton, point, axis):
            return False
    return True


@inlined
def _is_smooth_across(newton: Newton, evaluator: Evaluator, point: Point, length: float) -> bool:
    """A span rounds off a kink, but its values farther out fall short of the Hessian's parabola."""
    axis, curvature = 0, 0.0
    for i in range(newton.size):
        diagonal = 0.0
        for k in range(i + 1):
            diagonal += newton.factor[i, k] ** 2
        if diagonal > curvature:
            axis, curvature = newton.axes[i], diagonal
    copy(point.x, newton.trial.x)
    newton.trial.x[axis] += length if point.x[axis] < 0.5 else -length
    rise = value_at(evaluator, newton.trial.x) - point.value
    return rise > (1 - 2 * TEST_ERROR) * 0.5 * curvature * length**2


@inlined
def _is_biased(newton: Newton, evaluator: Evaluator, point: Point) -> bool:
    """Whether averaging over its span has moved the zero of the gradient."""
    gradient_over_twice_the_span(evaluator, point, newton.step)
    apply_inverse(newton, newton.step, newton.step)
    return not norm(newton.step) <= max(LARGEST_BIAS, evaluator.least_step)


@inlined
def adopt_hessian(newton: Newton, model: BfgsModel) -> None:
    """Let a descent go on with the measured curvature as its model."""
    clear(model.free)
    for i in range(newton.size):
        model.free[newton.axes[i]] = 1.0
    for axis in range(model.dim):
        clear(model.inverse[axis])
        model.inverse[axis, axis] = 1.0
        apply_inverse(newton, model.inverse[axis], model.inverse[axis])
    model.exists, model.typical_inverse = True, 1 / newton.factor[0, 0] ** 2


@kernel
def check_within_bounds(searcher: Searcher, newton: Newton) -> NewtonResult:
    """Polish the point, test it for a strict minimum, and set its direction of least curvature."""
    evaluator, point, soft, dim = searcher.evaluator, searcher.point, searcher.finding.soft, searcher.dim
    step, has_span = hessian_step(evaluator), gradient_span(evaluator) > 0
    is_measured = measure_free_hessian(newton, evaluator, point, step)
    random_direction(searcher.stream, dim, soft)
    if is_measured and not newton.size:
        return NewtonResult.PASSED
    if not is_measured or not factorise(newton.factor, newton.size):
        return NewtonResult.FAILED
    is_polished = polish(newton, evaluator, point, accuracy_of(evaluator))
    if not (is_polished and _bounds_still_hold(newton, point, dim)):
        return NewtonResult.UNPOLISHED
    if has_span and not _is_smooth_across(newton, evaluator, point, min(TEST_STEPS * step, 0.5)):
        return NewtonResult.FAILED
    ratio = find_softest(newton, soft)
    if has_span and _is_biased(newton, evaluator, point):
        return NewtonResult.FAILED
    holds = holds_farther_out(newton, point, searcher.stream, dim, soft, ratio, step)
    return NewtonResult.PASSED if holds else NewtonResult.FAILED
