"""Minima on the edge of a function's domain or of a jump, and poles, where there are none."""

import math

import numpy as np
import pytest
from common import HIMMELBLAU_BOX, assert_rows, compiled, himmelblau

import fastadapt
from fastadapt import Status


def wedge(x):
    return x[0] + x[1] if x[0] + 0.3 * x[1] > -0.2 and x[1] + 0.2 * x[0] > -0.3 else math.nan


EDGES = {  # in a box from -1 to 1: the function, and its minima
    "a square root": (lambda x: np.sqrt(x[0] + x[1]) + (x[0] - x[1] - 0.2) ** 2, [(0.1, -0.1)]),
    "three variables": (
        lambda x: np.sqrt(x[0] - 0.2) + (x[1] - 0.3) ** 2 + (x[2] + x[1]) ** 2, [(0.2, 0.3, -0.3)],
    ),
    "a corner": (wedge, [np.linalg.solve([[1, 0.3], [0.2, 1]], [-0.2, -0.3])]),
    "where it meets a bound": (lambda x: np.sqrt(x[0] + 2 * x[1]) + x[0], [(-1, 0.5)]),
    "a disc": (lambda x: x[0] + 0.5 * x[1] if x[0] ** 2 + x[1] ** 2 <= 0.8 else math.inf, [(-0.8, -0.4)]),
}  # fmt: skip


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("name", EDGES)
def test_a_minimum_on_the_edge_of_the_domain(solve, name):
    func, minima = EDGES[name]
    result = solve(func, [(-1, 1)] * len(minima[0]))
    assert_rows(result.xl, minima, 1e-3)
    assert (result.success, result.isolated.all()) == (True, True)


def test_an_undefined_region_gives_the_rows_of_a_constraint():
    limited = fastadapt.solve(
        himmelblau, HIMMELBLAU_BOX, constraints={"type": "ineq", "fun": lambda x: 17 - x @ x}, rng=0
    )
    undefined = fastadapt.solve(lambda x: himmelblau(x) if x @ x < 17 else math.nan, HIMMELBLAU_BOX, rng=0)
    assert limited.active.sum() == 2
    assert_rows(undefined.xl, limited.xl, 1e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_penalty_outside_the_domain_gives_no_false_row(dim):
    def func(x):
        return np.sum((x - 0.5) ** 2) if x.sum() < 0.3 else 1e10

    result = fastadapt.solve(func, [(-1, 1)] * dim, rng=0)
    assert_rows(result.xl[result.funl < 1e10], [0.3 / dim] * dim)
    assert result.isolated.tolist() == [True, False]


POLES = {
    "odd": (lambda x: 1 / (x[0] - 0.1), [(1,)]),
    "along a line": (lambda x: 1 / (x[0] - 0.1) + x[1] ** 2, [(1, 0)]),
    "a charge": (lambda x: -1 / np.hypot(x[0] - 0.1, x[1] - 0.2), np.zeros((0, 2))),
    "a logarithm": (lambda x: np.log(x[0] - 0.1), np.zeros((0, 1))),
}


@pytest.mark.filterwarnings("ignore:invalid value", "ignore:divide by zero")
@pytest.mark.parametrize("name", POLES)
def test_a_pole_is_no_minimum(name):
    func, minima = POLES[name]
    result = fastadapt.solve(func, [(-1, 1)] * np.shape(minima)[1], rng=0)
    assert result.xl == pytest.approx(np.array(minima), abs=1e-6)
    assert result.status is (Status.SEARCHES_FAILED if len(minima) else Status.NO_MINIMUM)


def test_a_sharp_cusp_is_one(solve):
    assert_rows(solve(lambda x: abs(x[0] - 0.3) ** 0.2 + x[1] ** 2, [(-1, 1)] * 2).xl[:1, :1], [0.3])


def test_a_valley_that_runs_into_a_cliff_gives_no_false_row():
    """Meyer's thermistor, with NIST's data. At most exponents the factor must be far below its least step."""
    heat = np.arange(50.0, 130, 5)
    data = [
        34780,
        28610,
        23650,
        19630,
        16370,
        13720,
        11540,
        9744,
        8261,
        7030,
        6005,
        5147,
        4427,
        3820,
        3307,
        2872,
    ]
    squares = compiled(lambda b, heat, data: np.sum((b[0] * np.exp(b[1] / (heat + b[2])) - data) ** 2))
    box, args = [(0, 10), (0, 5e5), (0, 3e4)], (heat, np.array(data, float))
    for seed in range(3):
        assert fastadapt.solve(squares, box, args=args, rng=seed).funl == pytest.approx([87.945855])


@pytest.mark.parametrize("seed", range(3))
def test_a_plateau_around_a_well_is_one_row(seed):
    result = fastadapt.solve(lambda x: min(x @ x, 0.7), [(-1, 1)] * 2, rng=seed)
    assert result.isolated.tolist() == [True, False]
