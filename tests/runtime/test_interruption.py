"""Runs that would never end are ended by time or by Ctrl-C. How soon is measured in the benchmarks."""

import gc
import signal
import sys
import threading
import time
import warnings

import numba
import numpy as np
import pytest
from common import HIMMELBLAU_BOX, himmelblau
from numba.core.compiler_lock import global_compiler_lock

import fastadapt
from fastadapt import Status

ENDLESS = {"stop": None, "max_evals": 10**15, "rng": 0}


@pytest.fixture(autouse=True)
def no_thread_or_handler_is_left():
    before = set(threading.enumerate()), signal.getsignal(signal.SIGINT)
    yield
    assert (set(threading.enumerate()), signal.getsignal(signal.SIGINT)) == before


@pytest.mark.parametrize("workers", [1, 3])
def test_max_time_ends_a_compiled_run(workers):
    result = fastadapt.solve(
        fastadapt.problems.get("bird"), max_time=0.2, workers=workers, progress=True, **ENDLESS
    )
    assert (result.status, result.success) == (Status.MAX_TIME, False)


@pytest.mark.parametrize("workers", [1, 3])
def test_max_time_does_not_wait_for_a_slow_search(workers):
    calls = []

    def slow(x):
        calls.append(x)
        time.sleep(0.3)
        return himmelblau(x)

    result = fastadapt.solve(slow, HIMMELBLAU_BOX, max_time=0.4, workers=workers, **ENDLESS)
    assert (result.status, len(result.xl), result.nfev) == (Status.MAX_TIME, 0, len(calls))


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("compiled", [True, False])
def test_ctrl_c_carries_the_result(workers, compiled):
    problem = fastadapt.problems.get("m3") if compiled else fastadapt.Problem("h", himmelblau, HIMMELBLAU_BOX)
    timer = threading.Timer(0.05, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))

    def start_timer(result):
        if len(result.xl) >= 4 and timer.ident is None:
            timer.start()

    with pytest.raises(KeyboardInterrupt) as raised:
        fastadapt.solve(problem, workers=workers, callback=start_timer, **ENDLESS)
    timer.join()
    assert raised.value.partial_result.status is Status.INTERRUPTED
    assert len(raised.value.partial_result.xl) >= 4


@pytest.mark.parametrize("name", ["fastadapt-ticker", "fastadapt_0"])
def test_ctrl_c_while_a_thread_starts_leaves_none_behind(monkeypatch, name):
    start, interrupted, is_called = threading.Thread.start, [], threading.Event()

    def start_and_interrupt(thread):
        start(thread)
        if thread.name == name and not interrupted:
            interrupted.append(thread)
            assert name == "fastadapt-ticker" or is_called.wait(60)
            signal.raise_signal(signal.SIGINT)

    def slow_in_that_thread(x):
        if threading.current_thread().name == name:
            is_called.set()
            time.sleep(0.3)
        return himmelblau(x)

    monkeypatch.setattr(threading.Thread, "start", start_and_interrupt)
    with pytest.raises(KeyboardInterrupt):
        fastadapt.solve(slow_in_that_thread, HIMMELBLAU_BOX, jac="fd", workers=3, **ENDLESS)
    assert not interrupted[0].is_alive()


WELLS = numba.njit(lambda x: (x[0] ** 2 - 1) ** 2 + x[1] ** 2)
TIMES = np.linspace(0, 1, 7)
CALLS = {
    "checkpoint": lambda path: fastadapt.solve(
        himmelblau, HIMMELBLAU_BOX, max_evals=80, checkpoint=path, rng=0
    ),
    "proof": lambda _: fastadapt.solve(WELLS.py_func, HIMMELBLAU_BOX, prove=True, rng=0),
    "threads": lambda _: fastadapt.solve(WELLS, HIMMELBLAU_BOX, workers=2, min_round=300, rng=0),
    "batches": lambda _: fastadapt.roots(
        np.sin, [(1, 7)], vectorized=True, max_evals=200, callback=str, rng=0
    ),
    "fit": lambda _: fastadapt.curve_fit(
        lambda t, a: np.exp(a * t), TIMES, TIMES, [(-1, 1)], max_evals=80, rng=0
    ),
    "sweep": lambda path: fastadapt.sweep(fastadapt.Problem("wells", WELLS, HIMMELBLAU_BOX), 2, store=path),
}


def settings():
    return (
        gc.isenabled(),
        list(warnings.filters),
        np.geterr(),
        sys.gettrace(),
        global_compiler_lock.is_locked(),
    )


def with_ctrl_c(call, path, at):
    """Sends SIGINT as the call enters its function of this number. Returns how many it has entered."""
    count = 0

    def watch(frame, event, _):
        nonlocal count
        if event == "call" and signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            count += 1
            if count == at:
                signal.raise_signal(signal.SIGINT)

    sys.setprofile(watch)
    try:
        call(path)
    finally:
        sys.setprofile(None)
    return count


@pytest.mark.parametrize("name", CALLS)
def test_ctrl_c_at_any_moment_is_itself_and_changes_nothing(name, tmp_path):
    total = min(with_ctrl_c(CALLS[name], tmp_path / f"whole{k}", None) for k in range(3))
    before, caught = settings(), 0
    for at in [1, *np.random.default_rng(0).choice(total, 40, replace=False) + 1]:
        try:
            assert with_ctrl_c(CALLS[name], tmp_path / str(at), at) < at  # with threads, the count varies
        except KeyboardInterrupt as interrupt:
            caught += isinstance(str(interrupt.partial_result), str)
        assert settings() == before
    assert caught > 30
    assert not list(tmp_path.rglob("*.tmp"))


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("call", [fastadapt.solve, fastadapt.roots])
def test_ctrl_c_does_not_wait_for_the_function(call, vectorized):
    def endless(x):
        signal.raise_signal(signal.SIGINT)
        went_on.append(x)

    went_on = []
    with pytest.raises(KeyboardInterrupt):
        call(endless, [(0, 1)], vectorized=vectorized)
    assert not went_on


@pytest.mark.parametrize("is_converted", [False, True])
def test_ctrl_c_that_the_function_swallows_or_converts_still_ends_the_run(is_converted):
    calls = []

    def careless(x):
        calls.append(x)
        try:
            if len(calls) == 50:
                signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            if is_converted:
                raise RuntimeError("the simulation failed") from None
        return himmelblau(x)

    with pytest.raises(KeyboardInterrupt) as raised:
        fastadapt.solve(careless, HIMMELBLAU_BOX, stop=None, max_evals=10**6, rng=0)
    assert 49 <= raised.value.partial_result.nfev < 10**6
