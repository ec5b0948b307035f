"""Cholesky factors of small matrices, in place, on padded rows."""

import math

from .._compile import Integers, Matrix, Vector, inlined, kernel

# A pivot below these shares of its own diagonal entry, or of the largest one, could be rounding error.
_LEAST_OWN_SHARE, _LEAST_OVERALL_SHARE = 1e-8, 1e-13


@kernel
def factorise(matrix: Matrix, size: int) -> bool:
    """Put the factor of the symmetric part in the lower triangle; False unless clearly positive definite."""
    largest = 0.0
    for i in range(size):
        largest = max(largest, matrix[i, i])
    for i in range(size):
        for j in range(i + 1):
            rest = 0.5 * (matrix[i, j] + matrix[j, i])
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = rest / matrix[j, j]
            elif rest > max(_LEAST_OWN_SHARE * matrix[i, i], _LEAST_OVERALL_SHARE * largest, 0.0):
                matrix[i, i] = math.sqrt(rest)
            else:
                return False
    return True


@kernel
def solve_factored(factor: Matrix, size: int, vector: Vector) -> None:
    """Replace a vector by the solution of ``L L' x = vector``."""
    for i in range(size):
        rest = vector[i]
        for k in range(i):
            rest -= factor[i, k] * vector[k]
        vector[i] = rest * (1 / factor[i, i])  # The reciprocal need not wait for the earlier entries.
    for i in range(size - 1, -1, -1):
        vector[i] *= 1 / factor[i, i]
        solved = vector[i]
        for k in range(i):
            vector[k] -= factor[i, k] * solved


@inlined
def _swap(matrix: Matrix, order: Integers, size: int, i: int, j: int) -> None:
    order[i], order[j] = order[j], order[i]
    for k in range(size):
        matrix[i, k], matrix[j, k] = matrix[j, k], matrix[i, k]
    for k in range(size):
        matrix[k, i], matrix[k, j] = matrix[k, j], matrix[k, i]


@kernel
def factorise_pivoted(matrix: Matrix, order: Integers, size: int, null_share: float) -> int:
    """Factorise with diagonal pivots, until those left are under `null_share` of the largest.

    `order` is permuted to match. Returns the rank; or -1 if what is left over is not small.
    """
    least = 0.0
    for i in range(size):
        least = max(least, null_share * matrix[i, i])
        for j in range(i):
            matrix[i, j] = matrix[j, i] = 0.5 * (matrix[i, j] + matrix[j, i])
    for k in range(size):
        best, largest = k, 0.0
        for i in range(k, size):
            best = i if matrix[i, i] > matrix[best, best] else best
        if not matrix[best, best] > least:
            for i in range(k, size):
                for j in range(k, size):
                    largest = max(largest, abs(matrix[i, j]))
            return k if largest <= 4 * least else -1
        _swap(matrix, order, size, k, best)
        matrix[k, k] = math.sqrt(matrix[k, k])
        for i in range(k + 1, size):
            matrix[i, k] = matrix[k, i] = matrix[i, k] / matrix[k, k]
        for i in range(k + 1, size):
            for j in range(k + 1, size):
                matrix[i, j] -= matrix[i, k] * matrix[k, j]
    return size
