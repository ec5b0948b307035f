"""Seeded problems of the kinds that mislead a search, each with a check that owes nothing to fastadapt."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy import optimize

from fastadapt import Result

from .sampling import solve


class Case(NamedTuple):
    func: Any
    bounds: Any
    args: tuple[Any, ...]
    lowest: Callable[[], float]  # the lowest minimum's value, or a value that it does not exceed
    descend: Callable[[Any], tuple[Any, float]]  # where another method ends, near a point, and how low
    tolerance: float  # of values


@numba.njit(cache=True)
def _valley(x: Any, turn: Any, centre: Any, weights: Any, bend: float, offset: float) -> float:
    along, total = np.sum(turn[0] * (x - centre)), offset
    for i in range(len(x)):
        total += weights[i] * (np.sum(turn[i] * (x - centre)) - (bend * along**2 if i else 0.0)) ** 2
    return total


def valley(rng: Any) -> Case:
    """Rotated, often bent, with a condition number up to 1e14."""
    dim = rng.integers(2, 7)
    turn, centre = np.linalg.qr(rng.normal(size=(dim, dim)))[0], rng.uniform(-0.5, 0.5, dim)
    weights = 10 ** (rng.uniform(4, 14) * np.r_[0, rng.random(dim - 2), 1])
    bend, offset = rng.choice([0, 0.1 / dim**0.5]), rng.choice([0.0, 1.0])
    args = (turn, centre, weights, bend, offset)
    return Case(_valley, [(-1, 1)] * dim, args, lambda: offset, lambda x: (centre, offset), 1e-9)


@numba.njit(cache=True)
def _largest(x: Any, slopes: Any, heights: Any) -> float:
    largest = heights[0] + np.sum(slopes[0] * x)
    for k in range(1, len(heights)):
        largest = max(largest, heights[k] + np.sum(slopes[k] * x))
    return largest


def _convex(func: Any, args: tuple[Any, ...], cost: Any, matrix: Any, limits: Any) -> Case:
    """A linear programme, whose first variables are x, gives the only minimum."""
    dim = args[0].shape[1]
    box = [(-1, 1)] * dim + [(None, None)] * (len(cost) - dim)
    best = optimize.linprog(cost, matrix, limits, bounds=box).x[:dim]
    lowest = func(best, *args)
    return Case(func, box[:dim], args, lambda: lowest, lambda x: (best, lowest), 1e-7)


def polyhedron(rng: Any) -> Case:
    """The largest of some planes."""
    dim = rng.integers(1, 11)
    count = rng.integers(dim + 1, 4 * dim + 3)
    slopes, heights = rng.normal(size=(count, dim)) * 10 ** rng.uniform(-1, 1, (count, 1)), rng.random(count)
    matrix = np.column_stack([slopes, -np.ones(count)])
    return _convex(_largest, (slopes, heights), np.r_[np.zeros(dim), 1], matrix, -heights)


@numba.njit(cache=True)
def _deviations(x: Any, design: Any, data: Any) -> float:
    total = 0.0
    for k in range(len(data)):
        total += abs(np.sum(design[k] * x) - data[k])
    return total


def l1_fit(rng: Any) -> Case:
    dim = rng.integers(1, 11)
    count = 3 * dim + 5
    design = rng.normal(size=(count, dim)) + rng.normal(size=(count, 1)) * rng.uniform(0, 3)
    data = design @ rng.uniform(-1.1, 1.1, dim) + 0.1 * rng.standard_t(2, count)
    matrix = np.block([[design, -np.eye(count)], [-design, -np.eye(count)]])
    return _convex(
        _deviations, (design, data), np.r_[np.zeros(dim), np.ones(count)], matrix, np.r_[data, -data]
    )


def _squares(func: Any, residuals: Any, bounds: Any, args: tuple[Any, ...], start: Any) -> Case:
    low, high = np.array(bounds, float).T

    def descend(x: Any, reach: float = 1e-3) -> tuple[Any, float]:
        near = np.maximum(low, x - reach * (high - low)), np.minimum(high, x + reach * (high - low))
        exact = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "max_nfev": 300}
        fit = optimize.least_squares(residuals, x, "cs", near, args=args, **exact)
        return fit.x, 2 * fit.cost

    return Case(func, bounds, args, lambda: descend(start, 1.0)[1], descend, 1e-10)


def _decay_residuals(x: Any, times: Any, data: Any) -> Any:
    return x[0] * np.exp(-x[1] * times) + x[2] * np.exp(-x[3] * times) - data


@numba.njit(cache=True)
def _decays(x: Any, times: Any, data: Any) -> float:
    return np.sum((x[0] * np.exp(-x[1] * times) + x[2] * np.exp(-x[3] * times) - data) ** 2)


def exponentials(rng: Any) -> Case:
    """Two decays, whose rates may be close, fitted to noisy data."""
    times, rate = np.linspace(0, rng.uniform(2, 10), 25), rng.uniform(0.2, 1)
    truth = np.array([rng.uniform(0.5, 3), rate, rng.uniform(-3, 3), rate * rng.uniform(1.2, 4)])
    data = _decay_residuals(truth, times, rng.normal(0, 10 ** rng.uniform(-4, -1.5), len(times)))
    return _squares(_decays, _decay_residuals, [(-5, 5), (0, 5)] * 2, (times, data), truth)


def _equations(x: Any, forms: Any, root: Any, weights: Any) -> Any:
    lifted, at_root = np.r_[x, 1], np.r_[root, 1]
    return weights * (forms @ lifted @ lifted - forms @ at_root @ at_root)


@numba.njit(cache=True)
def _squared_system(x: Any, forms: Any, root: Any, weights: Any) -> float:
    total, dim = 0.0, len(x)
    for k in range(dim):
        residual = 0.0
        for i in range(dim):
            residual += (forms[k, i, dim] + forms[k, dim, i]) * (x[i] - root[i])
            for j in range(dim):
                residual += forms[k, i, j] * (x[i] * x[j] - root[i] * root[j])
        total += (weights[k] * residual) ** 2
    return total


def system(rng: Any) -> Case:
    """Quadratic equations of unlike scales, with a planted root, squared."""
    dim = rng.integers(2, 5)
    args = rng.normal(size=(dim, dim + 1, dim + 1)), rng.uniform(-0.8, 0.8, dim), 10 ** rng.uniform(0, 4, dim)
    return _squares(_squared_system, _equations, [(-1, 1)] * dim, args, args[1])


@numba.njit(cache=True)
def cone(x: Any, rotation: Any, tip: Any) -> float:
    y = rotation @ (x - tip)
    return np.sum(np.arange(1, len(x) + 1) * np.maximum(-y, 5 * y))


@numba.njit(cache=True)
def bowl(x: Any, rotation: Any, tip: Any) -> float:
    y = rotation @ (x - tip)
    return np.sum(np.arange(1, len(x) + 1) * (np.exp(y) - y))


KINDS = (valley, polyhedron, l1_fit, exponentials, system)


class Verdict(NamedTuple):
    false_rows: int
    has_lowest: bool
    result: Result


def judge(kind: Callable[[Any], Case], seed: int) -> Verdict:
    """Odd seeds use differences.

    A row is false if the other method gets lower, and farther than the default `xtol`. So is a second row of
    a problem with one minimum.
    """
    case = kind(np.random.default_rng([seed, KINDS.index(kind)]))
    result = solve(
        case.func, case.bounds, args=case.args, jac="fd" if seed % 2 else None, rng=seed, max_evals=20_000_000
    )

    def is_above(value: float, other: float) -> bool:
        return value > other + case.tolerance + 1e-7 * abs(other)

    false_rows, values = 0, []
    for x, value in zip(result.xl, result.funl, strict=True):
        end, lower = case.descend(x)
        is_same = np.linalg.norm((end - x) / np.ptp(case.bounds, axis=1)) <= 1e-6
        false_rows += not is_same and is_above(value, lower)
        values.append(lower if is_same else value)
    if kind in (valley, polyhedron, l1_fit):
        false_rows = max(false_rows, len(result.xl) - 1, np.count_nonzero(~result.isolated))
    return Verdict(int(false_rows), len(result.xl) > 0 and not is_above(min(values), case.lowest()), result)
