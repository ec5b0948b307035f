"""Puzzles built from one wave for each variable, whose answers are all the combinations of theirs.

A warp of the cube onto itself couples the variables, and keeps every face.
"""

import itertools
from typing import Any

import numpy as np
from numba.extending import register_jitable

import fastadapt

from .puzzle import Puzzle
from .scan import Unclear, minima_by_scan, zeros_by_scan


@register_jitable
def wave(y: Any, terms: Any) -> Any:
    total = terms[0] + terms[1] * y
    for k in range(2, len(terms), 3):
        total = total + terms[k] * np.cos(terms[k + 1] * y + terms[k + 2])
    return total


@register_jitable
def _warped(u: Any, warp: Any) -> Any:
    """Each variable is pushed by the one before it. `warp` has the amounts for a box and for a torus."""
    y = u.copy()
    for i in range(1, len(u)):
        y[i] += np.sin(2 * np.pi * u[i - 1]) * (warp[0] * u[i] * (1 - u[i]) if warp[0] else warp[1])
    return y


def _unwarped(y: Any, warp: Any) -> Any:
    u = np.array(y)
    for i in range(1, len(u)):
        bend, shift = np.sin(2 * np.pi * u[i - 1]) * warp
        u[i] = 2 * (y[i] - shift) / (1 + bend + np.sqrt((1 + bend) ** 2 - 4 * bend * y[i]))
    return u


@register_jitable
def waves_at(u: Any, terms: Any, warp: Any) -> Any:
    y = _warped(u, warp)
    for i in range(len(u)):
        y[i] = wave(y[i], terms[i])
    return y


def _landscape(u: Any, terms: Any, warp: Any, cut: float) -> Any:
    return np.sum(waves_at(u, terms, warp))


def _below_cut(u: Any, terms: Any, warp: Any, cut: float) -> Any:
    return cut - _warped(u, warp)[-1]


def _equations(u: Any, terms: Any, warp: Any, mixing: Any, growth: Any) -> Any:
    return np.sum(mixing * waves_at(u, terms, warp), axis=1) * np.exp(growth * u)


def _residuals(u: Any, terms: Any, warp: Any, mixing: Any, rest: Any, epoch: float) -> Any:
    return (epoch + np.sum(mixing * waves_at(u, terms, warp), axis=1)) - (epoch + rest)


def draw(rng: Any, is_periodic: bool, is_symmetric: bool = False) -> tuple[Any, Any]:
    dim = rng.integers(1, 4)
    rates = 2 * np.pi * (rng.integers(1, 4, (dim, 2)) if is_periodic else rng.uniform(0.3, 5 - dim, (dim, 2)))
    parts = np.stack([rng.uniform(0.2, 1, (dim, 2)), rates, rng.uniform(0, 6, (dim, 2))], axis=2)
    terms = np.column_stack([rng.normal(0, 0.2, (dim, 2)) * [1, not is_periodic], parts.reshape(dim, -1)])
    if is_symmetric:
        return np.tile(terms[0], (dim, 1)), np.zeros(2)
    return terms, rng.choice([0, 1]) * rng.uniform(-0.6, 0.6) * np.array([not is_periodic, 0.2 * is_periodic])


def combined(factors: list[Any], warp: Any) -> Any:
    return np.reshape([_unwarped(y, warp) for y in itertools.product(*factors)], (-1, len(factors)))


def _levels(puzzle: Puzzle) -> Puzzle:
    returned = np.array([puzzle.model(u, *puzzle.args) for u in puzzle.answers])
    values = returned if returned.ndim == 1 else np.sum(returned**2, axis=1)
    gaps = np.diff(np.sort(values))
    return puzzle if ((gaps > 1e-12) & (gaps < 1e-5)).any() else puzzle._replace(values=values)


def landscape(rng: Any) -> Puzzle:
    is_periodic, is_symmetric = (rng.random(2) < 0.3).tolist()
    terms, warp = draw(rng, is_periodic, is_symmetric)
    factors = [minima_by_scan(lambda y, row=row: wave(y, row), is_periodic) for row in terms]
    puzzle = Puzzle(fastadapt.solve, _landscape, (terms, warp, 1.0), combined(factors, warp))
    return _levels(puzzle._replace(is_periodic=is_periodic, is_symmetric=is_symmetric))


def cut_landscape(rng: Any) -> Puzzle:
    """A curved constraint ends the last wave early, or holds it at one place."""
    (terms, warp), cut, is_equality = draw(rng, False), rng.uniform(0.2, 0.9), rng.random() < 0.3
    factors = [minima_by_scan(lambda y, row=row: wave(y, row)) for row in terms[:-1]]
    factors.append([cut] if is_equality else cut * minima_by_scan(lambda y: wave(cut * y, terms[-1])))
    puzzle = Puzzle(fastadapt.solve, _landscape, (terms, warp, cut), combined(factors, warp))
    return _levels(puzzle._replace(limit=_below_cut, is_equality=is_equality))


def system(rng: Any) -> Puzzle:
    """Mixed equations, of which some grow by up to 200 orders of magnitude across the box."""
    is_periodic = rng.random() < 0.25
    terms, warp = draw(rng, is_periodic)
    dim = len(terms)
    mixing = np.linalg.qr(rng.normal(size=(dim, dim)))[0] * 10 ** rng.uniform(-1, 1, dim)
    growth = rng.choice([0, 0, 0, 10, 200], dim) * rng.uniform(-1, 1, dim) * (not is_periodic)
    answers = combined([zeros_by_scan(lambda y, row=row: wave(y, row)) for row in terms], warp)
    return Puzzle(
        fastadapt.roots, _equations, (terms, warp, mixing, growth), answers, is_periodic=is_periodic
    )


def misfit(rng: Any) -> Puzzle:
    """Turned residuals, with a part that no variable explains. Some are differences of Julian dates."""
    terms, warp = draw(rng, False)
    terms[:, 0] += rng.choice([0, 1.0], len(terms))
    turn = np.linalg.qr(rng.normal(size=(len(terms) + 2,) * 2))[0]
    epoch = rng.choice([0, 0, 2_459_000.0])
    args = terms, warp, turn[:, : len(terms)].copy(), rng.choice([0, 1e-3, 1]) * turn[:, -1], epoch
    answers = combined([minima_by_scan(lambda y, row=row: wave(y, row) ** 2) for row in terms], warp)
    if len(answers) > 100:
        raise Unclear
    return Puzzle(fastadapt.least_squares, _residuals, args, answers, tolerance=1e-3 if epoch else 1e-5)
