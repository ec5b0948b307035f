"""The decorator that owns the compile flags and the disk cache."""

import contextlib
import dis
import functools
import inspect
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar, cast

from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import caching, cgutils, config, types
from numba.core.base import BaseContext
from numba.core.codegen import CodeLibrary
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.registry import CPUDispatcher
from numba.core.typing import Signature
from numba.core.typing.templates import AbstractTemplate

from .._version import __version__
from .callbacks import emit_call
from .hints import numba_type
from .sources import stamp

Function = TypeVar("Function", bound=Callable[..., object])

# Without numba's runtime (_nrt) a kernel cannot allocate and counts no references.
# There is no fast-math: NaN must survive, and one seed must give one answer.
_FLAGS = {"nopython": True, "nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@functools.cache
def _announce() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("fastadapt: compiling its core, once; later runs load it from disk", file=sys.stderr)


class _CacheFile(caching.IndexDataCacheFile):
    """Numba writes its index first. If the data then fails to be written, the index names the old code."""

    def save(self, key: object, data: object) -> None:
        super().save(key, (self._source_stamp, key, data))

    def load(self, key: object) -> object:
        found = super().load(key)
        return found[2] if found is not None and found[:2] == (self._source_stamp, key) else None


class _Cache(caching.FunctionCache):
    """Numba's cache, made stale by any source that the kernel can call and not just by its own file."""

    def __init__(self, function: Callable[..., object], variant: str) -> None:
        super().__init__(function)
        self._cache_file = _CacheFile(
            cache_path=self._cache_path,
            filename_base=self._impl.filename_base + variant + ("-checked" if config.BOUNDSCHECK else ""),
            source_stamp=(__version__, stamp(Path(inspect.getfile(function)))),
        )

    def load_overload(self, sig: Signature, target_context: BaseContext) -> CompileResult | None:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # a damaged entry, or one that names types of another release
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None and self._py_func.__module__.startswith("fastadapt._"):
            _announce()
        return found

    def save_overload(self, sig: Signature, data: CompileResult) -> None:
        with contextlib.suppress(OSError):  # a full disk costs the cache, not the run
            super().save_overload(sig, data)


class _Declared(CPUDispatcher):
    """Compiles on first use, and for the annotated signature alone, whatever a caller passes."""

    _variant = ""  # tells its files in the cache from those of a copy with other flags

    @functools.cached_property
    def declared(self) -> Signature:
        hints = inspect.signature(self.py_func)
        takes = (numba_type(parameter.annotation) for parameter in hints.parameters.values())
        return numba_type(hints.return_annotation)(*takes)

    @property
    def symbol(self) -> str:
        return f"{self.py_func.__module__}.{self.py_func.__name__}"

    def __reduce__(self) -> str:
        return self.py_func.__name__  # by reference, so that another process finds the cache

    def compile(self, sig: Signature = None) -> Callable[..., object]:
        with global_compiler_lock:
            if not self.overloads:
                _link_callees(self.py_func)
                with contextlib.suppress(RuntimeError, OSError):  # no writable folder: go without
                    self._cache = _Cache(self.py_func, self._variant)
                super().compile(self.declared)
                self.disable_compile()
            return next(iter(self.overloads.values())).entry_point


@functools.cache
def _link_callees(function: Callable[..., object]) -> None:
    """Define the symbols of all the kernels that a function calls."""
    callee = None
    for instruction in dis.get_instructions(function):
        names = (
            function.__globals__
            if instruction.opname == "LOAD_GLOBAL"
            else vars(callee)
            if inspect.ismodule(callee)
            else {}
        )
        callee = names.get(instruction.argval) if isinstance(instruction.argval, str) else None
        if isinstance(callee, _Kernel):
            kernel_address(callee)
        elif isinstance(callee, _Declared):
            _link_callees(callee.py_func)


class _Kernel(_Declared):
    """Is called through a symbol.

    Numba would copy a callee into each caller and optimise it again there, at every level of the call
    tree, which more than doubles the time to compile.
    """

    @functools.cached_property
    def _numba_type_(self) -> types.Type:
        def emit(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
        ) -> ir.Value:
            kind = context.call_conv.get_function_type(signature.return_type, signature.args)
            function = cgutils.get_or_insert_function(builder.module, kind, self.symbol)
            return emit_call(context, builder, function, signature, values)

        template = type("Call", (AbstractTemplate,), {"key": self, "generic": lambda *_: self.declared})
        self.targetctx.insert_func_defn([(emit, self, self.declared.args)])
        return types.Function(template)


class _Inlined(_Declared):
    """Has no entry for Python, which takes as long to compile as a short body. Python calls a copy."""

    _variant = "-inlined"

    @functools.cached_property
    def _for_python(self) -> _Declared:
        return _Declared(self.py_func, locals={}, targetoptions=dict(_FLAGS))

    def __call__(self, *args: object, **kwargs: object) -> object:
        return self._for_python(*args, **kwargs)


def kernel(function: Function) -> Function:
    """``@njit(nogil=True)``, cached, with the signature that the annotations give."""
    return cast(Function, _Kernel(function, locals={}, targetoptions=dict(_FLAGS)))


def inlined(function: Function) -> Function:
    """A kernel that is copied into its callers: one so short that a call would cost more than its body."""
    flags = _FLAGS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, _Inlined(function, locals={}, targetoptions=flags))


def exported(function: Function) -> Function:
    """A kernel that users get, so that it must serve wherever an ``@njit`` function does."""
    return cast(Function, _Declared(function, locals={}, targetoptions=_FLAGS | {"forceinline": True}))


def inlined_as(function: Function, name: str, takes: Sequence[object], gives: object) -> Function:
    """`inlined`, for a lambda, which has neither a name nor annotations. A kernel stays as it is."""
    if isinstance(function, _Declared):
        return function
    function.__name__ = function.__qualname__ = name
    function.__annotations__ = dict(zip(inspect.signature(function).parameters, takes, strict=True)) | {
        "return": gives
    }
    return inlined(function)


def link_into(library: CodeLibrary, function: Callable[..., object]) -> tuple[str, Signature]:
    """Make a kernel callable from other machine code. Returns the name to call, and its signature."""
    dispatcher = cast(_Declared, function)
    kernel_address(dispatcher)
    if isinstance(dispatcher, _Kernel):
        return dispatcher.symbol, dispatcher.declared
    (compiled,) = dispatcher.overloads.values()
    library.add_linking_library(compiled.library)
    return compiled.fndesc.llvm_func_name, dispatcher.declared


def declared_signature(function: Callable[..., object]) -> Signature:
    return cast(_Declared, function).declared


def native_address(compiled: CompileResult) -> int:
    """Where the machine code of a numba compile result starts."""
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@functools.cache
def kernel_address(function: Dispatcher) -> int:
    """Compile or load a kernel, define its symbol, and return where its machine code starts."""
    function.compile()
    address = native_address(next(iter(function.overloads.values())))
    llvm.add_symbol(function.symbol, address)
    return address
