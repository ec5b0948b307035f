"""Starts that the default method guesses from the known minima."""

import math
from collections.abc import Callable

from ...._archive.archive import is_wanted, to_canonical, to_nearest_image
from ...._archive.orbits import some_member
from ...._compile.hints import IntegerMatrix, Vector
from ...._compile.jit import inlined, kernel
from ...._compile.simd import WIDTH, load, store
from ...._compile.struct import Struct
from ...._linalg.nearest import NEAR_LEAVES, nearest
from ...._linalg.neighbourhoods import (
    FOUND,
    MOST_AROUND,
    NEAREST,
    NOTES,
    Neighbourhoods,
    is_occupied,
    look_around,
)
from ...._linalg.vectors import copy, distance, distance_sq, give_vectors, move_within_cube
from ...._local.searcher import Searcher
from ...._numerics.sampling import below, mix, random_direction, sobol_directions, uniform
from ...run import Run
from .memory import BESIDE, VACANCY, Memory, pattern_effort

_CANDIDATES = 3  # rows, of which the least met is taken: a mild preference, so that every row gets its turn
_WANTED_TRIES = 30  # to draw a row that still matters, of which there may be few
# In spacings: beyond its own basin, and still in its neighbourhood.
_NEAREST_GUESS, _FARTHEST_GUESS = 1.0, 4.0
_LONE_SPACING = 0.3  # of the box, while only one minimum is known
_PATTERN_TRIES = 4  # for one centre, since its query is the dear part
# Rounds a unit vector's entries to so few values that the directions of a lattice agree.
_DIRECTION_STEPS = 1.6
# The chance that a vacancy which was searched in vain is searched again, as two may share a bit.
_RETRY = 0.08
# Of its shorter side: how far outside the box a parallelogram may end, for a minimum on a face.
_OVERHANG = 0.5
_VACANT = 0.55  # of that side: the room around its last corner that must hold no minimum, about one basin


class Guesser(Struct):
    """One thread's means of drawing starts."""

    memory: Memory
    # Guesses instead, where the rows are only some of the minima.
    hop: Callable[[Searcher, bool], bool] | None
    sobol: IntegerMatrix
    neighbourhoods: Neighbourhoods  # their notes have a bit for each pair that is known to leave no vacancy
    direction: Vector
    corner: Vector
    one: Vector  # the nearest images of two corners
    other: Vector

    def __init__(self, dim: int, memory: Memory) -> None:
        self.memory, self.sobol, self.neighbourhoods = memory, sobol_directions(dim), Neighbourhoods(dim)
        give_vectors(self, dim, "direction", "corner", "one", "other")


@inlined
def _wanted_row(searcher: Searcher) -> int:
    """The leader of a random orbit, of those that matter. The latest row always does."""
    archive, values = searcher.archive, searcher.archive.tree.values
    row = archive.leaders[below(searcher.stream, archive.n_orbits)]
    for _ in range(_WANTED_TRIES):
        if is_wanted(archive, values[row]) and not archive.rows[row]["is_dead"]:
            return row
        row = archive.leaders[below(searcher.stream, archive.n_orbits)]
    return row if is_wanted(archive, values[row]) else archive.tree.count - 1


@kernel
def rarely_met(searcher: Searcher) -> int:
    """The least met of a few random minima. Small basins tend to lie beside small basins."""
    rows, best = searcher.archive.rows, _wanted_row(searcher)
    for _ in range(_CANDIDATES - 1):
        other = _wanted_row(searcher)
        if rows[other]["count"] < rows[best]["count"]:
            best = other
    return some_member(searcher.archive, best, searcher.stream)


@kernel
def guess_neighbour(searcher: Searcher, guesser: Guesser) -> None:
    """A point a few spacings from a minimum, in any direction.

    What failed the strict check may be a cluster of minima, so it gets guesses at every smaller scale too.
    """
    tree, query, row = searcher.archive.tree, searcher.lookup.query, rarely_met(searcher)
    centre, x_error = tree.points[row], searcher.archive.rows[row]["x_error"]
    found = nearest(tree, centre, 3, math.inf, NEAR_LEAVES, query)
    spacing = math.sqrt(query.distance_sq[found - 1]) if found > 1 else _LONE_SPACING
    random_direction(searcher.stream, searcher.dim, guesser.direction)
    length = spacing * (_NEAREST_GUESS + (_FARTHEST_GUESS - _NEAREST_GUESS) * uniform(searcher.stream))
    if x_error and not searcher.archive.rows[row]["has_bowl"] and uniform(searcher.stream) < 0.5:
        searcher.first_share = min(x_error / spacing, 1.0) ** uniform(searcher.stream)
        length *= searcher.first_share
    move_within_cube(centre, length, guesser.direction, searcher.point.x)


@inlined
def _direction_bit(origin: Vector, target: Vector, dim: int) -> int:
    """A bit that nearly equal directions share."""
    code, scale = 0, _DIRECTION_STEPS / distance(origin, target)
    for axis in range(dim):
        # Each rounded entry is a digit in base 7, and the hash picks one of a word's 64 bits.
        code = 7 * code + int((target[axis] - origin[axis]) * scale + _DIRECTION_STEPS + 0.5)
    return 1 << (mix(code, 0) & 63)


@inlined
def _is_vacant(searcher: Searcher, guesser: Guesser, centre: Vector, one: Vector, other: Vector) -> bool:
    """Move the point to the last corner of this parallelogram."""
    archive, corner, x = searcher.archive, guesser.corner, searcher.point.x
    if archive.tree.wraps:
        copy(one, guesser.one)
        copy(other, guesser.other)
        one, other = guesser.one, guesser.other
        to_nearest_image(archive, one, centre)
        to_nearest_image(archive, other, centre)
    side_sq = min(distance_sq(one, centre), distance_sq(other, centre))
    for at in range(0, len(x), WIDTH):
        store(load(one, at) + (load(other, at) - load(centre, at)), corner, at)
    to_canonical(archive, corner)
    move_within_cube(corner, 0.0, corner, x)
    if distance_sq(corner, x) > _OVERHANG**2 * side_sq:
        return False
    return not is_occupied(guesser.neighbourhoods, archive.tree, x, _VACANT**2 * side_sq)


@kernel
def guess_pattern(run: Run, searcher: Searcher, guesser: Guesser, place: int) -> bool:
    """The vacant corner of a parallelogram, or the next point of a line, that near minima suggest.

    Minima often repeat: by period, by symmetry, or because variables hardly interact. Where they do not,
    the corner is still a gap among them. False if no try finds a vacancy, which costs no evaluation.
    """
    tree, known, centre = searcher.archive.tree, guesser.neighbourhoods, rarely_met(searcher)
    around = known.of_centres[look_around(known, tree, centre, min(3 + 2 * searcher.dim, MOST_AROUND))]
    others, points = around[FOUND] - 1, tree.points  # the nearest is the centre itself
    for _ in range(_PATTERN_TRIES * pattern_effort(tree.count) if others else 0):
        first, second = below(searcher.stream, others), below(searcher.stream, others)
        first, second = min(first, second), max(first, second)
        pair = 1 << (second * (second + 1) >> 1) + first
        if around[NOTES] & pair:
            continue
        one, other = around[NEAREST + 1 + first], around[NEAREST + 1 + second]
        if not _is_vacant(searcher, guesser, points[centre], points[one], points[other]):
            around[NOTES] |= pair
            continue
        nearest(tree, searcher.point.x, 1, math.inf, NEAR_LEAVES, searcher.lookup.query)
        beside, notes = searcher.lookup.query.index[0], run.batch.tasks[place]["notes"]
        to_nearest_image(searcher.archive, searcher.point.x, tree.points[beside])
        vacancy = _direction_bit(tree.points[beside], searcher.point.x, searcher.dim)
        notes[BESIDE], notes[VACANCY] = beside, vacancy
        if not guesser.memory.tried[beside] & vacancy or uniform(searcher.stream) < _RETRY:
            return True
    return False
