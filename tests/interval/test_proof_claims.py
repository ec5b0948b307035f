"""`proven` is never false, and a proof loses no row."""

import math

import numba
import numpy as np
import pytest
from common import HIMMELBLAU_BOX, HIMMELBLAU_MINIMA, assert_rows, compiled, himmelblau

from fastadapt import Periodic, least_squares, roots, solve
from testbed.puzzles.scan import zeros_by_scan


def test_a_cast_to_complex_has_values_where_the_real_function_has_none():
    result = roots(lambda x: np.abs(np.log(x.astype(complex))) - 5, [(-60, -2)], prove=True, rng=0)
    assert_rows(result.xl, [-math.exp((25 - math.pi**2) ** 0.5)])


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_root_where_nan_is_replaced():
    def func(x):
        return np.cos(3 * x) + np.nan_to_num(np.log(x)) * (x > 0.6) / 5

    result = roots(func, [(-3, 0.4)], prove=True, rng=0)
    assert_rows(result.xl, 3.4 * zeros_by_scan(lambda y: func(3.4 * y - 3)) - 3)
    assert (result.success, result.proven, "NaN" in result.message) == (True, False, True)


@pytest.mark.parametrize("shift", [0.0, 0.1, -1e4])
def test_a_window_of_zero_keeps_every_tie(shift):
    func = compiled(himmelblau)
    result = solve(numba.njit(lambda x: func(x) + shift), HIMMELBLAU_BOX, within=0, rng=0)
    assert_rows(result.xl, HIMMELBLAU_MINIMA)
    assert result.proven


def tilted_crate(x, unit):
    return unit * np.sum(np.cos(2 * x) + x / 9)


@pytest.mark.parametrize("unit", [1e-200, 1.6e-19, 1.0, 1e200])
def test_classes_do_not_depend_on_the_unit_of_the_values(unit):
    """Three minima a variable, evenly spaced in value, give five levels."""
    result = solve(tilted_crate, [(0.5, 9)] * 2, args=(unit,), key="value", prove=True, rng=0)
    assert np.diff(result.funl) / unit == pytest.approx([math.pi / 9] * 4)
    assert result.proven


@pytest.mark.parametrize(
    ("func", "bounds", "expected"),
    [
        (lambda x: np.cos(x[0]), [(0, 4)], [math.pi]),
        (lambda x: (x[0] ** 2 - 1) ** 2 + (x[1] - 0.5) ** 2 * (1 + x[0] ** 2), [(0, 2)] * 2, [1, 0.5]),
        (lambda x: x[0] ** 2.5 - 2 * x[0], [(0, 3)], [0.8 ** (2 / 3)]),
        (lambda x: x[0] ** 1.5 - 3 * x[0], [(0, 9)], [4]),
    ],
    ids=["a maximum on a bound", "a saddle on a face", "a power from 0", "one with no curvature there"],
)
def test_plain_problems_are_proved(func, bounds, expected):
    result = solve(numba.njit(func), bounds, prove=True, max_time=60, rng=0)
    assert_rows(result.xl, expected)
    assert (result.proven, result.success) == (True, True)


def test_a_straight_line_through_many_points_is_proved_by_default():
    times = np.linspace(-1, 2, 500)
    data = 0.5 - 1.5 * times + np.random.default_rng(0).normal(0, 0.2, len(times))
    line = numba.njit(lambda p, times, data: p[0] * times + p[1] - data)
    result = least_squares(line, [(-9, 9)] * 2, args=(times, data), rng=0)
    assert_rows(result.xl, np.polyfit(times, data, 1))
    assert result.proven


def test_a_bottom_that_rounding_has_flattened_keeps_its_row():
    result = solve(numba.njit(lambda x: np.sqrt(3 + (x[0] - 0.9) ** 16)), [(0, 2)], rng=0)
    assert_rows(result.xl, [0.9], 0.15)
    assert not result.proven


def test_rows_that_only_the_proof_finds_decide_the_status():
    result = roots(numba.njit(lambda x: 1 - 2 * np.exp(-1e12 * (x - 0.3) ** 2)), [(0, 1)], xtol=1e-8, rng=0)
    assert_rows(result.xl, 0.3 + np.array([-1e-6, 1e-6]) * math.log(2) ** 0.5, 1e-9)
    assert (result.hits.sum(), result.success, "No root" in result.message) == (0, True, False)


def test_a_kept_stand_in_explains_itself():
    history = []

    def func(x):
        history.append(np.sin(2 * x[0]))
        return history[-1]

    assert solve(func, [(0, 5)], prove=True, rng=0).proven
    for use in (lambda: np.array(history, float), lambda: max(history), lambda: f"{history[0]:.3f}"):
        with pytest.raises(TypeError, match="prove=True"):
            use()


def test_a_function_that_differs_from_its_graph_keeps_its_rows():
    def func(x):
        """The stand-in for x is a view, and feels no well."""
        well = np.exp(-200 * (x[0] - 2.6) ** 2) if x.flags.owndata and abs(x[0] - 2.6) < 0.3 else 0.0
        return abs(x[0] - 1) ** 2.5 - well

    result = solve(func, [(0, 3)], prove=True, x0=2.6, rng=0)
    assert (len(result.xl), result.proven, "void" in result.message) == (2, False, True)


def test_an_undecided_bound_above_the_window_does_not_matter():
    assert solve(lambda x: np.cos(x[0]), [(0, 2 * math.pi)], within=1, prove=True, rng=0).proven


def test_a_near_miss_that_a_search_takes_for_a_root():
    result = roots(numba.njit(lambda x: x**2 + 1e-31), [(-1, 1)], rng=0)
    assert (len(result.xl), result.proven) == (0, True)


def test_a_proved_root_near_zero_has_its_digits():
    result = roots(lambda x: (x[0] * x[1] - 1e-14, x[1] - x[0] - 0.4), [(0, 1)] * 2, prove=True, rng=0)
    assert result.x[0] == pytest.approx(2.5e-14, rel=1e-9, abs=0)


@pytest.mark.parametrize("prove", [False, True])
def test_a_key_that_jumps_at_a_minimum(prove):
    def rows(bounds, key):
        return len(solve(lambda x: -np.sum(np.cos(3 * x)), bounds, key=key, prove=prove, rng=0).xl)

    assert rows([(-3, 3)], np.sign) == rows([(-3, 3)], lambda x: x % 7) == 3
    assert rows([Periodic(0, 2 * math.pi)] * 2, np.sort) == 6
