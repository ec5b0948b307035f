"""Periodic and logarithmic variables, and names; also together with keys and windows."""

import csv
import io
import json
import math

import numpy as np
import pytest
from common import assert_identical, assert_rows, compiled, distances, ring

import fastadapt
from fastadapt import Log, Periodic, Problem
from fastadapt._cli.main import main
from testbed import real

ANGLE = Periodic(-math.pi, math.pi)
both_ways = pytest.mark.parametrize("prove", [False, None])


def torsions(x):
    total = 0.0
    for i in range(len(x)):
        total += (
            1 + math.cos(3 * x[i]) + (-1) ** (i + 1) / math.sqrt(10.60099896 - 4.141720682 * math.cos(x[i]))
        )
    return total


@both_ways
def test_a_chain_of_torsions(prove):
    result = fastadapt.solve(compiled(torsions), [ANGLE] * 8, rng=0, prove=prove)
    assert (len(result.xl), result.on_boundary.any(), result.proven) == (6561, False, prove is None)
    assert -math.pi <= result.xl.min() < result.xl.max() < math.pi


def test_a_minimum_on_the_seam_is_one_row(solve):
    result = solve(torsions, [ANGLE] * 3, prove=False)
    assert (len(result.xl), np.count_nonzero(np.abs(np.abs(result.xl) - math.pi) < 1e-6)) == (27, 27)


def test_twisted_states(solve):
    result = solve(ring, [(0, 0)] + [ANGLE] * 9)
    assert result.funl == pytest.approx(-10 * np.cos(2 * math.pi * np.array([0, 1, 1, 2, 2]) / 10))
    free = solve(ring, [ANGLE] * 10, key="value")
    assert (free.funl, free.isolated.all(), free.success) == (pytest.approx(result.funl[::2]), True, True)


def test_a_function_that_differs_at_the_ends_is_refused(solve):
    with pytest.raises(ValueError, match=r"'phase'.*Periodic"):
        solve(lambda x: x[0] ** 2 + math.sin(x[1]), {"a": (0, 1), "phase": Periodic(0, 3)})


def test_a_start_outside_the_period_is_wrapped():
    found = fastadapt.local_search(lambda x: -math.cos(x[0] - 0.1), [-7.0], [Periodic(0, 2 * math.pi)])
    assert found.x == pytest.approx([0.1])


def rates(x):
    return ((math.log(x[0]) - math.log(3e-4)) ** 2 - 4) ** 2 + (math.log(x[1]) - math.log(200)) ** 2


def rates_gradient(x):
    offset = math.log(x[0] / 3e-4)
    return np.array([4 * offset * (offset**2 - 4) / x[0], 2 * math.log(x[1] / 200) / x[1]])


RATES = np.log([(3e-4 * math.e**2, 200), (3e-4 / math.e**2, 200)])


@both_ways
def test_log(solve, prove):
    result = solve(rates, [Log(1e-9, 1e9)] * 2, x0=[1e-9, 5.0], prove=prove)
    assert_rows(np.log(result.xl), RATES)
    assert result.funl == pytest.approx([rates(x) for x in result.xl], abs=1e-25)


@pytest.mark.filterwarnings("error")
def test_log_with_a_gradient_and_on_a_bound():
    result = fastadapt.solve(rates, [Log(1e-9, 1e9), Log(1e-3, 7.0)], jac=rates_gradient, rng=0)
    assert_rows(np.log(result.xl[:, :1]), RATES[:, 0])
    assert (result.xl[:, 1].tolist(), result.on_boundary.all()) == ([7.0, 7.0], True)
    assert (result.plot().get_xscale(), result.plot("basins").get_yscale()) == ("log", "log")


def test_the_summary_points_to_log():
    assert "Log(1e-09, 1e+09)" in repr(fastadapt.solve(rates, [(1e-9, 1e9)] * 2, rng=0, max_evals=5000))


@pytest.mark.parametrize(
    ("bounds", "words"), [([Log(0, 1)], "positive"), ({"fun": (0, 1)}, "name"), ({"k": (1, 0)}, "'k'")]
)
def test_bad_variables(bounds, words):
    with pytest.raises(ValueError, match=words):
        fastadapt.solve(rates, bounds)


def test_names_reach_everything_and_stay_text(tmp_path):
    names = ["=$a^$", "<b>"]
    result = fastadapt.solve(rates, dict.fromkeys(names, Log(1e-9, 1e9)), rng=0)
    result.save(tmp_path / "r.npz")
    assert_identical(loaded := fastadapt.load(tmp_path / "r.npz"), result)
    loaded.to_csv(text := io.StringIO())
    assert next(csv.reader(io.StringIO(text.getvalue())))[:2] == ["'=$a^$", "<b>"]
    assert list(loaded.to_dataframe())[:2] == loaded.names == names
    assert "<b>" in repr(loaded)
    assert "&lt;b&gt;" in loaded._repr_html_()
    for kind in ("landscape", "parallel"):
        loaded.plot(kind).figure.canvas.draw()
    assert loaded.plot().get_xscale() == "log"


@pytest.mark.parametrize("key", ["value", distances])
def test_threads_and_checkpoints_carry_it_all(tmp_path, key):
    call = {"func": real.cluster, "bounds": real.cluster_box(8), "key": key, "within": 0.7, "rng": 0}

    def interrupt(so_far):
        if so_far.nit > 80:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fastadapt.solve(**call, callback=interrupt, checkpoint=tmp_path / "run.npz")
    with pytest.raises(ValueError, match="within"):
        fastadapt.solve(**call | {"within": 1.0}, checkpoint=tmp_path / "run.npz")
    assert_identical(
        fastadapt.solve(**call, workers=2, checkpoint=tmp_path / "run.npz"), fastadapt.solve(**call)
    )


def test_a_problem_and_a_sweep_carry_it_all(tmp_path):
    problem = Problem("chain", compiled(torsions), {"a": ANGLE, "b": ANGLE})
    assert len(fastadapt.sweep(problem, 3).union().xl) == 9
    runs = fastadapt.sweep(
        Problem("ring", compiled(ring), [ANGLE] * 10, key="value", within=5), 2, store=tmp_path
    )
    assert ([row["found"] for row in runs], len(runs.union().xl)) == ([2, 2], 2)
    with pytest.raises(ValueError, match="key"):
        fastadapt.sweep(Problem("ring", compiled(ring), [ANGLE] * 10, within=5), 2, store=tmp_path)


def test_the_command_line(tmp_path, capsys):
    (tmp_path / "waves.py").write_text(
        "import numpy as np\ndef f(x):\n    return np.log(x[0]) ** 2 - np.cos(2 * x[1])\n"
    )
    flags = [
        "--bounds",
        "rate=1e-6:1e2:log",
        "phase=-pi:pi:periodic",
        "--key",
        "value",
        "--within",
        "1",
        "--prove",
    ]
    assert main(["solve", f"{tmp_path}/waves.py:f", *flags, "--out", f"{tmp_path}/r.json"]) == 0
    written = json.loads((tmp_path / "r.json").read_text())
    assert (written["names"], written["proven"], len(written["xl"])) == (["rate", "phase"], True, 1)
    assert "[rate, phase]" in capsys.readouterr().out
