"""Roughness: an adaptive solver's answer is smooth between near points, and jumps where its steps change.

A table cannot tell that from a function with fine detail. Bisection can: detail vanishes on the way down,
and a jump stays.
"""

import math

from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import add_scaled, clear, copy, give_vectors, multiply, norm
from ..evaluator import close_stencil, open_stencil
from .transect import Transect, sample, span

POINTS = 9  # of a table
_BISECTIONS = 3  # of the intervals that look worst
_NARROWEST = 2e-6  # a jump must still be there at about the usual xtol, below which no detail counts,
_STEADY, _HOLDS = 0.3, 4  # and it must keep its size to within this share, over so many halvings
_FINEST = 1e-10  # where jumps lie closer than this, they show as scatter
_FADING = 0.62  # a misfit that shrinks to this share, twice in a row, belongs to a kink or to a smooth curve


class Jumps(Struct):
    STATE = ()

    weights: Vector  # of the outputs
    suspects: Vector  # the misfit of each interval of the table,
    lefts: Vector  # and where it starts
    largest: Vector  # the largest jump that was found, by output
    largest_at: Vector  # and a point just beside it
    left: Vector  # these three are work space
    right: Vector
    weighted: Vector

    def __init__(self, size: int, dim: int) -> None:
        give_vectors(self, dim, "largest_at")
        give_vectors(self, size, "weights", "largest", "left", "right", "weighted")
        give_vectors(self, POINTS, "suspects", "lefts")


@inlined
def _size(jumps: Jumps, vector: Vector) -> float:
    multiply(vector, jumps.weights, jumps.weighted)
    return norm(jumps.weighted)


@kernel
def _misfit(jumps: Jumps, transect: Transect, rank: int, side: int, out: Vector) -> float:
    """Of a sample, against the parabola through the three before it (`side` -1) or after it (1)."""
    places, slots, outputs = transect.places, transect.slots, transect.outputs
    count = min(3, rank if side < 0 else transect.count - 1 - rank)
    clear(out)
    for i in range(1, count + 1):
        weight = 1.0
        for j in range(1, count + 1):
            if j != i:
                other = places[rank + side * j]
                weight *= (places[rank] - other) / (places[rank + side * i] - other)
        add_scaled(outputs[slots[rank + side * i]], -1.0, outputs[slots[rank]], jumps.weighted)
        add_scaled(out, weight, jumps.weighted, out)
    return _size(jumps, out)


@kernel
def _bisect(jumps: Jumps, transect: Transect, rank: int, least: float) -> float:
    """The size of a jump after this sample, which is left in `left`; or 0.

    The midpoint continues the curve on one side, so the jump is on the other.
    """
    places, last, held, fadings, holds = transect.places, math.inf, math.inf, 0, 0
    finest = max(_FINEST, 4 * transect.evaluator.least_step)
    while places[rank + 1] - places[rank] > finest and sample(
        transect, 0.5 * (places[rank] + places[rank + 1])
    ):
        before = _misfit(jumps, transect, rank + 1, -1, jumps.left)
        after = _misfit(jumps, transect, rank + 1, 1, jumps.right)
        size = max(before, after)
        if after > before:
            rank += 1
            copy(jumps.right, jumps.left)
        fadings, last = fadings + 1 if size < _FADING * last < math.inf else 0, size
        if size <= least or fadings == 2:
            break
        holds, held = (holds + 1, held) if abs(size - held) < _STEADY * size else (0, size)
        if holds >= _HOLDS and places[rank + 1] - places[rank] < _NARROWEST:
            return size
    return 0.0


@kernel
def tabulate(jumps: Jumps, transect: Transect, low: float, high: float, is_weighted: bool) -> float:
    """Returns the range of the outputs, or 0 if there is no table. Weights give each equation the same."""
    transect.count, was_open = 0, open_stencil(transect.evaluator, POINTS)
    for k in range(POINTS):
        sample(transect, low + (high - low) * k / (POINTS - 1))
    close_stencil(transect.evaluator, was_open)
    if transect.count < POINTS:
        return 0.0
    for entry in range(transect.size):
        jumps.left[entry] = width = span(transect, entry)
        jumps.weights[entry] = 1 / width if is_weighted and width > 0 else 1.0
    return _size(jumps, jumps.left)


@kernel
def find_jumps(jumps: Jumps, transect: Transect, least: float) -> tuple[int, float]:
    """After `tabulate`. Returns how many were found above this size, and the size of the largest."""
    for k in range(POINTS - 1):  # a jump spoils the parabolas from both sides
        jumps.lefts[k], jumps.suspects[k] = transect.places[k], math.inf
        if k >= 2:
            jumps.suspects[k] = _misfit(jumps, transect, k + 1, -1, jumps.left)
        if k + 3 < POINTS:
            jumps.suspects[k] = min(jumps.suspects[k], _misfit(jumps, transect, k, 1, jumps.left))
    found, largest = 0, 0.0
    for _ in range(_BISECTIONS):
        worst = rank = 0
        for k in range(POINTS - 1):
            worst = k if jumps.suspects[k] > jumps.suspects[worst] else worst
        if found > 1 or not jumps.suspects[worst] > least:
            break
        while transect.places[rank] < jumps.lefts[worst]:
            rank += 1
        size, jumps.suspects[worst] = _bisect(jumps, transect, rank, least), 0.0
        found += size > 0
        if size > largest:
            largest = size
            copy(jumps.left, jumps.largest)
            copy(transect.x, jumps.largest_at)
    return found, largest


@inlined
def is_rounding(jumps: Jumps, transect: Transect) -> bool:
    """Whether the least steps of the variables change each output by more than the largest jump does.

    Along a valley where huge terms cancel, a table holds nothing but their rounding. This spoils the table.
    """
    dim, way, excess = transect.evaluator.dim, transect.direction, jumps.left
    copy(jumps.largest_at, transect.origin)
    transect.count = 0
    if not sample(transect, 0.0):
        return False
    for entry in range(transect.size):
        excess[entry] = abs(jumps.largest[entry])
    for axis in range(dim):
        clear(way)
        way[axis], transect.count = math.copysign(1.0, 0.5 - transect.origin[axis]), 1
        is_defined = sample(transect, transect.evaluator.least_step)
        for entry in range(transect.size if is_defined else 0):
            excess[entry] -= abs(transect.outputs[1, entry] - transect.outputs[0, entry])
    for entry in range(transect.size):
        if excess[entry] > 0:
            return False
    return True
