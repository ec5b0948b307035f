"""The second-order check, for every solver: measure a reduced Hessian, polish with it, and test it.

A solver gives the directions in which its point is free to move, and the gradient that must vanish along
them: see Nocedal and Wright (2006), sections 12.5 and 15.3. This is evidence of a strict minimum, and no
proof.
"""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from .._compile.hints import Integers, Matrix, Vector
from .._compile.jit import inlined, kernel
from .._compile.struct import Struct
from .._linalg.cholesky import solve_factored
from .._linalg.vectors import (
    add_scaled,
    clear,
    copy,
    distance,
    dot,
    give_vectors,
    move_within_cube,
    new_vectors,
    norm,
    scale,
)
from .._numerics.sampling import Stream, random_direction
from .._objective.evaluator import Evaluator, Source
from .._objective.point import Point, copy_point

# The step between two gradients is near the root of their error, and the accuracy sought just above that
# error. Exact gradients have rounding alone; central differences leave about 1e-10.
_EXACT_STEP, _EXACT_ACCURACY = 1e-7, 1e-10
DIFFERENCE_STEP, _DIFFERENCE_ACCURACY = 8e-6, 1e-9
_LONGEST_POLISH = 1e-3  # a longer Newton step is the descent's job
_CONTRACTION = 0.1  # Newton's method gains only a factor of 2 to 4 a step where the Hessian is singular
_SNAP = 1e-11  # a tenth of the accuracy: a point this near a bound is on it
# The Hessian must predict the gradient this many of its steps away, to within this share. The Hessian of
# an inflection, a flat bottom or a cusp depends on the step that measures it, so it cannot.
TEST_STEPS, TEST_ERROR = 16, 0.3
_SOFT_SHARE = 1e-2  # a curvature this far below the largest may be an inflection, and is tested on both sides
_ILL_SHARE, _POWER_STEPS = 1e-4, 3  # and one this far below may be the error of a stiff direction
# How far a bound or a constraint may push a trial aside, as a share of its move. Among axes that only drops
# some of them, and half the length is enough. In any other basis it leaves the free directions.
_DRIFT_ON_AXES, _DRIFT = 0.75**0.5, 0.01


class NewtonResult(IntEnum):
    PASSED = 0
    FAILED = 1
    UNPOLISHED = 2  # the Hessian is positive, and a descent may go on with it


Slope = Callable[[Point, Vector], bool]


class Newton(Struct):
    """It holds nothing from one check to the next."""

    STATE = ()

    # Evaluates a point, which it may first move onto constraints, and writes the gradient that must vanish.
    slope_at: Slope
    slope: Vector  # that gradient at the point; the solver sets it

    # Does the work of `measure_hessian` along every axis, if it can.
    measure_at_once: Callable[[Vector, Matrix, Point, float], bool] | None

    size: int  # the free directions:
    on_axes: bool
    axes: Integers  # these variables,
    basis: Matrix  # or else these rows
    factor: Matrix  # the Hessian in those directions, and then its Cholesky factor
    changes: Vector  # of the objective's own gradient, over the step in each direction

    trial: Point
    trial_slope: Vector
    step: Vector
    aim: Vector
    implied_step: Vector  # by the change of gradient along `step`
    direction: Vector
    reduced: Vector

    def __init__(self, dim: int, slope_at: Slope, on_axes: bool) -> None:
        self.slope_at, self.on_axes, self.trial, self.factor = (
            slope_at,
            on_axes,
            Point(dim),
            new_vectors(dim, dim),
        )
        if on_axes:
            self.axes = np.zeros(dim + 1, np.int64)
        else:
            self.basis = new_vectors(dim, dim)
        give_vectors(
            self,
            dim,
            "slope",
            "changes",
            "trial_slope",
            "step",
            "aim",
            "implied_step",
            "direction",
            "reduced",
        )


@inlined
def hessian_step(evaluator: Evaluator) -> float:
    step = DIFFERENCE_STEP if evaluator.source == Source.DIFFERENCES else _EXACT_STEP
    return max(step, 4 * evaluator.least_step)


@inlined
def accuracy_of(evaluator: Evaluator) -> float:
    return _DIFFERENCE_ACCURACY if evaluator.source == Source.DIFFERENCES else _EXACT_ACCURACY


@inlined
def _reduce(newton: Newton, vector: Vector, out: Vector) -> None:
    for k in range(newton.size):
        out[k] = vector[newton.axes[k]] if newton.on_axes else dot(newton.basis[k], vector)


@inlined
def _expand(newton: Newton, reduced: Vector, out: Vector) -> None:
    clear(out)
    for k in range(newton.size):
        if newton.on_axes:
            out[newton.axes[k]] = reduced[k]
        else:
            add_scaled(out, reduced[k], newton.basis[k], out)


@kernel
def apply_inverse(newton: Newton, vector: Vector, out: Vector) -> None:
    _reduce(newton, vector, newton.reduced)
    solve_factored(newton.factor, newton.size, newton.reduced)
    _expand(newton, newton.reduced, out)


@kernel
def _evaluate_beside(newton: Newton, point: Point, direction: Vector, length: float) -> float:
    """On this side, or on the other if this is blocked. Returns the multiple of the direction taken, or 0."""
    trial, aim = newton.trial, newton.aim
    most_drift = (_DRIFT_ON_AXES if newton.on_axes else _DRIFT) * abs(length) * norm(direction)
    for signed in (length, -length):
        add_scaled(point.x, signed, direction, aim)
        move_within_cube(point.x, signed, direction, trial.x)
        if distance(trial.x, aim) <= most_drift:
            if not newton.slope_at(trial, newton.trial_slope):
                break
            if newton.on_axes or distance(trial.x, aim) <= most_drift:
                return signed
    return 0.0


@kernel
def measure_hessian(newton: Newton, point: Point, step: float, least_multiple: float) -> bool:
    """By differences of the gradient, this far along each direction; False if that cannot be evaluated."""
    direction, change, is_measured = newton.direction, newton.step, True
    for k in range(newton.size):
        if newton.on_axes:
            clear(direction)
            direction[newton.axes[k]] = 1.0
            multiple = step if point.x[newton.axes[k]] < 0.5 else -step
        else:
            copy(newton.basis[k], direction)
            multiple = max(step / norm(direction), least_multiple)
        multiple = _evaluate_beside(newton, point, direction, multiple)
        is_measured &= multiple != 0
        if not (is_measured or newton.on_axes):  # along the axes it is one stencil
            break
        add_scaled(newton.trial.grad, -1.0, point.grad, change)
        newton.changes[k] = norm(change)
        add_scaled(newton.trial_slope, -1.0, newton.slope, change)
        scale(1 / multiple, change, change)
        _reduce(newton, change, newton.factor[k])
    return is_measured


@kernel
def polish(newton: Newton, evaluator: Evaluator, point: Point, accuracy: float) -> bool:
    """Take Newton steps with the factored Hessian; True if they converge fast."""
    trial, last = newton.trial, _LONGEST_POLISH / _CONTRACTION
    while True:
        apply_inverse(newton, newton.slope, newton.step)
        move_within_cube(point.x, -1.0, newton.step, trial.x)
        for axis in range(evaluator.dim):
            if min(trial.x[axis], 1 - trial.x[axis]) < _SNAP:
                trial.x[axis] = 1.0 if trial.x[axis] > 0.5 else 0.0
        length = distance(trial.x, point.x)
        if length <= accuracy or not length <= _CONTRACTION * last:  # converged, or left with noise
            # A step that stops shrinking within two digits of the accuracy has met the noise.
            return norm(newton.step) <= max(100 * accuracy, evaluator.least_step)
        if not newton.slope_at(trial, newton.slope):
            return False
        copy_point(trial, point)
        last = length


@kernel
def find_softest(newton: Newton, soft: Vector) -> float:
    """Turn a random direction into that of least curvature, and return the largest curvature over that."""
    stiffest = ratio = 0.0
    for k in range(newton.size):
        stiffest = max(stiffest, newton.factor[k, k] ** 2)
    for _ in range(2):  # inverse iteration: a singular direction dominates at once
        apply_inverse(newton, soft, soft)
        scale(stiffest, soft, soft)
        ratio = norm(soft)
        scale(1 / ratio, soft, soft)
    return ratio


@kernel
def _predicts(newton: Newton, point: Point, direction: Vector, length: float) -> bool:
    if not _evaluate_beside(newton, point, direction, length):
        return False
    add_scaled(newton.trial.x, -1.0, point.x, newton.step)
    add_scaled(newton.trial_slope, -1.0, newton.slope, newton.implied_step)
    apply_inverse(newton, newton.implied_step, newton.implied_step)
    return distance(newton.implied_step, newton.step) <= TEST_ERROR * norm(newton.step)


@inlined
def _predicts_where_worst(newton: Newton, point: Point, stream: Stream, dim: int, length: float) -> bool:
    """The error of a stiff direction can pass for curvature in a soft one, which then does not look softest.

    Power iteration on the error of the prediction finds such a direction.
    """
    worst = newton.direction
    random_direction(stream, dim, newton.step)
    for attempt in range(_POWER_STEPS):
        _reduce(newton, newton.step, newton.reduced)
        _expand(newton, newton.reduced, worst)
        if norm(worst) == 0:
            break
        scale(1 / norm(worst), worst, worst)
        if not _predicts(newton, point, worst, length) and attempt:
            return False
        add_scaled(newton.step, -1.0, newton.implied_step, newton.step)
    return True


@kernel
def holds_farther_out(
    newton: Newton, point: Point, stream: Stream, dim: int, soft: Vector, ratio: float, step: float
) -> bool:
    """Whether a Hessian, measured over this step in an orthonormal basis, predicts the gradient beyond it.

    `soft` and `ratio` come from `find_softest`.
    """
    length = min(TEST_STEPS * step, 0.5)
    if ratio * _ILL_SHARE > 1 and not _predicts_where_worst(newton, point, stream, dim, length):
        return False
    return _predicts(newton, point, soft, length) and (
        ratio * _SOFT_SHARE < 1 or _predicts(newton, point, soft, -length)
    )
