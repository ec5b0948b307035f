"""A quadratic program: the point of a polyhedron that is nearest to a given one.

The dual method of Goldfarb and Idnani (1983) takes in one violated row at a time, so rows that repeat or
depend on others never enter together.
"""

import math

import numpy as np

from .._compile import Integers, Matrix, Struct, Vector, kernel
from .vectors import add_scaled, dot, give_vectors, new_vectors, norm, scale

_DEPENDENT = 1e-8  # A normal this near to the span of the active ones lies in it, but for rounding.
_MET = 1e-15  # A row may be violated by this much, the rounding of a product of unit vectors.
_NEARLY_MET = 1e-11  # A dependent row may be violated by the rounding of all the rows that it depends on.


class QuadraticProgram(Struct):
    """``low <= normal . z <= high`` for each row; a normal has the length 1 or 0."""

    dim: int
    normals: Matrix
    low: Vector
    high: Vector
    size: int  # The number of active rows. The next five fields have an entry for each.
    active: Integers
    signs: Vector  # 1 for a row on its lower limit, and -1 for one on its upper limit.
    multipliers: Vector
    basis: Matrix  # An orthonormal basis of the active normals.
    triangle: Matrix  # Row k holds active normal k in that basis.
    states: Integers  # For every row: 1 if it is active, -1 if it is dependent and ignored, and else 0.
    across: Vector  # The part of a normal that is orthogonal to the basis.
    shares: Vector  # The rest of that normal, as a combination of the active ones.

    def __init__(self, dim: int, count: int) -> None:
        self.dim, self.normals = dim, new_vectors(count, dim)
        self.low, self.high = np.zeros((2, count))
        self.active, self.states = np.zeros(dim + 1, np.int64), np.zeros(count, np.int64)
        self.signs, self.multipliers, self.shares = np.zeros((3, dim + 1))
        self.basis, self.triangle = new_vectors(dim + 1, dim), np.zeros((dim + 1, dim + 1))
        give_vectors(self, dim, "across")


@kernel
def split(program: QuadraticProgram, vector: Vector, sign: float, size: int) -> float:
    """Extend the first `size` vectors of the basis by this one. Returns its distance from their span."""
    parts, across = program.triangle[size], program.across
    scale(sign, vector, across)
    for k in range(size):
        parts[k] = 0.0
    for _ in range(2):
        for k in range(size):
            along = dot(across, program.basis[k])
            parts[k] += along
            add_scaled(across, -along, program.basis[k], across)
    parts[size] = norm(across)
    scale(1 / max(parts[size], 1e-300), across, program.basis[size])
    return parts[size]


@kernel
def _drop(program: QuadraticProgram, place: int) -> None:
    active, signs, multipliers = program.active, program.signs, program.multipliers
    program.states[active[place]] = 0
    program.size -= 1
    for k in range(place, program.size):
        active[k], signs[k], multipliers[k] = active[k + 1], signs[k + 1], multipliers[k + 1]
        split(program, program.normals[active[k]], signs[k], k)


@kernel
def _take_in(program: QuadraticProgram, row: int, sign: float, z: Vector) -> bool:
    """Make a violated row active, and move z to meet it. Returns False if it contradicts the others."""
    shares, multipliers, gained = program.shares, program.multipliers, 0.0
    while True:
        size = program.size
        violation = sign * (
            (program.low[row] if sign > 0 else program.high[row]) - dot(program.normals[row], z)
        )
        across = split(program, program.normals[row], sign, size)
        full = violation / across**2 if across > _DEPENDENT and size < program.dim else math.inf
        if full == math.inf and not gained and violation <= _NEARLY_MET:
            program.states[row] = -1
            return True
        length, blocking = full, -1
        for k in range(size - 1, -1, -1):
            shares[k] = program.triangle[size, k]
            for j in range(k + 1, size):
                shares[k] -= program.triangle[j, k] * shares[j]
            shares[k] /= program.triangle[k, k]
            is_inequality = program.low[program.active[k]] < program.high[program.active[k]]
            # The normals have length 1, so a smaller share is rounding.
            if is_inequality and shares[k] > 1e-12 and multipliers[k] / shares[k] < length:
                length, blocking = multipliers[k] / shares[k], k
        if not length < math.inf:
            return False
        add_scaled(z, length if full < math.inf else 0.0, program.across, z)
        gained += length
        for k in range(size):
            multipliers[k] -= length * shares[k]
        if blocking < 0:
            program.active[size], program.signs[size], multipliers[size] = row, sign, gained
            program.states[row], program.size = 1, size + 1
            return True
        _drop(program, blocking)


@kernel
def project(program: QuadraticProgram, z: Vector) -> bool:
    """Move z to the nearest point; False if there is none. Equalities enter first, met or not."""
    program.size, count = 0, len(program.low)
    for row in range(count):
        program.states[row] = 0
    # Each constraint enters about once. The limit only ends a cycle that rounding makes.
    for _ in range(10 * count + 10):
        worst, row, sign = _MET, -1, 0.0
        for i in range(count):
            if not program.states[i]:
                along = dot(program.normals[i], z)
                below, above = program.low[i] - along, along - program.high[i]
                violation = math.inf if program.low[i] == program.high[i] else max(below, above)
                if violation > worst:
                    worst, row, sign = violation, i, 1.0 if below > above else -1.0
        if row < 0:
            return True
        if not _take_in(program, row, sign, z):
            return False
    return False
