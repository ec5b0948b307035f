"""Interval arithmetic on eight intervals at once, rounded outward (Moore, 1966).

A result with a NaN or an infinity at either end means "unknown": the operation may be undefined, or not
continuous, somewhere in its operands. Every operation hands that on.
"""

import math

from .._compile import inlined, kernel
from .._compile.simd import (
    Pack,
    higher_of,
    if_below,
    lower_of,
    magnitude,
    multiply_add,
    round_down,
    square_root,
)
from . import elementary

Range = tuple[Pack, Pack]

# These relative errors are allowed for one rounding, for the functions in `elementary`, and for those of the
# C library. Tests measure the last two.
ULP, VECTOR_ERROR, LIBRARY_ERROR = 2.0**-52, 2.0**-50, 2.0**-44
TINY = 1e-150  # This margin covers underflow, and keeps products clear of the slow subnormal numbers.


@inlined
def outward(low: Pack, high: Pack, error: float) -> Range:
    return multiply_add(magnitude(low), -error, low), multiply_add(magnitude(high), error, high)


@inlined
def widened(low: Pack, high: Pack, error: float, source: Pack) -> Range:
    """As `outward`, with the margin `TINY` too. The result is unknown where `source` is not finite."""
    margin = multiply_add(source, 0.0, TINY)
    return outward(low - margin, high + margin, error)


@inlined
def add(a: Pack, b: Pack, c: Pack, d: Pack) -> Range:
    """The sum of [a, b] and [c, d]. All the operations below name their operands in this way."""
    return outward(a + c, b + d, ULP)


@inlined
def subtract(a: Pack, b: Pack, c: Pack, d: Pack) -> Range:
    return add(a, b, 0.0 - d, 0.0 - c)


@inlined
def negate(a: Pack, b: Pack) -> Range:
    return 0.0 - b, 0.0 - a


@inlined
def _hull(p: Pack, q: Pack, r: Pack, s: Pack) -> Range:
    low, high = lower_of(lower_of(p, q), lower_of(r, s)), higher_of(higher_of(p, q), higher_of(r, s))
    return widened(low, high, ULP, (p + q) + (r + s))


@inlined
def _keeping_sign(low: Pack, high: Pack, least_operand: Pack) -> Range:
    """The margin for underflow must not take a product of numbers that are not negative below 0."""
    return if_below(least_operand, 0.0, low, if_below(low, 0.0, low * 0.0, low)), high


@inlined
def multiply(a: Pack, b: Pack, c: Pack, d: Pack) -> Range:
    low, high = _hull(a * c, a * d, b * c, b * d)
    return _keeping_sign(low, high, lower_of(a, c))


@inlined
def divide(a: Pack, b: Pack, c: Pack, d: Pack) -> Range:
    excludes_zero = if_below(0.0, c, 0.0, if_below(d, 0.0, 0.0, math.nan)) + (c + d) * 0.0
    low, high = _hull(a / c + excludes_zero, a / d, b / c, b / d)
    return _keeping_sign(low, high, lower_of(a, c))


@inlined
def absolute(a: Pack, b: Pack) -> Range:
    unknown = (a + b) * 0.0
    return higher_of(higher_of(a, 0.0 - b), 0.0) + unknown, higher_of(0.0 - a, b) + unknown


@inlined
def whole_power(a: Pack, b: Pack, exponent: int) -> Range:
    if exponent % 2 == 0:
        a, b = absolute(a, b)
    low, high = a, b
    for _ in range(exponent - 1):
        low, high = low * a, high * b
    low, high = widened(low, high, exponent * ULP, a + b)
    return (low if exponent % 2 else higher_of(low, 0.0)), high


@inlined
def root(a: Pack, b: Pack) -> Range:
    """The square root. It is unknown if the operand reaches 0, where the slope is infinite."""
    unknown = if_below(0.0, a, b * 0.0, math.nan)
    return outward(square_root(a) + unknown, square_root(b) + unknown, ULP)


@kernel
def exp(a: Pack, b: Pack) -> Range:
    """Operands below -600 are raised to it, since 0 and `TINY` enclose those results anyway."""
    low, high = elementary.exp(higher_of(a, -600.0)), elementary.exp(higher_of(b, -600.0))
    low, high = widened(low, high, VECTOR_ERROR, a + b)
    return higher_of(low, 0.0), high


@kernel
def log(a: Pack, b: Pack) -> Range:
    unknown = if_below(0.0, a, b, math.nan)
    low, high = elementary.log(if_below(0.0, a, a, 1.0)), elementary.log(if_below(0.0, a, b, 1.0))
    return widened(low, high, VECTOR_ERROR, unknown)


@kernel
def power(a: Pack, b: Pack, c: Pack, d: Pack) -> Range:
    """It is unknown unless the base is positive, or reaches down to just 0 under a positive exponent."""
    from_zero = if_below(0.0, c, if_below(a, 0.0, 0.0, if_below(a, TINY, 1.0, 0.0)), 0.0)
    low, high = log(
        if_below(0.0, from_zero, TINY, a), if_below(0.0, from_zero, higher_of(b, TINY) + b * 0.0, b)
    )
    low, high = multiply(low, high, c, d)
    low, high = exp(low, high)
    return low * (1.0 - from_zero), high


@inlined
def _wave(at_a: Pack, at_b: Pack, first: Pack, last: Pack, crest: float, error: Pack) -> Range:
    """The range of a sine or cosine. The operand's ends and the maximum's place are given in turns."""
    high = if_below(round_down(last - crest), first - crest, higher_of(at_a, at_b) + error, 1.0)
    low = if_below(
        round_down(last - (crest + 0.5)), first - (crest + 0.5), lower_of(at_a, at_b) - error, -1.0
    )
    return higher_of(low, -1.0) + error * 0.0, lower_of(high, 1.0) + error * 0.0


@kernel
def sincos(a: Pack, b: Pack) -> tuple[Pack, Pack, Pack, Pack]:
    """Returns the ends of the sine, and then those of the cosine."""
    (sine_a, cosine_a), (sine_b, cosine_b) = elementary.sincos(a), elementary.sincos(b)
    first, last = outward(
        a * (0.5 / math.pi) - VECTOR_ERROR, b * (0.5 / math.pi) + VECTOR_ERROR, VECTOR_ERROR
    )
    unknown = (a + b) * 0.0
    near_zero = multiply_add(lower_of(higher_of(0.0 - a, b), 1.0), VECTOR_ERROR, TINY)
    sine = _wave(sine_a, sine_b, first, last, 0.25, near_zero + unknown)
    cosine = _wave(cosine_a, cosine_b, first, last, 0.0, unknown + VECTOR_ERROR)
    return sine[0], sine[1], cosine[0], cosine[1]
