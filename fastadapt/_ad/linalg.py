"""NumPy's linear algebra on small real matrices of tracers, by methods that need no pivots to be chosen."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from .._tuning.tracing import LARGEST_EIGENPROBLEM, LARGEST_MATRIX
from .arrays import lift
from .complexes import is_complex
from .graph import Untraceable, Value
from .ops import Op
from .tracer import Tracer, select


def _square(matrix: Value, largest: int = LARGEST_MATRIX) -> Value:
    matrix = np.array(matrix, object)
    if matrix.ndim != 2 or not len(matrix) == matrix.shape[1] <= largest or any(map(is_complex, matrix.flat)):
        raise Untraceable(f"func needs linear algebra beyond one real matrix of up to {largest} rows")
    return matrix


def _rotate(rows: Value, i: int, j: int, cosine: Value, sine: Value) -> None:
    for k, (a, b) in enumerate(zip(rows[i].copy(), rows[j].copy(), strict=True)):
        rows[i, k], rows[j, k] = cosine * a + sine * b, cosine * b - sine * a


def _triangular(rows: Value) -> Value:
    """Eliminate by Givens rotations, which keep the determinant and are as stable as pivoting."""
    for i, j in itertools.combinations(range(len(rows)), 2):
        if type(rows[j, i]) is Tracer or rows[j, i] != 0:
            length = np.hypot(rows[i, i], rows[j, i])
            _rotate(rows[:, i + 1 :], i, j, rows[i, i] / length, rows[j, i] / length)
            rows[i, i], rows[j, i] = length, 0.0
    return rows


def solve(matrix: Value, right: Value) -> Value:
    size = len(matrix)
    rows = _triangular(np.column_stack([_square(matrix), np.asarray(right, object)]))
    solution = rows[:, size:]
    for i, k in itertools.product(reversed(range(size)), range(solution.shape[1])):
        known = sum(rows[i, j] * solution[j, k] for j in range(i + 1, size))
        solution[i, k] = (solution[i, k] - known) / rows[i, i]
    return lift(solution.reshape(np.shape(right)))


def det(matrix: Value) -> Value:
    matrix = _square(matrix)
    if len(matrix) == 2:
        return matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]
    return math.prod(_triangular(matrix).diagonal())


class _SignedLog(tuple[Value, Value]):
    sign, logabsdet = property(lambda self: self[0]), property(lambda self: self[1])


def slogdet(matrix: Value) -> Value:
    diagonal = _triangular(_square(matrix)).diagonal()
    return _SignedLog((math.prod(map(np.sign, diagonal)), sum(np.log(abs(entry)) for entry in diagonal)))


def cholesky(matrix: Value) -> Value:
    factor = np.tril(_square(matrix))
    for i in range(len(factor)):
        for j in range(i + 1):
            rest = factor[i, j] - sum(factor[i, k] * factor[j, k] for k in range(j))
            factor[i, j] = np.sqrt(rest) if i == j else rest / factor[j, j]
    return lift(factor)


def sort(values: Value) -> list[Value]:
    """Sort by a fixed network of minima and maxima, which needs no branch. NaN goes last."""
    values = list(values)
    for end in range(1, len(values)):
        for k in range(end, 0, -1):
            values[k - 1 : k + 1] = np.fmin(values[k - 1], values[k]), np.maximum(values[k - 1], values[k])
    return values


def eigvalsh(matrix: Value, UPLO: str = "L") -> Value:
    """Use Jacobi's method. An eigenvalue is v'Av, and in its derivative v may be taken as constant."""
    matrix = _square(matrix, LARGEST_EIGENPROBLEM)
    size, half = len(matrix), matrix if UPLO.upper() == "L" else matrix.T
    matrix = np.where(np.tri(size, dtype=bool), half, half.T)
    if size == 2:
        middle, radius = (half[0, 0] + half[1, 1]) / 2, np.hypot((half[0, 0] - half[1, 1]) / 2, half[1, 0])
        return lift(np.array([middle - radius, middle + radius], object))
    work, vectors = matrix.copy(), np.eye(size).astype(object)
    for i, j in list(itertools.combinations(range(size), 2)) * (4 + size // 3):
        gap = work[i, i] - work[j, j]
        turn = np.arctan2(2 * work[i, j] * select(gap < 0, -1.0, 1.0), abs(gap)) / 2
        for rows in (work, work.T, vectors):
            _rotate(rows, i, j, np.cos(turn), np.sin(turn))
    frozen = np.frompyfunc(lambda a: a.unary(Op.FROZEN) if type(a) is Tracer else a, 1, 1)(vectors)
    return lift(np.array(sort(vector @ matrix @ vector for vector in frozen), object))


LINALG: dict[str, Callable[..., Value]] = {f.__name__: f for f in (solve, det, slogdet, cholesky, eigvalsh)}
LINALG["inv"] = lambda matrix: solve(matrix, np.eye(len(matrix)))
