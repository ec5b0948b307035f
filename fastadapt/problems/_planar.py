"""The test functions of two variables. Each returns its value and fills in its gradient."""

from math import cos, cosh, exp, hypot, pi, sin, sinh

import numpy as np

from .._compile import Vector
from .._compile.jit import exported


@exported
def ackley(x: Vector, grad: Vector) -> float:
    radius = hypot(x[0], x[1]) * 0.5**0.5
    funnel = 20 * exp(-0.2 * radius)
    ripple = exp(0.5 * (cos(2 * pi * x[0]) + cos(2 * pi * x[1])))
    for i in range(2):
        grad[i] = pi * ripple * sin(2 * pi * x[i]) + (0.1 * funnel * x[i] / radius if radius else 0.0)
    return 20 - funnel + (exp(1) - ripple)


@exported
def bird(x: Vector, grad: Vector) -> float:
    sine, cosine, gap = sin(x[0]), cos(x[1]), x[0] - x[1]
    first, second = exp((1 - cosine) ** 2), exp((1 - sine) ** 2)
    grad[0] = cos(x[0]) * (first - 2 * cosine * second * (1 - sine)) + 2 * gap
    grad[1] = sin(x[1]) * (2 * sine * first * (1 - cosine) - second) - 2 * gap
    return sine * first + cosine * second + gap**2


@exported
def bohachevsky(x: Vector, grad: Vector) -> float:
    grad[0] = 2 * x[0] + 0.9 * pi * sin(3 * pi * x[0])
    grad[1] = 4 * x[1] + 1.6 * pi * sin(4 * pi * x[1])
    return x[0] ** 2 + 2 * x[1] ** 2 - 0.3 * cos(3 * pi * x[0]) - 0.4 * cos(4 * pi * x[1]) + 0.7


@exported
def giunta(x: Vector, grad: Vector) -> float:
    value = 0.6
    for i in range(2):
        y = 16 / 15 * x[i] - 1
        value += sin(y) + sin(y) ** 2 + sin(4 * y) / 50
        grad[i] = 16 / 15 * (cos(y) * (1 + 2 * sin(y)) + 0.08 * cos(4 * y))
    return value


@exported
def guilin(x: Vector, grad: Vector) -> float:
    value = 3.0
    for i in range(2):
        height, rest = 2 * (x[i] + 9) / (x[i] + 10), 1.1 - x[i]
        value += height * sin(pi / rest)
        grad[i] = 2 / (x[i] + 10) ** 2 * sin(pi / rest) + height * cos(pi / rest) * pi / rest**2
    return value


@exported
def holder(x: Vector, grad: Vector) -> float:
    radius = hypot(x[0], x[1])
    envelope = exp(1 - radius / pi)
    value = -cos(x[0]) * cos(x[1]) * envelope
    for i in range(2):
        grad[i] = sin(x[i]) * cos(x[1 - i]) * envelope - (value * x[i] / (pi * radius) if radius else 0.0)
    return value


@exported
def langermann(x: Vector, grad: Vector) -> float:
    value = grad[0] = grad[1] = 0.0
    for centre, weight in ((3.0, 1.0), (5.0, 2.0), (2.0, 5.0), (1.0, 2.0), (7.0, 3.0)):
        radius_sq = (x[0] - centre) ** 2 + (x[1] - centre) ** 2
        envelope = weight * exp(-radius_sq / pi)
        value += envelope * cos(pi * radius_sq)
        slope = -envelope * (cos(pi * radius_sq) / pi + pi * sin(pi * radius_sq))
        for i in range(2):
            grad[i] += 2 * slope * (x[i] - centre)
    return value


@exported
def levy3(x: Vector, grad: Vector) -> float:
    first = second = first_slope = second_slope = 0.0
    for k in range(1, 6):
        first += k * cos((k - 1) * x[0] + k)
        first_slope -= k * (k - 1) * sin((k - 1) * x[0] + k)
        second += k * cos((k + 1) * x[1] + k)
        second_slope -= k * (k + 1) * sin((k + 1) * x[1] + k)
    grad[0], grad[1] = first_slope * second, first * second_slope
    return first * second


@exported
def levy5(x: Vector, grad: Vector) -> float:
    value = levy3(x, grad)
    for i, shift in enumerate((1.42513, 0.80032)):
        value += (x[i] + shift) ** 2
        grad[i] += 2 * (x[i] + shift)
    return value


@exported
def liang(x: Vector, grad: Vector) -> float:
    u, v = x[0], x[1]
    first, first_swing = u * sin(20 * v) + v * sin(20 * u), u * sin(10 * u)
    second, second_swing = u * cos(10 * v) - v * sin(10 * u), v * cos(20 * v)
    by_first, by_second = -2 * first * cosh(first_swing), -2 * second * cosh(second_swing)
    grad[0] = (
        by_first * (sin(20 * v) + 20 * v * cos(20 * u))
        + by_second * (cos(10 * v) - 10 * v * cos(10 * u))
        - first**2 * sinh(first_swing) * (sin(10 * u) + 10 * u * cos(10 * u))
    )
    grad[1] = (
        by_first * (20 * u * cos(20 * v) + sin(20 * u))
        - by_second * (10 * u * sin(10 * v) + sin(10 * u))
        - second**2 * sinh(second_swing) * (cos(20 * v) - 20 * v * sin(20 * v))
    )
    return 0.5 * (first * by_first + second * by_second)


@exported
def piccioni(x: Vector, grad: Vector) -> float:
    wave = 1 + 10 * sin(pi * x[1])
    grad[0] = -10 * pi * sin(2 * pi * x[0]) - 2 * (x[0] - 1) * wave
    grad[1] = -10 * pi * (x[0] - 1) ** 2 * cos(pi * x[1]) - 2 * (x[1] - 1)
    return -10 * sin(pi * x[0]) ** 2 - (x[0] - 1) ** 2 * wave - (x[1] - 1) ** 2


@exported
def schaffer(x: Vector, grad: Vector) -> float:
    radius_sq = x[0] ** 2 + x[1] ** 2
    wave, damping = sin(radius_sq) ** 2 - 0.5, 1 + 0.001 * radius_sq
    slope = sin(2 * radius_sq) / damping**2 - 0.002 * wave / damping**3
    for i in range(2):
        grad[i] = 2 * slope * x[i] + cos(10 * x[i])
    return 0.5 + wave / damping**2 + 0.1 * (sin(10 * x[0]) + sin(10 * x[1]))


@exported
def m0(x: Vector, grad: Vector) -> float:
    waves = cos(2.2 * pi * x[0]) + cos(pi / 2 * x[1] ** 2)
    weight = (2 - x[1]) * (3 - x[0]) / 4
    grad[0] = -2.2 * pi * sin(2.2 * pi * x[0]) * weight - waves * (2 - x[1]) / 4
    grad[1] = -pi * x[1] * sin(pi / 2 * x[1] ** 2) * weight - waves * (3 - x[0]) / 4
    return waves * weight


@exported
def m3(x: Vector, grad: Vector) -> float:
    u, v = x[0], x[1]
    phase, wave = 3 * u - v**2 * (2 + u), 4.7 * sin(2.5 * pi * u)
    grad[0] = 3.5 * v**3 + sin(phase) * wave * (3 - v**2) + 0.18 * u
    grad[0] -= 4.7 * 2.5 * pi * cos(phase) * cos(2.5 * pi * u)
    grad[1] = 10.5 * u * v**2 - 2 * v * (2 + u) * sin(phase) * wave
    return 3.5 * u * v**3 - cos(phase) * wave + 0.09 * u**2


@exported
def borne(x: Vector, grad: Vector) -> float:
    u, v = x[0], x[1]
    shared = -10 * cos(10 * (u + v))
    grad[0] = cos(u) * (exp(sin(u)) + 70 * cos(70 * sin(u))) + shared + u / 2
    grad[1] = 60 * exp(v) * cos(60 * exp(v)) + 80 * cos(80 * v) * cos(sin(80 * v)) + shared + v / 2
    waves = sin(60 * exp(v)) + sin(70 * sin(u)) + sin(sin(80 * v)) - sin(10 * (u + v))
    return exp(sin(u)) + waves + (u**2 + v**2) / 4


def _draw_wells() -> tuple[Vector, ...]:
    """The paper omits the constants of its Voglis function, so these are drawn from a frozen stream."""
    draw = np.random.RandomState(2009).uniform
    angle = draw(0, pi, 80)
    centres, depths, widths = draw(-24, 24, (2, 80)), draw(2, 10, 80), draw(0.6, 2, (2, 80))
    return *centres, depths, *widths, np.cos(angle), np.sin(angle)


_WELLS = np.column_stack(_draw_wells())


@exported
def voglis(x: Vector, grad: Vector) -> float:
    value, grad[0], grad[1] = 0.01 * x[0] ** 2 + 0.015 * x[1] ** 2, 0.02 * x[0], 0.03 * x[1]
    for k in range(len(_WELLS)):
        centre_u, centre_v, depth, length, width, cosine, sine = _WELLS[k]
        u, v = x[0] - centre_u, x[1] - centre_v
        along, across = (cosine * u + sine * v) / length, (cosine * v - sine * u) / width
        well = depth * exp(-0.5 * (along**2 + across**2))
        value -= well
        grad[0] += well * (along * cosine / length - across * sine / width)
        grad[1] += well * (along * sine / length + across * cosine / width)
    return value
