"""Programs written against the second release. Later ones must run them as they are."""

import inspect
import json
import math

import numba
import numpy as np
import pytest
import scipy.optimize
from common import HIMMELBLAU_BOX, assert_identical, assert_rows, himmelblau
from first_names import DEFAULTS, FIELDS

import fastadapt
from fastadapt import Problem, Result, Status
from fastadapt._cli.main import main

ADDED_DEFAULTS = {"prove": None, "key": None, "within": None, "constraints": ()}
ADDED_FIELDS = "proven certified unresolved active names".split()
UNIT_DISC = scipy.optimize.NonlinearConstraint(lambda x: x[0] ** 2 + x[1] ** 2, -np.inf, 1)
TARGETS = """
import math

def equations(x):
    return x[0] ** 2 - 4, math.sin(x[1])

def wells(x):
    return (x[0] ** 2 - 1) ** 2

def side(x):
    return abs(x[0])
"""


def squares(x, level):
    return np.array([x[0] ** 2 - level, x[1] - 1])


def squares_jacobian(x, level):
    return np.array([[2 * x[0], 0.0], [0.0, 1.0]])


def wells(x, tilt):
    return (x[0] ** 2 - 1) ** 2 + tilt * x[0]


@pytest.mark.parametrize("name", ["solve", "roots", "least_squares"])
def test_the_added_defaults(name):
    parameters, defaults = inspect.signature(getattr(fastadapt, name)).parameters, DEFAULTS | ADDED_DEFAULTS
    assert {name: parameters[name].default for name in defaults} == defaults


@pytest.mark.parametrize("name", ["roots", "least_squares"])
def test_every_argument_of_a_vector_function(name, tmp_path):
    result = getattr(fastadapt, name)(
        func=squares,
        bounds=[(-3, 3)] * 2,
        args=(4.0,),
        jac=squares_jacobian,
        method="fastadapt",
        stop="auto",
        max_unexplored=0.5,
        max_evals=10**6,
        max_time=600,
        max_minima=5,
        x0=[1, 1],
        xtol=1e-5,
        rng=0,
        workers=2,
        min_round=4,
        callback=lambda so_far: None,
        progress=False,
        checkpoint=tmp_path / "run.npz",
        prove=False,
        key=None,
        within=None,
        constraints=(),
    )
    assert_rows(result.xl, [(-2, 1), (2, 1)])
    assert (result.gradient, len(fastadapt.load(tmp_path / "run.npz").xl)) == ("user", 2)


@pytest.mark.parametrize("name", ["roots", "least_squares"])
@pytest.mark.parametrize(
    ("func", "jac"),
    [
        (squares, None),
        (squares, "fd"),
        (squares, "ad"),
        (numba.njit(squares), None),
        (lambda x, level: tuple(squares(x, level)), None),
        (lambda x, level: (squares(x, level), squares_jacobian(x, level)), True),
    ],
)
def test_every_form_of_vector_function(name, func, jac):
    problem = Problem("squares", func, [(-3, 3)] * 2, (4.0,), jac)
    assert_rows(getattr(fastadapt, name)(problem, rng=0, max_evals=1000).xl, [(-2, 1), (2, 1)])


@pytest.mark.parametrize("prove", [None, True, False])
def test_prove_and_its_fields(prove):
    result = fastadapt.solve(numba.njit(himmelblau), HIMMELBLAU_BOX, prove=prove, rng=0)
    is_proven = prove is not False
    assert (result.proven, result.certified.tolist()) == (is_proven, [is_proven] * 4)
    assert result.unresolved.shape == (0 if is_proven else 1, 2, 2)
    assert (result.active.shape, result.names) == ((4, 0), ["x0", "x1"])
    built = Result(**{name: getattr(result, name) for name in FIELDS + ADDED_FIELDS})
    assert (built.proven, Status.SEARCHES_FAILED.value) == (is_proven, "searches-failed")


@pytest.mark.parametrize(
    ("tilt", "options", "count"),
    [
        (0.0, {"key": "value"}, 1),
        (0.0, {"key": lambda x, tilt: abs(x[0])}, 1),
        (0.0, {"key": lambda x, tilt: [x[0], 1.0]}, 2),
        (0.1, {"within": 0.1}, 1),
        (0.1, {"within": 0.3}, 2),
    ],
)
def test_key_and_within(tilt, options, count):
    given = fastadapt.solve(wells, [(-2, 2)], args=(tilt,), rng=0, **options)
    held = fastadapt.solve(Problem("wells", wells, [(-2, 2)], (tilt,), **options), rng=0)
    assert (len(given.xl), len(held.xl)) == (count, count)


@pytest.mark.parametrize(
    ("constraints", "lowest"),
    [
        (UNIT_DISC, (math.sqrt(0.5),) * 2),
        ([UNIT_DISC, scipy.optimize.LinearConstraint([[1, 0]], -np.inf, 0.6)], (0.6, 0.8)),
        ({"type": "ineq", "fun": lambda x, radius: radius - x @ x, "args": (2.0,)}, (1, 1)),
        ({"type": "eq", "fun": lambda x: x[0] + x[1], "jac": lambda x: np.ones(2)}, (0, 0)),
    ],
)
def test_every_form_of_constraint(constraints, lowest):
    def gaps(x):
        return x - 2

    def func(x):
        return gaps(x) @ gaps(x)

    box, limits = [(-3, 3)] * 2, {"rng": 0}
    for result in (
        fastadapt.solve(func, box, constraints=constraints, **limits),
        fastadapt.least_squares(gaps, box, constraints=constraints, **limits),
    ):
        assert_rows(result.xl, [lowest])
        assert result.active.all()
    by_place = fastadapt.local_search(func, [0.1, 0.2], box, (), None, constraints)
    assert_identical(fastadapt.local_search(func, [0.1, 0.2], box, constraints=constraints), by_place)
    assert by_place.x == pytest.approx(lowest, abs=1e-6)


def test_log_periodic_and_names():
    rate, phase = fastadapt.Log(low=1e-4, high=10), fastadapt.Periodic(low=0, high=2 * math.pi)
    assert (rate.low, rate.high, tuple(phase)) == (1e-4, 10, (0, 2 * math.pi))
    assert (rate, phase) == (fastadapt.Log(1e-4, 10), fastadapt.Periodic(0, 2 * math.pi))

    def func(x):
        return math.log(x[0] / 0.01) ** 2 - math.cos(x[1] - 6.2) + x[2]

    result = fastadapt.solve(func, {"rate": rate, "phase": phase, "fixed": (1, 1)}, rng=0)
    assert_rows(result.xl, [(0.01, 6.2, 1)])
    assert result.names == list(result.to_dataframe())[:3] == ["rate", "phase", "fixed"]


def test_the_added_fields_of_a_problem():
    given = {"key": "value", "within": 1.0, "constraints": [UNIT_DISC]}
    box = [(-1, 1)] * 2
    for problem in (Problem("a", sum, box, (), None, None, *given.values()), Problem("a", sum, box, **given)):
        assert (problem.key, problem.within, list(problem.constraints)) == tuple(given.values())


def test_the_added_options_of_a_sweep():
    problem = Problem("wells", wells, [(-2, 2)] * 2, (0.0,))
    on_axis = scipy.optimize.LinearConstraint([[0, 1]], 0, 0)
    options = {"key": "value", "within": 0.5, "prove": False, "constraints": on_axis, "max_evals": 2000}
    assert [row["found"] for row in fastadapt.sweep([problem], seeds=2, **options)] == [1, 1]


def test_every_added_command_and_flag(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(TARGETS)
    single = (
        "--jac fd --max-evals 2e4 --max-time 600 --max-minima 60 --max-unexplored 0.9 --xtol 1e-5 "
        "--min-round 2 --workers 2 --no-progress --seed 1 --method fastadapt --stop auto --x0 1 1 "
        "--plot p.png --top 2"
    )
    for line, count in {
        f"roots mine.py:equations --bounds a=0.1:9:log b=-pi/2:3pi/2:periodic {single} --checkpoint c.npz": 2,
        f"least-squares mine.py:equations --bounds -3:3 -1:1 {single} --no-prove": 2,
        "roots mine.py:equations --bounds -3:3 --dim 2 --prove": 2,
        "solve mine.py:wells --bounds -2:2 --key value --within 0.5 --prove": 1,
        "solve mine.py:wells --bounds -2:2 --key mine.py:side --no-prove": 1,
    }.items():
        assert main([*line.split(), "--out", "r.json"]) == 0, line
        written = json.loads((tmp_path / "r.json").read_text())
        assert (len(written["xl"]), set(ADDED_FIELDS) - set(written)) == (count, set()), line
    for command, flag in (("sweep", "--prove"), ("compare", "--no-prove")):
        line = f"{command} m3 --seeds 1 --methods fastadapt --stops auto --key value --within 9 {flag}"
        assert main(line.split()) == 0, line
