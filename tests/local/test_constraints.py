"""Constraints."""

import math

import numba
import numpy as np
import pytest
from common import HIMMELBLAU_BOX, assert_identical, assert_rows, compiled, himmelblau
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.spatial import cKDTree

import fastadapt
from fastadapt import Log, Periodic, Status, solve
from testbed import constrained

CASES = {problem.name: problem for problem in constrained.CASES}
SQUARE = [(-2, 2)] * 2
ANSWERS = {
    "disc": [(3, 2), (3.565577, -1.812915), (-2.651622, 2.994812), (-3.122939, -2.499450)],
    "parabola": [(-0.707107, 0.5), (0.707107, 0.5)],
    "crescent": [14.095, 0.842961],
    "twice": [0.5, 0.25],
}


def length_sq(x):
    return np.sum(x**2)


def as_python(given):
    if isinstance(given, dict):
        return given | {"fun": given["fun"].py_func}
    return NonlinearConstraint(given.fun.py_func, given.lb, given.ub) if hasattr(given, "fun") else given


@pytest.mark.parametrize("form", ["numba", "numba-fd", "python"])
@pytest.mark.parametrize("name", CASES)
def test_hard_cases(name, form):
    problem = CASES[name]
    if form == "python":
        result = solve(
            problem.func.py_func, problem.bounds, constraints=as_python(problem.constraints), rng=1
        )
    else:
        result = solve(problem, jac="fd" if form == "numba-fd" else None, rng=1)
    if name == "sphere":
        assert result.funl == pytest.approx([0.1982479] * 8 + [0.2979579] * 8, abs=1e-7)
    else:
        assert_rows(result.xl, ANSWERS[name])
    assert (result.success, result.isolated.all(), result.proven) == (True, True, False)
    assert max(constrained.violation(problem, x) for x in result.xl) < 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_generated_problems_agree_with_slsqp(seed):
    problem = constrained.generated(seed)
    result = solve(problem, rng=seed)
    assert cKDTree(result.xl).query(constrained.by_slsqp(problem, 40))[0].max() < 1e-3
    assert all(constrained.is_minimum(problem, x) for x in result.xl)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_scale_of_a_constraint_does_not_matter(scale):
    disc = {"type": "ineq", "fun": compiled(lambda x, scale: scale * (16 - np.sum(x**2))), "args": (scale,)}
    result = solve(
        compiled(himmelblau),
        HIMMELBLAU_BOX,
        constraints=[disc, LinearConstraint([scale, 0], ub=9 * scale)],
        rng=0,
    )
    assert_rows(result.xl, ANSWERS["disc"])
    assert result.active.tolist() == [[False, False]] + [[True, False]] * 3


DEGENERATE = {
    "without force": (length_sq, LinearConstraint(np.eye(2), 0), [0, 0]),
    "two that pinch": (
        lambda x: (x[0] - 1) ** 2 + x[1] ** 2,
        [LinearConstraint([1, 1], 0), LinearConstraint([1, 1], ub=0)],
        [0.5, -0.5],
    ),
    "three through a corner": (lambda x: x[0] + x[1], LinearConstraint([[1, 0], [0, 1], [1, 1]], 0), [0, 0]),
    "a cusp": (
        lambda x: -x[0],
        NonlinearConstraint(numba.njit(lambda x: ((1 - x[0]) ** 3 - x[1], x[1])), 0, np.inf),
        [1, 0],
    ),
    "no gradient": (
        lambda x: x[0] + x[1],
        NonlinearConstraint(numba.njit(lambda x: (np.sum(x**2) - 1) ** 2), 0, 0),
        [-(0.5**0.5)] * 2,
    ),
    "a kink": (
        lambda x: 5 * abs(x[0] - 0.3 * x[1]) + (x[1] - 3) ** 2 / 9,
        NonlinearConstraint(compiled(length_sq), 0, 1),
        [0.287348, 0.957826],
    ),
    "a flat bottom": (lambda x: x[0] ** 4 - x[1], LinearConstraint([0, 1], ub=1), [0, 1]),
    "two pieces": (
        lambda x: (x[0] - 0.2) ** 2 + x[1] ** 2,
        NonlinearConstraint(numba.njit(lambda x: x[0] ** 2), 1, np.inf),
        [(1, 0), (-1, 0)],
    ),
}


@pytest.mark.parametrize("jac", [None, "fd"])
@pytest.mark.parametrize("kind", DEGENERATE)
def test_degenerate_cases(kind, jac):
    func, constraints, expected = DEGENERATE[kind]
    result = solve(compiled(func), SQUARE, constraints=constraints, jac=jac, rng=0, max_evals=2_000_000)
    assert_rows(result.xl, expected, 3e-4)
    assert (result.isolated.all(), result.success) == (True, True)


@pytest.mark.parametrize("jac", [None, "fd"])
@pytest.mark.parametrize(("dim", "upper"), [(2, 9), (3, 1)])
def test_a_flat_set_on_a_constraint(dim, upper, jac):
    shell = NonlinearConstraint(compiled(length_sq), 1, upper)
    result = solve(
        compiled(length_sq), [(-2, 2)] * dim, constraints=shell, jac=jac, rng=0, max_evals=2_000_000
    )
    assert (result.isolated.any(), len(result.xl) <= 3, result.fun) == (False, True, pytest.approx(1))


def test_the_objective_may_be_undefined_outside():
    def func(x):
        return (x[0] - 2) ** 2 + x[1] ** 2 if x[0] ** 2 + x[1] ** 2 <= 1 else math.nan

    result = solve(compiled(func), SQUARE, constraints=NonlinearConstraint(compiled(length_sq), 0, 1), rng=0)
    assert_rows(result.xl, [1, 0])
    assert result.success


def test_nothing_is_feasible():
    call = {"func": length_sq, "bounds": [(0, 1)] * 2, "constraints": LinearConstraint([1, 1], 3)}
    for result in (solve(**call), solve(**call, stop=None, max_evals=10_000)):
        assert (len(result.xl), result.status, "No feasible point" in result.message) == (
            0,
            Status.NO_MINIMUM,
            True,
        )
    assert "No feasible point" in fastadapt.local_search(x0=[0.5, 0.5], **call).message


@pytest.mark.parametrize(
    "bad",
    [
        length_sq,
        {"type": "less", "fun": length_sq},
        {"type": "eq"},
        LinearConstraint([1, 1, 1], 0),
        NonlinearConstraint(length_sq, 2, 1),
        NonlinearConstraint(length_sq, [0, 0], 1),
        NonlinearConstraint(lambda x: x[5], 0, 1),
    ],
)
def test_a_malformed_constraint_is_refused_by_its_index(bad):
    with pytest.raises((TypeError, ValueError), match=r"constraints\[1\]"):
        solve(length_sq, SQUARE, constraints=[LinearConstraint([1, 1], 0), bad])


def test_what_cannot_be_combined_with_them():
    with pytest.raises(ValueError, match="prove=True cannot be combined with constraints"):
        solve(CASES["disc"], prove=True)
    with pytest.raises(ValueError, match="constraints only up to 4,096"):
        fastadapt.roots(lambda x: np.tile(x, 3000), SQUARE, constraints=LinearConstraint([1, 1], 0))


def test_the_other_calls_and_a_jacobian():
    circle = NonlinearConstraint(length_sq, 1, 1, jac=lambda x: 2 * x)
    assert fastadapt.local_search(np.sum, [0.1, -1.5], SQUARE, constraints=circle).x == pytest.approx(
        [-(0.5**0.5)] * 2
    )
    fit = fastadapt.least_squares(
        compiled(lambda x: x - np.array([3.0, 4.0])), SQUARE, constraints=circle, rng=0, max_evals=2000
    )
    assert_rows(fit.xl, [0.6, 0.8])


def test_with_keys_windows_and_other_variables():
    assert [len(solve(CASES["sphere"], rng=0, **o).xl) for o in ({"key": "value"}, {"within": 0.05})] == [
        2,
        8,
    ]
    func = compiled(lambda x: np.log(x[0]) ** 2 - np.cos(x[1]))
    limit = NonlinearConstraint(compiled(lambda x: x[0] * (2 + np.cos(x[1]))), 30, np.inf)
    assert_rows(solve(func, [Log(1e-3, 1e3), Periodic(0, 2 * math.pi)], constraints=limit, rng=0).xl, [10, 0])


def test_threads_checkpoints_and_sweeps(tmp_path):
    problem, path = CASES["disc"], tmp_path / "run.npz"

    def stop(so_far):
        raise StopIteration

    solve(problem, rng=0, checkpoint=path, callback=stop)
    for other in (NonlinearConstraint(length_sq, -np.inf, 15), None):
        with pytest.raises(ValueError, match="other constraints"):
            solve(problem, rng=0, checkpoint=path, constraints=other)
    whole = solve(problem, rng=0, checkpoint=path, workers=2)
    assert_identical(whole, solve(problem, rng=0))
    assert_identical(whole, fastadapt.sweep(problem, 1).result())
    assert any(artist.get_gid() == "infeasible" for artist in whole.plot().collections)


def test_a_known_minimum_on_a_curved_edge_ends_a_descent():
    """Arora's tension spring. A search that went to the end each time would cost over 100 calls."""

    def limits(x):
        wire, coil, turns = x
        shear = (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
        return coil**3 * turns / (71785 * wire**4), 2 - shear, 140.45 * wire / (coil**2 * turns)

    result = solve(
        lambda x: (x[2] + 2) * x[1] * x[0] ** 2,
        [(0.05, 0.2), (0.25, 1.3), (2, 15)],
        constraints=NonlinearConstraint(limits, 1, np.inf),
        max_evals=60_000,
        rng=0,
    )
    assert result.funl == pytest.approx([0.0126652], 1e-5)
    assert result.nfev < 80 * result.nlocal


@pytest.mark.parametrize("seed", range(2))
def test_a_free_variable_at_a_degenerate_vertex_is_one_flat_row(seed):
    """Two feeds are blended at a loss. With no flow, the quality of the blend may be anything."""
    blend = NonlinearConstraint(lambda x: [x[0] + x[1] - x[2], x[3] * x[2] - 3 * x[0] - x[1]], 0, 0)
    bounds = [(0, 300)] * 3 + [(1, 3)]
    result = fastadapt.solve(lambda x: 6 * x[0] + 16 * x[1] - 5 * x[2], bounds, constraints=blend, rng=seed)
    assert (result.isolated.tolist(), result.success) == ([False], True)
    assert result.x[:3] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_a_flat_set_where_more_constraints_meet_than_there_are_variables(seed):
    """In Haverly's pooling problem, the quality of the pool is free when nothing flows."""

    def balances(x):
        a, b, _, _, pool_x, pool_y, quality = x
        return [a + b - pool_x - pool_y, quality * (pool_x + pool_y) - 3 * a - b]

    def limits(x):
        direct, pooled, quality = x[2:4], x[4:6], x[6]
        sold = direct + pooled
        return [*(quality * pooled + 2 * direct - [2.5, 1.5] * sold), *(sold - [100, 200])]

    prices = np.array([6, 16, 1, -5, -9, -15, 0])
    constraints = [NonlinearConstraint(balances, 0, 0), NonlinearConstraint(limits, -np.inf, 0)]
    box = [(0, 300)] * 6 + [(1, 3)]
    result = fastadapt.solve(lambda x: prices @ x, box, constraints=constraints, rng=seed, max_evals=10**6)
    assert result.success and result.isolated.tolist() == [True, True, False]
    assert np.allclose(result.funl, [-400, -100, 0], atol=1e-3)


def test_the_lightest_spring_has_one_row_though_descents_stop_far_from_it():
    """Its two active constraints meet in a curve along which the weight hardly changes."""

    def limits(x):
        wire, coil, turns = x
        shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4)) + 1 / (5108 * wire**2)
        return [coil**3 * turns / (71785 * wire**4) - 1, 1 - shear, 1.5 - wire - coil, coil - 2 * wire]

    for seed in range(12):
        result = solve(
            lambda x: (x[2] + 2) * x[1] * x[0] ** 2,
            [(0.01, 2), (0.01, 5), (1, 50)],
            constraints={"type": "ineq", "fun": limits},
            rng=seed,
        )
        assert_rows(result.xl, [(0.0516891, 0.3567177, 11.288966)], 1e-5)
