"""Calling a function that returns a vector, compiled or not. Its value is the sum of squares."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.dispatcher import Dispatcher
from numba.extending import overload

from .._arrays import Array, Mask
from .._compile.hints import Matrix, Vector
from .._compile.jit import native_slot
from .compiled import EntryPoint, args_getter, checked_signature, holds_reals, kept_until_recompiled
from .evaluator import Evaluator
from .interpreted import Hook, forgiving, unmasked
from .messages import CHANGING_MASK, NOT_A_PAIR, NOT_A_VECTOR, WRONG_JACOBIAN
from .residuals import FOLD, N_SIGNS, Residuals, fold

_VECTOR = types.float64[::1]


def _as_array(returned: Any) -> Array:
    raise NotImplementedError("compiled only")


@overload(_as_array)
def _compile_as_array(returned: Any) -> Callable[..., object]:
    def same(returned: Any) -> Array:
        return returned

    def converted(returned: Any) -> Array:
        return np.array(returned, np.float64)

    return same if isinstance(returned, types.Array) else converted


@numba.extending.register_jitable
def _sum_of_squares(raw: Vector, scaling: Vector) -> float:
    total = 0.0
    for entry in raw:
        total += entry * entry
    if total != math.inf:
        return total
    for entry in raw:
        if abs(entry) == math.inf:
            return total
    return scaling[1]


def _store(returned: Any, raw: Vector, scaling: Vector) -> float:
    raise NotImplementedError("compiled only")


@overload(_store)
def _compile_store(returned: Any, raw: Vector, scaling: Vector) -> Callable[..., object]:
    def from_tuple(returned: Any, raw: Vector, scaling: Vector) -> float:
        for i in range(len(returned)):
            raw[i] = returned[i] * scaling[0]
        return _sum_of_squares(raw, scaling)

    def from_other(returned: Any, raw: Vector, scaling: Vector) -> float:
        array, gain = _as_array(returned), scaling[0]
        if array.size != len(raw):
            raise ValueError(NOT_A_VECTOR)
        for i, entry in enumerate(array.flat):
            raw[i] = entry * gain
        return _sum_of_squares(raw, scaling)

    return from_tuple if isinstance(returned, types.UniTuple) and holds_reals(returned) else from_other


@numba.extending.register_jitable
def _store_jacobian(
    returned: Any, raw: Vector, scaling: Vector, signs: Vector, given: Matrix, grad: Vector
) -> None:
    matrix, size = _as_array(returned), len(grad)
    if matrix.size != len(raw) * size or (matrix.ndim == 2 and matrix.shape[-1] != size):
        raise ValueError(WRONG_JACOBIAN)
    given[:], grad[:] = 0.0, 0.0
    for k, entry in enumerate(matrix.flat):
        row, column = divmod(k, size)
        fold(signs, row, entry * scaling[0], given[column])
        grad[column] += 2 * (entry * scaling[0]) * raw[row]


@kept_until_recompiled
def entry_point(func: Dispatcher, jac: Any, extra: types.Type) -> EntryPoint:
    """As for a scalar function; `extra` starts with four arrays of the thread's `Residuals`."""
    returns = checked_signature(func, "func", (_VECTOR, *extra[4:])).return_type
    if jac is True and not (isinstance(returns, types.BaseTuple) and len(returns) == 2):
        raise TypeError(NOT_A_PAIR)
    if not holds_reals(returns[0] if jac is True else returns):
        raise TypeError(f"{NOT_A_VECTOR} (it returns {returns})")
    get = args_getter(extra, owned=True)

    def alone(x: Vector, grad: Vector, gradient_only: bool, data: int) -> float:
        args = get(data)
        return _store(func(x, *args[4:]), args[0], args[1])

    def pair(x: Vector, grad: Vector, gradient_only: bool, data: int) -> float:
        args = get(data)
        returned, matrix = func(x, *args[4:])
        total = _store(returned, args[0], args[1])
        _store_jacobian(matrix, args[0], args[1], args[2], args[3], grad)
        return total

    def separate(x: Vector, grad: Vector, gradient_only: bool, data: int) -> float:
        args = get(data)
        if not gradient_only:
            return _store(func(x, *args[4:]), args[0], args[1])
        _store_jacobian(jac(x, *args[4:]), args[0], args[1], args[2], args[3], grad)
        return 0.0

    signature = types.float64(_VECTOR, _VECTOR, types.boolean, types.int64)
    body = separate if callable(jac) else pair if jac is True else alone
    adapter = numba.njit(signature, no_cpython_wrapper=True, no_cfunc_wrapper=True)(body)
    return adapter, native_slot(adapter.overloads[signature.args]), False


def as_vector(returned: Any) -> Vector:
    try:
        vector = np.asarray(returned)
        if vector.dtype.kind in "biuf" and vector.size:
            return vector.ravel()
    except ValueError:
        pass
    raise TypeError(f"{NOT_A_VECTOR} (it returned {returned!r:.80})")


def mask_of(returned: Any) -> Any:
    """The entries of `as_vector` that a masked array hides, also inside a list; or None."""
    if isinstance(returned, list | tuple) and any(isinstance(part, np.ma.MaskedArray) for part in returned):
        return np.concatenate([np.ma.getmaskarray(part).ravel() for part in returned])
    return np.ma.getmaskarray(returned).ravel() if isinstance(returned, np.ma.MaskedArray) else None


def shown(returned: Any, gaps: Mask | None) -> Vector:
    """The vector without its gaps, which are masked at every x. Any other masked entry is undefined."""
    vector, mask = as_vector(returned), mask_of(returned)
    if mask is not None:
        vector = np.where(mask, np.nan, vector)
    if gaps is None or len(gaps) != len(vector):
        return vector
    if mask is None or not mask[gaps].all():
        raise ValueError(CHANGING_MASK)
    return vector[~gaps]


def _fold_jacobian(columns: Array, signs: Vector, out: Array) -> None:
    """Along the last axis, which has an entry for each residual."""
    for first in range(0, columns.shape[-1], FOLD):
        rows = np.arange(first, min(first + FOLD, columns.shape[-1]))
        out[..., : len(rows)] += columns[..., first : first + FOLD] * signs[rows % N_SIGNS]


def hooks(
    evaluator: Evaluator, func: Callable[..., Any], args: tuple[object, ...], jac: Any, gaps: Mask | None
) -> tuple[Hook, Hook, Hook]:
    x, grad, residuals = evaluator.user_x, evaluator.user_grad, evaluator.residuals
    raw, given, count = residuals.raw, residuals.given, residuals.count
    gain, overflow = residuals.scaling.tolist()

    def store(returned: Any) -> None:
        vector = shown(returned, gaps)
        if len(vector) != count:
            raise ValueError(f"{NOT_A_VECTOR} (it returned {count} numbers, then {len(vector)})")
        raw[:] = vector
        if gain != 1:
            raw[:] *= gain
        total = float(np.vdot(raw, raw))
        evaluator.returned = overflow if total == math.inf and np.isfinite(raw).all() else total

    def store_jacobian(returned: Any) -> None:
        matrix = np.asarray(unmasked(returned.toarray() if hasattr(returned, "toarray") else returned), float)
        if gaps is not None and matrix.size == len(gaps) * len(x):
            matrix = matrix.reshape(len(gaps), len(x))[~gaps]
        if matrix.size != count * len(x) or (matrix.ndim == 2 and matrix.shape[1] != len(x)):
            raise ValueError(f"{WRONG_JACOBIAN} (expected {(count, len(x))}, got {matrix.shape})")
        with np.errstate(over="ignore", invalid="ignore"):
            matrix = gain * matrix.reshape(count, len(x))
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
    gaps: Mask | None,
    returned: Array | None,
    matrices: Array | None,
    values: Array,
    grads: Array,
    rest: Array,
) -> None:
    """As the hooks, for a batch. What was returned has the points along its last axis.

    The last three are to be written, and have a row for each point. `rest` holds `raw` and then `given`.
    """
    count, (gain, overflow) = residuals.count, residuals.scaling.tolist()
    raw, kept = rest[:, :count], slice(None) if gaps is None else ~gaps
    with np.errstate(over="ignore", invalid="ignore"):
        if returned is not None:
            np.multiply(returned[kept].T, gain, raw, dtype=float)
            values[:] = np.einsum("ki,ki->k", raw, raw)
            if (is_huge := values == math.inf).any():
                values[is_huge & np.isfinite(raw).all(axis=1)] = overflow
        if matrices is None:
            return
        scaled = np.multiply(matrices[kept].T, gain, dtype=float, order="C")
        grads[:] = 2 * np.einsum("kji,ki->kj", scaled, raw)
        given = np.zeros((len(raw), *residuals.given.shape))
        _fold_jacobian(scaled, residuals.signs, given)
        rest[:, count:] = given.reshape(len(raw), -1)
