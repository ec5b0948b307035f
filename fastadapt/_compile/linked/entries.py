"""Calls from Python into kernels, through ctypes.

Numba would compile a wrapper for each kernel, which takes as long as a short kernel itself. In its
convention, a call passes where to put the result and an exception, and then the arguments, word by word.
"""

import ctypes
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import callconv
from numba.extending import intrinsic
from numba.np import numpy_support

from ..emitting import Context, Intrinsic, Signature, Values
from ..layouts import StructType, data_address
from ..slots import take_failure

_Unpack = Callable[[Any], Sequence[object]]
_FINE, _PYTHON_ERROR = (0, -2), -1  # statuses in numba's convention


def _scalar_type(kind: types.Type) -> Any:
    return {types.float64: ctypes.c_double, types.boolean: ctypes.c_bool}.get(kind, ctypes.c_int64)


def _parts(kind: types.Type) -> tuple[list[Any], _Unpack]:
    """The C types of the words of an argument, and how to get those from a Python value."""
    if isinstance(kind, types.Array):
        dtype, ndim = numpy_support.as_dtype(kind.dtype), kind.ndim

        def of_array(array: Any) -> Sequence[object]:
            if not isinstance(array, np.ndarray) or array.dtype != dtype or array.ndim != ndim:
                raise TypeError(f"a kernel takes {kind}, not {array!r}")
            if not array.flags.c_contiguous:
                raise TypeError("a kernel takes contiguous arrays alone")
            return 0, 0, array.size, array.itemsize, data_address(array), *array.shape, *array.strides

        return [ctypes.c_int64] * (5 + 2 * ndim), of_array
    if isinstance(kind, StructType):
        return [ctypes.c_int64], lambda record: (kind.address_of(record),)
    if kind in (types.float64, types.boolean):
        return [_scalar_type(kind)], lambda value: (value,)
    if kind == types.int64 or isinstance(kind, types.IntEnumMember):
        return [ctypes.c_int64], lambda value: (value.__index__(),)
    raise TypeError(f"Python cannot pass a kernel {kind}")


def _result(kind: types.Type) -> tuple[Any, Callable[[Any], object]]:
    """The C type of a result, and how to read it."""
    if isinstance(kind, types.BaseTuple):
        fields = [(f"part{k}", _scalar_type(part)) for k, part in enumerate(kind)]
        structure = type("Result", (ctypes.Structure,), {"_fields_": fields})
        return structure, lambda result: tuple(getattr(result, name) for name, _ in fields)
    if isinstance(kind, types.IntEnumMember):
        return ctypes.c_int64, lambda result: kind.instance_class(result.value)
    if kind == types.none:
        return ctypes.c_int64, lambda result: None
    if kind in (types.float64, types.boolean, types.int64):
        return _scalar_type(kind), lambda result: result.value
    raise TypeError(f"a kernel cannot return {kind} to Python")


@intrinsic
def _pass_on(typing: Context, code: types.Type, details: types.Type) -> Intrinsic:
    def emit(context: Context, builder: ir.IRBuilder, _: Signature, values: Values) -> None:
        code, details = builder.trunc(values[0], callconv.errcode_t), values[1]
        status = context.call_conv._get_return_status(
            builder, code, builder.inttoptr(details, callconv.excinfo_ptr_t)
        )
        context.call_conv.return_status_propagate(builder, status)

    return types.none(types.int64, types.int64), emit


@functools.cache
def _raiser() -> Callable[[int, int], None]:
    """Numba's own wrapper turns the exception of compiled code into Python's."""
    return numba.njit(lambda code, details: _pass_on(code, details))


def caller(signature: Signature, address: int) -> Callable[..., object]:
    arguments = [_parts(kind) for kind in signature.args]
    result_type, read = _result(signature.return_type)
    words = [word for parts, _ in arguments for word in parts]
    function = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, *words)(address)
    unpacks = [unpack for _, unpack in arguments]

    def call(*values: object) -> object:
        if len(values) != len(unpacks):
            raise TypeError(f"the kernel takes {len(unpacks)} arguments, not {len(values)}")
        result, details = result_type(), ctypes.c_int64()
        given: list[object] = [ctypes.byref(result), ctypes.byref(details)]
        for unpack, value in zip(unpacks, values):  # noqa: B905
            given += unpack(value)
        status = function(*given)  # this raises what Python code has raised within
        if status == _PYTHON_ERROR:
            raise take_failure()
        if status not in _FINE:
            _raiser()(status, details.value)
        return read(result)

    return call
