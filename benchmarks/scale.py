"""Large runs and parallel runs: ``python -m benchmarks.scale [TABLE ...]``."""

import operator
import resource
import statistics
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from fastadapt import Problem, problems, sweep
from fastadapt.problems._catalogue import GRIEWANK_COUNTS
from testbed import objectives
from testbed.objectives import large_shubert
from testbed.sampling import solve_by_searches as solve
from testbed.symmetric import count_griewank_minima, griewank
from testbed.truth import count_shubert_minima

from .shared.report import digits, medians, run_sections

Rows = Iterator[dict[str, Any]]


def _peak_memory() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def shubert() -> Rows:
    for high, repeats in ((1, 9), (2, 3), (3, 1)):
        problem = large_shubert(high)
        solve(problem, max_evals=1000)
        times = []
        for seed in range(repeats):
            result = solve(problem, rng=seed, max_minima=None)
            times.append(result.elapsed)
        memory, found = _peak_memory(), count_shubert_minima(result.xl)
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


def _swept(name: str, side: tuple[int, int], seeds: int) -> dict[str, Any]:
    """In a new process, whose peak is taken after the first run."""
    listed = problems.get(name, 10, side)
    problem = Problem(name, griewank if name == "griewank" else objectives.shubert, listed.bounds)
    sweep([problem], 1, max_evals=2000)
    runs, memory = [], 0.0
    for seed in range(seeds):
        result = sweep([problem], [seed], max_minima=None, progress=False).result()
        memory = memory or _peak_memory()
        found = (
            count_griewank_minima(result.xl, *side) if name == "griewank" else count_shubert_minima(result.xl)
        )
        runs.append((found, len(result.xl) - found, result.nfev, result.elapsed))
    found, false, evaluations, times = np.transpose(runs)
    return {
        "function": name,
        "box": str(list(side)),
        "minima": listed.n_minima,
        "complete runs": f"{np.count_nonzero(found == listed.n_minima)} of {seeds}",
        "fewest found": int(found.min()),
        "false rows": int(false.sum()),
        "evaluations": round(evaluations.mean()),
        "most": int(evaluations.max()),
        "seconds": digits(np.median(times), 2),
        "peak MiB": round(memory),
    }


def boxes() -> Rows:
    cases = [("griewank", side, 30 if count < 10_000 else 10) for side, count in GRIEWANK_COUNTS.items()]
    cases += [("shubert", (-1, high), seeds) for high, seeds in ((1, 30), (2, 10), (3, 1))]
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        yield from pool.map(_swept, *zip(*cases, strict=True))


def _speed_up(name: str, workers: int, alone: float, together: float) -> dict[str, Any]:
    times = {"one, s": digits(alone), "all, s": digits(together), "speed-up": digits(alone / together)}
    return {"case": name, "threads": workers} | times


def threads() -> Rows:
    run = partial(solve, griewank, [(-5, 5)] * 10, rng=0)
    with ThreadPoolExecutor(2) as pool:
        alone, shared, apart = medians(
            run, partial(run, workers=2), lambda: list(pool.map(operator.call, [run, run])), repeats=7
        )
    yield _speed_up("one run of 10-D griewank in [-5, 5]", 2, alone, shared)
    yield _speed_up("two such runs that share nothing", 2, 2 * alone, apart)
    run = partial(solve, large_shubert(2), rng=0)
    yield _speed_up("one run, 59,049 minima", 2, *medians(run, partial(run, workers=2), repeats=5))
    runs = partial(sweep, ["griewank10", "shubert10"], 30, symmetry=False)
    yield _speed_up(
        "a sweep of 10-D griewank and shubert, 30 seeds", 2, *medians(runs, partial(runs, workers=2))
    )


if __name__ == "__main__":
    run_sections(boxes, shubert, threads)
