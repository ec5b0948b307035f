"""For functions that write LLVM code, as those behind numba's intrinsics do."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

Context = Any  # what numba passes first, to a function that types a call or that writes its code
Signature = Any  # what ``return_type(*argument_types)`` gives
Values = Sequence[ir.Value]
Intrinsic = tuple[Signature, Callable[[Context, ir.IRBuilder, Signature, Values], ir.Value | None]]

CallKernel = Callable[[Any, Values], ir.Value]  # writes a call of a kernel, which must not raise
EmitBody = Callable[[ir.IRBuilder, Values, CallKernel], ir.Value]  # writes a function; gives its result

WORD = ir.IntType(64)


def call_symbol(builder: ir.IRBuilder, name: str, returns: ir.Type, *values: ir.Value) -> ir.Value:
    """Write a call of a C function, or of one of LLVM's own."""
    kind = ir.FunctionType(returns, [value.type for value in values])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, kind, name), values)


def array_parts(context: Context, builder: ir.IRBuilder, kind: Any, array: ir.Value) -> Any:
    """An object with the array's `data`, `nitems` and so on as attributes."""
    return cgutils.create_struct_proxy(kind)(context, builder, value=array)
