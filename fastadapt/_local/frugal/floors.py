"""A walk along the floor of a noisy valley, to see whether it stays level. Straight arms miss its bends.

The values on the floor also show their own noise, which may be far less than that of the valley's walls.
"""

import math
from enum import IntEnum

from ..._archive.archive import NO_ROW
from ..._archive.finding import LEVEL
from ..._archive.flat_sets import Continuation
from ..._archive.lookup import has_row_within
from ..._compile.hints import Matrix, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import (
    add_scaled,
    axis_left,
    copy,
    give_vectors,
    move_within_cube,
    new_vectors,
    norm,
    scale,
    slope_towards,
)
from ..._objective.evaluator import value_at
from ..._objective.point import Point, copy_point
from ..searcher import Searcher

# A floor that stays level this far, or from bound to bound, is a flat set. The longest stride can still
# follow a small ring.
_FLAT_LENGTH, _STRIDE = 0.4, 0.04
# A way ends after so many strides that fail, or gain under this share of their length.
_MISSES, _HEADWAY = 3, 0.4
_MOST_STRIDES, _LEAST_POINTS = 48, 7  # each way; and in all, for their scatter to tell anything
# The lowest of several tries scatters less than one value, by about this. However smooth the floor, the
# deviation stays above this share of what was assumed.
_SELECTION, _LEAST_SHARE = 2, 0.05
# Deviations between two means of three values: level ones seldom differ by the first, or the second.
_BOTTOM, _TREND = 2, 3
_LEVEL_SHARE = 0.75  # of a walk. A parabola has half of it at the bottom


class Floor(IntEnum):
    RISES = 0  # or could not be followed
    LEVEL = 1
    FALLS = 2  # the point has moved down it
    SAGS = 3  # it is nearly level for long, but lowest about the point


class Walk(Struct):
    STATE = ()

    path: Continuation
    places: Matrix  # in order along the floor, with the start in the middle
    values: Vector
    first: int
    last: int
    length: float
    bottom_share: float  # of that, which cannot be told from the lowest stretch
    bounds_met: int
    row: int  # one that it passed on its level, or NO_ROW
    deviation: float  # of the values

    def __init__(self, path: Continuation, dim: int) -> None:
        self.path, self.places = path, new_vectors(2 * _MOST_STRIDES + 1, dim)
        give_vectors(self, 2 * _MOST_STRIDES + 1, "values")


@inlined
def _note_place(searcher: Searcher, walk: Walk, rank: int, width: float) -> None:
    here, lookup = walk.path.next, searcher.lookup
    copy(here.x, walk.places[rank])
    walk.values[rank], walk.first, walk.last = here.value, min(walk.first, rank), max(walk.last, rank)
    if walk.row == NO_ROW and has_row_within(lookup, here.x, _STRIDE / 2):
        is_level = abs(searcher.archive.rows[lookup.query.index[0]]["shown_value"] - here.value) <= width
        walk.row = lookup.query.index[0] if is_level else NO_ROW


@inlined
def _may_meet_row(searcher: Searcher, walk: Walk, width: float) -> bool:
    """Then a walk that is long enough goes on, since one valley must not get two rows."""
    for row in searcher.archive.rows[: searcher.archive.tree.count if walk.row == NO_ROW else 0]:
        if abs(row["shown_value"] - searcher.point.value) <= width:
            return True
    return False


@kernel
def _falls_on_side(searcher: Searcher, walk: Walk, side: int, width: float) -> bool:
    path, point, end = walk.path, searcher.point, walk.length + _FLAT_LENGTH
    stride, misses, strides = _STRIDE, 0, 0
    copy(point.x, path.here)
    scale(float(side), searcher.finding.soft, path.heading)
    while misses < _MISSES and strides < _MOST_STRIDES and not searcher.evaluator.stopped:
        if walk.length > end and not _may_meet_row(searcher, walk, width):
            break
        move_within_cube(path.here, stride, path.heading, path.next.x)
        # It aims below the level, as a path that only keeps to it may be a contour on any slope.
        path.correct(path.next, path.here, point.value - width, stride)
        if path.next.value < point.value - width:
            copy_point(path.next, point)
            return True
        headway = slope_towards(path.heading, path.here, path.next.x)
        if path.next.value > point.value + width or headway < _HEADWAY * stride:
            stride, misses = stride / 3, misses + 1
            continue
        add_scaled(path.next.x, -1.0, path.here, path.heading)
        scale(1 / norm(path.heading), path.heading, path.heading)
        walk.length, strides = walk.length + headway, strides + 1
        stride, misses = min(2 * stride, _STRIDE), misses * (stride < _STRIDE)  # a spike is soon forgiven
        copy(path.next.x, path.here)
        _note_place(searcher, walk, _MOST_STRIDES + side * strides, width)
    walk.bounds_met += axis_left(path.here, _STRIDE / 2, path.heading, searcher.dim, path.next.x) >= 0
    return False


@inlined
def _mean_about(walk: Walk, rank: int) -> float:
    rank = min(max(rank, walk.first + 1), walk.last - 1)
    return (walk.values[rank - 1] + walk.values[rank] + walk.values[rank + 1]) / 3


@kernel
def _falls_gently(searcher: Searcher, walk: Walk) -> bool:
    """Measure the scatter by second differences, and move the point if a lower stretch stands out from it."""
    values, lowest, scatter, count = walk.values, _MOST_STRIDES, 0.0, walk.last - walk.first - 1
    for rank in range(walk.first + 1, walk.last):
        scatter = math.hypot(scatter, values[rank - 1] - 2 * values[rank] + values[rank + 1])
        lowest = rank if _mean_about(walk, rank) < _mean_about(walk, lowest) else lowest
    own = _SELECTION * scatter / math.sqrt(6 * count)
    walk.deviation = min(max(own, _LEAST_SHARE * walk.deviation), walk.deviation)
    at_bottom = 0
    for rank in range(walk.first + 1, walk.last):
        at_bottom += _mean_about(walk, rank) - _mean_about(walk, lowest) <= _BOTTOM * walk.deviation
    walk.bottom_share = at_bottom / count
    if _mean_about(walk, _MOST_STRIDES) - _mean_about(walk, lowest) <= _TREND * walk.deviation:
        return False
    copy(walk.places[lowest], searcher.point.x)
    searcher.point.value = values[lowest]
    return True


@inlined
def _rises_at_both_ends(walk: Walk) -> bool:
    ends = min(_mean_about(walk, walk.first), _mean_about(walk, walk.last))
    return ends > _mean_about(walk, _MOST_STRIDES) + _BOTTOM * walk.deviation


@kernel
def _falls_along_axis(searcher: Searcher, beside: Point, width: float) -> bool:
    """On a plateau, a stride may show a slope that differences did not."""
    point = searcher.point
    for side in range(2 * searcher.dim):
        copy(point.x, beside.x)
        beside.x[side // 2] = min(max(point.x[side // 2] + (_STRIDE if side % 2 else -_STRIDE), 0.0), 1.0)
        beside.value = value_at(searcher.evaluator, beside.x)
        if beside.value < point.value - width:
            copy_point(beside, point)
            return True
    return False


@kernel
def walk_floor(searcher: Searcher, walk: Walk, deviation: float) -> Floor:
    """Both ways from the point along `soft`."""
    walk.first = walk.last = _MOST_STRIDES
    walk.values[_MOST_STRIDES], walk.deviation = searcher.point.value, deviation
    walk.length, walk.bottom_share, walk.bounds_met, walk.row = 0.0, 1.0, 0, NO_ROW
    for side in (1, -1):
        if _falls_on_side(searcher, walk, side, LEVEL * deviation):
            return Floor.FALLS
    if walk.last - walk.first + 1 >= _LEAST_POINTS and _falls_gently(searcher, walk):
        return Floor.FALLS
    if walk.length <= (_STRIDE if walk.bounds_met == 2 else _FLAT_LENGTH):
        return Floor.RISES
    if _falls_along_axis(searcher, walk.path.next, LEVEL * deviation):
        return Floor.FALLS
    return Floor.SAGS if walk.bottom_share < _LEVEL_SHARE and _rises_at_both_ends(walk) else Floor.LEVEL
