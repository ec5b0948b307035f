"""Roots, fits and constraints beside SciPy: ``python -m benchmarks.vectors [TABLE ...]``."""

import functools
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import optimize

import fastadapt
from fastadapt import Problem
from testbed import constrained, systems

from .shared.report import digits, medians, run_sections

Rows = Iterator[dict[str, Any]]

SEEDS, PATIENCE = range(30), 20.0  # seconds that a loop gets


def _near(problem: Problem, points: Any, x: Any) -> Any:
    return np.abs((points - x) / np.ptp(problem.bounds, axis=1)).max(axis=1) < 1e-3


def _loop(problem: Problem, search: Callable[[Any], Any], wanted: Any) -> float:
    """Seconds until a loop from uniform starts has met them all; the median of three seeds."""
    times: list[float] = []
    while len(times) < 3 and PATIENCE not in times:
        rng, left, began = np.random.default_rng(len(times)), np.ones(len(wanted), bool), time.perf_counter()
        while left.any() and time.perf_counter() - began < PATIENCE:
            with warnings.catch_warnings(action="ignore"):
                left &= ~_near(problem, wanted, search(rng.uniform(*problem.bounds.T)).x)
        times.append(min(time.perf_counter() - began, PATIENCE))
    return statistics.median(times)


def _with_means(rows: list[dict[str, Any]], *columns: str) -> Rows:
    means = {name: digits(statistics.geometric_mean(row[name] for row in rows), 2) for name in columns}
    yield from [*rows, dict.fromkeys(rows[0], "") | {"problem": "geometric mean"} | means]


def counts() -> Rows:
    for problem in systems.SYSTEMS:
        results = [fastadapt.roots(problem, rng=seed) for seed in SEEDS]
        right = sum(len(result.xl) == problem.n_minima for result in results)
        yield {
            "system": problem.name,
            "right of 30": right,
            "proven": sum(result.proven for result in results),
        }


def proofs() -> Rows:
    for problem in systems.SYSTEMS[4:6]:
        run = functools.partial(fastadapt.roots, problem, prove=True, rng=0)
        yield {"system": problem.name, "proven": run().proven, "s": digits(medians(run, repeats=3)[0], 2)}


def _beside_others(problem: Problem, call: Any, search: Callable[[Any], Any]) -> dict[str, Any]:
    func, args = problem.func.py_func, problem.args
    run = functools.partial(call, problem, rng=0, prove=False)
    squared = fastadapt.solve(
        lambda x: np.sum(np.array(func(x, *args)) ** 2), problem.bounds, jac="ad", rng=0, prove=False
    )
    result, (ours,) = run(), medians(run, repeats=3)
    loop = _loop(problem, search, result.xl[result.isolated])
    row = {"problem": problem.name, "rows": len(result.xl), "evaluations": result.nfev}
    return row | {
        "solve's over ours": digits(squared.nfev / result.nfev),
        "s": digits(ours, 2),
        "loop over ours": digits(loop / ours),
    }


def speed() -> Rows:
    rows = [
        _beside_others(p, fastadapt.roots, functools.partial(optimize.root, p.func, args=p.args))
        for p in systems.SYSTEMS[:7]
    ]
    for p in systems.FITS:
        search = functools.partial(optimize.least_squares, p.func, bounds=p.bounds.T, args=p.args)
        rows.append(_beside_others(p, fastadapt.least_squares, search))
    yield from _with_means(rows, "solve's over ours", "loop over ours")


def _shgo(problem: Problem, wanted: Any) -> float:
    """Seconds of the least sample that finds them all."""
    for samples in (16, 64, 256) if len(problem.bounds) <= 4 else ():
        call = {
            "args": problem.args,
            "constraints": problem.constraints,
            "n": samples,
            "sampling_method": "sobol",
        }
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            found = optimize.shgo(problem.func, problem.bounds, **call).get("xl")
        if found is not None and len(found) and all(_near(problem, found, x).any() for x in wanted):
            return time.perf_counter() - began
    return PATIENCE


def constraints() -> Rows:
    rows = []
    for problem in [*constrained.CASES, *map(constrained.generated, range(10))]:
        runs = fastadapt.sweep(problem, len(SEEDS))
        known, others = runs.union().xl, constrained.by_slsqp(problem, 300)
        false = sum(not constrained.is_minimum(problem, x) for x in known)
        count = len(known) + sum(not _near(problem, known, x).any() for x in others)
        (ours,) = medians(functools.partial(fastadapt.solve, problem, rng=0), repeats=3)
        peer = min(
            _loop(problem, functools.partial(constrained.slsqp, problem), known), _shgo(problem, known)
        )
        row = {"problem": problem.name, "minima": count, "false": false}
        rows.append(
            row
            | {
                "complete of 30": sum(r["found"] == count for r in runs),
                "s": digits(ours, 2),
                "peer over ours": digits(peer / ours),
            }
        )
    yield from _with_means(rows, "peer over ours")


if __name__ == "__main__":
    run_sections(counts, proofs, speed, constraints)
