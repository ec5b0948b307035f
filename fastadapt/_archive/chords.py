"""Whether a point belongs to a row, by a few values on the straight *way* between them.

Two tests serve. A descent may end early if the way is convex. An end point that has passed its check joins
the row if the way has no barrier. A test that succeeds leaves the row in `Lookup.row`.
"""

import math

from .._compile import Vector, inlined, kernel, rare
from .._linalg.nearest import EVERY_LEAF, nearest
from .._linalg.vectors import add_scaled, copy, distance, move_within_cube, norm
from .._numerics.sampling import Stream, uniform
from .._objective.evaluator import Evaluator, value_at, value_error
from .._objective.noise.rounding import rounding_along
from .._objective.point import Point
from .._tuning import sameness as tuned
from .._tuning.noise import UNDERESTIMATE
from .archive import copy_shown, has_classes, to_nearest_image
from .finding import Finding
from .lookup import Lookup, has_row_within
from .sameness import is_level_with


@inlined
def _set_way(lookup: Lookup, point: Point) -> None:
    """Set `way` to lead from the point to the nearest image of the lookup's `x`."""
    to_nearest_image(lookup.archive, lookup.x, point.x)
    add_scaled(lookup.x, -1.0, point.x, lookup.way)


@inlined
def _set_way_to_row(lookup: Lookup, point: Point, row: int) -> None:
    copy_shown(lookup.archive, row, lookup.x)
    _set_way(lookup, point)


@inlined
def _value_on_way(lookup: Lookup, evaluator: Evaluator, origin: Vector, share: float) -> float:
    move_within_cube(origin, share, lookup.way, lookup.x)
    return value_at(evaluator, lookup.x)


@kernel
def is_convex_towards(
    lookup: Lookup, evaluator: Evaluator, point: Point, stream: Stream, shrinkage: float
) -> bool:
    """Whether the values are convex on the way to `row`, down to `xtol`. That needs no smooth bowl."""
    archive, x, row = lookup.archive, lookup.x, lookup.row
    bottom, lowest, f_error = archive.tree.points[row], archive.tree.values[row], archive.rows[row]["f_error"]
    copy(point.x, x)
    to_nearest_image(archive, x, bottom)
    add_scaled(x, -1.0, bottom, lookup.way)
    height, apart, share = point.value - lowest, distance(x, bottom), 1.0
    while share * apart > max(archive.xtol, evaluator.noise_step):
        factor = shrinkage ** (0.5 + uniform(stream))  # It is random, so that no hump is missed every time.
        share /= factor
        most = tuned.CONCAVITY * height / factor
        height = _value_on_way(lookup, evaluator, bottom, share) - lowest
        if not -f_error <= height <= most + f_error:
            return False
    return point.value >= lowest - f_error


@kernel
def aims_at_row(lookup: Lookup, point: Point, is_settled: bool) -> bool:
    """Set `row` and `way` for the nearest row. Returns whether a descent to it may have stopped at the point.

    A descent that has settled stops short only of a kink or a flat bottom.
    """
    archive = lookup.archive
    if not has_row_within(lookup, point.x, tuned.CHORD_REACH):
        return False
    lookup.row = lookup.query.index[0]
    row = archive.rows[lookup.row]
    _set_way_to_row(lookup, point, lookup.row)
    is_above = point.value >= archive.tree.values[lookup.row]
    return is_above and row["isolated"] != 0 and not (is_settled and row["has_bowl"])


@kernel
def falls_to_row(
    lookup: Lookup, evaluator: Evaluator, point: Point, stream: Stream, is_settled: bool
) -> bool:
    """After `aims_at_row`: whether the way leads down from its start, and then is convex."""
    error, last = value_error(evaluator, point.value), point.value
    length = min(tuned.FIRST_LOOK, norm(lookup.way) / tuned.SHRINKAGE)
    while 0 < length < 0.5 * norm(lookup.way):
        value = _value_on_way(lookup, evaluator, point.x, length / norm(lookup.way))
        if not value <= last + error:
            return False
        last, length = value, length * tuned.SHRINKAGE
    shrinkage = tuned.FINE_SHRINKAGE if is_settled else tuned.SHRINKAGE
    return is_convex_towards(lookup, evaluator, point, stream, shrinkage)


@kernel
def _stays_below(lookup: Lookup, evaluator: Evaluator, point: Point, ceiling: float, at_end: bool) -> bool:
    """Whether no value on the way exceeds the ceiling. It looks closest at the point, or at the other end."""
    for share in tuned.BARRIER_SHARES:
        if not _value_on_way(lookup, evaluator, point.x, 1 - share if at_end else share) <= ceiling:
            return False
    share = tuned.NEARER * tuned.BARRIER_SHARES[0]
    while share * norm(lookup.way) > max(lookup.archive.xtol / 2, evaluator.noise_step):
        if not _value_on_way(lookup, evaluator, point.x, 1 - share if at_end else share) <= ceiling:
            return False
        share *= tuned.NEARER
    return True


@rare
def _shares_flat_set(lookup: Lookup, evaluator: Evaluator, point: Point, finding: Finding) -> bool:
    """Whether the way to a row on the point's level has no barrier, where just one of them seems isolated.

    Where a slope is about as small as the error of the values, some checks resolve it and others do not.
    """
    archive, margin = lookup.archive, 1 if evaluator.least_noise else tuned.RISING
    for k in range(archive.n_flat if finding.isolated else archive.tree.count):
        lookup.row = archive.flat_rows[k] if finding.isolated else k
        row = archive.rows[lookup.row]
        is_other_kind = (row["isolated"] != 0) != finding.isolated
        if is_other_kind and is_level_with(archive, lookup.row, point.value, finding, margin):
            _set_way_to_row(lookup, point, lookup.row)
            ceiling = max(point.value, row["shown_value"]) + max(finding.f_error, row["f_error"])
            if _stays_below(lookup, evaluator, point, ceiling, not finding.isolated):
                return True
    return False


@rare
def lacks_barrier(lookup: Lookup, evaluator: Evaluator, point: Point, finding: Finding, reach: float) -> bool:
    """Whether the way to a row within reach never rises above the noise, so that the two are one minimum.

    In noise, such as the rounding of large values, searches for one minimum end at many places that pass a
    check. A point that is clearly lower than the row instead gets an `x_error` that takes the row in.
    """
    archive, way = lookup.archive, lookup.way
    may_be_flat = (archive.n_flat or not finding.isolated) and not has_classes(archive)
    if may_be_flat and _shares_flat_set(lookup, evaluator, point, finding):
        return True
    if not has_row_within(lookup, point.x, reach):
        return False
    index = lookup.query.index[0]
    row = archive.rows[index]
    is_lower = point.value < row["shown_value"]
    if not row["isolated"] or (is_lower and not finding.isolated):
        return False
    _set_way_to_row(lookup, point, index)
    noise = value_error(evaluator, point.value)
    if not evaluator.least_noise:
        noise = UNDERESTIMATE * max(noise, rounding_along(lookup.table, evaluator, point.x, way))
    f_error = max(finding.f_error, row["f_error"], noise)
    ceiling = max(point.value, row["shown_value"]) + f_error
    if not _stays_below(lookup, evaluator, point, ceiling, is_lower):
        return False
    if point.value < row["shown_value"] - f_error:
        # The error is a little more than the way, so that the merge surely takes both for one.
        finding.x_error = max(finding.x_error, 1.01 * norm(way))
        return False
    lookup.row = index
    return True


@kernel
def is_dip_beside(lookup: Lookup, evaluator: Evaluator, point: Point, x: Vector) -> bool:
    """Whether nothing but noise parts the point from x."""
    copy(x, lookup.x)
    _set_way(lookup, point)
    ceiling = point.value + tuned.LEVEL_IN_NOISE * value_error(evaluator, point.value)
    return _stays_below(lookup, evaluator, point, ceiling, False)


@kernel
def is_dip_beside_row(lookup: Lookup, evaluator: Evaluator, point: Point) -> bool:
    """Whether nothing but noise parts the point from a row that is no higher."""
    archive, query = lookup.archive, lookup.query
    own = tuned.LEVEL_IN_NOISE * value_error(evaluator, point.value)
    count = nearest(archive.tree, point.x, tuned.ROWS_IN_NOISE, tuned.REACH_IN_NOISE, EVERY_LEAF, query)
    for k in range(count):
        lookup.row = query.index[k]
        barrier = max(own, archive.rows[lookup.row]["f_error"])
        if archive.rows[lookup.row]["shown_value"] <= point.value + barrier < math.inf:
            _set_way_to_row(lookup, point, lookup.row)
            if _stays_below(lookup, evaluator, point, point.value + barrier, False):
                return True
    return False
