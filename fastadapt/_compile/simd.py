"""`Pack`: eight floats that kernels add and multiply as one.

LLVM leaves loops of 2 to 20 steps scalar, and those are the loops of the hot path. A pack is an LLVM
vector, which becomes the widest instructions that the processor has. Sums run in a fixed order.
"""

import math
import operator
from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .intrinsics import Intrinsic

WIDTH = 8  # floats in the widest register, AVX-512's; it is fixed, so that sums have one order
ALL_LANES = 2**WIDTH - 1  # a mask with a bit for each lane

_INDEX, _WORD = ir.IntType(32), ir.IntType(64)
_FLOATS, _WORDS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(_WORD, WIDTH)


class _PackType(types.Type):
    pass


_PACK = _PackType("fastadapt.Pack")


class Pack:
    """The annotation for a pack. Packs exist inside kernels and records only."""

    _numba_type_ = _PACK
    __add__: Callable[["Pack", "Pack | float"], "Pack"]
    __sub__: Callable[["Pack", "Pack | float"], "Pack"]
    __rsub__: Callable[["Pack", "Pack | float"], "Pack"]
    __mul__: Callable[["Pack", "Pack | float"], "Pack"]
    __truediv__: Callable[["Pack", "Pack | float"], "Pack"]
    __rtruediv__: Callable[["Pack", "Pack | float"], "Pack"]
    __getitem__: Callable[["Pack", int], float]  # in Python, of a record's field


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: types.Type) -> None:
        super().__init__(manager, kind, _FLOATS)


def padded(length: int) -> int:
    """The length of a vector that holds this many floats in whole packs."""
    return max(-(-length // WIDTH), 1) * WIDTH


def _shuffle(builder: ir.IRBuilder, pack: ir.Value, lanes: list[int]) -> ir.Value:
    return builder.shuffle_vector(pack, pack, ir.VectorType(_INDEX, WIDTH)(lanes))


def _widen(context: BaseContext, builder: ir.IRBuilder, value: ir.Value, kind: types.Type) -> ir.Value:
    if kind == _PACK:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    return _shuffle(builder, builder.insert_element(_FLOATS(None), scalar, _INDEX(0)), [0] * WIDTH)


def _lanewise(emit: Callable[..., ir.Value], returns: types.Type = _PACK) -> Callable[..., Intrinsic]:
    """An intrinsic's signature and code, for operands that are packs or scalars to repeat in each lane."""

    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        operands = zip(values, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, value, kind) for value, kind in operands))

    return lambda *kinds: (returns(*map(types.unliteral, kinds)), lower)


def _define_operator(function: Callable[..., object], instruction: str) -> None:
    type_callable(function)(lambda context: lambda a, b: _PACK if _PACK in (a, b) else None)
    _, lower = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b))()
    for operands in ((_PackType, _PackType), (_PackType, types.Number), (types.Number, _PackType)):
        lower_builtin(function, *operands)(lower)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _llvm(builder: ir.IRBuilder, name: str, *operands: ir.Value) -> ir.Value:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, operands)


def _pick(builder: ir.IRBuilder, comparison: str, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered(comparison, b, a), b, a)


def _fold(builder: ir.IRBuilder, pack: ir.Value, combine: Callable[..., ir.Value]) -> ir.Value:
    for shift in (4, 2, 1):
        pack = combine(pack, _shuffle(builder, pack, [lane ^ shift for lane in range(WIDTH)]))
    return builder.extract_element(pack, _INDEX(0))


@intrinsic
def splat(typing: Context, value: types.Type) -> Intrinsic:
    """One float in every lane."""
    return _lanewise(lambda builder, pack: pack)(value)


@intrinsic
def multiply_add(typing: Context, a: types.Type, b: types.Type, c: types.Type) -> Intrinsic:
    """``a * b + c``, rounded once where the processor can."""
    return _lanewise(lambda builder, *packs: _llvm(builder, "fmuladd", *packs))(a, b, c)


@intrinsic
def magnitude(typing: Context, pack: types.Type) -> Intrinsic:
    """The absolute value of each lane."""
    return _lanewise(lambda builder, a: _llvm(builder, "fabs", a))(pack)


@intrinsic
def lower_of(typing: Context, a: types.Type, b: types.Type) -> Intrinsic:
    """The lower of each pair of lanes; NaN in `a` stays."""
    return _lanewise(lambda builder, x, y: _pick(builder, "<", x, y))(a, b)


@intrinsic
def higher_of(typing: Context, a: types.Type, b: types.Type) -> Intrinsic:
    """The higher of each pair of lanes; NaN in `a` stays."""
    return _lanewise(lambda builder, x, y: _pick(builder, ">", x, y))(a, b)


@intrinsic
def total(typing: Context, pack: types.Type) -> Intrinsic:
    """The sum of the lanes."""
    return _lanewise(lambda builder, a: _fold(builder, a, builder.fadd), types.float64)(pack)


@intrinsic
def least(typing: Context, pack: types.Type) -> Intrinsic:
    """The lowest lane."""

    def emit(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
        return _fold(builder, a, lambda x, y: _pick(builder, "<", x, y))

    return _lanewise(emit, types.float64)(pack)


@intrinsic
def only_above(typing: Context, pack: types.Type, floor: types.Type) -> Intrinsic:
    """The lanes above the floor, and infinity in the others."""

    def emit(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
        return builder.select(builder.fcmp_ordered(">", a, b), a, _FLOATS([math.inf] * WIDTH))

    return _lanewise(emit)(pack, floor)


@intrinsic
def if_below(
    typing: Context, a: types.Type, b: types.Type, then: types.Type, otherwise: types.Type
) -> Intrinsic:
    """``then if a < b else otherwise``, in each lane."""
    choose = _lanewise(lambda builder, x, y, *sides: builder.select(builder.fcmp_ordered("<", x, y), *sides))
    return choose(a, b, then, otherwise)


@intrinsic
def square_root(typing: Context, pack: types.Type) -> Intrinsic:
    return _lanewise(lambda builder, a: _llvm(builder, "sqrt", a))(pack)


@intrinsic
def round_down(typing: Context, pack: types.Type) -> Intrinsic:
    return _lanewise(lambda builder, a: _llvm(builder, "floor", a))(pack)


@intrinsic
def exponent_of(typing: Context, pack: types.Type) -> Intrinsic:
    """``floor(log2(x))`` for positive normal x."""

    def emit(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
        biased = builder.lshr(builder.bitcast(x, _WORDS), _WORDS([52] * WIDTH))
        bits = builder.or_(biased, _WORDS([0x433 << 52] * WIDTH))  # those of the float 2**52 + biased
        shifted = builder.bitcast(bits, _FLOATS)
        return builder.fsub(shifted, _FLOATS([2.0**52 + 1023] * WIDTH))

    return _lanewise(emit)(pack)


def _mask(comparison: str) -> Callable[..., Intrinsic]:
    def emit(builder: ir.IRBuilder, x: ir.Value, y: ir.Value) -> ir.Value:
        return builder.zext(builder.bitcast(builder.fcmp_ordered(comparison, x, y), ir.IntType(WIDTH)), _WORD)

    return _lanewise(emit, types.int64)


@intrinsic
def lanes_below(typing: Context, a: types.Type, b: types.Type) -> Intrinsic:
    """A mask: an integer with bit i set where ``a[i] < b[i]``."""
    return _mask("<")(a, b)


@intrinsic
def lanes_at_most(typing: Context, a: types.Type, b: types.Type) -> Intrinsic:
    return _mask("<=")(a, b)


@intrinsic
def lanes_equal(typing: Context, a: types.Type, b: types.Type) -> Intrinsic:
    return _mask("==")(a, b)


@intrinsic
def blend(typing: Context, mask: types.Type, then: types.Type, otherwise: types.Type) -> Intrinsic:
    """`then` in the lanes of the mask, and `otherwise` in the rest."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        bits = builder.bitcast(
            builder.trunc(values[0], ir.IntType(WIDTH)), ir.VectorType(ir.IntType(1), WIDTH)
        )
        return builder.select(bits, *(_widen(context, builder, values[k], signature.args[k]) for k in (1, 2)))

    return _PACK(types.int64, types.unliteral(then), types.unliteral(otherwise)), emit


@intrinsic
def power_of_two(typing: Context, exponent: types.Type) -> Intrinsic:
    """``2 ** k`` for whole k in [-1022, 1023]."""

    def emit(builder: ir.IRBuilder, k: ir.Value) -> ir.Value:
        biased = builder.fadd(k, _FLOATS([2.0**52 + 1023] * WIDTH))  # leaves k + 1023 in the low bits
        return builder.bitcast(builder.shl(builder.bitcast(biased, _WORDS), _WORDS([52] * WIDTH)), _FLOATS)

    return _lanewise(emit)(exponent)


@intrinsic
def lane(typing: Context, pack: types.Type, index: types.Type) -> Intrinsic:
    """One lane of a pack."""
    return types.float64(_PACK, types.int64), lambda _, builder, __, v: builder.extract_element(*v)


@intrinsic
def with_lane(typing: Context, pack: types.Type, index: types.Type, value: types.Type) -> Intrinsic:
    """A pack with one lane replaced."""
    signature = _PACK(_PACK, types.int64, types.float64)
    return signature, lambda _, builder, __, v: builder.insert_element(v[0], v[2], v[1])


def _pack_pointer(
    context: BaseContext, builder: ir.IRBuilder, kind: types.Type, value: ir.Value, offset: ir.Value
) -> ir.Value:
    if kind.dtype != types.float64 or kind.layout != "C":
        raise TypeError(f"packs lie in contiguous float64 arrays, not in {kind}")
    array = context.make_array(kind)(context, builder, value)
    if context.enable_boundscheck:
        for index in (offset, builder.add(offset, _WORD(WIDTH - 1))):
            with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, array.nitems)):
                context.call_conv.return_user_exc(builder, IndexError, ("pack is out of bounds",))
    return builder.bitcast(builder.gep(array.data, [offset]), _FLOATS.as_pointer())


@intrinsic
def load(typing: Context, array: types.Type, offset: types.Type) -> Intrinsic:
    """The pack at a flat offset into an array."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.load(_pack_pointer(context, builder, array, *values), align=8)

    return _PACK(array, types.int64), emit


@intrinsic
def store(typing: Context, pack: types.Type, array: types.Type, offset: types.Type) -> Intrinsic:
    """Write a pack at a flat offset into an array."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        builder.store(values[0], _pack_pointer(context, builder, array, *values[1:]), align=8)
        return context.get_dummy_value()

    return types.none(_PACK, array, types.int64), emit
