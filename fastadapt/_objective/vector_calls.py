"""Calling a function that returns a vector, compiled or not. Its value is the sum of squares."""

import functools
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import overload

from .._compile.jit import native_address
from .compiled import args_getter, checked_signature, holds_reals
from .evaluator import Evaluator
from .interpreted import Hook, forgiving
from .messages import NOT_A_PAIR, NOT_A_VECTOR, WRONG_JACOBIAN
from .residuals import FOLD, N_SIGNS, fold

_VECTOR = types.float64[::1]


def _as_array(returned: Any) -> Any:
    raise NotImplementedError("compiled only")


@overload(_as_array)
def _compile_as_array(returned: Any) -> Any:
    def same(returned: Any) -> Any:
        return returned

    def converted(returned: Any) -> Any:
        return np.array(returned, np.float64)

    return same if isinstance(returned, types.Array) else converted


def _store(returned: Any, raw: Any) -> float:
    raise NotImplementedError("compiled only")


@overload(_store)
def _compile_store(returned: Any, raw: Any) -> Any:
    def from_tuple(returned: Any, raw: Any) -> float:
        total = 0.0
        for i in range(len(returned)):
            raw[i] = returned[i]
            total += raw[i] * raw[i]
        return total

    def from_other(returned: Any, raw: Any) -> float:
        array, total = _as_array(returned), 0.0
        if array.size != len(raw):
            raise ValueError(NOT_A_VECTOR)
        for i, entry in enumerate(array.flat):
            raw[i] = entry
            total += raw[i] * raw[i]
        return total

    return from_tuple if isinstance(returned, types.UniTuple) and holds_reals(returned) else from_other


@numba.extending.register_jitable
def _store_jacobian(returned: Any, raw: Any, signs: Any, given: Any, grad: Any) -> None:
    matrix, size = _as_array(returned), len(grad)
    if matrix.size != len(raw) * size or (matrix.ndim == 2 and matrix.shape[-1] != size):
        raise ValueError(WRONG_JACOBIAN)
    given[:], grad[:] = 0.0, 0.0
    for k, entry in enumerate(matrix.flat):
        row, column = divmod(k, size)
        fold(signs, row, np.float64(entry), given[column])
        grad[column] += 2 * entry * raw[row]


@functools.lru_cache(256)
def entry_point(func: Any, jac: Any, extra: Any) -> tuple[Any, int, bool]:
    """As for a scalar function; `extra` starts with three arrays of the thread's `Residuals`."""
    returns = checked_signature(func, "func", (_VECTOR, *extra[3:])).return_type
    if jac is True and not (isinstance(returns, types.BaseTuple) and len(returns) == 2):
        raise TypeError(NOT_A_PAIR)
    if not holds_reals(returns[0] if jac is True else returns):
        raise TypeError(f"{NOT_A_VECTOR} (it returns {returns})")
    get = args_getter(extra, owned=True)

    def alone(x: Any, grad: Any, gradient_only: bool, data: int) -> float:
        args = get(data)
        return _store(func(x, *args[3:]), args[0])

    def pair(x: Any, grad: Any, gradient_only: bool, data: int) -> float:
        args = get(data)
        returned, matrix = func(x, *args[3:])
        total = _store(returned, args[0])
        _store_jacobian(matrix, args[0], args[1], args[2], grad)
        return total

    def separate(x: Any, grad: Any, gradient_only: bool, data: int) -> float:
        args = get(data)
        if not gradient_only:
            return _store(func(x, *args[3:]), args[0])
        _store_jacobian(jac(x, *args[3:]), args[0], args[1], args[2], grad)
        return 0.0

    signature = types.float64(_VECTOR, _VECTOR, types.boolean, types.int64)
    body = separate if callable(jac) else pair if jac is True else alone
    adapter = numba.njit(signature, no_cpython_wrapper=True, no_cfunc_wrapper=True)(body)
    return adapter, native_address(adapter.overloads[signature.args]), False


def as_vector(returned: Any) -> Any:
    try:
        vector = np.asarray(returned)
        if vector.dtype.kind in "biuf" and vector.size:
            return vector.ravel()
    except ValueError:
        pass
    raise TypeError(f"{NOT_A_VECTOR} (it returned {returned!r:.80})")


def hooks(evaluator: Evaluator, func: Any, args: tuple[Any, ...], jac: Any) -> tuple[Hook, Hook, Hook]:
    x, grad, residuals = evaluator.user_x, evaluator.user_grad, evaluator.residuals
    raw, given, count = residuals.raw, residuals.given, residuals.count

    def store(returned: Any) -> None:
        vector = as_vector(returned)
        if len(vector) != count:
            raise ValueError(f"{NOT_A_VECTOR} (it returned {count} numbers, then {len(vector)})")
        raw[:] = vector
        evaluator.returned = float(np.vdot(raw, raw))

    def store_jacobian(returned: Any) -> None:
        matrix = np.asarray(returned.toarray() if hasattr(returned, "toarray") else returned, float)
        if matrix.size != count * len(x) or (matrix.ndim == 2 and matrix.shape[1] != len(x)):
            raise ValueError(f"{WRONG_JACOBIAN} (expected {(count, len(x))}, got {matrix.shape})")
        matrix = matrix.reshape(count, len(x))
        grad[:], given[:] = 2 * raw @ matrix, 0.0
        for first in range(0, count, FOLD):
            rows = np.arange(first, min(first + FOLD, count))
            given[:, : len(rows)] += matrix[first : first + FOLD].T * residuals.signs[rows % N_SIGNS]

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
