"""Symmetry and windows: ``python -m benchmarks.shapes [TABLE ...]``."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastadapt import Result
from testbed import objectives, real
from testbed.sampling import solve

from .shared.report import digits, run_sections

Rows = Iterator[dict[str, Any]]


def _figures(atoms: int, results: list[Result]) -> dict[str, Any]:
    counts = [len(result.xl) for result in results]
    return {
        "atoms": atoms,
        "seeds": len(results),
        "fewest rows": min(counts),
        "most": max(counts),
        "false rows": sum(not real.is_shape(x) for result in results for x in result.xl),
        "stopped by itself": sum(result.success for result in results),
        "evaluations": round(np.mean([result.nfev for result in results])),
        "a search": round(np.mean([result.nfev / result.nlocal for result in results])),
        "s": digits(np.mean([result.elapsed for result in results]), 2),
    }


def clusters() -> Rows:
    budget = {"stop": None, "max_evals": 15_000_000}
    for atoms, seeds, limits in ((7, 30, {}), (8, 30, {}), (10, 10, {}), (13, 1, budget)):
        call = {"bounds": real.cluster_box(atoms), "key": "value"} | limits
        yield _figures(atoms, [solve(real.cluster, rng=seed, **call) for seed in range(seeds)])


def window() -> Rows:
    call = {"bounds": [(-10, 10)] * 3, "within": 1e-3, "jac": "fd", "max_evals": 400_000}
    results = [solve(objectives.shubert_product, rng=seed, **call) for seed in range(30)]
    complete = [result for result in results if len(result.xl) == 81 and result.fun < -2709]
    yield {
        "runs of 30 with all 81": len(complete),
        "last found at, most": max(result.found_at.max() for result in complete),
        "evaluations": round(np.mean([result.nfev for result in results])),
    }


if __name__ == "__main__":
    run_sections(clusters, window)
