"""Samples of the function's outputs along a line. A value is one output, and a vector one for each entry."""

import math

import numpy as np

from ..._compile.hints import Integers, Matrix, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import copy, give_vectors, move_within_cube, new_vectors
from ..evaluator import Evaluator, value_at
from ..jacobian import read_values

CAPACITY = 64  # samples: a table, and three bisections of it


class Transect(Struct):
    STATE = ()

    evaluator: Evaluator
    is_vector: bool
    size: int  # of the outputs
    is_watched: Integers  # for each output: only these decide the spacing of a table
    origin: Vector
    direction: Vector
    x: Vector
    count: int
    places: Vector  # in ascending order,
    slots: Integers  # and the row of `outputs` for each
    outputs: Matrix

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.is_vector = evaluator, evaluator.difference_jacobian is not None
        self.size = evaluator.residuals.rows if self.is_vector else 1
        self.is_watched = np.ones(self.size, np.int64)
        self.places, self.slots = np.zeros(CAPACITY), np.zeros(CAPACITY, np.int64)
        self.outputs = new_vectors(CAPACITY, self.size)
        give_vectors(self, evaluator.dim, "origin", "direction", "x")


@inlined
def output(transect: Transect, rank: int, entry: int) -> float:
    return transect.outputs[transect.slots[rank], entry]


@kernel
def sample(transect: Transect, place: float) -> bool:
    """Add the outputs this far along the line; False where there are none."""
    evaluator, slot = transect.evaluator, transect.count
    move_within_cube(transect.origin, place, transect.direction, transect.x)
    value = value_at(evaluator, transect.x) if slot < CAPACITY else math.inf
    if value == math.inf:
        return False
    if transect.is_vector:
        read_values(evaluator)
        copy(evaluator.residuals.values, transect.outputs[slot])
    else:
        transect.outputs[slot, 0] = value
    rank = slot
    while rank and transect.places[rank - 1] > place:
        transect.places[rank], transect.slots[rank] = transect.places[rank - 1], transect.slots[rank - 1]
        rank -= 1
    transect.places[rank], transect.slots[rank], transect.count = place, slot, slot + 1
    return True


@kernel
def span(transect: Transect, entry: int) -> float:
    """The range of one output over the samples."""
    low, high = math.inf, -math.inf
    for slot in range(transect.count):
        low, high = min(low, transect.outputs[slot, entry]), max(high, transect.outputs[slot, entry])
    return high - low
