"""Running a program on eight boxes at once. A slot holds eight lower ends, then eight upper ones."""

import math
from enum import IntEnum

import numpy as np

from .._ad.interpreter import look_up
from .._ad.ops import Op
from .._compile.hints import IntegerMatrix, Vector
from .._compile.jit import inlined, kernel
from .._compile.simd import (
    WIDTH,
    Pack,
    higher_of,
    if_below,
    lane,
    lanes_below,
    load,
    lower_of,
    round_down,
    splat,
    store,
    with_lane,
)
from .._compile.struct import Struct
from . import intervals
from .intervals import Range

SLOT = 2 * WIDTH
ALL_LANES = 2**WIDTH - 1


class Role(IntEnum):
    """The bits of an instruction's last column."""

    IN_VALUE = 1  # the value needs it, so a step in it is a jump; in a derivative alone it is a kink
    FATAL = 2  # where it is undefined, so is the value
    DISCRETE = 4  # its operands are constant between steps


class Enclosure(Struct):
    code: IntegerMatrix  # a row is an operation, the places of its result and its operands, and its roles
    tables: Vector
    ends: Vector
    kinks: int  # these three have a bit for each lane: it may hold a kink,
    jumps: int  # it may hold a jump,
    undefined: int  # the function is defined nowhere in it


@inlined
def _compare(op: int, a: Pack, b: Pack, c: Pack, d: Pack, is_discrete: bool) -> Range:
    """Operands that merely touch leave it open, since the points just outside the box count too."""
    below, above = if_below(b, c, 1.0, 0.0), if_below(d, a, 1.0, 0.0)
    equal = if_below(lower_of(a, c), higher_of(b, d), 0.0, 1.0) if is_discrete else splat(0.0)
    sure_yes = equal if op == Op.EQUAL else below if op == Op.LESS else below + equal
    known = if_below((a + b + c + d) * 0.0, 1.0, 1.0, 0.0)
    return sure_yes * known, 1.0 - (below + above + equal - sure_yes) * known


@kernel
def _step(enclosure: Enclosure, op: int, a: Pack, b: Pack, c: Pack, d: Pack, role: int) -> Range:
    """The operations that are constant between steps. Their lanes are marked where they may hold one."""
    if op <= Op.EQUAL:
        low, high = _compare(op, a, b, c, d, role & Role.DISCRETE != 0)
    elif op == Op.SIGN:
        low, high = if_below(0.0, a, 1.0, -1.0), if_below(b, 0.0, -1.0, 1.0)
    elif op == Op.FLOOR or op == Op.RINT:
        shift = 0.0 if op == Op.FLOOR else 0.5
        low, high = intervals.outward(a + (shift - intervals.TINY), b + shift, 2 * intervals.ULP)
        low, high = round_down(low), round_down(high)
    else:
        low, high = a, b
        for k in range(WIDTH):
            first, last = lane(a, k), lane(b, k)
            if op == Op.SEARCH:
                first = look_up(enclosure.tables, op, np.nextafter(first, -math.inf), lane(c, k))
                last = look_up(enclosure.tables, op, last, lane(c, k))
            else:
                first = last = look_up(enclosure.tables, op, first, lane(c, k)) if first == last else math.nan
            low, high = with_lane(low, k, first), with_lane(high, k, last)
    if op > Op.EQUAL:
        low, high = low + (a + b) * 0.0, high + (a + b) * 0.0
    open_lanes = ALL_LANES ^ lanes_below(high - low, intervals.TINY)
    enclosure.kinks |= open_lanes
    enclosure.jumps |= open_lanes if role & Role.IN_VALUE else 0
    return low, high


@kernel
def _rare(enclosure: Enclosure, op: int, a: Pack, b: Pack, c: Pack, d: Pack, role: int) -> Range:
    if op == Op.WEIGH:
        low, high = intervals.multiply(a, b, c, d)
        size = intervals.absolute(a, b)[1] + (a + b) * 0.0
        return if_below(size, 5e-324, 0.0, low), if_below(size, 5e-324, 0.0, high)
    if Op.MINIMUM <= op <= Op.MAX:
        unknown = (a + b + c + d) * 0.0
        if op == Op.MINIMUM or op == Op.FMIN or op == Op.MIN:
            return lower_of(a, c) + unknown, lower_of(b, d) + unknown
        return higher_of(a, c) + unknown, higher_of(b, d) + unknown
    if op == Op.POWER:
        return intervals.power(a, b, c, d)
    if op == Op.ABSOLUTE:
        return intervals.absolute(a, b)
    if op == Op.SQRT or op == Op.LOG:
        enclosure.undefined |= lanes_below(b + a * 0.0, 0.0) if role & Role.FATAL else 0
        return intervals.root(a, b) if op == Op.SQRT else intervals.log(a, b)
    if op >= Op.FLOOR or Op.LESS <= op <= Op.TAKE:
        return _step(enclosure, op, a, b, c, d, role)
    return intervals.from_library(op, a, b, c, d)


@kernel
def enclose(enclosure: Enclosure, first: int, end: int) -> None:
    """Run these rows of the code."""
    code, ends = enclosure.code, enclosure.ends
    for row in range(np.uint64(first), np.uint64(end)):
        op, place, left, right = code[row, 0], code[row, 1], code[row, 2], code[row, 3]
        a, b = load(ends, left), load(ends, left + WIDTH)
        if op == Op.MULTIPLY:
            low, high = intervals.multiply(a, b, load(ends, right), load(ends, right + WIDTH))
        elif op == Op.ADD:
            low, high = intervals.add(a, b, load(ends, right), load(ends, right + WIDTH))
        elif op == Op.SUBTRACT:
            low, high = intervals.add(a, b, 0.0 - load(ends, right + WIDTH), 0.0 - load(ends, right))
        elif op == Op.NEGATE:
            low, high = 0.0 - b, 0.0 - a
        elif op == Op.WHOLE_POWER:
            low, high = intervals.whole_power(a, b, right)
        elif op == Op.SIN:  # the cosine takes the next slot
            low, high, cosine_low, cosine_high = intervals.sincos(a, b)
            store(cosine_low, ends, place + SLOT)
            store(cosine_high, ends, place + SLOT + WIDTH)
        elif op == Op.DIVIDE:
            low, high = intervals.divide(a, b, load(ends, right), load(ends, right + WIDTH))
        elif op == Op.EXP:
            low, high = intervals.exp(a, b)
        else:
            low, high = _rare(enclosure, op, a, b, load(ends, right), load(ends, right + WIDTH), code[row, 4])
        store(low, ends, place)
        store(high, ends, place + WIDTH)
