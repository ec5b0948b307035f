"""The cases that need nothing but NumPy and SciPy."""

import zlib
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import odeint, solve_ivp

from fastadapt import Log

from ..objectives import himmelblau
from .case import Case

HIMMELBLAU_MINIMA = ((3, 2), (-2.805118, 3.131313), (-3.779310, -3.283186), (3.584428, -1.848127))

# Hundreds of hare and lynx pelts that the Hudson's Bay Company bought, from 1900 to 1920.
_HARES = (
    300,
    472,
    702,
    774,
    363,
    206,
    181,
    214,
    220,
    254,
    271,
    403,
    570,
    766,
    523,
    195,
    112,
    76,
    146,
    162,
    247,
)
_LYNXES = 40, 61, 98, 352, 594, 417, 190, 130, 83, 91, 74, 80, 123, 195, 457, 511, 297, 158, 97, 101, 86
_PELTS = np.array([_HARES, _LYNXES]) / 10  # in thousands


def hashed(x: Any) -> float:
    """Between -1 and 1: always the same for one point, and unrelated to that of the next."""
    return zlib.crc32(np.asarray(x, float).tobytes()) * 2.0**-31 - 1


def predator_and_prey() -> Case:
    """Lotka and Volterra's equations, fitted with `solve_ivp` at its default tolerance."""

    def misfit(rates: Any, rtol: float = 1e-3) -> Any:
        birth, predation, death, feeding = rates

        def growth(_: float, animals: Any) -> list[float]:
            hares, lynxes = animals
            return [hares * (birth - predation * lynxes), lynxes * (feeding * hares - death)]

        years = solve_ivp(growth, (0, 20), _PELTS[:, 0], t_eval=np.arange(21), rtol=rtol)
        return np.ravel(years.y - _PELTS) if years.success else np.full(_PELTS.size, 1e3)

    return Case(misfit, [(0.1, 1.5), (0.005, 0.1)] * 2, "trf", 15, [753.72], exact=partial(misfit, rtol=1e-9))


def quantum_cut() -> Case:
    """One layer of QAOA on a weighted graph of six nodes, in single precision."""
    weights = {(k, (k + 1) % 6): w for k, w in enumerate((1.0, 0.6, 1.3, 0.8, 1.1, 0.7))} | {
        (0, 3): 0.9,
        (1, 4): 1.2,
    }
    states = np.arange(64)
    cuts = sum(weight * ((states >> a ^ states >> b) & 1) for (a, b), weight in weights.items())

    def loss(angles: Any, kind: Any = np.float32) -> float:
        (phase, mixing), sizes = angles.astype(kind), cuts.astype(kind)
        amplitudes = np.exp(-1j * phase * sizes) / 8
        for node in range(6):
            amplitudes = np.cos(mixing) * amplitudes - 1j * np.sin(mixing) * amplitudes[states ^ (1 << node)]
        return -float(np.dot(np.abs(amplitudes) ** 2, sizes))

    levels = [-5.4335, -4.5809, -4.5585, -4.2188, -4.1338, -3.8737]
    return Case(loss, [(0.1, 6), (0.1, 1.5)], "COBYQA", 2e-4, levels, exact=partial(loss, kind=np.float64))


def two_of_three_peaks() -> Case:
    """Two Lorentzians for a spectrum with three, so that each pair is a fit."""
    grid = np.linspace(0, 10, 200)

    def spectrum(peaks: Any) -> Any:
        heights, centres, widths = np.reshape(peaks, (-1, 3)).T
        return (heights / (1 + np.square((grid[:, None] - centres) / widths))).sum(axis=1)

    data = spectrum([3, 2, 0.3, 2, 5, 0.4, 1.5, 8, 0.25]) + 0.03 * np.sin(np.arange(200.0) ** 2)
    bounds, levels = [(0.2, 5), (0, 10), (0.1, 2)] * 2, [17.38, 48.88, 65.79]
    return Case(lambda peaks: spectrum(peaks) - data, bounds, "trf", 1e-2, levels, options={"key": "value"})


def _himmelblau_with(error: Any) -> Case:
    bounds = [(-5, 5)] * 2
    return Case(lambda x: himmelblau(x) + error(x), bounds, "COBYQA", 0.05, (), HIMMELBLAU_MINIMA, himmelblau)


def rough_bowls() -> Case:
    """Himmelblau's function with an error that repeats, as that of a mesh does."""
    return _himmelblau_with(lambda x: 1e-3 * hashed(x))


def random_bowls() -> Case:
    """The same with a new error at each call, as in Monte Carlo."""
    rng = np.random.default_rng(0)
    return _himmelblau_with(lambda x: rng.normal(0, 1e-3))


def oral_dose() -> Case:
    """A drug's level in the blood, by `odeint`. Absorption and elimination can change places."""
    hours = np.array([0, 0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 18, 24])

    def level(p: Any, rtol: float) -> Any:
        uptake, clearance, volume = p
        amounts = odeint(
            lambda y, _: [-uptake * y[0], uptake * y[0] - clearance * y[1]],
            [100, 0],
            hours,
            rtol=rtol,
            atol=rtol,
        )
        return amounts[1:, 1] / volume

    data = level([1.1, 0.2, 12], 1e-11) + np.random.default_rng(1).normal(0, 0.1, 11)
    bounds = [Log(0.02, 5), Log(0.02, 5), Log(0.5, 100)]
    places = [(1.1375, 0.1942, 12.1814), (0.1942, 1.1375, 2.0793)]
    return Case(
        lambda p: level(p, 1e-5) - data, bounds, "trf", 0.05, (), places, lambda p: level(p, 1e-11) - data
    )


def pendulum_shots() -> Case:
    """Roots by shooting: the starts from which a driven pendulum comes back after one period."""

    def drift(start: Any, rtol: float = 1e-4) -> Any:
        def motion(t: float, y: Any) -> list[float]:
            return [y[1], 0.25 * np.cos(0.75 * t) - 0.05 * y[1] - np.sin(y[0])]

        return solve_ivp(motion, (0, 2 * np.pi / 0.75), start, rtol=rtol, atol=1e-3 * rtol).y[:, -1] - start

    places = [(0.6377, 0.0451), (-2.161, 0.4894), (1.5409, 0.2498)]
    return Case(drift, [(-2.5, 2.5), (-1.2, 1.2)], "hybr", 0.02, (), places, partial(drift, rtol=1e-11))


def printed_in_a_disc() -> Case:
    """Values read from a program's output to four decimals, under a constraint."""

    def waves(x: Any) -> float:
        return float(np.sin(2 * x[0]) * np.cos(1.5 * x[1]) + 0.2 * x[0] + 0.1 * x[1])

    options = {"constraints": [{"type": "ineq", "fun": lambda x: 9 - x @ x}]}
    levels = [-1.6162, -1.2302, -1.1643, -1.0596, -0.6407, -0.536]
    return Case(
        lambda x: round(waves(x), 4), [(-3, 3)] * 2, "COBYQA", 2e-3, levels, exact=waves, options=options
    )


MODELS = (
    *(predator_and_prey, quantum_cut, two_of_three_peaks, rough_bowls, random_bowls),
    *(oral_dose, pendulum_shots, printed_in_a_disc),
)
