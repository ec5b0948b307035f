"""Objectives like those that users bring. Each runs as Python, compiled, and compiled with differences."""

import itertools
import math

import numba
import numpy as np
import pytest
from common import HIMMELBLAU_BOX, HIMMELBLAU_MINIMA, assert_rows, compiled, himmelblau

import fastadapt
from fastadapt import Status

H = numba.extending.register_jitable(lambda x, y: (x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2)
SQUARE = [(-1, 1)] * 2


def camel(x):
    return (4 - 2.1 * x[0] ** 2 + x[0] ** 4 / 3) * x[0] ** 2 + x[0] * x[1] + (4 * x[1] ** 2 - 4) * x[1] ** 2


def rounding_noise(x):
    return H(x[0], x[1]) + 1e-10 * (math.sin(x[0] * 1.29898e13 + x[1] * 7.8233e13) * 43758.5453 % 1)


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


CAMEL = np.array([(0.089842, -0.712656), (1.703607, -0.796084), (1.607105, 0.568651)])
ISOLATED = {
    "duplicates": (camel, [(-3, 3), (-2, 2)], [*CAMEL, *-CAMEL]),
    "valley": (rosenbrock, [(-5, 10)] * 2, [1, 1]),
    "fifty variables": (lambda x: np.sum((x - 0.7) ** 2), [(0, 1)] * 50, [0.7] * 50),
    "one variable": (lambda x: math.cos(x[0]), [(0, 20)], [math.pi, 3 * math.pi, 5 * math.pi, 20]),
    "no curvature": (lambda x: x[0] - 2 * x[1], [(0, 1)] * 2, [0, 1]),
    "corners": (lambda x: -np.sum(x**2), [(-1, 2)] * 3, list(itertools.product((-1, 2), repeat=3))),
    "saddle": (lambda x: x[0] ** 2 - x[1] ** 2, SQUARE, [(0, 1), (0, -1)]),
    "inflection": (lambda x: x[0] ** 3, [(-1, 1)], [-1]),
    "flat inflection": (lambda x: x[0] ** 5 + x[1] ** 2, SQUARE, [-1, 0]),
    "monkey saddle": (lambda x: x[0] ** 3 - 3 * x[0] * x[1] ** 2, SQUARE, [(1, 1), (1, -1), (-1, 0)]),
    "flat bottom": (lambda x: x[0] ** 4 + x[1] ** 4, [(-1, 2)] * 2, [0, 0]),
    "flat on a bound": (lambda x: x[0] ** 2 + (x[1] - 1) ** 2, [(0, 1)] * 2, [0, 1]),
    "close pair": (lambda x: (x[0] ** 2 - 1e-6) ** 2, [(-1, 1)], [-0.001, 0.001]),
    "kinks": (lambda x: abs(x[0] - 0.3) + 2 * abs(x[1] + 0.2), SQUARE, [0.3, -0.2]),
    "slanted kink": (lambda x: abs(x[0] - x[1]) + 0.1 * (x[0] + x[1]) ** 2, SQUARE, [0, 0]),
    "curved kink": (lambda x: 10 * abs(x[1] - x[0] ** 2) + (0.5 - x[0]) ** 2, SQUARE, [0.5, 0.25]),
    "largest of four": (lambda x: np.max(np.abs(x - 0.2)), [(-1, 1)] * 4, [0.2] * 4),
    "cone": (lambda x: math.sqrt((x[0] - 0.1) ** 2 + x[1] ** 2), SQUARE, [0.1, 0]),
    "cusps": (lambda x: math.sqrt(abs(x[0] - 0.3)) + math.sqrt(abs(x[0] + 0.4)), [(-1, 1)], [0.3, -0.4]),
    "jump": (lambda x: (x[0] - 0.5) ** 2 + (1.0 if x[0] < -0.2 else 0.0), [(-1, 1)], [0.5]),
    "undefined outside": (lambda x: math.sqrt(x[0]) + math.sqrt(1 - x[0]), [(0, 1)], [0, 1]),
    "tiny values": (lambda x: 1e-12 * H(x[0], x[1]), HIMMELBLAU_BOX, HIMMELBLAU_MINIMA),
    "huge values": (lambda x: 1e12 * H(x[0], x[1]), HIMMELBLAU_BOX, HIMMELBLAU_MINIMA),
    "offset": (lambda x: H(x[0], x[1]) + 1e6, HIMMELBLAU_BOX, HIMMELBLAU_MINIMA),
    "rounding noise": (rounding_noise, HIMMELBLAU_BOX, HIMMELBLAU_MINIMA),
    "fixed variable": (himmelblau, [(-5, 5), (2, 2)], [(3, 2), (-2.822876, 2)]),
    "all fixed": (himmelblau, [(1, 1), (2, 2)], [1, 2]),
    "float32": (lambda x: np.float32(H(x[0], x[1])), HIMMELBLAU_BOX, HIMMELBLAU_MINIMA),
    "one-element array": (lambda x: np.array([H(x[0], x[1])]), HIMMELBLAU_BOX, HIMMELBLAU_MINIMA),
    "integer": (lambda x: int(1e12 * H(x[0], x[1])), HIMMELBLAU_BOX, HIMMELBLAU_MINIMA),
}


@pytest.mark.parametrize("kind", ISOLATED)
def test_exactly_the_isolated_minima(solve, kind):
    func, bounds, expected = ISOLATED[kind]
    result = solve(func, bounds)
    assert_rows(result.xl, expected, {"flat bottom": 1e-3, "curved kink": 3e-4}.get(kind, 2e-5))
    assert result.success
    assert result.isolated.all()


def test_a_bound_that_holds_is_flagged(solve):
    result = solve(*ISOLATED["one variable"][:2])
    assert result.on_boundary.tolist() == (result.xl[:, 0] == 20).tolist() == [False, False, False, True]


def test_a_saddle_as_x0_goes_on_down(solve):
    func, bounds, expected = ISOLATED["saddle"]
    assert_rows(solve(func, bounds, x0=[0, 0]).xl, expected)
    assert np.abs(solve(func, bounds, x0=[0, 0], max_minima=1).x) == pytest.approx([0, 1], abs=1e-6)


def test_a_branch(solve):
    result = solve(lambda x: (x[0] + 1) ** 2 if x[0] < 0 else (x[0] - 1) ** 2 + 0.5, [(-2, 2)])
    assert_rows(result.xl, [-1, 1])
    assert result.gradient == "ad" or any(word in result.gradient_reason for word in ("plain", "was given"))


@pytest.mark.parametrize("undefined", [math.nan, math.inf, -math.inf])
def test_undefined_region(solve, undefined):
    result = solve(lambda x: (x[0] - 1) ** 2 + math.log(x[1]) ** 2 if x[1] > 0 else undefined, [(-2, 3)] * 2)
    assert_rows(result.xl, [1, 1])
    assert result.n_nonfinite > 0


@pytest.mark.parametrize(
    "func",
    [lambda x: (x[0] * x[1] - 1) ** 2, lambda x: abs(x[0] ** 2 + x[1] ** 2 - 4)],
    ids=["meets the bounds", "kinked"],
)
def test_no_point_of_a_flat_set_is_isolated(solve, func):
    result = solve(func, [(-3, 3)] * 2)
    assert 1 <= len(result.xl) <= 3
    assert not result.isolated.any()


def test_nowhere_defined(solve):
    result = solve(lambda x: math.nan, SQUARE)
    assert (result.xl.shape, result.success, result.status) == ((0, 2), False, Status.NO_MINIMUM)
    assert np.isnan([*result.x, result.fun]).all()
    assert "not finite" in result.message


@pytest.mark.filterwarnings("ignore:divide by zero")
def test_unbounded_below(solve):
    result = solve(lambda x: np.log(x[0] ** 2 + x[1] ** 2), SQUARE)
    assert len(result.xl) <= 1
    assert np.abs(result.xl).max(initial=0) < 1e-5


def test_units_of_x(solve):
    result = solve(lambda x: H(1e9 * x[0], 1e-9 * x[1]), [(-5e-9, 5e-9), (-5e9, 5e9)])
    assert_rows(result.xl * [1e9, 1e-9], HIMMELBLAU_MINIMA)
    result = solve(lambda x: H(x[0] - 1e6, x[1]), [(1e6 - 5, 1e6 + 5), (-5, 5)])
    assert_rows(result.xl - [1e6, 0], HIMMELBLAU_MINIMA)


def test_unused_variable(solve):
    result = solve(himmelblau, [(-5, 5)] * 3)
    assert_rows(result.xl[:, :2], HIMMELBLAU_MINIMA)
    assert not result.isolated.any()


def test_constant(solve):
    result = solve(lambda x: 1.0, SQUARE)
    assert (result.isolated.tolist(), result.success) == ([False], True)


def test_plateau_hides_no_minimum(solve):
    result = solve(lambda x: min(x[0] ** 2 + x[1] ** 2, 1.0), [(-3, 3)] * 2)
    assert_rows(result.xl[result.isolated], [0, 0])
    assert result.funl[~result.isolated].tolist() in ([1.0], [1.0] * 2, [1.0] * 3, [1.0] * 4)


@pytest.mark.parametrize("dim", [2, 3])
def test_ring(solve, dim):
    result = solve(lambda x: (np.sum(x**2) - 1) ** 2, [(-2, 2)] * dim)
    assert 1 <= len(result.xl) <= 3
    assert np.linalg.norm(result.xl, axis=1) == pytest.approx(1, abs=1e-5)
    assert not result.isolated.any()


def test_ring_hides_no_minimum(solve):
    result = solve(
        lambda x: (x[0] ** 2 + x[1] ** 2 - 1) ** 2 * ((x[0] - 1.5) ** 2 + (x[1] - 1.5) ** 2), [(-2, 2)] * 2
    )
    assert_rows(result.xl[result.isolated], [1.5, 1.5])
    assert 1 <= np.count_nonzero(~result.isolated) <= 3


def misfit(x, times, data):
    return np.sum((x[0] * np.exp(-x[1] * times) - data) ** 2)


def test_data_in_args(solve):
    times, bounds = np.linspace(0, 10, 200), [(0.1, 10), (0.01, 5)]
    assert solve(misfit, bounds, args=(times, 3 * np.exp(-0.5 * times))).x == pytest.approx([3, 0.5])
    with numba.core.event.install_recorder("numba:compile") as compiles:
        assert solve(misfit, bounds, args=(times, 2 * np.exp(-times))).x == pytest.approx([2, 1])
    assert not compiles.buffer


def test_too_many_minima():
    func = numba.njit(lambda x: np.sum(x**2 - 10 * np.cos(2 * np.pi * x)))
    result = fastadapt.solve(func, [(-5.12, 5.12)] * 20, rng=0)
    assert (len(result.xl), result.success, result.status) == (100_000, False, Status.MAX_MINIMA)
    assert "max_minima" in result.message


def overwrites_x(x):
    x -= 1.0
    value = H(x[0] + 1, x[1] + 1)
    x[:] = 0.0
    return value


def test_objective_that_changes_x(solve):
    assert_rows(solve(overwrites_x, HIMMELBLAU_BOX).xl, HIMMELBLAU_MINIMA)


def test_objective_that_calls_solve():
    inner = compiled(ISOLATED["inflection"][0])

    def nested(x):
        return (x[0] - fastadapt.solve(inner, [(-0.5, 1)], rng=0, max_minima=1).x[0]) ** 2

    assert_rows(fastadapt.solve(nested, [(-1, 1)], rng=0, max_evals=300).xl, [-0.5])


def raises_late(x, calls):
    calls[0] += 1
    if calls[0] == 500:
        raise ArithmeticError("the 500th call")
    return H(x[0], x[1])


@pytest.mark.parametrize("workers", [1, 3])
def test_raising_objective(solve, workers):
    with pytest.raises(ArithmeticError, match="500th") as raised:
        solve(raises_late, HIMMELBLAU_BOX, args=(np.zeros(1),), workers=workers)
    partial = raised.value.partial_result
    assert (partial.status, partial.success) == (Status.ERROR, False)
    assert len(partial.xl) >= 1
    assert partial.nfev == 500 or workers > 1
    assert "x = [" in raised.value.__notes__[0]
