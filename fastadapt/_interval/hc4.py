"""HC4-Revise (Benhamou and others, 1999): narrowing a box by running the equations backward from zero."""

import math

import numpy as np

from .._ad.ops import Op
from .._compile import Integers, Struct, bound, inlined, kernel
from .._compile.simd import (
    WIDTH,
    Pack,
    higher_of,
    if_below,
    lanes_below,
    load,
    lower_of,
    splat,
    square_root,
    store,
)
from .._numerics import intervals
from .batch import Batch
from .contractors import BatchContractor
from .enclosure import LEFT, OP, PLACE, RIGHT, ROLES, SLOT, Enclosure, Role, enclose
from .program import Program


class _Slots(Struct):
    varies: Integers  # Whether each slot depends on the variables. A constant's slot must not be narrowed.


@inlined
def _meet(enclosure: Enclosure, place: int, low: Pack, high: Pack) -> int:
    """Narrow a slot, unless the new ends are unknown. Returns the lanes where nothing is left."""
    ends, unknown = enclosure.ends, (low + high) * 0.0
    low, high = (
        higher_of(load(ends, place), low + unknown),
        lower_of(load(ends, place + WIDTH), high + unknown),
    )
    store(low, ends, place)
    store(high, ends, place + WIDTH)
    return lanes_below(high, low)


@kernel
def _revise(batch: Batch, slots: _Slots) -> int:
    """Set the equations to zero, and narrow each operand by its result. Returns the lanes without a root."""
    enclosure, varies = batch.enclosure, slots.varies
    code, ends, empty = enclosure.code, enclosure.ends, 0
    enclose(enclosure, enclosure.values_start, enclosure.slopes_start)
    for place in batch.equations:
        empty |= _meet(enclosure, place, splat(0.0), splat(0.0)) if varies[place // SLOT] else 0
    for row in range(enclosure.slopes_start - 1, enclosure.values_start - 1, -1):
        op, place, left, right = code[row, OP], code[row, PLACE], code[row, LEFT], code[row, RIGHT]
        if not code[row, ROLES] & Role.FATAL:  # It may belong to a branch that is not taken.
            continue
        y, z, a, b = load(ends, place), load(ends, place + WIDTH), load(ends, left), load(ends, left + WIDTH)
        low = high = other_low = other_high = splat(math.nan)
        if op == Op.ADD or op == Op.SUBTRACT or op == Op.MULTIPLY or op == Op.DIVIDE:
            c, d = load(ends, right), load(ends, right + WIDTH)
            if op == Op.ADD:
                low, high = intervals.subtract(y, z, c, d)
                other_low, other_high = intervals.subtract(y, z, a, b)
            elif op == Op.SUBTRACT:
                low, high = intervals.add(y, z, c, d)
                other_low, other_high = intervals.subtract(a, b, y, z)
            elif op == Op.MULTIPLY:
                low, high = intervals.divide(y, z, c, d)
                other_low, other_high = intervals.divide(y, z, a, b)
            else:
                low, high = intervals.multiply(y, z, c, d)
            if varies[right // SLOT]:
                empty |= _meet(enclosure, right, other_low, other_high)
        elif op == Op.NEGATE:
            low, high = intervals.negate(y, z)
        elif op == Op.WHOLE_POWER and right == 2:
            inner, outer = intervals.outward(square_root(higher_of(y, 0.0)), square_root(z), intervals.ULP)
            low, high = if_below(0.0 - inner, a, inner, 0.0 - outer), if_below(b, inner, 0.0 - inner, outer)
        elif op == Op.EXP:
            low, high = intervals.log(y, z)
        elif op == Op.LOG:
            low, high = intervals.exp(y, z)
        if varies[left // SLOT]:
            empty |= _meet(enclosure, left, low, high)
    return empty


def hc4(program: Program) -> BatchContractor:
    """The contractor. It suits a claim whose solutions all solve every equation."""
    slots = _Slots()
    slots.varies = np.zeros(program.size // SLOT, np.int64)
    slots.varies[: program.dim] = slots.varies[program.code[program.values_start :, PLACE] // SLOT] = 1
    return BatchContractor(bound(_revise, slots), passes=2)
