"""Hooks through which the kernels call a plain Python objective."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Mask
from .._compile.hints import Vector
from .evaluator import Evaluator
from .losses import LINEAR, Loss
from .residuals import FOLD, N_SIGNS, Residuals
from .returns import (
    CHANGING_MASK,
    NOT_A_NUMBER,
    NOT_A_PAIR,
    NOT_A_VECTOR,
    TURNS_COMPLEX,
    WRONG_GRADIENT,
    WRONG_JACOBIAN,
    real_parts,
    unmasked,
    with_numpy_mask,
)

Hook = Callable[[], None]


def _as_value(returned: Any) -> float:
    if isinstance(returned, float):
        return returned
    try:
        array = np.asarray(unmasked(returned))
        if array.size == 1 and array.dtype.kind in "biufO":
            return float(array.item())
    except (TypeError, ValueError):
        pass
    kind = TypeError if returned is None or isinstance(returned, complex | str) else ValueError
    raise kind(f"{NOT_A_NUMBER} (it returned {returned!r:.80})")


def _store_gradient(returned: Any, out: Vector) -> None:
    gradient = np.asarray(unmasked(returned))
    if gradient.size != len(out) or gradient.dtype.kind not in "biuf":
        raise ValueError(f"{WRONG_GRADIENT} (expected {len(out)}, got {returned!r:.80})")
    out[:] = gradient.reshape(-1)


def hooks(evaluator: Evaluator, func: Any, args: tuple[object, ...], jac: Any) -> tuple[Hook, Hook, Hook]:
    """For the value, the gradient and the forgiving value. Each call gets its own x, for the user to keep."""
    x, grad = evaluator.user_x, evaluator.user_grad

    def value() -> None:
        evaluator.returned = _as_value(func(x.copy(), *args))

    def pair() -> None:
        returned = func(x.copy(), *args)
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise TypeError(NOT_A_PAIR)
        evaluator.returned = _as_value(returned[0])
        _store_gradient(returned[1], grad)

    def in_place() -> None:
        evaluator.returned = _as_value(func(x.copy(), grad, *args))

    def gradient() -> None:
        _store_gradient(jac(x.copy(), *args), grad)

    return (
        pair if jac is True else in_place if jac == "inplace" else value,
        gradient,
        forgiving(evaluator, value),
    )


def forgiving(evaluator: Evaluator, value: Hook) -> Hook:
    def hook() -> None:
        try:
            with np.errstate(all="ignore"):
                value()
        except (ArithmeticError, ValueError, TypeError):  # the last for a power that turned complex
            evaluator.returned = np.nan

    return hook


class Reading(NamedTuple):
    """How what a function returns becomes residuals."""

    is_complex: bool = False
    gaps: Mask | None = None  # the residuals that are masked at every x
    loss: Loss = LINEAR


def as_vector(returned: Any) -> Vector:
    try:
        vector = np.asarray(returned)
        if vector.dtype.kind in "biufc" and vector.size:
            return vector.ravel()
    except ValueError:
        pass
    raise TypeError(f"{NOT_A_VECTOR} (it returned {returned!r:.80})")


def mask_of(returned: Any) -> Any:
    """The entries of `as_vector` that a masked array hides, also inside a list; or None."""
    if type(returned) is np.ndarray:
        return None
    parts = returned if isinstance(returned, list | tuple) else (returned,)
    if not any(isinstance(part, np.ndarray) and hasattr(part, "mask") for part in parts):
        return None
    return np.concatenate([np.ma.getmaskarray(with_numpy_mask(part)).ravel() for part in parts])


def shown(returned: Any, reading: Reading) -> Vector:
    """The real vector without its gaps. Any other masked entry is undefined."""
    vector, mask, gaps = as_vector(returned), mask_of(returned), reading.gaps
    if reading.is_complex:
        vector, mask = real_parts(vector), None if mask is None else mask.repeat(2)
    elif vector.dtype.kind == "c":
        raise TypeError(TURNS_COMPLEX)
    if mask is not None:
        vector = np.where(mask, np.nan, vector)
    if gaps is None or len(gaps) != len(vector):
        return vector
    if mask is None or not mask[gaps].all():
        raise ValueError(CHANGING_MASK)
    return vector[~gaps]


def _fold_jacobian(columns: Array, signs: Vector, out: Array) -> None:
    """Along the last axis, which has an entry for each residual."""
    width = max(out.shape[-1], FOLD)
    for first in range(0, columns.shape[-1], width):
        rows = np.arange(first, min(first + width, columns.shape[-1]))
        out[..., : len(rows)] += columns[..., first : first + width] * signs[rows % N_SIGNS]


def _as_matrix(returned: Any, reading: Reading, size: int) -> Array:
    """A Jacobian with a row for each residual that is shown, if it has a fitting shape."""
    matrix = np.asarray(unmasked(returned.toarray() if hasattr(returned, "toarray") else returned))
    if matrix.size % size or (matrix.ndim == 2 and matrix.shape[1] != size):
        return matrix
    if matrix.dtype.kind == "c" and not reading.is_complex:
        raise TypeError(f"{WRONG_JACOBIAN} (it is complex, and func is not)")
    matrix = real_parts(matrix.reshape(-1, size)) if reading.is_complex else matrix.astype(float, copy=False)
    if reading.gaps is not None and matrix.size == len(reading.gaps) * size:
        return matrix.reshape(-1, size)[~reading.gaps]
    return matrix


def vector_hooks(
    evaluator: Evaluator, func: Callable[..., Any], args: tuple[object, ...], jac: Any, reading: Reading
) -> tuple[Hook, Hook, Hook]:
    x, grad, residuals = evaluator.user_x, evaluator.user_grad, evaluator.residuals
    raw, given, count = residuals.raw, residuals.given, residuals.count
    gain, overflow, _ = residuals.scaling.tolist()
    loss = reading.loss.times(gain)
    is_robust = loss.is_robust

    def store(returned: Any) -> None:
        vector = shown(returned, reading)
        if len(vector) != count:
            raise ValueError(f"{NOT_A_VECTOR} (it returned {count} numbers, then {len(vector)})")
        raw[:] = vector
        if gain != 1:
            raw[:] *= gain
        if is_robust:
            raw[:] = loss.softened(raw)
        total = float(np.vdot(raw, raw))
        evaluator.returned = overflow if total == math.inf and np.isfinite(raw).all() else total

    def store_jacobian(returned: Any) -> None:
        matrix = _as_matrix(returned, reading, len(x))
        if matrix.size != count * len(x) or (matrix.ndim == 2 and matrix.shape[1] != len(x)):
            raise ValueError(f"{WRONG_JACOBIAN} (expected {(count, len(x))}, got {matrix.shape})")
        with np.errstate(over="ignore", invalid="ignore"):
            matrix = (gain * loss.slopes(raw)[:, None] if is_robust else gain) * matrix.reshape(count, len(x))
            grad[:], given[:] = 2 * raw @ matrix, 0.0
        _fold_jacobian(matrix.T, residuals.signs, given)

    def value() -> None:
        store(func(x.copy(), *args))

    def pair() -> None:
        returned, matrix = func(x.copy(), *args)
        store(returned)
        store_jacobian(matrix)

    return (
        pair if jac is True else value,
        lambda: store_jacobian(jac(x.copy(), *args)),
        forgiving(evaluator, value),
    )


def fill_columns(
    residuals: Residuals,
    reading: Reading,
    returned: Array | None,
    matrices: Array | None,
    values: Array,
    grads: Array,
    rest: Array,
) -> None:
    """As the hooks, for a batch. What was returned has the points along its last axis.

    The last three are to be written, and have a row for each point. `rest` holds `raw` and then `given`.
    """
    count, (gain, overflow, _) = residuals.count, residuals.scaling.tolist()
    raw, kept = rest[:, :count], slice(None) if reading.gaps is None else ~reading.gaps
    loss = reading.loss.times(gain)
    with np.errstate(over="ignore", invalid="ignore"):
        if returned is not None:
            np.multiply(returned[kept].T, gain, raw, dtype=float)
            if loss.is_robust:
                raw[:] = loss.softened(raw)
            values[:] = np.einsum("ki,ki->k", raw, raw)
            if (is_huge := values == math.inf).any():
                values[is_huge & np.isfinite(raw).all(axis=1)] = overflow
        if matrices is None:
            return
        scaled = np.multiply(matrices[kept].T, gain, dtype=float, order="C")
        if loss.is_robust:
            scaled *= loss.slopes(raw)[:, None]
        grads[:] = 2 * np.einsum("kji,ki->kj", scaled, raw)
        given = np.zeros((len(raw), *residuals.given.shape))
        _fold_jacobian(scaled, residuals.signs, given)
        rest[:, count:] = given.reshape(len(raw), -1)
