"""`Pack`: eight floats that kernels add and multiply as one.

LLVM leaves loops of 2 to 20 steps scalar, and those are the loops of the hot path. A pack is an LLVM
vector, which becomes the widest instructions that the processor has. Sums run in a fixed order.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

_INDEX, _WORD = ir.IntType(32), ir.IntType(64)
_FLOATS, _WORDS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(_WORD, WIDTH)


class _PackType(types.Type):
    pass


_PACK = _PackType("fastadapt.Pack")


class Pack:
    """The annotation for a pack. Packs exist inside kernels only."""

    _numba_type_ = _PACK
    __add__: Callable[..., Any]
    __sub__: Callable[..., Any]
    __rsub__: Callable[..., Any]
    __mul__: Callable[..., Any]
    __truediv__: Callable[..., Any]


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def padded(length: int) -> int:
    """The length of a vector that holds this many floats in whole packs."""
    return max(-(-length // WIDTH), 1) * WIDTH


def _shuffle(builder: Any, pack: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(pack, pack, ir.VectorType(_INDEX, WIDTH)(lanes))


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _PACK:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    return _shuffle(builder, builder.insert_element(_FLOATS(None), scalar, _INDEX(0)), [0] * WIDTH)


def _lanewise(emit: Callable[..., Any], returns: Any = _PACK) -> Any:
    """An intrinsic's signature and code, for operands that are packs or scalars to repeat in each lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = zip(values, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, value, kind) for value, kind in operands))

    return lambda *kinds: (returns(*map(types.unliteral, kinds)), lower)


def _define_operator(function: Any, instruction: str) -> None:
    type_callable(function)(lambda context: lambda a, b: _PACK if _PACK in (a, b) else None)
    _, lower = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b))()
    for operands in ((_PackType, _PackType), (_PackType, types.Number), (types.Number, _PackType)):
        lower_builtin(function, *operands)(lower)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _llvm(builder: Any, name: str, *operands: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, operands)


def _pick(builder: Any, comparison: str, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, b, a), b, a)


def _fold(builder: Any, pack: Any, combine: Callable[..., Any]) -> Any:
    for shift in (4, 2, 1):
        pack = combine(pack, _shuffle(builder, pack, [lane ^ shift for lane in range(WIDTH)]))
    return builder.extract_element(pack, _INDEX(0))


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """One float in every lane."""
    return _lanewise(lambda builder, pack: pack)(value)


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, rounded once where the processor can."""
    return _lanewise(lambda builder, *packs: _llvm(builder, "fmuladd", *packs))(a, b, c)


@intrinsic
def magnitude(typing: Any, pack: Any) -> Any:
    """The absolute value of each lane."""
    return _lanewise(lambda builder, a: _llvm(builder, "fabs", a))(pack)


@intrinsic
def lower_of(typing: Any, a: Any, b: Any) -> Any:
    """The lower of each pair of lanes; NaN in `a` stays."""
    return _lanewise(lambda builder, x, y: _pick(builder, "<", x, y))(a, b)


@intrinsic
def higher_of(typing: Any, a: Any, b: Any) -> Any:
    """The higher of each pair of lanes; NaN in `a` stays."""
    return _lanewise(lambda builder, x, y: _pick(builder, ">", x, y))(a, b)


@intrinsic
def total(typing: Any, pack: Any) -> Any:
    """The sum of the lanes."""
    return _lanewise(lambda builder, a: _fold(builder, a, builder.fadd), types.float64)(pack)


@intrinsic
def least(typing: Any, pack: Any) -> Any:
    """The lowest lane."""

    def emit(builder: Any, a: Any) -> Any:
        return _fold(builder, a, lambda x, y: _pick(builder, "<", x, y))

    return _lanewise(emit, types.float64)(pack)


@intrinsic
def only_above(typing: Any, pack: Any, floor: Any) -> Any:
    """The lanes above the floor, and infinity in the others."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), a, _FLOATS([math.inf] * WIDTH))

    return _lanewise(emit)(pack, floor)


@intrinsic
def if_below(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """``then if a < b else otherwise``, in each lane."""
    choose = _lanewise(lambda builder, x, y, *sides: builder.select(builder.fcmp_ordered("<", x, y), *sides))
    return choose(a, b, then, otherwise)


@intrinsic
def square_root(typing: Any, pack: Any) -> Any:
    return _lanewise(lambda builder, a: _llvm(builder, "sqrt", a))(pack)


@intrinsic
def round_down(typing: Any, pack: Any) -> Any:
    return _lanewise(lambda builder, a: _llvm(builder, "floor", a))(pack)


@intrinsic
def exponent_of(typing: Any, pack: Any) -> Any:
    """``floor(log2(x))`` for positive normal x."""

    def emit(builder: Any, x: Any) -> Any:
        biased = builder.lshr(builder.bitcast(x, _WORDS), _WORDS([52] * WIDTH))
        shifted = builder.bitcast(
            builder.or_(biased, _WORDS([0x433 << 52] * WIDTH)), _FLOATS
        )  # 2**52 + biased
        return builder.fsub(shifted, _FLOATS([2.0**52 + 1023] * WIDTH))

    return _lanewise(emit)(pack)


@intrinsic
def lanes_below(typing: Any, a: Any, b: Any) -> Any:
    """An integer with bit i set where ``a[i] < b[i]``."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        return builder.zext(builder.bitcast(builder.fcmp_ordered("<", x, y), ir.IntType(WIDTH)), _WORD)

    return _lanewise(emit, types.int64)(a, b)


@intrinsic
def power_of_two(typing: Any, exponent: Any) -> Any:
    """``2 ** k`` for whole k in [-1022, 1023]."""

    def emit(builder: Any, k: Any) -> Any:
        biased = builder.fadd(k, _FLOATS([2.0**52 + 1023] * WIDTH))  # leaves k + 1023 in the low bits
        return builder.bitcast(builder.shl(builder.bitcast(biased, _WORDS), _WORDS([52] * WIDTH)), _FLOATS)

    return _lanewise(emit)(exponent)


@intrinsic
def lane(typing: Any, pack: Any, index: Any) -> Any:
    """One lane of a pack."""
    return types.float64(_PACK, types.int64), lambda _, builder, __, v: builder.extract_element(*v)


@intrinsic
def with_lane(typing: Any, pack: Any, index: Any, value: Any) -> Any:
    """A pack with one lane replaced."""
    signature = _PACK(_PACK, types.int64, types.float64)
    return signature, lambda _, builder, __, v: builder.insert_element(v[0], v[2], v[1])


def _pack_pointer(context: Any, builder: Any, kind: Any, value: Any, offset: Any) -> Any:
    if kind.dtype != types.float64 or kind.layout != "C":
        raise TypeError(f"packs lie in contiguous float64 arrays, not in {kind}")
    array = context.make_array(kind)(context, builder, value)
    if context.enable_boundscheck:
        for index in (offset, builder.add(offset, _WORD(WIDTH - 1))):
            with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, array.nitems)):
                context.call_conv.return_user_exc(builder, IndexError, ("pack is out of bounds",))
    return builder.bitcast(builder.gep(array.data, [offset]), _FLOATS.as_pointer())


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    """The pack at a flat offset into an array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pack_pointer(context, builder, array, *values), align=8)

    return _PACK(array, types.int64), emit


@intrinsic
def store(typing: Any, pack: Any, array: Any, offset: Any) -> Any:
    """Write a pack at a flat offset into an array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[0], _pack_pointer(context, builder, array, *values[1:]), align=8)
        return context.get_dummy_value()

    return types.none(_PACK, array, types.int64), emit
