"""Vector lanes and teams of threads change the time of a run, and not one bit of its result."""

import math

import numba
import numpy as np
import pytest
from common import assert_identical, compiled, himmelblau

from fastadapt import solve
from fastadapt._multistart import lanes
from fastadapt._multistart.schedule import Team
from fastadapt._objective import objective
from fastadapt._runtime import pipeline, threads
from testbed.objectives import shubert
from testbed.symmetric import griewank


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def kinked(x):
    return abs(x[0] - x[1]) + math.cos(5 * x[1]) + max(x[2], 0.3) ** 2 + math.sin(4 * x[2])


def undefined_in_part(x):
    return math.sqrt(x[0] + x[1]) + math.sin(6 * x[0]) + math.log(1.5 + x[1]) * math.cos(4 * x[1])


def huge(x):
    return 1e170 * (math.cos(3 * x[0]) + math.cos(2 * x[1]) + 0.1 * x[0] * x[1])


CASES = {
    "shubert": (shubert, [(-10, 10)] * 2),
    "griewank, in two packs": (griewank, [(-3, 3)] * 10),
    "a fixed variable": (griewank, [(-9, 9), (1, 1), (-9, 9), (-5, 7)]),
    "one variable": (shubert, [(-10, 10)]),
    "a long valley": (compiled(rosenbrock), [(-2, 2)] * 6),
    "on the bounds": (compiled(himmelblau), [(-2, 2.5)] * 2),
    "kinks": (compiled(kinked), [(-2, 2)] * 3),
    "undefined in part": (compiled(undefined_in_part), [(-2, 2)] * 2),
    "huge": (compiled(huge), [(-4, 4)] * 2),
}


@pytest.mark.parametrize(
    "options", [{}, {"max_evals": 3000}, {"method": "adapt"}, {"symmetry": False}], ids=str
)
@pytest.mark.parametrize("name", CASES)
def test_lanes_give_the_result_of_scalar_searches(name, options, monkeypatch):
    boarded, options = [], options | {"workers": 2, "prove": False, "rng": 1}

    def watched(worker, model):
        lanes.use_lanes(worker, model)
        boarded.append(worker.enter_lane is not None)

    monkeypatch.setattr(pipeline, "use_lanes", watched)
    in_lanes = solve(*CASES[name], **options)
    monkeypatch.setattr(objective.tuned, "MOST_VARIABLES_IN_LANES", 0)
    assert_identical(in_lanes, solve(*CASES[name], **options))
    assert (boarded[0], boarded[-1]) == (True, False)


@pytest.mark.parametrize("workers", [2, 7])
@pytest.mark.parametrize("symmetry", [False, None])
def test_a_team_gives_the_result_of_one_thread(workers, symmetry, monkeypatch):
    monkeypatch.setattr("fastadapt._tuning.executors.WORTH_WAKING", 0.0)
    case, options = (shubert, [(-1, 2)] * 7), {"symmetry": symmetry, "prove": False, "rng": 3}
    assert_identical(solve(*case, workers=workers, **options), solve(*case, **options))


@pytest.mark.parametrize("name", ["shubert", "one variable", "kinks"])
def test_it_does_not_matter_at_which_rounds_python_takes_over(name, monkeypatch):
    options = {"prove": False, "rng": 1}
    expected = solve(*CASES[name], **options)
    assert_identical(solve(*CASES[name], callback=lambda _: None, **options), expected)
    monkeypatch.setattr(threads, "Team", lambda claim, _: Team(claim, 0))
    assert_identical(solve(*CASES[name], workers=2, **options), expected)


@numba.njit
def fails_in_a_speck(x, grad):
    if abs(x[0] - 0.123) < 1e-4:
        raise ArithmeticError("a speck")
    grad[:] = -3 * np.sin(3 * x)
    return np.sum(np.cos(3 * x))


@pytest.mark.parametrize("seed", range(4))
def test_an_exception_on_any_thread_of_a_team_keeps_the_rows(seed, monkeypatch):
    monkeypatch.setattr("fastadapt._tuning.executors.WORTH_WAKING", 0.0)
    options = {"jac": "inplace", "method": "multistart", "min_round": 64, "max_unexplored": 1e-7}
    with pytest.raises(ArithmeticError, match="a speck") as caught:
        solve(fails_in_a_speck, [(-8, 8)] * 4, workers=3, rng=seed, **options)
    rows = caught.value.partial_result.xl
    assert len(rows) > 10
    assert (np.isclose(np.cos(3 * rows), -1) | (abs(rows) == 8)).all()
