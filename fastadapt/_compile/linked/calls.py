"""Calls by numba's own convention, in which the callee returns a status that says whether it raised."""

import math

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin

from ..emitting import WORD, Context, Intrinsic, Signature, Values
from ..layouts import CallbackType
from ..slots import emit_try_python


def function_type(signature: Signature) -> ir.FunctionType:
    return cpu_target.target_context.call_conv.get_function_type(signature.return_type, signature.args)


def emit_call(
    context: Context, builder: ir.IRBuilder, function: ir.Value, signature: Signature, values: Values
) -> ir.Value:
    """Write a call that passes any exception on."""
    gives, takes = signature.return_type, signature.args
    status, result = context.call_conv.call_function(builder, function, gives, takes, values)
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return result


def code_in(context: Context, builder: ir.IRBuilder, slot: ir.Value, signature: Signature) -> ir.Value:
    """Write what finds a slot's function. If the slot cannot be filled, the calling kernel ends in error."""
    first, before = builder.load_atomic(slot, "acquire", 8), builder.block
    with cgutils.if_unlikely(builder, builder.icmp_unsigned("==", first, WORD(0))):
        is_filled = emit_try_python(builder, builder.load(builder.gep(slot, [WORD(1)])))
        with cgutils.if_unlikely(builder, builder.not_(is_filled)):
            context.call_conv.return_exc(builder)
        second, after = builder.load_atomic(slot, "acquire", 8), builder.block
    address = builder.phi(WORD)
    address.add_incoming(first, before)
    address.add_incoming(second, after)
    return builder.inttoptr(address, function_type(signature).as_pointer())


def _code_and_record(
    context: Context, builder: ir.IRBuilder, kind: CallbackType, callback: ir.Value
) -> tuple[ir.Value, ir.Value]:
    slot = builder.inttoptr(builder.extract_value(callback, 0), WORD.as_pointer())
    return code_in(context, builder, slot, kind.with_record), builder.extract_value(callback, 1)


@lower_builtin(CallbackType, CallbackType, types.VarArg(types.Any))
def _call(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
    code, record = _code_and_record(context, builder, signature.args[0], values[0])
    return emit_call(context, builder, code, signature.args[0].with_record, [*values[1:], record])


@intrinsic
def call_or_nan(typing: Context, callback: CallbackType, arguments: types.BaseTuple) -> Intrinsic:
    """``callback(*arguments)``, which returns a float. An exception gives NaN."""

    def emit(context: Context, builder: ir.IRBuilder, _: Signature, values: Values) -> ir.Value:
        code, record = _code_and_record(context, builder, callback, values[0])
        takes, given = callback.with_record.args, [*cgutils.unpack_tuple(builder, values[1]), record]
        status, result = context.call_conv.call_function(builder, code, types.float64, takes, given)
        return builder.select(status.is_error, ir.DoubleType()(math.nan), result)

    return types.float64(callback, types.Tuple(callback.signature.args)), emit


@intrinsic
def call_python(typing: Context, identity: types.Type) -> Intrinsic:
    """Take the GIL and call the live object with this ``id``. Exceptions propagate, Ctrl-C included."""

    def emit(context: Context, builder: ir.IRBuilder, _: Signature, values: Values) -> None:
        api = context.get_python_api(builder)
        gil = api.gil_ensure()
        result = api.call_function_objargs(builder.inttoptr(values[0], api.pyobj), ())
        api.decref(result)
        api.gil_release(gil)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            context.call_conv.return_exc(builder)

    return types.none(types.int64), emit
