"""Weights, losses and covariances, beside SciPy started at the answer."""

import numpy as np
import pytest
import scipy.optimize
from common import compiled
from decays import BOUNDS, DATA, TIMES, WAYS, decay, measured, slopes

from fastadapt import Log, Problem, curve_fit, least_squares, roots, solve

SIGMA = 0.05 + 0.04 * TIMES
CORRELATED = np.outer(SIGMA, SIGMA) * 0.6 ** np.abs(np.subtract.outer(*[np.arange(len(TIMES))] * 2))
SPOILT = DATA + 3.0 * (np.arange(len(TIMES)) % 9 == 4)
LOSSES = ["soft_l1", "huber", "cauchy", "arctan"]
TIGHT = {"method": "trf", "jac": slopes, "xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}


def assert_as_scipy(result, t=TIMES, y=DATA, **options):
    popt, pcov = scipy.optimize.curve_fit(decay, t, y, result.x, **TIGHT, **options)
    np.testing.assert_allclose(result.x, popt, 1e-6)
    np.testing.assert_allclose(result.cov[0], pcov, 1e-5)
    np.testing.assert_allclose(result.stderr[0], np.sqrt(np.diag(pcov)), 1e-5)


@WAYS
@pytest.mark.parametrize("sigma", [None, 0.2, SIGMA, CORRELATED], ids=["none", "one", "vector", "matrix"])
@pytest.mark.parametrize("absolute_sigma", [False, True])
def test_weights(wrap, sigma, absolute_sigma):
    options = {"sigma": sigma, "absolute_sigma": absolute_sigma}
    result = curve_fit(wrap(decay), TIMES, DATA, BOUNDS, rng=0, max_evals=3000, **options)
    assert_as_scipy(result, **options | {"sigma": np.full(40, sigma) if np.isscalar(sigma) else sigma})
    assert result.gradient == ("ad" if wrap is compiled else "fd") and result.names == list(BOUNDS)


@WAYS
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("has_jac", [False, True])
def test_losses(wrap, loss, has_jac):
    options = {"loss": loss, "f_scale": 1.5, "sigma": SIGMA}
    jac = wrap(slopes) if has_jac else None
    result = curve_fit(wrap(decay), TIMES, SPOILT, BOUNDS, jac=jac, rng=0, max_evals=6000, **options)
    assert_as_scipy(result, y=SPOILT, **options)
    assert np.abs(result.x - [2.5, 1.3, 0.5]).max() < 0.15 and "disagrees" not in result.message
    for x, value in zip(result.xl, result.funl, strict=True):
        there = scipy.optimize.least_squares(
            lambda p: (decay(TIMES, *p) - SPOILT) / SIGMA, x, loss=loss, f_scale=1.5, max_nfev=1
        )
        assert value == pytest.approx(2 * there.cost, 1e-10)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_loss_is_proved_with_all_its_minima(loss):
    centres = np.array([-3.0, -2.9, 0.4, 2.0, 2.3])
    residuals = compiled(lambda x, c: x[0] - c)
    result = least_squares(residuals, [(-5, 5)], args=(centres,), loss=loss, f_scale=0.3, rng=0)
    grid = np.linspace(-5, 5, 100_001)
    z = ((grid[:, None] - centres) / 0.3) ** 2
    rho = {"soft_l1": 2 * (np.sqrt(1 + z) - 1), "huber": np.where(z < 1, z, 2 * np.sqrt(z) - 1)}
    costs = (rho | {"cauchy": np.log1p(z), "arctan": np.arctan(z)})[loss].sum(axis=1)
    lowest = grid[1:-1][(costs[1:-1] < costs[:-2]) & (costs[1:-1] < costs[2:])]
    assert result.proven
    np.testing.assert_allclose(np.sort(result.xl[:, 0]), lowest, atol=1e-4)


@WAYS
@pytest.mark.parametrize("loss", LOSSES)
def test_a_square_that_overflows_is_no_perfect_fit(wrap, loss):
    residuals = wrap(lambda x: np.array([np.exp(x[0]) - 2.0, np.exp(x[0]) - 2.1]))
    result = least_squares(residuals, [(-3, 600)], loss=loss, x0=[1.0], rng=0, max_evals=3000)
    assert result.x[0] == pytest.approx(np.log(2.05)) and result.funl.min() > 1e-3


@pytest.mark.parametrize("loss", ["linear", "cauchy"])
@pytest.mark.parametrize("sigma", [SIGMA, CORRELATED], ids=["vector", "matrix"])
@pytest.mark.parametrize("has_jac", [False, True])
def test_in_batches(loss, sigma, has_jac):
    def columns(t, height, rate, floor):
        return np.stack(np.broadcast_arrays(np.exp(-rate * t), -height * t * np.exp(-rate * t), 1.0), 1)

    options, jac = {"loss": loss, "sigma": sigma}, columns if has_jac else None
    assert_as_scipy(
        curve_fit(decay, TIMES, DATA, BOUNDS, vectorized=True, jac=jac, rng=0, **options), **options
    )


@WAYS
def test_a_model_that_gives_its_own_slopes(wrap):
    value, columns = wrap(decay), wrap(slopes)
    both = wrap(lambda t, a, b, c: (value(t, a, b, c), columns(t, a, b, c)))
    result = curve_fit(both, TIMES, DATA, list(BOUNDS.values()), jac=True, sigma=CORRELATED, rng=0)
    assert_as_scipy(result, sigma=CORRELATED)


@WAYS
def test_errors_are_in_the_users_units_under_log(wrap):
    bounds = BOUNDS | {"height": Log(1e-3, 1e3), "rate": Log(1e-2, 10)}
    assert_as_scipy(curve_fit(wrap(decay), TIMES, DATA, bounds, rng=0, max_evals=5000))


@pytest.mark.parametrize("way", ["traced", "plain", "compiled jac", "plain jac"])
def test_errors_are_exact_where_the_search_folds_the_residuals(way):
    wrap, times = compiled if way in ("traced", "compiled jac") else lambda f: f, np.linspace(0, 4, 20_000)
    jac, data = wrap(slopes) if "jac" in way else None, measured(times)
    result = curve_fit(wrap(decay), times, data, BOUNDS, jac=jac, loss="soft_l1", rng=0, max_evals=1500)
    assert_as_scipy(result, times, data, loss="soft_l1")
    assert (result.gradient == "ad") == (way == "traced")


def test_a_problem_carries_its_loss():
    problem = Problem("decay", lambda x: decay(TIMES, *x) - SPOILT, BOUNDS, loss="huber", f_scale=0.2)
    assert_as_scipy(least_squares(problem, rng=0), y=SPOILT, loss="huber", f_scale=0.2)
    assert_as_scipy(least_squares(problem, loss="linear", rng=0), y=SPOILT)
    for call in (solve, roots):
        with pytest.raises(ValueError, match="loss='huber' is for least_squares"):
            call(problem)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"loss": "hubber"}, "did you mean 'huber'"), ({"loss": "huber", "f_scale": 0}, "f_scale must be")],
)
def test_a_bad_loss(options, words):
    with pytest.raises(ValueError, match=words):
        curve_fit(decay, TIMES, DATA, BOUNDS, **options)
