"""The back end that makes each kernel a ``numba.njit`` function, and extends numba only as its manual shows.

Numba compiles a function as soon as it is given a signature. So a `Kernel` waits until it is first needed.
"""

import functools
import math
import threading
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, overload_attribute, register_jitable, typeof_impl

from .._interrupts import release
from .._progress import Bar
from .clock import clock
from .declarations import Declaration, Linkage, check_jit_is_enabled
from .emitting import WORD, Context, EmitBody, Intrinsic, Signature, Values
from .layouts import LAYOUTS, CallbackType, StructType, load_word
from .numba_cache import digest, renamed, with_cache
from .slots import Slot, emit_try_python, take_failure
from .undocumented import cache_folder

_FUNCTION_WORDS = 16  # ample room for one of numba's first-class functions, which now takes 3

_with_fields: set[StructType] = set()
_fields_lock = threading.Lock()
_under_way = threading.local()  # the bar and the count of the outermost compilation on this thread


class _PythonFailed(Exception):
    """Carries an exception of Python code out through the kernels. `take_failure` has the exception."""


def _as_declared(kind: types.Type, value: Any) -> object:
    """Numba would refuse a read-only array, and an integer in place of an enum."""
    if isinstance(value, np.ndarray) and not value.flags.behaved:
        return value.copy()
    return kind.instance_class(value) if isinstance(kind, types.IntEnumMember) else value


class Kernel(Declaration):
    _compiled: Any = None

    @property
    def dispatcher(self) -> Any:
        if self._compiled is None:
            is_inlined = self.linkage is Linkage.INLINE
            vars(self).setdefault("_compiled", _compile(numba.njit, self, forceinline=is_inlined))
        return self._compiled

    @property
    def is_compiled(self) -> bool:
        return self._compiled is not None

    def __call__(self, *arguments: object) -> object:
        given = [_as_declared(*pair) for pair in zip(self.signature.args, arguments, strict=True)]
        try:
            return self.dispatcher(*given)
        except _PythonFailed:
            failure = take_failure()
        raise failure

    def fill_slot(self) -> None:
        filled = vars(self).setdefault("_filled", slot_of_compiled(self.dispatcher, self.signature))
        self.slot.code = filled.code


@typeof_impl.register(Kernel)
def _type_of_kernel(kernel: Kernel, context: object) -> types.Type:
    return numba.typeof(kernel.dispatcher)


def _compile(decorator: Callable[..., Any], kernel: Kernel, **options: object) -> Any:
    """Numba comes back here for each callee, unless the caller is in the cache."""
    check_jit_is_enabled()
    release()
    if is_outermost := not vars(_under_way):
        _under_way.count = 0
        _under_way.bar = Bar(None, " kernels", None, lambda: (_under_way.count, ""), "fastadapt: compiling")
    try:
        with clock.stopped():
            _declare_fields()
            return with_cache(
                decorator, kernel.py_func, kernel.signature, nogil=True, error_model="numpy", **options
            )
    finally:
        _under_way.count += 1
        _under_way.bar.update()
        if is_outermost:
            _under_way.bar.close()
            vars(_under_way).clear()


def compile_kernels(kernels: list[Kernel]) -> str:
    """Fill the cache with these kernels. Returns where it lies."""
    folder = cache_folder(kernels[0].py_func)
    if not folder or not folder.startswith(numba.config.CACHE_DIR):
        raise PermissionError("the cache cannot be written; set NUMBA_CACHE_DIR to a folder that can")
    for kernel in kernels:
        kernel.fill_slot()
    return numba.config.CACHE_DIR or "numba's cache"


# The fields of records


def _word_reader(word: int, kind: types.Type, is_fixed: bool) -> Any:
    def emit(context: Context, builder: ir.IRBuilder, _: Signature, values: Values) -> ir.Value:
        return load_word(builder, values[0], word, context.get_value_type(kind), is_fixed)

    return intrinsic(lambda typing, record: (kind(record), emit))


def _getter(word: int, kind: types.Type) -> Callable[[Any], object]:
    if not isinstance(kind, types.Array):
        read = _word_reader(word, kind, isinstance(kind, StructType))
        return lambda record: read(record)
    data = _word_reader(word, types.CPointer(kind.dtype), True)
    shape = _word_reader(word + 1, types.UniTuple(types.int64, kind.ndim), True)
    return lambda record: numba.carray(data(record), shape(record))


def _declare_field(owner: StructType, name: str) -> None:
    """Each getter has its own name, since numba takes cached functions of one name for the same code."""
    overload_attribute(owner, name)(lambda record: renamed(_getter(*LAYOUTS[owner][name]), f"get_{name}"))


def _declare_fields() -> None:
    with _fields_lock:
        for owner in LAYOUTS.keys() - _with_fields:
            for name in LAYOUTS[owner]:
                _declare_field(owner, name)
            _with_fields.add(owner)


# Calls of Python, and callbacks. The code of a slot is the address of a first-class function.


@intrinsic
def _try_python(typing: Context, identity: types.Type) -> Intrinsic:
    return types.boolean(types.int64), lambda _, builder, __, values: emit_try_python(builder, values[0])


@register_jitable
def call_python(identity: int) -> None:
    """Take the GIL and call the live object with this ``id``. Exceptions propagate, Ctrl-C included."""
    if not _try_python(identity):
        raise _PythonFailed


@intrinsic
def _slot_and_record(typing: Context, callback: CallbackType) -> Intrinsic:
    return types.UniTuple(types.int64, 2)(callback), lambda _, builder, __, values: values[0]


@intrinsic
def _word_at(typing: Context, address: types.Type) -> Intrinsic:
    def emit(context: Context, builder: ir.IRBuilder, _: Signature, values: Values) -> ir.Value:
        return builder.load_atomic(builder.inttoptr(values[0], WORD.as_pointer()), "acquire", 8)

    return types.int64(types.int64), emit


@intrinsic
def _function_at(typing: Context, address: types.Type, callback: CallbackType) -> Intrinsic:
    kind = types.FunctionType(callback.with_record)

    def emit(context: Context, builder: ir.IRBuilder, _: Signature, values: Values) -> ir.Value:
        return builder.load(builder.inttoptr(values[0], context.get_value_type(kind).as_pointer()))

    return kind(types.int64, callback), emit


def _call(callback: Any, arguments: tuple[object, ...]) -> object:
    slot, record = _slot_and_record(callback)
    if not _word_at(slot):
        call_python(_word_at(slot + 8))
    return _function_at(_word_at(slot), callback)(*arguments, record)


@lower_builtin(CallbackType, CallbackType, types.VarArg(types.Any))
def _emit_call(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
    callback, takes = signature.args[0], types.Tuple(signature.args[1:])
    arguments = context.get_value_type(takes)(None)
    for place, value in enumerate(values[1:]):
        arguments = builder.insert_value(arguments, value, place)
    packed = signature.return_type(callback, takes)
    return context.compile_internal(builder, _call, packed, (values[0], arguments))


@register_jitable
def call_or_nan(callback: Any, arguments: tuple[object, ...]) -> float:
    """``callback(*arguments)``, which returns a float. An exception gives NaN."""
    try:
        return callback(*arguments)
    except Exception:
        return math.nan


@intrinsic
def _put(typing: Context, value: types.Type, address: types.Type) -> Intrinsic:
    def emit(context: Context, builder: ir.IRBuilder, _: Signature, values: Values) -> None:
        builder.store(values[0], builder.inttoptr(values[1], values[0].type.as_pointer()))

    return types.none(value, types.int64), emit


def _store(function: Any, address: int) -> None:
    _put(function, address)


@functools.cache
def _storer(signature: Signature) -> Callable[[Any, int], None]:
    """Numba turns a dispatcher into a first-class function when it passes one to this."""
    function = renamed(_store, f"store_{digest(signature)}")
    return with_cache(numba.njit, function, types.none(types.FunctionType(signature), types.int64))


def slot_of_compiled(dispatcher: Any, signature: Signature) -> Slot:
    """For one version of an ``@njit`` function."""
    words = np.zeros(_FUNCTION_WORDS, np.int64)
    with clock.stopped():
        _storer(signature)(dispatcher, words.ctypes.data)
    slot = Slot(words.ctypes.data)
    slot.owner = dispatcher, words
    return slot


def slot_of_source(function: Callable[..., object], signature: Signature) -> Slot:
    """Compile a function that only kernels will call."""
    check_jit_is_enabled()
    return slot_of_compiled(numba.njit(signature)(function), signature)


@functools.cache
def _as_cfunc(kernel: Kernel) -> Any:
    return _compile(numba.cfunc, kernel)


def slot_of_emitted(emit_body: EmitBody, signature: Signature) -> Slot:
    """Compile a function of six arguments that is written in LLVM code."""

    def emit(context: Context, builder: ir.IRBuilder, _: Signature, arguments: Values) -> ir.Value:
        def call(kernel: Kernel, values: Values) -> ir.Value:
            returns = context.get_value_type(kernel.signature.return_type)
            kind = ir.FunctionType(returns, [value.type for value in values])
            return builder.call(builder.inttoptr(WORD(_as_cfunc(kernel).address), kind.as_pointer()), values)

        return emit_body(builder, arguments, call)

    body = intrinsic(lambda typing, a, b, c, d, e, f: (signature, emit))
    return slot_of_source(lambda a, b, c, d, e, f: body(a, b, c, d, e, f), signature)
