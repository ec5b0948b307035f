"""Large runs and parallel runs: ``python -m benchmarks.scale [TABLE ...]``."""

import resource
import statistics
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from fastadapt import problems, sweep
from testbed.objectives import large_shubert
from testbed.sampling import solve
from testbed.truth import SHUBERT_AXIS

from .shared.report import digits, medians, run_sections

Rows = Iterator[dict[str, Any]]


def shubert() -> Rows:
    for high, repeats in ((1, 9), (2, 3), (3, 1)):
        problem = large_shubert(high)
        solve(problem, max_evals=1000)
        times = []
        for seed in range(repeats):
            result = solve(problem, rng=seed, max_minima=None)
            times.append(result.elapsed)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        places = np.searchsorted((SHUBERT_AXIS[1:] + SHUBERT_AXIS[:-1]) / 2, result.xl)
        is_true = np.abs(result.xl - SHUBERT_AXIS[places]).max(axis=1) < 1e-5
        found = len(np.unique(places[is_true] @ 4 ** np.arange(10)))
        yield {
            "box": f"[-1, {high}]",
            "minima": problem.n_minima,
            "found": found,
            "false or repeated": len(result.xl) - found,
            "evaluations": result.nfev,
            "seconds": digits(statistics.median(times)),
            "µs a minimum": digits(1e6 * statistics.median(times) / found),
            "peak MiB": round(memory),
        }


def griewank() -> Rows:
    for side, seeds in ((3, 30), (5, 30), (10, 2)):
        runs = sweep(
            problems.get("griewank", 10, (-side, side)), seeds, workers=2, max_minima=None, max_evals=10**8
        )
        row, union = runs.summary()[0], runs.union()
        yield {
            "box": f"[-{side}, {side}]",
            "seeds": seeds,
            "stopped by the rule": sum(run["success"] for run in runs),
            "found": f"{row['fewest']:,} to {row['most']:,}",
            "union": len(union.xl),
            "found by every seed": int(np.count_nonzero(union.runs == seeds)),
            "unexplored": digits(row["unexplored"], 2),
            "evaluations": round(row["nfev"]),
            "seconds a run": digits(row["elapsed"]),
        }


def _speed_up(name: str, workers: int, alone: float, together: float) -> dict[str, Any]:
    times = {"one, s": digits(alone), "all, s": digits(together), "speed-up": digits(alone / together)}
    return {"case": name, "threads": workers} | times


def threads() -> Rows:
    run = partial(solve, large_shubert(2), rng=0)
    yield _speed_up("one run, 59,049 minima", 2, *medians(run, partial(run, workers=2), repeats=5))
    runs = partial(sweep, ["griewank10", "shubert10"], 30)
    yield _speed_up(
        "a sweep of 10-D griewank and shubert, 30 seeds", 2, *medians(runs, partial(runs, workers=2))
    )


if __name__ == "__main__":
    run_sections(shubert, griewank, threads)
