"""The tests that are special to roots: HC4-Revise (Benhamou and others, 1999), and Krawczyk's (1969) test."""

import math

from .._ad.ops import Op
from .._compile.hints import Integers
from .._compile.jit import inlined, kernel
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
from .cell import Cell, enlarged, radius
from .enclosure import LEFT, OP, PLACE, RIGHT, ROLES, SLOT, Enclosure, Role
from .newton import combine, invert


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
def hc4_revise(enclosure: Enclosure, first: int, end: int, equations: Integers, varies: Integers) -> int:
    """Set the equations to zero, and narrow each operand by its result. Returns the lanes without a root."""
    code, ends, empty = enclosure.code, enclosure.ends, 0
    for place in equations:
        empty |= _meet(enclosure, place, splat(0.0), splat(0.0)) if varies[place // SLOT] else 0
    for row in range(end - 1, first - 1, -1):
        op, place, left, right = code[row, OP], code[row, PLACE], code[row, LEFT], code[row, RIGHT]
        if not code[row, ROLES] & Role.FATAL:  # it may lie on a side that is not taken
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


@kernel
def krawczyk(cell: Cell) -> tuple[bool, bool]:
    """Whether Newton's map exists, and whether the centre is as good as rounding allows.

    It maps the box to within `reach` of the centre. Where that lies inside, there is one root.
    """
    pull = noise = 0.0
    for i in range(cell.dim):
        cell.axes[i] = i
    if not invert(cell, cell.dim):
        return False, False
    for i in range(cell.dim):
        value, error = combine(cell, cell.dim, i)
        spread = 0.0
        for j in range(cell.dim):
            spread += (abs(cell.row[j] - (i == j)) + cell.row_error[j]) * radius(cell, j)
        cell.reach[i] = enlarged(cell, abs(value) + error + spread)
        pull, noise = max(pull, abs(value) / abs(cell.span[i])), max(noise, error / abs(cell.span[i]))
    return math.isfinite(pull + noise), pull <= 4 * noise
