"""Starts that the default method guesses from the known minima: neighbours, hops and hybrids."""

import math
from collections.abc import Callable

from ...._archive.archive import has_ceiling, has_classes, is_wanted, leader_of, to_canonical
from ...._compile import IntegerMatrix, Struct, Vector, inlined, kernel
from ...._linalg.nearest import nearest
from ...._linalg.neighbourhoods import Neighbourhoods, is_occupied
from ...._linalg.vectors import add_scaled, copy, give_vectors, move_within_cube, norm
from ...._local.solver import Searcher
from ...._numerics.sampling import below, random_direction, sobol_directions, uniform
from ...._tuning import starts as tuned
from ...._tuning.symmetry import JITTER
from ...._tuning.trees import NEAR_LEAVES
from .shares import Memory


class Guesser(Struct):
    """One thread's work space for drawing starts."""

    memory: Memory
    # Where the rows are only some of the minima, `hop` replaces most neighbours and patterns.
    hop: Callable[[Searcher, bool], bool] | None
    sobol: IntegerMatrix
    neighbourhoods: Neighbourhoods  # their notes have a bit for each pair that is known to leave no vacancy
    direction: Vector
    corner: Vector
    one: Vector  # these two hold the nearest periodic images of a parallelogram's corners
    other: Vector

    def __init__(self, dim: int, memory: Memory) -> None:
        self.memory, self.sobol = memory, sobol_directions(dim)
        self.neighbourhoods = Neighbourhoods()
        give_vectors(self, dim, "direction", "corner", "one", "other")


@inlined
def _wanted_row(searcher: Searcher) -> int:
    """The leader of a random orbit inside the window; or failing that the latest row, which is inside."""
    archive, values = searcher.archive, searcher.archive.tree.values
    row = archive.leaders[below(searcher.stream, archive.n_orbits)]
    for _ in range(tuned.WANTED_TRIES):
        is_false = archive.rows[row]["is_dead"] or archive.rows[row]["is_false_end"]
        if is_wanted(archive, values[row]) and not is_false:
            return row
        row = archive.leaders[below(searcher.stream, archive.n_orbits)]
    return row if is_wanted(archive, values[row]) else archive.tree.count - 1


@kernel
def rarely_met(searcher: Searcher) -> int:
    """The least met of a few random minima. Small basins tend to lie beside small basins."""
    rows, best = searcher.archive.rows, _wanted_row(searcher)
    for _ in range(tuned.RARE_DRAWS - 1):
        other = _wanted_row(searcher)
        if rows[other]["count"] < rows[best]["count"]:
            best = other
    return best


@kernel
def guess_neighbour(searcher: Searcher, guesser: Guesser) -> None:
    """Draw a point a few spacings from a minimum, in any direction.

    A row that failed the strict check may be a cluster of minima, so it gets guesses at smaller scales too.
    """
    tree, query, row = searcher.archive.tree, searcher.lookup.query, rarely_met(searcher)
    centre, x_error = tree.points[row], searcher.archive.rows[row]["x_error"]
    found = nearest(tree, centre, 3, math.inf, NEAR_LEAVES, query)
    spacing = math.sqrt(query.distance_sq[found - 1]) if found > 1 else tuned.LONE_SPACING
    random_direction(searcher.stream, searcher.dim, guesser.direction)
    spacings = tuned.NEAREST_GUESS + (tuned.FARTHEST_GUESS - tuned.NEAREST_GUESS) * uniform(searcher.stream)
    length = spacing * spacings
    if x_error and not searcher.archive.rows[row]["has_bowl"] and uniform(searcher.stream) < 0.5:
        searcher.first_share = min(x_error / spacing, 1.0) ** uniform(searcher.stream)
        length *= searcher.first_share
    move_within_cube(centre, length, guesser.direction, searcher.point.x)


@inlined
def _log_uniform(searcher: Searcher, least: float, most: float) -> float:
    return least * (most / least) ** uniform(searcher.stream)


@kernel
def hop(searcher: Searcher, is_pattern: bool, guesser: Guesser) -> bool:
    """Guess as in basin hopping, from a rarely met or low row. False leaves the guess to the usual means.

    A neighbour is shaken, or moved along one variable. A pattern has a few adjacent variables drawn anew, as
    if an atom were put elsewhere; or it takes some from other rows, or mirrors one row in another.
    """
    archive, stream, x, dim = searcher.archive, searcher.stream, searcher.point.x, searcher.dim
    tree, points, query = archive.tree, archive.tree.points, searcher.lookup.query
    by_class, choice = has_classes(archive), uniform(stream)
    row = rarely_met(searcher)
    for _ in range(tuned.TOURNAMENT if has_ceiling(archive) and uniform(stream) < 0.5 else 0):
        other = below(stream, tree.count)
        row = other if tree.values[other] < tree.values[row] else row
    copy(points[row], x)
    if not by_class and choice < tuned.USUAL_GUESSES:
        return False
    if is_pattern and by_class and norm(tree.period) > 0 and choice < tuned.MIRRORED and tree.count > 1:
        # Among angles, families of minima lie along a line, as the windings of a ring do.
        other = (row + 1 + below(stream, tree.count - 1)) % tree.count
        add_scaled(points[row], -1.0, points[other], guesser.direction)
        add_scaled(x, 1.0, guesser.direction, x)
        to_canonical(archive, x)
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
    elif choice < (tuned.SHAKES_OF_CLASSES if by_class else tuned.SHAKES):
        random_direction(stream, dim, guesser.direction)
        length = math.sqrt(dim) * _log_uniform(searcher, tuned.LEAST_SHAKE, tuned.MOST_SHAKE)
        move_within_cube(x, length, guesser.direction, x)
    else:
        axis, length = below(stream, dim), _log_uniform(searcher, tuned.SHORTEST_HOP, tuned.LONGEST_HOP)
        if uniform(stream) < 0.5 and nearest(tree, x, 2, math.inf, NEAR_LEAVES, query) == 2:
            spacings = _log_uniform(searcher, tuned.LEAST_SPACINGS, tuned.MOST_SPACINGS)
            length = math.sqrt(query.distance_sq[1]) * spacings
        x[axis] = min(max(x[axis] + (length if uniform(stream) < 0.5 else -length), 0.0), 1.0)
    return True


@inlined
def _on_many_planes(searcher: Searcher) -> int:
    """Of a few random minima, the one with the fewest images."""
    archive, rows, best = searcher.archive, searcher.archive.rows, rarely_met(searcher)
    for _ in range(below(searcher.stream, 2 * tuned.MUTANT_DRAWS)):
        other = rarely_met(searcher)
        if rows[leader_of(archive, other)]["n_images"] < rows[leader_of(archive, best)]["n_images"]:
            best = other
    return best


@inlined
def _mutate(searcher: Searcher, reach: float) -> None:
    """Draw anew a variable in which minima seldom differ, as it is likeliest to have an unseen value."""
    tree, stream, x, axis = searcher.archive.tree, searcher.stream, searcher.point.x, 0
    for _ in range(tuned.MUTANT_DRAWS):
        axis, differing = below(stream, searcher.dim), 0
        for _ in range(tuned.MUTANT_DRAWS):
            differing += abs(tree.points[below(stream, tree.count), axis] - x[axis]) > reach
        if not differing:
            break
    share, margin = uniform(stream), tuned.MUTANT_MARGIN
    x[axis] = share if tree.period[axis] else min(max(share * (1 + 2 * margin) - margin, 0.0), 1.0)


@inlined
def _cross(searcher: Searcher, changes: int, reach: float) -> None:
    points, x = searcher.archive.tree.points, searcher.point.x
    for _ in range(tuned.DRAWS_A_CHANGE * changes):
        axis = below(searcher.stream, searcher.dim)
        new = points[rarely_met(searcher), axis]
        changes, x[axis] = changes - (abs(new - x[axis]) > reach), new
        if not changes:
            break


@kernel
def guess_hybrid(searcher: Searcher, guesser: Guesser) -> bool:
    """Draw a minimum with a few variables from others; False if each try lands beside a known minimum.

    Many minima of a symmetric function lie on mirror planes and faces. Their basins are thin, so a start must
    lie on the same planes to meet one. Patterns do not help, as the nearest minima are mostly images.
    """
    tree, stream, x = searcher.archive.tree, searcher.stream, searcher.point.x
    is_mutant = uniform(stream) < tuned.MUTANTS
    parent = tree.points[_on_many_planes(searcher) if is_mutant else rarely_met(searcher)]
    found = nearest(tree, parent, 2, math.inf, NEAR_LEAVES, searcher.lookup.query)
    reach = tuned.LEAST_CHANGE * math.sqrt(searcher.lookup.query.distance_sq[found - 1])
    for _ in range(tuned.HYBRID_TRIES):
        copy(parent, x)
        _cross(searcher, below(stream, tuned.MOST_CHANGES) + (not is_mutant), reach)
        if is_mutant:
            _mutate(searcher, reach)
        to_canonical(searcher.archive, x)
        if not is_occupied(guesser.neighbourhoods, tree, x, reach**2):
            random_direction(stream, searcher.dim, guesser.direction)
            move_within_cube(x, JITTER, guesser.direction, x)
            return True
    return False
