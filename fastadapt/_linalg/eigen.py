"""Eigenvalues of a small symmetric matrix, by Jacobi's rotations (Golub and Van Loan, 2013, section 8.5)."""

import math

from .._compile import Matrix, Vector, inlined, kernel
from .._compile.simd import WIDTH, load, multiply_add, store

_MAX_SWEEPS = 30  # Sweeps converge quadratically, so about six are enough.
# An entry counts as 0 below this share of the geometric mean of its two diagonal entries. A relative test
# keeps small eigenvalues accurate.
_NEGLIGIBLE = 1e-12


@inlined
def _rotate(one: Vector, other: Vector, cosine: float, sine: float) -> None:
    for at in range(0, len(one), WIDTH):
        a, b = load(one, at), load(other, at)
        store(multiply_add(b, -sine, a * cosine), one, at)
        store(multiply_add(a, sine, b * cosine), other, at)


@kernel
def diagonalise(matrix: Matrix, size: int, basis: Matrix) -> None:
    """Make the matrix diagonal, and turn the rows of `basis`, in which it is given, into eigenvectors."""
    for _ in range(_MAX_SWEEPS):
        is_diagonal = True
        for i in range(size):
            for j in range(i):
                off, first, second = matrix[i, j], matrix[j, j], matrix[i, i]
                if not abs(off) > _NEGLIGIBLE * math.sqrt(abs(first)) * math.sqrt(abs(second)):
                    continue
                is_diagonal, slant = False, 0.5 * (second - first) / off
                # If the square overflows, the tangent rightly becomes 0.
                tangent = math.copysign(1.0, slant) / (abs(slant) + math.sqrt(slant * slant + 1))
                cosine = 1 / math.sqrt(tangent * tangent + 1)
                _rotate(basis[j], basis[i], cosine, tangent * cosine)
                _rotate(matrix[j], matrix[i], cosine, tangent * cosine)
                for k in range(size):
                    matrix[k, j], matrix[k, i] = matrix[j, k], matrix[i, k]
                matrix[j, j], matrix[i, i] = first - tangent * off, second + tangent * off
                matrix[i, j] = matrix[j, i] = 0.0
        if is_diagonal:
            return
