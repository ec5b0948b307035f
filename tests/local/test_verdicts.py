"""Problems on which a search is easily misled: valleys, kinks, dead zones, failures."""

import itertools
import math

import numba
import numpy as np
import pytest
from common import assert_rows
from scipy import optimize

import fastadapt
from fastadapt import Status
from testbed import generated
from testbed.dear.models import hashed

UNIT, SQUARE = [(0, 1)], [(-1, 1)] * 2
NODES, TABLE = np.linspace(0, 1, 100), np.random.default_rng(0).random(100)
STEPS = np.arange(41.0)
DECAY_TIMES, PEAK_TIMES = 10 * STEPS[:33], 2.5 * STEPS
DECAYS = (
    0.4
    + 2 * np.exp(-0.013 * DECAY_TIMES)
    - 1.5 * np.exp(-0.022 * DECAY_TIMES)
    + 1e-3 * np.sin(STEPS[:33] ** 2)
)
PEAK = 0.4 * np.exp(-(((PEAK_TIMES - 52) / 4) ** 2) / 2) + 0.002 * np.sin(STEPS**2)


def oblique(x, m):
    return -x[0] * x[1] + m * abs(x[0] + 2 * x[1] - 1)


def sloping(x):
    return (1e4 * x[0] * x[1] - 1) ** 2 + (math.exp(-x[0]) + math.exp(-x[1]) - 1.001) ** 2


EXACT = {
    "lopsided kink": (lambda x: max(0.3 - x[0], 5 * (x[0] - 0.3)), UNIT, [0.3]),
    "failed searches": (
        lambda x: min(max(0.3 - x[0], 5 * (x[0] - 0.3)), 0.1 + (x[0] - 0.8) ** 2),
        UNIT,
        [0.3, 0.8],
    ),
    "table": (
        lambda x: np.interp(x[0], NODES, TABLE),
        UNIT,
        NODES[(TABLE < np.r_[2, TABLE[:-1]]) & (TABLE < np.r_[TABLE[1:], 2])],
    ),
    "hinge": (lambda x: x[0] ** 2 + x[1] ** 2 + 3 * max(0, 1 - x[0] - 2 * x[1]), SQUARE, [0.2, 0.4]),
    "close pair": (lambda x: ((x[0] - 0.5) * (x[0] - 0.5001)) ** 2, [(0, 10)], [0.5, 0.5001]),
    "close kinks": (lambda x: min(abs(x[0] - 0.5), abs(x[0] - 0.5001)), UNIT, [0.5, 0.5001]),
    "stiff valley": (
        lambda x: x[0] ** 2 + (x[1] - 1) ** 2 + 1e12 * (x[1] - x[0] ** 2) ** 2,
        SQUARE,
        [(0.5**0.5, 0.5), (-(0.5**0.5), 0.5)],
    ),
}


@pytest.mark.parametrize("kind", EXACT)
def test_exactly_these_minima(solve, kind, request):
    func, bounds, expected = EXACT[kind]
    if kind == "close pair" and request.node.callspec.params["solve"] == "python":
        bounds = UNIT  # its descents tell apart no more than 1e-4 of the box
    result = solve(func, bounds)
    assert_rows(result.xl, expected)
    assert (result.success, result.isolated.all(), result.n_unconverged) == (True, True, 0)


@pytest.mark.parametrize("steepness", [1.0, 100.0, 1e4])
def test_oblique_kink(solve, steepness):
    result = solve(oblique, UNIT * 2, args=(steepness,))
    assert_rows(result.xl, [0.5, 0.25])
    assert result.isolated.all()


def test_sloping_valley(solve):
    result = solve(sloping, [(5.49e-6, 4.553), (2.196e-3, 18.21)])
    assert result.x == pytest.approx([1.45067e-5, 6.89335], rel=1e-5)
    assert result.isolated.all()


def decay_residuals(x):
    return x[0] + x[1] * np.exp(-x[3] * DECAY_TIMES) + x[2] * np.exp(-x[4] * DECAY_TIMES) - DECAYS


def sloppy(x):
    return np.sum(
        (x[0] + x[1] * np.exp(-x[3] * DECAY_TIMES) + x[2] * np.exp(-x[4] * DECAY_TIMES) - DECAYS) ** 2
    )


@pytest.mark.parametrize("solve", ["numba", "numba-fd"], indirect=True)
def test_sloppy_fit(solve):
    result = solve(sloppy, [(0, 100), (0, 200), (-200, 0), (0, 3), (0, 3)])
    assert result.fun == pytest.approx(1.48707e-5, rel=1e-5)
    for x, value in zip(result.xl, result.funl, strict=True):
        assert 2 * optimize.least_squares(decay_residuals, x, bounds=result.bounds.T).cost > value * (
            1 - 1e-6
        )


def dead_zone(x):
    return np.sum((x[0] / x[1] * np.exp(-(((PEAK_TIMES - x[2]) / x[1]) ** 2) / 2) - PEAK) ** 2)


def test_dead_zone(solve):
    result = solve(dead_zone, [(0, 10), (0.1, 20), (0, 100)], max_evals=10_000_000)
    assert result.x == pytest.approx([1.6006, 3.9947, 52.013], rel=1e-4)
    assert (result.success, len(result.xl) <= 50) == (True, True)


@pytest.mark.parametrize(
    "func",
    [
        lambda x: math.cos(x[0]) + 0.1 * max(0.0, np.sqrt((x[0] - 3) ** 2 - 0.09)),
        lambda x: math.cos(x[0]) + 0.1 * np.fmax(np.sqrt((x[0] - 3) ** 2 - 0.09), 0.0),
    ],
    ids=["max", "fmax"],
)
def test_a_nan_that_the_function_swallows(func):
    result = fastadapt.solve(numba.njit(func), [(0, 12)], rng=0)
    assert_rows(result.xl, [math.pi, 9.3245], 1e-4)
    assert result.gradient == "ad"


def charges(x):
    points = np.zeros((4, 3))
    points[0, 2] = 1.0
    for i in range(1, 4):
        polar, turn = x[2 * i - 2], x[2 * i - 1]
        points[i, 0], points[i, 1] = math.sin(polar) * math.cos(turn), math.sin(polar) * math.sin(turn)
        points[i, 2] = math.cos(polar)
    energy = 0.0
    for i in range(4):
        for j in range(i):
            energy += 1 / math.sqrt(np.sum((points[i] - points[j]) ** 2) + 1e-30)
    return energy


def test_a_row_within_its_accuracy_of_a_bound_is_on_it():
    result = fastadapt.solve(numba.njit(charges), [(0, math.pi), (0, 2 * math.pi)] * 3, rng=0)
    assert result.fun == pytest.approx(3.674234614)
    assert result.on_boundary[result.funl > result.fun + 1e-6].all()


@pytest.mark.parametrize("name", ["shubert", "levy3"])
def test_nothing_remains_when_all_is_found(name):
    problem = fastadapt.problems.get(name)
    for seed in range(4):
        result = fastadapt.solve(problem, rng=seed)
        assert len(result.xl) == problem.n_minima
        assert not result.remaining > 0.05 * problem.n_minima


def test_a_division_by_zero_names_its_cure():
    def func(x):
        return x[0] + math.atan(1 / x[0]) / 10

    with pytest.raises(ZeroDivisionError, match='error_model="numpy"'):
        fastadapt.solve(numba.njit(func), UNIT, rng=0)
    assert fastadapt.solve(numba.njit(error_model="numpy")(func), UNIT, rng=0).xl.tolist() == [[0.0]]


def pit(x):
    """The left half slopes down to a pole, and the right half is a bowl."""
    if x[0] > 0:
        return (x[0] - 0.5) ** 2 + x[1] ** 2
    return 0.1 * math.log((x[0] + 0.5) ** 2 + x[1] ** 2 + 1e-300) + 0.2


def test_failed_searches_are_unexplored_ground(solve):
    result = solve(pit, SQUARE)
    assert_rows(result.xl, [0.5, 0])
    assert (result.status, result.success, result.unexplored > 0.35) == (Status.SEARCHES_FAILED, False, True)
    assert "at a pole" in result.message
    assert "lowest point seen" in result.message


def test_a_share_that_failures_put_out_of_reach_ends_the_run():
    func = numba.njit(
        lambda x: (x[0] + 0.5) ** 2 if x[0] < 0.95 else 9 + 0.01 * np.log(abs(x[0] - 0.98) + 1e-300)
    )
    assert fastadapt.solve(func, [(-1, 1)], rng=0).success
    assert fastadapt.solve(func, [(-1, 1)], rng=0, max_unexplored=0.01).status is Status.SEARCHES_FAILED


def test_a_hopeless_function_is_given_up_soon(solve):
    result = solve(lambda x: math.log(x[0] + x[1]) if x[0] + x[1] > 0 else math.nan, SQUARE)
    assert (result.status, result.nfev < 30_000) == (Status.NO_MINIMUM, True)
    assert "lowest point seen" in result.message


def test_the_lowest_point_seen_gets_a_search():
    """The first call, which tests for noise, happens to fall into a well that no sample meets."""
    seen = []

    def func(x):
        seen.append(x.copy())
        return x @ x - 5 * math.exp(-1e8 * np.sum((x - seen[0]) ** 2))

    result = fastadapt.solve(func, SQUARE, rng=0)
    assert result.success
    assert_rows(result.xl, [seen[0], (0, 0)])


def test_there_is_no_success_above_a_point_that_was_seen():
    calls = itertools.count()
    result = fastadapt.solve(lambda x: x @ x - 100 * (x @ x > 0.01 and next(calls) == 200), SQUARE, rng=0)
    assert result.candidate_values[0] < -90
    assert (result.status, "lowest point seen" in result.message) == (Status.SEARCHES_FAILED, True)


def test_a_coarse_xtol_keeps_the_lower_of_two_minima():
    func = numba.njit(lambda x: (x[0] ** 2 - 1e-4) ** 2 + 1e-7 * x[0])
    for start in (-0.5, 0.5):
        assert_rows(fastadapt.solve(func, [(-1, 1)], xtol=0.1, x0=start, rng=0).xl, [-0.010123])


@pytest.mark.parametrize("seed", [17, 76, 122])
def test_a_hessian_whose_error_hides_its_softest_direction(seed):
    assert len(generated.judge(generated.valley, seed).result.xl) == 1


@pytest.mark.parametrize("kind", generated.KINDS, ids=lambda kind: kind.__name__)
def test_generated_problems(kind):
    verdicts = [generated.judge(kind, seed) for seed in range(4)]
    assert [(verdict.false_rows, verdict.has_lowest) for verdict in verdicts] == [(0, True)] * 4


def test_the_bias_of_differences_moves_no_row():
    func = numba.njit(lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)
    assert_rows(fastadapt.solve(func, [(-30, 30)] * 2, jac="fd", rng=0).xl, [1, 1], 1e-6)


def test_a_kinked_valley_that_noise_levels_for_a_while_is_no_flat_set():
    result = fastadapt.solve(
        lambda x: abs(x[0] - x[1]) + 0.02 * abs(x[0] + x[1]) + 1e-3 * hashed(x), SQUARE, rng=0
    )
    assert result.isolated.tolist() == [True]
