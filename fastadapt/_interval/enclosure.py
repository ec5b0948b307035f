"""Running a program on eight boxes at once. A slot holds eight lower ends, then eight upper ones."""

from enum import IntEnum

import numpy as np

from .._ad.ops import Op
from .._ad.routine import Routine
from .._compile import IntegerMatrix, Struct, Vector, kernel
from .._compile.simd import ALL_LANES, WIDTH, lanes_below, load, store
from .._numerics import intervals

SLOT = 2 * WIDTH  # A slot has this many floats, for both ends of eight intervals.
# These are the columns of the code. PLACE, LEFT and RIGHT are the slots of the result and of the operands.
OP, PLACE, LEFT, RIGHT, ROLES, ROUTINE = range(6)
# These operations make up most of any program, so they are inlined. Any other is called as a `Routine`.
DIRECT = frozenset((Op.MULTIPLY, Op.ADD, Op.SUBTRACT, Op.NEGATE, Op.WHOLE_POWER, Op.SIN, Op.DIVIDE))


class Role(IntEnum):
    """The bits of an instruction's ROLES."""

    IN_VALUE = 1  # The value needs it, so a step in it is a jump. A step in a derivative alone is a kink.
    FATAL = 2  # Where it is undefined, so is the value.
    DISCRETE = 4  # Its operands are piecewise constant.


class Enclosure(Struct):
    code: IntegerMatrix
    values_start: int  # The rows of the code before this one are constant.
    slopes_start: int  # The rows from this one on are needed only for the slopes.
    routines: tuple[Routine, ...]
    ends: Vector  # The slots. Those of the variables come first.
    kinks: int  # It has a bit for each lane whose box may hold a kink.
    jumps: int  # It has a bit for each lane whose box may hold a jump.
    undefined: int  # It has a bit for each lane in whose box the function is nowhere defined.


@kernel
def enclose(enclosure: Enclosure, first: int, end: int) -> None:
    """Run these rows of the code."""
    code, ends = enclosure.code, enclosure.ends
    for row in range(np.uint64(first), np.uint64(end)):
        op, place, left, right = code[row, OP], code[row, PLACE], code[row, LEFT], code[row, RIGHT]
        a, b = load(ends, left), load(ends, left + WIDTH)
        if op == Op.MULTIPLY:
            low, high = intervals.multiply(a, b, load(ends, right), load(ends, right + WIDTH))
        elif op == Op.ADD:
            low, high = intervals.add(a, b, load(ends, right), load(ends, right + WIDTH))
        elif op == Op.SUBTRACT:
            low, high = intervals.subtract(a, b, load(ends, right), load(ends, right + WIDTH))
        elif op == Op.NEGATE:
            low, high = intervals.negate(a, b)
        elif op == Op.WHOLE_POWER:
            low, high = intervals.whole_power(a, b, right)
        elif op == Op.SIN:  # The cosine takes the next slot.
            low, high, cosine_low, cosine_high = intervals.sincos(a, b)
            store(cosine_low, ends, place + SLOT)
            store(cosine_high, ends, place + SLOT + WIDTH)
        elif op == Op.DIVIDE:
            low, high = intervals.divide(a, b, load(ends, right), load(ends, right + WIDTH))
        else:
            routine, roles = enclosure.routines[code[row, ROUTINE]], code[row, ROLES]
            low, high = routine.enclose(a, b, load(ends, right), load(ends, right + WIDTH))
            if routine.needs_positive and roles & Role.FATAL:
                enclosure.undefined |= lanes_below(b + a * 0.0, 0.0)
            if routine.is_step:
                open_lanes = ALL_LANES ^ lanes_below(high - low, intervals.TINY)
                enclosure.kinks |= open_lanes
                enclosure.jumps |= open_lanes if roles & Role.IN_VALUE else 0
        store(low, ends, place)
        store(high, ends, place + WIDTH)
