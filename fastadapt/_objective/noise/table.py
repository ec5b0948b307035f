"""Samples of the function's outputs along a line. A value is one output, and a vector one for each entry."""

import math
from collections.abc import Callable

import numpy as np

from ..._compile import Matrix, Struct, Vector, inlined, kernel
from ..._linalg.vectors import copy, give_vectors, move_within_cube, new_vectors
from ..._numerics.sampling import GOLDEN, Stream, random_direction
from ..evaluator import Evaluator, close_stencil, open_stencil, value_at

# Sets `Residuals.values` after a call at this point, and says whether they are defined there.
VectorReader = Callable[[Evaluator, Vector], bool]


class NoiseTable(Struct):
    STATE = ()

    dim: int
    size: int  # the number of outputs
    read_vector: VectorReader | None  # None if the one output is the value
    origin: Vector
    direction: Vector
    x: Vector  # the point of the latest sample
    latest: int  # the row of that sample
    count: int
    places: Vector  # each sample's multiple of `direction`, in ascending order
    outputs: Matrix  # a row for each sample, in the same order

    def __init__(
        self, dim: int, capacity: int, size: int = 1, read_vector: VectorReader | None = None
    ) -> None:
        self.dim, self.size, self.read_vector = dim, size, read_vector
        self.places, self.outputs = np.zeros(capacity), new_vectors(capacity, size)
        give_vectors(self, dim, "origin", "direction", "x")


@inlined
def lay_line(table: NoiseTable, x: Vector, direction: Vector) -> None:
    copy(x, table.origin)
    copy(direction, table.direction)


@kernel
def lay_random_line(table: NoiseTable, x: Vector, stream: Stream, room: float) -> None:
    """Lay a line from x in a random direction, which leads away from each bound that lies within `room`."""
    copy(x, table.origin)
    random_direction(stream, table.dim, table.direction)
    for axis in range(table.dim):
        if min(x[axis], 1 - x[axis]) < room:
            table.direction[axis] = math.copysign(table.direction[axis], 0.5 - x[axis])


@kernel
def sample(table: NoiseTable, evaluator: Evaluator, place: float) -> bool:
    """Add the outputs this far along the line. Returns False if they are undefined, or the table is full."""
    move_within_cube(table.origin, place, table.direction, table.x)
    value = value_at(evaluator, table.x) if table.count < len(table.places) else math.inf
    if value == math.inf or (table.read_vector is not None and not table.read_vector(evaluator, table.x)):
        return False
    row = table.count
    while row and table.places[row - 1] > place:
        table.places[row] = table.places[row - 1]
        copy(table.outputs[row - 1], table.outputs[row])
        row -= 1
    if table.read_vector is None:
        table.outputs[row, 0] = value
    else:
        copy(evaluator.residuals.values, table.outputs[row])
    table.places[row], table.latest, table.count = place, row, table.count + 1
    return True


@kernel
def tabulate(
    table: NoiseTable, evaluator: Evaluator, start: float, spacing: float, count: int, unevenness: float
) -> bool:
    """Extend the table to `count` samples, as one stencil. Returns False if any is undefined.

    Each sample is shifted by up to `unevenness` times the spacing.
    """
    was_open = open_stencil(evaluator, count)
    for k in range(table.count, count):
        sample(table, evaluator, start + spacing * (k + unevenness * (k * GOLDEN % 1)))
    close_stencil(evaluator, was_open)
    return table.count == count


@kernel
def span(table: NoiseTable, entry: int) -> float:
    """The range of one output over the samples."""
    low, high = math.inf, -math.inf
    for row in range(table.count):
        low, high = min(low, table.outputs[row, entry]), max(high, table.outputs[row, entry])
    return high - low
