"""Roots under constraints, against closed forms and against filtering the roots of the whole box."""

import numpy as np
import pytest
from common import assert_identical, assert_rows, compiled
from scipy.optimize import LinearConstraint, NonlinearConstraint, brentq

from fastadapt import Status, roots

BOX = [(-5, 5)] * 2
WAYS = pytest.mark.parametrize("wrap", [compiled, lambda f: f], ids=["compiled", "plain"])


def waves(x):
    return np.sin(2 * x[0]), np.sin(x[0] + 2 * x[1])


def lattice(keep):
    points = [(i * np.pi / 2, (j * np.pi - i * np.pi / 2) / 2) for i in range(-3, 4) for j in range(-6, 7)]
    return [point for point in points if abs(point[1]) <= 5 and keep(np.array(point))]


def radius_sq(x):
    return x[0] ** 2 + x[1] ** 2


def circle(x):
    return np.array([x[0] ** 2 + x[1] ** 2 - 9])


@WAYS
def test_an_inequality_keeps_the_roots_inside(wrap):
    result = roots(wrap(waves), BOX, constraints=NonlinearConstraint(wrap(radius_sq), 2, 12), rng=0)
    assert_rows(result.xl, lattice(lambda x: 2 <= radius_sq(x) <= 12), 1e-9)
    assert result.success and result.isolated.all() and not result.active.any() and result.ncev > 0


@WAYS
def test_roots_on_an_inequality_are_rows_and_those_just_beyond_are_not(wrap):
    result = roots(wrap(waves), BOX, constraints=LinearConstraint([1, 0], np.pi / 2, np.inf), rng=0)
    assert_rows(result.xl, lattice(lambda x: x[0] > 1), 1e-9)
    assert result.isolated.all() and (result.active[:, 0] == (result.xl[:, 0] < 2)).all()
    beyond = roots(wrap(waves), BOX, constraints=LinearConstraint([1, 0], np.pi / 2 + 1e-6, np.inf), rng=0)
    assert_rows(beyond.xl, lattice(lambda x: x[0] > 2), 1e-9)


@WAYS
def test_an_equality_completes_a_system(wrap):
    product = {"type": "eq", "fun": wrap(lambda x: x[0] * x[1] - 2)}
    result = roots(wrap(circle), BOX, constraints=product, rng=0)
    a, b = (np.sqrt(13) + np.sqrt(5)) / 2, (np.sqrt(13) - np.sqrt(5)) / 2
    assert_rows(result.xl, [(a, b), (b, a), (-a, -b), (-b, -a)], 1e-9)
    assert result.isolated.all() and result.active.all()


@WAYS
@pytest.mark.parametrize("gap", [1.0, 2.999])
def test_each_feasible_arc_of_a_curve_is_one_row(wrap, gap):
    outside = NonlinearConstraint(wrap(lambda x: x[0] ** 2), gap**2, np.inf)
    result = roots(wrap(circle), BOX, constraints=outside, rng=0)
    assert sorted(np.sign(result.xl[:, 0])) == [-1, 1] and (np.abs(result.xl[:, 0]) >= gap - 1e-9).all()
    assert np.allclose(np.hypot(*result.xl.T), 3) and (gap > 2 or not result.isolated.any())


def equilibrium(extents):
    """Water-gas shift and methanation, from one mole of CO, one of water and two of hydrogen."""
    shift, methane = extents
    co, water, co2, hydrogen = 1 - shift - methane, 1 - shift + methane, shift, 2 + shift - 3 * methane
    total = 4 - 2 * methane
    return co2 * hydrogen - 1.4 * co * water, methane * water * total**2 - 3.0 * co * hydrogen**3


@WAYS
def test_an_equilibrium_has_one_solution_without_negative_amounts(wrap):
    amounts = np.array([[-1, -1], [-1, 1], [1, 0], [1, -3], [0, 1]])
    physical = LinearConstraint(amounts, [-1, -1, 0, -2, 0], np.inf)
    result = roots(wrap(equilibrium), [(-6, 6)] * 2, constraints=physical, rng=0)

    def shift_at(methane):
        return brentq(lambda shift: equilibrium((shift, methane))[0], 0, 1 - methane, xtol=1e-14)

    methane = brentq(lambda m: equilibrium((shift_at(m), m))[1], 1e-6, 0.66, xtol=1e-14)
    assert_rows(result.xl, [(shift_at(methane), methane)], 1e-9)
    assert len(roots(wrap(equilibrium), [(-6, 6)] * 2, rng=0).xl) > 1


def test_no_feasible_root_gives_no_row():
    far = NonlinearConstraint(compiled(radius_sq), 0.1, 1.0)
    result = roots(compiled(waves), BOX, constraints=far, rng=0)
    assert result.status is Status.NO_MINIMUM and not len(result.xl) and not result.n_unconverged


def test_a_mirror_of_the_equations_brings_in_no_infeasible_root():
    tilted = LinearConstraint([1, 0.3], -2.5, np.inf)
    for seed in range(5):
        result = roots(compiled(lambda x: np.sin(2 * x)), BOX, constraints=tilted, rng=seed)
        grid = np.arange(-3, 4) * np.pi / 2
        assert_rows(result.xl, [(a, b) for a in grid for b in grid if a + 0.3 * b >= -2.5], 1e-9)


def test_batches_budgets_and_checkpoints(tmp_path):
    calls = []

    def counted(x):
        calls.append(1)
        return radius_sq(x)

    ring = NonlinearConstraint(counted, 2, 12)
    assert roots(waves, BOX, constraints=ring, rng=0, max_evals=400).ncev == len(calls) <= 400
    roots(waves, BOX, constraints=ring, rng=0, max_evals=400, checkpoint=tmp_path / "run.npz")
    resumed = roots(waves, BOX, constraints=ring, rng=0, max_evals=900, checkpoint=tmp_path / "run.npz")
    assert_identical(resumed, roots(waves, BOX, constraints=ring, rng=0, max_evals=900))
    batched = roots(waves, BOX, constraints=ring, rng=0, vectorized=True)
    assert_rows(batched.xl, lattice(lambda x: 2 <= radius_sq(x) <= 12), 1e-9)


def test_noisy_equations():
    rng = np.random.default_rng(0)
    half = LinearConstraint([1, 0], 0, np.inf)
    result = roots(lambda x: x**2 - 4 + rng.normal(0, 1e-5, 2), BOX, constraints=half, rng=0)
    assert_rows(result.xl, [(2, 2), (2, -2)], 1e-3)
