"""The second-order check, for every solver: measure a reduced Hessian, polish with it, and test it.

A solver gives the directions in which its point is free to move, and the gradient that must vanish along
them: see Nocedal and Wright (2006), sections 12.5 and 15.3. The *index* of a stationary point is the number
of those directions that curve down: 0 at a minimum, and 1 at a saddle between two. `measure_hessian` and then
`has_index` are the whole check. It is evidence, and no proof.
"""

import math
from collections.abc import Callable
from enum import IntEnum

import numpy as np

from .._compile import Integers, Matrix, Struct, Vector, inlined, kernel, rare
from .._linalg.cholesky import factorise, solve_factored
from .._linalg.eigen import diagonalise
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
from .._objective.evaluator import ROUNDING, Evaluator
from .._objective.point import Point, copy_point, gradient_error
from .._tuning import checks as tuned

# A bound that pushes aside a move among the axes only drops some of them, so half the length may be left.
_DRIFT_ON_AXES = 0.75**0.5


class NewtonResult(IntEnum):
    PASSED = 0
    FAILED = 1
    UNPOLISHED = 2  # The Hessian is positive, and a descent may go on with it.


Slope = Callable[[Point, Vector], bool]


class Newton(Struct):
    """The work space of the check. It holds nothing from one point to the next."""

    STATE = ()

    # Evaluates a point, which it may first move onto constraints, and writes the gradient that must vanish.
    slope_at: Slope
    slope: Vector  # that gradient at the point; the solver sets it

    # Does the work of `measure_hessian` along every axis, if it can.
    measure_at_once: Callable[[Vector, Matrix, Point, float], bool] | None

    size: int  # the number of free directions
    on_axes: bool  # They are the variables in `axes`, and otherwise the rows of `basis`.
    axes: Integers
    basis: Matrix
    factor: Matrix  # the Hessian in those directions, and then its Cholesky factor
    index: int  # This many directions come first and curve down. `factor` is then for their opposite sign.
    changes: Vector  # the change of the objective's own gradient, over the step in each direction

    trial: Point
    trial_slope: Vector
    step: Vector
    aim: Vector  # where the trial would be, but for bounds and constraints
    implied_step: Vector  # the step that the Hessian infers from the change of the gradient over `step`
    direction: Vector
    reduced: Vector

    def __init__(self, dim: int, slope_at: Slope, on_axes: bool) -> None:
        self.slope_at, self.on_axes = slope_at, on_axes
        self.trial, self.factor = Point(dim), new_vectors(dim, dim)
        if on_axes:
            self.axes = np.zeros(dim + 1, np.int64)
        else:
            self.basis = new_vectors(dim, dim)
        vectors = "slope", "changes", "trial_slope", "step", "aim", "implied_step", "direction", "reduced"
        give_vectors(self, dim, *vectors)


@inlined
def hessian_step(evaluator: Evaluator) -> float:
    """The step that balances the gradient's error against truncation, unless x is too coarse for that."""
    return max(math.sqrt(gradient_error(evaluator)), tuned.LEAST_STEPS * evaluator.least_step)


@inlined
def wide_step(evaluator: Evaluator) -> float:
    usual = max(tuned.WIDE_STEP, tuned.WIDE_IN_STEPS * math.sqrt(gradient_error(evaluator)))
    return max(usual, hessian_step(evaluator))


@inlined
def accuracy_of(evaluator: Evaluator) -> float:
    return max(tuned.BEST_ACCURACY, tuned.ACCURACY_IN_ERRORS * gradient_error(evaluator))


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
    """Multiply by the inverse of the factorised Hessian, within the free directions."""
    _reduce(newton, vector, newton.reduced)
    solve_factored(newton.factor, newton.size, newton.reduced)
    for k in range(newton.index):
        newton.reduced[k] = -newton.reduced[k]
    _expand(newton, newton.reduced, out)


@kernel
def _evaluate_beside(newton: Newton, point: Point, direction: Vector, length: float) -> float:
    """Evaluate the trial on this side, or else on the other. Returns its multiple of the direction, or 0."""
    trial, aim = newton.trial, newton.aim
    most_drift = (_DRIFT_ON_AXES if newton.on_axes else tuned.DRIFT) * abs(length) * norm(direction)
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
def measure_hessian(newton: Newton, point: Point, step: float) -> bool:
    """Take differences of the gradient, this far along each direction. Returns False if one is undefined."""
    direction, change, is_measured = newton.direction, newton.step, True
    for k in range(newton.size):
        if newton.on_axes:
            clear(direction)
            direction[newton.axes[k]] = 1.0
            multiple = step if point.x[newton.axes[k]] < 0.5 else -step
        else:
            copy(newton.basis[k], direction)
            multiple = step / norm(direction)
        multiple = _evaluate_beside(newton, point, direction, multiple)
        is_measured &= multiple != 0
        if not (is_measured or newton.on_axes):  # A stencil along the axes must not end early.
            break
        add_scaled(newton.trial.grad, -1.0, point.grad, change)
        newton.changes[k] = norm(change)
        add_scaled(newton.trial_slope, -1.0, newton.slope, change)
        scale(1 / multiple, change, change)
        _reduce(newton, change, newton.factor[k])
    return is_measured


@rare
def count_downward(newton: Newton, soft: Vector) -> int:
    """Factorise a measured Hessian of any index, and return that index; or -1 if the Hessian is singular.

    The rows of `basis` become its eigenvectors, from the lowest curvature up. `soft` gets the flattest.
    """
    hessian, basis, size, curvatures = newton.factor, newton.basis, newton.size, newton.reduced
    if newton.on_axes:
        raise ValueError("eigenvectors need a basis")
    for i in range(size):
        for j in range(i):
            hessian[i, j] = hessian[j, i] = 0.5 * (hessian[i, j] + hessian[j, i])
    diagonalise(hessian, size, basis)
    for k in range(size):
        curvatures[k] = hessian[k, k]
    newton.index, least, largest = 0, math.inf, 0.0
    for k in range(size):
        for other in range(k + 1, size):
            if curvatures[other] < curvatures[k]:
                curvatures[k], curvatures[other] = curvatures[other], curvatures[k]
                copy(basis[k], newton.direction)
                copy(basis[other], basis[k])
                copy(newton.direction, basis[other])
        clear(hessian[k])
        hessian[k, k], largest = math.sqrt(abs(curvatures[k])), max(largest, abs(curvatures[k]))
        newton.index += curvatures[k] < 0
        if not abs(curvatures[k]) >= least:
            least = abs(curvatures[k])
            copy(basis[k], soft)
    return newton.index if least > ROUNDING * largest else -1


@kernel
def polish(newton: Newton, evaluator: Evaluator, point: Point, accuracy: float) -> bool:
    """Take Newton steps with the factorised Hessian. Returns whether they converge fast."""
    trial, last = newton.trial, tuned.LONGEST_POLISH / tuned.CONTRACTION
    while True:
        apply_inverse(newton, newton.slope, newton.step)
        move_within_cube(point.x, -1.0, newton.step, trial.x)
        for axis in range(evaluator.dim):
            if min(trial.x[axis], 1 - trial.x[axis]) < tuned.SNAP:
                trial.x[axis] = 1.0 if trial.x[axis] > 0.5 else 0.0
        length = distance(trial.x, point.x)
        if length <= accuracy or not length <= tuned.CONTRACTION * last:
            return norm(newton.step) <= max(tuned.NOISE_FLOOR * accuracy, evaluator.least_step)
        if not newton.slope_at(trial, newton.slope):
            return False
        copy_point(trial, point)
        last = length


@kernel
def find_softest(newton: Newton, soft: Vector) -> float:
    """Turn a random direction into the flattest. Returns the largest curvature over the one along that."""
    stiffest = ratio = 0.0
    for k in range(newton.size):
        stiffest = max(stiffest, newton.factor[k, k] ** 2)
    for _ in range(2):  # In inverse iteration, a nearly singular direction dominates at once.
        apply_inverse(newton, soft, soft)
        scale(stiffest, soft, soft)
        ratio = norm(soft)
        scale(1 / ratio, soft, soft)
    return ratio


@kernel
def _predicts(newton: Newton, point: Point, direction: Vector, length: float) -> bool:
    """Whether the Hessian explains the gradient this far along a direction."""
    if not _evaluate_beside(newton, point, direction, length):
        return False
    add_scaled(newton.trial.x, -1.0, point.x, newton.step)
    add_scaled(newton.trial_slope, -1.0, newton.slope, newton.implied_step)
    apply_inverse(newton, newton.implied_step, newton.implied_step)
    return distance(newton.implied_step, newton.step) <= tuned.TEST_ERROR * norm(newton.step)


@inlined
def _predicts_where_worst(newton: Newton, point: Point, stream: Stream, dim: int, length: float) -> bool:
    """The error of a stiff direction can pass for curvature in a soft one, which then does not look softest.

    Power iteration on the error of the prediction finds such a direction.
    """
    worst = newton.direction
    random_direction(stream, dim, newton.step)
    for attempt in range(tuned.POWER_STEPS):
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
    length = min(tuned.TEST_STEPS * step, 0.5)
    if ratio * tuned.ILL_SHARE > 1 and not _predicts_where_worst(newton, point, stream, dim, length):
        return False
    return _predicts(newton, point, soft, length) and (
        ratio * tuned.SOFT_SHARE < 1 or _predicts(newton, point, soft, -length)
    )


@kernel
def has_index(
    newton: Newton, evaluator: Evaluator, point: Point, stream: Stream, index: int, step: float, soft: Vector
) -> bool:
    """Whether the point is a strict stationary point of this index, by a Hessian measured over this step.

    It polishes the point, and sets `soft` to the flattest direction. A minimum needs only a Cholesky factor.
    """
    newton.index, accuracy = 0, max(accuracy_of(evaluator), evaluator.least_step)
    fits = count_downward(newton, soft) == index if index else factorise(newton.factor, newton.size)
    if not (fits and polish(newton, evaluator, point, accuracy)):
        return False
    if not index:
        random_direction(stream, evaluator.dim, soft)
    return holds_farther_out(newton, point, stream, evaluator.dim, soft, find_softest(newton, soft), step)
