"""What kernels need and numba does not offer: calls into Python, atomics, raw bits and raw memory."""

from collections.abc import Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from .intrinsics import Intrinsic


@intrinsic
def call_python(typing: Context, identity: types.Type) -> Intrinsic:
    """Take the GIL and call the live object with this ``id``. Exceptions propagate, Ctrl-C included."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        api = context.get_python_api(builder)
        gil = api.gil_ensure()
        result = api.call_function_objargs(builder.inttoptr(values[0], api.pyobj), ())
        api.decref(result)
        api.gil_release(gil)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(types.int64), emit


@intrinsic
def fetch_add(typing: Context, counter: types.Type, amount: types.Type) -> Intrinsic:
    """Add to ``counter[0]`` atomically and return what it held."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        array = context.make_array(counter)(context, builder, values[0])
        return builder.atomic_rmw("add", array.data, values[1], "seq_cst")

    return types.int64(counter, types.int64), emit


@intrinsic
def peek(typing: Context, counter: types.Type) -> Intrinsic:
    """Read ``counter[0]`` atomically. All threads agree on the order of these reads and of `fetch_add`."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.load_atomic(
            context.make_array(counter)(context, builder, values[0]).data, "seq_cst", 8
        )

    return types.int64(counter), emit


@intrinsic
def pause(typing: Context) -> Intrinsic:
    """On x86, idle for some tens of cycles in a loop that spins, so that the core's other thread can work."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        if builder.module.triple.startswith("x86_64"):
            kind = ir.FunctionType(ir.VoidType(), [])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse2.pause"), [])
        return context.get_dummy_value()

    return types.none(), emit


@intrinsic
def publish(typing: Context) -> Intrinsic:
    """Make the writes so far visible to other threads before any write that follows."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        builder.fence("release")
        return context.get_dummy_value()

    return types.none(), emit


@intrinsic
def float_bits(typing: Context, value: types.Type) -> Intrinsic:
    """The bits of a float, as an integer."""
    return types.int64(types.float64), lambda _, builder, __, v: builder.bitcast(v[0], ir.IntType(64))


@intrinsic
def lowest_bit(typing: Context, value: types.Type) -> Intrinsic:
    """The position of the lowest set bit of a non-zero integer."""
    return types.int64(types.int64), lambda _, builder, __, v: builder.cttz(v[0], ir.IntType(1)(0))


@intrinsic
def address_of(typing: Context, array: types.Type, index: types.Type) -> Intrinsic:
    """Where an entry of a contiguous array lies."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.ptrtoint(builder.gep(data, [values[1]]), ir.IntType(64))

    return types.int64(array, types.int64), emit


@intrinsic
def copy_words(typing: Context, source: types.Type, target: types.Type, count: types.Type) -> Intrinsic:
    """Copy this many 8-byte words from one address to another."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        origin, goal = (builder.inttoptr(address, cgutils.voidptr_t) for address in values[:2])
        cgutils.raw_memcpy(builder, goal, origin, values[2], 8)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, types.int64), emit
