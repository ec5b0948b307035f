"""The built-in problems and other landscapes, against minima that were found by other means."""

import math

import numba
import numpy as np
import pytest
from common import assert_rows
from scipy import ndimage
from scipy.spatial import cKDTree

import fastadapt
from fastadapt import problems
from fastadapt._kinds import Minima
from fastadapt._multistart.methods import METHODS
from fastadapt._objective.values import values_at
from fastadapt.problems._catalogue import SUITE
from testbed import landscapes, unexplored
from testbed.paper_suite import suite_figures
from testbed.truth import SHUBERT_AXIS, lattice, score, true_minima

LISTED = [name for name in problems.names() if name != "voglis"]


def count_true_rows(result, truth):
    found, false = score(result.xl, truth)
    assert false == 0
    return found


def value(problem, x):
    return problem.func(np.array(x, float), np.zeros(len(x)))


@pytest.mark.parametrize("name", problems.names())
def test_gradient_matches_differences(name):
    problem = problems.get(name)
    for x in np.random.default_rng(0).uniform(*problem.bounds.T, (20, len(problem.bounds))):
        grad = np.zeros(len(x))
        problem.func(x, grad)
        slopes = [
            (value(problem, x + step) - value(problem, x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))
        ]
        assert grad == pytest.approx(slopes, abs=1e-5 * max(np.abs(grad).max(), 1))


@pytest.mark.parametrize("dim", [1, 3, 8, 9, 17])
def test_scalable_problems_are_their_formulas(dim):
    x, j = np.random.default_rng(dim).uniform(-50, 50, dim), np.arange(1, 6)[:, None]
    formulas = {
        "shubert": -np.sum(j * np.sin((j + 1) * x + j)),
        "rastrigin": np.sum(x**2 - np.cos(18 * x)),
        "griewank": x @ x / 200 - np.prod(np.cos(x / np.sqrt(np.arange(1, dim + 1)))) + 1,
    }
    for name, expected in formulas.items():
        assert value(problems.get(name, dim), x) == pytest.approx(expected, abs=1e-11)


def test_counts_follow_the_box():
    assert problems.get("shubert", 10, (-1, 2)).n_minima == 3**10
    assert problems.get("griewank", 10, (-5, 5)).n_minima == 911
    assert problems.get("griewank", 10, (-5, 8)).n_minima is None
    assert len(problems.names()) == 24


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(("shubrt",), "did you mean 'shubert'"), (("bird", 3), "2 variables"), (("shubert", 0), "dim")],
)
def test_bad_requests(arguments, words):
    with pytest.raises(ValueError, match=words):
        problems.get(*arguments)


@pytest.mark.parametrize("name", LISTED)
def test_the_default_method_misses_nothing_and_invents_nothing(name):
    problem, truth = problems.get(name), true_minima(name)
    found = [count_true_rows(fastadapt.solve(problem, rng=seed), truth) for seed in range(10)]
    assert problem.n_minima == len(truth) == np.median(found)
    assert np.mean(found) >= 0.99 * len(truth)


@pytest.mark.parametrize("name", SUITE)
def test_differences_find_the_same_minima(name):
    truth = true_minima(name)
    result = fastadapt.solve(problems.get(name), jac="fd", rng=0)
    assert result.gradient == "fd"
    assert count_true_rows(result, truth) >= 0.99 * len(truth) - 1


def test_the_default_method_spends_a_quarter_of_the_papers_evaluations():
    assert suite_figures(range(10))["paper's cost over ours"] >= 4


@pytest.mark.parametrize("name", ["liang", "griewank5", "levy5"])
def test_the_unexplored_bound_holds_and_is_not_idle(name):
    problem = problems.get(name)
    reference = unexplored.reference_run(problem, 300_000)
    pairs = [unexplored.bounds_and_truths(problem, budget, range(20), reference) for budget in (1000, 3000)]
    bound, truth, _ = np.concatenate(pairs).T
    assert np.mean(bound >= truth) >= 0.9
    assert np.median(bound[truth > 0] / truth[truth > 0]) <= 30


def test_a_budget_without_a_rule_goes_on_finding_rarer_minima():
    problem = problems.get("griewank", 10, (-5, 5))
    options = {"stop": None, "symmetry": False, "rng": 0}
    counts = [len(fastadapt.solve(problem, max_evals=n, **options).xl) for n in (3000, 30_000, 300_000)]
    assert counts[0] < counts[1] < counts[2]


@pytest.mark.parametrize("method", [name for name in METHODS if name != "fastadapt"])
def test_published_methods_invent_nothing(method):
    shares = []
    for name in ("ackley", "m0", "m3", "holder", "schaffer", "rastrigin5", "shubert5"):
        truth = true_minima(name)
        shares.append(
            count_true_rows(fastadapt.solve(problems.get(name), method=method, rng=0, max_evals=10**6), truth)
            / len(truth)
        )
    assert np.mean(shares) >= (0.98 if method in ("adapt", "multistart") else 0.9)


def test_adapt_skips_most_searches():
    rows = fastadapt.sweep(["shubert", "levy3"], 3, method=["adapt", "multistart"]).summary().rows
    assert all(plain["nlocal"] >= 2.5 * adapt["nlocal"] for adapt, plain in (rows[:2], rows[2:]))


def test_voglis_has_the_minima_of_a_grid():
    problem, axis = problems.get("voglis"), np.linspace(-25, 25, 701)
    unit = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2) / 50 + 0.5
    grid = values_at(Minima.of(problem).objective, unit).reshape(len(axis), -1)
    cells = axis[np.argwhere(grid == ndimage.minimum_filter(grid, 5, mode="nearest"))]
    assert len(cells) == problem.n_minima
    assert_rows(fastadapt.solve(problem, rng=0, max_unexplored=1e-4).xl, cells, 0.2)


@pytest.mark.parametrize("name", landscapes.NAMES)
def test_other_landscapes(name):
    problem, truth = landscapes.get(name), landscapes.true_minima(name)
    result = fastadapt.solve(problem, rng=0)
    assert all(landscapes.is_minimum(problem, x) for x in result.xl)
    assert not cKDTree(result.xl).query_pairs(1e-4)
    assert landscapes.missed(name, result) <= max(0.02 * len(truth), 1)
    assert landscapes.missed(name, fastadapt.solve(problem, rng=0, max_unexplored=1e-4)) == 0


def test_the_headline_call():
    @numba.njit
    def shubert(x):
        total = 0.0
        for i in range(len(x)):
            for j in range(1, 6):
                total -= j * math.sin((j + 1) * x[i] + j)
        return total

    result = fastadapt.solve(shubert, [(-1, 1)] * 10, rng=0)
    assert_rows(result.xl, true_minima("shubert10"))
    assert (result.gradient, result.success) == ("ad", True)
    assert np.all(np.diff(result.funl) >= 0)


def test_59049_minima():
    result = fastadapt.solve(problems.get("shubert", 10, (-1, 2)), rng=0, workers=2)
    truth = lattice(SHUBERT_AXIS[:3], 10)
    assert count_true_rows(result, truth) >= 0.999 * len(truth)
