"""Symmetric waves with a flaw in one place. Their answers come from a proof that uses no symmetry."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

import fastadapt

from .puzzle import Puzzle

# The first is none. The next three sit exactly on an answer: a lift, a tilt that keeps its value, and a bend
# that keeps its slope too. The last is a well in any place.
FLAWS = ("none", "lift", "tilt", "bend", "well")


@register_jitable
def _flaw(u: Any, place: Any, radius: float, tilt: Any, lift: float, bend: float) -> float:
    offset = (u - place) / radius
    square = np.sum(offset**2)
    return np.exp(-square) * (lift + np.sum(tilt * offset) - bend * square)


def landscape(u: Any, planes: Any, rates: Any, coupling: float, twist: float, flaw: Any) -> float:
    z = u - planes
    waves = np.sum(np.cos(rates * z) + 2 * z**2) + coupling * np.prod(np.cos(5 * z))
    return waves + twist * z[0] * z[1] + _flaw(u, *flaw)


def system(u: Any, planes: Any, rates: Any, coupling: float, twist: float, flaw: Any) -> Any:
    z = u - planes
    residuals = np.cos(rates * z) + coupling * np.prod(np.cos(5 * z)) + twist * z[0] * z[1]
    residuals[0] += _flaw(u, *flaw)
    return residuals


def _answers(call: Any, model: Any, dim: int, args: tuple[Any, ...]) -> fastadapt.Result:
    return call(
        model, [(0, 1)] * dim, args=args, jac="ad", prove=True, symmetry=False, rng=0, max_evals=50_000
    )


def broken_puzzle(seed: int) -> Puzzle:
    """Its mirrors may be about any plane, and of all variables alone; and it may have swaps."""
    rng, name = np.random.default_rng([seed, 2]), FLAWS[seed % len(FLAWS)]
    call, model = (fastadapt.roots, system) if seed // len(FLAWS) % 3 == 2 else (fastadapt.solve, landscape)
    while True:
        dim, has_swaps = rng.integers(2, 4), rng.random() < 0.6
        planes = np.broadcast_to(rng.uniform(0.35, 0.65, 1 if has_swaps else dim), dim).copy()
        planes = planes if rng.random() < 0.4 else np.full(dim, 0.5)
        rates = np.broadcast_to(rng.uniform(10, 24, 1 if has_swaps else dim), dim).copy()
        shape = planes, rates, rng.uniform(-0.5, 0.5), rng.uniform(-1, 1) * (rng.random() < 0.3)
        radius, size = 10 ** rng.uniform(-2.7, -1.2), 10 ** rng.uniform(-4, 0.3)
        flaw = {"place": rng.random(dim), "radius": radius, "tilt": np.zeros(dim), "lift": 0.0, "bend": 0.0}
        whole = _answers(call, model, dim, (*shape, tuple(flaw.values())))
        if not whole.proven or len(whole.xl) < 2:
            continue
        flaw |= {} if name == "well" else {"place": rng.choice(whole.xl)}
        flaw |= {
            "lift": {"lift": size * rng.choice([-1, 1])},
            "tilt": {"tilt": size * rng.normal(size=dim)},
            "bend": {"bend": 400 * radius**2 * rng.uniform(0.2, 4)},
            "well": {"lift": -rng.uniform(0.5, 3)},
        }.get(name, {})
        args = (*shape, tuple(flaw.values()))
        truth = _answers(call, model, dim, args)
        gaps = np.abs(truth.xl[:, None] - truth.xl).max(axis=2) + np.eye(len(truth.xl))
        if truth.proven and gaps.min() > 5e-4:
            return Puzzle(call, model, args, truth.xl)
