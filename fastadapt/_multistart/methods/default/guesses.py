"""Starts that the default method guesses from the known minima."""

import math
from collections.abc import Callable

from ...._archive.archive import is_wanted
from ...._compile.hints import IntegerMatrix, Vector
from ...._compile.jit import inlined, kernel
from ...._compile.struct import Struct
from ...._linalg.nearest import NEAR_LEAVES, nearest
from ...._linalg.neighbourhoods import Neighbourhoods
from ...._linalg.vectors import give_vectors, move_within_cube
from ...._local.solver import Searcher
from ...._numerics.sampling import below, random_direction, sobol_directions, uniform
from .memory import Memory

_CANDIDATES = 3  # rows, of which the least met is taken: a mild preference, so that every row gets its turn
_WANTED_TRIES = 30  # to draw a row that still matters, of which there may be few
# In spacings: beyond its own basin, and still in its neighbourhood.
_NEAREST_GUESS, _FARTHEST_GUESS = 1.0, 4.0
_LONE_SPACING = 0.3  # of the box, while only one minimum is known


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
        self.memory, self.sobol = memory, sobol_directions(dim)
        self.neighbourhoods = Neighbourhoods()
        give_vectors(self, dim, "direction", "corner", "one", "other")


@inlined
def _wanted_row(searcher: Searcher) -> int:
    """The leader of a random orbit, of those that matter. The latest row always does."""
    archive, values = searcher.archive, searcher.archive.tree.values
    row = archive.leaders[below(searcher.stream, archive.n_orbits)]
    for _ in range(_WANTED_TRIES):
        if is_wanted(archive, values[row]) and not (
            archive.rows[row]["is_dead"] or archive.rows[row]["is_false_end"]
        ):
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
    return best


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
