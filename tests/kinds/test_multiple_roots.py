"""Roots at which the slope vanishes, and regions where an equation vanishes only in floats."""

import math

import numpy as np
import pytest
from common import assert_rows
from scipy import special

from fastadapt import roots
from testbed.puzzles.deceptive import multiple_roots
from testbed.puzzles.puzzle import Variation
from testbed.puzzles.trial import puzzle_of, trial


def cube_about_one(x):
    z = x[0] + 1j * x[1]
    value = z * z * z - 3 * z * z + 3 * z - 1
    return value.real, value.imag


MULTIPLE = {  # the equations, their box and their roots
    "a magnet at its critical point": (lambda m: np.tanh(m) - m, [(-2, 1.5)], [0]),
    "a gas at its critical point": (lambda v: 8 / (3 * v - 1) - 3 / v**2 - 1, [(0.5, 5)], [1]),
    "double, and on a bound": (lambda x: 1 - np.cos(x), [(0, 14)], [0, 2 * math.pi, 4 * math.pi]),
    "fourfold": (lambda x: np.cos(x) - 1 + x * x / 2, [(-1, 2)], [0]),
    "a pitchfork of two genes": (
        lambda x: (2 / (1 + x[1] ** 2) - x[0], 2 / (1 + x[0] ** 2) - x[1]), [(0, 4)] * 2, [(1, 1)],
    ),
    "curves that osculate": (lambda x: (x @ x - 1, x[1] + x[0] ** 2 / 2 - 1), [(-2, 2)] * 2, [(0, 1)]),
    "no slope in any direction": (cube_about_one, [(-2, 2)] * 2, [(1, 0)]),
}  # fmt: skip


@pytest.mark.parametrize("name", MULTIPLE)
def test_a_multiple_root_is_one_isolated_row(solve, name):
    func, bounds, expected = MULTIPLE[name]
    result = solve(func, bounds, call=roots)
    assert_rows(result.xl, expected, 2e-3)
    assert (result.success, result.isolated.all()) == (True, True)


NEAR_MISSES = {
    "above rounding": lambda x: 1 - np.cos(x) + 1e-12,
    "without rounding": lambda x: x * x + 1e-18,
    "a cusp": lambda x: np.abs(x) ** (2 / 3) + 1e-6,
    "a jump": lambda x: x - 0.3 + 1e-3 * np.sign(x - 0.3 - 1e-9),
}


@pytest.mark.parametrize("name", NEAR_MISSES)
def test_a_near_miss_is_none(solve, name):
    assert len(solve(NEAR_MISSES[name], [(-1, 2)], call=roots).xl) == 0


ASYMPTOTES = {
    "underflow": (lambda x: np.exp(-x * x), [(-35, 30)], []),
    "a sliver of it": (lambda x: np.exp(-x * x), [(0, 27.35)], []),
    "rounding": (lambda x: np.tanh(x) - 1, [(-3, 60)], []),
    "beside true roots": (
        lambda x: np.exp(-x) * np.sin(x / 100),
        [(1, 1000)],
        [100 * math.pi, 200 * math.pi],
    ),
    "a rate at low temperature": (lambda t: np.exp(-9000 / t) * (t - 400), [(1, 800)], [400]),
    "in one of two equations": (lambda x: (np.exp(-(x @ x)), x[1] - x[0] - 1), [(-50, 40)] * 2, []),
}


@pytest.mark.parametrize("name", ASYMPTOTES)
def test_an_asymptote_is_no_root(solve, name):
    func, bounds, expected = ASYMPTOTES[name]
    assert np.sort(solve(func, bounds, call=roots).xl[:, 0]) == pytest.approx(expected)


@pytest.mark.parametrize(
    "func", [lambda x: np.maximum(x, 0) ** 3, lambda x: np.floor(x)], ids=["soft", "sharp"]
)
def test_a_region_of_true_roots_is_one_row(solve, func):
    result = solve(func, [(-3, 2)], call=roots)
    assert (result.isolated.tolist(), func(result.x).tolist()) == ([False], [0])


ON_EDGES = {
    "turning points": (lambda x: np.sqrt(2 - x**2) * (x - 0.3), [(-5, 5)], [-(2**0.5), 0.3, 2**0.5]),
    "an angle": (lambda x: np.arccos(x / 3), [(0, 5)], [3]),
    "a curved edge": (lambda x: (np.sqrt(2 - x @ x), x[1] - 1), [(-3, 3), (0, 3)], [(-1, 1), (1, 1)]),
}


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("name", ON_EDGES)
def test_a_root_on_the_edge_of_the_domain(solve, name):
    func, bounds, expected = ON_EDGES[name]
    assert_rows(solve(func, bounds, call=roots).xl, expected)


@pytest.mark.parametrize("seed", range(5))
def test_a_price_that_only_rounds_to_its_floor_implies_no_volatility(seed):
    def excess(volatility):
        spread = volatility * 0.1**0.5
        reach = math.log(100 / 60) / spread + spread / 2
        return 100 * special.ndtr(reach) - 60 * special.ndtr(reach - spread) - 40

    assert len(roots(excess, [(0.01, 3)], rng=seed).xl) == 0


def test_a_tail_that_is_lost_in_noise_is_one_row_at_most():
    rng = np.random.default_rng(0)
    result = roots(lambda x: (x - 1) * np.exp(-x) + 1e-4 * rng.normal(), [(0, 40)], rng=0)
    assert_rows(result.xl[result.isolated], [1], 0.01)
    assert len(result.xl) <= 2


@pytest.mark.parametrize("seed", [1123, 1126])
def test_rounding_at_a_fourfold_root_is_not_taken_for_noise(seed):
    puzzle = puzzle_of(1123, multiple_roots)
    faults, result, missed = trial(puzzle, Variation(form="opaque", is_mirrored=True), seed)
    assert not faults and result.success and result.noise == 0 and missed <= 1
