"""Constraints whose values are rounded or noisy."""

import math
import time
import zlib
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from common import HIMMELBLAU_BOX, assert_identical, assert_rows, himmelblau
from scipy.optimize import NonlinearConstraint
from scipy.signal import argrelmin

import fastadapt
from fastadapt import solve

ANGLES = np.linspace(-1, 2 * math.pi - 1, 400_001)
CIRCLE = 4 * np.array([np.cos(ANGLES), np.sin(ANGLES)])
ON_CIRCLE = CIRCLE[:, argrelmin(himmelblau(CIRCLE))[0]].T
GOLDEN = (math.sqrt(5) - 1) / 2


def scatter(x):
    return np.random.default_rng(zlib.crc32(np.asarray(x).tobytes())).normal()


SPOILT = {
    "six decimals": lambda c: lambda x: np.round(c(x), 6),
    "three decimals": lambda c: lambda x: np.round(c(x), 3),
    "single precision": lambda c: lambda x: c(x.astype(np.float32)),
    "scatter": lambda c: lambda x: c(x) + 1e-4 * scatter(x),
}


def circle(x):
    return x[0] ** 2 + x[1] ** 2 - 16


def rounded_circle(x):
    return np.round(circle(x), 5)


def on_circle(constraint=rounded_circle, bounds=HIMMELBLAU_BOX, jac="2-point", **options):
    given = NonlinearConstraint(constraint, 0, 0, jac)
    return solve(himmelblau, bounds, constraints=given, **{"rng": 0} | options)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", SPOILT)
def test_each_minimum_on_an_equality_gets_one_row(kind, seed):
    result = on_circle(SPOILT[kind](circle), rng=seed)
    assert_rows(result.xl, ON_CIRCLE, 0.01)
    assert (result.success, result.isolated.all(), result.active.all()) == (True, True, True)
    assert result.ncev < 20_000
    assert "in the constraints" in str(result)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", SPOILT)
def test_a_blunt_corner(kind, seed):
    both = SPOILT[kind](lambda x: np.array([1 - x[0] ** 2 - x[1], 1 - x[0] - x[1] ** 2]))
    result = solve(lambda x: -x.sum(), [(0, 2)] * 2, constraints={"type": "ineq", "fun": both}, rng=seed)
    assert_rows(result.xl, [(GOLDEN, GOLDEN)], 0.01)
    assert (result.success, result.isolated.all(), result.active.all()) == (True, True, True)


def test_a_row_that_no_constraint_holds_keeps_its_digits():
    disc = NonlinearConstraint(lambda x: np.round(circle(x), 3), -np.inf, 0)
    result = solve(himmelblau, HIMMELBLAU_BOX, constraints=disc, rng=0)
    assert len(result.xl) == 4
    assert_rows(result.xl[~result.active[:, 0]], [(3, 2)], 1e-6)


def test_an_exact_row_beside_a_rounded_one_is_met_exactly():
    def both(x):
        return [circle(x), round(x[2] - 0.1 * x[0] ** 2, 4)]

    result = solve(himmelblau, [(-5, 5)] * 3, constraints={"type": "eq", "fun": both}, rng=0)
    assert result.success
    assert_rows(result.xl[:, :2], ON_CIRCLE, 1e-3)
    assert np.abs(circle(result.xl.T)).max() < 1e-8


def test_a_small_circle_in_a_wide_box():
    for seed in range(6):
        assert_rows(on_circle(bounds=[(-100, 100)] * 2, rng=seed).xl, ON_CIRCLE, 1e-3)


def test_a_compiled_constraint_that_rounds():
    constraint = numba.njit(lambda x: round(x[0] ** 2 + x[1] ** 2 - 16, 5))
    assert_rows(on_circle(constraint).xl, ON_CIRCLE, 1e-3)


def test_a_right_jac_is_kept():
    calls = []
    result = on_circle(lambda x: np.round(circle(x), 3), jac=lambda x: calls.append(1) or 2 * x)
    assert_rows(result.xl, ON_CIRCLE, 0.01)
    assert len(calls) > 100


def test_exact_constraints_get_no_word_of_noise():
    assert "Noise" not in str(on_circle(circle))


@pytest.mark.parametrize("budget", [41, 60, 500])
def test_calls_are_counted_and_limited(budget):
    calls = []
    result = on_circle(lambda x: calls.append(1) or rounded_circle(x), max_evals=budget)
    assert len(calls) == result.ncev <= budget


def test_workers_and_batches():
    with ThreadPoolExecutor(2) as pool:
        assert_identical(on_circle(workers=pool), on_circle(workers=2))
    assert_rows(on_circle(vectorized=True).xl, ON_CIRCLE, 1e-3)


def test_a_checkpoint_goes_on_with_the_noise_that_was_measured(tmp_path):
    def coarse(x):
        return np.round(circle(x), 3) + 2e-4

    path = tmp_path / "run.npz"
    first = on_circle(coarse, checkpoint=path, max_evals=2500)
    assert len(first.xl)
    assert not first.success
    result = on_circle(coarse, checkpoint=path)
    assert result.success
    assert_rows(result.xl, ON_CIRCLE, 0.01)
    assert str(fastadapt.load(path)).count("in the constraints") == 1


@pytest.mark.parametrize("seed", range(3))
def test_the_check_of_a_corner_does_not_cross_a_gap(seed):
    """The circle leaves the box for a short way, and is lower on the other side of that gap."""
    circle = NonlinearConstraint(lambda x: round((x[0] + 0.01) ** 2 + x[1] ** 2, 6), 1, 1)
    result = solve(lambda x: x[1], [(-1, 2), (-2, 2)], constraints=circle, rng=seed)
    assert_rows(result.xl, [(-0.01, -1), (-1, math.sqrt(1 - 0.99**2))], 1e-3)


@pytest.mark.parametrize("kind", ["single precision", "six decimals"])
def test_a_constraint_that_is_huge_far_from_its_limit(kind):
    """There its noise is far larger than at the limit, or does not show at all."""
    disc = {"type": "ineq", "fun": SPOILT[kind](lambda x: 1 - np.exp(0.8 * (x @ x - 9)))}
    circle = 0.75 * CIRCLE
    expected = circle[:, argrelmin(himmelblau(circle))[0]].T
    for seed in range(16):
        result = solve(himmelblau, HIMMELBLAU_BOX, constraints=disc, rng=seed)
        assert result.success
        assert len(result.xl) == 3
        assert np.linalg.norm(result.xl[:, None] - expected, axis=2).min(axis=1).max() < 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_the_tension_spring_from_printed_digits(seed):
    def margins(x):
        wire, coil, turns = x
        stress = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4)) + 1 / (5108 * wire**2)
        deflection, surge = coil**3 * turns / (71785 * wire**4), 140.45 * wire / (coil**2 * turns)
        return np.round([deflection - 1, 1 - stress, surge - 1, 1 - (coil + wire) / 1.5], 6)

    box, limits = [(0.05, 2), (0.25, 1.3), (2, 15)], {"type": "ineq", "fun": margins}
    result = solve(lambda x: (x[2] + 2) * x[1] * x[0] ** 2, box, constraints=limits, rng=seed)
    assert result.success
    assert result.funl == pytest.approx([0.012665], abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_check_of_a_corner_does_not_cross_a_ridge(seed):
    """Problem g24 of CEC 2006, in a larger box."""

    def margins(x):
        upper = np.polyval([2, -8, 8, 0, 2], x[0]), np.polyval([4, -32, 88, -96, 36], x[0])
        return [np.float32(upper[0] - x[1]), upper[1] - x[1] + 0.01 * scatter(x)]

    result = solve(
        lambda x: -x.sum(), [(0, 6), (0, 20)], constraints={"type": "ineq", "fun": margins}, rng=seed
    )
    assert_rows(result.xl, [(0.6116, 3.4421), (1.5996, 2.8204), (2.3295, 3.1785), (6, 20)], 0.1)


@pytest.mark.parametrize("seed", range(6))
def test_noise_in_proportion_to_the_value(seed):
    """The can with the least surface. Its volume is far noisier elsewhere in the box than at its limit."""

    def volume(x):
        return math.pi * x[0] ** 2 * x[1]

    limit = NonlinearConstraint(lambda x: volume(x) * (1 + 0.002 * scatter(x)), 330, np.inf)
    result = solve(lambda x: x[0] * (x[0] + x[1]), [(0.5, 40), (0.5, 80)], constraints=limit, rng=seed)
    assert (result.success, len(result.xl)) == (True, 1)
    assert volume(result.x) > 330 * (1 - 5 * 0.002)
    assert result.fun == pytest.approx(3 * (165 / math.pi) ** (2 / 3), rel=0.02)


def test_max_time_halts_the_survey():
    calls = []

    def slow(x):
        calls.append(time.sleep(0.02))
        return rounded_circle(x)

    assert on_circle(slow, max_time=0.1).status is fastadapt.Status.MAX_TIME
    assert len(calls) < 80
