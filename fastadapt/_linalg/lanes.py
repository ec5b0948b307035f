"""Eight vectors side by side: row i of a matrix is a pack with entry i of each. Rows are padded with zeros.

Each lane gets the very bits that `vectors` would give it. A mask is an integer with a bit for each lane.
"""

import math

from .._compile import Matrix, Vector, inlined
from .._compile.simd import WIDTH, Pack, blend, lanes_below, load, multiply_add, padded, splat, store
from .vectors import LEAST_SQUARE, MOST_SQUARE, new_vectors


def give_lanes(record: object, dim: int, *names: str) -> None:
    """Set these fields of a record to new matrices."""
    block = new_vectors(len(names) * padded(dim), WIDTH).reshape(len(names), -1, WIDTH)
    for name, matrix in zip(names, block, strict=True):
        setattr(record, name, matrix)


@inlined
def row(a: Matrix, i: int) -> Pack:
    return load(a, WIDTH * i)


@inlined
def set_row(out: Matrix, i: int, pack: Pack) -> None:
    store(pack, out, WIDTH * i)


@inlined
def set_in(lanes: int, out: Matrix, i: int, pack: Pack) -> None:
    store(blend(lanes, pack, load(out, WIDTH * i)), out, WIDTH * i)


@inlined
def put_lane(vector: Vector, dim: int, lane: int, out: Matrix) -> None:
    for i in range(dim):
        set_in(1 << lane, out, i, splat(vector[i]))


@inlined
def get_lane(a: Matrix, dim: int, lane: int, out: Vector) -> None:
    for i in range(dim):
        out[i] = a[i, lane]


@inlined
def _products(a: Matrix, b: Matrix, i: int, sums: Pack) -> Pack:
    return multiply_add(row(a, i), row(b, i), sums)


@inlined
def dots(a: Matrix, b: Matrix, dim: int) -> Pack:
    """Eight dot products. Like `vectors.dot`, it keeps a sum for each place in a pack, and adds in pairs."""
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
    if dim <= 2:
        return _products(a, b, 0, s0) + _products(a, b, 1, s1)
    for at in range(0, dim, WIDTH):
        s0, s1 = _products(a, b, at, s0), _products(a, b, at + 1, s1)
        s2, s3 = _products(a, b, at + 2, s2), _products(a, b, at + 3, s3)
        if at + 4 < dim:
            s4, s5 = _products(a, b, at + 4, s4), _products(a, b, at + 5, s5)
            s6, s7 = _products(a, b, at + 6, s6), _products(a, b, at + 7, s7)
    return ((s0 + s4) + (s2 + s6)) + ((s1 + s5) + (s3 + s7))


@inlined
def lanes_in_range(squares: Pack) -> int:
    """The mask of the lanes that pass `vectors.is_in_range`."""
    return lanes_below(LEAST_SQUARE, squares) & lanes_below(squares, MOST_SQUARE)


@inlined
def finite_lanes(pack: Pack) -> int:
    return lanes_below(-math.inf, pack) & lanes_below(pack, math.inf)
