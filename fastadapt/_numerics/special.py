"""Special functions that numba lacks."""

import math

from .._compile import inlined

# The digamma function's asymptotic series has the coefficients B(2k) / 2k. The highest comes first.
_ASYMPTOTIC = (1 / 12, -691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12)
# The closed form of sinc's slope cancels near 0, so this Taylor series serves there, highest term first.
_SINC_SLOPE = tuple((-1) ** k * 2 * k / math.factorial(2 * k + 1) for k in range(8, 0, -1))


@inlined
def digamma(x: float) -> float:
    shift = 0.0
    if x < 0:
        shift, x = -math.pi / math.tan(math.pi * x), 1 - x
    # From 10 on, the series is exact to rounding.
    while x < 10:
        shift, x = shift - 1 / x, x + 1
    series = 0.0
    for coefficient in _ASYMPTOTIC:
        series = (series + coefficient) / (x * x)
    return shift + math.log(x) - 0.5 / x - series


@inlined
def sinc(x: float) -> float:
    return math.sin(math.pi * x) / (math.pi * x) if x else 1.0


@inlined
def sinc_slope(x: float) -> float:
    angle, series = math.pi * x, 0.0
    if not abs(angle) < 0.5:
        return (math.cos(angle) - math.sin(angle) / angle) / x
    for coefficient in _SINC_SLOPE:
        series = series * angle * angle + coefficient
    return math.pi * angle * series
