"""Noise is measured where there is some, and nowhere else."""

import math

import numba
import numpy as np
import pytest
from common import HIMMELBLAU_BOX, HIMMELBLAU_MINIMA, assert_rows, himmelblau
from scipy.integrate import quad

import fastadapt
from testbed.dear.models import hashed, predator_and_prey


def raised(x):
    return 10 + himmelblau(x)


def with_fresh_noise(deviation):
    rng = np.random.default_rng(0)
    return lambda x: raised(x) + rng.normal(0, deviation)


SOURCES = {  # a function, and the standard deviation of its error at a minimum
    "fresh": (lambda: with_fresh_noise(1e-3), 1e-3),
    "faint": (lambda: with_fresh_noise(1e-6), 1e-6),
    "repeatable": (lambda: lambda x: raised(x) + 1e-3 * hashed(x), 1e-3 / math.sqrt(3)),
    "single precision": (lambda: lambda x: np.float32(raised(x)), np.spacing(np.float32(10)) / math.sqrt(12)),
    "decimals": (lambda: lambda x: round(raised(x), 3), 1e-3 / math.sqrt(12)),
    "significant digits": (lambda: lambda x: float(f"{raised(x):.6g}"), 1e-4 / math.sqrt(12)),
}


@pytest.mark.parametrize("name", SOURCES)
def test_each_kind_is_measured_and_leaves_the_true_rows(name):
    make, deviation = SOURCES[name]
    result = fastadapt.solve(make(), HIMMELBLAU_BOX, rng=0)
    assert result.success
    assert deviation / 4 < result.noise < 4 * deviation
    assert_rows(result.xl, HIMMELBLAU_MINIMA, math.sqrt(deviation))


def test_an_adaptive_solver_is_rough_though_smooth_nearby():
    """A short run may meet no jump, as the best fit lies on a smooth piece."""
    case = predator_and_prey()
    results = [case.run(seed, max_evals=1500) for seed in range(4)]
    for result in results:
        assert case.reached(result.xl) == 1
        assert result.noise < np.abs(case.func(result.x) - case.exact(result.x)).max()
    assert sum(result.noise > 0 and "adaptive solver" in str(result) for result in results) >= 3


def test_noise_that_grows_with_the_value_is_reported_at_the_lowest_row():
    rng = np.random.default_rng(0)
    result = fastadapt.solve(lambda x: (1 + himmelblau(x)) * rng.normal(1, 1e-3), HIMMELBLAU_BOX, rng=0)
    assert 2.5e-4 < result.noise < 4e-3
    assert_rows(result.xl, HIMMELBLAU_MINIMA, 0.03)


@numba.njit
def to_decimals(x):
    return round((x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2, 3)


@pytest.mark.parametrize(
    "func",
    [
        lambda x: round((x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2, 3),
        lambda x: np.float32((x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2 + 10),
    ],
    ids=["decimals", "single precision"],
)
def test_a_compiled_function_that_rounds_is_not_followed_by_a_tape(func):
    result = fastadapt.solve(numba.njit(func), HIMMELBLAU_BOX, rng=0)
    assert (result.gradient, result.noise > 0, result.proven) == ("fd", True, False)
    assert_rows(result.xl, HIMMELBLAU_MINIMA, 0.03)


@pytest.mark.parametrize("budget", [3, 10, 30, 45])
def test_a_first_budget_too_small_to_find_the_noise_does_not_spoil_a_checkpoint(budget, tmp_path):
    options = {"rng": 0, "checkpoint": tmp_path / "run.npz"}
    assert fastadapt.solve(to_decimals, HIMMELBLAU_BOX, max_evals=budget, **options).nfev == budget
    result = fastadapt.solve(to_decimals, HIMMELBLAU_BOX, max_evals=200_000, **options)
    assert (result.success, result.noise > 0) == (True, True)
    assert_rows(result.xl, HIMMELBLAU_MINIMA, 0.03)


@pytest.mark.parametrize("seed", [2, 19, 30])
def test_the_jumps_of_a_quadrature_are_met_though_the_first_hunts_are_all_at_a_smooth_place(seed):
    def misfit(x):
        return quad(lambda t: abs(math.sin(x[0] * t) - x[1] * t) ** 1.5, 0, 2, epsabs=1e-4, epsrel=1e-4)[0]

    result = fastadapt.solve(misfit, [(0, 10), (-3, 3)], rng=seed, max_evals=60_000)
    assert (len(result.xl), result.success, result.noise > 0) == (6, True, True)


def test_a_remainder_keeps_its_tape():
    result = fastadapt.solve(numba.njit(lambda x: (x[0] % 2 - 1) ** 2), [(0.2, 3.8)], rng=0)
    assert (result.gradient, result.noise) == ("ad", 0)
    assert_rows(result.xl, [1, 3])


@pytest.mark.parametrize("form", [lambda func: func, numba.njit], ids=["python", "numba"])
def test_given_noise_hides_ripples_and_none_shows_them(form):
    func = form(lambda x: x[0] ** 2 + 0.01 * math.sin(60 * x[0]))
    smoothed = fastadapt.solve(func, [(-2, 2)], noise=0.01, rng=0)
    assert (smoothed.noise, "0.01 (given)" in str(smoothed)) == (0.01, True)
    assert_rows(smoothed.xl, [0], 0.15)
    grid = np.linspace(-2, 2, 400_001)
    rises = np.diff(grid**2 + 0.01 * np.sin(60 * grid)) > 0
    assert_rows(
        fastadapt.solve(func, [(-2, 2)], noise=0, rng=0).xl, grid[1:-1][rises[1:] & ~rises[:-1]], 1e-4
    )


@pytest.mark.parametrize("call", [fastadapt.solve, fastadapt.roots, fastadapt.least_squares])
@pytest.mark.parametrize("noise", [-1e-3, math.nan, math.inf, "0.1", True, [0.1]])
def test_a_noise_that_is_no_deviation_is_refused(call, noise):
    with pytest.raises((ValueError, TypeError), match="noise"):
        call(lambda x: pytest.fail("called"), HIMMELBLAU_BOX, noise=noise)


@pytest.mark.parametrize("form", [lambda func: func, numba.njit], ids=["python", "numba"])
def test_nobody_waits_for_a_proof_of_printed_digits(form):
    func = form(lambda x: round((x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2, 2))
    result = fastadapt.solve(func, HIMMELBLAU_BOX, prove=True, max_time=60, rng=0)
    assert (result.success, result.proven, "none in noise" in result.message) == (True, False, True)
    assert_rows(result.xl, HIMMELBLAU_MINIMA, 0.05)


def test_there_is_no_proof_in_noise():
    with pytest.raises(ValueError, match=r"prove=True.*noise"):
        fastadapt.solve(himmelblau, HIMMELBLAU_BOX, noise=1e-3, prove=True)
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match=r"prove=True.*noisy"):
        fastadapt.solve(lambda x: himmelblau(x) + rng.normal(0, 1e-3), HIMMELBLAU_BOX, prove=True)
    assert fastadapt.solve(himmelblau, HIMMELBLAU_BOX, noise=0, prove=True, rng=0).proven
