"""Whether compiled code is still what its source says.

Numba freezes globals, closures and callees when it compiles, or takes old code from its cache. If they were
seen before compiling and are the same now, nothing has changed. Otherwise the function is compiled again,
and the two results are compared.
"""

import contextlib
import hashlib
import re
import types
import warnings
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.codegen import CodeLibrary
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target
from numba.np.ufunc.dufunc import DUFunc

from .foreign import as_compiled
from .reads import is_of_library, reads

# For each dispatcher, a state that its code is known to match.
_settled: weakref.WeakKeyDictionary[Dispatcher, list[object]] = weakref.WeakKeyDictionary()

_REMARKS = re.compile(
    r"^(;|attributes |source_filename|!|@.*(missing Environment|\.const\.pickle)).*\n", re.M
)
_ANNOTATIONS = re.compile(r" #\d+|,? ![\w.]+ !\d+| +; preds = .*")
_NAMES = re.compile(r'[@$%]("[^"]*"|[-\w$.]+)|^[-\w$.]+(?=:)', re.M)


def implementations(function: object) -> list[Dispatcher]:
    """The dispatchers that numba has made to stand for a plain function, by `overload` or its like."""
    with contextlib.suppress(Exception):
        templates = cpu_target.typing_context.resolve_value_type(function).templates
        return [made for template in templates for made, _ in template._impl_cache.values() if made]
    return []


def _parts(value: Any) -> list[object]:
    """What compiled code reaches through this value."""
    class_type = getattr(getattr(value, "_numba_type_", value), "class_type", None)
    if isinstance(value, DUFunc):
        return [value._dispatcher]
    if isinstance(value, CFunc):
        return list(reads(value._pyfunc).values())
    if hasattr(value, "py_func"):
        return [*reads(value.py_func).values(), *(value.py_func.__defaults__ or ())]
    if isinstance(value, types.FunctionType):
        return [*reads(value).values(), *implementations(value)]
    if hasattr(class_type, "jit_methods"):
        getters = (getter for pair in class_type.jit_props.values() for getter in pair.values())  # type: ignore[union-attr]
        return [*class_type.jit_methods.values(), *getters]  # type: ignore[union-attr]
    return list(value) if isinstance(value, tuple) else []


def _reached(root: object) -> Iterator[Any]:
    """Callers first. Each one's parts are looked up only after it has been yielded."""
    waiting, seen = [root], {}
    for value in waiting:
        if id(value) not in seen and not is_of_library(value):
            seen[id(value)] = value
            yield value
            waiting += _parts(value)


def _mark(value: object) -> object:
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return value.shape, value.dtype, hashlib.blake2b(value.tobytes()).digest()
    return repr(value) if isinstance(value, int | float | complex | str | np.generic | None) else id(value)


def state_of(dispatcher: Dispatcher) -> list[object]:
    """Everything that would go into its code now."""
    state, waiting, seen = [], [dispatcher], set()
    for value in waiting:
        state.append(len(value) if isinstance(value, tuple) else _mark(value))
        if id(value) not in seen and not is_of_library(value):
            seen.add(id(value))
            waiting += reads(value).values() if isinstance(value, types.FunctionType) else _parts(value)
    return state


def _dispatchers(root: object) -> Iterator[Dispatcher]:
    return (value for value in _reached(root) if hasattr(value, "py_func") and hasattr(value, "overloads"))


def note_uncompiled(root: object) -> None:
    """Call this just before compiling, to spare the comparison later."""
    if isinstance(root, Dispatcher) and root.overloads:
        return
    for dispatcher in _dispatchers(root):
        if not dispatcher.overloads and isinstance(getattr(dispatcher, "_cache", None), NullCache):
            _settled[dispatcher] = state_of(dispatcher)


def _code(library: CodeLibrary) -> str:
    """Its LLVM code, without the names and remarks that differ from one compilation to the next."""
    text = _ANNOTATIONS.sub("", _REMARKS.sub("", str(library._get_module_for_linking())))
    numbers: dict[str, int] = {}
    return _NAMES.sub(lambda name: f"@{numbers.setdefault(name[0].lstrip('%'), len(numbers))}", text).strip()


def _compiles_otherwise(dispatcher: Dispatcher) -> bool:
    twin = type(dispatcher)(
        dispatcher.py_func, locals=dispatcher.locals, targetoptions=dict(dispatcher.targetoptions)
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for version in list(dispatcher.overloads.values()):
                if not version.objectmode:
                    is_declared = not getattr(dispatcher, "_can_compile", True)
                    twin.compile(version.signature if is_declared else version.signature.args)
                    if _code(list(twin.overloads.values())[-1].library) != _code(version.library):
                        return True
    except Exception:  # the source no longer compiles
        return True
    return False


def _cfunc_compiles_otherwise(function: CFunc) -> bool:
    compiler = function._compiler
    twin = CFunc(
        function._pyfunc,
        (function._sig.args, function._sig.return_type),
        compiler.locals,
        compiler.targetoptions,
    )
    try:
        twin.compile()
    except Exception:  # the source no longer compiles
        return True
    return _code(twin._library) != _code(function._library)


def stale_function(root: object) -> str:
    """The name of a compiled function, reached from this value, that is not what its source now says."""
    for value in _reached(root):
        is_cfunc = isinstance(value, CFunc)
        if not (is_cfunc or (hasattr(value, "py_func") and getattr(value, "overloads", None))):
            continue
        source = value._pyfunc if is_cfunc else value.py_func
        if reads(source) and _settled.get(value) != (state := state_of(value)):
            if (_cfunc_compiles_otherwise if is_cfunc else _compiles_otherwise)(value):
                return source.__name__
            _settled[value] = state
    return ""


def check_cfunc(function: CFunc | Callable[..., object]) -> None:
    """A run compiles the source of a cfunc anew, which must give the same function."""
    if (
        isinstance(function, CFunc)
        and not as_compiled(function).overloads
        and (name := stale_function(function))
    ):
        raise ValueError(f"what {name} reads has changed since numba compiled it; compile it anew")
