"""Callbacks: typed fields through which one kernel calls another that is chosen at run time.

The callee is no part of the caller's machine code. So the caller is compiled once for all callees, and a
callee is compiled only when a run assigns it. Exceptions propagate.

A callback is two words: the slot that says where the code starts, and a record that is passed after the other
arguments. The caller clears its own arguments away, so code that takes no record, or fewer, ignores the rest.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar, TypeVarTuple, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from .intrinsics import Intrinsic
from .slots import Slot, code_in

Arguments = TypeVarTuple("Arguments")
Record = TypeVar("Record")
Returned = TypeVar("Returned")

_WORD = ir.IntType(64)
CALLBACK = ir.ArrayType(_WORD, 2)


class Bound(NamedTuple, Generic[Record]):
    function: Callable[..., object]
    record: Record

    def __call__(self, *arguments: object) -> object:
        return self.function(*arguments, self.record)


def bound(
    function: Callable[[*Arguments, Record], Returned], record: Record
) -> Callable[[*Arguments], Returned]:
    """A kernel with its last argument given."""
    return cast("Callable[[*Arguments], Returned]", Bound(function, record))


class MachineCode(NamedTuple):
    slot: Slot
    last_argument: int
    owner: object  # keeps both alive


def machine_code(slot: Slot, last_argument: int = 0, owner: object = None) -> Callable[..., float]:
    """A callback to code in numba's convention that is no kernel, such as the user's. It is not typed."""
    return cast("Callable[..., float]", MachineCode(slot, last_argument, owner))


class CallbackType(types.Callable):
    def __init__(self, signature: Signature) -> None:
        self.signature = signature
        super().__init__(f"Callback[{signature}]")

    @property
    def key(self) -> Signature:
        return self.signature

    def get_call_type(self, context: Context, arguments: Sequence[types.Type], _: object) -> Signature | None:
        found = context.resolve_overload(self, [self.signature], arguments, {})
        return found and found.replace(recvr=self)

    def get_call_signatures(self) -> tuple[list[Signature], bool]:
        return [self.signature], False

    def get_impl_key(self, signature: Signature) -> object:
        return CallbackType


@register_model(CallbackType)
class _CallbackModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: CallbackType) -> None:
        super().__init__(manager, kind, CALLBACK)


def emit_call(
    context: BaseContext,
    builder: ir.IRBuilder,
    function: ir.Value,
    signature: Signature,
    values: Sequence[ir.Value],
) -> ir.Value:
    """Emit a call by numba's convention that passes any exception on."""
    convention = context.call_conv
    status, result = convention.call_function(
        builder, function, signature.return_type, signature.args, values
    )
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def _unpacked(
    context: BaseContext,
    builder: ir.IRBuilder,
    kind: CallbackType,
    callback: ir.Value,
    values: Sequence[ir.Value],
) -> tuple[ir.Value, Signature, list[ir.Value]]:
    """The code, its whole signature, and all its arguments."""
    signature = kind.signature.return_type(*kind.signature.args, types.int64)
    slot = builder.inttoptr(builder.extract_value(callback, 0), _WORD.as_pointer())
    function_type = context.call_conv.get_function_type(signature.return_type, signature.args)
    function = code_in(context, builder, slot, function_type)
    return function, signature, [*values, builder.extract_value(callback, 1)]


@lower_builtin(CallbackType, CallbackType, types.VarArg(types.Any))
def _call(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    return emit_call(context, builder, *_unpacked(context, builder, signature.args[0], values[0], values[1:]))


@lower_builtin(operator.is_, CallbackType, types.none)
def _is_none(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    return builder.icmp_unsigned("==", builder.extract_value(values[0], 0), _WORD(0))


@intrinsic
def call_or_nan(typing: Context, callback: CallbackType, arguments: types.BaseTuple) -> Intrinsic:
    """``callback(*arguments)``, which returns a float. An exception gives NaN."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        given = cgutils.unpack_tuple(builder, values[1])
        function, signature, whole = _unpacked(context, builder, callback, values[0], given)
        status, result = context.call_conv.call_function(
            builder, function, types.float64, signature.args, whole
        )
        return builder.select(status.is_error, ir.DoubleType()(math.nan), result)

    return types.float64(callback, types.Tuple(callback.signature.args)), emit
