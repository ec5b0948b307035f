"""The second-order check: polish an end point by Newton's method and prove it a smooth, strict minimum."""

from enum import IntEnum

import numpy as np

from .._compile.hints import Integers, Matrix, Vector
from .._compile.jit import inlined, kernel
from .._compile.struct import Struct
from .._linalg.cholesky import factorise, solve_factored
from .._linalg.vectors import (
    add_scaled,
    clear,
    copy,
    distance,
    give_vectors,
    move_within_cube,
    new_vectors,
    norm,
    scale,
)
from .._numerics.sampling import Stream, random_direction
from .._objective.evaluator import Evaluator, Source, value_at
from .._objective.gradient import difference_gradient
from .bfgs.model import Model, pushed_outward
from .point import Point, copy_point, evaluate_point

# The step between gradients that gives the Hessian, and the accuracy sought: exact, then by differences.
_EXACT_STEP, EXACT_ACCURACY = 1e-7, 1e-10
DIFFERENCE_STEP, DIFFERENCE_ACCURACY = 8e-6, 1e-9

_LONGEST_POLISH = 1e-3  # a longer Newton step is the descent's job
_CONTRACTION = 0.1  # Newton's method gains only a factor of 2 to 4 a step where the Hessian is singular
_LARGEST_BIAS = 1e-7
_SNAP = 1e-11  # a point this near a bound is on it

# The Hessian must predict the gradient this many of its steps away, to within this share. The Hessian of
# an inflection, a flat bottom or a cusp depends on the step that measures it, so it cannot.
_TEST_STEPS = 16
_TEST_ERROR = 0.3
_SOFT_SHARE = 1e-2  # a curvature this far below the largest is tested on both sides,
_ILL_SHARE, _POWER_STEPS = 1e-4, 3  # and one this far below in other directions too


class Check(IntEnum):
    PASSED = 0
    FAILED = 1
    UNPOLISHED = 2  # the Hessian is positive, and a descent may go on with it


class Newton(Struct):
    size: int  # the variables that no bound holds firmly,
    free_axes: Integers
    factor: Matrix  # and the Cholesky factor of their Hessian
    firm_slope: Vector  # the least with which a bound holds each variable
    trial: Point
    step: Vector
    implied_step: Vector  # by the change of gradient along `step`
    worst: Vector  # where the Hessian predicts least well
    packed: Vector  # the entries of a vector for `free_axes`

    def __init__(self, dim: int) -> None:
        self.free_axes, self.factor, self.trial = (
            np.zeros(dim + 1, np.int64),
            new_vectors(dim, dim),
            Point(dim),
        )
        give_vectors(self, dim, "firm_slope", "step", "implied_step", "worst", "packed")


@inlined
def _is_held(newton: Newton, point: Point, axis: int) -> bool:
    """A slope that is small beside the gradient's change over a step may be the rounding error of a zero,
    or one side of a kink that leads down into the box."""
    slope = point.grad[axis]
    return pushed_outward(point.x[axis], slope) and abs(slope) > newton.firm_slope[axis]


@kernel
def measure_hessian(newton: Newton, evaluator: Evaluator, point: Point, step: float) -> int:
    """List the variables that no bound holds firmly, fill in their Hessian and return their number.

    Returns -1 if the objective is undefined nearby.
    """
    x, grad, trial_grad, hessian = point.x, point.grad, newton.trial.grad, newton.factor
    size = 0
    for axis in range(evaluator.dim):
        copy(x, newton.trial.x)
        inward = step if x[axis] < 0.5 else -step
        newton.trial.x[axis] += inward
        if not evaluate_point(evaluator, newton.trial):
            return -1
        add_scaled(trial_grad, -1.0, grad, hessian[size])
        newton.firm_slope[axis] = norm(hessian[size])
        if _is_held(newton, point, axis):
            continue
        scale(1 / inward, hessian[size], hessian[size])
        newton.free_axes[size] = axis
        size += 1
    if size < evaluator.dim:
        for i in range(size):
            for j in range(size):
                hessian[i, j] = hessian[i, newton.free_axes[j]]
    return size


@kernel
def apply_inverse(newton: Newton, vector: Vector, out: Vector) -> None:
    packed, size = newton.packed, newton.size
    for i in range(size):
        packed[i] = vector[newton.free_axes[i]]
    solve_factored(newton.factor, size, packed)
    clear(out)
    for i in range(size):
        out[newton.free_axes[i]] = packed[i]


@kernel
def polish(newton: Newton, evaluator: Evaluator, point: Point, accuracy: float) -> bool:
    """Take Newton steps; True if they converge fast."""
    trial_x, last = newton.trial.x, _LONGEST_POLISH / _CONTRACTION
    while True:
        apply_inverse(newton, point.grad, newton.step)
        move_within_cube(point.x, -1.0, newton.step, trial_x)
        for axis in range(evaluator.dim):
            if min(trial_x[axis], 1 - trial_x[axis]) < _SNAP:
                trial_x[axis] = 1.0 if trial_x[axis] > 0.5 else 0.0
        length = distance(trial_x, point.x)
        if length <= accuracy or not length <= _CONTRACTION * last:  # converged, or left with noise
            return norm(newton.step) <= max(100 * accuracy, evaluator.least_step)
        if not evaluate_point(evaluator, newton.trial):
            return False
        copy_point(newton.trial, point)
        last = length


@inlined
def bounds_still_hold(newton: Newton, point: Point, dim: int) -> bool:
    """In a narrow valley, the polish can take away the slope of a held variable."""
    listed = 0
    for axis in range(dim):
        if listed < newton.size and newton.free_axes[listed] == axis:
            listed += 1
        elif not _is_held(newton, point, axis):
            return False
    return True


@kernel
def _predicts(newton: Newton, evaluator: Evaluator, point: Point, soft: Vector, length: float) -> bool:
    """Whether the Hessian predicts the gradient this far along the softest direction."""
    move_within_cube(point.x, length, soft, newton.trial.x)
    add_scaled(newton.trial.x, -1.0, point.x, newton.step)
    if norm(newton.step) < 0.5 * abs(length):  # a bound is in the way
        move_within_cube(point.x, -length, soft, newton.trial.x)
        add_scaled(newton.trial.x, -1.0, point.x, newton.step)
    if not evaluate_point(evaluator, newton.trial):
        return False
    add_scaled(newton.trial.grad, -1.0, point.grad, newton.implied_step)
    apply_inverse(newton, newton.implied_step, newton.implied_step)
    return distance(newton.implied_step, newton.step) <= _TEST_ERROR * norm(newton.step)


@kernel
def _predicts_where_worst(
    newton: Newton, evaluator: Evaluator, point: Point, stream: Stream, length: float
) -> bool:
    """The error of a stiff direction can pass for curvature in a soft one, which then does not look softest.

    Power iteration on the error of the prediction finds such a direction.
    """
    random_direction(stream, evaluator.dim, newton.step)
    clear(newton.worst)
    for i in range(newton.size):
        newton.worst[newton.free_axes[i]] = newton.step[newton.free_axes[i]]
    for attempt in range(_POWER_STEPS):
        if norm(newton.worst) == 0:
            break
        scale(1 / norm(newton.worst), newton.worst, newton.worst)
        if not _predicts(newton, evaluator, point, newton.worst, length) and attempt:
            return False
        add_scaled(newton.step, -1.0, newton.implied_step, newton.worst)
    return True


@kernel
def _is_smooth_across(newton: Newton, evaluator: Evaluator, point: Point, length: float) -> bool:
    """Differences round off a kink. Farther out, its values fall short of the Hessian's parabola."""
    axis, curvature = 0, 0.0
    for i in range(newton.size):
        diagonal = 0.0
        for k in range(i + 1):
            diagonal += newton.factor[i, k] ** 2
        if diagonal > curvature:
            axis, curvature = newton.free_axes[i], diagonal
    copy(point.x, newton.trial.x)
    newton.trial.x[axis] += length if point.x[axis] < 0.5 else -length
    rise = value_at(evaluator, newton.trial.x) - point.value
    return rise > (1 - 2 * _TEST_ERROR) * 0.5 * curvature * length**2


@kernel
def _is_biased(newton: Newton, evaluator: Evaluator, point: Point) -> bool:
    """The error of central differences moves their zero. Twice the step shows it."""
    evaluator.step *= 2
    difference_gradient(evaluator, point.x, point.value, newton.step)
    evaluator.step /= 2
    apply_inverse(newton, newton.step, newton.step)
    return not norm(newton.step) <= max(_LARGEST_BIAS, evaluator.least_step)


@kernel
def adopt_hessian(newton: Newton, model: Model) -> None:
    """Let a descent go on with the measured curvature as its model."""
    clear(model.free)
    for i in range(newton.size):
        model.free[newton.free_axes[i]] = 1.0
    for axis in range(model.dim):
        clear(model.inverse[axis])
        model.inverse[axis, axis] = 1.0
        apply_inverse(newton, model.inverse[axis], model.inverse[axis])
    model.exists, model.typical_inverse = True, 1 / newton.factor[0, 0] ** 2


@kernel
def certify(newton: Newton, evaluator: Evaluator, point: Point, stream: Stream, soft: Vector) -> int:
    """Polish the point, `Check` that it is a strict minimum, and set its direction of least curvature."""
    exact = evaluator.source != Source.DIFFERENCES
    step = max(_EXACT_STEP if exact else DIFFERENCE_STEP, 4 * evaluator.least_step)
    size = newton.size = measure_hessian(newton, evaluator, point, step)
    random_direction(stream, evaluator.dim, soft)
    if size <= 0 or not factorise(newton.factor, size):
        return Check.FAILED.value if size else Check.PASSED.value
    accuracy = EXACT_ACCURACY if exact else DIFFERENCE_ACCURACY
    if not polish(newton, evaluator, point, accuracy) or not bounds_still_hold(newton, point, evaluator.dim):
        return Check.UNPOLISHED.value
    if not exact and not _is_smooth_across(newton, evaluator, point, min(_TEST_STEPS * step, 0.5)):
        return Check.FAILED.value
    stiffest, inverse_softest = 0.0, 0.0
    for i in range(size):
        stiffest = max(stiffest, newton.factor[i, i] ** 2)
    for _ in range(2):  # inverse iteration: a singular direction dominates at once
        apply_inverse(newton, soft, soft)
        scale(stiffest, soft, soft)
        inverse_softest = norm(soft)
        scale(1 / inverse_softest, soft, soft)
    if inverse_softest * _ILL_SHARE > 1 and not _predicts_where_worst(
        newton, evaluator, point, stream, _TEST_STEPS * step
    ):
        return Check.FAILED.value
    if not exact and _is_biased(newton, evaluator, point):
        return Check.FAILED.value
    for side in range(1 if inverse_softest * _SOFT_SHARE < 1 else 2):
        if not _predicts(newton, evaluator, point, soft, (1 - 2 * side) * _TEST_STEPS * step):
            return Check.FAILED.value
    return Check.PASSED.value
