"""Whether compiled code is still what its source says.

Numba freezes globals, closures and callees when it compiles, or takes old code from its cache. If they were
seen before compiling and are the same now, nothing has changed. Otherwise the function is compiled again,
and the two results are compared.
"""

import hashlib
import types
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba.extending import is_jitted

from . import undocumented
from .foreign import as_compiled
from .reads import is_of_library, reads, source_of
from .undocumented import has_code, is_cfunc, is_ufunc

# For each compiled function, a state that its code is known to match.
_matched: weakref.WeakKeyDictionary[Any, list[object]] = weakref.WeakKeyDictionary()


def _parts(value: Any) -> list[object]:
    """What compiled code reaches through this value."""
    if is_ufunc(value):
        return [undocumented.scalar_function(value)]
    if (source := source_of(value)) is not value:
        return [*reads(source).values(), *(source.__defaults__ or ())]
    if isinstance(value, types.FunctionType):
        return [*reads(value).values(), *(undocumented.implementations(value) or ())]
    if members := undocumented.jitclass_members(value):
        return [*members[1].values(), *members[2].values()]
    return list(value) if isinstance(value, tuple) else []


def _compiled_functions(root: object) -> Iterator[Any]:
    """Those that this value reaches, callers first. The callees of each are found after it is yielded."""
    waiting, seen = [root], {}
    for value in waiting:
        if id(value) not in seen and not is_of_library(value):
            seen[id(value)] = value
            if is_cfunc(value) or (hasattr(value, "py_func") and type(value).__module__.startswith("numba.")):
                yield value
            waiting += _parts(value)


def _mark(value: object) -> object:
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return value.shape, value.dtype, hashlib.blake2b(value.tobytes()).digest()
    return repr(value) if isinstance(value, int | float | complex | str | np.generic | None) else id(value)


def state_of(compiled: object) -> list[object]:
    """Everything that would go into its code now."""
    state, waiting, seen = [], [compiled], set()
    for value in waiting:
        state.append(len(value) if isinstance(value, tuple) else _mark(value))
        if id(value) not in seen and not is_of_library(value):
            seen.add(id(value))
            waiting += reads(value).values() if isinstance(value, types.FunctionType) else _parts(value)
    return state


def note_uncompiled(root: object) -> None:
    """Call this just before compiling, to spare the comparison later."""
    if is_jitted(root) and has_code(root):
        return
    for compiled in _compiled_functions(root):
        if not (is_cfunc(compiled) or has_code(compiled) or undocumented.may_load_old_code(compiled)):
            _matched[compiled] = state_of(compiled)


def stale_function(root: object, if_unknown: bool = True) -> str:
    """The name of a compiled function, reached from this value, that is not what its source now says."""
    for compiled in _compiled_functions(root):
        source = source_of(compiled)
        has_frozen = (is_cfunc(compiled) or has_code(compiled)) and reads(source)
        if has_frozen and _matched.get(compiled) != (state := state_of(compiled)):
            is_stale = undocumented.compiles_otherwise(compiled)
            if is_stale is False:
                _matched[compiled] = state
            elif is_stale or if_unknown:
                return source.__name__
    return ""


def check_cfunc(function: object) -> None:
    """A run compiles the source of a cfunc anew, which must give the same function."""
    is_new = is_cfunc(function) and not has_code(as_compiled(function))
    if is_new and (name := stale_function(function, if_unknown=False)):
        raise ValueError(f"what {name} reads has changed since numba compiled it; compile it anew")
