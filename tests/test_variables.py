"""Periodic and logarithmic variables, names, keys and windows."""

import csv
import io
import json
import math

import numpy as np
import pytest
from common import assert_identical, assert_rows, compiled

import fastadapt
from benchmarks import shapes
from benchmarks.shared import objectives, real
from fastadapt import Log, Periodic, Problem, Status
from fastadapt._cli.main import main

ANGLE = Periodic(-math.pi, math.pi)
both_ways = pytest.mark.parametrize("prove", [False, None])


def torsions(x):
    total = 0.0
    for i in range(len(x)):
        total += (
            1 + math.cos(3 * x[i]) + (-1) ** (i + 1) / math.sqrt(10.60099896 - 4.141720682 * math.cos(x[i]))
        )
    return total


def ring(x):
    total = 0.0
    for i in range(len(x)):
        total -= math.cos(x[i] - x[i - 1])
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


@pytest.mark.parametrize(("atoms", "count"), [(7, 4), (8, 8)])
def test_clusters(atoms, count):
    result = fastadapt.solve(real.cluster, real.cluster_box(atoms), key="value", rng=0)
    assert (len(result.xl), result.success, result.isolated.all(), result.on_boundary.any()) == (
        count,
        True,
        True,
        False,
    )
    assert all(map(shapes.is_shape, result.xl))
    assert result.hits.sum() == result.nlocal


def test_a_cluster_by_differences():
    result = fastadapt.solve(real.cluster, real.cluster_box(7), key="value", jac="fd", rng=0)
    assert (result.funl, result.success) == (
        pytest.approx([-16.505384, -15.935043, -15.593211, -15.533060]),
        True,
    )


def distances(x):
    atoms = x.reshape(-1, 3)
    return np.sort(np.linalg.norm(atoms[:, None] - atoms, axis=2).ravel())


def test_a_key_function_sees_through_a_symmetry():
    result = fastadapt.solve(real.cluster, real.cluster_box(6), key=distances, rng=0)
    assert (len(result.xl), result.isolated.all()) == (2, True)


def test_a_flat_set_along_which_the_key_changes_is_no_symmetry():
    result = fastadapt.solve(compiled(ring), [ANGLE] * 3, key=lambda x: math.sin(x[0]), rng=0)
    assert (result.isolated.tolist(), result.success) == ([False], True)


TIMES = np.linspace(0, 6, 30)
DECAYS = 2 * np.exp(-0.4 * TIMES) + np.exp(-2.5 * TIMES) + 0.003 * np.sin(np.arange(30.0) ** 2)


def decays(x):
    return np.sum((x[0] * np.exp(-x[1] * TIMES) + x[2] * np.exp(-x[3] * TIMES) - DECAYS) ** 2)


def test_two_decays_give_each_fit_once(solve):
    box = [(0.5, 3), (0.1, 5)] * 2
    twice, once = solve(decays, box), solve(decays, box, key=lambda x: np.sort(x[1::2]))
    assert twice.funl[1] == pytest.approx(twice.funl[0])
    assert once.funl == pytest.approx(twice.funl[np.r_[True, np.diff(twice.funl) > 1e-9]])


@both_ways
def test_a_key_tells_apart_what_the_value_does_not(prove):
    call = {
        "func": compiled(lambda x: np.sum(np.cos(x))),
        "bounds": [(0, 12.4)] * 2,
        "rng": 0,
        "prove": prove,
        "within": 1,
    }
    counts = [len(fastadapt.solve(**call, key=key).xl) for key in (None, np.sort, "value")]
    assert counts == [4, 3, 1]
    assert fastadapt.solve(**call, key="value").proven == (prove is None)


def test_a_class_is_shown_by_a_member_inside():
    result = fastadapt.solve(lambda x: -math.cos(x[0]), [(0, 7)], key="value", x0=[[0.1]], rng=0)
    assert (result.xl.ravel(), result.on_boundary.any()) == (pytest.approx([2 * math.pi]), False)


def test_a_key_that_fails_loses_nothing():
    with pytest.raises(TypeError, match="key must return") as raised:
        fastadapt.solve(ring, [ANGLE] * 3, key=lambda x: "text", rng=0)
    assert raised.value.partial_result.status is Status.ERROR


def rastrigin(x):
    return np.sum(x**2 - 10 * np.cos(2 * np.pi * x))


@pytest.mark.parametrize(
    "options", [{}, {"prove": False}, {"prove": False, "jac": "fd"}, {"func": rastrigin, "prove": True}]
)
def test_a_window(options):
    result = fastadapt.solve(
        **{"func": compiled(rastrigin), "bounds": [(-5.12, 5.12)] * 10, "within": 1.5, "rng": 1} | options
    )
    assert_rows(result.xl, [np.zeros(10), *(0.99495864 * np.r_[np.eye(10), -np.eye(10)])])
    assert result.success


def test_the_global_minima_of_shubert_s_product():
    call = {"func": objectives.shubert_product, "bounds": [(-10, 10)] * 3, "within": 1e-3, "rng": 0}
    sampled, proved = (
        fastadapt.solve(**call, jac="fd", max_evals=400_000, prove=False),
        fastadapt.solve(**call, prove=True),
    )
    assert_rows(sampled.xl, proved.xl)
    assert (len(proved.xl), proved.proven) == (81, True)


def test_max_minima_counts_the_window():
    result = fastadapt.solve(
        compiled(rastrigin), [(-5.12, 5.12)] * 4, within=1.5, max_minima=40, rng=0, prove=False
    )
    assert (len(result.xl), result.success) == (9, True)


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
