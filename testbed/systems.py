"""Systems of equations with their counts of roots, and fits."""

import math
from typing import Any

import numba
import numpy as np
from scipy import integrate

from fastadapt import Problem

from . import real


@numba.njit
def himmelblau_gradient(x: Any) -> Any:
    a, b = x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7
    return 4 * a * x[0] + 2 * b, 2 * a + 4 * b * x[1]


@numba.njit
def valley(x: Any, scale: float) -> Any:
    return scale * (1e4 * x[0] * x[1] - 1), math.exp(-x[0]) + math.exp(-x[1]) - 1.001


@numba.njit
def waves(x: Any) -> Any:
    return (x[0] + 3) * (x[1] ** 3 - 7) + 18, math.sin(x[1] * math.exp(x[0]) - 1)


@numba.njit
def siam_gradient(x: Any) -> Any:
    u, v = x
    shared = 10 * math.cos(10 * (u + v))
    by_u = 50 * math.cos(50 * u) * math.exp(math.sin(50 * u)) + 70 * math.cos(70 * math.sin(u)) * math.cos(u)
    by_v = 60 * math.exp(v) * math.cos(60 * math.exp(v)) + 80 * math.cos(math.sin(80 * v)) * math.cos(80 * v)
    return by_u - shared + u / 2, by_v - shared + v / 2


@numba.njit
def katsura(x: Any) -> Any:
    n, residuals = len(x) - 1, np.empty(len(x))
    for m in range(n):
        total = -x[m]
        for k in range(m - n, n + 1):
            total += x[abs(k)] * x[abs(m - k)]
        residuals[m] = total
    residuals[n] = 2 * x.sum() - x[0] - 1
    return residuals


_VALLEY_BOX = [(5.49e-6, 4.553), (2.196e-3, 18.21)]
SYSTEMS = [
    Problem("himmelblau", himmelblau_gradient, [(-5, 5)] * 2, n_minima=9),
    Problem("valley", valley, _VALLEY_BOX, (1.0,), n_minima=1),
    Problem("valley, scaled", valley, _VALLEY_BOX, (1e9,), n_minima=1),
    Problem("waves", waves, [(-5, 5)] * 2, n_minima=80),
    Problem("siam", siam_gradient, [(-1, 1)] * 2, n_minima=2720),
    Problem("katsura7", katsura, [(-1, 1)] * 7, n_minima=32),
    Problem("katsura11", katsura, [(-1, 1)] * 11, n_minima=216),
    Problem("near miss", numba.njit(lambda x: x**2 + 1e-12), [(-1, 1)], n_minima=0),
    Problem("triple", numba.njit(lambda x: (x - 0.3) ** 3), [(0, 1)], n_minima=1),
    Problem("poles", numba.njit(lambda x: np.tan(x) - x), [(1, 12)], n_minima=3),
]

_TIMES = 10.0 * np.arange(33)
_DECAYS = (
    0.4 + 2 * np.exp(-0.013 * _TIMES) - 1.5 * np.exp(-0.022 * _TIMES) + 0.001 * np.sin(np.arange(33.0) ** 2)
)


@numba.njit
def sloppy(x: Any) -> Any:
    return x[0] + x[1] * np.exp(-x[3] * _TIMES) + x[2] * np.exp(-x[4] * _TIMES) - _DECAYS


@numba.njit
def saturation(x: Any, dose: Any, response: Any) -> Any:
    return x[0] * dose ** x[2] / (x[1] ** x[2] + dose ** x[2]) - response


_DOSES = np.geomspace(0.1, 30, 20)
FITS = [
    Problem("damped wave", numba.njit(real.fit_residuals), real.FIT_BOX, real.fit_data(200)),
    Problem("two decays", sloppy, [(0, 100), (0, 200), (-200, 0), (0, 3), (0, 3)]),
    Problem(
        "saturation",
        saturation,
        [(0.1, 10), (0.1, 20), (0.3, 5)],
        (_DOSES, 3 / (1 + (2 / _DOSES) ** 1.5) + 0.05 * np.sin(_DOSES**2)),
    ),
]

SWINGS, OSCILLATOR_BOX = np.linspace(0, 5, 30), [(0.05, 2), (1, 9)]


def swing(x: Any, by_solve_ivp: bool = False) -> Any:
    """A damped oscillator, with its friction and its stiffness in x."""

    def rates(t: float, state: Any) -> Any:
        return state[1], -x[0] * state[1] - x[1] * state[0]

    if by_solve_ivp:
        return integrate.solve_ivp(rates, SWINGS[[0, -1]], [1.0, 0.0], t_eval=SWINGS).y[0]
    return integrate.odeint(rates, [1.0, 0.0], SWINGS, tfirst=True)[:, 0]


_SWUNG = swing([0.6, 4.0]) + 0.01 * np.sin(np.arange(30.0) ** 2)


def oscillator(x: Any, by_solve_ivp: bool = False) -> Any:
    return swing(x, by_solve_ivp) - _SWUNG
