"""Searches that advance together make the very calls that they would make one by one."""

import collections
import math
import threading
import time

import numpy as np
import pytest
from common import HIMMELBLAU_BOX, assert_identical, compiled, himmelblau
from scipy.optimize import NonlinearConstraint

import fastadapt
from fastadapt import Status
from fastadapt._multistart import slots
from fastadapt._runtime.lockstep import Lockstep
from fastadapt._runtime.threads import Threads

TIMES = np.linspace(0, 3, 12)
SQUARE = [(-2, 2)] * 2


def waves(x):
    return math.sin(3 * x[0]) * math.cos(2 * x[1]) + 0.1 * x[0]


def slopes(x):
    return 3 * math.cos(3 * x[0]) * math.cos(2 * x[1]) + 0.1, -2 * math.sin(3 * x[0]) * math.sin(2 * x[1])


def riddled(x):
    """Undefined in stripes so thin that most stencils meet one."""
    return math.nan if (x[0] + 2 * x[1]) * 3e5 % 1 < 0.03 else waves(x)


def misfit(x):
    return x[0] * np.cos(x[1] * TIMES) - 2 * np.cos(4 * TIMES)


def misfit_slopes(x):
    return np.stack([np.cos(x[1] * TIMES), -x[0] * TIMES * np.sin(x[1] * TIMES)], axis=1)


def disc(x):
    return x[0] ** 2 + x[1] ** 2


RING = NonlinearConstraint(disc, 0.5, 3)
FIT = {"call": fastadapt.least_squares, "bounds": [(0.1, 5), (1, 9)]}
CASES = {
    "differences": (waves, {}),
    "a pair": (lambda x: (waves(x), slopes(x)), {"jac": True}),
    "a jac of its own": (waves, {"jac": slopes}),
    "undefined stripes": (riddled, {}),
    "single precision": (lambda x: np.float32(waves(x)), {}),
    "single precision and jac": (lambda x: np.float32(waves(x)), {"jac": slopes}),
    "kinks": (lambda x: abs(x[0] ** 2 - 1) + abs(x[1]), {}),
    "classes": (lambda x: math.cos(3 * x[0]) + math.cos(3 * x[1]), {"key": "value"}),
    "a fit": (misfit, FIT),
    "a fit with jac": (misfit, FIT | {"jac": misfit_slopes}),
    "roots": (lambda x: (disc(x) - 3, math.sin(3 * x[0]) - x[1]), {"call": fastadapt.roots}),
    "two constraints": (waves, {"constraints": [RING, {"type": "ineq", "fun": lambda x: x[0] + 1.2}]}),
    "a compiled constraint": (waves, {"constraints": NonlinearConstraint(compiled(disc), 0.5, 3)}),
    "the paper's method": (waves, {"method": "adapt", "min_round": 20}),
}


@pytest.fixture(autouse=True)
def passes(monkeypatch):
    """Threads deal out calls however quick those are. Lists the passes in which they did."""
    monkeypatch.setattr(Threads, "sending_time", -1.0)
    seen, work = [], Lockstep.work
    monkeypatch.setattr(Lockstep, "work", lambda *args: seen.append(1) or work(*args))
    return seen


def logged_run(func, call=fastadapt.solve, bounds=SQUARE, **options):
    points = []
    result = call(lambda x: points.append(x.tobytes()) or func(x), bounds, rng=0, **options)
    return result, collections.Counter(points)


@pytest.mark.parametrize("max_evals", [230, 2500])
@pytest.mark.parametrize("name", CASES)
def test_a_pool_makes_the_same_calls_and_gives_the_same_result(name, max_evals, passes):
    func, options = CASES[name]
    alone, its_calls = logged_run(func, max_evals=max_evals, **options)
    assert not passes
    pooled, calls = logged_run(func, max_evals=max_evals, workers=3, **options)
    assert passes
    assert_identical(pooled, alone)
    assert calls == its_calls


@pytest.mark.parametrize(
    "limit", [("_LONGEST_STEP", -3), ("_QUEUE_ENTRIES", 3), ("_MOST_WORDS", 3000)], ids=str
)
@pytest.mark.parametrize("name", ["kinks", "two constraints", "a fit"])
def test_a_shortage_of_room_changes_nothing(name, limit, monkeypatch):
    monkeypatch.setattr(slots, *limit)
    func, options = CASES[name]
    (alone, its_calls), (pooled, calls) = (
        logged_run(func, max_evals=1500, workers=n, **options) for n in (1, 3)
    )
    assert_identical(pooled, alone)
    assert calls == its_calls


def test_the_calls_of_one_stencil_go_side_by_side():
    """Each call beside the start returns only once the other three have begun."""
    start, barrier = np.full(4, 0.5), threading.Barrier(4, timeout=60)

    def bowl(x):
        if np.count_nonzero(x != start) == 1 and not barrier.broken and not met:
            barrier.wait()
            met.append(x)
        return np.sum((x - [0.1, 0.2, 0.3, 0.4]) ** 2)

    met = []
    fastadapt.solve(bowl, [(0, 1)] * 4, x0=start, workers=4, max_minima=1, rng=0)
    assert len(met) == 4


@pytest.mark.parametrize("workers", [(3, 1), (1, 3), (3, 3)], ids=str)
@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
def test_a_run_that_is_broken_off_goes_on_without_repeating_a_call(error, workers, tmp_path):
    points, lock = [], threading.Lock()

    def fragile(x):
        with lock:
            points.append(x.tobytes())
            if len(points) == 400:
                points[-1] = None
                raise error
        return waves(x)

    call = {"bounds": SQUARE, "rng": 0, "checkpoint": tmp_path / "run.npz"}
    with pytest.raises(error) as caught:
        fastadapt.solve(fragile, workers=workers[0], **call)
    partial = caught.value.partial_result
    assert 380 <= partial.nfev <= len(points)
    assert [waves(x) for x in partial.candidates] == pytest.approx(partial.candidate_values, abs=1e-12)
    whole, its_calls = logged_run(waves)
    assert_identical(fastadapt.solve(fragile, workers=workers[1], **call), whole)
    assert len(points) <= its_calls.total() + 30  # those that recognise the function


def test_the_time_limit_drops_the_calls_that_wait():
    calls = []

    def slow(x):
        calls.append(time.sleep(0.02))
        return himmelblau(x)

    result = fastadapt.solve(slow, HIMMELBLAU_BOX, workers=4, min_round=300, max_time=0.5, rng=0)
    assert result.status is Status.MAX_TIME
    assert result.nfev == len(calls) < 4 * 0.5 / 0.02 + 10
