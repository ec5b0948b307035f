"""Symmetric problems, as users write them."""

import itertools
import math
from typing import Any, NamedTuple

import numba
import numpy as np

import fastadapt

from .truth import DATA


@numba.njit(cache=True)
def griewank(x: Any) -> float:
    bowl, waves = 0.0, 1.0
    for i in range(len(x)):
        bowl += x[i] ** 2
        waves *= math.cos(x[i] / math.sqrt(i + 1))
    return bowl / 200 - waves + 1


def griewank_minima(side: int) -> Any:
    """In ten variables, for a side of 5 or 10.

    The lists hold those with x >= 0. They were counted apart from fastadapt, by reducing the conditions for a
    minimum to one equation in the product of the cosines. That is numerical evidence, and no proof.
    """
    listed = np.loadtxt(DATA / "minima" / f"griewank10_to_{side}.csv", delimiter=",", skiprows=1)
    return np.array([y for x in listed for y in itertools.product(*({entry, -entry} for entry in x))])


def count_griewank_minima(points: Any, low: float, high: float) -> int:
    """How many distinct points pass the conditions of first and second order, derived by hand."""
    dim, count = points.shape[1], 0
    rates, distinct = (
        1 / np.sqrt(np.arange(1, dim + 1)),
        np.unique(points.round(4) + 0.0, axis=0, return_index=True)[1],
    )
    for x in np.array_split(points[distinct], len(points) // 10_000 + 1):
        waves, tangents = np.cos(rates * x).prod(axis=1, keepdims=True), rates * np.tan(rates * x)
        slopes = x / 100 + waves * tangents
        hessians = -waves[:, None] * tangents[:, None] * tangents[:, :, None]
        hessians[:, range(dim), range(dim)] = 1 / 100 + waves * rates**2
        is_free = ~(((x == low) & (slopes > 0)) | ((x == high) & (slopes < 0)))
        hessians = np.where(is_free[:, None] & is_free[:, :, None], hessians, np.eye(dim))
        steps = np.linalg.solve(hessians, (slopes * is_free)[:, :, None])
        count += np.sum((np.linalg.eigvalsh(hessians)[:, 0] > 0) & (np.abs(steps).max(axis=(1, 2)) < 1e-5))
    return int(count)


_GRID = np.linspace(0, 10, 60)
_SPECTRUM = 0.02 * np.sin(np.arange(60.0) ** 2) + sum(
    height * np.exp(-0.5 * ((_GRID - centre) / width) ** 2)
    for height, centre, width in ((1.0, 2.5, 0.6), (0.7, 5.0, 0.8), (1.3, 7.5, 0.5))
)


def three_peaks(p: Any) -> Any:
    """Each has a height, a centre and a width."""
    residuals = -_SPECTRUM
    for k in range(0, 9, 3):
        residuals = residuals + p[k] * np.exp(-0.5 * ((_GRID - p[k + 1]) / p[k + 2]) ** 2)
    return residuals


def three_lines(p: Any) -> Any:
    """Of one known shape."""
    residuals = -_SPECTRUM
    for k in range(3):
        residuals = residuals + 1 / (1 + ((_GRID - p[k]) / 0.6) ** 2)
    return residuals


def spin_ring(x: Any) -> float:
    """Planar spins with an easy axis."""
    total = 0.0
    for i in range(len(x)):
        total -= math.cos(x[i] - x[i - 1]) + 0.8 * math.cos(2 * x[i])
    return total


def soft_spin_ring(x: Any) -> float:
    """Each of the 2^n choices of signs is a minimum."""
    total = 0.0
    for i in range(len(x)):
        total += (x[i] ** 2 - 1) ** 2 - 0.3 * x[i] * x[i - 1]
    return total


class Case(NamedTuple):
    call: Any
    func: Any
    bounds: Any


CASES = {
    "three peaks": Case(fastadapt.least_squares, three_peaks, [(0.1, 2), (0, 10), (0.2, 2)] * 3),
    "three lines": Case(fastadapt.least_squares, three_lines, [(0, 10)] * 3),
    "six planar spins": Case(fastadapt.solve, spin_ring, [fastadapt.Periodic(-math.pi, math.pi)] * 6),
    "six soft spins": Case(fastadapt.solve, soft_spin_ring, [(-2, 2)] * 6),
    "eight planar spins": Case(fastadapt.solve, spin_ring, [fastadapt.Periodic(-math.pi, math.pi)] * 8),
    "eight soft spins": Case(fastadapt.solve, soft_spin_ring, [(-2, 2)] * 8),
}
