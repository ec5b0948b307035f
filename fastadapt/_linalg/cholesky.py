"""Cholesky factors of small matrices, in place, on padded rows."""

import math

from .._compile.hints import Matrix, Vector
from .._compile.jit import kernel

# A pivot below these shares of its own diagonal entry, or of the largest one, could be rounding error.
_LEAST_OWN_SHARE = 1e-8
_LEAST_OVERALL_SHARE = 1e-13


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
        vector[i] = rest / factor[i, i]
    for i in range(size - 1, -1, -1):
        vector[i] /= factor[i, i]
        solved = vector[i]
        for k in range(i):
            vector[k] -= factor[i, k] * solved
