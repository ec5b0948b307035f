"""Plain versions of the test functions that use vector instructions. A proof traces these instead."""

import math

from .._compile import Vector
from . import _scalable as scalable


def shubert(x: Vector, grad: Vector) -> float:
    return -sum(j * math.sin((j + 1) * value + j) for value in x for j in range(1, 6))


def rastrigin(x: Vector, grad: Vector) -> float:
    return sum(value**2 - math.cos(18 * value) for value in x)


def griewank(x: Vector, grad: Vector) -> float:
    waves = math.prod(math.cos(value * (1 / math.sqrt(i + 1))) for i, value in enumerate(x))
    return sum(value**2 for value in x) / 200 - waves + 1


for _twin in (shubert, rastrigin, griewank):
    getattr(scalable, _twin.__name__).plain_twin = _twin
