"""The hooks through which kernels call a plain Python function.

A hook reads the point from an `Evaluator`, and writes the answer into it. Each call gets its own copy of x,
which the user may keep. The value of a function that returns a vector is the sum of its squares.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from .._compile import Vector
from .._tuning.inputs import FOLD
from .evaluator import Evaluator
from .losses import Loss
from .residuals import N_SIGNS, Residuals
from .returns import (
    NOT_A_NUMBER,
    NOT_A_VECTOR,
    WRONG_GRADIENT,
    WRONG_JACOBIAN,
    Layout,
    as_pair,
    as_vector,
    unmasked,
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


def _write_gradient(returned: Any, out: Vector) -> None:
    gradient = np.asarray(unmasked(returned))
    if gradient.size != len(out) or gradient.dtype.kind not in "biuf":
        raise ValueError(f"{WRONG_GRADIENT} (expected {len(out)}, got {returned!r:.80})")
    out[:] = gradient.reshape(-1)


class VectorWriter:
    """Turns what a vector function returns into what the kernels read, for one point or for a batch.

    The residuals are multiplied by the gain and softened by the loss, and their Jacobian is folded.
    """

    def __init__(self, residuals: Residuals, layout: Layout, loss: Loss) -> None:
        self._gain, self._overflow, _ = residuals.scaling.tolist()
        self._layout, self._loss, self._is_robust = layout, loss.times(self._gain), loss.is_robust
        self._raw, self._given, self._count = residuals.raw, residuals.given, residuals.count
        self._signs = residuals.signs[np.arange(residuals.count) % N_SIGNS]

    def value(self, returned: Any) -> float:
        """Write the residuals at one point, and return the sum of their squares."""
        vector, raw = self._layout.residuals(as_vector(returned)), self._raw
        if len(vector) != len(raw):
            raise ValueError(f"{NOT_A_VECTOR} (it returned {len(raw)} numbers, then {len(vector)})")
        raw[:] = vector
        if self._gain != 1:
            raw *= self._gain
        if self._is_robust:
            raw[:] = self._loss.softened(raw)
        total = float(np.vdot(raw, raw))
        return self._overflow if total == math.inf and np.isfinite(raw).all() else total

    def jacobian(self, returned: Any, grad: Vector) -> None:
        """Write the Jacobian at the point of the last `value`, and the gradient of that value."""
        matrix = np.asarray(unmasked(returned.toarray() if hasattr(returned, "toarray") else returned))
        shape = self._count, len(grad)
        if matrix.size % len(grad) == 0 and (matrix.ndim != 2 or matrix.shape[1] == len(grad)):
            if_complex = f"{WRONG_JACOBIAN} (it is complex, and func is not)"
            matrix = self._layout.rows(matrix.reshape(-1, len(grad)), if_complex)
        if matrix.shape != shape:
            raise ValueError(f"{WRONG_JACOBIAN} (expected {shape}, got {matrix.shape})")
        self._write_slopes(matrix.astype(float, copy=False), self._raw, grad, self._given)

    def batch(
        self, vectors: Array | None, jacobians: Array | None, values: Array, grads: Array, rest: Array
    ) -> None:
        """Write a row for each point into `values`, `grads` and `rest`, which holds `raw` and then `given`.

        The vectors and the Jacobians have the points along their last axis.
        """
        raw, given = rest[:, : self._count], rest[:, self._count :]
        if vectors is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                np.multiply(self._layout.residuals(vectors).T, self._gain, raw, dtype=float)
                if self._is_robust:
                    raw[:] = self._loss.softened(raw)
                values[:] = np.einsum("ki,ki->k", raw, raw)
            if (is_huge := values == math.inf).any():
                values[is_huge & np.isfinite(raw).all(axis=1)] = self._overflow
        if jacobians is not None:
            matrices = np.ascontiguousarray(self._layout.rows(jacobians).transpose(2, 0, 1), float)
            self._write_slopes(matrices, raw, grads, given.reshape(len(raw), *self._given.shape))

    def _write_slopes(self, jacobian: Array, raw: Array, grad: Array, given: Array) -> None:
        """In a batch, each argument has a further first axis for the points."""
        with np.errstate(over="ignore", invalid="ignore"):
            factors = self._gain * self._loss.slopes(raw)[..., None] if self._is_robust else self._gain
            columns = (factors * jacobian).swapaxes(-1, -2)
            grad[:] = 2 * (columns @ raw[..., None])[..., 0]
        given[:], width = 0.0, max(given.shape[-1], FOLD)
        for first in range(0, self._count, width):
            signs = self._signs[first : first + width]
            given[..., : len(signs)] += columns[..., first : first + width] * signs


def hooks(
    evaluator: Evaluator, func: Any, args: tuple[object, ...], jac: Any, writer: VectorWriter | None = None
) -> tuple[Hook, Hook, Hook]:
    """A hook for each `Request`. A function that returns a vector needs a `writer`."""
    x, grad = evaluator.units.x, evaluator.units.grad
    value_of, write_slopes = (writer.value, writer.jacobian) if writer else (_as_value, _write_gradient)

    def value() -> None:
        evaluator.returned = value_of(func(x.copy(), *args))

    def pair() -> None:
        returned, slopes = as_pair(func(x.copy(), *args))
        evaluator.returned = value_of(returned)
        write_slopes(slopes, grad)

    def in_place() -> None:
        evaluator.returned = value_of(func(x.copy(), grad, *args))

    def gradient() -> None:
        write_slopes(jac(x.copy(), *args), grad)

    def value_or_nan() -> None:
        try:
            with np.errstate(all="ignore"):
                value()
        except (ArithmeticError, ValueError, TypeError):  # a TypeError comes of a power that turned complex
            evaluator.returned = np.nan

    return pair if jac is True else in_place if jac == "inplace" else value, gradient, value_or_nan
