"""Programs written against each release. Later ones must run them as they are, so only ever add to this."""

import concurrent.futures
import dataclasses
import inspect
import io
import json
import math
import pickle

import matplotlib.pyplot as plt
import numba
import numpy as np
import pytest
import scipy.optimize
from common import HIMMELBLAU_BOX, HIMMELBLAU_MINIMA, assert_identical, assert_rows, himmelblau

import fastadapt
from fastadapt import LocalResult, Problem, Result, Status, SweepResult, problems
from fastadapt._cli.main import main

DEFAULTS = {
    "bounds": None,
    "args": (),
    "jac": None,
    "method": "fastadapt",
    "stop": "auto",
    "max_unexplored": None,
    "max_evals": None,
    "max_time": None,
    "max_minima": 100_000,
    "x0": None,
    "xtol": 1e-6,
    "rng": None,
    "workers": 1,
    "min_round": 1,
    "callback": None,
    "progress": None,
    "checkpoint": None,
}
COLUMNS = "xl funl hits on_boundary isolated found_at".split()
SCALARS = {
    float: "unexplored remaining elapsed".split(),
    int: "nfev njev nit nlocal n_nonfinite n_unconverged seed".split(),
    str: "message gradient gradient_reason method stop".split(),
    Status: ["status"],
}
FIELDS = [*COLUMNS, "bounds", *(name for names in SCALARS.values() for name in names)]
STATUSES = "converged no-minimum max-evals max-time max-minima callback interrupted error running".split()
SWEEP_COLUMNS = (
    "problem method stop seed dim n_minima found fun unexplored nfev njev nit nlocal elapsed "
    "success status error"
).split()
METHODS = ["fastadapt", "adapt", "multistart", "minfinder", "tml"]
STOPS = ["auto", "double-box", "observables", "expected-minimizers", "boender-kan", None]


def bowl(x, centre):
    return (x[0] - centre) ** 2


def slope(x, centre):
    return 2 * (x - centre)


def in_place(x, grad, centre):
    grad[:] = slope(x, centre)
    return bowl(x, centre)


@pytest.fixture(scope="module")
def result():
    return fastadapt.solve(himmelblau, HIMMELBLAU_BOX, rng=0)


def test_the_defaults_of_solve():
    parameters = inspect.signature(fastadapt.solve).parameters
    assert {name: parameters[name].default for name in DEFAULTS} == DEFAULTS


def test_every_argument_of_solve(tmp_path):
    seen = []
    result = fastadapt.solve(
        func=bowl,
        bounds=scipy.optimize.Bounds([-1], [1]),
        args=(0.25,),
        jac=slope,
        method="fastadapt",
        stop="auto",
        max_unexplored=0.5,
        max_evals=10**6,
        max_time=600,
        max_minima=5,
        x0=[0.5],
        xtol=1e-5,
        rng=np.random.default_rng(0),
        workers=-1,
        min_round=4,
        callback=seen.append,
        progress=False,
        checkpoint=tmp_path / "run.npz",
    )
    assert_rows(result.xl, [0.25])
    assert (seen[0].status, fastadapt.load(path=tmp_path / "run.npz").nfev) == (Status.RUNNING, result.nfev)


@pytest.mark.parametrize(
    ("func", "jac", "gradient"),
    [
        (bowl, None, "fd"),
        (bowl, False, "fd"),
        (bowl, "fd", "fd"),
        (bowl, "ad", "ad"),
        (numba.njit(bowl), None, "ad"),
        (numba.cfunc("float64(float64[::1], float64)")(bowl), None, "ad"),
        (lambda x, centre: (bowl(x, centre), slope(x, centre)), True, "user"),
        (in_place, "inplace", "user"),
    ],
)
def test_every_form_of_objective(func, jac, gradient):
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        result = fastadapt.solve(func, [(0, 1)], args=0.25, jac=jac, rng=0, workers=pool, max_evals=500)
    assert (result.x, result.gradient) == (pytest.approx([0.25]), gradient)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("stop", STOPS)
def test_every_method_and_rule(method, stop):
    result = fastadapt.solve(problems.get("m3"), method=method, stop=stop, max_evals=2000, rng=0)
    assert (result.method, len(result.xl) > 0) == (method, True)


def test_every_field_of_a_result(result):
    assert_rows(result.xl, HIMMELBLAU_MINIMA)
    assert [len(getattr(result, name)) for name in COLUMNS] == [4] * len(COLUMNS)
    assert all(isinstance(getattr(result, name), kind) for kind, names in SCALARS.items() for name in names)
    assert (result.x.tolist(), result.fun, result.success) == (result.xl[0].tolist(), result.funl[0], True)
    assert result.bounds.tolist() == [[-5, 5]] * 2
    assert [Status[value.upper().replace("-", "_")].value for value in STATUSES] == STATUSES
    assert isinstance(fastadapt.__version__, str)


def test_a_result_can_be_built_and_copied(result):
    assert "4 minima" in repr(Result(**{name: getattr(result, name) for name in FIELDS}))
    assert dataclasses.replace(result, nfev=1).nfev == 1
    assert_identical(pickle.loads(pickle.dumps(result)), result)


def test_every_method_of_a_result(result, tmp_path):
    result.save(path=tmp_path / "r.npz")
    result.to_csv(path=(text := io.StringIO()))
    head = "x0 x1 fun hits on_boundary isolated found_at".split()
    assert text.getvalue().splitlines()[0].split(",") == list(result.to_dataframe()) == head
    for kind in ("auto", "landscape", "values", "parallel", "discovery", "basins"):
        ax = plt.figure().add_subplot()
        assert fastadapt.load(tmp_path / "r.npz").plot(kind=kind, ax=ax, func=himmelblau) is ax
    plt.close("all")


def test_local_search():
    by_place = fastadapt.local_search(bowl, [0.9], [(0, 1)], (0.25,), slope)
    by_name = fastadapt.local_search(func=bowl, x0=[0.9], bounds=[(0, 1)], args=(0.25,), jac=slope)
    fields = {name: getattr(by_name, name) for name in "x fun nfev njev success message".split()}
    assert_identical(by_place, LocalResult(**fields))
    assert by_place.x == pytest.approx([0.25])


def test_problems():
    given = {"name": "bowl", "func": bowl, "bounds": [(0, 1)], "args": (0.25,), "jac": slope, "n_minima": 1}
    for problem in (Problem(*given.values()), Problem(**given)):
        assert {name: getattr(problem, name) for name in given} | {"bounds": [(0, 1)]} == given
        assert problem.bounds.shape == (1, 2)
    built_in = problems.get(name="rastrigin", dim=3, bounds=(-1, 1))
    assert (len(problems.names()) >= 24, built_in.n_minima) == (True, 343)
    assert built_in.func(np.zeros(3), np.zeros(3)) < built_in.func(np.full(3, 0.1), np.zeros(3))


def test_sweep(tmp_path):
    options = {"jac": "fd", "x0": [0.5, 0.5], "xtol": 1e-5, "min_round": 2, "max_unexplored": 0.9}
    options |= {"max_evals": 3000, "max_time": 600, "max_minima": 50, "method": ["adapt"], "stop": ["auto"]}
    runs = fastadapt.sweep(
        problems=["m3"], seeds=[1, 2], workers=2, store=tmp_path, progress=False, **options
    )
    assert isinstance(runs, SweepResult)
    assert list(runs) == list(runs.rows) == [runs[0], runs[len(runs) - 1]]
    assert list(runs[0]) == list(runs.to_dataframe()) == SWEEP_COLUMNS
    assert runs.result(problem="m3", seed=2, method="adapt", stop="double-box").seed == 2
    union, summary = runs.union(problem="m3"), runs.summary()
    assert len(union.xl) == len(union.funl) == len(union.isolated) == len(union.runs) > 0
    assert len(summary.rows) == len(summary.to_dataframe()) == 1
    for table, lines in ((runs, 3), (summary, 2)):
        table.to_csv(text := io.StringIO())
        assert len(text.getvalue().splitlines()) == lines
    ax = plt.figure().add_subplot()
    assert runs.plot(ax=ax) is ax
    plt.close("all")


def test_an_exception_carries_the_result_so_far():
    def stop(result):
        raise StopIteration

    assert fastadapt.solve(himmelblau, HIMMELBLAU_BOX, callback=stop, rng=0).status is Status.CALLBACK
    with pytest.raises(ZeroDivisionError) as raised:
        fastadapt.solve(lambda x: 1 / 0, [(0, 1)])
    assert raised.value.partial_result.status is Status.ERROR


def test_every_flag(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shared = (
        "--bounds -1:1 --dim 2 --jac fd --max-evals 2e3 --max-time 600 --max-minima 60 --max-unexplored 0.9 "
        "--xtol 1e-5 --min-round 2 --workers 2 --no-progress"
    )
    grid = "--seeds 1 --methods adapt --stops double-box --store runs"
    for line in (
        "problems",
        f"solve rastrigin {shared} --seed 1 --method adapt --stop none --x0 0 0.5 --checkpoint c.npz "
        "--out r.npz --plot p.png --top 2",
        "show r.npz --top 1 --out r.json",
        "plot r.npz --kind landscape --func rastrigin --out q.png",
        "plot r.npz --plot s.svg",
        f"sweep rastrigin {shared} {grid} --format csv --out s.csv --plot s.png --progress",
        f"compare rastrigin {shared} {grid}2 --format markdown",
    ):
        assert main(line.split()) == 0, line
    assert {*FIELDS, "x", "fun", "success"} <= set(json.loads((tmp_path / "r.json").read_text()))
    assert {path.name for path in tmp_path.iterdir()} >= {
        "c.npz",
        "p.png",
        "q.png",
        "s.svg",
        "s.csv",
        "s.png",
    }


@pytest.mark.parametrize("command", ["solve", "sweep", "compare"])
def test_the_scheduler_flag(command, capsys):
    assert main([command, "m3", "--scheduler", "unused", "--workers", "2"]) == 2
    assert "--workers or --scheduler" in capsys.readouterr().err


# What the second release added.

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


def test_noise_candidates_and_batches(tmp_path, monkeypatch):
    options = {"noise": 0, "vectorized": True}
    result = fastadapt.solve(himmelblau, HIMMELBLAU_BOX, rng=0, **options)
    assert_rows(result.xl, HIMMELBLAU_MINIMA)
    assert (result.noise, result.ncev, result.candidates.shape, result.candidate_values.shape) == (
        0,
        0,
        (0, 2),
        (0,),
    )
    problem = Problem("bowls", himmelblau, HIMMELBLAU_BOX, (), None, 4, None, None, (), 0, True)
    assert_identical(fastadapt.sweep([problem], 1, **options).result(), result)
    for call in (fastadapt.roots, fastadapt.least_squares):
        assert_rows(call(lambda x: x - 1, HIMMELBLAU_BOX, rng=0, **options).xl, [1, 1])
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bowl.py").write_text("def f(x):\n    return x[0] ** 2\n")
    line = "solve bowl.py:f --bounds -1:1 --noise 0 --vectorized --unchecked --out r.csv --stop unexplored"
    assert main([*line.split(), "--max-unexplored", "0.1"]) == 0


def test_symmetry(tmp_path):
    def wells(x):
        return (x[0] ** 2 - 1) ** 2

    assert inspect.signature(fastadapt.solve).parameters["symmetry"].default is None
    for symmetry, names in ((None, ["mirror of x0 about 0"]), (False, [])):
        problem = Problem("wells", wells, [(-2, 2)], symmetry=symmetry)
        assert fastadapt.solve(problem, rng=0).symmetries == names
        assert fastadapt.sweep([problem], 1, symmetry=symmetry).result().symmetries == names
        for call in (fastadapt.roots, fastadapt.least_squares):
            assert call(lambda x: x**2 - 1, [(-2, 2)], rng=0, symmetry=symmetry).symmetries == names
    for flag in ("--symmetry", "--no-symmetry"):
        assert main(["solve", "rastrigin", flag, "--out", str(tmp_path / "r.json")]) == 0
        assert bool(json.loads((tmp_path / "r.json").read_text())["symmetries"]) == (flag == "--symmetry")


def test_compile():
    assert main(["compile"]) == 0


def test_curve_fits_and_losses(tmp_path, monkeypatch):
    t, y = np.arange(4.0), np.array([1.0, 1.2, 1.1, np.nan])
    options = {"sigma": 0.1, "absolute_sigma": True, "nan_policy": "omit", "loss": "huber", "f_scale": 2.0}
    fit = fastadapt.curve_fit(
        f=lambda t, level: level + 0 * t, xdata=t, ydata=y, bounds={"level": (0, 5)}, **options
    )
    assert (fit.names, fit.cov.shape, fit.stderr.shape) == (["level"], (1, 1, 1), (1, 1))
    assert fit.to_dataframe()["level_stderr"][0] == pytest.approx(0.1 / math.sqrt(3))
    plt.close(fit.plot("fit"))
    problem = Problem("level", lambda x: x - y[:3], [(0, 5)], loss="soft_l1", f_scale=0.5)
    assert fastadapt.least_squares(problem, loss="cauchy", f_scale=2).x == pytest.approx(1.1)
    positive = scipy.optimize.LinearConstraint([1], 0, np.inf)
    assert_rows(fastadapt.roots(lambda x: (x**2 - 1) * 1j, [(-2, 2)], constraints=positive, rng=0).xl, [1])
    monkeypatch.chdir(tmp_path)
    (tmp_path / "misses.py").write_text("def f(x):\n    return x[0] - 1, x[0] - 2\n")
    assert main("least-squares misses.py:f --bounds 0:5 --loss arctan --f-scale 3".split()) == 0
