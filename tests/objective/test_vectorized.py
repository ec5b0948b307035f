"""Functions that take many points at once."""

import json
import math
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from batched import BATCHES, Logged, equations, gradient, jacobian, ripples
from common import HIMMELBLAU_BOX, HIMMELBLAU_MINIMA, assert_identical, assert_rows, himmelblau, run_python
from scipy.optimize import LinearConstraint, NonlinearConstraint

import fastadapt
from fastadapt import Log, Periodic, Problem, Status, least_squares, roots, solve, sweep
from fastadapt._cli.main import main
from fastadapt._kinds import Minima
from fastadapt._objective import vectorized
from fastadapt._objective.identity import Fingerprint

TIMES = np.linspace(0, 3, 20)[:, None]
FIT_BOX = [(0.1, 5), (1, 9)]


def in_place(x, grad):
    grad[:] = gradient(x)
    return himmelblau(x)


def misfit(x):
    return x[0] * np.cos(x[1] * TIMES) - 2 * np.cos(4 * TIMES)


class Tensor:
    """Gives NumPy nothing until it is detached, as PyTorch's does."""

    def __init__(self, array, is_attached=True):
        self._array, self._is_attached = array, is_attached

    def detach(self):
        return Tensor(self._array, False)

    def double(self):
        return self

    def numpy(self):
        assert not self._is_attached
        return self._array


FORMS = {
    "differences": (solve, himmelblau, None),
    "a pair": (solve, lambda x: (himmelblau(x), gradient(x)), True),
    "a jac": (solve, himmelblau, gradient),
    "in place": (solve, in_place, "inplace"),
    "lists": (solve, lambda x: (himmelblau(x).tolist(), list(gradient(x))), True),
    "tensors": (solve, lambda x: (Tensor(himmelblau(x)), [Tensor(row) for row in gradient(x)]), True),
    "compiled": (solve, numba.njit(himmelblau), None),
    "roots": (roots, equations, None),
    "roots with a jac": (roots, lambda x: tuple(equations(x)), jacobian),
    "a fit": (least_squares, equations, None),
    "a fit with a pair": (least_squares, lambda x: (equations(x), jacobian(x)), True),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_finds_all_in_few_calls_of_few_sizes(name):
    call, func, jac = FORMS[name]
    result = call(logged := Logged(func), HIMMELBLAU_BOX, jac=jac, **BATCHES)
    assert_rows(result.xl, HIMMELBLAU_MINIMA)
    assert result.success
    assert len(logged.sizes) < result.nfev / 12
    assert set(logged.sizes) == {8, 32, 128}
    assert all(x.dtype == float and np.abs(x).max() <= 5 for x in logged.batches)


@pytest.mark.parametrize("max_evals", [1, 7, 61, 333, 2001])
@pytest.mark.parametrize("name", ["differences", "a jac", "roots"])
def test_a_budget_is_exact_and_takes_no_padding(name, max_evals):
    call, func, jac = FORMS[name]
    result = call(logged := Logged(func), HIMMELBLAU_BOX, jac=jac, max_evals=max_evals, stop=None, **BATCHES)
    assert sum(logged.sizes) == result.nfev == max_evals
    assert len(set(logged.sizes)) <= 5


def test_padding_repeats_the_last_point_and_is_not_counted():
    padded = solve(logged := Logged(ripples), [(-2.4, 2.4)] * 3, **BATCHES)
    fresh = [np.flatnonzero(np.any(x != x[:, -1:], axis=0)).max(initial=-1) + 2 for x in logged.batches]
    assert sum(fresh) == pytest.approx(padded.nfev, rel=0.002)  # two searches may end a batch at one point
    assert len(padded.xl) == 125
    assert_identical(solve(ripples, [(-2.4, 2.4)] * 3, max_evals=10**6, **BATCHES), padded)


def test_a_batch_keeps_to_its_memory(monkeypatch):
    monkeypatch.setattr(vectorized, "_MOST_FLOATS", 40 * (2 + len(TIMES)))
    result = least_squares(logged := Logged(misfit), FIT_BOX, **BATCHES)
    assert max(logged.sizes) == 32
    assert_rows(result.xl, least_squares(lambda x: misfit(x)[:, 0], FIT_BOX, rng=0).xl, 1e-4)


def test_a_long_vector_with_gaps_and_a_jacobian():
    times = np.linspace(0, 3, 5000)[:, None]
    data = np.ma.masked_where(times > 2.9, 2 * np.cos(4 * times) + 9 * (times > 2.9))

    def slopes(x):
        return np.stack([np.cos(x[1] * times), -x[0] * times * np.sin(x[1] * times)], axis=1)

    result = least_squares(
        lambda x: x[0] * np.cos(x[1] * times) - data, FIT_BOX, jac=slopes, max_evals=700, **BATCHES
    )
    assert result.x == pytest.approx([2, 4])


def test_a_gap_that_is_filled_in_a_batch_is_refused():
    def func(x):
        is_masked = (TIMES > 2.9) & (x[0] < 4.95)
        return np.ma.array(misfit(x), mask=is_masked)

    with pytest.raises(ValueError, match="mask changes with x"):
        least_squares(func, FIT_BOX, x0=[4.99, 4], **BATCHES)


def test_single_precision_is_noise():
    result = solve(lambda x: himmelblau(x.astype(np.float32)) + 1, HIMMELBLAU_BOX, **BATCHES)
    assert_rows(result.xl, HIMMELBLAU_MINIMA, 1e-3)
    assert 1e-9 < result.noise < 1e-5


@pytest.mark.filterwarnings("error")
def test_rounding_that_depends_on_the_column_is_not_taken_for_mixing():
    def single(x):
        return (himmelblau(x) + 1e5) * (1 + 1e-7 * (np.arange(x.shape[1]) % 3))

    assert solve(single, HIMMELBLAU_BOX, max_evals=900, **BATCHES).nfev


def test_random_noise_is_not_taken_for_mixing():
    rng = np.random.default_rng(0)
    result = solve(lambda x: himmelblau(x) + rng.normal(0, 1e-2, x.shape[1]), HIMMELBLAU_BOX, **BATCHES)
    assert_rows(result.xl, HIMMELBLAU_MINIMA, 0.05)


@pytest.mark.parametrize("hide", [lambda bad, v: np.where(bad, np.nan, v), np.ma.masked_where])
def test_an_undefined_column_harms_no_other(hide):
    result = solve(lambda x: hide(x[0] < 0, himmelblau(x)), HIMMELBLAU_BOX, **BATCHES)
    on_edge = 0, np.roots([4, 0, -26, -22]).real.max()
    assert_rows(result.xl, [*HIMMELBLAU_MINIMA[HIMMELBLAU_MINIMA[:, 0] > 0], on_edge])
    assert result.n_nonfinite > 0


@pytest.mark.parametrize("n", [2, 8])
@pytest.mark.parametrize("max_evals", [None, 500])
@pytest.mark.parametrize(
    ("call", "func", "jac", "wanted", "got"),
    [
        (solve, lambda x: np.sum(x**2), None, "({k},)", "()"),
        (solve, lambda x: np.sum(x**2, axis=1), None, "({k},)", "({n},)"),
        (solve, lambda x: ripples(x)[:, None], None, "({k},)", "({k}, 1)"),
        (solve, ripples, lambda x: 2 * x.T, "({n}, {k})", "({k}, {n})"),
        (roots, lambda x: x.T, None, "(m, {k})", "({k}, {n})"),
        (
            roots,
            lambda x: x,
            lambda x: np.array([np.eye(len(x))] * x.shape[1]),
            "({n}, {n}, {k})",
            "({k}, {n}, {n})",
        ),
    ],
)
def test_a_wrong_shape_is_named_beside_the_right_one(call, func, jac, wanted, got, n, max_evals):
    logged = Logged(jac or func)
    with pytest.raises(ValueError, match="vectorized=True") as caught:
        call(func if jac else logged, [(-1, 1)] * n, jac=jac and logged, max_evals=max_evals, **BATCHES)
    k, words = logged.sizes[-1], str(caught.value)
    assert f"but has {got.format(n=n, k=k)}" in words
    assert wanted.format(n=n, k=k) in words or (call is roots and len(logged.sizes) > 1)
    assert caught.value.partial_result.status is Status.ERROR


@pytest.mark.parametrize(
    ("func", "options", "error", "words"),
    [
        (lambda x: np.cos(9 * x[0]) + np.sum(x**2), {}, ValueError, "other columns"),
        (
            ripples,
            {"constraints": NonlinearConstraint(lambda x: x[0] - x.mean(), 0, 1)},
            ValueError,
            r"\[0\] gave",
        ),
        (
            lambda x: np.where(x[0] > -0.5, np.nan, ripples(x)) + np.linalg.norm(x),
            {},
            ValueError,
            "other columns",
        ),
        (
            lambda x: ripples(x) + 99 * np.sum(np.maximum(x[0] + x[1] - 1.8, 0)),
            {},
            ValueError,
            "other columns",
        ),
        (lambda x: ripples(np.cumsum(x, axis=-1)), {}, ValueError, "other columns"),
        (ripples, {"jac": lambda x: 2 * x.T}, ValueError, "transpose"),
        (
            ripples,
            {"constraints": NonlinearConstraint(lambda x: x @ x, 0, 1)},
            ValueError,
            "a column for each",
        ),
        (lambda x: ripples(x) + (0 if np.all(x[0] < 0.97) else np.nan), {}, ValueError, "whole batch"),
        (lambda x: ripples(x - [1, 2]), {}, ValueError, r"t\[:, None\]"),
        (
            ripples,
            {"constraints": NonlinearConstraint(lambda x: x[0], 0, 1, lambda x: [1, 0])},
            ValueError,
            r"of constraints\[0\]",
        ),
        (lambda x: (ripples(x), 2 * x), {}, TypeError, "jac=True"),
        (ripples, {"jac": True}, TypeError, r"\(value, gradient\)"),
        (ripples, {"jac": lambda x: [2 * x[0], 1.0]}, ValueError, "constant"),
        (lambda x: 1j * ripples(x), {}, TypeError, "real numbers"),
        (lambda x: None, {}, TypeError, "None"),
        (ripples, {"vectorized": "yes"}, TypeError, "True or False"),
        (fastadapt.problems.get("bird"), {}, ValueError, "built-in"),
    ],
)
def test_mistakes(func, options, error, words):
    with pytest.raises(error, match=words):
        solve(func, [(-1, 1)] * 2, **BATCHES | options)


@pytest.mark.parametrize("side", [-1, 1])
def test_mixing_is_refused_in_a_function_that_is_mostly_undefined(side):
    def func(x):
        return np.where(side * x[0] > 0.85, ripples(x), np.nan) + np.linalg.norm(x)

    with pytest.raises(ValueError, match="other columns"):
        solve(func, [(-1, 1)] * 2, **BATCHES)


def test_slight_mixing_is_refused_unless_it_is_given_as_noise():
    def leaky(x):
        return himmelblau(x) + 1e-2 * x.mean()

    with pytest.raises(ValueError, match="other columns"):
        solve(leaky, HIMMELBLAU_BOX, **BATCHES)
    assert_rows(solve(leaky, HIMMELBLAU_BOX, noise=0.02, **BATCHES).xl, HIMMELBLAU_MINIMA, 0.1)


@pytest.mark.parametrize("jac", [None, lambda x: 2 * x])
def test_constraints_go_in_batches_too(jac):
    def rows(radius, **options):
        limits = [NonlinearConstraint(radius, -np.inf, 9, jac or "2-point"), LinearConstraint([1, 1], -3, 9)]
        return solve(himmelblau, HIMMELBLAU_BOX, constraints=limits, **options)

    result = rows(logged := Logged(lambda x: np.sum(x**2, axis=0)), **BATCHES)
    assert_rows(result.xl, rows(lambda x: x @ x, rng=0).xl)
    assert len(logged.sizes) < result.ncev / 5


def test_a_budget_counts_every_column_of_a_constraint():
    limit = NonlinearConstraint(logged := Logged(lambda x: np.sum(x**2, axis=0)), 9, 9, lambda x: 2 * x)
    result = solve(himmelblau, HIMMELBLAU_BOX, jac=gradient, constraints=limit, max_evals=300, **BATCHES)
    assert sum(logged.sizes) == result.ncev == 300


def test_fixed_periodic_and_logarithmic_variables_with_args():
    bounds = {"turn": Periodic(0, 2 * math.pi), "fixed": (3, 3), "rate": Log(1e-3, 1e3)}
    result = solve(lambda x, at: np.cos(x[1] * x[0]) + np.log(x[2] / at) ** 2, bounds, args=(5.0,), **BATCHES)
    assert_rows(result.xl, [(turn * math.pi / 3, 3, 5) for turn in (1, 3, 5)], 1e-4)


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in ("adapt", "multistart", "minfinder", "tml")),
        {"stop": "unexplored", "max_unexplored": 0.01},
        {"x0": np.random.default_rng(0).uniform(-5, 5, (300, 2))},
        {"within": 1.0},
    ],
    ids=lambda options: str(options)[:25],
)
def test_other_options_fill_batches_too(options):
    result = solve(logged := Logged(himmelblau), HIMMELBLAU_BOX, **BATCHES, **options)
    assert_rows(result.xl, HIMMELBLAU_MINIMA)
    assert len(logged.sizes) < result.nfev / 5


@pytest.mark.parametrize(("call", "func"), [(solve, himmelblau), (solve, ripples), (roots, equations)])
def test_it_can_be_traced_and_proved(call, func):
    box = [(-1.4, 1.4)] * 2 if func is ripples else HIMMELBLAU_BOX
    traced, proved = call(func, box, jac="ad", **BATCHES), call(func, box, prove=True, **BATCHES)
    assert (traced.gradient, proved.proven) == ("ad", True)
    assert_rows(traced.xl, proved.xl)


def sensitive(x):
    """Its last bits depend on the batch, as those of a matrix product may."""
    return ripples(x) * (1 + 2e-16 * (np.arange(x.shape[1]) % 3 + x.shape[1] % 5))


def test_workers_get_the_very_same_batches():
    box, alone = [(-2.4, 2.4)] * 3, Logged(sensitive)
    expected = solve(alone, box, **BATCHES)
    with ThreadPoolExecutor(2) as pool:
        for workers in (3, pool):
            assert_identical(solve(shared := Logged(sensitive), box, workers=workers, **BATCHES), expected)
            assert sorted(x.tobytes() for x in shared.batches) == sorted(x.tobytes() for x in alone.batches)


def test_the_end_of_a_budget_keeps_batches_full():
    solve(logged := Logged(himmelblau), HIMMELBLAU_BOX, max_evals=20_000, stop=None, **BATCHES)
    assert sum(logged.sizes) == 20_000
    assert np.mean(logged.sizes) > 35


def test_a_worker_without_the_doubles_of_jax_is_noticed(monkeypatch):
    config = SimpleNamespace(jax_enable_x64=True)
    monkeypatch.setitem(sys.modules, "jax", SimpleNamespace(config=config))
    fingerprint = Fingerprint(model := Minima.of(himmelblau, HIMMELBLAU_BOX, vectorized=True))
    fingerprint.check(model)
    config.jax_enable_x64 = False
    with pytest.raises(ValueError, match="JAX_ENABLE_X64"):
        fingerprint.check(model)


def test_problems_sweeps_and_plots(tmp_path):
    problem = Problem("bowls", logged := Logged(himmelblau), HIMMELBLAU_BOX, vectorized=True)
    assert_identical(result := solve(problem, rng=0), solve(himmelblau, HIMMELBLAU_BOX, **BATCHES))
    assert fastadapt.local_search(problem, [2, 2]).x == pytest.approx([3, 2])
    logged.batches.clear()
    result.plot()
    assert 128 * len(logged.sizes) < 1.1 * sum(logged.sizes)
    result.save(tmp_path / "r.npz")
    assert fastadapt.load(tmp_path / "r.npz").plot("basins", func=lambda x: himmelblau(x[:, :])).has_data()
    plain = Problem("bowls", logged, HIMMELBLAU_BOX)
    for _ in range(2):
        assert_identical(sweep([plain], 2, vectorized=True, store=tmp_path / "runs").result(seed=0), result)
    assert_identical(sweep([problem], 2).result(seed=0), result)


def test_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "columns.py").write_text("def f(x):\n    return (x[0, :] ** 2 - 1) ** 2\n")
    for command in ("solve", "roots", "least-squares"):
        assert main(f"{command} columns.py:f --bounds -2:2 --vectorized --seed 0 --out r.json".split()) == 0
        assert_rows(np.array(json.loads((tmp_path / "r.json").read_text())["xl"]), [-1, 1], 1e-2)
    assert main("sweep columns.py:f --bounds -2:2 --vectorized --seeds 2".split()) == 0


def test_a_run_without_batches_loads_none_of_their_kernels():
    script = """
import sys, fastadapt
from fastadapt._multistart import slots
fastadapt.solve(lambda x: x @ x, [(-1, 1)] * 2, rng=0)
print(slots.take_turns.is_compiled or slots._ask.is_compiled)
fastadapt.solve(lambda x: x[0] ** 2, [(-1, 1)], rng=0, vectorized=True)
print(slots.take_turns.is_compiled, {"jax", "torch"} & set(sys.modules))
"""
    assert run_python("-c", script).split() == ["False", "True", "set()"]
