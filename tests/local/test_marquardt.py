"""The Levenberg-Marquardt step, against SciPy's solvers of the same linear problems."""

import math

import numpy as np
import pytest
from kernels import padded
from scipy import linalg, optimize

from fastadapt._local.marquardt.linear import Linear, expected_fall, factorise, softest, trust_region_step
from fastadapt._objective.residuals import Residuals


def model(seed, condition=1e3):
    rng = np.random.default_rng(seed)
    dim = rng.integers(1, 11)
    count = dim + rng.integers(0, 20)
    jacobian, values = rng.normal(size=(count, dim)) * np.geomspace(1, condition, dim), rng.normal(size=count)
    residuals, linear = Residuals(count, dim, dim, count), Linear(dim, count)
    residuals.jacobian[:], residuals.values[:] = padded(jacobian.T), padded(values)[0]
    factorise(linear, residuals)
    return linear, jacobian, values


def step_from(linear, x, radius):
    length = trust_region_step(linear, padded(np.broadcast_to(x, linear.dim))[0], radius)
    assert length == pytest.approx(np.linalg.norm(linear.step))
    return linear.step[: linear.dim].copy()


@pytest.mark.parametrize("seed", range(20))
def test_in_a_wide_region_it_is_the_least_squares_step(seed):
    linear, jacobian, values = model(seed)
    step = step_from(linear, 0.5, math.inf)
    assert step == pytest.approx(linalg.lstsq(jacobian, -values)[0], rel=1e-8)
    assert not linear.is_damped
    fall = values @ values - np.sum((values + jacobian @ step) ** 2)
    assert expected_fall(linear, linear.step) == pytest.approx(fall)


@pytest.mark.parametrize("share", [0.5, 0.1, 1e-3])
@pytest.mark.parametrize("seed", range(20))
def test_in_a_narrow_region_it_is_the_best_step_of_its_length(seed, share):
    linear, jacobian, values = model(seed)
    radius = share * np.linalg.norm(linalg.lstsq(jacobian, -values)[0])
    step = step_from(linear, 0.5, radius)
    assert linear.is_damped
    assert 0.999 * radius <= np.linalg.norm(step) <= 1.1 * radius

    def damped(logarithm):
        stacked = np.vstack([jacobian, math.exp(logarithm) * np.eye(linear.dim)])
        return linalg.lstsq(stacked, np.r_[-values, np.zeros(linear.dim)])[0]

    best = optimize.brentq(lambda t: np.linalg.norm(damped(t)) - np.linalg.norm(step), -30, 30, xtol=1e-13)
    assert step == pytest.approx(damped(best), rel=1e-6, abs=1e-9 * radius)


@pytest.mark.parametrize("seed", range(20))
def test_on_a_bound_it_is_the_bounded_least_squares_step(seed):
    linear, jacobian, values = model(seed, condition=10)
    x, (low, high) = np.full(linear.dim, 0.5), np.full((2, linear.dim), [[-np.inf], [np.inf]])
    x[0] = seed % 2
    (high if seed % 2 else low)[0] = 0.0
    expected = optimize.lsq_linear(jacobian, -values, (low, high), method="bvls", tol=1e-14).x
    assert step_from(linear, x, math.inf) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_softest_direction_is_the_last_singular_vector(seed):
    linear, jacobian, _ = model(seed, condition=1e9)
    step_from(linear, 0.5, math.inf)
    _, singular, directions = linalg.svd(jacobian)
    direction = padded(np.ones(linear.dim))[0]
    assert softest(linear, direction) == pytest.approx(singular[-1], rel=1e-4)
    assert abs(direction[: linear.dim] @ directions[-1]) == pytest.approx(1, abs=1e-4)
