"""Puzzles that mislead a local search: multiple roots, a gradient that is slightly wrong, a noisy valley."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

import fastadapt

from . import waves
from .puzzle import Puzzle
from .scan import minima_by_scan, zeros_by_scan

_MULTIPLICITIES = (1, 2, 2, 2, 3, 3, 3, 3, 4, 4)  # of the ways in which `_flattened` vanishes


@register_jitable
def _flattened(s: Any, way: int) -> Any:
    """It is zero only where s is. Most ways get there by cancelling, which leaves rounding errors."""
    return (
        s,
        s * s,
        1 - np.cos(s),
        np.exp(s) - 1 - s,
        s**3,
        np.tanh(s) - s,
        np.sin(s) - s,
        (s + 1) ** 3 - 3 * (s + 1) ** 2 + 3 * (s + 1) - 1,
        s**4,
        np.cos(s) - 1 + s * s / 2,
    )[way]


def _flat_equations(u: Any, terms: Any, warp: Any, mixing: Any, ways: Any) -> Any:
    y = waves.waves_at(u, terms, warp)
    for i in range(len(u)):
        y[i] = _flattened(y[i], ways[i])
    return np.sum(mixing * y, axis=1)


def _is_clear(terms: Any, zeros: Any) -> bool:
    """Whether a wave comes near to 0 only at its zeros, and not beside a root just outside the box."""
    if not len(zeros) or np.diff([-0.02, *zeros, 1.02]).min() <= 0.05:
        return False
    grid = np.linspace(0, 1, 1001)
    is_away = np.abs(grid[:, None] - zeros).min(axis=1) > 0.025
    return bool(np.abs(waves.wave(grid[is_away], terms)).min() > 0.02)


def multiple_roots(rng: Any) -> Puzzle:
    """Every root is double, triple or fourfold in at least one direction."""
    while True:
        terms, warp = waves.draw(rng, False)
        zeros = [zeros_by_scan(lambda y, row=row: waves.wave(y, row)) for row in terms]
        ways = rng.integers(1, len(_MULTIPLICITIES), len(terms)) * (rng.random(len(terms)) < 0.6)
        if ways.any() and all(map(_is_clear, terms, zeros)):
            break
    mixing = np.linalg.qr(rng.normal(size=(len(terms),) * 2))[0] if rng.random() < 0.6 else np.eye(len(terms))
    # A root of multiplicity m is blurred by the m-th root of the rounding error, here that of a shifted box.
    tolerance = 1e-9 ** (1 / max(_MULTIPLICITIES[way] for way in ways))
    args = terms, warp, mixing, ways
    return Puzzle(fastadapt.roots, _flat_equations, args, waves.combined(zeros, warp), tolerance=tolerance)


def _sum_of_waves(u: Any, terms: Any, place: Any, radius: float, error: Any) -> Any:
    return np.sum(waves.waves_at(u, terms, np.zeros(2)))


def _spoilt_slopes(u: Any, terms: Any, place: Any, radius: float, error: Any) -> Any:
    slopes = terms[:, 1] + error * np.exp(-np.sum((u - place) ** 2) / radius**2)
    for k in range(2, terms.shape[1], 3):
        slopes = slopes - terms[:, k] * terms[:, k + 1] * np.sin(terms[:, k + 1] * u + terms[:, k + 2])
    return slopes


def wrong_gradient(rng: Any) -> Puzzle:
    """The error is small, and is the same everywhere or is confined to the surroundings of one minimum."""
    terms, _ = waves.draw(rng, False)
    answers = waves.combined(
        [minima_by_scan(lambda y, row=row: waves.wave(y, row)) for row in terms], np.zeros(2)
    )
    radius = rng.choice([1e3, 10 ** rng.uniform(-2.3, -1)])
    error = 10 ** rng.uniform(-4, 0) * rng.normal(size=len(terms))
    args = terms, rng.choice(answers), radius, error
    return Puzzle(fastadapt.solve, _sum_of_waves, args, answers, slopes=_spoilt_slopes)


@register_jitable
def _valley(u: Any, bottom: float, floor: float, wall: float, bends: Any) -> Any:
    total = floor * (u[0] - bottom) ** 2
    for i in range(1, len(u)):
        total = total + wall * (u[i] - 0.5 - bends[i, 0] * np.sin(bends[i, 1] * u[0] + bends[i, 2])) ** 2
    return total


def _rough_valley(u: Any, shape: Any) -> Any:
    """Its noise has a deviation of 1, and is the same at each call, as that of a mesh would be."""
    return _valley(u, *shape) + 12**0.5 * (1e4 * np.sin(1e13 * np.sum(np.sqrt(2 + u))) % 1 - 0.5)


def _random_valley(u: Any, shape: Any, rng: Any) -> Any:
    return _valley(u, *shape) + rng.normal()


def noisy_valley(rng: Any) -> Puzzle:
    """Straight lines climb its walls long before its floor has sunk by more than the noise."""
    dim, bottom, floor = rng.choice([2, 2, 3]), rng.uniform(0.2, 0.8), 10 ** rng.uniform(2, 3.5)
    bends = rng.uniform([0.1, 2, 0], [0.4, 7, 6], (dim, 3))
    shape = bottom, floor, 10 ** rng.uniform(3.5, 5), bends
    answer = [bottom, *(0.5 + bends[1:, 0] * np.sin(bends[1:, 1] * bottom + bends[1:, 2]))]
    # A row is right if the floor below it is within ten deviations of the lowest.
    tolerance = np.sqrt(10 / floor) * np.array([1, *(np.prod(bends[1:, :2], axis=1) + 1)])
    puzzle = Puzzle(fastadapt.solve, _rough_valley, (shape,), np.array([answer]), tolerance=tolerance)
    if rng.random() < 0.5:
        puzzle = puzzle._replace(model=_random_valley, args=(shape, rng), is_plain=True)
    return puzzle._replace(is_noisy=True)
