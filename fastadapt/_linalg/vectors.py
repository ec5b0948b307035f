"""Arithmetic on short vectors. Each is padded with zeros to whole packs, and `out` comes last."""

import math

import numpy as np

from .._compile import Matrix, Vector, inlined, kernel
from .._compile.layouts import data_address
from .._compile.simd import WIDTH, higher_of, load, lower_of, multiply_add, padded, splat, store, total

TINY = 1e-300  # This is near the least number whose reciprocal is finite.
LEAST_SQUARE, MOST_SQUARE = 1e-200, 1e200


def new_vectors(count: int, dim: int) -> Matrix:
    """Zeroed, padded rows that start on cache lines and share none with another thread's."""
    size = count * padded(dim)
    block = np.zeros(size + 2 * WIDTH)
    first = -data_address(block) // block.itemsize % WIDTH
    return block[first : first + size].reshape(count, padded(dim))


def give_vectors(record: object, dim: int, *names: str) -> None:
    """Set these fields of a record to new vectors."""
    for name, vector in zip(names, new_vectors(len(names), dim), strict=True):
        setattr(record, name, vector)


@inlined
def dot(a: Vector, b: Vector) -> float:
    sums = load(a, 0) * load(b, 0)
    for at in range(WIDTH, len(a), WIDTH):
        sums = multiply_add(load(a, at), load(b, at), sums)
    return total(sums)


@kernel
def _scaled_norm(a: Vector) -> float:
    largest = squares = 0.0
    for entry in a:
        largest = max(largest, abs(entry))
    if not 0 < largest < math.inf:
        return math.sqrt(dot(a, a))
    for entry in a:
        squares += (entry / largest) ** 2
    return largest * math.sqrt(squares)


@inlined
def is_in_range(square: float) -> bool:
    """Whether a sum of squares has lost nothing to underflow or overflow, with room for a further product."""
    return LEAST_SQUARE < square < MOST_SQUARE


@inlined
def norm(a: Vector) -> float:
    """The Euclidean length, also where its square would overflow or underflow."""
    square = dot(a, a)
    return math.sqrt(square) if is_in_range(square) else _scaled_norm(a)


@inlined
def distance_sq(a: Vector, b: Vector) -> float:
    sums = splat(0.0)
    for at in range(0, len(a), WIDTH):
        gap = load(a, at) - load(b, at)
        sums = multiply_add(gap, gap, sums)
    return total(sums)


@inlined
def distance(a: Vector, b: Vector) -> float:
    return math.sqrt(distance_sq(a, b))


@inlined
def slope_towards(grad: Vector, origin: Vector, target: Vector) -> float:
    """``grad . (target - origin)``."""
    sums = splat(0.0)
    for at in range(0, len(grad), WIDTH):
        sums = multiply_add(load(grad, at), load(target, at) - load(origin, at), sums)
    return total(sums)


@inlined
def scale(factor: float, a: Vector, out: Vector) -> None:
    for at in range(0, len(a), WIDTH):
        store(load(a, at) * factor, out, at)


@inlined
def copy(a: Vector, out: Vector) -> None:
    scale(1.0, a, out)


@inlined
def clear(out: Vector) -> None:
    for at in range(0, len(out), WIDTH):
        store(splat(0.0), out, at)


@inlined
def multiply(a: Vector, b: Vector, out: Vector) -> None:
    for at in range(0, len(a), WIDTH):
        store(load(a, at) * load(b, at), out, at)


@inlined
def add_scaled(a: Vector, factor: float, b: Vector, out: Vector) -> None:
    """``a + factor * b``."""
    for at in range(0, len(a), WIDTH):
        store(multiply_add(load(b, at), factor, load(a, at)), out, at)


@inlined
def move_within_cube(x: Vector, length: float, direction: Vector, out: Vector) -> None:
    """``x + length * direction``, clipped to the unit cube."""
    for at in range(0, len(x), WIDTH):
        moved = multiply_add(load(direction, at), length, load(x, at))
        store(lower_of(higher_of(moved, 0.0), 1.0), out, at)


@inlined
def pushed_outward(x: float, slope: float) -> bool:
    """Whether a slope holds a coordinate against a side of the unit cube."""
    return (x <= 0 and slope > 0) or (x >= 1 and slope < 0)


@kernel
def axis_left(x: Vector, length: float, direction: Vector, dim: int, out: Vector) -> int:
    """``x + length * direction``. Returns an axis along which that leaves the cube, or -1."""
    add_scaled(x, length, direction, out)
    for axis in range(dim):
        if not 0 <= out[axis] <= 1:
            return axis
    return -1
