"""Whether a tape, or a derivative that the user gave, agrees with a function's own values.

A vector is compared entry by entry, since a sum of squares would hide all but the largest. All points are
padded rows of the unit cube, and `noise` is the standard deviation of each value.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._compile import Matrix, Vector, kernel
from .._numerics.sampling import Stream, uniform_point
from .._tuning import inputs as tuned
from .evaluator import ROUNDING, Evaluator, GradientSource, exact_gradient, own_value_at, value_at
from .jacobian import read_exact_jacobian, read_values
from .objective import Objective
from .returns import WRONG_GRADIENT
from .values import own_value

# A tape may round otherwise than its function, by these shares of a value and of the spread of the values.
_SHARE_OF_VALUE, _SHARE_OF_SPREAD = 1e-12, 1e-10
_VALUE_ERROR = 100 * ROUNDING  # of a value: the rounding of a long formula


@kernel
def _value_pairs(evaluator: Evaluator, points: Matrix, taped: Vector, own: Vector) -> int:
    """Returns the number of points that were evaluated."""
    for k in range(len(points)):
        taped[k], own[k] = value_at(evaluator, points[k]), own_value_at(evaluator, points[k])
        if evaluator.stopped:
            return k
    return len(points)


@kernel
def _evaluate(evaluator: Evaluator, x: Vector, grad: Vector) -> float:
    """The value, and the gradient too if it is the user's own."""
    value = value_at(evaluator, x)
    if value < math.inf and evaluator.source != GradientSource.TAPE:
        exact_gradient(evaluator, x, grad)
    return value


def _entries(evaluator: Evaluator, value: float) -> Array | float:
    """The entries of the vector whose sum of squares has just come out as this value."""
    if value == math.inf:
        return value
    read_values(evaluator)
    return evaluator.residuals.values[: evaluator.residuals.rows]


def _taped_and_own(objective: Objective, evaluator: Evaluator, points: Array) -> tuple[Array, Array]:
    """A row for each point. The tape of a fit may reorder the residuals, so it gives their sum of squares."""
    if not objective.is_ordered:
        taped, own = np.empty(len(points)), np.empty(len(points))
        count = _value_pairs(evaluator, points, taped, own)
        return taped[:count, None], own[:count, None]
    taped, own = np.empty((2, len(points), evaluator.residuals.rows))
    for k, x in enumerate(points):
        taped[k] = _entries(evaluator, _evaluate(evaluator, x, np.zeros(len(x))))
        evaluator.is_off_tape = True
        own[k] = _entries(evaluator, own_value(evaluator, x))
        if evaluator.stopped:
            return taped[:k], own[:k]
    return taped, own


def tape_fault(objective: Objective, evaluator: Evaluator, points: Array) -> str:
    """Words for a difference between the tape and the function at these points; or nothing."""
    taped, own = _taped_and_own(objective, evaluator, points)
    pairs = zip(map(float, taped.flat), map(float, own.flat), strict=True)
    if own.size <= len(points) and all(abs(a - b) <= _SHARE_OF_VALUE * abs(b) < math.inf for a, b in pairs):
        return ""  # this is the usual case, and NumPy is slow on so few numbers
    finite = np.sort(own[np.isfinite(own).all(axis=1)], axis=0)
    with np.errstate(all="ignore"):
        spread = finite[len(finite) // 2] - finite[0] if len(finite) else 0.0
        allowed = _SHARE_OF_VALUE * np.abs(own) + _SHARE_OF_SPREAD * spread
        is_off = (taped != own) & ~((np.abs(taped - own) <= allowed) & (allowed < math.inf))
    for one, other in zip(taped[is_off].tolist(), own[is_off].tolist(), strict=True):
        return f"the traced function gives {one!r} where func gives {other!r}"
    return ""


class Tangent(NamedTuple):
    """A function's values at a point, with the user's slopes there."""

    values: Array
    slopes: Array  # a row for each value


def tangent_at(objective: Objective, evaluator: Evaluator, x: Array) -> Tangent | None:
    """None where the function is undefined."""
    value = _evaluate(evaluator, x, grad := np.zeros(len(x)))
    if value == math.inf:
        return None
    if not objective.is_vector:
        return Tangent(np.array([value]), grad[None, : evaluator.dim])
    read_exact_jacobian(evaluator, x)
    residuals, rows = evaluator.residuals, evaluator.residuals.rows
    return Tangent(residuals.values[:rows].copy(), residuals.jacobian[:, :rows].T.copy())


class _Trapezoids:
    """Over a short step, the mean of the slopes at its two ends must give the change of the value."""

    def __init__(
        self, function: Objective, evaluator: Evaluator, x: Array, start: Tangent, noise: float
    ) -> None:
        self._function, self._evaluator, self._noise = function, evaluator, noise
        self._x, self._start = x, start
        self._value_errors = _VALUE_ERROR * np.abs(start.values) + tuned.DEVIATIONS * noise
        # The step must stand out from the noise of the values, and from the rounding of the user's x.
        blur = noise / (np.abs(start.slopes).max(initial=0) or math.inf) if noise else 0.0
        shortest = max(evaluator.least_step, blur) / tuned.NOISE_SHARE
        self._step = min(max(tuned.JAC_STEP, shortest), tuned.LONGEST_JAC_STEP)

    def _over(self, lengths: Array) -> tuple[Array, Array] | None:
        """Step this far along each axis, towards the middle. None if the function is undefined there.

        Returns the change of each value, and a row for each with the change that each variable should make.
        """
        x, dim = self._x.copy(), len(lengths)
        x[:dim] += (move := np.copysign(lengths, 0.5 - x[:dim]))
        if (end := tangent_at(self._function, self._evaluator, x)) is None:
            return None
        return end.values - self._start.values, (self._start.slopes + end.slopes) * (move / 2)

    def agree_on_one_step(self, stream: Stream) -> bool:
        """The step is random. Each variable makes a like change, so that no steep one hides another."""
        step, sizes = self._step, np.abs(self._start.slopes).max(axis=0)
        uniform_point(stream, len(sizes), draws := np.zeros(len(self._x)))
        visible = self._value_errors.max() / tuned.SUSPECT_ERROR  # a smaller change would show no error
        gentlest = min((size for size in sizes.tolist() if 0 < size < math.inf), default=1.0)
        change = max(step * gentlest, visible)
        lengths = change / np.fmax(sizes, change / step)  # none is longer than the step
        if (found := self._over((0.5 + draws[: len(sizes)]) * lengths)) is None:
            return False
        changes, parts = found
        share = tuned.NOISY_ERROR if self._noise else tuned.SUSPECT_ERROR
        allowed = share * np.abs(parts).sum(axis=1) + self._value_errors
        return bool((np.abs(changes - parts.sum(axis=1)) <= allowed).all())

    def _along_axes(self, step: float) -> Array:
        """The slopes that the user gave and those that differences give; both 0 where there is no value."""
        slopes, steps = np.zeros((2, *self._start.slopes.shape)), step * np.eye(self._evaluator.dim)
        for axis, lengths in enumerate(steps):
            if found := self._over(lengths):
                changes, parts = found
                slopes[:, :, axis] = parts[:, axis], changes
        return slopes / np.copysign(step, 0.5 - self._x[: len(steps)])

    def wrong_slopes(self) -> tuple[Array, Array, Array]:
        """Which slopes are wrong, with the two results of `_along_axes`.

        A warning must not be false. So an error counts only if it is the same over steps of other lengths,
        which one from noise, curvature or a kink is not.
        """
        given, measured = self._along_axes(step := self._step)
        largest = np.abs(measured).max(axis=1, initial=0, keepdims=True)
        # Coarse rounding may turn a small slope into a difference of 0.
        sizes = np.where(measured == 0, tuned.WRONG_ERROR * largest, np.abs(measured))
        errors, allowed = given - measured, tuned.WRONG_ERROR * sizes + self._value_errors[:, None] / step
        for multiple in tuned.OTHER_JAC_STEPS:
            if not (np.abs(errors) <= allowed).all():
                again = np.subtract(*self._along_axes(min(multiple * step, 2 * tuned.LONGEST_JAC_STEP)))
                allowed += np.abs(again - errors) / tuned.SAME_ERROR
        return ~(np.abs(errors) <= allowed), given, measured


def derivative_fault(
    function: Objective, evaluator: Evaluator, x: Array, stream: Stream, name: str, noise: float
) -> str:
    """Words for a difference between the user's derivative and the values near a point; or nothing.

    It takes two calls if they agree on one step. Only otherwise are the variables tried one by one.
    """
    start, box = tangent_at(function, evaluator, x), function.box
    if evaluator.units.is_grad_overrun:
        raise ValueError(f"{WRONG_GRADIENT} (func writes past its end)")
    if start is None or not box.dim:
        return ""
    trapezoids = _Trapezoids(function, evaluator, x, start, noise)
    if trapezoids.agree_on_one_step(stream):
        return ""
    is_wrong, given, measured = trapezoids.wrong_slopes()
    if evaluator.stopped or not is_wrong.any():
        return ""
    rows, axes = np.nonzero(is_wrong)
    point, row, axis = box.from_unit(x[None])[0], rows[0], axes[0]
    scale = function.gain * (box.width * np.where(box.is_log, point[box.axes], 1.0))[axis]
    others = ", ".join(map(box.label, box.axes[axes[rows == row][1:6]]))
    gradient = "the gradient" if len(given) == 1 else f"the gradient of entry {row}"
    return (
        f"component {box.label(box.axes[axis])} of {gradient} disagrees with the values of {name}"
        f"{f' (and so does component {others})' if others else ''}: it is {given[row, axis] / scale:.6g} "
        f"where differences give {measured[row, axis] / scale:.6g}, at x = {point.tolist()}"
    )
