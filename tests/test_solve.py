"""The options of `solve`: what they do, and what is refused."""

import gc
import math
import pickle
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
import scipy.optimize
from common import HIMMELBLAU_BOX, HIMMELBLAU_MINIMA, assert_identical, assert_rows, himmelblau

from fastadapt import Status, problems, solve
from fastadapt._driver import spares
from fastadapt._multistart.methods import METHODS

value = numba.extending.register_jitable(himmelblau)


@numba.extending.register_jitable
def gradient(x):
    a, b = x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7
    return np.array([4 * a * x[0] + 2 * b, 2 * a + 4 * b * x[1]])


def in_place(x, grad, factor):
    grad[:] = factor * gradient(x)
    return factor * value(x)


@pytest.mark.parametrize("wrap", [lambda f: f, numba.njit], ids=["python", "numba"])
@pytest.mark.parametrize("form", ["separate", "pair", "inplace"])
def test_supplied_gradients(wrap, form):
    func, jac = {
        "separate": (lambda x, factor: factor * value(x), wrap(lambda x, factor: factor * gradient(x))),
        "pair": (lambda x, factor: (factor * value(x), factor * gradient(x)), True),
        "inplace": (in_place, "inplace"),
    }[form]
    with warnings.catch_warnings(action="error"):
        result = solve(wrap(func), HIMMELBLAU_BOX, args=(3.0,), jac=jac, rng=0)
    assert_rows(result.xl, HIMMELBLAU_MINIMA, 1e-8)
    assert result.gradient == "user"
    assert 0 < result.njev < result.nfev if form == "separate" else result.njev == result.nfev


def test_cfunc_and_scipy_bounds():
    func = numba.cfunc("float64(float64[::1])")(himmelblau)
    assert_rows(solve(func, scipy.optimize.Bounds([-5, -5], [5, 5]), rng=0).xl, HIMMELBLAU_MINIMA)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("name", "max_evals"), [("holder", None), ("shubert10", 30_000)])
def test_one_seed_gives_one_answer_on_any_threads(method, name, max_evals):
    def run(workers):
        return solve(problems.get(name), method=method, rng=5, workers=workers, max_evals=max_evals)

    alone = run(1)
    with ThreadPoolExecutor(3) as pool:
        for workers in (2, 7, -1, pool):
            assert_identical(run(workers), alone)


@pytest.mark.parametrize("rng", [None, np.random.default_rng(0)])
def test_the_seed_on_the_result_repeats_the_run(rng):
    first = solve(problems.get("m0"), rng=rng)
    assert_identical(solve(problems.get("m0"), rng=first.seed), first)
    assert not np.array_equal(solve(problems.get("m0"), rng=first.seed + 1).found_at, first.found_at)


@pytest.mark.parametrize("workers", [1, 4])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("max_evals", [1, 10, 1000])
@pytest.mark.parametrize("jac", [None, gradient])
def test_the_budget_is_exact(max_evals, method, workers, jac):
    calls = []
    options = {"method": method, "workers": workers, "jac": jac, "stop": None, "max_evals": max_evals}
    result = solve(lambda x: calls.append(0) or himmelblau(x), HIMMELBLAU_BOX, rng=0, **options)
    assert len(calls) == result.nfev == max_evals
    assert (result.xl.shape[1], result.status, result.success) == (2, Status.MAX_EVALS, False)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["fastadapt", "minfinder"])
@pytest.mark.parametrize("max_evals", [10**15, 2**62 - 1, 10**30])
def test_a_budget_out_of_reach_changes_nothing(max_evals, method):
    options = {"func": problems.get("bird"), "method": method, "rng": 0}
    assert_identical(solve(max_evals=max_evals, **options), solve(**options))


def test_a_budget_leaves_room_for_a_long_search():
    """Ackley's lowest minimum is a cusp, and checking it costs as much as a hundred other searches."""
    values = [solve(problems.get("ackley"), stop=None, max_evals=10_000, rng=seed).fun for seed in range(10)]
    assert max(values) < 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_a_budget_is_spent_in_few_rounds_and_alike_by_any_workers(seed):
    """Each round ends with all workers waiting for the last."""
    rounds, options = [], {"stop": None, "max_evals": 20_000, "rng": seed}
    alone = solve(himmelblau, HIMMELBLAU_BOX, callback=rounds.append, **options)
    assert alone.nfev == 20_000
    assert len(rounds) < 30
    assert_identical(solve(himmelblau, HIMMELBLAU_BOX, workers=5, **options), alone)


def test_given_starts_come_first():
    result = solve(himmelblau, HIMMELBLAU_BOX, x0=HIMMELBLAU_MINIMA[[2, 0]] + 0.1, max_minima=2, rng=0)
    assert_rows(result.xl, HIMMELBLAU_MINIMA[[2, 0]])


def test_xtol_merges_close_minima():
    assert len(solve(lambda x: (x[0] ** 2 - 1e-6) ** 2, [(-1, 1)], xtol=0.01, rng=0).xl) == 1


def test_min_round_sets_the_least_round():
    samples = []
    solve(problems.get("m0"), method="adapt", min_round=50, rng=0, callback=lambda r: samples.append(r.nit))
    assert np.diff([0, *samples]).min() == 50


def test_the_callback_sees_the_run_and_can_end_it():
    seen = []

    def callback(result):
        seen.append(result)
        if len(result.xl) > 100:
            raise StopIteration

    result = solve(problems.get("shubert"), rng=0, callback=callback)
    assert (result.status, result.success, seen[0].status) == (Status.CALLBACK, False, Status.RUNNING)
    assert len(seen[0].xl) < len(seen[-2].xl) <= 100 < len(seen[-1].xl) == len(result.xl)


def test_progress_goes_to_stderr_and_only_when_wanted(capsys):
    solve(problems.get("bird"), stop=None, max_time=1.2)
    assert capsys.readouterr() == ("", "")
    solve(problems.get("m3"), rng=0, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert all(words in err for words in ("25 minima", "evals/s", "unexplored"))


def test_a_finished_run_frees_its_archive_at_once(monkeypatch):
    made, original = [], spares.State
    monkeypatch.setattr(spares, "State", lambda *a: made.append(weakref.ref(s := original(*a))) or s)
    gc.disable()
    try:
        solve(problems.get("m3"), rng=0, workers=2)
        assert made[0]() is None
    finally:
        gc.enable()


def test_a_result_pickles_without_its_objective():
    result = solve(lambda x: x[0], [(0, 1)], rng=0)
    assert_identical(pickle.loads(pickle.dumps(result)), result)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": [(1, 0), (0, 1)]}, r"bounds\[0\].*swap"),
        ({"bounds": [(0, 1), (0, math.inf)]}, r"bounds\[1\].*finite"),
        ({"bounds": [(0, math.nan)]}, "bounds.*finite"),
        ({"bounds": [(0, None)]}, "bounds.*finite"),
        ({"bounds": []}, "bounds is empty"),
        ({"bounds": None}, "bounds is missing"),
        ({"bounds": (0, 1)}, "bounds has shape"),
        ({"bounds": [(0, 1, 2)]}, "bounds has shape"),
        ({"bounds": [(0, 1)] * 501}, "limit is 500"),
        ({"x0": [0, 6]}, "x0 lies outside"),
        ({"x0": [0, 0, 0]}, "x0 has shape"),
        ({"func": "shubert"}, "func must be a function"),
        ({"func": lambda x: x}, "one real number"),
        ({"func": lambda x: 1j * x[0]}, "one real number"),
        ({"func": lambda x: None}, "one real number"),
        ({"func": numba.njit(lambda x: x)}, "one real number"),
        ({"func": numba.njit(lambda x: 1j * x[0])}, "one real number"),
        ({"func": numba.njit(lambda x, a: x[0]), "args": (object(),)}, r"args\[0\]"),
        ({"jac": lambda x: np.zeros(3)}, "jac.*length"),
        ({"func": numba.njit(lambda x: (x[0], np.zeros(1))), "jac": True}, "jac.*length"),
        ({"jac": True}, r"\(value, gradient\)"),
        ({"jac": "exact"}, 'jac must be.*"inplace"'),
        ({"method": "adpt"}, "did you mean 'adapt'.*multistart"),
        ({"stop": "never"}, "stop.*double-box"),
        ({"stop": None}, "needs a limit"),
        ({"max_evals": 0}, "max_evals"),
        ({"max_minima": 2.5}, "max_minima"),
        ({"max_time": -1}, "max_time"),
        ({"max_unexplored": 0}, "max_unexplored"),
        ({"xtol": math.nan}, "xtol"),
        ({"rng": "1"}, "rng"),
        ({"workers": 0}, "workers"),
        ({"callback": 3}, "callback"),
    ],
)
def test_refusals(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        solve(**{"func": himmelblau, "bounds": HIMMELBLAU_BOX} | options)


def test_a_wrong_gradient_is_warned_of_by_component():
    with pytest.warns(RuntimeWarning, match="component 1 of the gradient") as caught:
        solve(himmelblau, HIMMELBLAU_BOX, jac=lambda x: gradient(x) * [1, 1.1], rng=0, max_evals=2000)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("jac", [None, "fd"])
@pytest.mark.parametrize(
    "source",
    [lambda x: x[0] ** 2 + math.sin(x[2]), lambda x: x[0] ** 2 if x[5] > 0 else x[1] ** 2],
    ids=["in the value", "in a branch"],
)
def test_bounds_too_short_for_a_numba_function(source, jac):
    with pytest.raises(IndexError, match="bounds"):
        solve(numba.njit(source), HIMMELBLAU_BOX, jac=jac, rng=0)


def test_a_gradient_written_past_its_end():
    @numba.njit
    def overruns(x, grad):
        grad[0], grad[1] = 1.0, 1.0
        return x[0]

    with pytest.raises((ValueError, IndexError), match="bounds"):
        solve(overruns, [(0, 1)], jac="inplace")
