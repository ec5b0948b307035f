"""Roots and fits at extreme scales, along curves, and in rounding noise."""

import math

import numpy as np
import pytest
from common import assert_rows
from numba import njit
from scipy import optimize

from fastadapt import Periodic, least_squares, roots

THERMAL = 0.02585


@pytest.mark.parametrize("call", [least_squares, roots])
def test_masked_data_are_left_out(call):
    times = np.arange(12.0)
    data = np.ma.masked_greater(np.where(times % 5 == 2, 9999.0, 3 * np.exp(-times / 4)), 100)
    assert call(lambda p: p[0] * np.exp(-times / p[1]) - data, [(1, 5)] * 2, rng=0).x == pytest.approx([3, 4])


def test_a_beam_whose_squared_equation_overflows(solve):
    result = solve(lambda x: np.cos(x) * np.cosh(x) + 1, [(30, 500)], call=roots)
    assert_rows(result.xl, math.pi * (np.arange(10, 159) + 0.5))


@pytest.mark.parametrize("size", [1e-250, 1e-165, 1e165, 1e250])
def test_the_size_of_the_residuals_does_not_matter(solve, size):
    assert_rows(solve(wave, [(0, 6)], call=roots, args=(size,)).xl, [math.pi / 2, 3 * math.pi / 2])
    assert_rows(solve(wave, [(1, 6)], call=least_squares, args=(size,)).xl, [math.pi / 2, 3 * math.pi / 2])


def wave(x, size):
    return size * np.cos(x)


def test_a_root_on_a_bound_where_the_slope_is_infinite(solve):
    assert_rows(solve(lambda x: 2 * x**0.25 - x, [(0, 4)], call=roots).xl, [0, 2 ** (4 / 3)])


def test_a_closed_curve_along_the_seam(solve):
    def folded(q):
        return np.cos(q[0]) + np.cos(q[0] + q[1]), np.sin(q[0]) + np.sin(q[0] + q[1])

    result = solve(folded, [Periodic(0, 2 * math.pi), Periodic(-math.pi, math.pi)], call=roots)
    assert (result.success, result.isolated.any(), 0 < len(result.xl) <= 3) == (True, False, True)


def test_a_curve_of_double_roots_and_one_beside_it(solve):
    def func(x):
        return (x[0] + 2 * x[1]) ** 2 * (x[0] - 0.5), (x[0] + 2 * x[1]) ** 2 * (x[1] - x[0] + 0.1)

    result = solve(func, [(-1, 1)] * 2, call=roots)
    assert_rows(result.xl[result.isolated], [0.5, 0.4])
    assert (result.success, 1 < len(result.xl) <= 4) == (True, True)


def test_a_tiny_factor_before_a_large_exponential(solve):
    def func(x):
        return x[0] * np.exp(x[1]) - 1, x[0] * np.exp(2 * x[1]) - math.exp(25)

    assert solve(func, [(0, 1), (0, 120)], call=roots).xl == pytest.approx(
        np.array([[math.exp(-25), 25]]), abs=0, rel=1e-9
    )


def transistor(v):
    current = 1e-14 * (np.exp(v[0] / THERMAL) - np.exp(v[1] / THERMAL))
    return current - (5 - v[0]) / 1e3, current - (v[1] - 6) / 2e3


def test_huge_terms_that_cancel_leave_no_curve_of_roots(solve):
    assert len(solve(transistor, [(0, 5)] * 2, call=roots).xl) == 0


def test_nor_does_a_box_that_holds_only_such_terms(solve):
    assert len(solve(transistor, [(1.6, 5)] * 2, call=roots).xl) == 0


@pytest.mark.parametrize("vectorized", [False, True])
def test_their_rounding_is_not_taken_for_a_rough_solver(vectorized):
    results = [roots(transistor, [(0, 5)] * 2, rng=seed, vectorized=vectorized) for seed in range(12)]
    assert [(len(result.xl), result.noise) for result in results] == [(0, 0)] * 12


def test_the_end_of_that_false_curve_is_no_isolated_root():
    compiled = njit(transistor)
    assert not any(len(roots(compiled, [(0, 1.6)] * 2, rng=seed, prove=False).xl) for seed in range(120))


NEAR_ZERO = {
    "before a pole": (lambda h: h + 0.5 - 1e-14 / h, [2e-14]),
    "of a parabola": (lambda h: h * h + 0.25 * h - 1e-14, [4e-14]),
    "just outside": (lambda h: h * h + 0.25 * h + 1e-16, []),
    "at 0, where it is undefined": (lambda h: h * np.log(h / 2), [0]),
    "at 0, but for a rounded pi": (lambda h: np.sin(h + math.pi), [0]),
}


@pytest.mark.filterwarnings("ignore:divide by zero", "ignore:invalid value")
@pytest.mark.parametrize("kind", NEAR_ZERO)
def test_roots_far_below_the_width_of_the_box(solve, kind):
    func, expected = NEAR_ZERO[kind]
    assert solve(func, [(0, 1)], call=roots).xl[:, 0] == pytest.approx(
        expected, rel=1e-9, abs=1e-15 * (0 in expected)
    )


DAYS = np.sort(np.random.default_rng(0).uniform(0, 30, 40))
SCATTER = np.random.default_rng(1).normal(size=40)


def test_a_line_through_julian_dates_has_no_fit_on_a_bound(solve):
    dates, data = 2_459_000 + DAYS, 3 + 0.02 * DAYS + 0.01 * SCATTER
    result = solve(lambda p: p[0] * dates + p[1] - data, [(-1, 1), (-1e5, 1e5)], call=least_squares)
    assert result.xl == pytest.approx(np.polyfit(dates, data, 1)[None], rel=1e-5)


def test_rounded_dates_do_not_split_a_fit(solve):
    def delay(p):
        return p[0] + p[1] * DAYS + p[2] * np.exp(-DAYS / p[3])

    truth, bounds = [0.12, 3.525, 0.003, 8], [(0.1, 0.15), (3.52, 3.53), (0.001, 0.01), (3, 20)]
    dates = 2_459_000 + delay(truth) + 1e-4 * SCATTER
    exact = optimize.least_squares(
        lambda p: delay(p) - (dates - 2_459_000), truth, "cs", xtol=1e-15, gtol=None
    )
    result = solve(
        lambda p: 2_459_000 + p[0] + p[1] * DAYS + p[2] * np.exp(-DAYS / p[3]) - dates,
        bounds,
        call=least_squares,
    )
    assert result.xl == pytest.approx(exact.x[None], rel=2e-3)
    assert (result.success, result.isolated.all()) == (True, True)


def test_a_descent_down_a_steep_exponential_leaps():
    """Newton's method alone gains a factor of e a step, and would need 600 steps from the top of the box."""
    result = roots(njit(lambda v: 1e-14 * np.exp(v / THERMAL) - (5 - v) / 1e3), [(0, 15)], rng=0, prove=False)
    assert (len(result.xl), result.success, result.n_unconverged) == (1, True, 0)


def test_an_inequality_may_end_a_curve_of_roots_whose_rounding_falls_steeply():
    limit = optimize.LinearConstraint([1, 0], -0.5)
    result = roots(
        lambda x: math.exp(30 * x[0]) * (x[1] - 0.3 * x[0] - 0.1), [(-1, 1)] * 2, constraints=limit, rng=0
    )
    assert (result.isolated.tolist(), result.success) == ([False], True)
