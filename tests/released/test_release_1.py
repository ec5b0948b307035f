"""Programs written against the first release. Later ones must run them as they are."""

import concurrent.futures
import dataclasses
import inspect
import io
import json
import pickle

import matplotlib.pyplot as plt
import numba
import numpy as np
import pytest
import scipy.optimize
from common import HIMMELBLAU_BOX, HIMMELBLAU_MINIMA, assert_identical, assert_rows, himmelblau
from first_names import COLUMNS, DEFAULTS, FIELDS, SCALARS

import fastadapt
from fastadapt import LocalResult, Problem, Result, Status, SweepResult, problems
from fastadapt._cli.main import main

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
