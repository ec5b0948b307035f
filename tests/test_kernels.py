"""Each numerical kernel against a slow, obvious twin."""

import math

import numba
import numpy as np
import pytest
from scipy import stats

from fastadapt._archive.archive import Archive
from fastadapt._compile.simd import WIDTH, load, store
from fastadapt._linalg.cholesky import factorise, solve_factored
from fastadapt._linalg.vectors import new_vectors
from fastadapt._local.bfgs.descent import begin
from fastadapt._local.bfgs.linesearch import line_search
from fastadapt._local.bfgs.model import Model, hold, update_inverse
from fastadapt._local.search import prepare
from fastadapt._local.searcher import Searcher
from fastadapt._multistart.methods.adapt import phi, search_probability
from fastadapt._multistart.methods.tml import critical_distance
from fastadapt._numerics import elementary
from fastadapt._numerics.sampling import Stream, sobol_directions, sobol_point, uniform
from fastadapt._objective.gradient import evaluate
from fastadapt._solve import make_objective

RNG = np.random.default_rng


def padded(rows):
    rows = np.atleast_2d(rows)
    out = new_vectors(*rows.shape)
    out[:, : rows.shape[1]] = rows
    return out


def positive_definite(dim, seed):
    root = RNG(seed).normal(size=(dim, dim))
    return root @ root.T + np.eye(dim)


def searcher_at(func, x, jac=True):
    objective = make_objective(func, [(0, 1)] * len(x), (), jac)
    searcher = Searcher(objective.new_evaluator(), Archive(len(x), 1e-6))
    searcher.evaluator.allowance = 1000
    prepare(searcher)
    searcher.point.x[: len(x)] = x
    searcher.point.value = evaluate(searcher.evaluator, searcher.point.x, searcher.point.grad)
    return searcher


@pytest.mark.parametrize("dim", [1, 2, 8, 9, 20])
def test_bfgs_update_is_the_dense_formula(dim):
    inverse, step = positive_definite(dim, 0), RNG(1).normal(size=dim)
    change = positive_definite(dim, 2) @ step
    left = np.eye(dim) - np.outer(step, change) / (step @ change)
    expected = left @ inverse @ left.T + np.outer(step, step) / (step @ change)
    matrix = padded(inverse)
    update_inverse(matrix, padded(step)[0], padded(change)[0], new_vectors(1, dim)[0])
    assert matrix == pytest.approx(padded(expected), abs=1e-11)


def test_holding_a_variable_leaves_the_inverse_hessian_of_the_others():
    hessian, others = positive_definite(5, 0), np.ix_([0, 1, 3, 4], [0, 1, 3, 4])
    model = Model(5)
    model.inverse[:, :5], model.exists = np.linalg.inv(hessian), True
    hold(model, 2)
    expected = np.zeros((5, 5))
    expected[others] = np.linalg.inv(hessian[others])
    assert model.inverse[:, :5] == pytest.approx(expected)


def test_cholesky_solves_and_rejects():
    matrix, vector = positive_definite(11, 0), RNG(1).normal(size=11)
    factor, solved = padded(matrix), vector.copy()
    assert factorise(factor, 11)
    solve_factored(factor, 11, solved)
    assert solved == pytest.approx(np.linalg.solve(matrix, vector))
    assert not factorise(padded(matrix - np.linalg.eigvalsh(matrix)[0] * np.eye(11)), 11)


@pytest.mark.parametrize("seed", range(20))
def test_line_search_descends_within_the_limit_and_the_box(seed):
    def waves(x):
        return np.sum(np.cos(25 * x)), -25 * np.sin(25 * x)

    rng = RNG(seed)
    searcher, reach = searcher_at(waves, rng.random(3)), rng.uniform(0.001, 0.1)
    line = searcher.descent.line
    begin(searcher.descent, reach)
    line.direction[:] = -searcher.point.grad * 10 ** rng.uniform(-6, 1)
    assert line_search(line, searcher.evaluator, searcher.point, 1e-12)
    x, trial = searcher.point.x[:3], line.trial.x[:3]
    assert line.trial.value == waves(trial)[0] <= searcher.point.value + 1e-4 * waves(x)[1] @ (trial - x)
    assert line.trial.grad[:3] == pytest.approx(waves(trial)[1])
    assert 0 < np.linalg.norm(trial - x) <= reach * (1 + 1e-12)
    assert 0 <= trial.min() <= trial.max() <= 1


@pytest.mark.parametrize("x", [[0.3, 0.6], [0.0, 1.0]])
def test_differences_stay_inside_the_box(x):
    def inside_only(point):
        assert 0 <= point.min() <= point.max() <= 1
        return math.exp(point[0]) * math.sin(point[1])

    expected = [inside_only(np.array(x)), math.exp(x[0]) * math.cos(x[1])]
    assert searcher_at(inside_only, x, "fd").point.grad[:2] == pytest.approx(expected, abs=1e-5)


@numba.njit
def on_packs(x):
    sine, cosine, exponential = np.empty_like(x), np.empty_like(x), np.empty_like(x)
    for at in range(0, len(x), WIDTH):
        pair = elementary.sincos(load(x, at))
        store(pair[0], sine, at)
        store(pair[1], cosine, at)
        store(elementary.exp(load(x, at)), exponential, at)
    return sine, cosine, exponential


@pytest.mark.parametrize("size", [1e-8, 1, 60, 699, 1e4, 9.9e5, 1e9, 1e300])
def test_vector_functions_match_libm(size):
    x = RNG(0).uniform(-size, size, 8000)
    x[:8] = [0, np.pi / 2, np.pi, np.nan, np.inf, -np.inf, 1, -1]
    x[8:16] = np.pi / 4 * np.arange(8)
    sine, cosine, exponential = on_packs(x)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(
            sine, np.sin(x), rtol=0, atol=4e-16 * min(size, 1) + 4e-16 * (size >= 1e-8)
        )
        np.testing.assert_allclose(cosine, np.cos(x), rtol=0, atol=4e-16)
        np.testing.assert_allclose(exponential, np.exp(x), rtol=1e-15, atol=1e-320)


def test_the_stream_is_uniform():
    stream = Stream()
    assert stats.kstest([uniform(stream) for _ in range(5000)], "uniform").pvalue > 0.01


def test_sobol_points_fill_every_stratum():
    directions, points = sobol_directions(30), new_vectors(256, 30)
    for index, point in enumerate(points):
        sobol_point(directions, 7, index, point)
    assert all(len(set(column)) == 256 for column in (256 * points[:, :30].T).astype(int))
    assert len({tuple(cell) for cell in (16 * points[:, :2]).astype(int)}) == 256


def test_adapts_probability_is_the_papers():
    rng = RNG(0)
    for _ in range(200):
        minimum, x, grad = rng.random((3, 4)) - [[0], [0], [0.5]]
        radius, count = rng.uniform(0.3, 1.5), rng.integers(1, 6)
        searcher = searcher_at(lambda _, grad=grad: (0.0, grad), x)
        searcher.archive.reserve(1)
        searcher.archive.tree.points[0, :4], searcher.row = minimum, 0
        searcher.archive.rows[["radius", "count"]][0] = radius, count
        apart, slope = np.linalg.norm(minimum - x), grad @ (minimum - x)
        z = apart / radius
        assert phi(z, count) == pytest.approx(z * math.exp(-(count**2) * (z - 1) ** 2))
        expected = 1 if z >= 1 or slope >= 0 else phi(z, count) * (1 + slope / apart / np.linalg.norm(grad))
        assert search_probability(searcher, apart) == pytest.approx(expected)


@pytest.mark.parametrize(("dim", "samples"), [(1, 10), (2, 400), (10, 10**6)])
def test_tmls_critical_distance(dim, samples):
    volume = math.gamma(1 + dim / 2) * 4 * math.log(samples) / samples
    assert critical_distance(dim, samples) == pytest.approx(volume ** (1 / dim) / math.sqrt(math.pi))
