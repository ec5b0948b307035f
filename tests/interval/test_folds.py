"""Proofs that rest on a symmetry of the graph, beside those that use none."""

import math

import numpy as np
import pytest
from common import assert_rows, covers

import fastadapt
from fastadapt import Log, Periodic, Status
from testbed import symmetric
from testbed.truth import score

PLANES, RATES, TIMES = np.array([0.25, -0.4, 0.1]), np.array([3.0, 3.3, 2.6]), np.linspace(-2, 2, 9)
BOXES = {
    "even": [(-2, 2)] * 3,
    "uneven": [(-1.3, 2.1)] * 3,
    "mixed": [(-0.7, 1.9), (0.1, 2), (-2, 1.1)],
}


def previous(x):
    return np.concatenate([x[-1:], x[:-1]])


def mirrors(x):
    return 0.2 * np.sum(x**2) - np.prod(np.cos(RATES * x))


def swaps(x):
    return np.sum(np.sin(3 * x) + 0.3 * x**2) + 0.4 * np.prod(np.cos(x + 0.3))


FUNCTIONS = {
    "mirrors": (fastadapt.solve, mirrors),
    "other planes": (fastadapt.solve, lambda x: mirrors(x - PLANES)),
    "swaps": (fastadapt.solve, swaps),
    "ring": (fastadapt.solve, lambda x: np.sum(np.cos(3 * x) + 0.3 * x**2 + 0.4 * x * previous(x))),
    "one-way ring": (fastadapt.solve, lambda x: np.sum(np.cos(3 * x) + 0.3 * x * previous(x) ** 2)),
    "roots on the planes": (fastadapt.roots, lambda x: np.cos(3.1 * x) - 0.55 * np.prod(np.cos(x))),
    "roots of a ring": (fastadapt.roots, lambda x: x**3 - x + 0.1 * previous(x) + 0.01),
    "fit": (
        fastadapt.least_squares,
        lambda x: sum(1 / (1 + 4 * (TIMES - v) ** 2) for v in x) - np.cos(TIMES),
    ),
}


def both(call, func, bounds, **options):
    return (call(func, bounds, prove=True, jac="ad", rng=0, symmetry=s, **options) for s in (None, False))


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_same_proof_as_without(name, box):
    folded, whole = both(*FUNCTIONS[name], BOXES[box])
    assert (folded.proven, whole.proven, whole.symmetries) == (True, True, [])
    assert_rows(folded.xl, whole.xl, 1e-6)
    assert folded.on_boundary.sum() == whole.on_boundary.sum()
    assert folded.symmetries or box == "mixed"


@pytest.mark.parametrize(
    ("func", "bounds", "options"),
    [
        (symmetric.spin_ring, [Periodic(-math.pi, math.pi)] * 4, {}),
        (symmetric.spin_ring, [Periodic(0, 2 * math.pi)] * 3, {}),
        (swaps, [Log(0.1, 4)] * 3, {}),
        (mirrors, BOXES["even"], {"within": 0.5}),
        (mirrors, BOXES["even"], {"key": "value"}),
    ],
)
def test_with_other_options(func, bounds, options):
    folded, whole = both(fastadapt.solve, func, bounds, **options)
    assert (folded.proven, bool(folded.symmetries)) == (True, True)
    assert folded.funl == pytest.approx(whole.funl)


def test_griewank_in_ten_variables_is_proved():
    result = fastadapt.solve(symmetric.griewank, [(-5, 5)] * 10, prove=True, rng=0)
    assert (result.proven, score(result.xl, symmetric.griewank_minima(5))) == (True, (911, 0))


@pytest.mark.parametrize(
    "flaw",
    [
        lambda x: -np.exp(-1e10 * np.sum((x - 0.7) ** 2)),
        lambda x: 1e-15 * x[0] * x[1] * x[2] + 1e-15 * x[0] + 1e-16 * x[1] ** 3,
        lambda x: 0 * np.log(x[0] + x[1] + 0.5 * x[2] + 9),
    ],
    ids=["needle", "below rounding", "no weight"],
)
def test_a_symmetry_of_the_values_alone_is_not_used(flaw):
    folded, whole = both(fastadapt.solve, lambda x: mirrors(x) + flaw(x), BOXES["even"])
    assert (folded.proven, folded.symmetries) == (True, [])
    assert_rows(folded.xl, whole.xl, 1e-6)


def test_what_stays_unresolved_has_its_images():
    folded, whole = both(fastadapt.solve, lambda x: mirrors(x) + 0.2 * abs(x[0]), BOXES["even"])
    assert (folded.proven, len(folded.unresolved)) == (False, len(whole.unresolved))
    assert covers(folded, whole.xl, 1e-6)


@pytest.mark.parametrize("symmetry", [None, False])
@pytest.mark.parametrize("name", ["mirrors", "swaps", "roots on the planes"])
def test_max_minima_cuts_the_list(name, symmetry):
    call, func = FUNCTIONS[name]
    options = {"prove": True, "jac": "ad", "rng": 0, "symmetry": symmetry}
    whole, cut = (call(func, BOXES["even"], max_minima=most, **options) for most in (None, 10))
    assert (cut.proven, cut.status, score(cut.xl, whole.xl)) == (False, Status.MAX_MINIMA, (10, 0))
