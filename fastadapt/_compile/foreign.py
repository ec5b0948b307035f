"""Functions that the user compiled."""

import functools
from typing import Any

import numba
from numba import types
from numba.extending import is_jitted

from .undocumented import is_cfunc, is_parallel, options_of


@functools.lru_cache(256)
def _from_cfunc(function: Any) -> Any:
    """A cfunc prints exceptions and returns 0, so its source is compiled anew."""
    signature, options = numba.typeof(function).signature, options_of(function)
    if not isinstance(signature.args[0], types.CPointer):
        return numba.njit(**options)(function.__wrapped__)
    by_pointer = numba.njit(signature, **options)(function.__wrapped__)
    return numba.njit(lambda x, *args: by_pointer(x.ctypes, *args))


def as_compiled(function: Any) -> Any:
    """The function as one that nopython code can call, or None."""
    if is_cfunc(function):
        return _from_cfunc(function)
    return function if is_jitted(function) and not options_of(function).get("forceobj") else None


def own_threads(*functions: object) -> str:
    """The threading layer that these compiled functions use; or nothing."""
    try:
        layer = numba.threading_layer()
    except ValueError:  # no parallel code exists in this process
        return ""
    return layer if any(is_jitted(function) and is_parallel(function) for function in functions) else ""
