"""A worker that would compute another function than the caller's is not used."""

import contextvars
import importlib
import multiprocessing
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from common import HIMMELBLAU_BOX, assert_identical, himmelblau

from fastadapt import Problem, solve, sweep

CALL = {"bounds": HIMMELBLAU_BOX, "rng": 0, "min_round": 30, "max_evals": 3000}
MODULE = """
import numpy as np
SHIFT, OPTIONS, MODEL, CALLS, LOWEST, WORK = 0.0, {"shift": 0.0}, None, [], [9.0], np.zeros(1)

class Settings:
    shift = 0.0

def load():
    global MODEL
    MODEL = np.cos

def part(a):
    return a

def f(x):
    CALLS.append(x)
    np.copyto(WORK, x)
    value = (MODEL or np.cos)(part(WORK[0]) - SHIFT - OPTIONS["shift"] - Settings.shift)
    if value < LOWEST[0]:
        LOWEST[0] = value
    return value
"""


@pytest.mark.parametrize("has_pool", [False, True])
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_setting_of_one_thread_keeps_the_run_there(has_pool, vectorized):
    setting = threading.local()
    setting.precision = np.float64

    def func(x):
        return himmelblau(x.astype(getattr(setting, "precision", np.float32)))

    with ThreadPoolExecutor(2) as pool, pytest.warns(RuntimeWarning, match="other threads"):
        result = solve(func, workers=pool if has_pool else 2, vectorized=vectorized, **CALL)
    assert_identical(result, solve(func, vectorized=vectorized, **CALL))
    with pytest.warns(RuntimeWarning, match="other threads"):
        sweep(Problem("single", func, HIMMELBLAU_BOX), 2, workers=2, max_evals=50)


@pytest.mark.filterwarnings("error")
def test_threads_get_context_variables_and_no_further_call_is_made():
    shift, calls = contextvars.ContextVar("shift", default=0.0), []
    shift.set(0.5)

    def func(x):
        calls.append(x)
        return himmelblau(x - shift.get())

    with ThreadPoolExecutor(2) as pool:
        result = solve(func, workers=pool, **CALL)
    assert result.nfev == len(calls)
    assert_identical(result, solve(func, **CALL))


@pytest.fixture(scope="module")
def module_and_pool(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("modules")).joinpath("shifted_wave.py").write_text(MODULE)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        module = importlib.import_module("shifted_wave")
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), module.load) as pool:
            yield module, pool
    del sys.modules["shifted_wave"]


CHANGES = {
    "SHIFT": lambda patch, module: patch.setattr(module, "SHIFT", 1.0),
    "OPTIONS": lambda patch, module: patch.setitem(module.OPTIONS, "shift", 1.0),
    "Settings": lambda patch, module: patch.setattr(module.Settings, "shift", 1.0),
    "part": lambda patch, module: patch.setattr(module, "part", lambda a: a + 1),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_process_that_has_imported_something_else_is_refused(module_and_pool, monkeypatch, name):
    module, pool = module_and_pool
    CHANGES[name](monkeypatch, module)
    with pytest.raises(ValueError, match=f"{name}.* is not the same on a worker"):
        solve(lambda x: module.f(x), [(0, 6)], workers=pool, rng=0)
    assert name in sweep(Problem("wave", module.f, [(0, 6)]), 1, workers=pool)[0]["error"]


def test_a_process_that_has_imported_other_code_is_refused(module_and_pool, monkeypatch):
    module, pool = module_and_pool
    monkeypatch.setattr(module.part, "__code__", (lambda a: a[0] ** 2).__code__)
    with pytest.raises(ValueError, match=r"func.<code .* is not the same on a worker"):
        solve(module.part, [(0, 6)], workers=pool, rng=0)


def test_logs_and_what_a_process_loads_by_itself_may_differ(module_and_pool):
    module, pool = module_and_pool
    for seed in range(2):
        there = solve(module.f, [(0, 6)], workers=pool, rng=seed)
        assert_identical(there, solve(module.f, [(0, 6)], rng=seed))
        module.f(np.ones(1))
