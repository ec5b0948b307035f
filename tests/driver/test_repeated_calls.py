"""What is kept from one call for the next leaves no trace in its result."""

import gc
import math
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from common import assert_identical, assert_rows, compiled, himmelblau

import fastadapt
from fastadapt import solve
from fastadapt._ad import memo
from fastadapt._driver import spares
from testbed.objectives import shubert
from testbed.symmetric import griewank

BOX = [(-6, 6)] * 2


@numba.njit
def kinked(x):
    return abs(x[0] - x[1]) + math.cos(3 * x[1])


@numba.njit
def rounded(x):
    return round(math.cos(x[0]) + math.cos(x[1]), 4)


@numba.njit
def waves(x, rates):
    return np.sin(rates * x)


@numba.njit
def bowl(x, centre):
    return np.sum((x - centre) ** 2)


@pytest.fixture
def afresh(monkeypatch):
    def call(function, *arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(spares, "_spares", {})
            patch.setattr(memo, "_made", {})
            return function(*arguments, **options)

    return call


@pytest.mark.parametrize(
    "options",
    [{}, {"max_evals": 300}, {"jac": "fd"}, {"within": 1.0}, {"method": "tml"}, {"stop": "observables"}],
    ids=str,
)
def test_a_run_on_used_records_is_as_the_first(options, afresh):
    functions = [shubert, griewank, kinked, shubert, rounded, compiled(himmelblau), griewank, shubert]
    for seed, func in enumerate(functions):
        own = options | {"rng": seed, "x0": [[1, 2]] if seed in (3, 6) else None, "prove": False}
        assert_identical(solve(func, BOX, **own), afresh(solve, func, BOX, **own))
    assert spares._spares[next(reversed(spares._spares))]


@pytest.mark.parametrize("call", [fastadapt.roots, fastadapt.least_squares])
def test_so_is_one_for_roots_or_fits(call, afresh):
    for rate in (1.0, 2.0, 0.7, 2.0):
        options = {"args": (np.array([rate, 1.3]),), "rng": 0}
        assert_identical(call(waves, BOX, **options), afresh(call, waves, BOX, **options))


def test_threads_do_not_share_records(afresh):
    def run(seed):
        return solve(shubert, BOX, rng=seed, prove=False)

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(run, range(24)))
    for seed, result in enumerate(results):
        assert_identical(result, afresh(run, seed))


def test_an_array_that_changes_between_calls_is_traced_again():
    centre = np.zeros(2)
    for place in (1.0, 1.0, 1.0, 2.5):
        centre[:] = place
        result = solve(bowl, BOX, args=(centre,), rng=0)
        assert result.gradient == "ad"
        assert_rows(result.xl, [place, place])


@pytest.mark.parametrize("jac", [None, "fd"])
def test_a_function_that_is_compiled_anew_is_called_anew(jac):
    centre = 1.0
    direct = numba.njit(lambda x: (x[0] - centre) ** 2 + x[1] ** 2)
    adapted = numba.njit(lambda x, rest: (x[0] - centre) ** 2 + (x[1] - rest) ** 2)
    equations = numba.njit(lambda x: (x[0] - centre, x[1]))
    fence = numba.njit(lambda x: x[0] - centre)
    for centre in (1.0, 2.0):
        for func in (direct, adapted, equations, fence):
            func.recompile()
        options, limit = {"jac": jac, "rng": 0}, {"type": "ineq", "fun": fence}
        assert_rows(solve(direct, BOX, **options).xl, [centre, 0])
        assert_rows(solve(adapted, BOX, args=(0.0,), **options).xl, [centre, 0])
        assert_rows(fastadapt.roots(equations, BOX, **options).xl, [centre, 0])
        assert_rows(solve(bowl, BOX, args=(np.zeros(2),), constraints=limit, **options).xl, [centre, 0])


def test_large_args_are_not_kept():
    func = numba.njit(lambda x, data: np.sum((x[0] - data) ** 2) + x[1] ** 2)
    for _ in range(3):
        data = np.linspace(0, 1, 50_000)
        solve(func, BOX, args=(data,), rng=0, prove=False)
    kept = weakref.ref(data)
    del data
    gc.collect()
    assert kept() is None


_CACHED = """
import numba, numpy as np, fastadapt

@numba.njit(cache=True)
def inner(x):
    return x[0] ** 2

@numba.njit(cache=True)
def outer(x):
    return inner(x) + np.sum(np.cos(5 * x)) + x[1] ** 2

print(fastadapt.solve(outer, [(-1, 1)] * 2, rng=0, prove=False).gradient)
"""


def test_a_function_from_numbas_cache_is_traced_as_it_was_when_new(tmp_path):
    (script := tmp_path / "cached.py").write_text(_CACHED)
    for _ in range(2):
        assert subprocess.check_output([sys.executable, script], text=True) == "ad\n"
