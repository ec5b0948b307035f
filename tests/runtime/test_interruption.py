"""Runs that would never end are ended by time or by Ctrl-C. How soon is measured in the benchmarks."""

import signal
import threading
import time

import pytest
from common import HIMMELBLAU_BOX, himmelblau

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
