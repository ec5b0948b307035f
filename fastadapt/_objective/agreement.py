"""Whether a tape, or a derivative that the user gave, agrees with a function's own values.

A vector is compared entry by entry, since a sum of squares would hide all but the largest.
"""

import math
from typing import Any

import numpy as np

from .._arrays import Array
from .._compile.hints import Matrix, Vector
from .._compile.jit import kernel
from .._linalg.vectors import new_vectors
from .._numerics.sampling import Stream, random_direction
from .differences import use_differences
from .evaluator import ROUNDING, Evaluator, Source, exact_gradient, own_value_at, value_at
from .gradient import difference_gradient
from .jacobian import difference_jacobian, read_exact_jacobian, read_values
from .objective import Objective
from .returns import WRONG_GRADIENT
from .values import own_value

TAPE_POINTS = 8  # a tape that is wrong in half of the box passes them all once in 256 times
_TAPE_SHARE_OF_VALUE, _TAPE_SHARE_OF_SPREAD = 1e-12, 1e-10  # a tape rounds differently, and no more
_STEP, _LONGER = 1e-5, 10  # differences count as evidence only where they agree at two steps
_LONGEST_STEP, _NOISE_SHARE = 0.01, 1e-3  # noise lengthens the first, until it is this share of the change
_DEVIATIONS, _NOISY_ERROR = 10, 0.2  # in noise, the gradient itself may be off by this share
_TRAPEZOID_ERROR = 1e-4  # of the sum of the changes that each variable makes; the rule errs by far less
_GRADIENT_ERROR = 1e-3  # far above the error of differences, and far below that of a wrong formula


@kernel
def _evaluate(evaluator: Evaluator, x: Vector, grad: Vector) -> float:
    value = value_at(evaluator, x)
    if value < math.inf and evaluator.source != Source.TAPE:
        exact_gradient(evaluator, x, grad)
    return value


@kernel
def _differences(evaluator: Evaluator, x: Vector, value: float, step: float, out: Vector) -> None:
    use_differences(evaluator, True, step)
    difference_gradient(evaluator, x, value, out)


@kernel
def _value_pairs(evaluator: Evaluator, points: Matrix, taped: Vector, own: Vector) -> int:
    """Returns the number of points that were evaluated."""
    for k in range(len(points)):
        taped[k], own[k] = value_at(evaluator, points[k]), own_value_at(evaluator, points[k])
        if evaluator.stopped:
            return k
    return len(points)


def _taped_and_own(objective: Objective, evaluator: Evaluator, points: Array) -> tuple[Array, Array]:
    """A row for each point. The tape of a fit may reorder the residuals, so it gives their sum of squares."""
    if not objective.is_ordered:
        taped, own = np.empty(len(points)), np.empty(len(points))
        count = _value_pairs(evaluator, points, taped, own)
        return taped[:count, None], own[:count, None]
    residuals = evaluator.residuals
    taped, own = np.full((2, len(points), residuals.rows), math.inf)
    for k, x in enumerate(points):
        if has_tape := _evaluate(evaluator, x, evaluator.shifted) < math.inf:
            read_values(evaluator)
            taped[k], evaluator.is_off_tape = residuals.values[: residuals.rows], True
        if (value := own_value(evaluator, x)) < math.inf and has_tape:
            read_values(evaluator)
            own[k] = residuals.values[: residuals.rows]
        elif not has_tape:
            own[k] = value
        if evaluator.stopped:
            return taped[:k], own[:k]
    return taped, own


def tape_fault(objective: Objective, evaluator: Evaluator, points: Array) -> str:
    """Words for a difference between the tape and the function at these padded points; or nothing."""
    taped, own = _taped_and_own(objective, evaluator, points)
    pairs = zip(map(float, taped.flat), map(float, own.flat), strict=True)
    if own.size <= TAPE_POINTS and all(
        abs(a - b) <= _TAPE_SHARE_OF_VALUE * abs(b) < math.inf for a, b in pairs
    ):
        return ""  # the usual case, and NumPy is slow on so few
    finite = np.sort(own[np.isfinite(own).all(axis=1)], axis=0)
    with np.errstate(all="ignore"):
        spread = finite[len(finite) // 2] - finite[0] if len(finite) else 0.0
        allowed = _TAPE_SHARE_OF_VALUE * np.abs(own) + _TAPE_SHARE_OF_SPREAD * spread
        is_off = (taped != own) & ~((np.abs(taped - own) <= allowed) & (allowed < math.inf))
    for one, other in zip(taped[is_off].tolist(), own[is_off].tolist(), strict=True):
        return f"the traced function gives {one!r} where func gives {other!r}"
    return ""


def given_slopes(objective: Objective, evaluator: Evaluator, x: Array) -> tuple[Array, Array] | None:
    """The values at a padded point, and a row of the user's slopes for each; None where it is undefined."""
    dim, (grad,) = evaluator.dim, new_vectors(1, evaluator.dim)
    value = _evaluate(evaluator, x, grad)
    if evaluator.fenced_grad[len(objective.box.low) :].any():
        raise ValueError(f"{WRONG_GRADIENT} (func writes past its end)")
    if value == math.inf:
        return None
    if not objective.is_vector:
        return np.array([value]), grad[None, :dim]
    residuals = evaluator.residuals
    read_exact_jacobian(evaluator, x)
    return residuals.values[: residuals.rows].copy(), residuals.jacobian[:, : residuals.rows].T.copy()


def _measured_slopes(
    objective: Objective, evaluator: Evaluator, x: Array, values: Array, step: float, is_first: bool
) -> Array:
    (out,) = new_vectors(1, evaluator.dim)
    if not objective.is_vector:
        _differences(evaluator, x, values[0], step, out)
        return out[None, : evaluator.dim]
    residuals, evaluator.central, evaluator.step = evaluator.residuals, True, max(step, evaluator.least_step)
    if not is_first:
        residuals.raw[:] = residuals.base
    difference_jacobian(x, out, evaluator)
    return residuals.jacobian[:, : residuals.rows].T.copy()


def _step_in(noise: float, slopes: Array) -> float:
    steepest = np.abs(slopes).max(initial=0)
    return min(max(_STEP, noise / _NOISE_SHARE / steepest), _LONGEST_STEP) if noise and steepest else _STEP


def agrees_on_a_step(
    objective: Objective, evaluator: Evaluator, x: Array, stream: Stream, noise: float
) -> bool:
    """Whether the trapezoid rule on the user's derivative gives the change over one random step."""
    here, (move,) = given_slopes(objective, evaluator, x), new_vectors(1, evaluator.dim)
    if here is None:
        return True
    random_direction(stream, evaluator.dim, move)
    # Each variable is to make a like change, so that a large slope does not hide an error in a small one.
    step, sizes = _step_in(noise, here[1]), np.abs(here[1]).max(axis=0)
    plain = np.max(1e3 * ROUNDING * np.abs(here[0]) / _TRAPEZOID_ERROR + noise / _NOISE_SHARE)
    change = max(step * sizes.min(initial=math.inf, where=sizes > 0), plain)
    lengths = np.divide(change, sizes, out=np.full(len(sizes), step), where=change < step * sizes)
    move[: len(sizes)] = np.copysign((0.5 + np.abs(move[: len(sizes)])) * lengths, 0.5 - x[: len(sizes)])
    there = given_slopes(objective, evaluator, x + move)
    if there is None:
        return False
    changes = 0.5 * (here[1] + there[1]) * move[: evaluator.dim]
    allowed = (_NOISY_ERROR if noise else _TRAPEZOID_ERROR) * np.abs(changes).sum(axis=1)
    allowed += 100 * ROUNDING * np.abs(here[0]) + _DEVIATIONS * noise
    return bool((np.abs(there[0] - here[0] - changes.sum(axis=1)) <= allowed).all())


def derivative_fault(
    objective: Objective, evaluator: Evaluator, x: Array, name: str, noise: float = 0.0
) -> str:
    """Words for a difference between the user's derivative and differences, at a padded point; or nothing.

    `noise` is the standard deviation of each value.
    """
    found = given_slopes(objective, evaluator, x)
    if found is None:
        return ""
    (values, given), box = found, objective.box
    # A warning must not be false, so both errors are taken generously.
    first = _step_in(noise, given)
    rounding = (100 * ROUNDING * np.abs(values[:, None]) + _DEVIATIONS * noise) / first
    rounding = rounding + (
        _NOISY_ERROR * np.abs(given).max(axis=1, initial=0, keepdims=True) if noise else 0.0
    )
    measured: Any = None
    for step in (first, min(_LONGER * first, 2 * _LONGEST_STEP)):
        latest = _measured_slopes(objective, evaluator, x, values, step, measured is None)
        doubt = 0.0 if measured is None else 10 * np.abs(latest - measured)
        measured = latest if measured is None else measured
        largest = np.abs(measured).max(axis=1, initial=0, keepdims=True)
        size = np.abs(measured) + np.where(measured == 0, 1e-3, 1e-7) * largest  # 0 may be coarse rounding
        rows, axes = np.nonzero(~(np.abs(given - measured) <= _GRADIENT_ERROR * size + rounding + doubt))
        if evaluator.stopped or not len(rows):
            return ""
    point, row, axis = box.from_unit(x[None])[0], rows[0], axes[0]
    scale = objective.gain * (box.width * np.where(box.is_log, point[box.axes], 1.0))[axis]
    others = ", ".join(map(box.label, box.axes[axes[rows == row][1:6]]))
    gradient = "the gradient" if len(values) == 1 else f"the gradient of entry {row}"
    return (
        f"component {box.label(box.axes[axis])} of {gradient} disagrees with the values of {name}"
        f"{f' (and so does component {others})' if others else ''}: it is {given[row, axis] / scale:.6g} "
        f"where differences give {measured[row, axis] / scale:.6g}, at x = {point.tolist()}"
    )
