"""The last few tapes of compiled functions, so that a repeated call does not trace again."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from numba.extending import is_jitted

from .._compile.frozen import state_of

Made = TypeVar("Made")

_KEPT = 8
# The largest array in args that is remembered. Comparing a larger one is no faster than tracing again.
_MOST_BYTES = 2**16

_made: dict[Hashable, Any] = {}
_lock = threading.Lock()


class _Opaque(Exception):
    """A value in args cannot be part of a key: it is large, or may change unseen."""


def _by_value(value: object) -> object:
    if type(value) is tuple:
        return tuple(map(_by_value, value))
    if type(value) is np.ndarray or isinstance(value, np.generic):
        if value.nbytes <= _MOST_BYTES and not value.dtype.hasobject:
            return type(value), value.dtype, value.shape, value.strides, value.tobytes()
    elif value is None or type(value) in (bool, int, float, complex, str):
        return repr(value)
    raise _Opaque


def remembered(make: Callable[[], Made], func: object, args: tuple[object, ...], *facts: Hashable) -> Made:
    """What `make` gave for this function, args and facts, if nothing that the function reads has changed."""
    try:
        key = (func, _by_value(args), *facts, *state_of(func)) if is_jitted(func) else None
    except _Opaque:
        key = None
    if key is None:
        return make()
    made = _made.get(key) or make()
    with _lock:
        _made.pop(key, None)
        _made[key] = made
        if len(_made) > _KEPT:
            del _made[next(iter(_made))]
    return made
