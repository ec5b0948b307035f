"""Objectives as a user would write them."""

import math
import time
from typing import Any

import numba

import fastadapt

SHUBERT_BOX = [(-1, 1)] * 10


@numba.njit
def shubert(x: Any) -> float:
    total = 0.0
    for i in range(len(x)):
        for j in range(1, 6):
            total -= j * math.sin((j + 1) * x[i] + j)
    return total


@numba.njit
def shubert_with_gradient(x: Any, grad: Any) -> float:
    total = 0.0
    for i in range(len(x)):
        slope = 0.0
        for j in range(1, 6):
            angle = (j + 1) * x[i] + j
            total -= j * math.sin(angle)
            slope -= j * (j + 1) * math.cos(angle)
        grad[i] = slope
    return total


@numba.njit
def siam(x: Any) -> float:
    """Problem 4 of the SIAM 100-digit challenge."""
    u, v = x
    waves = math.sin(60 * math.exp(v)) + math.sin(70 * math.sin(u)) + math.sin(math.sin(80 * v))
    return math.exp(math.sin(50 * u)) + waves - math.sin(10 * (u + v)) + (u**2 + v**2) / 4


@numba.njit
def shubert_product(x: Any) -> float:
    product = 1.0
    for value in x:
        product *= sum([j * math.cos((j + 1) * value + j) for j in range(1, 6)])
    return product


def himmelblau(x: Any) -> float:
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def sleepy(x: Any, seconds: float) -> float:
    """The six-hump camel."""
    time.sleep(seconds)
    u, v = x
    return (4 - 2.1 * u**2 + u**4 / 3) * u**2 + u * v + (4 * v**2 - 4) * v**2


def large_shubert(high: int) -> fastadapt.Problem:
    """10-D Shubert on [-1, high], which has (high + 1) ** 10 minima."""
    return fastadapt.problems.get("shubert", 10, (-1, high))
