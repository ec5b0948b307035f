"""Whether a tape, or a derivative that the user gave, agrees with a function's own values.

A vector is compared entry by entry, since a sum of squares would hide all but the largest.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._arrays import Array
from .._compile.hints import Vector
from .._compile.jit import kernel
from .._linalg.vectors import new_vectors
from .differences import use_differences
from .evaluator import ROUNDING, Evaluator, Source, exact_gradient, value_at
from .gradient import difference_gradient
from .jacobian import difference_jacobian, read_exact_jacobian, read_values
from .messages import WRONG_GRADIENT
from .objective import Objective
from .values import own_value

TAPE_POINTS = 8  # a tape that is wrong in half of the box passes them all once in 256 times
_TAPE_SHARE_OF_VALUE, _TAPE_SHARE_OF_SPREAD = 1e-12, 1e-10  # a tape rounds differently, and no more
_STEPS = (1e-5, 1e-4)  # differences count as evidence only where they agree at both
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


def _taped_and_own(objective: Objective, evaluator: Evaluator, x: Array) -> Array:
    """Two rows. The tape of a fit may reorder the residuals, and only their sum of squares matters."""
    taped = _evaluate(evaluator, x, evaluator.shifted)
    if not objective.is_ordered or taped == math.inf:
        return np.array([[taped], [own_value(evaluator, x)]])
    residuals, pair = evaluator.residuals, np.empty((2, evaluator.residuals.rows))
    read_values(evaluator)
    pair[0], evaluator.is_off_tape = residuals.values[: residuals.rows], True
    is_defined = own_value(evaluator, x) < math.inf
    read_values(evaluator)
    pair[1] = residuals.values[: residuals.rows] if is_defined else math.inf
    return pair


def tape_fault(objective: Objective, evaluator: Evaluator, points: Iterable[Array]) -> str:
    """Words for a difference between the tape and the function at these padded points; or nothing."""
    pairs = [
        pair for x in points for pair in [_taped_and_own(objective, evaluator, x)] if not evaluator.stopped
    ]
    finite = np.sort([own for _, own in pairs if np.isfinite(own).all()], axis=0)
    with np.errstate(all="ignore"):
        spread = finite[len(finite) // 2] - finite[0] if len(finite) else 0.0
        for taped, own in pairs:
            allowed = _TAPE_SHARE_OF_VALUE * np.abs(own) + _TAPE_SHARE_OF_SPREAD * spread
            is_close = (taped == own) | ((np.abs(taped - own) <= allowed) & (allowed < math.inf))
            for k in np.flatnonzero(~is_close)[:1]:
                return f"the traced function gives {float(taped[k])!r} where func gives {float(own[k])!r}"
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
    objective: Objective, evaluator: Evaluator, x: Array, values: Array, step: float
) -> Array:
    (out,) = new_vectors(1, evaluator.dim)
    if not objective.is_vector:
        _differences(evaluator, x, values[0], step, out)
        return out[None, : evaluator.dim]
    residuals, evaluator.central, evaluator.step = evaluator.residuals, True, max(step, evaluator.least_step)
    if step != _STEPS[0]:
        residuals.raw[:] = residuals.base
    difference_jacobian(x, out, evaluator)
    return residuals.jacobian[:, : residuals.rows].T.copy()


def derivative_fault(objective: Objective, evaluator: Evaluator, x: Array, name: str) -> str:
    """Words for a difference between the user's derivative and differences, at a padded point; or nothing."""
    found = given_slopes(objective, evaluator, x)
    if found is None:
        return ""
    (values, given), box = found, objective.box
    # A warning must not be false, so both errors are taken generously.
    rounding = 100 * ROUNDING * np.abs(values[:, None]) / _STEPS[0]
    measured: Any = None
    for step in _STEPS:
        latest = _measured_slopes(objective, evaluator, x, values, step)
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
