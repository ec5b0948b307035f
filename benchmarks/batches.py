"""Vectorized functions, and a busy pool: ``python -m benchmarks.batches [TABLE ...]``.

The tables of JAX need the `peers` extra.
"""

import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

import fastadapt
from fastadapt import problems
from testbed import columns
from testbed.truth import score, true_minima

from .shared import vectorised
from .shared.report import digits, medians, run_sections, seconds

Rows = Iterator[dict[str, Any]]
SEEDS = range(5)
WORKERS = 16
RUNS = [(name, {}) for name in columns.CASES] + [
    ("camel", {"max_unexplored": 1e-3}),
    ("shubert", {"stop": None, "max_evals": 20_000}),
]
_SOLVE = partial(fastadapt.solve, symmetry=False)


def _same_minima(one: fastadapt.Result, other: fastadapt.Result) -> bool:
    return len(one.xl) == len(other.xl) and cKDTree(one.xl).query(other.xl)[0].max() < 1e-4


def _side_by_side(
    name: str, pointwise: Any, batched: Any, jac: Any, options: dict[str, Any]
) -> dict[str, Any]:
    """Means over the seeds, of the median of three runs that take turns."""
    calls, rows, bounds = [], [], columns.CASES[name][1]

    def counted(x: Any) -> Any:
        calls.append(1)
        return batched(x)

    for seed in SEEDS:
        solve = partial(_SOLVE, bounds=bounds, jac=jac, rng=seed, progress=False, **options)
        alone, together = solve(pointwise), solve(counted, vectorized=True)
        times = medians(partial(solve, pointwise), partial(solve, batched, vectorized=True), repeats=3)
        rows.append((len(together.xl), alone.nfev, together.nfev, *times, _same_minima(alone, together)))
    minima, points, batched_points, slow, fast, same = np.mean(rows, axis=0)
    return {
        "function": ", ".join([name, *(f"`{option}={value}`" for option, value in options.items())]),
        "minima": digits(minima, 4),
        "same, of 5": round(same * len(SEEDS)),
        "points": round(points),
        "ms": digits(1e3 * slow),
        "points in batches": round(batched_points),
        "calls": round(len(calls) / len(SEEDS)),
        "ms in batches": digits(1e3 * fast),
        "speed-up": digits(slow / fast, 2),
    }


def numpy() -> Rows:
    for name, options in RUNS:
        formula = partial(columns.CASES[name][0], np)
        yield _side_by_side(name, formula, formula, None, options)


def _in_jax(formula: Callable[..., Any]) -> tuple[Any, Any]:
    """With its gradient: for one point, and for many."""
    jax = vectorised.import_jax()
    pair = jax.value_and_grad(partial(formula, jax.numpy))
    return jax.jit(pair), jax.jit(jax.vmap(pair, 1, -1))


def _with_conversions(function: Any) -> Any:
    """As many write it, though a compiled function takes and gives NumPy's arrays as they are."""
    as_jax = vectorised.import_jax().numpy.asarray
    return lambda x: tuple(np.asarray(part) for part in function(as_jax(x)))


def jax() -> Rows:
    for name, options in RUNS:
        formula, bounds = columns.CASES[name]
        functions, solve = _in_jax(formula), partial(_SOLVE, jac=True, rng=0, **options)
        row = _side_by_side(name, *functions, True, options)
        converted = _side_by_side(name, *map(_with_conversions, functions), True, options)["speed-up"]
        pointwise, batched = _in_jax(formula)
        cold = seconds(partial(solve, pointwise, bounds)) / seconds(
            partial(solve, batched, bounds, vectorized=True)
        )
        yield row | {"with jnp.asarray": converted, "with JAX's compiling": digits(cold, 2)}


def optimistix() -> Rows:
    """It is told the true minima, and stops once it has them all. fastadapt stops by its rule."""
    for name, formula in (("shubert", columns.shubert), ("griewank", columns.griewank)):
        bounds, batched, rows = problems.get(name).bounds, _in_jax(formula)[1], []
        solve = partial(_SOLVE, batched, bounds, jac=True, vectorized=True)
        for seed in SEEDS:
            result, peer = solve(rng=seed), vectorised.optimistix_bfgs(name, seed)
            found = score(result.xl, true_minima(name))[0]
            rows.append((found, medians(partial(solve, rng=seed), repeats=3)[0], peer.found, peer.seconds))
        found, ours, peer_found, peers = np.mean(rows, axis=0)
        yield {
            "function": name,
            "minima": problems.get(name).n_minima,
            "fastadapt finds": digits(found, 4),
            "ms": digits(1e3 * ours),
            "optimistix finds": digits(peer_found, 4),
            "its ms": digits(1e3 * peers),
            "its compiling, s": digits(vectorised.COMPILING[name], 2),
        }


def _sleeping(x: Any, formula: Callable[..., Any], pause: float) -> Any:
    time.sleep(pause)
    return formula(np, x)


def _pool_speed_up(name: str, pause: float, workers: Any, seeds: range, **options: Any) -> dict[str, Any]:
    formula, bounds = (columns.CASES | columns.SMALL)[name]
    solve = partial(_SOLVE, _sleeping, bounds, args=(formula, pause), progress=False, **options)
    solve(workers=workers, max_evals=200)
    ratios = [seconds(partial(solve, rng=s)) / seconds(partial(solve, rng=s, workers=workers)) for s in seeds]
    return {
        "function": name,
        "sleeps, ms": 1e3 * pause,
        "workers": "threads" if isinstance(workers, int) else "processes",
        "options": ", ".join(f"{option}={value}" for option, value in options.items()),
        "seeds": len(seeds),
        "speed-up": digits(statistics.median(ratios)),
        "least": digits(min(ratios)),
    }


def pool() -> Rows:
    for name in ("camel", "himmelblau", "rastrigin"):
        yield _pool_speed_up(name, 0.005, WORKERS, range(3))
    yield _pool_speed_up("camel", 0.002, WORKERS, range(3))
    yield _pool_speed_up("camel", 0.002, WORKERS, range(1), stop=None, max_evals=20_000)
    for max_evals in (2000, 1000):
        yield _pool_speed_up("camel", 0.005, WORKERS, range(1), max_evals=max_evals)
    yield _pool_speed_up("rosenbrock", 0.005, WORKERS, range(3))
    with ProcessPoolExecutor(WORKERS) as processes:
        yield _pool_speed_up("camel", 0.02, processes, range(1))


if __name__ == "__main__":
    run_sections(pool, numpy, jax, optimistix)
