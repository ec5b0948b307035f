"""Process pools, and a real Dask cluster of worker processes on loopback."""

import multiprocessing
import os
import signal
import subprocess
import threading
from concurrent.futures import ProcessPoolExecutor

import distributed
import numba
import numpy as np
import pytest
from common import HIMMELBLAU_BOX, assert_identical, run_python

import fastadapt
from fastadapt import Problem, Status, problems, solve, sweep
from fastadapt._runtime import payloads as payloads
from fastadapt._runtime.remote import Remote
from testbed import constrained, systems


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as connected:
        yield connected


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.fixture(params=["client", "pool"])
def workers(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize("method", ["fastadapt", "tml"])
def test_results_equal_the_one_thread_run(workers, method):
    options = {"rng": 0, "method": method, "min_round": 200, "max_evals": 1500}
    assert_identical(
        solve(problems.get("m0"), workers=workers, **options), solve(problems.get("m0"), **options)
    )


def test_batches_go_to_the_workers(workers):
    caller = os.getpid()

    def ripples(x, at_home):
        assert at_home == (os.getpid() == caller)
        return np.sum(x * x - 10 * np.cos(2 * np.pi * x), axis=0)

    call = {"func": ripples, "bounds": [(-1.4, 1.4)] * 3, "vectorized": True, "rng": 0}
    assert_identical(solve(args=(False,), workers=workers, **call), solve(args=(True,), **call))
    with pytest.raises(ValueError, match="must have shape"):
        solve(lambda x: x, HIMMELBLAU_BOX, vectorized=True, workers=workers)


def test_slow_calls_go_to_the_workers_one_by_one(workers, monkeypatch):
    monkeypatch.setattr(Remote, "_deals_out_calls", lambda _: True)
    call = {"func": lambda x: np.sum(np.cos(3 * x)), "bounds": HIMMELBLAU_BOX, "max_evals": 200, "rng": 0}
    assert_identical(solve(workers=workers, **call), solve(**call))


@pytest.mark.parametrize("max_evals", [1200, 2500, None])
def test_large_rounds_of_plain_python_equal_the_one_thread_run(pool, max_evals, monkeypatch):
    monkeypatch.setattr(Remote, "_deals_out_calls", lambda _: False)
    monkeypatch.setattr("fastadapt._tuning.executors.LEAST_PART_TIME", 1e-9)
    call = {
        "func": lambda x: np.sum(np.cos(3 * x)),
        "bounds": HIMMELBLAU_BOX,
        "max_evals": max_evals,
        "rng": 0,
    }
    assert_identical(solve(workers=pool, **call), solve(**call))


def test_a_tape_and_its_args_travel(workers):
    func = numba.njit(lambda x, centre: np.sum(np.cos(4 * (x - centre))))
    call = {"func": func, "bounds": [(0, 3)] * 2, "args": (np.array([0.1, 0.2]),), "rng": 0, "min_round": 300}
    result = solve(**call, workers=workers)
    assert result.gradient == "ad"
    assert_identical(result, solve(**call))


def test_calls_happen_on_the_workers_and_data_is_sent_once(workers, tmp_path):
    def unpack():
        (tmp_path / f"{os.getpid()}-{os.urandom(4).hex()}").touch()
        return 0.5

    class Data:
        def __reduce__(self):
            return unpack, ()

    home = os.getpid()

    def func(x, centre):
        assert os.getpid() != home
        return (x[0] - centre) ** 2

    assert solve(func, [(0, 1)], args=(Data(),), rng=0, workers=workers, min_round=200).x == pytest.approx(
        [0.5]
    )
    receivers = [path.name.split("-")[0] for path in tmp_path.iterdir()]
    assert 1 <= len(receivers) == len(set(receivers))


def test_an_exception_comes_back_with_the_result_so_far(workers):
    with pytest.raises(ZeroDivisionError) as raised:
        solve(lambda x: 1 / int(x[0] < 4.9) + x[0] ** 2, HIMMELBLAU_BOX, rng=0, workers=workers)
    assert raised.value.partial_result.status is Status.ERROR
    assert "x = [" in raised.value.__notes__[0]


def test_max_time(workers):
    result = solve(problems.get("bird"), stop=None, max_time=0.3, workers=workers)
    assert result.status is Status.MAX_TIME


def test_what_cannot_be_sent_is_refused(pool):
    with pytest.raises(TypeError, match="cannot be sent"):
        solve(lambda x, lock: x[0], [(0, 1)], args=(threading.Lock(),), workers=pool)


def test_a_sweep_equals_the_one_thread_sweep(workers, tmp_path):
    chosen = ["m3", Problem("lambda", lambda x: np.cos(x[0]), [(0, 20)])]
    remote, local = sweep(chosen, 3, workers=workers, store=tmp_path), sweep(chosen, 3)
    for row in local:
        assert_identical(
            remote.result(row["problem"], row["seed"]), local.result(row["problem"], row["seed"])
        )


def test_the_command_line_reaches_a_scheduler(client, tmp_path):
    (tmp_path / "mine.py").write_text("import math\ndef f(x):\n    return math.cos(x[0])\n")
    flags = ["--bounds", "0:20", "--scheduler", client.scheduler.address, "--min-round", "500"]
    assert run_python("-m", "fastadapt", "solve", "mine.py:f", *flags, cwd=tmp_path).startswith("4 minima")


def test_a_worker_killed_in_mid_run_costs_nothing(client, tmp_path):
    def func(x, marker):
        if marker and x[0] > 19 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return np.cos(x[0])

    options = {"rng": 0, "x0": [1], "min_round": 100}
    survived = solve(func, [(0, 20)], args=(tmp_path / "killed",), workers=client, **options)
    assert (tmp_path / "killed").exists()
    assert_identical(survived, fastadapt.solve(func, [(0, 20)], args=(None,), **options))


def test_a_function_that_workers_would_compile_differently_is_refused(workers):
    names = {"np": np, "SHIFT": 0.0}
    func = numba.njit(eval("lambda x: np.cos(x[0] - SHIFT)", names))
    func(np.zeros(1))
    names["SHIFT"] = 1.0
    with pytest.raises(ValueError, match="globals"):
        solve(func, [(0, 6)], rng=0, workers=workers)
    assert "globals" in sweep(Problem("shifted", func, [(0, 6)]), 1, workers=workers)[0]["error"]


def test_an_exception_keeps_its_type(workers):
    class Local(Exception):
        def __init__(self, *, code):
            super().__init__(f"code {code}")
            self.lock = threading.Lock()

    def simulate(x):
        raise subprocess.CalledProcessError(returncode=1, cmd="sim")

    def fail(x):
        raise Local(code=7)

    with pytest.raises(subprocess.CalledProcessError, match="sim") as raised:
        solve(simulate, [(0, 1)], workers=workers)
    assert raised.value.returncode == 1
    with pytest.raises(Local, match="code 7"):
        solve(fail, [(0, 1)], workers=workers)


def test_a_pool_s_map_serves_as_workers():
    call = {"func": lambda x: np.cos(x[0]), "bounds": [(0, 20)], "rng": 0, "min_round": 300}
    with multiprocessing.get_context("spawn").Pool(2) as processes:
        assert_identical(solve(**call, workers=processes.map), solve(**call))


def test_a_cluster_that_closes_in_mid_run_leaves_the_result_so_far():
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:

        def close_soon(so_far):
            if so_far.nit == 1:
                threading.Timer(0.3, client.close).start()

        with pytest.raises(Exception, match=r"(?i)closed|shut down|cancel") as raised:
            solve(problems.get("bird"), stop=None, rng=0, callback=close_soon, workers=client)
    assert len(raised.value.partial_result.xl) > 0


@pytest.mark.filterwarnings("error:Sending large graph")
def test_large_args_are_shared_by_threads_and_dropped_after_the_run(tmp_path):
    def func(x, data):
        (tmp_path / str(data.ctypes.data)).touch()
        return (x[0] - data[-1]) ** 2

    options = {"n_workers": 1, "threads_per_worker": 3, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        solve(func, [(0, 2)], args=(np.ones(2_000_000),), rng=0, workers=client, min_round=300)
        assert list(client.run(lambda: len(payloads._received)).values()) == [0]
    assert len(list(tmp_path.iterdir())) == 1


def test_a_proof_and_a_window_are_the_same_on_the_workers(workers):
    proof = {"func": problems.get("griewank", 6, (-5, 5)), "prove": True, "rng": 0}
    bounds = [fastadapt.Periodic(0, 2 * np.pi), fastadapt.Log(0.1, 20)]
    window = {
        "func": lambda x: np.cos(3 * x[0]) + np.sin(x[1]),
        "bounds": bounds,
        "key": "value",
        "within": 1,
        "rng": 0,
    }
    for call in (proof, window | {"min_round": 300}):
        assert_identical(solve(**call, workers=workers), solve(**call))


def test_roots_and_constraints_are_the_same_on_the_workers(workers):
    for call, problem in ((fastadapt.roots, systems.SYSTEMS[0]), (solve, constrained.CASES[0])):
        options = {"rng": 0, "min_round": 300, "max_evals": 3000}
        assert_identical(call(problem, workers=workers, **options), call(problem, **options))
