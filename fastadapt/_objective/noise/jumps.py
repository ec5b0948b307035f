"""Roughness: an adaptive solver's answer is smooth between near points, and jumps where its steps change.

A table cannot tell that from a function with fine detail. Bisection can: detail vanishes as the interval
shrinks, and a jump stays. A sample's *misfit* is its distance from the parabola through three neighbours.
"""

import math

from ..._compile import Struct, Vector, inlined, kernel
from ..._linalg.vectors import add_scaled, clear, copy, give_vectors, multiply, norm
from ..._tuning import noise as tuned
from ..._tuning.checks import LEAST_STEPS
from ..evaluator import Evaluator
from .table import NoiseTable, sample, span, tabulate

_PARABOLA = 3  # This many samples fix a parabola.


class Jumps(Struct):
    STATE = ()

    table: NoiseTable
    evaluator: Evaluator
    weights: Vector  # of the outputs
    suspects: Vector  # the misfit of each interval of the table
    starts: Vector  # the place at which each interval starts
    count: int  # the different jumps that the tables of this line have shown
    last_place: float  # where on the line the last of them lies
    largest: Vector  # the largest jump of the last table, by output
    largest_at: Vector  # a point just beside that jump
    left: Vector  # These three are work space.
    right: Vector
    weighted: Vector

    def __init__(self, table: NoiseTable, evaluator: Evaluator) -> None:
        self.table, self.evaluator = table, evaluator
        give_vectors(self, table.dim, "largest_at")
        give_vectors(self, table.size, "weights", "largest", "left", "right", "weighted")
        give_vectors(self, tuned.JUMP_POINTS, "suspects", "starts")


@inlined
def _size(jumps: Jumps, vector: Vector) -> float:
    multiply(vector, jumps.weights, jumps.weighted)
    return norm(jumps.weighted)


@kernel
def _misfit(jumps: Jumps, row: int, side: int, out: Vector) -> float:
    """A sample's misfit against those before it (`side` -1) or after it (1). `out` gets it by output."""
    places, outputs = jumps.table.places, jumps.table.outputs
    count = min(_PARABOLA, row if side < 0 else jumps.table.count - 1 - row)
    clear(out)
    for i in range(1, count + 1):
        weight = 1.0
        for j in range(1, count + 1):
            if j != i:
                other = places[row + side * j]
                weight *= (places[row] - other) / (places[row + side * i] - other)
        add_scaled(outputs[row + side * i], -1.0, outputs[row], jumps.weighted)
        add_scaled(out, weight, jumps.weighted, out)
    return _size(jumps, out)


@kernel
def _bisect(jumps: Jumps, row: int, least: float) -> float:
    """The size of a jump between this sample and the next, or 0. `left` gets the jump by output.

    The midpoint continues the curve on one side, so the jump is on the other.
    """
    places, last, held, fadings, holds = jumps.table.places, math.inf, math.inf, 0, 0
    finest = max(tuned.FINEST_JUMPS, LEAST_STEPS * jumps.evaluator.least_step)
    while places[row + 1] - places[row] > finest:
        if not sample(jumps.table, jumps.evaluator, 0.5 * (places[row] + places[row + 1])):
            break
        before, after = _misfit(jumps, row + 1, -1, jumps.left), _misfit(jumps, row + 1, 1, jumps.right)
        size = max(before, after)
        if after > before:
            row += 1
            copy(jumps.right, jumps.left)
        fadings, last = fadings + 1 if size < tuned.FADING * last < math.inf else 0, size
        if size <= least or fadings == 2:
            break
        holds, held = (holds + 1, held) if abs(size - held) < tuned.STEADY_SHARE * size else (0, size)
        if holds >= tuned.STEADY_HALVINGS and places[row + 1] - places[row] < tuned.NARROWEST_JUMP:
            return size
    return 0.0


@kernel
def tabulate_for_jumps(jumps: Jumps, low: float, high: float, is_weighted: bool) -> float:
    """Sample the line between two places. Returns the range of the outputs, or 0 if they are undefined.

    With `is_weighted`, each output is divided by its own range.
    """
    table, spacing = jumps.table, (high - low) / (tuned.JUMP_POINTS - 1)
    table.count = 0
    if not tabulate(table, jumps.evaluator, low, spacing, tuned.JUMP_POINTS, 0.0):
        return 0.0
    for entry in range(table.size):
        jumps.left[entry] = width = span(table, entry)
        jumps.weights[entry] = 1 / width if is_weighted and width > 0 else 1.0
    return _size(jumps, jumps.left)


@kernel
def find_jumps(jumps: Jumps, least: float) -> float:
    """After `tabulate_for_jumps`: add the jumps above this size to `count`. Returns the largest, or 0."""
    table = jumps.table
    for k in range(tuned.JUMP_POINTS - 1):  # A jump spoils the parabolas from both sides.
        jumps.starts[k], jumps.suspects[k] = table.places[k], math.inf
        if k + 1 >= _PARABOLA:
            jumps.suspects[k] = _misfit(jumps, k + 1, -1, jumps.left)
        if k + _PARABOLA < tuned.JUMP_POINTS:
            jumps.suspects[k] = min(jumps.suspects[k], _misfit(jumps, k, 1, jumps.left))
    largest = 0.0
    for _ in range(tuned.SUSPECTS):
        worst = row = 0
        for k in range(tuned.JUMP_POINTS - 1):
            worst = k if jumps.suspects[k] > jumps.suspects[worst] else worst
        if (jumps.count > 1 and largest) or not jumps.suspects[worst] > least:
            break
        while table.places[row] < jumps.starts[worst]:
            row += 1
        size, jumps.suspects[worst] = _bisect(jumps, row, least), 0.0
        place = table.places[table.latest]
        if size and not (jumps.count and abs(place - jumps.last_place) < 2 * tuned.NARROWEST_JUMP):
            jumps.count, jumps.last_place = jumps.count + 1, place
        if size > largest:
            largest = size
            copy(jumps.left, jumps.largest)
            copy(table.x, jumps.largest_at)
    return largest


@inlined
def is_rounding(jumps: Jumps) -> bool:
    """Whether the least steps of the variables change each output by more than the largest jump does.

    Along a valley where huge terms cancel, a table holds only their rounding. This test overwrites the table.
    """
    table, evaluator, excess = jumps.table, jumps.evaluator, jumps.left
    copy(jumps.largest_at, table.origin)
    table.count = 0
    if not sample(table, evaluator, 0.0):
        return False
    for entry in range(table.size):
        excess[entry] = abs(jumps.largest[entry])
    for axis in range(table.dim):
        clear(table.direction)
        table.direction[axis], table.count = math.copysign(1.0, 0.5 - table.origin[axis]), 1
        is_defined = sample(table, evaluator, evaluator.least_step)
        for entry in range(table.size if is_defined else 0):
            excess[entry] -= abs(table.outputs[1, entry] - table.outputs[0, entry])
    for entry in range(table.size):
        if excess[entry] > 0:
            return False
    return True
