"""The tape beside gradients by hand: ``python -m benchmarks.tape [TABLE ...]``."""

import functools
import time
import tracemalloc
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np

from fastadapt._ad.interpreter import backward, forward
from fastadapt._ad.record import record
from testbed import real
from testbed.sampling import solve_by_searches as solve

from .shared.report import digits, medians, run_sections

Rows = Iterator[dict[str, Any]]


@numba.njit
def _by_tape(repeats: int, tape: Any, x: Any, grad: Any) -> None:
    for _ in range(repeats):
        forward(tape, x)
        backward(tape, grad)


@numba.njit
def _by_hand(repeats: int, func: Any, x: Any, grad: Any, *args: Any) -> None:
    for _ in range(repeats):
        func(x, grad, *args)


def compared(func: Any, by_hand: Any, x: Any, args: tuple[Any, ...], terms: int) -> dict[str, float]:
    began = time.perf_counter()
    tape, grad = record(func, args, len(x), insist=False).new_tape(), np.zeros(len(x))
    set_up, repeats = time.perf_counter() - began, max(2_000_000 // terms, 1)
    ours, theirs = medians(
        functools.partial(_by_tape, repeats, tape, x, grad),
        functools.partial(_by_hand, repeats, by_hand, x, grad, *args),
    )
    each = 1e9 / (repeats * terms)
    figures = {
        "tracing, s": set_up,
        "tape, ns a term": ours * each,
        "by hand, ns": theirs * each,
        "ratio": ours / theirs,
    }
    return {name: digits(value, 2) for name, value in figures.items()}


def fits() -> Rows:
    x = np.array([1.5, 0.2, 2.0, 0.1])
    for form, counts in (("arrays", (1000, 10_000, 100_000, 1_000_000)), ("loop", (1000, 10_000, 100_000))):
        func = numba.njit(getattr(real, f"fit_with_{form}"))
        for count in counts:
            yield {"written as": form, "terms": count} | compared(
                func, real.fit_by_hand, x, real.fit_data(count), count
            )
    yield {"written as": "plain NumPy", "terms": 100_000} | compared(
        real.fit_with_arrays, real.fit_by_hand, x, real.fit_data(100_000), 100_000
    )
    atoms = np.random.default_rng(0).uniform(-2, 2, 39)
    yield {"written as": "13 atoms", "terms": 78} | compared(
        real.cluster, real.cluster_by_hand, atoms, (), 78
    )


def cluster_runs() -> Rows:
    run = functools.partial(solve, bounds=real.cluster_box(13), stop=None, max_evals=200_000, rng=0)
    ours, theirs = medians(
        lambda: run(real.cluster), lambda: run(real.cluster_by_hand, jac="inplace"), repeats=5
    )
    yield {
        "an evaluation within a run, tape, µs": digits(5 * ours),
        "by hand, µs": digits(5 * theirs),
        "ratio": digits(ours / theirs, 2),
    }


def memory() -> Rows:
    for count in (100_000, 1_000_000):
        data = real.fit_data(count)
        tracemalloc.start()
        record(real.fit_with_arrays, data, 4, insist=False)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield {"points": count, "peak of tracing over the data's size": digits(peak / (16 * count), 2)}


if __name__ == "__main__":
    run_sections(fits, cluster_runs, memory)
