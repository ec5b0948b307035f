"""Sine, cosine, exponential and logarithm of a whole pack, to about one unit in the last place.

No lane depends on another.
"""

import math

from .._compile import Vector, inlined
from .._compile.simd import (
    ALL_LANES,
    WIDTH,
    Pack,
    exponent_of,
    if_below,
    lane,
    lanes_below,
    magnitude,
    multiply_add,
    power_of_two,
    splat,
    with_lane,
)

_ROUNDER = 1.5 * 2.0**52  # Adding and then subtracting this rounds a float to a whole number.

# pi/2 and ln 2 as sums of floats. The leading parts have 33 bits or fewer, so their products with the
# whole numbers that arise below the two limits are exact. Beyond the limits, and for NaN, libm takes over.
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
_LN_2 = (0.6931471803691238, 1.9082149292705877e-10)
# The first is under 2**20 quarter turns, and the second gives a normal float.
_LARGEST_ANGLE, _LARGEST_EXPONENT = 1e6, 700.0
_UNDERFLOW = -746.0  # The exponential of anything lower rounds to 0.

# Taylor coefficients, highest first; the first term left out is under 1e-16 on the reduced range.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, 0, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, 0, -1))
_ARTANH = tuple(2 / (2 * k + 1) for k in range(10, 0, -1))
_EXP = tuple(1 / math.factorial(k) for k in range(13, -1, -1))


@inlined
def _nearest_whole(x: Pack) -> Pack:
    return (x + _ROUNDER) - _ROUNDER


@inlined
def sincos(x: Pack) -> tuple[Pack, Pack]:
    quarters = _nearest_whole(x * (2 / math.pi))
    rest = x
    for part in _HALF_PI:
        rest = multiply_add(quarters, -part, rest)
    rest_sq = rest * rest
    sine = cosine = splat(0.0)
    for k in range(len(_SINE)):
        sine = multiply_add(sine, rest_sq, _SINE[k])
        cosine = multiply_add(cosine, rest_sq, _COSINE[k])
    sine = multiply_add(sine * rest_sq, rest, rest)
    cosine = multiply_add(cosine, rest_sq, 1.0)
    # Turn back by the quarters taken off. With them counted from -2 to 2, their cosine and sine are:
    turn = multiply_add(_nearest_whole(quarters * 0.25), -4.0, quarters)
    turn_cosine, turn_sine = 1.0 - magnitude(turn), turn * (2.0 - magnitude(turn))
    sine, cosine = sine * turn_cosine + cosine * turn_sine, cosine * turn_cosine - sine * turn_sine
    done = lanes_below(magnitude(x), _LARGEST_ANGLE)
    for i in range(0 if done == ALL_LANES else WIDTH):
        if not done >> i & 1:
            sine = with_lane(sine, i, math.sin(lane(x, i)))
            cosine = with_lane(cosine, i, math.cos(lane(x, i)))
    return sine, cosine


@inlined
def exp(x: Pack) -> Pack:
    is_nonzero = if_below(x, _UNDERFLOW, 0.0, 1.0)  # The tails of a peak often underflow, and need no libm.
    x = if_below(x, _UNDERFLOW, 0.0, x)
    doublings = _nearest_whole(x * (1 / math.log(2)))
    rest = multiply_add(doublings, -_LN_2[1], multiply_add(doublings, -_LN_2[0], x))
    series = splat(0.0)
    for k in range(len(_EXP)):
        series = multiply_add(series, rest, _EXP[k])
    y, done = series * (power_of_two(doublings) * is_nonzero), lanes_below(magnitude(x), _LARGEST_EXPONENT)
    for i in range(0 if done == ALL_LANES else WIDTH):
        y = y if done >> i & 1 else with_lane(y, i, math.exp(lane(x, i)))
    return y


@inlined
def log(x: Pack) -> Pack:
    doublings = exponent_of(x * math.sqrt(2.0))
    excess = x * power_of_two(0.0 - doublings) - 1.0
    ratio = excess / (excess + 2.0)  # log(1 + excess) = 2 artanh(ratio), and 2 ratio = excess (1 - ratio)
    ratio_sq, series = ratio * ratio, splat(0.0)
    for k in range(len(_ARTANH)):
        series = multiply_add(series, ratio_sq, _ARTANH[k])
    small = multiply_add(ratio, multiply_add(series, ratio_sq, 0.0 - excess), doublings * _LN_2[1])
    y = multiply_add(doublings, _LN_2[0], excess + small)
    # Subnormal numbers, 0, infinity and NaN go to libm.
    done = lanes_below(1e-300, x) & lanes_below(x, 1e300)
    for i in range(0 if done == ALL_LANES else WIDTH):
        y = y if done >> i & 1 else with_lane(y, i, math.log(lane(x, i)))
    return y


@inlined
def gather(x: Vector, first: int) -> Pack:
    """The pack that starts at `first` in an unpadded vector; lanes past its end repeat the last entry."""
    pack = splat(0.0)
    for i in range(WIDTH):
        pack = with_lane(pack, i, x[min(first + i, len(x) - 1)])
    return pack
