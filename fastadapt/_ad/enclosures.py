"""The enclosures that are too long for the table of operations. The operands are [a, b] and [c, d]."""

import math

import numpy as np

from .._compile import inlined, kernel
from .._compile.simd import WIDTH, Pack, higher_of, if_below, lane, lower_of, round_down, splat, with_lane
from .._numerics.intervals import LIBRARY_ERROR, TINY, ULP, Range, absolute, multiply, outward, widened
from .routine import Routine


@kernel
def monotonic(a: Pack, b: Pack, c: Pack, d: Pack, routine: Routine) -> Range:
    """Enclose a monotonic function by its values at both ends. It is unknown where a slope is infinite."""
    low, high = a, b
    for k in range(WIDTH):
        left, right = lane(a, k), lane(b, k)
        first, last = routine.value(left, 0.0), routine.value(right, 0.0)
        slopes = (
            0.0
            if routine.by_left is None
            else routine.by_left(first, left, 0.0) + routine.by_left(last, right, 0.0)
        )
        if not math.isfinite(first + last + slopes):
            first = last = math.nan
        low, high = with_lane(low, k, min(first, last)), with_lane(high, k, max(first, last))
    return widened(low, high, LIBRARY_ERROR, a + b + c + d)


@inlined
def even(a: Pack, b: Pack, c: Pack, d: Pack, routine: Routine) -> Range:
    """Enclose an even function that is monotonic on each side of 0."""
    a, b = absolute(a, b)
    return monotonic(a, b, c, d, routine)


@inlined
def between_poles(a: Pack, b: Pack, c: Pack, d: Pack, routine: Routine) -> Range:
    """Enclose a function that rises between poles which are more than 1.5 apart, as the tangent does."""
    for k in range(WIDTH):
        if lane(b, k) - lane(a, k) > 1.5 or routine.value(lane(a, k), 0.0) > routine.value(lane(b, k), 0.0):
            a = with_lane(a, k, math.nan)
    return monotonic(a, b, c, d, routine)


@inlined
def _angle(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """The range of arctan2. Away from the origin and the branch cut, its extremes lie at corners."""
    if not (c > 0 or a > 0 or b < 0):
        return math.nan, math.nan
    p, q, r, s = math.atan2(a, c), math.atan2(a, d), math.atan2(b, c), math.atan2(b, d)
    return min(min(p, q), min(r, s)), max(max(p, q), max(r, s))


@inlined
def angle(a: Pack, b: Pack, c: Pack, d: Pack) -> Range:
    low, high = a, b
    for k in range(WIDTH):
        first, last = _angle(lane(a, k), lane(b, k), lane(c, k), lane(d, k))
        low, high = with_lane(low, k, first), with_lane(high, k, last)
    return widened(low, high, LIBRARY_ERROR, a + b + c + d)


@inlined
def weighed(a: Pack, b: Pack, c: Pack, d: Pack) -> Range:
    low, high = multiply(a, b, c, d)
    size = absolute(a, b)[1] + (a + b) * 0.0
    return if_below(size, 5e-324, 0.0, low), if_below(size, 5e-324, 0.0, high)


@inlined
def _unless_unknown(low: Pack, high: Pack, source: Pack) -> Range:
    return low + source * 0.0, high + source * 0.0


@inlined
def least(a: Pack, b: Pack, c: Pack, d: Pack) -> Range:
    return _unless_unknown(lower_of(a, c), lower_of(b, d), a + b + c + d)


@inlined
def greatest(a: Pack, b: Pack, c: Pack, d: Pack) -> Range:
    return _unless_unknown(higher_of(a, c), higher_of(b, d), a + b + c + d)


@inlined
def comparison(a: Pack, b: Pack, c: Pack, d: Pack, routine: Routine) -> Range:
    """Operands that merely touch leave the result open, since points just outside the box count too."""
    below, above = if_below(b, c, 1.0, 0.0), if_below(d, a, 1.0, 0.0)
    equal = if_below(lower_of(a, c), higher_of(b, d), 0.0, 1.0) if routine.is_discrete else splat(0.0)
    sure_yes = below * routine.value(0.0, 1.0) + equal * routine.value(0.0, 0.0)
    known = if_below((a + b + c + d) * 0.0, 1.0, 1.0, 0.0)
    return sure_yes * known, 1.0 - (below + above + equal - sure_yes) * known


@inlined
def sign(a: Pack, b: Pack) -> Range:
    return _unless_unknown(if_below(0.0, a, 1.0, -1.0), if_below(b, 0.0, -1.0, 1.0), a + b)


@inlined
def rounded_down(a: Pack, b: Pack, shift: float) -> Range:
    low, high = outward(a + (shift - TINY), b + shift, 2 * ULP)
    return _unless_unknown(round_down(low), round_down(high), a + b)


@inlined
def cells(a: Pack, b: Pack, c: Pack, d: Pack, routine: Routine) -> Range:
    """The cells of a sorted table that an interval meets. An end on a knot meets both its neighbours."""
    low, high = a, b
    for k in range(WIDTH):
        low = with_lane(low, k, routine.value(np.nextafter(lane(a, k), -math.inf), lane(c, k)))
        high = with_lane(high, k, routine.value(lane(b, k), lane(c, k)))
    return _unless_unknown(low, high, a + b)


@inlined
def entry(a: Pack, b: Pack, c: Pack, d: Pack, routine: Routine) -> Range:
    """The entry of a table. It is unknown unless the interval holds just one place."""
    found = a
    for k in range(WIDTH):
        found = with_lane(
            found, k, routine.value(lane(a, k), lane(c, k)) if lane(a, k) == lane(b, k) else math.nan
        )
    return _unless_unknown(found, found, a + b)
