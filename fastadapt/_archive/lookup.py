"""What a search asks the archive on its way: is this point known, will it be, and does it matter?"""

import math

from .._compile.hints import Vector
from .._compile.jit import inlined, kernel, rare
from .._compile.struct import Struct
from .._linalg.nearest import EVERY_LEAF, NEAR_LEAVES, Query, nearest
from .._linalg.vectors import (
    add_scaled,
    copy,
    distance,
    give_vectors,
    move_within_cube,
    multiply,
    norm,
    slope_towards,
)
from .._numerics.sampling import Stream, uniform
from .._objective.evaluator import Evaluator, value_at, value_error
from .._objective.noise.bound import NoiseGauge, noise_along
from .._objective.point import Point
from .archive import NO_ROW, Archive, copy_shown, is_wanted, to_canonical, to_nearest_image
from .finding import Finding, is_strict
from .sameness import same_minimum

# A quadratic bowl rises by g.(x - y) / 2 from its bottom y. A cone rises twice as much, a quartic half.
BOWL_FACTOR = 2.0
# A descent whose steps are shorter than the first is near its bottom. Its slope cannot then hold for more
# than the second, a quarter of the box.
_NEAR_BOTTOM, _BOWL_WIDTH = 1e-3, 0.25
SHRINKAGE = 4  # between the points that test convexity; any hump wider than that ratio is met
_CONCAVITY = 1.02  # a cone is straight, so rounding and a slight bend need this much room
# The points that look for a barrier, as shares of the way from its higher end: a shallow minimum has it near.
_FIRST_SHARE, _NEARER = 0.7, 0.55
_NOISE_SPACING = 0.01  # of the way, so that the table of differences stays at its start
_NOISES = 3  # the least barrier, as one short table may underestimate the noise that much


class Lookup(Struct):
    """One thread's way to the archive."""

    archive: Archive
    query: Query
    row: int  # of the known minimum that is nearest, then of the one that was reached
    gauge: NoiseGauge
    x: Vector  # these two are work space
    way: Vector

    def __init__(self, archive: Archive) -> None:
        self.archive, self.query, self.gauge = archive, Query(), NoiseGauge(archive.tree.dim)
        give_vectors(self, archive.tree.dim, "x", "way")


@kernel
def survey(lookup: Lookup, x: Vector, max_leaves: int) -> tuple[float, float]:
    """Set `row` to the minimum nearest to x. Returns its distance and that of the next, or infinities."""
    archive, query = lookup.archive, lookup.query
    to_canonical(archive, x)
    found = nearest(archive.tree, x, 2, math.inf, max_leaves, query)
    lookup.row = query.index[0] if found else NO_ROW
    if not found:
        return math.inf, math.inf
    to_nearest_image(archive, x, archive.tree.points[lookup.row])
    return math.sqrt(query.distance_sq[0]), math.sqrt(query.distance_sq[1]) if found == 2 else math.inf


@inlined
def has_row_within(lookup: Lookup, x: Vector, reach: float) -> bool:
    """If so, the query holds the nearest."""
    return nearest(lookup.archive.tree, x, 1, reach, EVERY_LEAF, lookup.query) > 0


@inlined
def set_way(lookup: Lookup, point: Point) -> None:
    """From the point to the nearest image of the lookup's `x`."""
    to_nearest_image(lookup.archive, lookup.x, point.x)
    add_scaled(lookup.x, -1.0, point.x, lookup.way)


@inlined
def is_known(lookup: Lookup, evaluator: Evaluator, point: Point, finding: Finding, is_checked: bool) -> bool:
    """Whether the point belongs to a row, and is no better than what stands there."""
    f_error, is_exact = (
        max(finding.f_error, value_error(evaluator, point.value)),
        is_checked and is_strict(finding),
    )
    lookup.row, is_better = same_minimum(
        lookup.archive, point.x, point.value, finding.x_error, f_error, is_exact, lookup.query
    )
    return lookup.row != NO_ROW and not is_better


@inlined
def aims_at_bowl(lookup: Lookup, x: Vector, step: Vector, miss: float) -> bool:
    """Whether a step ends within `miss` of a smooth minimum. If so, that is `Lookup.row`."""
    archive, goal = lookup.archive, lookup.x
    points = archive.tree.points
    move_within_cube(x, 1.0, step, goal)
    if lookup.row == NO_ROW or distance(goal, points[lookup.row]) > miss:
        if not nearest(archive.tree, goal, 1, miss, NEAR_LEAVES, lookup.query):
            return False
        lookup.row = lookup.query.index[0]
    to_nearest_image(archive, x, points[lookup.row])
    return not archive.rows[lookup.row]["x_error"] or archive.rows[lookup.row]["has_bowl"] != 0


@inlined
def is_captured(
    lookup: Lookup,
    x: Vector,
    grad: Vector,
    step: Vector,
    miss: float,
    value: float,
    error: float,
    ends_at_zero: bool,
) -> bool:
    """Whether both a descent's model and its values say that x lies in a known minimum's bowl.

    With `ends_at_zero`, the value and the gradient are those of a merit function that is 0 at every row.
    """
    if not aims_at_bowl(lookup, x, step, miss):
        return False
    tree = lookup.archive.tree
    height = value if ends_at_zero else value - tree.values[lookup.row]
    bowl = -0.5 * slope_towards(grad, x, tree.points[lookup.row])
    return bowl / BOWL_FACTOR - error <= height <= bowl * BOWL_FACTOR + error


@inlined
def stays_unwanted(lookup: Lookup, point: Point, free: Vector, length: float) -> bool:
    """Whether a descent will end above all that matters.

    This goes by the slope in the free variables, and not by a model, which a kink or a valley would mislead.
    """
    if length >= _NEAR_BOTTOM or is_wanted(lookup.archive, point.value):
        return False
    multiply(point.grad, free, lookup.x)
    return not is_wanted(lookup.archive, point.value - _BOWL_WIDTH * norm(lookup.x))


@kernel
def is_convex_towards(
    lookup: Lookup, evaluator: Evaluator, point: Point, stream: Stream, shrinkage: float
) -> bool:
    """Capture by values alone, where there is no bowl: convexity on the way to `row`, down to `xtol`."""
    archive, x, way, row = lookup.archive, lookup.x, lookup.way, lookup.row
    bottom, lowest, f_error = archive.tree.points[row], archive.tree.values[row], archive.rows[row]["f_error"]
    copy(point.x, x)
    to_nearest_image(archive, x, bottom)
    add_scaled(x, -1.0, bottom, way)
    height, apart, share = point.value - lowest, distance(x, bottom), 1.0
    while share * apart > max(archive.xtol, evaluator.noise_step):
        factor = shrinkage ** (0.5 + uniform(stream))  # so that no hump is missed every time
        share /= factor
        move_within_cube(bottom, share, way, x)
        most, height = _CONCAVITY * height / factor, value_at(evaluator, x) - lowest
        if not -f_error <= height <= most + f_error:
            return False
    return point.value >= lowest - f_error


@rare
def lacks_barrier(lookup: Lookup, evaluator: Evaluator, point: Point, finding: Finding, reach: float) -> bool:
    """Whether the way to a row within reach never rises above the noise, so that the two are one minimum.

    In noise, such as the rounding of large values, searches for one minimum end at many places that pass a
    check. A point that is the better one gets an `x_error` that takes that row in instead.
    """
    archive, x, way = lookup.archive, lookup.x, lookup.way
    if not has_row_within(lookup, point.x, reach):
        return False
    index = lookup.query.index[0]
    row = archive.rows[index]
    is_lower = point.value < row["shown_value"]
    if not row["isolated"] or (is_lower and not finding.isolated):
        return False
    copy_shown(archive, index, lookup.x)
    set_way(lookup, point)
    noise = value_error(evaluator, point.value)
    if not evaluator.least_noise:
        noise = _NOISES * max(noise, noise_along(lookup.gauge, evaluator, point, way, _NOISE_SPACING))
    f_error, share = max(finding.f_error, row["f_error"], noise), _FIRST_SHARE
    while share * norm(way) > max(archive.xtol, evaluator.noise_step) / 2:
        move_within_cube(point.x, 1 - share if is_lower else share, way, x)
        if not value_at(evaluator, x) <= max(point.value, row["shown_value"]) + f_error:
            return False
        share *= _NEARER
    if point.value < row["shown_value"] - f_error:
        # A little more than the way, so that the merge surely takes both for one.
        finding.x_error = max(finding.x_error, 1.01 * norm(way))
        return False
    lookup.row = index
    return True
