import csv
import io
import json
import shlex
import sys

import pytest
from common import HIMMELBLAU_MINIMA, assert_rows, run_python

import fastadapt
from fastadapt._cli.main import main
from fastadapt._cli.parser import _EXAMPLES, parse

MINE = """
import numba

def f(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2

def with_gradient(x):
    return x @ x, 2 * x

def broken(x):
    return undefined_name

uncompilable = numba.njit(broken)
calls = []

def interrupted(x):
    calls.append(x)
    if len(calls) == 1000:
        raise KeyboardInterrupt
    return f(x)
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "mine.py").write_text(MINE)

    def call(line, code=0):
        assert main(shlex.split(line)) == code, capsys.readouterr().err
        return capsys.readouterr()

    yield call
    sys.modules.pop("mine", None)


def test_solve_prints_the_count_the_best_and_the_cost(run):
    out, err = run("solve shubert --dim 10 --seed 1")
    assert out.startswith("1,024 minima in 10 variables")
    assert all(words in out for words in ("-120.312", "evaluations", "these are all"))
    assert err == ""
    assert len(out.splitlines()) < 16


@pytest.mark.parametrize(
    "target", ["mine.py:f --bounds -5:5 -5.0:5e0", "mine:f --dim 2 --bounds=-5:5 --x0 -1e0 -.5"]
)
def test_a_users_function_is_solved_saved_shown_and_drawn(run, target, tmp_path):
    solved = run(
        f"solve {target} --out r.npz --plot p.png --workers 2 --checkpoint c.npz --max-evals 1e6"
    ).out
    assert_rows(fastadapt.load("r.npz").xl, HIMMELBLAU_MINIMA)
    assert run("show r.npz --out r.json").out == run("show c.npz --out r.csv").out == solved
    assert json.loads((tmp_path / "r.json").read_text())["xl"] == fastadapt.load("r.npz").xl.tolist()
    assert len((tmp_path / "r.csv").read_text().splitlines()) == 5
    run("plot r.npz")
    assert all((tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in ("p.png", "r.png"))


def test_a_function_that_gives_its_gradient(run):
    assert "Gradient: supplied" in run("solve mine.py:with_gradient --bounds -1:1 --dim 3 --jac pair").out


def test_ctrl_c_prints_and_saves_what_was_found(run):
    out, _ = run("solve mine.py:interrupted --bounds -5:5 -5:5 --seed 0 --out r.npz", code=130)
    assert out.startswith("4 minima")
    assert len(fastadapt.load("r.npz").xl) == 4


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("solve shubrt", "did you mean 'shubert'"),
        ("slove shubert", "did you mean 'solve'"),
        ("solve shubert --sed 1", "did you mean '--seed'"),
        ("solve shubert --method adpt", "did you mean 'adapt'"),
        ("solve shubert --bounds 5:-5", "swap"),
        ("solve shubert --bounds -5 5", "LOW:HIGH"),
        ("solve shubert --out r.txt", ".npz or .csv or .json"),
        ("solve shubert --out missing/r.npz", "cannot write"),
        ("solve shubert --out c.npz --checkpoint c.npz", "overwrite"),
        ("solve shubert --max-evals many", "not a number"),
        ("solve mine.py --bounds 0:1", "mine.py:f"),
        ("solve mien.py:f --bounds 0:1", "did you mean 'mine.py'"),
        ("solve mine.py:brokn --bounds 0:1", "did you mean 'broken'"),
        ("solve absent:f --bounds 0:1", "No module named"),
        ("solve mine.py:f", "--bounds is missing"),
        ("solve mine.py:f --bounds 0:1 0:1 --dim 3", "--dim is 3"),
        ("solve mine.py:broken --bounds 0:1", "mine.py, line 11"),
        ("solve mine.py:uncompilable --bounds 0:1", "numba cannot compile"),
        ("show mine.py", "not a fastadapt file"),
        ("show absent.npz", "No such file"),
        ("sweep", "required"),
    ],
)
def test_a_mistake_gets_one_line_and_exit_code_2(run, line, hint):
    out, err = run(line, code=2)
    assert (out, err.count("\n")) == ("", 1)
    assert hint in err


def test_sweep(run, tmp_path):
    out, _ = run("sweep griewank shubert --dim 10 --seeds 2 --store runs --out t.csv --plot t.png")
    assert [line.split()[0] for line in out.splitlines()] == ["problem", "griewank10", "shubert10"]
    assert (
        len(list((tmp_path / "runs").iterdir()))
        == len((tmp_path / "t.csv").read_text().splitlines()) - 1
        == 4
    )
    assert "NameError" in run("sweep mine.py:broken --bounds 0:1 --seeds 2", code=1).err


def test_compare(run):
    rows = list(csv.DictReader(io.StringIO(run("compare shubert5 --seeds 2 --format csv").out)))
    by_name = {(row["table"][:7], row["method"], row["stop"]): row for row in rows}
    assert len(by_name) == (5 + 2) + (4 + 2)
    assert by_name["Table 1", "adapt, published", "double-box"]["FC"] == "7022"
    assert by_name["Table 1", "ideal multistart", ""]["searches"] == "32"
    expected = fastadapt.sweep("shubert5", 2, method="adapt", stop="observables").summary()[0]["nfev"]
    assert int(by_name["Table 2", "adapt", "observables"]["FC"]) == round(expected)
    assert "| m3 | tml | double-box |" in run("compare m3 --seeds 1 --methods tml --format markdown").out


def test_compare_counts_the_runs_that_a_limit_ended(run):
    table = run("compare m3 --seeds 2 --methods adapt --max-evals 300 --format csv").out
    assert next(csv.DictReader(io.StringIO(table)))["cut off"] == "2"


def test_problems_lists_all(run):
    assert [line.split()[0] for line in run("problems").out.splitlines()[1:]] == fastadapt.problems.names()


def test_help_and_version():
    assert run_python("-m", "fastadapt", "--version") == f"fastadapt {fastadapt.__version__}\n"
    assert "--bounds -5:5 -5:5" in run_python("-m", "fastadapt", "solve", "--help")
    for command, lines in _EXAMPLES.items():
        assert all(
            parse([command, *line.split()]).command.__name__ == command.replace("-", "_") for line in lines
        )
