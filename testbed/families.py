"""Families of random problems, and the ways in which a user may hand one over.

No heuristic of the search was tuned on these, so they show what each one is worth.
"""

import math
import re
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy.optimize import LinearConstraint

import fastadapt


class Member(NamedTuple):
    call: Callable[..., fastadapt.Result]
    func: Any  # compiled, and without noise
    bounds: list[Any]
    args: tuple[Any, ...]
    options: dict[str, Any]


@numba.njit(cache=True)
def _ripples(x: Any, vectors: Any, phases: Any) -> float:
    total = 0.0
    for i in range(len(x)):
        total += 0.5 * x[i] ** 2
    for k in range(len(phases)):
        angle = phases[k]
        for i in range(len(x)):
            angle += vectors[k, i] * x[i]
        total += math.sin(angle)
    return total


@numba.njit(cache=True)
def _ripples_with_gradient(x: Any, vectors: Any, phases: Any) -> tuple[float, Any]:
    gradient = x.copy()
    for k in range(len(phases)):
        gradient += math.cos(phases[k] + np.sum(vectors[k] * x)) * vectors[k]
    return _ripples(x, vectors, phases), gradient


def _waves(rng: Any, dim: int, frequency: float) -> tuple[Any, Any]:
    return rng.normal(0, frequency / dim**1.2, (dim + 3, dim)), rng.uniform(0, 7, dim + 3)


def _cube(dim: int) -> list[Any]:
    return [(-1, 1)] * dim


def smooth(rng: Any) -> Member:
    """Plane waves in a bowl, with a few minima."""
    dim = rng.integers(1, 7)
    return Member(fastadapt.solve, _ripples, _cube(dim), _waves(rng, dim, 8), {})


def crowded(rng: Any) -> Member:
    """The same, with tens or hundreds of minima."""
    dim = rng.integers(2, 5)
    return Member(fastadapt.solve, _ripples, _cube(dim), _waves(rng, dim, 28), {})


def window(rng: Any) -> Member:
    return crowded(rng)._replace(options={"within": 1.0})


@numba.njit(cache=True)
def _confined(x: Any, vectors: Any, phases: Any, walls: Any) -> float:
    total = _ripples(x, vectors, phases)
    for k in range(len(walls)):
        across = np.sum(walls[k] * x)
        total += math.sqrt(1 + across**2) + 0.05 * across**2
    return total


def stiff(rng: Any) -> Member:
    """Waves between steep walls, so that curvatures differ by up to a factor of some thousands."""
    dim = rng.integers(3, 9)
    walls = rng.normal(size=(dim - 2, dim)) * 10 ** rng.uniform(0, 1.5, (dim - 2, 1))
    return Member(fastadapt.solve, _confined, _cube(dim), (*_waves(rng, dim, 4 * dim), walls), {})


@numba.njit(cache=True)
def _creased(x: Any, vectors: Any, phases: Any, normals: Any) -> float:
    total = _ripples(x, vectors, phases)
    for k in range(len(normals)):
        total += abs(np.sum(normals[k] * x) - 0.3 * k)
    return total


def kinked(rng: Any) -> Member:
    dim = rng.integers(1, 5)
    args = *_waves(rng, dim, 6), rng.normal(0, 2, (rng.integers(1, dim + 1), dim))
    return Member(fastadapt.solve, _creased, _cube(dim), args, {})


@numba.njit(cache=True)
def _trough(x: Any, centre: Any, radius: float, steepness: float, tilt: float) -> float:
    total = steepness * ((x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2 - radius**2) ** 2
    for i in range(2, len(x)):
        total += 3 * (x[i] - centre[i] - 0.3 * x[0] * x[1]) ** 2
    return total + tilt * (x[0] * x[1] + 0.3 * x[0])


def _ring(rng: Any, tilt: float) -> Member:
    dim = rng.integers(2, 5)
    args = rng.uniform(-0.1, 0.1, dim), rng.uniform(0.55, 0.85), 10 ** rng.uniform(0.5, 2), tilt
    return Member(fastadapt.solve, _trough, _cube(dim), args, {})


def valley(rng: Any) -> Member:
    """A circular valley whose floor has a gentle slope."""
    return _ring(rng, 10 ** rng.uniform(-1, 0))


def ring(rng: Any) -> Member:
    """A circular valley whose floor is level."""
    return _ring(rng, 0.0)


@numba.njit(cache=True)
def _flooded(x: Any, centres: Any, level: float) -> float:
    first, second = np.sum((x - centres[0]) ** 2), np.sum((x - centres[1]) ** 2)
    return min(max(4 * first, level), 4 * second - 0.5)


def plateau(rng: Any) -> Member:
    """One bowl with a flat bottom, and one without."""
    dim = rng.integers(1, 4)
    centres = rng.uniform(0.4, 0.6, (2, dim)) * [[1], [-1]]
    return Member(fastadapt.solve, _flooded, _cube(dim), (centres, rng.uniform(0.1, 0.4)), {})


@numba.njit(cache=True)
def _chain(x: Any, shift: Any, rate: float, coupling: float) -> float:
    total = 0.0
    for i in range(len(x)):
        own, last = x[i] - shift[i], x[i - 1] - shift[i - 1]
        total += math.cos(rate * own) + 0.4 * own**2 + coupling * (own * last) ** 2
    return total


def symmetric(rng: Any) -> Member:
    """Each variable has a mirror, which in every other member lies off the centre."""
    dim = rng.integers(2, 6)
    args = rng.uniform(-0.1, 0.1, dim) * rng.integers(2), rng.uniform(5, 5 + 16 / dim), rng.uniform(0, 3)
    return Member(fastadapt.solve, _chain, _cube(dim), args, {})


@numba.njit(cache=True)
def _morse(x: Any, stiffness: float) -> float:
    total = 0.0
    for i in range(0, len(x), 3):
        for j in range(0, i, 3):
            apart_sq = (x[i] - x[j]) ** 2 + (x[i + 1] - x[j + 1]) ** 2 + (x[i + 2] - x[j + 2]) ** 2
            decay = math.exp(stiffness * (1 - math.sqrt(apart_sq)))
            total += decay * (decay - 2)
    return total


def cluster(rng: Any) -> Member:
    """Five or six atoms in a Morse potential, listed by their energy."""
    box, options = [(-1.5, 1.5)] * (3 * rng.integers(5, 7)), {"key": "value", "within": 0.9}
    return Member(fastadapt.solve, _morse, box, (rng.uniform(3, 5),), options)


@numba.njit(cache=True)
def _room_in_ball(x: Any, centre: Any, radius: float) -> float:
    return radius**2 - np.sum((x - centre) ** 2)


@numba.njit(cache=True)
def _room_in_diamond(x: Any, centre: Any, radius: float) -> float:
    return radius - np.sum(np.abs(x - centre))


def _limited(rng: Any, room: Any, kind: str) -> Member:
    dim = rng.integers(2, 5)
    limit = {"type": kind, "fun": room, "args": (rng.uniform(-0.1, 0.1, dim), 0.85)}
    options = {"constraints": [limit, LinearConstraint(rng.normal(size=dim), -0.6)]}
    return Member(fastadapt.solve, _ripples, _cube(dim), _waves(rng, dim, 8), options)


def ball(rng: Any) -> Member:
    """Waves in a ball or on a sphere, and on one side of a plane."""
    return _limited(rng, _room_in_ball, rng.choice(["eq", "ineq"]))


def diamond(rng: Any) -> Member:
    """The same within a limit that has edges and corners."""
    return _limited(rng, _room_in_diamond, "ineq")


@numba.njit(cache=True)
def _hum(p: Any, t: Any, y: Any) -> Any:
    return p[0] * np.cos(p[1] * t) * np.exp(-p[2] * t) - y


@numba.njit(cache=True)
def _bump(p: Any, t: Any, y: Any) -> Any:
    return p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2)) + p[3] - y


@numba.njit(cache=True)
def _rise(p: Any, t: Any, y: Any) -> Any:
    return p[0] / (1 + np.exp(-p[1] * (t - p[2]))) + p[3] * t - y


def fit(rng: Any) -> Member:
    """A damped wave, a peak or a step, fitted to noisy data."""
    misfit, box = [
        (_hum, [(0.2, 3), (0.5, 8), (0, 1)]),
        (_bump, [(0.2, 3), (-1, 6), (0.2, 2), (-1, 1)]),
        (_rise, [(0.5, 3), (1, 6), (0, 5), (-1, 1)]),
    ][rng.integers(3)]
    t, (low, high) = np.linspace(0, 5, 40), np.transpose(box)
    y = misfit(low + (high - low) * rng.uniform(0.3, 0.7, len(box)), t, rng.normal(0, 0.05, len(t)))
    return Member(fastadapt.least_squares, misfit, box, (t, y), {})


@numba.njit(cache=True)
def _crossings(x: Any, vectors: Any, phases: Any, power: int) -> Any:
    out = [math.sin(np.sum(vectors[k] * x) + phases[k]) + 0.6 * x[k] for k in range(len(x))]
    out[0] = out[0] ** power
    return np.array(out)


def _system(rng: Any, power: int) -> Member:
    dim = rng.integers(1, 5)
    args = rng.normal(0, 7 / dim, (dim, dim)), rng.uniform(0, 7, dim), power
    return Member(fastadapt.roots, _crossings, _cube(dim), args, {})


def roots(rng: Any) -> Member:
    return _system(rng, 1)


def multiple(rng: Any) -> Member:
    """Every root is double or triple."""
    return _system(rng, int(rng.integers(2, 4)))


def _scattered(x: Any, values: Any) -> Any:
    draw = zlib.crc32(x.tobytes())
    shares = (draw * (1 + np.arange(values.size)) ** 3 % 9973) if np.ndim(values) else draw % 9973
    return values + 1e-3 * (shares / 4986 - 1)


def _rough(x: Any, values: Any) -> Any:
    """The error is smooth between jumps, as that of an adaptive solver is."""
    return values + 1e-3 * (math.sin(int(300 * math.sin(x.sum()) + 200 * x[0]) ** 2) + math.sin(40 * x[-1]))


NOISES: dict[str, Callable[[Any, Any], Any]] = {
    "scatter": _scattered,
    "rounded": lambda x, values: np.round(values, 4),
    "single": lambda x, values: np.float32(values),
    "rough": _rough,
}


def _with_plain_limits(options: dict[str, Any], spoil: Callable[[Any, Any], Any]) -> dict[str, Any]:
    if "constraints" not in options:
        return options
    limit, plane = options["constraints"]
    plain = {"type": limit["type"], "fun": lambda x: spoil(x, limit["fun"](x, *limit["args"]))}
    return options | {"constraints": [plain, plane]}


def run(member: Member, form: str, seed: int) -> tuple[fastadapt.Result, int]:
    """Solve it in one form, which may end in a budget. Returns the result, and the number of batches."""
    call, exact, bounds, args, options = member
    options, batches = options | {"rng": seed, "progress": False}, []
    form, budget = re.fullmatch(r"(.*?) ?(\d*)", form).groups()
    if form.startswith("compiled"):
        more = {"jac": "fd" if form == "compiled fd" else None, "max_evals": int(budget or 0) or None}
        return call(
            exact, bounds, args=args, prove=None if form == "compiled proof" else False, **options | more
        ), 0

    def func(x: Any) -> Any:
        if form.endswith("jac"):
            value, gradient = _ripples_with_gradient(x, *args)
            return _scattered(x, value) if form == "scatter jac" else value, gradient
        if form == "batches":
            batches.append(x.shape[1])
            return np.array([exact(np.array(column), *args) for column in x.T]).T
        return NOISES[form](x, exact(x, *args)) if form in NOISES else exact(x, *args)

    spoil = NOISES["rounded"] if form == "noisy limit" else lambda x, values: values
    options = _with_plain_limits(options, spoil) | {"max_evals": int(budget or 100_000)}
    jac = form.endswith("jac") or None
    return call(func, bounds, jac=jac, vectorized=form == "batches", **options), len(batches)


_USUAL = ("compiled", "compiled fd", "python")
_BUDGETS = ("compiled 1500", "python 300", "python 3000")
_BATCHES = ("batches", "batches 3000")
FORMS: dict[Callable[[Any], Member], tuple[str, ...]] = {
    smooth: (*_USUAL, *_BUDGETS, *_BATCHES, "compiled proof", "python jac", *NOISES, "scatter jac"),
    crowded: (*_USUAL, *_BUDGETS, *_BATCHES, "python jac"),
    window: _USUAL,
    stiff: (*_USUAL, *_BUDGETS, "scatter", "single"),
    kinked: (*_USUAL, "compiled 1500", "scatter", "rough"),
    valley: (*_USUAL, "python 300", *NOISES),
    ring: (*_USUAL, "scatter", "rough"),
    plateau: (*_USUAL, "scatter"),
    symmetric: (*_USUAL, *_BUDGETS, *_BATCHES, "compiled proof", "scatter"),
    cluster: ("compiled", "python"),
    ball: (*_USUAL, *_BUDGETS, "scatter", "rounded", "noisy limit"),
    diamond: ("compiled", "python"),
    fit: (*_USUAL, *_BUDGETS, *_BATCHES, *NOISES),
    roots: (*_USUAL, *_BUDGETS, *_BATCHES, "compiled proof", *NOISES),
    multiple: (*_USUAL, "scatter"),
}
