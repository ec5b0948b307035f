"""The BFGS model and the line search, against slow, obvious twins."""

import numpy as np
import pytest
from kernels import padded, positive_definite, searcher_at

from fastadapt._linalg.vectors import new_vectors
from fastadapt._local.bfgs.linesearch import Line, line_search
from fastadapt._local.bfgs.model import BfgsModel, hold, update_inverse

RNG = np.random.default_rng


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
    model = BfgsModel(5)
    model.inverse[:, :5], model.exists = np.linalg.inv(hessian), True
    hold(model, 2)
    expected = np.zeros((5, 5))
    expected[others] = np.linalg.inv(hessian[others])
    assert model.inverse[:, :5] == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(20))
def test_line_search_descends_within_the_limit_and_the_box(seed):
    def waves(x):
        return np.sum(np.cos(25 * x)), -25 * np.sin(25 * x)

    rng = RNG(seed)
    searcher, reach = searcher_at(waves, rng.random(3)), rng.uniform(0.001, 0.1)
    line = Line(3, searcher.max_reach)
    line.reach, line.share = reach, 1.0
    line.direction[:] = -searcher.point.grad * 10 ** rng.uniform(-6, 1)
    assert line_search(line, searcher.evaluator, searcher.point, 1e-12)
    x, trial = searcher.point.x[:3], line.trial.x[:3]
    assert line.trial.value == waves(trial)[0] <= searcher.point.value + 1e-4 * waves(x)[1] @ (trial - x)
    assert line.trial.grad[:3] == pytest.approx(waves(trial)[1])
    assert 0 < np.linalg.norm(trial - x) <= reach * (1 + 1e-12)
    assert 0 <= trial.min() <= trial.max() <= 1
