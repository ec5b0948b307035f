"""Curve fits with a known best sum of squares: NIST's, and generated ones from other fields."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

import fastadapt

from . import nist


class Curve(NamedTuple):
    model: Callable[..., Any]
    x: Any
    y: Any
    box: list[Any]
    best: float


def of_nist(name: str) -> Curve:
    data = nist.dataset(name)
    return Curve(data.model, data.x, data.y, data.box(), data.sum_of_squares)


def _generated(model: Callable[..., Any], x: Any, truth: list[float], noise: float, box: list[Any]) -> Curve:
    y = model(x, *truth) + np.random.default_rng(0).normal(0, noise, len(x))
    best = scipy.optimize.curve_fit(model, x, y, truth, xtol=1e-14, ftol=1e-14)[0]
    return Curve(model, x, y, box, float(np.sum((model(x, *best) - y) ** 2)))


def decay(t: Any, height: float, rate: float, floor: float) -> Any:
    return height * np.exp(-rate * t) + floor


def fit_decay(model: Callable[..., Any], count: int, **options: Any) -> fastadapt.Result:
    """`model` is `decay`, compiled or not."""
    t = np.linspace(0, 4, count)
    y = decay(t, 2.5, 1.3, 0.5) + np.random.default_rng(0).normal(0, 0.1, count)
    return fastadapt.curve_fit(model, t, y, [(0.1, 10), (0.05, 8), (-3, 3)], rng=0, **options)


def _ringing(t: Any, height: float, rate: float, frequency: float, phase: float) -> Any:
    return height * np.exp(-rate * t) * np.cos(frequency * t + phase)


def _lines(x: Any, *b: float) -> Any:
    return sum(b[k] / (1 + ((x - b[k + 1]) / b[k + 2]) ** 2) for k in range(0, len(b), 3))


def _dose(dose: Any, low: float, high: float, half: float, slope: float) -> Any:
    return low + (high - low) / (1 + (half / dose) ** slope)


def _absorption(t: Any, amount: float, uptake: float, clearance: float) -> Any:
    return amount * (np.exp(-clearance * t) - np.exp(-uptake * t))


def _orbit(t: Any, speed: float, period: float, phase: float, drift: float) -> Any:
    return speed * np.sin(2 * np.pi * t / period + phase) + drift


def others() -> dict[str, Curve]:
    grid, turn = np.linspace(0, 10, 200), (-np.pi, np.pi)
    nights = np.sort(np.random.default_rng(1).uniform(0, 100, 40))
    return {
        "ringing": _generated(_ringing, grid, [2, 0.3, 7, 1], 0.1, [(0, 10), (0, 3), (0.5, 30), turn]),
        "three lines": _generated(
            _lines, grid, [1, 2, 0.2, 0.6, 5.5, 0.3, 1.5, 6.5, 0.25], 0.03, [(0, 5), (0, 10), (0.05, 2)] * 3
        ),
        "dose and response": _generated(
            _dose,
            np.geomspace(1e-2, 1e2, 24),
            [5, 95, 0.8, 1.4],
            3,
            [(-50, 50), (0, 300), (1e-3, 100), (0.1, 8)],
        ),
        "absorption": _generated(
            _absorption, grid[::10], [8, 1.8, 0.25], 0.1, [(0, 100), (0.01, 20), (0.01, 20)]
        ),
        "radial velocity": _generated(
            _orbit, nights, [12, 7.3, 0.5, 2], 2, [(0, 50), (2, 100), turn, (-20, 20)]
        ),
    }
