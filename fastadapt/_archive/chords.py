"""Whether an end point belongs to a row, by the values on the straight way there. That takes a few calls."""

import math

from .._compile.hints import Vector
from .._compile.jit import inlined, kernel
from .._linalg.nearest import EVERY_LEAF, nearest
from .._linalg.vectors import copy, move_within_cube, norm
from .._numerics.sampling import Stream
from .._objective.evaluator import Evaluator, value_at, value_error
from .._objective.point import Point
from .archive import copy_shown
from .lookup import SHRINKAGE, Lookup, has_row_within, is_convex_towards, set_way
from .sameness import REACH_IN_NOISE

_REACH, _FIRST_LOOK = 0.1, 2e-5  # of the box: the longest way that is tried, and the first step along it
# A descent that settled short of a row may have met a close pair, which looks like one flat bottom from afar.
# Between its minima, convexity fails over a factor of 3 in the distance, so this puts two points there.
_FINE_SHRINKAGE = 1.45
_ROWS = 3  # the nearest, which are tried in noise
# Shares of the way at which a barrier is sought: the middle first, and then ever nearer to the end point.
_SHARES, _NEARER = (0.45, 0.65, 0.85), 0.6
_BARRIER = 1.6  # errors of a value: a lower one may be noise


@kernel
def _value_on_way(lookup: Lookup, evaluator: Evaluator, point: Point, share: float) -> float:
    move_within_cube(point.x, share, lookup.way, lookup.x)
    return value_at(evaluator, lookup.x)


@kernel
def aims_at_row(lookup: Lookup, point: Point, is_settled: bool) -> bool:
    """Set `row` and `way` for the nearest row, if the point may be a descent that stopped short of it.

    A descent that has settled does so only beside a kink or a flat bottom.
    """
    archive = lookup.archive
    if not has_row_within(lookup, point.x, _REACH):
        return False
    lookup.row = lookup.query.index[0]
    row = archive.rows[lookup.row]
    copy_shown(archive, lookup.row, lookup.x)
    set_way(lookup, point)
    is_above = point.value >= archive.tree.values[lookup.row]
    return is_above and row["isolated"] != 0 and not (is_settled and row["has_bowl"])


@kernel
def falls_to_row(
    lookup: Lookup, evaluator: Evaluator, point: Point, stream: Stream, is_settled: bool
) -> bool:
    """After `aims_at_row`: whether the way leads down from its start, and then is convex."""
    error, last = value_error(evaluator, point.value), point.value
    length = min(_FIRST_LOOK, norm(lookup.way) / SHRINKAGE)
    while 0 < length < 0.5 * norm(lookup.way):
        value = _value_on_way(lookup, evaluator, point, length / norm(lookup.way))
        if not value <= last + error:
            return False
        last, length = value, length * SHRINKAGE
    return is_convex_towards(lookup, evaluator, point, stream, _FINE_SHRINKAGE if is_settled else SHRINKAGE)


@inlined
def _stays_below(lookup: Lookup, evaluator: Evaluator, point: Point, ceiling: float) -> bool:
    for share in _SHARES:
        if not _value_on_way(lookup, evaluator, point, share) <= ceiling:
            return False
    share = _NEARER * _SHARES[0]
    while share * norm(lookup.way) > evaluator.noise_step:
        if not _value_on_way(lookup, evaluator, point, share) <= ceiling:
            return False
        share *= _NEARER
    return True


@kernel
def is_dip_beside(lookup: Lookup, evaluator: Evaluator, point: Point, x: Vector) -> bool:
    """Whether nothing but noise parts the point from x."""
    copy(x, lookup.x)
    set_way(lookup, point)
    return _stays_below(
        lookup, evaluator, point, point.value + _BARRIER * value_error(evaluator, point.value)
    )


@kernel
def is_dip_beside_row(lookup: Lookup, evaluator: Evaluator, point: Point) -> bool:
    """Whether nothing but noise parts the point from a row that is no higher. That sets `row`."""
    archive, query, own = lookup.archive, lookup.query, _BARRIER * value_error(evaluator, point.value)
    for k in range(nearest(archive.tree, point.x, _ROWS, REACH_IN_NOISE, EVERY_LEAF, query)):
        lookup.row = query.index[k]
        barrier = max(own, archive.rows[lookup.row]["f_error"])
        if archive.rows[lookup.row]["shown_value"] <= point.value + barrier < math.inf:
            copy_shown(archive, lookup.row, lookup.x)
            set_way(lookup, point)
            if _stays_below(lookup, evaluator, point, point.value + barrier):
                return True
    return False
