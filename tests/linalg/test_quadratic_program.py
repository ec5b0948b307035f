"""The dual method of Goldfarb and Idnani, against SciPy's SLSQP and its linear programs."""

import numpy as np
import pytest
from kernels import padded
from scipy import optimize

from fastadapt._linalg.quadratic_program import QuadraticProgram, project


def projected(normals, low, high, start):
    program, z = QuadraticProgram(len(start), len(low)), padded(start)[0]
    program.normals[:], program.low[:], program.high[:] = padded(normals), low, high
    return project(program, z), z[: len(start)], program


def unit_rows(rng, count, dim):
    normals = rng.normal(size=(count, dim))
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def polyhedron(seed):
    """Around a point, with rows that are open on one side, and with some equalities."""
    rng = np.random.default_rng(seed)
    dim, count = rng.integers(2, 12), rng.integers(1, 25)
    normals = unit_rows(rng, count, dim)
    below, above = np.where(rng.random((2, count)) < [[0.0], [0.5]], np.inf, rng.random((2, count)))
    n_equal = min(rng.integers(dim), count - 1)
    below[:n_equal] = above[:n_equal] = 0.0
    middle = normals @ rng.normal(size=dim)
    return normals, middle - below, middle + above, 3 * rng.normal(size=dim)


@pytest.mark.parametrize("seed", range(40))
def test_the_nearest_point_is_slsqp_s(seed):
    normals, low, high, start = polyhedron(seed)
    parts = [rows for rows in (low == high, low < high) if rows.any()]
    expected = optimize.minimize(
        lambda z: (0.5 * np.sum((z - start) ** 2), z - start),
        start,
        jac=True,
        method="SLSQP",
        constraints=[optimize.LinearConstraint(normals[rows], low[rows], high[rows]) for rows in parts],
        options={"ftol": 1e-14},
    )
    is_solved, z, program = projected(normals, low, high, start)
    assert is_solved
    assert z == pytest.approx(expected.x, abs=1e-6)

    active, multipliers = program.active[: program.size], program.multipliers[: program.size]
    assert z - start == pytest.approx(
        program.signs[: program.size] * multipliers @ normals[active], abs=1e-10
    )
    assert (multipliers[low[active] < high[active]] >= 0).all()


@pytest.mark.parametrize("seed", range(10))
def test_rows_that_repeat_change_nothing(seed):
    normals, low, high, start = polyhedron(seed)
    twice = projected(np.vstack([normals, -normals]), np.r_[low, -high], np.r_[high, -low], start)
    assert twice[0]
    assert twice[1] == pytest.approx(projected(normals, low, high, start)[1], abs=1e-9)


def test_it_is_empty_where_linprog_says_so():
    verdicts = []
    for rng in map(np.random.default_rng, range(60)):
        normals, low = unit_rows(rng, 7, 3), rng.normal(size=7)
        is_feasible = optimize.linprog(np.zeros(3), -normals, -low, bounds=(None, None)).status == 0
        assert projected(normals, low, np.full(7, np.inf), np.zeros(3))[0] == is_feasible
        verdicts.append(is_feasible)
    assert 10 < sum(verdicts) < 50
