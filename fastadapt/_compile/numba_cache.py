"""Numba's own cache on disk, made safe for functions that call others in other files.

Numba notices a change only in a function's own file. But it names each entry after the function. So it gets a
copy whose name ends in a digest of every source that the function can reach, and of the compiler's settings.
"""

import contextlib
import functools
import glob
import hashlib
import os
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numba
from llvmlite import binding as llvm

from .sources import stamp
from .undocumented import cache_folder

SETTINGS = "BOUNDSCHECK", "CPU_NAME", "CPU_FEATURES", "OPT"  # those of numba's that change the machine code


def digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:12]


@functools.cache
def _variant() -> str:
    settings = [getattr(numba.config, name) for name in SETTINGS]
    return digest(numba.__version__, numba.config.CPU_NAME or llvm.get_host_cpu_name(), settings)[:6]


def renamed(function: Any, name: str) -> FunctionType:
    copy = FunctionType(function.__code__, function.__globals__, name, None, function.__closure__)
    copy.__qualname__ = name
    return copy


def _remove_entries(function: Any, prefix: str, keep: str | None) -> None:
    folder = cache_folder(renamed(function, prefix))
    module = os.path.basename(function.__code__.co_filename).removesuffix(".py")
    for name in glob.glob(f"{module}.{prefix}*", root_dir=folder) if folder else ():
        if keep is None or keep not in name:
            with contextlib.suppress(OSError):
                os.remove(os.path.join(folder, name))


def with_cache(decorator: Callable[..., Any], function: Any, *signature: object, **options: object) -> Any:
    """``decorator(*signature, cache=True, **options)(function)``; or without the cache, if that fails."""
    if sources := stamp(function.__code__.co_filename):
        prefix = f"{function.__name__}_{decorator.__name__}{len(signature)}_{_variant()}_"
        copy = renamed(function, prefix + digest(sources))
        try:
            compiled = decorator(*signature, cache=True, **options)(copy)
        except numba.NumbaError:
            raise
        except Exception:  # no folder can be written, the disk is full, or the entry is damaged
            _remove_entries(function, prefix, keep=None)
        else:
            if signature:
                _remove_entries(function, prefix, keep=copy.__name__)
            for named in (copy, compiled):
                named.__name__ = named.__qualname__ = function.__name__
            return compiled
    return decorator(*signature, **options)(function)
