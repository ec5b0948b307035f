"""Landscapes unlike the paper's, with their minima found by SciPy alone.

``python -m testbed.landscapes`` writes those minima to tests/data/landscapes.npz. SciPy overlooks
a few tiny basins on the faces, so the lists show what a result misses, and `is_minimum` what it invents.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from scipy import ndimage, optimize, spatial

from fastadapt import Problem

from .truth import DATA

TRUTH = DATA / "landscapes.npz"


@numba.njit(cache=True)
def _waves(x: Any, grad: Any, vectors: Any, phases: Any, heights: Any, bowl: float) -> float:
    value = 0.0
    for i in range(len(x)):
        value += bowl * x[i] ** 2
        grad[i] = 2 * bowl * x[i]
    for k in range(len(phases)):
        angle = phases[k]
        for i in range(len(x)):
            angle += vectors[k, i] * x[i]
        value += heights[k] * math.cos(angle)
        slope = heights[k] * math.sin(angle)
        for i in range(len(x)):
            grad[i] -= slope * vectors[k, i]
    return value


@numba.njit(cache=True)
def _wells(x: Any, grad: Any, centres: Any, widths: Any, depths: Any) -> float:
    value = 0.0
    for i in range(len(x)):
        value += x[i] ** 2
        grad[i] = 2 * x[i]
    for k in range(len(widths)):
        apart_sq = 0.0
        for i in range(len(x)):
            apart_sq += (x[i] - centres[k, i]) ** 2
        well = depths[k] * math.exp(-0.5 * apart_sq / widths[k] ** 2)
        value -= well
        for i in range(len(x)):
            grad[i] += well * (x[i] - centres[k, i]) / widths[k] ** 2
    return value


@numba.njit(cache=True)
def _chirp(x: Any, grad: Any, rate: float, coupling: float) -> float:
    value, tilt = 0.0, math.sin(3 * x.sum())
    for i in range(len(x)):
        phase = 2 * math.exp(rate * (x[i] + 1))
        value += math.cos(phase)
        grad[i] = -rate * phase * math.sin(phase) + 3 * coupling * math.cos(3 * x.sum())
    return value + coupling * tilt


def waves(dim: int, frequency: float, seed: int) -> tuple[Any, ...]:
    """A random sum of plane waves: no lattice, and many shallow minima."""
    rng = np.random.default_rng(seed)
    count = 12 + 2 * dim
    return _waves, (rng.normal(0, frequency, (count, dim)), rng.uniform(0, 7, count), np.ones(count), 0.0)


def rotated(dim: int, frequency: float, stretch: float, seed: int) -> tuple[Any, ...]:
    """A rotated lattice in a bowl, whose curvatures differ by about stretch^2."""
    rng = np.random.default_rng(seed)
    turn = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    heights = np.geomspace(1, stretch**2, dim)
    return _waves, (frequency * turn, rng.uniform(0, 7, dim), heights, 0.1 * frequency)


def sheared(dim: int, frequency: float, stretch: float, seed: int) -> tuple[Any, ...]:
    """A rotated lattice whose cells are `stretch` times as long as they are wide."""
    rng = np.random.default_rng(seed)
    turn = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    rates = frequency * np.geomspace(1, stretch, dim)[:, None]
    return _waves, (rates * turn, rng.uniform(0, 7, dim), np.ones(dim), 0.1 * frequency)


def wells(dim: int, count: int, narrowest: float, widest: float, seed: int) -> tuple[Any, ...]:
    """Gaussian wells in a wide bowl."""
    rng = np.random.default_rng(seed)
    widths = np.geomspace(narrowest, widest, count)
    return _wells, (
        rng.uniform(-0.8, 0.8, (count, dim)),
        widths,
        widths * rng.uniform(4, 8, count) * dim**0.5,
    )


def chirp(dim: int, rate: float) -> tuple[Any, ...]:
    """Waves that shorten towards one corner, so that basins differ a thousandfold."""
    return _chirp, (rate, 0.3)


_RECIPES: dict[str, tuple[int, Callable[..., Any], tuple[Any, ...]]] = {
    "waves2": (2, waves, (14.0, 1)),
    "waves2-few": (2, waves, (3.0, 2)),
    "waves3": (3, waves, (4.5, 3)),
    "waves4": (4, waves, (2.0, 4)),
    "waves6": (6, waves, (0.8, 5)),
    "rotated2": (2, rotated, (20.0, 30.0, 6)),
    "rotated4": (4, rotated, (5.0, 10.0, 7)),
    "sheared2": (2, sheared, (5.0, 20.0, 8)),
    "sheared3": (3, sheared, (3.0, 8.0, 9)),
    "wells2": (2, wells, (20, 0.008, 0.08, 10)),
    "wells2-few": (2, wells, (2, 0.01, 0.1, 11)),
    "wells3": (3, wells, (15, 0.03, 0.15, 12)),
    "wells5": (5, wells, (10, 0.1, 0.25, 13)),
    "wells10": (10, wells, (6, 0.25, 0.4, 14)),
    "chirp2": (2, chirp, (2.0,)),
    "chirp3": (3, chirp, (1.45,)),
}
NAMES = list(_RECIPES)


def get(name: str) -> Problem:
    dim, make, settings = _RECIPES[name]
    func, args = make(dim, *settings)
    return Problem(name, func, [(-1, 1)] * dim, args, "inplace")


@functools.cache
def true_minima(name: str) -> Any:
    with np.load(TRUTH) as stored:
        return stored[name]


def missed(name: str, result: Any) -> int:
    """How many of the stored minima a result lacks."""
    return int(np.count_nonzero(spatial.cKDTree(result.xl).query(true_minima(name))[0] > 1e-4))


def _value_and_gradient(problem: Problem, x: Any) -> tuple[float, Any]:
    grad = np.zeros(len(x))
    return problem.func(x, grad, *problem.args), grad


def is_minimum(problem: Problem, x: Any) -> bool:
    """Whether, in the variables that no bound holds, the Hessian is positive and Newton's step is tiny."""
    grad = _value_and_gradient(problem, x)[1]
    free = ~((np.abs(x) >= 1) & (grad * x < 0))
    changes = np.array([_value_and_gradient(problem, x + step)[1] - grad for step in 1e-7 * np.eye(len(x))])
    hessian = changes[free][:, free] / 1e-7
    if np.linalg.eigvalsh(hessian).min(initial=1) <= 0:
        return False
    return bool(np.abs(np.linalg.solve(hessian, grad[free])).max(initial=0) < 1e-5)


def _starts(problem: Problem) -> Any:
    """The lowest cells of a fine grid in up to 4 dimensions, the wells' centres, and random points."""
    dim, grad = len(problem.bounds), np.zeros(len(problem.bounds))
    starts = [np.random.default_rng(0).uniform(-1, 1, (3000 if dim <= 4 else 40_000, dim))]
    if problem.func is _wells:
        starts.append(problem.args[0])
    if dim <= 4:
        axis = np.linspace(-1, 1, round(2e6 ** (1 / dim)))
        grid = np.stack(np.meshgrid(*[axis] * dim, indexing="ij"), -1)
        values = np.array([problem.func(x, grad, *problem.args) for x in grid.reshape(-1, dim)])
        values = values.reshape(grid.shape[:-1])
        cross = ndimage.generate_binary_structure(dim, 1)
        starts.append(grid[values == ndimage.minimum_filter(values, footprint=cross, mode="nearest")])
    return np.concatenate(starts)


def count_with_scipy(problem: Problem) -> Any:
    """L-BFGS-B with short first steps from each start; end points must pass a second-order test."""
    found: list[Any] = []
    unit, options = 1e-3, {"ftol": 0, "gtol": 1e-15}

    def scaled(z: Any) -> tuple[float, Any]:
        value, grad = _value_and_gradient(problem, z * unit)
        return value * unit, grad * unit**2

    for start in _starts(problem):
        box = problem.bounds / unit
        x = optimize.minimize(scaled, start / unit, jac=True, bounds=box, options=options).x * unit
        if (not found or np.abs(np.array(found) - x).max(axis=1).min() >= 1e-4) and is_minimum(problem, x):
            found.append(x)
    return np.array(found)


if __name__ == "__main__":
    np.savez_compressed(TRUTH, **{name: count_with_scipy(get(name)) for name in NAMES})
