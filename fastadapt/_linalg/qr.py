"""Upper triangular factors by Householder's reflections, which square no condition number."""

import math

from .._compile import Matrix, Vector, kernel
from .vectors import add_scaled, dot


@kernel
def append_rows(triangle: Matrix, columns: Matrix) -> None:
    """Update a triangular factor for more rows. `columns` holds those rows transposed, and is overwritten.

    The columns beyond the triangle's last row are right-hand sides.
    """
    for k in range(len(triangle)):
        below, top = dot(columns[k], columns[k]), triangle[k, k]
        if below == 0:
            continue
        triangle[k, k] = length = math.sqrt(top * top + below)
        head = top + length  # The diagonal is never negative, so nothing cancels.
        for j in range(k + 1, len(columns)):
            weight = (head * triangle[k, j] + dot(columns[k], columns[j])) / (head * length)
            triangle[k, j] = weight * head - triangle[k, j]
            add_scaled(columns[j], -weight, columns[k], columns[j])


@kernel
def solve_upper(triangle: Matrix, vector: Vector) -> None:
    for i in range(len(triangle) - 1, -1, -1):
        for j in range(i + 1, len(triangle)):
            vector[i] -= triangle[i, j] * vector[j]
        vector[i] /= triangle[i, i]


@kernel
def solve_transposed(triangle: Matrix, vector: Vector) -> None:
    for i in range(len(triangle)):
        for j in range(i):
            vector[i] -= triangle[j, i] * vector[j]
        vector[i] /= triangle[i, i]
