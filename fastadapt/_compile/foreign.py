"""Functions that the user compiled."""

import functools
from typing import Any

import numba
from numba import types
from numba.core.ccallback import CFunc
from numba.core.dispatcher import Dispatcher


@functools.lru_cache(256)
def _from_cfunc(function: CFunc) -> Dispatcher:
    """A cfunc prints exceptions and returns 0, so its source is compiled anew."""
    options = {name: value for name, value in function._compiler.targetoptions.items() if name != "nopython"}
    if not isinstance(function._sig.args[0], types.CPointer):
        return numba.njit(**options)(function._pyfunc)
    by_pointer = numba.njit(function._sig, **options)(function._pyfunc)
    return numba.njit(lambda x, *args: by_pointer(x.ctypes, *args))


def as_compiled(function: Any) -> Any:
    """The function as one that nopython code can call, or None."""
    if isinstance(function, CFunc):
        return _from_cfunc(function)
    return (
        function if isinstance(function, Dispatcher) and not function.targetoptions.get("forceobj") else None
    )


def _is_parallel(function: Dispatcher) -> bool:
    """Whether it, or anything that it calls, starts numba's own threads."""
    return any(
        version.reload_init or "numba_parallel_for" in str(version.library._final_module)
        for version in function.overloads.values()
    )


def own_threads(*functions: object) -> str:
    """The threading layer that these compiled functions use; or nothing."""
    try:
        layer = numba.threading_layer()
    except ValueError:  # no parallel code exists in this process
        return ""
    return layer if any(isinstance(f, Dispatcher) and _is_parallel(f) for f in functions) else ""
