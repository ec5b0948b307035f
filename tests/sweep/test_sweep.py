import csv
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from common import HIMMELBLAU_BOX, assert_identical, assert_rows, himmelblau

import fastadapt
from fastadapt import Problem, problems, solve, sweep


def without_time(runs):
    return [{name: value for name, value in row.items() if name != "elapsed"} for row in runs]


def test_a_row_for_each_run_of_the_grid():
    runs = sweep(["m3", "shubert5"], [4, 9], method=["fastadapt", "adapt"], stop=["auto", "observables"])
    assert (len(runs), len(runs.summary()), runs.to_dataframe().shape[0]) == (16, 8, 16)
    alone = solve(problems.get("m3"), method="adapt", rng=9)
    assert_identical(runs.result("m3", 9, method="adapt", stop="double-box"), alone)
    summary = runs.summary()[0]
    assert (summary["runs"], summary["nfev"]) == (2, (runs[0]["nfev"] + runs[1]["nfev"]) / 2)
    with pytest.raises(ValueError, match="4 runs match"):
        runs.result("m3", 9)


def test_threads_give_the_same_table():
    assert without_time(sweep(["m0", "holder"], 5, workers=3)) == without_time(sweep(["m0", "holder"], 5))


def test_problems_with_one_name_stay_apart():
    boxes = [problems.get("shubert", 3, box) for box in ((-1, 1), (-1, 2))]
    data = [Problem("bowl", lambda x, c: (x[0] - c) ** 2, [(0, 1)], (c,)) for c in (0.25, 0.5)]
    runs = sweep(boxes + data, 1)
    found = {row["problem"]: row["found"] for row in runs}
    assert found == {"shubert3 [-1, 1]": 8, "shubert3 [-1, 2]": 27, "bowl": 1, "bowl #2": 1}
    assert runs.result("bowl #2").x == pytest.approx([0.5])


def test_the_union_has_each_minimum_once():
    runs = sweep("rastrigin", 30, max_evals=400)
    union = runs.union()
    assert max(row["found"] for row in runs) < 49
    assert_rows(union.xl, solve(problems.get("rastrigin"), rng=0).xl)
    assert union.runs.sum() == sum(row["found"] for row in runs)
    assert sweep(Problem("unused variable", himmelblau, [(-5, 5)] * 3), 3).union().runs.tolist() == [3] * 4


def test_a_run_that_raises_is_recorded_and_tried_again(tmp_path):
    broken = Problem("fragile", lambda x: 1 / 0, [(0, 1)])
    runs = sweep([broken, "m3"], 2, store=tmp_path, workers=2)
    assert [row["status"] for row in runs] == ["error", "error", "converged", "converged"]
    assert "ZeroDivisionError" in runs[0]["error"]
    assert "2 of 4 runs raised" in repr(runs)
    mended = Problem("fragile", lambda x: x[0], [(0, 1)])
    assert all(row["success"] for row in sweep([mended, "m3"], 2, store=tmp_path))


def test_a_killed_sweep_does_only_what_is_missing(tmp_path):
    script = "import sys, fastadapt; fastadapt.sweep('shubert10', 10_000, store=sys.argv[1])"
    with subprocess.Popen([sys.executable, "-c", script, tmp_path]) as process:
        while len(list(tmp_path.glob("*.npz"))) < 3 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    before = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*.npz")}
    runs = sweep("shubert10", len(before) + 2, store=tmp_path)
    assert {path: path.stat().st_mtime_ns for path in before} == before
    assert len(list(tmp_path.glob("*.npz"))) == len(before) + 2
    assert without_time(runs) == without_time(sweep("shubert10", len(runs)))
    assert_identical(runs.result(seed=0), solve(problems.get("shubert10"), rng=0, prove=False))


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (Problem("h", himmelblau, HIMMELBLAU_BOX), {"max_evals": 600}, "max_evals=500"),
        (Problem("h", himmelblau, [(-6, 6)] * 2), {}, "other bounds"),
        (Problem("h", lambda x: 2 * himmelblau(x), HIMMELBLAU_BOX), {}, "another objective"),
    ],
)
def test_a_store_with_other_settings_is_refused(tmp_path, problem, options, words):
    sweep(Problem("h", himmelblau, HIMMELBLAU_BOX), 1, store=tmp_path, max_evals=500)
    with pytest.raises(ValueError, match=words):
        sweep(problem, 2, store=tmp_path, **{"max_evals": 500} | options)
    assert len(list(tmp_path.iterdir())) == 1


def test_names_stay_text(tmp_path):
    names = ["../../escape", "=HYPERLINK(1)", "a/b", "a_b", "A_B", "x" * 500, "<b>\n"]
    runs = sweep(
        [Problem(name, lambda x: x[0], [(0, 1)]) for name in names], 1, store=tmp_path / "in" / "store"
    )
    assert [path.parent.name for path in tmp_path.rglob("*.npz")] == ["store"] * len(names)
    assert "<b>" not in runs._repr_html_()
    runs.to_csv(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(newline="") as file:
        assert [row["problem"] for row in csv.DictReader(file)] == [names[0], "'" + names[1], *names[2:]]


def test_ctrl_c_stops_the_threads_and_carries_the_rows():
    def interrupts(x):
        raise KeyboardInterrupt

    before, endless = set(threading.enumerate()), problems.get("bird")
    with pytest.raises(KeyboardInterrupt) as raised:
        sweep([endless, Problem("p", interrupts, [(0, 1)])], 1, workers=2, stop=None, max_evals=10**15)
    assert isinstance(raised.value.partial_result, fastadapt.SweepResult)
    assert set(threading.enumerate()) == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"problems": []}, "problems is empty"),
        ({"problems": [np.sum]}, "Problem"),
        ({"seeds": 0}, "seeds"),
        ({"rng": 1}, "give seeds"),
        ({"methods": ["adapt"]}, "did you mean 'method'"),
        ({"method": ["adapt", "tlm"]}, "unknown method"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises((ValueError, TypeError), match=words):
        sweep(**{"problems": "m3"} | arguments)
