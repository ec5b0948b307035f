"""Proofs: what they find, what they refuse to claim, and how they run."""

import math

import numba
import numpy as np
import pytest
from common import (
    HIMMELBLAU_BOX,
    HIMMELBLAU_MINIMA,
    assert_identical,
    assert_rows,
    compiled,
    covers,
    himmelblau,
)

import fastadapt
from fastadapt import Log, Periodic, Status, problems, solve
from fastadapt._interval import cell
from fastadapt._interval.proof import Proof
from fastadapt.problems._catalogue import SUITE
from testbed import landscapes, objectives
from testbed.truth import true_minima

UNIT, SQUARE = [(0, 1)], [(-1, 1)] * 2


@pytest.mark.parametrize("name", SUITE)
def test_the_suite_is_resolved_by_default(name):
    result = solve(problems.get(name), rng=0)
    assert_rows(result.xl, true_minima(name))
    assert result.proven == (name not in ("ackley", "holder", "m0", "m3"))
    assert np.ptp(result.unresolved, axis=2).max(initial=0) < 1e-6


@pytest.mark.parametrize("name", [name for name in landscapes.NAMES if len(landscapes.get(name).bounds) <= 3])
def test_the_landscapes_are_proven_by_default(name):
    problem = landscapes.get(name)
    result = solve(problem, rng=0)
    assert (result.proven, landscapes.missed(name, result)) == (True, 0)
    assert all(landscapes.is_minimum(problem, x) for x in result.xl)


def test_the_siam_problem():
    result = solve(objectives.siam, SQUARE, rng=0)
    assert (result.proven, (~result.on_boundary).sum(), result.on_boundary.sum()) == (True, 693, 30)
    assert result.fun == pytest.approx(-3.306868647475237, abs=1e-13)
    assert (result.unexplored, result.remaining, result.certified.all()) == (0, 0, True)
    assert result.unresolved.shape == (0, 2, 2)
    assert "these are all the minima" in repr(result)


@numba.njit
def planted(x, centre, width):
    return np.sum(x**2) - math.exp(-np.sum((x - centre) ** 2) / width**2)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("width", [1e-3, 1e-5, 2e-7])
def test_a_planted_well_is_added_with_the_function_s_own_value(dim, width):
    args = np.random.default_rng(dim).uniform(0.2, 0.9, dim), width
    result = solve(planted, [(-1, 1)] * dim, args=args, rng=0)
    assert_rows(result.xl, [args[0], [0] * dim])
    assert result.proven
    assert result.funl.tolist() == [planted(x, *args) for x in result.xl]


PROVEN = {
    "on a cut": (
        lambda x: (x[0] - 0.4813) ** 2 + (x[1] - 0.4813) ** 2 + x[0] * x[1] * 0,
        UNIT * 2,
        [0.4813] * 2,
    ),
    "on a bound with zero slope": (lambda x: x[0] ** 2 + (x[1] - 0.5 - x[0] / 2) ** 2, UNIT * 2, [0, 0.5]),
    "in a corner with zero slope": (lambda x: x[0] ** 2 + x[1] ** 2 + x[0] * x[1], UNIT * 2, [0, 0]),
    "in corners": (lambda x: x[0] * x[1], SQUARE, [(-1, 1), (1, -1)]),
    "a maximum on a bound": (lambda x: -(x[0] ** 2) + (x[1] - x[0] / 2) ** 2, [(0.1, 1), (-1, 1)], [1, 0.5]),
    "a fixed variable": (lambda x: (x[0] - x[1]) ** 2, [(0.25, 0.25), (0, 1)], [0.25, 0.25]),
    "on the seam": (lambda x: -np.cos(x[0]) - np.cos(x[0] - x[1]), [Periodic(0, 2 * math.pi)] * 2, [0, 0]),
    "a logarithmic scale": (lambda x: (np.log(x[0]) + 15) ** 2, [Log(1e-9, 1e9)], [math.exp(-15)]),
    "a kink that is no minimum": (lambda x: abs(x[0] - 0.7) / 9 + (x[0] - 0.2) ** 2, UNIT, [0.2 + 1 / 18]),
    "a saddle that no minor shows": (
        lambda x: np.sum(x**2) - 1.2 * (x[0] * x[1] + x[1] * x[2] + x[0] * x[2]),
        [(-1, 1)] * 3,
        [(-1, -1, -1), (1, 1, 1)],
    ),
}


@pytest.mark.parametrize("kind", PROVEN)
def test_proven(kind):
    func, bounds, expected = PROVEN[kind]
    result = solve(func, bounds, prove=True, rng=0)
    assert_rows(result.xl, expected, 1e-8)
    assert (result.proven, result.success, result.nlocal) == (True, True, 0)


TRAPS = {
    "a kink": (lambda x: abs(x[0] - 0.3), UNIT, [[0.3]]),
    "a jump": (lambda x: x[0] + (1.0 if x[0] < 0.6 else 0.0), UNIT, [[0], [0.6]]),
    "a step": (lambda x: x[0] - np.floor(2 * x[0] + 0.1), UNIT, [[0], [0.45], [0.95]]),
    "a jump on a bound": (lambda x: -x[0] - (5.0 if x[0] == 0 else 0.0), UNIT, [[0], [1]]),
    "a pole": (lambda x: np.arctan(1 / (0.3 - x[0])), UNIT, [[0], [0.3]]),
    "the cut of an angle": (lambda x: np.arctan2(x[0], -1.0) * -1.0, [(-1, 1)], [[0]]),
    "the edge of a domain": (lambda x: np.sqrt(x[0] - 0.3), UNIT, [[0.3]]),
    "a swallowed NaN": (lambda x: x[0] + np.fmax(np.sqrt(0.5 - x[0]) * 0 + 1, 0.0), UNIT, [[0], [0.5]]),
    "overflow": (lambda x: (x[0] - 0.9) ** 2 + 1 / np.exp(1000 * x[0]), UNIT, [[0.9]]),
    "a flat bottom": (lambda x: (x[0] - 0.3) ** 4, UNIT, [[0.3]]),
    "an inflection": (lambda x: (x[0] - 0.3) ** 3, UNIT, [[0]]),
    "closer than xtol": (lambda x: ((x[0] - 0.5) * (x[0] - 0.5000005)) ** 2, UNIT, [[0.5], [0.5000005]]),
    "a folded constant": (lambda x: x[0] / 3 * 3 - x[0] + 1e-30 * x[0], UNIT, [[0]]),
    "an unused variable": (lambda x: x[0] ** 2, SQUARE, [[0, -1], [0, 0.3]]),
    "a ring": (lambda x: (np.sum(x**2) - 0.25) ** 2, SQUARE, [[0.3, 0.4], [-0.5, 0]]),
    "a plateau": (lambda x: max(x[0] + x[1], 0.0) ** 2, SQUARE, [[-0.5, -0.5], [0.5, -0.5]]),
    "a table": (
        lambda x: np.interp(x[0], np.linspace(0, 1, 5), np.array([1.0, 0, 2, 1, 3])),
        UNIT,
        [[0.25], [0.75]],
    ),
}


@pytest.mark.parametrize("kind", TRAPS)
def test_no_trap_is_proven_and_none_loses_a_minimum(kind):
    func, bounds, minima = TRAPS[kind]
    result = solve(numba.njit(error_model="numpy")(func), bounds, rng=0)
    assert not result.proven
    assert covers(result, minima)
    assert len(result.unresolved) <= 6
    if kind not in ("a folded constant", "a plateau"):
        assert np.prod(np.ptp(result.unresolved, axis=2) / np.ptp(bounds, axis=1), axis=1).sum() < 0.6


def test_the_summary_says_what_is_left():
    assert "no other minimum outside one box of width" in repr(result := solve(problems.get("ackley"), rng=0))
    assert "around row 0" in " ".join(repr(result).split())
    assert result.certified.tolist() == [False] + [True] * 120
    assert any(artist.get_gid() == "unresolved" for artist in result.plot().collections)


def test_a_row_that_the_proof_refutes_is_dropped():
    func = numba.njit(lambda x: 1 + 1e-20 * x[0])
    assert not solve(func, UNIT, rng=0, jac="fd", prove=False).isolated.any()
    result = solve(func, UNIT, rng=0, jac="fd")
    assert (result.xl.tolist(), result.isolated.tolist(), result.proven) == ([[0.0]], [True], True)


def test_a_graph_that_differs_from_the_function_proves_nothing():
    scope = {"SHIFT": 0.5}
    func = numba.njit(eval("lambda x: (x[0] - SHIFT) ** 2", scope))
    func(np.zeros(1))
    scope["SHIFT"] = 0.9
    result = solve(func, UNIT, rng=0)
    assert (result.proven, result.x) == (False, pytest.approx([0.5]))
    with pytest.raises(ValueError, match="traced function gives"):
        solve(func, UNIT, prove=True)


def test_who_is_proved_unasked():
    assert solve(compiled(himmelblau), HIMMELBLAU_BOX, jac="fd", rng=0).proven
    for options in ({"prove": False}, {"method": "adapt"}, {"func": himmelblau}):
        result = solve(**{"func": compiled(himmelblau), "bounds": HIMMELBLAU_BOX, "rng": 0} | options)
        assert (result.proven, result.certified.any()) == (False, False)
        assert result.unresolved.tolist() == [[[-5, 5], [-5, 5]]]
    assert [fastadapt.sweep("rastrigin", 1, **o).result().proven for o in ({}, {"prove": True})] == [
        False,
        True,
    ]
    assert_rows(solve(himmelblau, HIMMELBLAU_BOX, prove=True).xl, HIMMELBLAU_MINIMA, 1e-8)


def test_what_prevents_a_proof_is_named():
    with pytest.raises(ValueError, match=r"prove=True.*lgamma"):
        solve(lambda x: math.lgamma(x[0]), [(1, 2)], prove=True)
    with pytest.raises(ValueError, match="through sin, cos and tan"):
        solve(lambda x: -(x[0] ** 2), [Periodic(-1, 1)], prove=True)


@pytest.mark.parametrize(("dim", "symmetry"), [(8, False), (10, None)])
def test_a_proof_that_gives_up_leaves_true_boxes(dim, symmetry):
    problem = problems.get("griewank", dim, (-5, 5))
    result = solve(problem, rng=0, symmetry=symmetry)
    assert (result.success, result.proven, "prove=True might" in result.message) == (True, False, True)
    assert covers(result, solve(problem, rng=1, prove=False).xl, 1e-6)


def test_blocks_multiply_up_to_max_minima():
    call = {"func": problems.get("rastrigin", 6, (-1, 1)), "prove": True}
    whole, cut = solve(**call, max_minima=None), solve(**call, max_minima=500)
    assert (len(whole.xl), whole.proven, cut.proven, cut.status) == (7**6, True, False, Status.MAX_MINIMA)
    assert cut.funl == pytest.approx(whole.funl[:500])


@pytest.mark.parametrize(("dim", "symmetry"), [(6, False), (9, None)])
def test_a_long_proof_is_the_same_on_threads_and_when_resumed(tmp_path, monkeypatch, dim, symmetry):
    call = {"func": problems.get("griewank", dim, (-5, 5)), "prove": True, "rng": 0, "symmetry": symmetry}
    unbroken, take_in, rounds = solve(**call), Proof.take_in, []
    assert unbroken.proven
    assert_identical(solve(**call, workers=2), unbroken)

    def interrupt(*args):
        take_in(*args)
        rounds.append(0)
        if len(rounds) % 9 == 0:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Proof, "take_in", interrupt)
        for _ in range(2):
            with pytest.raises(KeyboardInterrupt) as raised:
                solve(**call, checkpoint=tmp_path / "run.npz")
            assert covers(raised.value.partial_result, unbroken.xl, 1e-7)
    assert_identical(solve(**call, checkpoint=tmp_path / "run.npz"), unbroken)


def test_max_time_ends_a_proof():
    result = solve(problems.get("griewank", 12, (-5, 5)), prove=True, max_time=0.3, rng=0)
    assert (result.status, result.proven) == (Status.MAX_TIME, False)


def test_a_pruning_test_that_is_broken_on_purpose_is_noticed(monkeypatch):
    """Its slack shrinks every radius, where it should enlarge it."""
    initialise = cell.Cell.__init__

    def spoilt(self, *args):
        initialise(self, *args)
        self.slack = -0.3

    monkeypatch.setattr(cell.Cell, "__init__", spoilt)
    with pytest.raises(AssertionError):
        test_the_suite_is_resolved_by_default("borne")
