"""What symmetry is worth, and what looking for it costs: ``python -m benchmarks.symmetry [TABLE ...]``."""

import collections
import functools
import statistics
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numba
import numpy as np

from fastadapt.problems._catalogue import GRIEWANK_COUNTS
from testbed import landscapes
from testbed.puzzles.broken import FLAWS, broken_puzzle
from testbed.puzzles.puzzle import Variation
from testbed.puzzles.trial import trial, variation_of
from testbed.sampling import solve
from testbed.symmetric import CASES, griewank

from .shared.report import digits, run_sections

Rows = Iterator[dict[str, Any]]


def _saving(name: str, is_compiled: bool) -> dict[str, Any]:
    call, func, bounds = CASES[name]
    run = functools.partial(call, numba.njit(func) if is_compiled else func, bounds, prove=False)
    used, unused = ([run(rng=seed, symmetry=symmetry) for seed in range(10)] for symmetry in (None, False))
    calls, rows = (
        [statistics.mean(map(measure, runs)) for runs in (used, unused)]
        for measure in (lambda result: result.nfev, lambda result: len(result.xl))
    )
    return {
        "problem": name,
        "function": "compiled" if is_compiled else "plain",
        "rows": digits(rows[0], 4),
        "rows without": digits(rows[1], 4),
        "evaluations": round(calls[0]),
        "evaluations without": round(calls[1]),
        "ratio": digits(calls[0] / calls[1], 2),
    }


def savings() -> Rows:
    with ProcessPoolExecutor() as pool:
        yield from pool.map(_saving, [*CASES] * 2, [True] * len(CASES) + [False] * len(CASES))


def _extra_calls(name: str, is_compiled: bool) -> tuple[float, float]:
    """In a run, and as a share of it."""
    problem = landscapes.get(name)
    func = problem.func if is_compiled else lambda *arguments: problem.func(*arguments)
    run = functools.partial(solve, func, problem.bounds, args=problem.args, jac=problem.jac)
    used, unused = (np.mean([run(rng=seed, symmetry=s).nfev for seed in range(10)]) for s in (None, False))
    return used - unused, used / unused - 1


def looking() -> Rows:
    names = [name for name in landscapes.NAMES if "chirp" not in name]  # those have swaps
    for is_compiled in (True, False):
        with ProcessPoolExecutor() as pool:
            work = functools.partial(_extra_calls, is_compiled=is_compiled)
            calls, shares = np.array([*pool.map(work, names)]).T
        yield {
            "function": "compiled" if is_compiled else "plain",
            "more calls, median": round(np.median(calls)),
            "more calls, %, mean": digits(100 * shares.mean(), 2),
            "on the worst landscape": digits(100 * shares.max(), 2),
        }


def _faults(seed: int) -> collections.Counter[str]:
    puzzle, counts = broken_puzzle(seed), collections.Counter[str]()
    for variation in (
        Variation(prove=False),
        Variation(form="plain"),
        Variation(prove=True),
        variation_of(seed),
    ):
        faults, result, missed = trial(puzzle, variation, seed)
        unused = trial(puzzle, variation, seed, functools.partial(puzzle.call, symmetry=False))
        counts.update(runs=1, proven=int(result.proven), wrong=int(bool(faults)))
        counts.update(
            {"with a miss": int(bool(missed)), "with a miss, without symmetry": int(bool(unused.missed))}
        )
        if faults:
            print(f"seed {seed}, {variation}: {faults}", flush=True)
    return counts


def flaws() -> Rows:
    with ProcessPoolExecutor() as pool:
        counts = [*pool.map(_faults, range(300), chunksize=5)]
    for place, name in enumerate(FLAWS):
        own = counts[place :: len(FLAWS)]
        yield {"flaw": name} | {column: sum(count[column] for count in own) for column in counts[0]}


def proofs() -> Rows:
    solve(griewank, [(-3, 3)] * 10, prove=True)
    for side in [*GRIEWANK_COUNTS][:-1]:
        result = solve(griewank, [side] * 10, prove=True, rng=0)
        yield {
            "box": str(list(side)),
            "minima": len(result.xl),
            "proven": result.proven,
            "s": digits(result.elapsed),
        }


if __name__ == "__main__":
    run_sections(savings, looking, flaws, proofs)
