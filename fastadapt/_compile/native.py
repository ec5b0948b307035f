"""What kernels need and numba does not offer: calls into Python, atomics, raw bits and raw memory."""

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .backend import call_python as call_python
from .emitting import WORD, Context, Intrinsic, Signature, Values, array_parts, call_symbol


@intrinsic
def fetch_add(typing: Context, counter: types.Type, amount: types.Type) -> Intrinsic:
    """Add to ``counter[0]`` atomically and return what it held."""

    def emit(context: Context, builder: ir.IRBuilder, _: Signature, values: Values) -> ir.Value:
        data = array_parts(context, builder, counter, values[0]).data
        return builder.atomic_rmw("add", data, values[1], "seq_cst")

    return types.int64(counter, types.int64), emit


@intrinsic
def peek(typing: Context, counter: types.Type) -> Intrinsic:
    """Read ``counter[0]`` atomically. All threads agree on the order of these reads and of `fetch_add`."""

    def emit(context: Context, builder: ir.IRBuilder, _: Signature, values: Values) -> ir.Value:
        return builder.load_atomic(array_parts(context, builder, counter, values[0]).data, "seq_cst", 8)

    return types.int64(counter), emit


@intrinsic
def pause(typing: Context) -> Intrinsic:
    """On x86, idle for some tens of cycles in a loop that spins, so that the core's other thread can work."""

    def emit(context: Context, builder: ir.IRBuilder, _: Signature, values: Values) -> None:
        if builder.module.triple.startswith("x86_64"):
            call_symbol(builder, "llvm.x86.sse2.pause", ir.VoidType())

    return types.none(), emit


@intrinsic
def publish(typing: Context) -> Intrinsic:
    """Make the writes so far visible to other threads before any write that follows."""

    def emit(context: Context, builder: ir.IRBuilder, _: Signature, values: Values) -> None:
        builder.fence("release")

    return types.none(), emit


@intrinsic
def float_bits(typing: Context, value: types.Type) -> Intrinsic:
    """The bits of a float, as an integer."""
    return types.int64(types.float64), lambda _, builder, __, v: builder.bitcast(v[0], WORD)


@intrinsic
def lowest_bit(typing: Context, value: types.Type) -> Intrinsic:
    """The position of the lowest set bit of a non-zero integer."""
    return types.int64(types.int64), lambda _, builder, __, v: builder.cttz(v[0], ir.IntType(1)(0))


@intrinsic
def address_of(typing: Context, array: types.Type, index: types.Type) -> Intrinsic:
    """Where an entry of a contiguous array lies."""

    def emit(context: Context, builder: ir.IRBuilder, _: Signature, values: Values) -> ir.Value:
        data = array_parts(context, builder, array, values[0]).data
        return builder.ptrtoint(builder.gep(data, [values[1]]), WORD)

    return types.int64(array, types.int64), emit


@intrinsic
def copy_words(typing: Context, source: types.Type, target: types.Type, count: types.Type) -> Intrinsic:
    """Copy this many 8-byte words from one address to another."""

    def emit(context: Context, builder: ir.IRBuilder, _: Signature, values: Values) -> None:
        origin, goal = (builder.inttoptr(address, ir.IntType(8).as_pointer()) for address in values[:2])
        memcpy = builder.module.declare_intrinsic("llvm.memcpy", [goal.type, origin.type, WORD])
        builder.call(memcpy, [goal, origin, builder.mul(values[2], WORD(8)), ir.IntType(1)(0)])

    return types.none(types.int64, types.int64, types.int64), emit
