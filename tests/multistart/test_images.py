"""The search under symmetry: what it notices, what that saves, and that each image has its own check."""

import concurrent.futures
import itertools
import math

import numpy as np
import pytest
from common import assert_identical, assert_rows, compiled
from scipy.optimize import NonlinearConstraint, minimize

import fastadapt
from fastadapt import Log, Periodic, problems
from testbed import landscapes, symmetric
from testbed.puzzles.broken import FLAWS, broken_puzzle
from testbed.puzzles.puzzle import Variation
from testbed.puzzles.trial import trial
from testbed.sampling import solve
from testbed.symmetric import griewank, soft_spin_ring
from testbed.truth import score

RING_BOX, SHIFTS = [(-2, 2)] * 5, np.array([0.3, -0.2, 0.45, 0.1])
RING_SYMMETRIES = [
    "mirror of (x0, x1, x2, x3, x4) about 0",
    "cyclic shift of (x0, x1, x2, x3, x4) by 1",
    "reversal of (x0, x1, x3, x4)",
]


@pytest.fixture(scope="module")
def ring_minima():
    starts = itertools.product((-1.0, 1.0), repeat=5)
    return np.array([minimize(soft_spin_ring, x, method="BFGS", jac="3-point", tol=1e-9).x for x in starts])


def four_wells(x):
    return np.sum((x**2 - 1) ** 2) + 0.1 * (x[0] * x[1]) ** 2


@pytest.mark.parametrize("seed", range(3))
def test_all_of_griewank_in_ten_variables(seed):
    result = solve(griewank, [(-5, 5)] * 10, rng=seed)
    assert (result.success, score(result.xl, symmetric.griewank_minima(5))) == (True, (911, 0))
    assert result.symmetries[:9] == [f"mirror of x{axis} about 0" for axis in range(9)]  # x9 is always 0


def test_the_check_by_hand_knows_the_listed_minima_and_no_others():
    listed = symmetric.griewank_minima(5)
    assert symmetric.count_griewank_minima(np.vstack([listed, listed[:9], 0.99 * listed]), -5, 5) == 911


def test_all_of_griewank_in_the_wide_box():
    result = solve(griewank, [(-10, 10)] * 10, rng=0, max_minima=None, max_evals=20_000_000)
    assert (result.success, score(result.xl, symmetric.griewank_minima(10))) == (True, (192_073, 0))


@pytest.mark.parametrize("name", symmetric.CASES)
def test_peaks_and_spins_take_a_third_of_the_calls(name):
    call, func, bounds = symmetric.CASES[name]
    used, unused = (
        [call(compiled(func), bounds, rng=seed, prove=False, symmetry=symmetry) for seed in range(3)]
        for symmetry in (None, False)
    )
    assert 3 * sum(run.nfev for run in used) <= sum(run.nfev for run in unused)
    longest = (max((run.xl for run in runs), key=len) for runs in (used, unused))
    assert_rows(*(np.hstack([np.cos(xl), np.sin(xl)]) for xl in longest), 1e-4)  # a row may lie on a seam
    assert all(run.symmetries for run in used)
    assert not any(run.symmetries for run in unused)


@pytest.mark.parametrize("form", ["python", "numba", "vectorized", "noisy"])
def test_any_callable(form, ring_minima):
    noise = np.random.default_rng(0)
    func = {
        "numba": compiled(soft_spin_ring),
        "noisy": lambda x: soft_spin_ring(x) + 1e-6 * noise.normal(),
    }.get(form, soft_spin_ring)
    result = solve(func, RING_BOX, rng=0, vectorized=form == "vectorized")
    assert_rows(result.xl, ring_minima, 1e-2 if form == "noisy" else 1e-5)
    assert result.symmetries == RING_SYMMETRIES
    assert f"Symmetry used: {RING_SYMMETRIES[0]};" in str(result)


def test_each_image_is_a_call_and_costs_less_than_a_search():
    seen = []

    def logged(x):
        seen.append(x.copy())
        return np.sum((x**2 - 1) ** 2) + 0.01 * np.prod(x**2)

    result = solve(logged, [(-2, 2)] * 9, rng=0)
    assert (len(result.xl), len(seen)) == (512, result.nfev)
    assert {x.tobytes() for x in result.xl} <= {x.tobytes() for x in seen}
    assert result.nfev < 0.7 * solve(logged, [(-2, 2)] * 9, rng=0, symmetry=False).nfev


def test_a_class_of_two_is_found_among_the_fixed_points():
    """The two states of alternating spins, whose basins fill a few thousandths of the box."""
    runs = [solve(soft_spin_ring, [(-2, 2)] * 8, rng=seed) for seed in range(3)]
    assert [len(run.xl) for run in runs] == [256] * 3


def test_planes_are_learnt_from_the_minima():
    def shifted(x):
        return griewank(x - SHIFTS)

    call = {"func": compiled(shifted), "bounds": [(-8, 8)] * 4, "rng": 0}
    result = solve(**call)
    assert result.symmetries == [f"mirror of x{k} about {plane}" for k, plane in enumerate(SHIFTS)]
    assert_rows(result.xl, fastadapt.solve(**call, prove=True, symmetry=False).xl)


@pytest.mark.parametrize("bounds", [[(-4, 6)] * 4, [(-6, 2), (0, 7), (-5, 5), (-3.2, 9)]])
def test_a_box_that_is_not_symmetric(bounds):
    result, proof = solve(griewank, bounds, rng=0), solve(griewank, bounds, prove=True, symmetry=False)
    assert (proof.proven, bool(result.symmetries)) == (True, True)
    assert_rows(result.xl, proof.xl)


@pytest.mark.parametrize("flaw", ["lift", "tilt", "bend"])
def test_a_flaw_on_one_image_shows(flaw, solve):
    """A lift or a bend splits the minimum in two, and a tilt moves it. The last two keep its value."""
    place, (lift, tilt, bend) = math.sqrt(1 / 1.05), 1.0 * np.equal(flaw, ["lift", "tilt", "bend"])

    def flawed(x):
        u, v = x[0] + place, x[1] - place
        near = np.exp(-(u**2 + 9 * v**2) / 0.1)
        return (
            np.sum((x**2 - 1) ** 2)
            + 0.1 * (x[0] * x[1]) ** 2
            + near * (0.8 * lift + tilt * u - 12 * bend * u**2)
        )

    proof = fastadapt.solve(flawed, [(-2, 2)] * 2, prove=True, symmetry=False)
    result = solve(flawed, [(-2, 2)] * 2, prove=False)
    assert proof.proven
    assert_rows(result.xl, proof.xl)
    assert np.abs(result.xl - [-place, place]).max(axis=1).min() > 0.01


@pytest.mark.parametrize(
    "blurred",
    [
        lambda value, x: value + 1e8,
        lambda value, x: float(np.float32(value + 300 * (x[0] ** 2 - 1) ** 2 + 1)),
        lambda value, x: round(value + 30 * (x[0] ** 2 - 1) ** 2, 4),
    ],
    ids=["large constant", "single precision", "printed"],
)
def test_a_saddle_does_not_hide_in_the_error_of_the_values(blurred):
    def bent(x):
        near = max(1 - 4 * np.sum((x - 1) ** 2), 0) ** 3
        return blurred(np.sum((x**2 - 1) ** 2) - 8 * (x[1] - 1) ** 2 * near, x)

    for seed in range(6):
        assert np.abs(solve(bent, [(-2, 2)] * 4, rng=seed).xl - 1).max(axis=1).min() > 0.02


def test_a_flaw_between_the_minima_makes_the_run_wait():
    def func(x, height):
        return np.sum((x**2 - 1) ** 2) + height * max(1 - 2 * np.sum((x - 0.2) ** 2), 0) ** 3

    whole, flawed = (
        sum(solve(compiled(func), [(-2, 2)] * 2, args=(height,), rng=seed).nit for seed in range(10))
        for height in (0.0, 0.01)
    )
    assert flawed > 2 * whole


@pytest.mark.parametrize("seed", range(3 * len(FLAWS)))
def test_generated_flaws(seed):
    puzzle = broken_puzzle(seed)
    for variation in (Variation(prove=False), Variation(form="plain"), Variation(prove=True)):
        assert trial(puzzle, variation, seed).faults == []


def test_unexplored_allows_for_a_well_that_breaks_the_symmetry():
    def with_well(x):
        return np.sum(x**2 - np.cos(9 * x)) - 8 * np.exp(-np.sum((x - np.array([0.35, -1.05])) ** 2) / 0.002)

    func, bounds = compiled(with_well), [(-2, 2)] * 2
    every = solve(func, bounds, method="multistart", stop=None, max_evals=300_000, rng=0)
    assert every.x == pytest.approx([0.35, -1.05], abs=0.01)
    runs = [solve(func, bounds, rng=seed) for seed in range(40)]
    lacking = [run for run in runs if run.fun > every.fun + 1e-6]
    assert lacking
    assert min(run.unexplored for run in lacking) > every.hits[0] / every.nit
    assert solve(func, bounds, rng=lacking[0].seed, max_unexplored=3e-4).fun == pytest.approx(every.fun)


@pytest.mark.parametrize("name", ["waves2", "waves6", "sheared3", "wells10"])
def test_looking_costs_a_few_dozen_calls(name):
    used, unused = (solve(landscapes.get(name), rng=0, symmetry=symmetry) for symmetry in (None, False))
    assert (used.symmetries, 0 < used.nfev - unused.nfev <= 60) == ([], True)
    np.testing.assert_array_equal(used.xl, unused.xl)


def test_classes_come_before_images_on_a_small_budget():
    used, unused = (
        [solve(griewank, [(-10, 10)] * 10, rng=seed, max_evals=1000, symmetry=symmetry) for seed in range(20)]
        for symmetry in (None, False)
    )
    classes = [sum(len(np.unique(run.funl.round(9))) for run in runs) for runs in (used, unused)]
    assert classes[0] >= 0.9 * classes[1]
    assert {run.nfev for run in used} == {1000}


def test_max_unexplored_costs_no_more_under_symmetry():
    call = {"func": compiled(soft_spin_ring), "bounds": RING_BOX, "max_unexplored": 0.003, "rng": 0}
    assert solve(**call).nfev < 1.1 * solve(**call, symmetry=False).nfev


def test_log_and_periodic_variables(ring_minima):
    result = solve(lambda x: soft_spin_ring(np.log(x / 3)), [Log(0.1, 40)] * 5, rng=0)
    assert_rows(np.log(result.xl / 3), ring_minima)
    assert "mirror of (x0, x1, x2, x3, x4) about 3" in result.symmetries
    call = {"func": compiled(symmetric.spin_ring), "bounds": [Periodic(1, 1 + 2 * math.pi)] * 4, "rng": 0}
    assert_rows(solve(**call).xl, solve(**call, symmetry=False).xl)
    assert len(solve(**call).symmetries) >= 3


@pytest.mark.parametrize("options", [{"within": 1.5}, {"key": lambda x: np.sign(x[0])}, {"key": "value"}])
def test_within_and_key(options):
    used, unused = (
        solve(compiled(soft_spin_ring), RING_BOX, rng=0, symmetry=symmetry, **options)
        for symmetry in (None, False)
    )
    assert used.funl == pytest.approx(unused.funl)
    assert len(used.xl) < 32


@pytest.mark.parametrize(
    ("limit", "low", "is_symmetric"),
    [(lambda x: x @ x, 0, True), (lambda x: x @ x, 4, True), (lambda x: x[0] + 0.1 * x[1] + 3.1, 0, False)],
    ids=["ball", "sphere", "half space"],
)
def test_constraints(limit, low, is_symmetric):
    options = {"constraints": NonlinearConstraint(limit, low, 4), "rng": 0}
    used, unused = (
        solve(soft_spin_ring, RING_BOX, symmetry=symmetry, **options) for symmetry in (None, False)
    )
    assert_rows(used.xl, unused.xl)
    assert used.active.sum() == unused.active.sum() > 0
    assert (used.nfev < 0.75 * unused.nfev) == is_symmetric


def test_roots_whose_equations_change_places():
    def lattice(x):
        return x**3 - x + 0.1 * (np.roll(x, 1) + np.roll(x, -1))

    result = fastadapt.roots(lattice, [(-2, 2)] * 4, rng=0)
    assert (len(result.xl), len(result.symmetries) >= 3) == (81, True)
    assert np.abs([lattice(x) for x in result.xl]).max() < 1e-9


@pytest.mark.parametrize("func", [soft_spin_ring, compiled(soft_spin_ring)], ids=["python", "numba"])
def test_any_workers_give_one_answer(func):
    alone = solve(func, RING_BOX, rng=3)
    assert_identical(solve(func, RING_BOX, rng=3, workers=2), alone)
    with concurrent.futures.ProcessPoolExecutor(2) as pool:
        assert_identical(solve(func, RING_BOX, rng=3, workers=pool), alone)


@pytest.mark.parametrize("func", [soft_spin_ring, compiled(soft_spin_ring)], ids=["python", "numba"])
def test_a_run_goes_on_after_each_round(func, tmp_path):
    def stop(_):
        raise StopIteration

    call = {"func": func, "bounds": RING_BOX, "rng": 1}
    for _ in range(12):
        solve(**call, callback=stop, checkpoint=tmp_path / "run.npz")
    assert_identical(solve(**call, checkpoint=tmp_path / "run.npz"), solve(**call))
    assert fastadapt.load(tmp_path / "run.npz").symmetries == RING_SYMMETRIES


def test_a_checkpoint_keeps_its_choice(tmp_path):
    call = {"func": compiled(four_wells), "bounds": [(-2, 2)] * 2, "rng": 0}
    for name, symmetry in (("with.npz", None), ("without.npz", False)):
        solve(**call, symmetry=symmetry, max_evals=300, checkpoint=tmp_path / name)
    assert solve(**call, checkpoint=tmp_path / "without.npz").symmetries == []
    with pytest.raises(ValueError, match="symmetry=None, not False"):
        solve(**call, symmetry=False, checkpoint=tmp_path / "with.npz")


def test_max_minima_holds_for_images():
    result = solve(problems.get("shubert", 10), max_minima=100, rng=0)
    assert (len(result.xl), result.status) == (100, fastadapt.Status.MAX_MINIMA)


@pytest.mark.parametrize("options", [{"method": "adapt"}, {"method": "tml"}, {"stop": "double-box"}])
def test_the_paper_stays_as_published(options):
    call = {"func": problems.get("m3"), "rng": 0, **options}
    assert_identical(solve(**call), solve(**call, symmetry=False))
    with pytest.raises(ValueError, match="runs as published"):
        solve(**call, symmetry=True)


def test_symmetry_takes_no_words():
    with pytest.raises(TypeError, match="symmetry must be None, True or False"):
        solve(four_wells, [(-2, 2)] * 2, symmetry="mirror")
