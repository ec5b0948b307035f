"""Puzzles from electronics, chemistry, astronomy and statistics, each with an answer in closed form."""

from typing import Any

import numpy as np
from scipy.optimize import lsq_linear

import fastadapt

from .puzzle import Puzzle

_EPOCH = 2_459_000.0


def _diode(u: Any, exponents: Any, currents: Any) -> Any:
    return u[0] * (np.exp(exponents / (0.1 + 1.9 * u[1])) - 1) - currents


def diode(rng: Any) -> Puzzle:
    """The saturation current and the ideality of a diode, from two points of its curve."""
    answer = np.array([10 ** rng.uniform(-14, -6), rng.uniform(0.4, 0.9)])
    exponents = rng.uniform(0.5, 0.7) * np.array([1, rng.uniform(1.1, 1.4)]) / 0.02585
    args = exponents, _diode(answer, exponents, 0.0)
    return Puzzle(fastadapt.roots, _diode, args, answer[None], keeps_zero=True)


def _charge(h: Any, base: float, acid: float, constant: float) -> Any:
    return h + base - 1e-14 / h - acid * constant / (constant + h)


def acid(rng: Any) -> Puzzle:
    """The hydrogen ions in a titration, from 1e-14 up, before a pole at 0."""
    answer, acid, constant = 10 ** rng.uniform([-14, -3, -10], [-4, -1, -2])
    args = -_charge(answer, 0.0, acid, constant), acid, constant
    return Puzzle(fastadapt.roots, _charge, args, np.array([[answer]]), keeps_zero=True)


def _timings(u: Any, design: Any, dates: Any) -> Any:
    return _EPOCH + np.sum(design * u, axis=1) - dates


def ephemeris(rng: Any) -> Puzzle:
    """A polynomial through the Julian dates of eclipses."""
    dim, orbits = rng.integers(2, 5), np.sort(rng.uniform(rng.uniform(0, 0.7), 1, 25))
    design = orbits[:, None] ** np.arange(dim) * 10 ** rng.uniform(-1.5, 1)
    dates = _EPOCH + design @ rng.uniform(0.4, 0.6, dim) + rng.normal(0, 10 ** rng.uniform(-7, -4), 25)
    answer = lsq_linear(design, dates - _EPOCH, (0, 1), method="bvls", tol=1e-15).x
    return Puzzle(fastadapt.least_squares, _timings, (design, dates), answer[None], tolerance=1e-3)


def _free_energy(u: Any, energies: Any) -> Any:
    total = 0.0
    for i in range(len(u)):
        total += energies[i] * u[i] + (u[i] * np.log(u[i]) if u[i] > 0 else 0.0)
    return total


def _unshared(u: Any, energies: Any) -> Any:
    return 1 - np.sum(u)


def mixture(rng: Any) -> Puzzle:
    """Shares that sum to 1, with x log x down to the bounds at 0."""
    energies = rng.uniform(0, rng.choice([2, 8, 20]), rng.integers(2, 5))
    answer = np.exp(-energies) / np.exp(-energies).sum()
    return Puzzle(fastadapt.solve, _free_energy, (energies,), answer[None], limit=_unshared, is_equality=True)


def _distance(u: Any, target: Any, sign: float) -> Any:
    return sign * np.sum((u - 0.5 - target) ** 2)


def _inside_diamond(u: Any, target: Any, sign: float) -> Any:
    return 0.3 - np.sum(np.abs(u - 0.5))


def lasso(rng: Any) -> Puzzle:
    """Under an L1 limit: the point nearest to a target; or all the corners, which are farthest from one."""
    dim = rng.integers(2, 5)
    if rng.random() < 0.3:
        args, answers = (rng.uniform(-0.05, 0.05, dim), -1.0), 0.3 * np.vstack([np.eye(dim), -np.eye(dim)])
    else:
        target = rng.normal(0, 0.3, dim)
        cut = max(((np.cumsum(np.sort(np.abs(target))[::-1]) - 0.3) / np.arange(1, dim + 1)).max(), 0)
        args, answers = (target, 1.0), np.sign(target)[None] * np.maximum(np.abs(target) - cut, 0)
    return Puzzle(fastadapt.solve, _distance, args, 0.5 + answers, limit=_inside_diamond, tolerance=1e-4)
