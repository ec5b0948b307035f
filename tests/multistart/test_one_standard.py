"""A point from which the function falls on one side is no row, whether a search or an image leads to it."""

import math

import numpy as np
import pytest
from common import compiled
from numba.extending import register_jitable
from scipy.optimize import NonlinearConstraint

import fastadapt
from fastadapt import Log, Periodic, problems
from fastadapt._kinds import Minima
from fastadapt._objective.box import Box
from fastadapt._runtime.formula import Formula
from fastadapt._symmetry.maps import in_cube, mirror, permutation
from testbed.puzzles.one_sided import one_sided_kink
from testbed.puzzles.puzzle import Variation
from testbed.puzzles.trial import trial
from testbed.sampling import solve

FALLS = ["above", "below", "askew", "++", "-+", "--", "+-", "wedge", "curved", "product"]


@register_jitable
def fall(kind, u, v):
    """Each is 0 on at least half of the plane."""
    sides = (v, -v, 0.6 * u - 0.8 * v, min(u, v), min(-u, v), min(-u, -v), min(u, -v), min(v + u, v - u))
    if kind < len(sides):
        return max(sides[kind], 0.0)
    return 3 * max(-v, 0.0) ** 2 if kind == len(sides) else 30 * max(u, 0.0) * max(-v, 0.0)


def leaking(x, kind):
    """Wells where x0 is -1 and 1. The second leaks."""
    u, v = x[0] - 1, x[-1]
    near = max(1 - 10 * (u * u + v * v), 0.0) ** 2
    return (x[0] ** 2 - 1) ** 2 + np.sum(x[1:] ** 2) - near * fall(kind, u, v)


def _in_columns(x, kind):
    return np.array([leaking(column, kind) for column in np.reshape(x, (len(x), -1)).T])


def _noisy(seed):
    noise = np.random.default_rng(seed)
    return lambda x, kind: leaking(x, kind) + 1e-8 * noise.normal()


FORMS = {
    "tape": lambda: (solve, compiled(leaking), {}),
    "differences": lambda: (solve, compiled(leaking), {"jac": "fd"}),
    "plain": lambda: (solve, leaking, {}),
    "noisy": lambda: (solve, _noisy(0), {}),
    "batches": lambda: (solve, _in_columns, {"vectorized": True}),
    "fit": lambda: (fastadapt.least_squares, lambda x, kind: [math.sqrt(leaking(x, kind) + 2), 0.0], {}),
    "constrained": lambda: (
        solve,
        compiled(leaking),
        {"constraints": NonlinearConstraint(compiled(lambda x: np.sum(x**2)), -1, 50)},
    ),
}


@pytest.mark.parametrize("symmetry", [None, False])
@pytest.mark.parametrize("form", FORMS)
def test_a_well_that_leaks_is_no_row(form, symmetry):
    call, func, options = FORMS[form]()
    for kind, name in enumerate(FALLS):
        dim = 2 + 3 * (kind % 2)
        result = call(
            func, [(-2, 2)] * dim, args=(kind,), rng=kind, max_evals=30_000, symmetry=symmetry, **options
        )
        gaps = np.abs(result.xl[:, None] - np.outer([-1, 1], np.eye(dim)[0])).max(axis=2).min(axis=0)
        assert gaps[0] < 1e-3 < gaps[1], name


def test_a_constraint_that_gives_way_on_one_side_of_an_image():
    """The lowest points of a disc are its two ends, but beside one of them it has a bulge."""

    def room(x):
        return 1 - x @ x + 0.5 * max(x[1], 0) * max(x[0], 0)

    for seed in range(5):
        options = {"constraints": {"type": "ineq", "fun": room}, "rng": seed}
        result = solve(lambda x: -(x[0] ** 2), [(-2, 2)] * 2, **options)
        assert np.abs(result.xl - [-1, 0]).max(axis=1).min() < 1e-5
        assert np.abs(result.xl - [1, 0]).max(axis=1).min() > 0.1


def test_an_equation_that_just_misses_zero_at_an_image():
    def system(x):
        return [1e3 * (x[0] ** 2 - 1), abs(x[1]) + 1e-3 * max(1 - 100 * (x[0] - 1) ** 2, 0)]

    for seed in range(3):
        assert fastadapt.roots(system, [(-2, 2)] * 2, rng=seed).xl == pytest.approx(
            np.array([[-1, 0]]), abs=1e-5
        )


@pytest.mark.parametrize("seed", range(8))
def test_generated_one_sided_kinks(seed):
    puzzle = one_sided_kink(np.random.default_rng(seed))
    for variation in (Variation(prove=False), Variation(form="differences"), Variation(form="plain")):
        faults, result, missed = trial(puzzle, variation, seed)
        assert (faults, result.success, missed) == ([], True, 0)


def test_an_image_takes_one_call_where_the_formula_shows_the_symmetry():
    result = solve(problems.get("shubert", 12), rng=0)
    assert (len(result.xl), result.nfev < 3 * 4096) == (4096, True)


def test_an_image_that_a_budget_leaves_unchecked_is_a_candidate():
    result = solve(lambda x: np.sum((x**2 - 1) ** 2), [(-2, 2)] * 8, rng=0, max_evals=10_000)
    assert len(result.xl) < 100 < len(result.candidates)
    assert np.median(np.abs(np.abs(result.candidates) - 1)) < 1e-5


def _even_wells(x):
    return np.sum((x**2 - 1) ** 2)


def _shows(func, bounds, moves):
    return Formula(Minima.of(compiled(func), bounds)).shows(*in_cube(moves, Box(bounds)))


def test_the_formula_shows_only_what_holds_in_the_scale_of_the_box():
    flip, swap = mirror([(0, 0.0)]), permutation([0, 1], [1, 0])
    assert _shows(_even_wells, [(-2, 2)] * 2, flip)
    assert _shows(_even_wells, [Log(0.5, 2)] * 2, swap)
    assert not _shows(_even_wells, [Log(0.5, 2)] * 2, flip)  # that takes x to 1 / x
    assert not _shows(_even_wells, [Periodic(0, 3)] * 2, flip)  # and this to 3 - x
    assert not _shows(lambda x: np.sum((x**2 - 1) ** 2) + 1e-30 * x[0], [(-2, 2)] * 2, flip)


@pytest.mark.parametrize(
    ("func", "is_smooth"),
    [
        (lambda x: math.exp(x[0]) * math.sin(x[1]) / (2 + x[0] ** 2), True),
        (lambda x: x[0] + math.sqrt(x[1] ** 2), False),
        (lambda x: x[0] * x[1] if x[0] > 0 else 0.0, False),
    ],
)
def test_the_formula_knows_where_there_may_be_a_kink(func, is_smooth):
    assert Formula(Minima.of(compiled(func), [(-1, 1)] * 2)).is_smooth == is_smooth
