"""Ratios of times on one thread: ``python -m benchmarks.speed [TABLE ...]``."""

import signal
import threading
import time
from collections.abc import Iterator
from functools import partial
from typing import Any
from unittest import mock

from scipy.spatial import cKDTree

from fastadapt import problems
from testbed import objectives
from testbed.objectives import SHUBERT_BOX
from testbed.sampling import solve_by_searches as solve

from .shared import loops
from .shared.report import digits, medians, run_sections, seconds
from .shared.rivals import FORMULAS, formula

Rows = Iterator[dict[str, Any]]


def _ratio(name: str, one: Any, other: Any, repeats: int = 9) -> dict[str, Any]:
    first, second = medians(one, other, repeats=repeats)
    return {
        "first over second": name,
        "first, ms": digits(1e3 * first),
        "second, ms": digits(1e3 * second),
        "ratio": digits(first / second),
    }


def objective() -> Rows:
    """10-D Shubert."""
    run = partial(solve, objectives.shubert_with_gradient, SHUBERT_BOX, jac="inplace", rng=0)
    bare = loops.call_loop(objectives.shubert_with_gradient, SHUBERT_BOX, run().nfev)
    yield _ratio("a run with a libm function, over as many bare calls", run, bare, 25)
    calls = (
        loops.call_loop(f, SHUBERT_BOX)
        for f in (objectives.shubert_with_gradient, problems.get("shubert").func)
    )
    yield _ratio("20,000 calls of the libm function, over the built-in", *calls, 25)
    runs = (partial(solve, objectives.shubert, SHUBERT_BOX, jac=jac, rng=0) for jac in ("fd", None))
    yield _ratio('a run with `jac="fd"`, over `jac=None`', *runs)


def lanes() -> Rows:
    """Both runs take the same steps."""
    for name in FORMULAS:
        run = partial(solve, formula(name), problems.get(name).bounds, rng=0)

        def scalar(run: Any = run) -> None:
            with mock.patch("fastadapt._tuning.descents.MOST_VARIABLES_IN_LANES", 0):
                run()

        yield _ratio(f"{name}, in scalar code over lanes", scalar, run, 41)


def nearest() -> Rows:
    for name in loops.TREES:
        for layout in ("lattice", "random"):
            points = loops.tree_points(name, layout)
            places = loops.random_points(4000, points.shape[1])
            query = partial(cKDTree(points).query, places[:, : points.shape[1]].copy())
            theirs, ours = (1e6 * t / len(places) for t in medians(query, loops.nearest_loop(points, places)))
            yield {
                "points": f"{name}, {layout}",
                "cKDTree, µs": digits(theirs),
                "ours, µs": digits(ours),
                "ratio": digits(theirs / ours),
            }


def stopping() -> Rows:
    """How long a run goes on after it should have ended."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    cases = {
        "compiled": (objectives.shubert, SHUBERT_BOX, ()),
        "100 ms a call": (objectives.sleepy, [(-5, 5)] * 2, (0.1,)),
    }
    for name, (func, bounds, args) in cases.items():
        for workers in (1, 2):
            run = partial(solve, func, bounds, args=args, workers=workers, stop=None, rng=0)
            run(max_time=0.1)
            late = seconds(partial(run, max_time=1.03)) - 1.03
            threading.Timer(1.03, signal.pthread_kill, (threading.get_ident(), signal.SIGINT)).start()
            began = time.perf_counter()
            try:
                run(max_time=60)
            except KeyboardInterrupt:
                lag = time.perf_counter() - began - 1.03
                yield {
                    "objective": name,
                    "threads": workers,
                    "max_time, ms": round(1e3 * late),
                    "Ctrl-C, ms": round(1e3 * lag),
                }


if __name__ == "__main__":
    run_sections(objective, lanes, nearest, stopping)
