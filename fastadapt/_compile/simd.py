"""`Pack`: eight floats that kernels add and multiply as one.

LLVM leaves loops of 2 to 20 steps scalar, and those are the loops of the hot path. A pack is an LLVM
vector, which becomes the widest instructions that the processor has. Sums run in a fixed order.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, type_callable

from .emitting import WORD, Context, Intrinsic, Signature, Values, array_parts, call_symbol
from .layouts import represent

Emit = Callable[..., ir.Value]

WIDTH = 8  # floats in the widest register, AVX-512's; it is fixed, so that sums have one order
ALL_LANES = 2**WIDTH - 1  # a mask with a bit for each lane

_INDEX = ir.IntType(32)
_FLOATS, _WORDS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(WORD, WIDTH)


class _PackType(types.Type):
    pass


_PACK = _PackType("fastadapt.Pack")
represent(_PackType, _FLOATS)


class Pack:
    """The annotation for a pack. Packs exist inside kernels and records only."""

    numba_type = _PACK
    __add__: Callable[["Pack", "Pack | float"], "Pack"]
    __sub__: Callable[["Pack", "Pack | float"], "Pack"]
    __rsub__: Callable[["Pack", "Pack | float"], "Pack"]
    __mul__: Callable[["Pack", "Pack | float"], "Pack"]
    __truediv__: Callable[["Pack", "Pack | float"], "Pack"]
    __rtruediv__: Callable[["Pack", "Pack | float"], "Pack"]
    __getitem__: Callable[["Pack", int], float]  # in Python, of a record's field


def padded(length: int) -> int:
    """The length of a vector that holds this many floats in whole packs."""
    return max(-(-length // WIDTH), 1) * WIDTH


def _shuffle(builder: ir.IRBuilder, pack: ir.Value, lanes: list[int]) -> ir.Value:
    return builder.shuffle_vector(pack, pack, ir.VectorType(_INDEX, WIDTH)(lanes))


def _widen(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """A pack stays as it is, and a float is repeated in each lane."""
    if value.type == _FLOATS:
        return value
    return _shuffle(builder, builder.insert_element(_FLOATS(None), value, _INDEX(0)), [0] * WIDTH)


def _operands(*kinds: types.Type) -> list[types.Type]:
    return [_PACK if kind == _PACK else types.float64 for kind in kinds]


def _widened(emit: Emit) -> Emit:
    return lambda context, builder, signature, values: emit(builder, *(_widen(builder, v) for v in values))


def _lanewise(returns: types.Type) -> Callable[[Emit], Any]:
    """Make an intrinsic of ``emit(builder, *packs)``. A kernel may pass a number in place of any pack."""

    def decorate(emit: Emit) -> Any:
        @functools.wraps(emit)
        def typed(typing: Context, *kinds: types.Type) -> Intrinsic:
            return returns(*_operands(*kinds)), _widened(emit)

        return intrinsic(typed)

    return decorate


def _define_operator(function: Callable[..., object], emit: Emit) -> None:
    type_callable(function)(lambda context: lambda a, b: _PACK(*_operands(a, b)) if _PACK in (a, b) else None)
    for operands in ((_PackType, _PackType), (_PackType, types.Float), (types.Float, _PackType)):
        lower_builtin(function, *operands)(_widened(emit))


_define_operator(operator.add, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)
_define_operator(operator.truediv, ir.IRBuilder.fdiv)


def call_llvm(builder: ir.IRBuilder, name: str, *packs: ir.Value) -> ir.Value:
    """Write a call of one of LLVM's own functions of packs, such as "sqrt"."""
    return call_symbol(builder, f"llvm.{name}.v{WIDTH}f64", _FLOATS, *packs)


def _pick(builder: ir.IRBuilder, comparison: str, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered(comparison, b, a), b, a)


def _fold(builder: ir.IRBuilder, pack: ir.Value, combine: Callable[..., ir.Value]) -> ir.Value:
    for shift in (4, 2, 1):
        pack = combine(pack, _shuffle(builder, pack, [lane ^ shift for lane in range(WIDTH)]))
    return builder.extract_element(pack, _INDEX(0))


@_lanewise(_PACK)
def splat(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """One float in every lane."""
    return value


@_lanewise(_PACK)
def multiply_add(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
    """``a * b + c``, rounded once where the processor can."""
    return call_llvm(builder, "fmuladd", a, b, c)


@_lanewise(_PACK)
def magnitude(builder: ir.IRBuilder, pack: ir.Value) -> ir.Value:
    """The absolute value of each lane."""
    return call_llvm(builder, "fabs", pack)


@_lanewise(_PACK)
def lower_of(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """The lower of each pair of lanes; NaN in `a` stays."""
    return _pick(builder, "<", a, b)


@_lanewise(_PACK)
def higher_of(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """The higher of each pair of lanes; NaN in `a` stays."""
    return _pick(builder, ">", a, b)


@_lanewise(types.float64)
def total(builder: ir.IRBuilder, pack: ir.Value) -> ir.Value:
    """The sum of the lanes."""
    return _fold(builder, pack, builder.fadd)


@_lanewise(types.float64)
def least(builder: ir.IRBuilder, pack: ir.Value) -> ir.Value:
    """The lowest lane."""
    return _fold(builder, pack, lambda a, b: _pick(builder, "<", a, b))


@_lanewise(_PACK)
def only_above(builder: ir.IRBuilder, pack: ir.Value, floor: ir.Value) -> ir.Value:
    """The lanes above the floor, and infinity in the others."""
    return builder.select(builder.fcmp_ordered(">", pack, floor), pack, _FLOATS([math.inf] * WIDTH))


@_lanewise(_PACK)
def if_below(
    builder: ir.IRBuilder, a: ir.Value, b: ir.Value, then: ir.Value, otherwise: ir.Value
) -> ir.Value:
    """``then if a < b else otherwise``, in each lane."""
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@_lanewise(_PACK)
def square_root(builder: ir.IRBuilder, pack: ir.Value) -> ir.Value:
    return call_llvm(builder, "sqrt", pack)


@_lanewise(_PACK)
def round_down(builder: ir.IRBuilder, pack: ir.Value) -> ir.Value:
    return call_llvm(builder, "floor", pack)


@_lanewise(_PACK)
def exponent_of(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """``floor(log2(x))`` for positive normal x."""
    biased = builder.lshr(builder.bitcast(x, _WORDS), _WORDS([52] * WIDTH))
    bits = builder.or_(biased, _WORDS([0x433 << 52] * WIDTH))  # those of the float 2**52 + biased
    return builder.fsub(builder.bitcast(bits, _FLOATS), _FLOATS([2.0**52 + 1023] * WIDTH))


@_lanewise(_PACK)
def power_of_two(builder: ir.IRBuilder, k: ir.Value) -> ir.Value:
    """``2 ** k`` for whole k in [-1022, 1023]."""
    biased = builder.fadd(k, _FLOATS([2.0**52 + 1023] * WIDTH))  # this leaves k + 1023 in the low bits
    return builder.bitcast(builder.shl(builder.bitcast(biased, _WORDS), _WORDS([52] * WIDTH)), _FLOATS)


def _mask(builder: ir.IRBuilder, comparison: str, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.zext(builder.bitcast(builder.fcmp_ordered(comparison, a, b), ir.IntType(WIDTH)), WORD)


@_lanewise(types.int64)
def lanes_below(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """A mask: an integer with bit i set where ``a[i] < b[i]``."""
    return _mask(builder, "<", a, b)


@_lanewise(types.int64)
def lanes_at_most(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return _mask(builder, "<=", a, b)


@_lanewise(types.int64)
def lanes_equal(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return _mask(builder, "==", a, b)


@intrinsic
def blend(typing: Context, mask: types.Type, then: types.Type, otherwise: types.Type) -> Intrinsic:
    """`then` in the lanes of the mask, and `otherwise` in the rest."""

    def emit(context: Context, builder: ir.IRBuilder, _: Signature, values: Values) -> ir.Value:
        bits = builder.bitcast(
            builder.trunc(values[0], ir.IntType(WIDTH)), ir.VectorType(ir.IntType(1), WIDTH)
        )
        return builder.select(bits, _widen(builder, values[1]), _widen(builder, values[2]))

    return _PACK(types.int64, *_operands(then, otherwise)), emit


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
    context: Context, builder: ir.IRBuilder, kind: types.Type, value: ir.Value, offset: ir.Value
) -> ir.Value:
    if kind.dtype != types.float64 or kind.layout != "C":
        raise TypeError(f"packs lie in contiguous float64 arrays, not in {kind}")
    array = array_parts(context, builder, kind, value)
    if numba.config.BOUNDSCHECK:
        for index in (offset, builder.add(offset, WORD(WIDTH - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.bitcast(builder.gep(array.data, [offset]), _FLOATS.as_pointer())


@intrinsic
def load(typing: Context, array: types.Type, offset: types.Type) -> Intrinsic:
    """The pack at a flat offset into an array."""

    def emit(context: Context, builder: ir.IRBuilder, _: Signature, values: Values) -> ir.Value:
        return builder.load(_pack_pointer(context, builder, array, *values), align=8)

    return _PACK(array, types.int64), emit


@intrinsic
def store(typing: Context, pack: types.Type, array: types.Type, offset: types.Type) -> Intrinsic:
    """Write a pack at a flat offset into an array."""

    def emit(context: Context, builder: ir.IRBuilder, _: Signature, values: Values) -> None:
        builder.store(values[0], _pack_pointer(context, builder, array, *values[1:]), align=8)

    return types.none(_PACK, array, types.int64), emit
