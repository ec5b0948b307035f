"""A connected flat set gets one row, whatever its shape, and two sets get two."""

import math

import numba
import numpy as np
import pytest

import fastadapt
from testbed import families

CURVES = {  # where each vanishes, and the number of its pieces
    "a thin ellipse": (lambda x: x[0] ** 2 / 0.8 + x[1] ** 2 / 0.1 - 1, 1),
    "three lobes": (lambda x: math.hypot(x[0], x[1]) - 0.6 - 0.2 * math.cos(3 * math.atan2(x[1], x[0])), 1),
    "an arc whose ends are near": (lambda x: x[0] ** 2 + (x[1] - 0.6) ** 2 - 0.6, 1),
    "two close rings": (lambda x: 10 * (math.hypot(x[0], x[1]) - 0.5) * (math.hypot(x[0], x[1]) - 0.54), 2),
}


@pytest.mark.parametrize("name", CURVES)
def test_each_piece_of_a_curve_of_roots_is_one_row(name):
    func, pieces = CURVES[name]
    result = fastadapt.roots(numba.njit(func), [(-1, 1)] * 2, rng=0, prove=False)
    assert result.isolated.tolist() == [False] * pieces


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_ring_is_one_row_from_every_side(seed):
    _, func, bounds, args, _ = families.ring(np.random.default_rng([seed, *b"ring"]))
    result = fastadapt.solve(func, bounds, args=args, rng=seed, prove=False, max_unexplored=2e-3)
    assert result.isolated.tolist() == [False]


@pytest.mark.parametrize("seed", [8, 28, 55])
def test_a_slope_that_only_some_checks_resolve_gives_one_row(seed):
    """A peak far outside its data changes the fit by little more than rounding."""
    member = families.fit(np.random.default_rng([seed, *b"fit"]))
    exact, _ = families.run(member, "compiled", seed)
    by_differences, _ = families.run(member, "compiled fd", seed)
    np.testing.assert_allclose(by_differences.funl, exact.funl, rtol=1e-9)


def test_a_multiple_root_in_noise_is_one_row_though_one_check_finds_it_flat():
    member = families.multiple(np.random.default_rng([19, *b"multiple"]))
    assert len(families.run(member, "scatter", 19)[0].xl) == len(families.run(member, "compiled", 19)[0].xl)
