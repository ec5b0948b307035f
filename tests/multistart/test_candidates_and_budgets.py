"""Runs on plain Python: any prefix is a good run, checks wait, and waiting has a price."""

import functools

import numpy as np
import pytest
from common import HIMMELBLAU_BOX, HIMMELBLAU_MINIMA, assert_identical, assert_rows, compiled, himmelblau
from scipy.optimize import NonlinearConstraint, rosen
from scipy.spatial import cKDTree

import fastadapt
from fastadapt import Status
from testbed.dear import models
from testbed.dear.limits import TARGETS, nearest_in_l1_ball, within_l1_ball
from testbed.objectives import shubert

TIMES = np.linspace(0, 5, 30)


def rough(x):
    return himmelblau(x) + 1e-3 * models.hashed(x)


def recorded(func):
    def call(x):
        call.points.append(x.copy())
        return func(x)

    call.points = []
    return call


RUNS = {
    "exact": (fastadapt.solve, himmelblau, {}),
    "rough": (fastadapt.solve, rough, {}),
    "roots": (fastadapt.roots, lambda x: (x @ x - 9, x[0] ** 2 - x[1]), {}),
    "fits": (fastadapt.least_squares, lambda x: (x @ x - 9, x[0] ** 2 - x[1], x[1]), {}),
    "constraints": (fastadapt.solve, rough, {"constraints": NonlinearConstraint(lambda x: x @ x, 0, 9)}),
}


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.parametrize(
    ("first", "last", "most"), [(100, 1000, 0.3), (3001, None, 0.01)], ids=["tight", "ample"]
)
def test_a_run_in_many_budgets_is_the_unbroken_run(name, first, last, most, tmp_path):
    call, func, options = RUNS[name]
    run = functools.partial(
        call, func, HIMMELBLAU_BOX, rng=0, stop="unexplored", max_unexplored=most, **options
    )
    for budget in range(first, first + 271, 27):
        result = run(max_evals=budget, checkpoint=tmp_path / "run.npz")
        assert (result.status, result.nfev <= budget) == (Status.MAX_EVALS, True)
    result = run(max_evals=last, checkpoint=tmp_path / "run.npz")
    assert result.success or result.ncev == last  # a constraint's differences may use up a tight budget
    assert_identical(result, run(max_evals=last))


@pytest.mark.parametrize("name", RUNS)
def test_a_run_goes_on_from_a_tight_budget_to_none(name, tmp_path):
    call, func, options = RUNS[name]
    run = functools.partial(call, func, HIMMELBLAU_BOX, rng=0, **options)
    run(max_evals=333, checkpoint=tmp_path / "run.npz")
    result = run(checkpoint=tmp_path / "run.npz")
    assert result.success
    assert_rows(result.xl, run().xl, 0.01)


@pytest.mark.parametrize("name", RUNS)
def test_workers_do_not_change_a_cut_run(name):
    call, func, options = RUNS[name]
    one, three = (call(func, HIMMELBLAU_BOX, rng=0, max_evals=700, workers=k, **options) for k in (1, 3))
    assert_identical(one, three)


def test_a_larger_budget_makes_the_same_calls_and_more():
    calls = []
    for budget in (60, 200, 900):
        func = recorded(rough)
        assert (
            fastadapt.solve(func, HIMMELBLAU_BOX, rng=0, max_evals=budget).nfev == len(func.points) == budget
        )
        calls.append({x.tobytes() for x in func.points})
    assert calls[0] < calls[1] < calls[2]


@pytest.mark.parametrize("budget", [1, 2, 7, 25, 60, 150])
def test_the_lowest_point_seen_is_shown(budget):
    func = recorded(himmelblau)
    result = fastadapt.solve(func, HIMMELBLAU_BOX, rng=0, max_evals=budget)
    assert min([*result.funl, *result.candidate_values]) <= min(map(himmelblau, func.points)) + 1e-12
    assert result.candidate_values == pytest.approx([himmelblau(x) for x in result.candidates])
    assert (np.diff(result.candidate_values) >= 0).all()
    assert not len(result.xl) or cKDTree(HIMMELBLAU_MINIMA).query(result.xl)[0].max() < 1e-6


def test_a_compiled_run_that_is_cut_shows_where_it_stood():
    result = fastadapt.solve(compiled(himmelblau), HIMMELBLAU_BOX, jac="fd", rng=0, max_evals=12)
    assert (len(result.xl), result.candidates.shape[1]) == (0, 2)
    assert result.candidate_values[0] == pytest.approx(himmelblau(result.candidates[0]))


def test_candidates_are_feasible():
    limit = NonlinearConstraint(lambda x: x @ x, 0, 4)
    result = fastadapt.solve(himmelblau, HIMMELBLAU_BOX, constraints=limit, rng=0, max_evals=45)
    assert len(result.candidates) > 0
    assert (np.sum(result.candidates**2, axis=1) <= 4 + 1e-6).all()


def test_ctrl_c_keeps_the_candidates():
    @recorded
    def func(x):
        if len(func.points) == 50:
            raise KeyboardInterrupt
        return himmelblau(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        fastadapt.solve(func, HIMMELBLAU_BOX, rng=0)
    result = caught.value.partial_result
    assert min([*result.funl, *result.candidate_values]) <= min(map(himmelblau, func.points[:-1])) + 1e-12


def test_checks_wait_and_the_lowest_goes_first():
    def waves(x):
        return np.sum(0.1 * x**2 - np.cos(4 * x))

    result = fastadapt.solve(waves, [(-3, 3)] * 4, rng=0, max_evals=1000, symmetry=False)
    assert len(result.candidates) > len(result.xl) > 0
    assert np.median(result.funl) < np.median(result.candidate_values)
    assert np.abs(0.2 * result.xl + 4 * np.sin(4 * result.xl))[~result.on_boundary].max() < 1e-5


def test_a_run_that_ends_by_itself_has_checked_all_and_waits_little():
    result = fastadapt.solve(himmelblau, HIMMELBLAU_BOX, rng=0)
    assert (result.success, result.candidates.shape, result.candidate_values.shape) == (True, (0, 2), (0,))
    assert_rows(result.xl, HIMMELBLAU_MINIMA, 1e-6)
    assert (
        5 * result.nfev
        < fastadapt.solve(compiled(himmelblau), HIMMELBLAU_BOX, jac="fd", prove=False, rng=0).nfev
    )


@pytest.mark.parametrize("func", [himmelblau, compiled(himmelblau)], ids=["python", "numba"])
def test_stop_unexplored_ends_at_the_first_round_that_meets_it(func):
    bounds, options = [], {"max_unexplored": 0.3, "prove": False, "rng": 0}
    result = fastadapt.solve(
        func,
        HIMMELBLAU_BOX,
        stop="unexplored",
        callback=lambda so_far: bounds.append(so_far.unexplored),
        **options,
    )
    assert result.success
    assert result.unexplored <= 0.3 < min(bounds[:-1])
    assert result.nfev < fastadapt.solve(func, HIMMELBLAU_BOX, **options).nfev


def test_a_tight_target_is_met_where_descents_stall():
    result = fastadapt.solve(
        lambda x: round(10 + rosen(x), 2), [(-2, 2)] * 2, max_unexplored=0.02, max_evals=60_000, rng=0
    )
    assert (result.success, len(result.xl)) == (True, 1)
    assert result.unexplored <= 0.02


@pytest.mark.parametrize("seed", range(6))
def test_a_close_pair_is_not_taken_for_one_flat_bottom(seed):
    result = fastadapt.solve(lambda x: ((x[0] - 0.5) * (x[0] - 0.501)) ** 2, [(-4, 6)], rng=seed)
    assert_rows(result.xl, [0.5, 0.501])


def test_stop_unexplored_needs_its_target():
    with pytest.raises(ValueError, match="max_unexplored"):
        fastadapt.solve(himmelblau, HIMMELBLAU_BOX, stop="unexplored")


def test_hits_count_the_whole_class():
    result = fastadapt.solve(
        lambda x: (x[0] ** 2 - 1) ** 2 + (x[1] ** 2 - 1) ** 2, [(-2, 2)] * 2, key="value", rng=0
    )
    assert result.hits.tolist() == [result.nlocal - result.n_unconverged]


def test_a_fit_that_the_data_do_not_fix_is_not_isolated_under_a_key():
    data = 2 * np.exp(-0.7 * TIMES) + 0.01 * np.sin(9 * TIMES)
    bounds = [(0.5, 5), (0.05, 3), (0.5, 5)]
    result = fastadapt.least_squares(
        lambda x: x[0] * x[2] * np.exp(-x[1] * TIMES) - data, bounds, key="value", rng=0
    )
    assert result.isolated.tolist() == [False]


@pytest.mark.parametrize("place", TARGETS)
def test_a_limit_with_corners(place):
    result = within_l1_ball(TARGETS[place], rng=0, max_evals=20_000)
    assert result.success
    assert_rows(result.xl, nearest_in_l1_ball(TARGETS[place]))


def test_a_sweep_in_noise_lists_each_minimum_once():
    problem = fastadapt.Problem("rough", lambda x: himmelblau(x) + 0.1 * models.hashed(x), HIMMELBLAU_BOX)
    union = fastadapt.sweep([problem], seeds=3, noise=0.06).union()
    assert_rows(union.xl, HIMMELBLAU_MINIMA, 0.2)
    assert union.runs.tolist() == [3] * 4


@pytest.mark.parametrize("make", [models.quantum_cut, models.two_of_three_peaks, models.random_bowls])
def test_a_small_budget_reaches_as_much_as_a_scipy_loop(make):
    case, ours, theirs = make(), 0, 0
    if case.rival == "COBYQA":
        pytest.importorskip("scipy", "1.14")
    for seed in range(24):
        result = case.run(seed, max_evals=300)
        ours += case.reached([*result.xl, *result.candidates])
        theirs += case.reached(case.loop(300, seed))
    assert ours >= 0.9 * theirs > 0


@pytest.mark.parametrize("make", [models.quantum_cut, models.oral_dose, models.printed_in_a_disc])
def test_a_model_left_alone_ends_with_its_answers_and_no_other_row(make):
    case = make()
    result = case.run(0, max_evals=40_000)
    assert (result.success, case.reached(result.xl)) == (True, case.count)
    assert case.false_rows(result) == 0


def test_guesses_beside_stalled_descents_do_not_keep_a_run_from_max_unexplored():
    """Three generators with valve points share a load (Walters and Sheblé, 1993). All minima lie on kinks."""
    low, high = np.array([100, 100, 50.0]), np.array([600, 400, 200.0])

    def cost(power):
        valves = np.abs([300, 200, 150] * np.sin([0.0315, 0.042, 0.063] * (low - power)))
        return np.sum([0.001562, 0.00194, 0.00482] * power**2 + [7.92, 7.85, 7.97] * power + valves) + 949

    load = {"type": "eq", "fun": lambda power: power.sum() - 850, "jac": lambda power: np.ones(3)}
    result = fastadapt.solve(
        cost, np.c_[low, high], constraints=load, max_unexplored=0.05, max_evals=300_000, rng=0
    )
    assert result.success and result.unexplored <= 0.05
    assert result.fun == pytest.approx(8234.07, abs=0.01)


def test_an_ample_budget_leaves_no_minimum_of_hundreds_unchecked():
    for seed in range(4):
        result = fastadapt.solve(
            shubert.py_func, [(-10, 10)] * 2, symmetry=False, stop=None, max_evals=20_000, rng=seed
        )
        assert len(result.xl) == 400
