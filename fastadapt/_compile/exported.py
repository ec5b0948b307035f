"""Kernels that users get, so that they must serve wherever an ``@njit`` function does."""

import contextlib
from collections.abc import Callable
from typing import cast

from numba.core import caching, config
from numba.core.base import BaseContext
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.typing import Signature

from .declarations import Linkage
from .jit import Function, Kernel

_FLAGS = {"nopython": True, "nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _CacheFile(caching.IndexDataCacheFile):
    """Numba writes its index first. If the data then fails to be written, the index names the old code."""

    def save(self, key: object, data: object) -> None:
        super().save(key, (self._source_stamp, key, data))

    def load(self, key: object) -> object:
        found = super().load(key)
        return found[2] if found is not None and found[:2] == (self._source_stamp, key) else None


class _Cache(caching.FunctionCache):
    """Numba's cache, made stale by any source that the kernel can call and not just by its own file."""

    def __init__(self, kernel: Kernel) -> None:
        super().__init__(kernel.py_func)
        name = self._impl.filename_base + ("-checked" if config.BOUNDSCHECK else "")
        self._cache_file = _CacheFile(self._cache_path, name, kernel.stamp)

    def load_overload(self, sig: Signature, target_context: BaseContext) -> CompileResult | None:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged entry, or one that names types of another release
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Signature, data: CompileResult) -> None:
        with contextlib.suppress(OSError):  # a full disk costs the cache, not the run
            super().save_overload(sig, data)


class Exported(CPUDispatcher):
    """Compiles on first use, and for the annotated signature alone. A run needs only its `kernel`."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function, locals={}, targetoptions=_FLAGS | {"forceinline": True})
        self.kernel = Kernel(function, Linkage.EARLY)

    def __reduce__(self) -> str:
        return self.py_func.__name__  # by reference, so that another process finds the cache

    def compile(self, sig: Signature = None) -> Callable[..., object]:
        with global_compiler_lock:
            if not self.overloads:
                with contextlib.suppress(RuntimeError, OSError):  # no writable folder: go without
                    self._cache: object = _Cache(self.kernel) if self.kernel.stamp else self._cache
                super().compile(self.kernel.signature)
                self.disable_compile()
            return next(iter(self.overloads.values())).entry_point


def exported(function: Function) -> Function:
    return cast(Function, Exported(function))
