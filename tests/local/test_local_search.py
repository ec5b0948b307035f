import math

import numba
import numpy as np
import pytest
from common import HIMMELBLAU_BOX, himmelblau

import fastadapt


@pytest.mark.parametrize("name", ["rastrigin", "shubert", "ackley"])
def test_a_search_stays_in_the_basin_of_its_start(name):
    problem = fastadapt.problems.get(name)
    func, (low, high) = problem.func, problem.bounds[0]

    @numba.njit
    def creep(start):
        x, grad = start.copy(), np.zeros(2)
        for _ in range(5000):
            func(x, grad)
            grad[((x <= low) & (grad > 0)) | ((x >= high) & (grad < 0))] = 0
            x = np.clip(x - 1e-4 * (high - low) * grad / (np.sqrt(grad @ grad) + 1e-300), low, high)
        return x

    starts = np.random.default_rng(0).uniform(low, high, (200, 2))
    gaps = [np.linalg.norm(fastadapt.local_search(problem, start).x - creep(start)) for start in starts]
    assert np.mean(np.array(gaps) < 2e-3 * (high - low)) >= 0.95


def test_a_search_reports_its_minimum_and_cost():
    calls = []
    result = fastadapt.local_search(lambda x: calls.append(x) or himmelblau(x), [2, 1], HIMMELBLAU_BOX)
    assert result.x == pytest.approx([3, 2])
    assert (result.success, result.fun, result.nfev) == (True, himmelblau(result.x), len(calls))


def test_a_search_from_a_maximum_goes_down():
    assert fastadapt.local_search(lambda x: math.cos(x[0]), [0], [(0, 5)]).x == pytest.approx([math.pi])


def test_a_search_from_an_undefined_point_says_so():
    result = fastadapt.local_search(lambda x: math.nan, [0.5], [(0, 1)])
    assert not result.success
    assert "not finite at x0" in result.message
