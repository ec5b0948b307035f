"""Guesses for a symmetric function: a minimum, with a few variables taken from others.

Many of its minima lie on mirror planes and on faces. Their basins are thin, so that a start must lie on the same
planes to meet one. Nor do patterns help, as the nearest minima are mostly images.
"""

import math

from ...._archive.archive import to_canonical
from ...._compile.jit import kernel
from ...._linalg.nearest import NEAR_LEAVES, nearest
from ...._linalg.vectors import copy, move_within_cube
from ...._local.searcher import Searcher
from ...._numerics.sampling import below, random_direction, uniform
from .guesses import Guesser, rarely_met

_TRIES = 4  # for one minimum
_MOST_CHANGES = 4  # with one or two, a hybrid is mostly a known minimum again
_DRAWS = 8  # for each change, as two minima agree in most variables
_MUTATION = 0.2  # the chance that a variable is drawn anew, since its value may not occur yet
_MARGIN = 0.25  # on each side of the range that it is drawn from, so that a third land on a face
_VACANT = 0.3  # of the way to the next minimum: a smaller change is none
_JITTER = 1e-3  # of the box. From a mirror plane a descent could not leave it, and would end at a saddle


@kernel
def guess_hybrid(searcher: Searcher, guesser: Guesser) -> bool:
    """False if every try lands beside a known minimum, which costs no evaluation."""
    tree, stream, x, dim = searcher.archive.tree, searcher.stream, searcher.point.x, searcher.dim
    parent = tree.points[rarely_met(searcher)]
    found = nearest(tree, parent, 2, math.inf, NEAR_LEAVES, guesser.around)
    reach = _VACANT * math.sqrt(guesser.around.distance_sq[found - 1])
    for _ in range(_TRIES):
        copy(parent, x)
        changes = 1 + below(stream, _MOST_CHANGES)
        for _ in range(_DRAWS * changes):
            axis = below(stream, dim)
            if uniform(stream) < _MUTATION:
                new = uniform(stream)
                new = new if tree.period[axis] else min(max(new * (1 + 2 * _MARGIN) - _MARGIN, 0.0), 1.0)
            else:
                new = tree.points[rarely_met(searcher), axis]
            changes, x[axis] = changes - (abs(new - x[axis]) > reach), new
            if not changes:
                break
        to_canonical(searcher.archive, x)
        if not nearest(tree, x, 1, reach, NEAR_LEAVES, guesser.vacancy):
            random_direction(stream, dim, guesser.direction)
            move_within_cube(x, _JITTER, guesser.direction, x)
            return True
    return False
