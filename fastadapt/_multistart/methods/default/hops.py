"""Guesses as in basin hopping, for where the rows are a few of the minima and their spacing means little."""

import math

from ...._archive.archive import has_ceiling, has_classes, to_canonical
from ...._compile.jit import inlined, kernel
from ...._linalg.nearest import NEAR_LEAVES, nearest
from ...._linalg.vectors import add_scaled, copy, move_within_cube, norm
from ...._local.solver import Searcher
from ...._numerics.sampling import below, random_direction, uniform
from .guesses import Guesser, rarely_met

_LEAST_SHAKE, _MOST_SHAKE = 0.01, 0.06  # of the box, in each variable: about what leaves a basin of a cluster
_SHORTEST_HOP, _LONGEST_HOP = 0.02, 0.6  # of one variable, at any scale between, as the spacing is unknown
_MIRRORED = 0.1  # of the patterns among classes
_TOURNAMENT = 40  # rows, of which the lowest is taken, since low minima tend to lie beside low ones


@inlined
def _between(searcher: Searcher, least: float, most: float) -> float:
    return least * (most / least) ** uniform(searcher.stream)


@kernel
def hop(searcher: Searcher, is_pattern: bool, guesser: Guesser) -> bool:
    """From a row that is rarely met, or among the lowest. False leaves the guess to the usual means.

    A neighbour is shaken, or moved along one variable. A pattern has a few variables in a row drawn anew, as
    if an atom were put elsewhere; or it takes some from other rows, or mirrors one in another.
    """
    points, stream, x, dim = searcher.archive.tree.points, searcher.stream, searcher.point.x, searcher.dim
    by_class, choice = has_classes(searcher.archive), uniform(stream)
    row, values = rarely_met(searcher), searcher.archive.tree.values
    for _ in range(_TOURNAMENT if has_ceiling(searcher.archive) and uniform(stream) < 0.5 else 0):
        other = below(stream, searcher.archive.tree.count)
        row = other if values[other] < values[row] else row
    copy(points[row], x)
    # No kind of hop suits every landscape, so each gets a fair share. Classes lack a lattice, and hop at
    # random more.
    if not by_class and choice < 0.3:
        return False
    has_angles = norm(searcher.archive.tree.period) > 0
    if is_pattern and by_class and has_angles and choice < _MIRRORED and searcher.archive.tree.count > 1:
        # In angles, families of minima run in a line, such as the windings of a ring.
        other = (row + 1 + below(stream, searcher.archive.tree.count - 1)) % searcher.archive.tree.count
        add_scaled(points[row], -1.0, points[other], guesser.direction)
        add_scaled(x, 1.0, guesser.direction, x)
        to_canonical(searcher.archive, x)
        move_within_cube(x, 0.0, x, x)
    elif is_pattern and by_class:
        group = 3 if dim % 3 == 0 and dim > 3 else 1 + below(stream, min(dim, 2))
        first = group * below(stream, dim // group)
        for axis in range(first, first + group):
            x[axis] = uniform(stream)
    elif is_pattern:
        for _ in range(1 + below(stream, min(dim, 3))):
            axis = below(stream, dim)
            x[axis] = points[rarely_met(searcher), axis]
    elif choice < (0.85 if by_class else 0.4):
        random_direction(stream, dim, guesser.direction)
        move_within_cube(
            x, math.sqrt(dim) * _between(searcher, _LEAST_SHAKE, _MOST_SHAKE), guesser.direction, x
        )
    else:
        axis, length = below(stream, dim), _between(searcher, _SHORTEST_HOP, _LONGEST_HOP)
        if (
            uniform(stream) < 0.5
            and nearest(searcher.archive.tree, x, 2, math.inf, NEAR_LEAVES, searcher.lookup.query) == 2
        ):
            # About the spacing of the minima there, which need not be even.
            length = math.sqrt(searcher.lookup.query.distance_sq[1]) * _between(searcher, 0.6, 1.4)
        x[axis] = min(max(x[axis] + (length if uniform(stream) < 0.5 else -length), 0.0), 1.0)
    return True
