"""Cholesky and QR factors and eigenvalues, against SciPy's."""

import numpy as np
import pytest
from kernels import padded, positive_definite
from scipy import linalg, stats

from fastadapt._linalg.cholesky import factorise, factorise_pivoted, solve_factored
from fastadapt._linalg.eigen import diagonalise
from fastadapt._linalg.qr import append_rows, solve_transposed, solve_upper
from fastadapt._linalg.vectors import new_vectors

RNG = np.random.default_rng


def test_cholesky_solves_and_rejects():
    matrix, vector = positive_definite(11, 0), RNG(1).normal(size=11)
    factor, solved = padded(matrix), vector.copy()
    assert factorise(factor, 11)
    solve_factored(factor, 11, solved)
    assert solved == pytest.approx(np.linalg.solve(matrix, vector))
    assert not factorise(padded(matrix - np.linalg.eigvalsh(matrix)[0] * np.eye(11)), 11)


@pytest.mark.parametrize("rank", [1, 4, 7])
def test_pivoted_cholesky_is_lapack_s(rank):
    root = RNG(rank).normal(size=(7, rank))
    factor, order = padded(root @ root.T), np.arange(7)
    expected, pivots, found, _ = linalg.lapack.dpstrf(root @ root.T, lower=True, tol=1e-9)
    assert factorise_pivoted(factor, order, 7, 1e-10) == found == rank
    assert order[:rank].tolist() == (pivots[:rank] - 1).tolist()
    assert np.tril(factor[:rank, :rank]) == pytest.approx(np.tril(expected[:rank, :rank]))


def test_pivoted_cholesky_refuses_a_saddle():
    assert factorise_pivoted(padded(np.diag([2.0, -1.0, 1.0])), np.arange(3), 3, 1e-10) == -1


def qr_of(matrix, right, pieces=1):
    """R, and Q' times the right-hand side, from this many groups of rows in turn."""
    dim = matrix.shape[1]
    triangle = new_vectors(dim, dim + 1)
    for rows in np.array_split(np.column_stack([matrix, right]), pieces):
        append_rows(triangle, padded(rows.T))
    return triangle


@pytest.mark.parametrize("pieces", [1, 3])
@pytest.mark.parametrize("shape", [(3, 1), (5, 5), (40, 8), (200, 17)])
def test_qr_is_scipy_s(shape, pieces):
    matrix, right, dim = RNG(0).normal(size=shape), RNG(1).normal(size=shape[0]), shape[1]
    q, r = linalg.qr(matrix, mode="economic")
    expected = np.sign(r.diagonal())[:, None] * np.column_stack([r, q.T @ right])
    assert qr_of(matrix, right, pieces)[:, : dim + 1] == pytest.approx(expected, abs=1e-12)


def test_the_triangular_solves_are_scipy_s():
    matrix, vector = RNG(0).normal(size=(30, 9)), RNG(1).normal(size=9)
    triangle = qr_of(matrix, np.zeros(30))
    for solve, trans in ((solve_upper, "N"), (solve_transposed, "T")):
        solve(triangle, solved := vector.copy())
        assert solved == pytest.approx(linalg.solve_triangular(triangle[:, :9], vector, trans))


def test_qr_squares_no_condition_number():
    """The normal equations would leave no digit of this."""
    left, right = stats.ortho_group.rvs(30, random_state=0)[:, :5], stats.ortho_group.rvs(5, random_state=1)
    matrix, x = left * np.geomspace(1, 1e-10, 5) @ right, np.arange(1.0, 6)
    triangle = qr_of(matrix, matrix @ x)
    solve_upper(triangle, solved := triangle[:, 5].copy())
    assert solved == pytest.approx(linalg.lstsq(matrix, matrix @ x)[0], abs=1e-4)
    assert solved == pytest.approx(x, abs=1e-4)


@pytest.mark.parametrize("dim", [1, 2, 9])
def test_jacobi_diagonalises(dim):
    matrix = positive_definite(dim, 0) - np.eye(dim) * np.trace(positive_definite(dim, 0)) / dim / 2
    turned, basis = padded(matrix), padded(np.eye(dim))
    diagonalise(turned, dim, basis)
    values, vectors = np.diag(turned[:dim, :dim]), basis[:dim, :dim]
    assert np.sort(values) == pytest.approx(linalg.eigvalsh(matrix))
    assert vectors.T * values @ vectors == pytest.approx(matrix)
