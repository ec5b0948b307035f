"""Functions that the user compiled."""

import functools
from typing import Any

import numba
from numba import types
from numba.core.ccallback import CFunc
from numba.core.dispatcher import Dispatcher


@functools.lru_cache(256)
def _from_cfunc(function: Any) -> Any:
    """A cfunc prints exceptions and returns 0, so its source is compiled anew."""
    if not isinstance(function._sig.args[0], types.CPointer):
        return numba.njit(function._pyfunc)
    by_pointer = numba.njit(function._sig)(function._pyfunc)
    return numba.njit(lambda x, *args: by_pointer(x.ctypes, *args))


def as_compiled(function: Any) -> Any:
    """The function as one that nopython code can call, or None."""
    if isinstance(function, CFunc):
        return _from_cfunc(function)
    return (
        function if isinstance(function, Dispatcher) and not function.targetoptions.get("forceobj") else None
    )
