"""Calling a compiled function that returns a vector. Its value is the sum of squares."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import overload, register_jitable

from .._arrays import Array
from .._compile import Matrix, Vector
from .._compile.backend import slot_of_source
from .compiled import (
    ADAPTER,
    VECTOR,
    EntryPoint,
    args_getter,
    checked_signature,
    holds_reals,
    kept_until_recompiled,
)
from .losses import SHAPES
from .residuals import fold
from .returns import NOT_A_PAIR, NOT_A_VECTOR, WRONG_JACOBIAN


def _holds_complex(kind: types.Type) -> bool:
    if isinstance(kind, types.BaseTuple):
        is_complex = [isinstance(part, types.Complex) for part in kind]
        return any(is_complex) and all(isinstance(part, types.Number | types.Boolean) for part in kind)
    return isinstance(getattr(kind, "dtype", kind), types.Complex)


def _as_array(returned: Any) -> Array:
    raise NotImplementedError("compiled only")


@overload(_as_array)
def _compile_as_array(returned: Any) -> Callable[..., object]:
    def same(returned: Any) -> Array:
        return returned

    def converted(returned: Any) -> Array:
        return np.array(returned, dtype)

    dtype = np.complex128 if _holds_complex(returned) else np.float64
    return same if isinstance(returned, types.Array) else converted


@register_jitable
def _parts_of_vector(returned: Any) -> Array:
    """The real and the imaginary part of each entry in turn."""
    return _as_array(returned).astype(np.complex128).ravel().view(np.float64)


@register_jitable
def _parts_of_matrix(returned: Any, size: int) -> Array:
    matrix = _as_array(returned)
    if matrix.size % size or (matrix.ndim == 2 and matrix.shape[-1] != size):
        raise ValueError(WRONG_JACOBIAN)
    parts = np.empty((2 * matrix.size // size, size))
    for k, entry in enumerate(matrix.flat):
        row, column = divmod(k, size)
        parts[2 * row, column], parts[2 * row + 1, column] = entry.real, entry.imag
    return parts


@register_jitable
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
    """Write the scaled entries to `raw`, and return the sum of their squares."""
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


@functools.cache
def _vector_store(is_complex: bool, loss: str) -> Callable[[Any, Vector, Vector], float]:
    """A function like `_store`, which also parts complex entries and applies the loss."""

    def in_parts(returned: Any, raw: Vector, scaling: Vector) -> float:
        return _store(_parts_of_vector(returned), raw, scaling)

    plain = register_jitable(in_parts) if is_complex else _store
    if loss not in SHAPES:
        return plain
    factor = numba.njit(SHAPES[loss].factor)

    def softened(returned: Any, raw: Vector, scaling: Vector) -> float:
        plain(returned, raw, scaling)
        for i in range(len(raw)):
            raw[i] *= factor((raw[i] / scaling[2]) ** 2, np)
        return _sum_of_squares(raw, scaling)

    return register_jitable(softened)


@functools.cache
def _jacobian_store(is_complex: bool, loss: str) -> Callable[..., None]:
    as_matrix = _parts_of_matrix if is_complex else numba.njit(lambda returned, size: _as_array(returned))
    slope = numba.njit(SHAPES[loss].slope if loss in SHAPES else lambda rho, xp: 1.0)

    def store(
        returned: Any, raw: Vector, scaling: Vector, signs: Vector, given: Matrix, grad: Vector
    ) -> None:
        matrix, size, gain = as_matrix(returned, len(grad)), len(grad), 0.0
        if matrix.size != len(raw) * size or (matrix.ndim == 2 and matrix.shape[-1] != size):
            raise ValueError(WRONG_JACOBIAN)
        given[:], grad[:] = 0.0, 0.0
        for k, entry in enumerate(matrix.flat):
            row, column = divmod(k, size)
            if not column:
                gain = scaling[0] * slope((raw[row] / scaling[2]) ** 2, np)
            fold(signs, row, entry * gain, given[column])
            grad[column] += 2 * (entry * gain) * raw[row]

    return register_jitable(store)


@kept_until_recompiled
def entry_point(func: Any, jac: Any, extra: types.Type, loss: str) -> EntryPoint:
    """As for a scalar function; `extra` starts with four arrays of the thread's `Residuals`."""
    returns = checked_signature(func, "func", (VECTOR, *extra[4:])).return_type
    if jac is True and not (isinstance(returns, types.BaseTuple) and len(returns) == 2):
        raise TypeError(NOT_A_PAIR)
    vector = returns[0] if jac is True else returns
    is_complex = _holds_complex(vector)
    if not (is_complex or holds_reals(vector)):
        raise TypeError(f"{NOT_A_VECTOR} (it returns {returns})")
    store, store_jacobian = _vector_store(is_complex, loss), _jacobian_store(is_complex, loss)
    get = args_getter(extra)

    def alone(x: Vector, grad: Vector, gradient_only: bool, data: int) -> float:
        args = get(data)
        return store(func(x, *args[4:]), args[0], args[1])

    def pair(x: Vector, grad: Vector, gradient_only: bool, data: int) -> float:
        args = get(data)
        returned, matrix = func(x, *args[4:])
        total = store(returned, args[0], args[1])
        store_jacobian(matrix, args[0], args[1], args[2], args[3], grad)
        return total

    def separate(x: Vector, grad: Vector, gradient_only: bool, data: int) -> float:
        args = get(data)
        if not gradient_only:
            return store(func(x, *args[4:]), args[0], args[1])
        store_jacobian(jac(x, *args[4:]), args[0], args[1], args[2], args[3], grad)
        return 0.0

    body = separate if callable(jac) else pair if jac is True else alone
    return slot_of_source(body, ADAPTER), False
