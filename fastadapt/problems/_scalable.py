"""The test functions that take any number of variables, eight at a time."""

import math

from .._compile import Vector, inlined
from .._compile.jit import exported
from .._compile.simd import WIDTH, Pack, lane, multiply_add, splat
from .._numerics.elementary import gather, sincos

# Shubert's term j is j sin((j + 1) x + j) = a sin((j + 1) x) + b cos((j + 1) x). These are (j + 1, a, b).
_SHUBERT_TERMS = tuple((j + 1.0, j * math.cos(j), j * math.sin(j)) for j in range(1, 6))


@inlined
def _collect(values: Pack, slopes: Pack, first: int, grad: Vector) -> float:
    """Write the slopes of the lanes that hold variables, and return the sum of their values."""
    value = 0.0
    for i in range(WIDTH):
        if first + i < len(grad):
            value += lane(values, i)
            grad[first + i] = lane(slopes, i)
    return value


@exported
def shubert(x: Vector, grad: Vector) -> float:
    value = 0.0
    for first in range(0, len(x), WIDTH):
        sine_1, cosine_1 = sine, cosine = sincos(gather(x, first))
        values = slopes = splat(0.0)
        for frequency, a, b in _SHUBERT_TERMS:  # Each multiple of the angle follows from the last.
            sine, cosine = multiply_add(sine, cosine_1, cosine * sine_1), cosine * cosine_1 - sine * sine_1
            values = multiply_add(sine, -a, multiply_add(cosine, -b, values))
            slopes = multiply_add(cosine, -frequency * a, multiply_add(sine, frequency * b, slopes))
        value += _collect(values, slopes, first, grad)
    return value


@exported
def rastrigin(x: Vector, grad: Vector) -> float:
    value = 0.0
    for first in range(0, len(x), WIDTH):
        point = gather(x, first)
        sine, cosine = sincos(point * 18.0)
        value += _collect(point * point - cosine, point * 2.0 + sine * 18.0, first, grad)
    return value


@exported
def griewank(x: Vector, grad: Vector) -> float:
    bowl, product = 0.0, 1.0
    for i in range(len(x)):
        grad[i] = 1 / math.sqrt(i + 1)
    for first in range(0, len(x), WIDTH):
        rate = gather(grad, first)
        sine, cosine = sincos(gather(x, first) * rate)
        for i in range(min(WIDTH, len(x) - first)):
            bowl += x[first + i] ** 2
            product *= lane(cosine, i)
            grad[first + i] = lane(sine * rate, i) / lane(cosine, i)  # No float has a cosine of exactly 0.
    for i in range(len(x)):
        grad[i] = x[i] / 100 + product * grad[i]
    return bowl / 200 - product + 1
