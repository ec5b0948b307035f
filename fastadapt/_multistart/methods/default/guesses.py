"""Starts that the default method guesses from the known minima."""

import math

from ...._compile.hints import IntegerMatrix, Vector
from ...._compile.jit import inlined, kernel
from ...._compile.struct import Struct
from ...._linalg.kdtree import bring_near, wrap
from ...._linalg.nearest import Query, nearest
from ...._linalg.vectors import add_scaled, copy, distance, give_vectors, move_within_cube, norm
from ...._local.searcher import Searcher
from ...._numerics.sampling import below, mix, random_direction, sobol_directions, uniform
from ...rounds import SURVEY_LEAVES
from ...run import Run
from .memory import BESIDE, VACANCY, Memory, pattern_effort

_CANDIDATES, _WINDOW_TRIES = 3, 30
_NEAREST_GUESS, _FARTHEST_GUESS = 1.0, 4.0  # in spacings
_LONE_SPACING = 0.3  # of the box, while only one minimum is known
_MOST_AROUND, _PATTERN_TRIES = 11, 4
_DIRECTION_STEPS = 1.6
_RETRY = 0.08  # the chance that a vacancy which was searched in vain is searched again
_OVERHANG = 0.5  # of its shorter side: how far outside the box a parallelogram may end
_VACANT = 0.55  # of that side: the room around its last corner that must hold no minimum


class Guesser(Struct):
    """One thread's means of drawing starts."""

    memory: Memory
    hop_address: int  # under a key or a window, of the kernel that guesses instead
    sobol: IntegerMatrix
    around: Query  # the minima near the centre of a pattern
    vacancy: Query
    direction: Vector
    corner: Vector
    one: Vector  # two corners, where periods must be taken off
    other: Vector

    def __init__(self, dim: int, memory: Memory) -> None:
        self.memory, self.sobol, self.around = memory, sobol_directions(dim), Query()
        self.vacancy = Query()
        self.vacancy.takes_any = True
        give_vectors(self, dim, "direction", "corner", "one", "other")


@inlined
def _wanted_row(searcher: Searcher) -> int:
    """A random row in the window. The latest one always is."""
    archive = searcher.archive
    row = below(searcher.stream, archive.tree.count)
    for _ in range(_WINDOW_TRIES if archive.n_above else 0):
        row = (
            row if archive.tree.values[row] <= archive.ceiling else below(searcher.stream, archive.tree.count)
        )
    return row if archive.tree.values[row] <= archive.ceiling else archive.tree.count - 1


@kernel
def rarely_met(searcher: Searcher) -> int:
    """The least met of a few random minima. Small basins tend to lie beside small basins."""
    rows, best = searcher.archive.rows, _wanted_row(searcher)
    for _ in range(_CANDIDATES - 1):
        other = _wanted_row(searcher)
        if rows[other]["count"] < rows[best]["count"]:
            best = other
    return best


@kernel
def guess_neighbour(searcher: Searcher, guesser: Guesser) -> None:
    """A point a few spacings from a minimum, in any direction.

    What failed the strict check may be a cluster of minima, so it gets guesses at every smaller scale too.
    """
    tree, query, row = searcher.archive.tree, searcher.query, rarely_met(searcher)
    centre, blur = tree.points[row], searcher.archive.rows[row]["blur"]
    found = nearest(tree, centre, 3, math.inf, SURVEY_LEAVES, query)
    spacing = math.sqrt(query.distance_sq[found - 1]) if found > 1 else _LONE_SPACING
    random_direction(searcher.stream, searcher.dim, guesser.direction)
    length = spacing * (_NEAREST_GUESS + (_FARTHEST_GUESS - _NEAREST_GUESS) * uniform(searcher.stream))
    if blur and uniform(searcher.stream) < 0.5:
        searcher.descent.line.caution = min(blur / spacing, 1.0) ** uniform(searcher.stream)
        length *= searcher.descent.line.caution
    move_within_cube(centre, length, guesser.direction, searcher.point.x)


@inlined
def _direction_bit(origin: Vector, target: Vector, dim: int) -> int:
    """A bit that nearly equal directions share."""
    code, scale = 0, _DIRECTION_STEPS / distance(origin, target)
    for axis in range(dim):
        code = 7 * code + int((target[axis] - origin[axis]) * scale + _DIRECTION_STEPS + 0.5)
    return 1 << (mix(code, 0) & 63)


@kernel
def guess_pattern(run: Run, searcher: Searcher, guesser: Guesser, place: int) -> bool:
    """The vacant corner of a parallelogram, or the next point of a line, that near minima suggest.

    Minima often repeat: by period, by symmetry, or because variables hardly interact. Where they do not,
    the corner is still a gap among them. False if no try finds a vacancy, which costs no evaluation.
    """
    tree, around, corner = searcher.archive.tree, guesser.around, guesser.corner
    centre = tree.points[rarely_met(searcher)]
    found = nearest(tree, centre, min(3 + 2 * searcher.dim, _MOST_AROUND), math.inf, SURVEY_LEAVES, around)
    tries = _PATTERN_TRIES * pattern_effort(tree.count)
    for _ in range(tries if found > 1 else 0):  # the nearest is the centre itself
        one = tree.points[around.index[1 + below(searcher.stream, found - 1)]]
        other = tree.points[around.index[1 + below(searcher.stream, found - 1)]]
        if tree.wraps:
            copy(one, guesser.one)
            copy(other, guesser.other)
            one, other = guesser.one, guesser.other
            bring_near(tree, one, centre)
            bring_near(tree, other, centre)
        add_scaled(other, -1.0, centre, guesser.direction)
        side = min(norm(guesser.direction), distance(one, centre))
        add_scaled(one, 1.0, guesser.direction, corner)
        wrap(tree, corner)
        move_within_cube(corner, 0.0, corner, searcher.point.x)
        if distance(corner, searcher.point.x) > _OVERHANG * side:
            continue
        if nearest(tree, searcher.point.x, 1, _VACANT * side, SURVEY_LEAVES, guesser.vacancy):
            continue
        nearest(tree, searcher.point.x, 1, math.inf, SURVEY_LEAVES, searcher.query)
        beside, notes = searcher.query.index[0], run.batch.tasks[place]["notes"]
        bring_near(tree, searcher.point.x, tree.points[beside])
        vacancy = _direction_bit(tree.points[beside], searcher.point.x, searcher.dim)
        notes[BESIDE], notes[VACANCY] = beside, vacancy
        if not guesser.memory.tried[beside] & vacancy or uniform(searcher.stream) < _RETRY:
            return True
    return False
