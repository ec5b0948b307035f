"""Starts that the default method guesses from the known minima."""

import math
from collections.abc import Callable

from ...._archive.archive import is_wanted, to_canonical, to_nearest_image
from ...._archive.orbits import some_member
from ...._compile.hints import IntegerMatrix, Vector
from ...._compile.jit import inlined, kernel
from ...._compile.struct import Struct
from ...._linalg.nearest import NEAR_LEAVES, Query, nearest
from ...._linalg.vectors import add_scaled, copy, distance, give_vectors, move_within_cube, norm
from ...._local.searcher import Searcher
from ...._numerics.sampling import below, mix, random_direction, sobol_directions, uniform
from ...run import Run
from .memory import BESIDE, VACANCY, Memory, pattern_effort

_CANDIDATES = 3  # rows, of which the least met is taken: a mild preference, so that every row gets its turn
_WANTED_TRIES = 30  # to draw a row that still matters, of which there may be few
# In spacings: beyond its own basin, and still in its neighbourhood.
_NEAREST_GUESS, _FARTHEST_GUESS = 1.0, 4.0
_LONE_SPACING = 0.3  # of the box, while only one minimum is known
# Rows that a pattern draws on, its centre among them; a longer query costs more than it finds.
_MOST_AROUND = 11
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
    around: Query  # the minima near the centre of a pattern
    vacancy: Query
    direction: Vector
    corner: Vector
    one: Vector  # the nearest images of two corners
    other: Vector

    def __init__(self, dim: int, memory: Memory) -> None:
        self.memory, self.sobol, self.around = memory, sobol_directions(dim), Query()
        self.vacancy = Query()
        self.vacancy.takes_any = True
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


@kernel
def guess_pattern(run: Run, searcher: Searcher, guesser: Guesser, place: int) -> bool:
    """The vacant corner of a parallelogram, or the next point of a line, that near minima suggest.

    Minima often repeat: by period, by symmetry, or because variables hardly interact. Where they do not,
    the corner is still a gap among them. False if no try finds a vacancy, which costs no evaluation.
    """
    tree, around, corner = searcher.archive.tree, guesser.around, guesser.corner
    centre, one, other = tree.points[rarely_met(searcher)], guesser.one, guesser.other
    found = nearest(tree, centre, min(3 + 2 * searcher.dim, _MOST_AROUND), math.inf, NEAR_LEAVES, around)
    tries = _PATTERN_TRIES * pattern_effort(tree.count)
    for _ in range(tries if found > 1 else 0):  # the nearest is the centre itself
        for image in (one, other):
            copy(tree.points[around.index[1 + below(searcher.stream, found - 1)]], image)
            to_nearest_image(searcher.archive, image, centre)
        add_scaled(other, -1.0, centre, guesser.direction)
        side = min(norm(guesser.direction), distance(one, centre))
        add_scaled(one, 1.0, guesser.direction, corner)
        to_canonical(searcher.archive, corner)
        move_within_cube(corner, 0.0, corner, searcher.point.x)
        if distance(corner, searcher.point.x) > _OVERHANG * side:
            continue
        if nearest(tree, searcher.point.x, 1, _VACANT * side, NEAR_LEAVES, guesser.vacancy):
            continue
        nearest(tree, searcher.point.x, 1, math.inf, NEAR_LEAVES, searcher.lookup.query)
        beside, notes = searcher.lookup.query.index[0], run.batch.tasks[place]["notes"]
        to_nearest_image(searcher.archive, searcher.point.x, tree.points[beside])
        vacancy = _direction_bit(tree.points[beside], searcher.point.x, searcher.dim)
        notes[BESIDE], notes[VACANCY] = beside, vacancy
        if not guesser.memory.tried[beside] & vacancy or uniform(searcher.stream) < _RETRY:
            return True
    return False
