"""Guesses for a symmetric function: a minimum, with a few variables taken from others.

Many of its minima lie on mirror planes and on faces. Their basins are thin, so that a start must lie on the
same planes to meet one. Nor do patterns help, as the nearest minima are mostly images.
"""

import math

from ...._archive.archive import to_canonical
from ...._archive.orbits import leader_of
from ...._compile.jit import inlined, kernel
from ...._linalg.nearest import NEAR_LEAVES, nearest
from ...._linalg.neighbourhoods import is_occupied
from ...._linalg.vectors import copy, move_within_cube
from ...._local.solver import Searcher
from ...._numerics.sampling import below, random_direction, uniform
from .guesses import Guesser, rarely_met

_TRIES = 8  # for one minimum
_MOST_CHANGES = 4  # with one or two, a hybrid is mostly a known minimum again
_DRAWS = 8  # for each change, as two minima agree in most variables
# In this share of the guesses, one variable is drawn anew, since its value may not occur yet. The others fill
# the gaps of a lattice, and cost nothing where it has none.
_MUTANTS = 0.5
_MARGIN = 0.25  # on each side of the range that it is drawn from, so that a third land on a face
_RIVALS = 4  # of which one is chosen: for a mutant's parent, and for its variable
_VACANT = 0.3  # of the way to the next minimum: a smaller change is none
_JITTER = 1e-3  # of the box. From a mirror plane a descent could not leave it, and would end at a saddle


@inlined
def _on_many_planes(searcher: Searcher) -> int:
    """The one with the fewest images, of a few minima."""
    archive, best = searcher.archive, rarely_met(searcher)
    for _ in range(below(searcher.stream, 2 * _RIVALS)):
        other = rarely_met(searcher)
        if (
            archive.rows[leader_of(archive, other)]["n_images"]
            < archive.rows[leader_of(archive, best)]["n_images"]
        ):
            best = other
    return best


@inlined
def _mutate(searcher: Searcher, reach: float) -> None:
    """A variable in which minima seldom differ is the likeliest to have a value that none of them shows."""
    tree, stream, x, axis = searcher.archive.tree, searcher.stream, searcher.point.x, 0
    for _ in range(_RIVALS):
        axis, differing = below(stream, searcher.dim), 0
        for _ in range(_RIVALS):
            differing += abs(tree.points[below(stream, tree.count), axis] - x[axis]) > reach
        if not differing:
            break
    share = uniform(stream)
    x[axis] = share if tree.period[axis] else min(max(share * (1 + 2 * _MARGIN) - _MARGIN, 0.0), 1.0)


@inlined
def _cross(searcher: Searcher, changes: int, reach: float) -> None:
    points, x = searcher.archive.tree.points, searcher.point.x
    for _ in range(_DRAWS * changes):
        axis = below(searcher.stream, searcher.dim)
        new = points[rarely_met(searcher), axis]
        changes, x[axis] = changes - (abs(new - x[axis]) > reach), new
        if not changes:
            break


@kernel
def guess_hybrid(searcher: Searcher, guesser: Guesser) -> bool:
    """False if every try lands beside a known minimum, which costs no evaluation."""
    tree, stream, x = searcher.archive.tree, searcher.stream, searcher.point.x
    is_mutant = uniform(stream) < _MUTANTS
    parent = tree.points[_on_many_planes(searcher) if is_mutant else rarely_met(searcher)]
    found = nearest(tree, parent, 2, math.inf, NEAR_LEAVES, searcher.lookup.query)
    reach = _VACANT * math.sqrt(searcher.lookup.query.distance_sq[found - 1])
    for _ in range(_TRIES):
        copy(parent, x)
        _cross(searcher, below(stream, _MOST_CHANGES) + (not is_mutant), reach)
        if is_mutant:
            _mutate(searcher, reach)
        to_canonical(searcher.archive, x)
        if not is_occupied(guesser.neighbourhoods, tree, x, reach**2):
            random_direction(stream, searcher.dim, guesser.direction)
            move_within_cube(x, _JITTER, guesser.direction, x)
            return True
    return False
