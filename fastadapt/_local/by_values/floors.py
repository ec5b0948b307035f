"""The lowest point of a cross-section of a noisy valley.

Each direction across the valley gets a parabola through three values, with arms that rise far above the
noise. That places the floor to a fraction of a deviation, where a gradient would be lost in the noise.

A walk along the floor of a noisy valley, which every new row in noise must pass.

Straight arms climb the walls of a bent valley, and so take any piece of it for a bowl. The walk follows the
bends until the floor rises, sinks, meets a row, or has stayed level for long.

The values on the floor also show their own noise, which may be far less than that of the valley's walls.
"""

import math
from enum import IntEnum

from ..._archive.archive import NO_ROW, copy_shown, to_nearest_image
from ..._archive.chords import is_dip_beside
from ..._compile.hints import Matrix, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.eigen import diagonalise
from ..._linalg.vectors import (
    TINY,
    add_scaled,
    axis_left,
    clear,
    copy,
    distance,
    dot,
    give_vectors,
    move_within_cube,
    new_vectors,
    norm,
    scale,
)
from ..._numerics.sampling import random_direction
from ..._objective.evaluator import value_at
from ..._objective.point import Point, copy_point
from ..._tuning.sameness import LEVEL
from ..noisy.context import read_model
from ..solver import Searcher
from .stencils import Stencil, corner_arm

# In deviations: the rise that an arm aims for, the least that shows a parabola, and a fall that is no chance.
_WANTED_RISE, _LEAST_RISE, _CLEAR_FALL = 30, 8, 3
_LONGEST_ARM, _RESIZING = 0.08, 3.0  # a share of the box; and the largest factor by which an arm changes
_FARTHEST = 2  # arms that one move may take
_BLOCKED = 0.1  # a move that keeps no more than this share of its length has met a bound or a constraint
_SWEEPS = 8  # over all the directions; a floor that needs more is left in doubt


class Section(Struct):
    STATE = ()

    stencil: Stencil  # it knows the curvature, and the way back to the feasible set
    across: Matrix  # orthonormal, with the heading as the last row
    arms: Vector
    hessian: Matrix  # these two are work space
    trial: Vector

    def __init__(self, stencil: Stencil) -> None:
        self.stencil, dim = stencil, stencil.context.curvature.dim
        self.across, self.hessian = new_vectors(dim, dim), new_vectors(dim, dim)
        give_vectors(self, dim, "arms", "trial")


@kernel
def turn_to(section: Section, heading: Vector) -> None:
    """Turn the directions as little as keeps them across this heading, which is a unit vector."""
    across, last = section.across, len(section.across) - 1
    scale(math.copysign(1.0, dot(across[last], heading)), across[last], section.trial)
    add_scaled(section.trial, 1.0, heading, section.trial)  # the normal of a mirror between the two headings
    scale(1 / norm(section.trial), section.trial, section.trial)
    for k in range(last):
        add_scaled(across[k], -2 * dot(across[k], section.trial), section.trial, across[k])
    copy(heading, across[last])


@kernel
def lay_across(section: Section, heading: Vector, deviation: float) -> None:
    """Along the principal axes of the known curvature, less the one that is nearest to the heading."""
    curvature, across, nearest = section.stencil.context.curvature, section.across, 0
    read_model(curvature)
    for axis in range(curvature.dim):
        copy(curvature.hessian[axis], section.hessian[axis])
        clear(across[axis])
        across[axis, axis] = 1.0
    diagonalise(section.hessian, curvature.dim, across)
    for k in range(curvature.dim):
        arm = math.sqrt(2 * _WANTED_RISE * deviation / max(section.hessian[k, k], TINY))
        section.arms[k] = min(arm, _LONGEST_ARM, corner_arm(section.stencil, deviation))
        nearest = k if abs(dot(across[k], heading)) > abs(dot(across[nearest], heading)) else nearest
    copy(across[nearest], section.trial)
    copy(across[curvature.dim - 1], across[nearest])
    copy(section.trial, across[curvature.dim - 1])
    section.arms[nearest] = section.arms[curvature.dim - 1]
    turn_to(section, heading)


@kernel
def feasible_value(searcher: Searcher, section: Section, x: Vector) -> float:
    """Under constraints, x is first moved onto the feasible set."""
    if section.stencil.land is not None and not section.stencil.land(x):
        return math.inf
    return value_at(searcher.evaluator, x)


@inlined
def _value_aside(searcher: Searcher, section: Section, point: Point, k: int, length: float) -> float:
    move_within_cube(point.x, length, section.across[k], section.trial)
    return feasible_value(searcher, section, section.trial)


@inlined
def _is_settled_along(searcher: Searcher, section: Section, point: Point, k: int, deviation: float) -> bool:
    """Move the point by one parabola. False if another may still gain more than the noise."""
    arm = section.arms[k]
    ahead = _value_aside(searcher, section, point, k, arm) - point.value
    moved = distance(section.trial, point.x)
    behind = _value_aside(searcher, section, point, k, -arm) - point.value
    if moved + distance(section.trial, point.x) < _BLOCKED * arm:
        return True  # it runs across an equality, and a longer arm could land on another part of that
    rise = (ahead + behind) / 2
    resizing = math.sqrt(_WANTED_RISE * deviation / rise) if rise > 0 else _RESIZING
    section.arms[k] = min(arm * min(max(resizing, 1 / _RESIZING), _RESIZING), _LONGEST_ARM)
    if _LEAST_RISE * deviation < rise < math.inf:
        share = min(max((behind - ahead) / (4 * rise), -_FARTHEST), _FARTHEST)
        is_settled = rise * share**2 < deviation and resizing > 1 / _RESIZING
    elif min(ahead, behind) < -_CLEAR_FALL * deviation:
        share, is_settled = math.copysign(1.0, behind - ahead), False
    else:
        return arm == _LONGEST_ARM or rise == math.inf
    value = _value_aside(searcher, section, point, k, share * arm)
    is_settled |= distance(section.trial, point.x) < _BLOCKED * abs(share) * arm
    if value < point.value + 2 * _CLEAR_FALL * deviation:
        is_settled &= value > point.value - _CLEAR_FALL * deviation
        copy(section.trial, point.x)
        point.value = value
    return is_settled


@kernel
def sink_to_floor(searcher: Searcher, section: Section, point: Point, deviation: float) -> bool:
    """Move the point across the heading. The value that it ends with was not chosen for being low.

    False if it may still be above the floor.
    """
    for _ in range(_SWEEPS):
        if point.value == math.inf or searcher.evaluator.stopped:
            break
        is_settled = True
        for k in range(searcher.dim - 1):
            is_settled &= _is_settled_along(searcher, section, point, k, deviation)
        if is_settled:
            return True
    return False


# A floor that stays level this far, or from bound to bound, is a flat set. The longest stride can still
# follow a small ring.
_FLAT_LENGTH, _STRIDE = 0.4, 0.04
# The growth of a stride that has stayed on the floor, and of one that showed no change.
_GROWTH, _LEVEL_GROWTH = 1.4, 3.0
# A stride is tried at so many lengths, and must gain this share of its length. A rise of the floor counts at
# once if the way there is straight to within this cosine, unless the noise has spikes.
_TRIES, _HEADWAY, _STRAIGHT = 3, 0.4, 0.85
_SWERVE = 0.9  # of a random direction, which turns the heading of a second walk after one that got lost
_IDLE_STRIDES = 3  # so many strides in a row that get no farther, or no lower, end a way
_MOST_STRIDES, _LEAST_POINTS = 48, 7  # each way; and in all, for their scatter to tell anything
_LEAST_SHARE = 0.05  # however smooth the floor, the deviation stays above this share of what was assumed
# Deviations between two means of three values: level ones seldom differ by the first, or the second.
_BOTTOM, _TREND = 2, 3
_LEVEL_SHARE = 0.75  # of a walk. A parabola has half of it at the bottom
_NOWHERE = -1  # no place of a walk


class Floor(IntEnum):
    RISES = 0  # or could not be followed
    LEVEL = 1
    FALLS = 2  # the point has moved down it
    SAGS = 3  # it is nearly level for long, but lowest about the point


class Walk(Struct):
    STATE = ()

    section: Section
    first_heading: Vector
    here: Vector  # the last place on the floor
    next: Point
    heading: Vector  # work space
    stride: float
    level: float  # of the floor at the start
    places: Matrix  # in order along the floor, with the start in the middle
    values: Vector
    first: int
    last: int
    length: float  # the sum, over both ways, of the greatest distance from the start
    longest: float  # of the walks from one point
    bottom_share: float  # of the length, which cannot be told from the lowest stretch
    face: int  # of the box, at which the last way ended; or -1
    spans_box: bool  # the two ways have ended at two faces
    is_lost: bool  # a way has ended where the floor was not seen to rise
    row: int  # one that it passed on its level, or NO_ROW
    deviation: float  # of the values

    def __init__(self, stencil: Stencil) -> None:
        dim = stencil.context.curvature.dim
        self.section, self.next, self.places = (
            Section(stencil),
            Point(dim),
            new_vectors(2 * _MOST_STRIDES + 1, dim),
        )
        give_vectors(self, dim, "first_heading", "here", "heading")
        give_vectors(self, 2 * _MOST_STRIDES + 1, "values")


@inlined
def _look_for_row(searcher: Searcher, walk: Walk, reach: float) -> None:
    """For one that is about as low as the start, and that nothing but noise parts from the last place.

    The tree would not do, as a row in a valley is shown by its lowest point, which may be far from its first.
    """
    archive, shown = searcher.archive, walk.heading
    for row in range(archive.tree.count):
        if walk.row == NO_ROW and archive.rows[row]["shown_value"] <= walk.level + LEVEL * walk.deviation:
            copy_shown(archive, row, shown)
            to_nearest_image(archive, shown, walk.here)
            is_near = distance(shown, walk.here) < reach
            if is_near and is_dip_beside(searcher.lookup, searcher.evaluator, walk.next, shown):
                walk.row = row


@inlined
def _may_meet_row(searcher: Searcher, walk: Walk, width: float) -> bool:
    """Then a walk that is long enough goes on, since one valley must not get two rows."""
    for row in searcher.archive.rows[: searcher.archive.tree.count if walk.row == NO_ROW else 0]:
        if abs(row["shown_value"] - walk.level) <= width:
            return True
    return False


@kernel
def _takes_stride(searcher: Searcher, walk: Walk, ceiling: float) -> bool:
    """Move `here` along the floor. False where that rises above the ceiling, or cannot be followed."""
    section, end, heading = walk.section, walk.next, walk.section.across[searcher.dim - 1]
    is_rough = section.stencil.context.noise.law.is_rough
    for attempt in range(_TRIES):
        move_within_cube(walk.here, walk.stride, heading, end.x)
        is_feasible = section.stencil.land is None or section.stencil.land(end.x)
        if distance(end.x, walk.here) < _HEADWAY * walk.stride / 3:  # a bound or a constraint is in the way
            break
        end.value = value_at(searcher.evaluator, end.x) if is_feasible else math.inf
        is_on_floor = sink_to_floor(searcher, section, end, walk.deviation)
        add_scaled(end.x, -1.0, walk.here, walk.heading)
        headway, length = dot(walk.heading, heading), norm(walk.heading)
        if end.value <= ceiling and headway > _HEADWAY * walk.stride:
            scale(1 / length, walk.heading, walk.heading)
            turn_to(section, walk.heading)
            copy(end.x, walk.here)
            _look_for_row(searcher, walk, 2 * length)
            is_level = abs(end.value - walk.level) < _BOTTOM * walk.deviation
            walk.stride = min((_LEVEL_GROWTH if is_level else _GROWTH) * walk.stride, _STRIDE)
            return True
        is_sure = is_on_floor and _HEADWAY * walk.stride < headway and _STRAIGHT * length < headway
        if searcher.evaluator.stopped or (is_sure and (attempt or not is_rough)):
            break
        walk.stride /= 3
    else:
        walk.is_lost = True
    return False


@kernel
def _follow_down(searcher: Searcher, walk: Walk) -> None:
    """Move the point to the last place, and on for as long as the floor keeps sinking."""
    point, idle = searcher.point, 0
    copy_point(walk.next, point)
    for _ in range(_MOST_STRIDES):
        if idle == _IDLE_STRIDES or not _takes_stride(searcher, walk, point.value + LEVEL * walk.deviation):
            break
        idle = 0 if walk.next.value < point.value else idle + 1
        if not idle:
            copy_point(walk.next, point)


@kernel
def _falls_on_side(searcher: Searcher, walk: Walk, side: int, first_stride: float) -> bool:
    section, width, farthest, idle = walk.section, LEVEL * walk.deviation, 0.0, 0
    copy(walk.places[_MOST_STRIDES], walk.here)
    scale(float(side), walk.first_heading, walk.heading)
    lay_across(section, walk.heading, walk.deviation)
    walk.stride = first_stride
    for strides in range(1, _MOST_STRIDES + 1):
        if idle == _IDLE_STRIDES or (farthest > _FLAT_LENGTH and not _may_meet_row(searcher, walk, width)):
            break
        if not _takes_stride(searcher, walk, walk.level + width):
            break
        if walk.next.value < walk.level - width:
            _follow_down(searcher, walk)
            return True
        apart = distance(walk.here, walk.places[_MOST_STRIDES])
        walk.is_lost |= apart <= farthest
        idle, farthest = 0 if apart > farthest else idle + 1, max(apart, farthest)
        rank = _MOST_STRIDES + side * strides
        copy(walk.here, walk.places[rank])
        walk.values[rank], walk.first, walk.last = (
            walk.next.value,
            min(walk.first, rank),
            max(walk.last, rank),
        )
    walk.length += farthest
    axis = axis_left(walk.here, _STRIDE / 2, section.across[searcher.dim - 1], searcher.dim, walk.next.x)
    face = -1 if axis < 0 else 2 * axis + (walk.here[axis] > 0.5)
    walk.spans_box, walk.face = min(face, walk.face) >= 0 and face != walk.face, face
    return False


@inlined
def _mean_about(walk: Walk, rank: int) -> float:
    rank = min(max(rank, walk.first + 1), walk.last - 1)
    return (walk.values[rank - 1] + walk.values[rank] + walk.values[rank + 1]) / 3


@kernel
def _lower_stretch(walk: Walk) -> int:
    """Measure the scatter by second differences. Returns the middle of a stretch that stands out from it."""
    values, lowest, scatter, count = walk.values, _MOST_STRIDES, 0.0, walk.last - walk.first - 1
    for rank in range(walk.first + 1, walk.last):
        scatter = math.hypot(scatter, values[rank - 1] - 2 * values[rank] + values[rank + 1])
        lowest = rank if _mean_about(walk, rank) < _mean_about(walk, lowest) else lowest
    own = scatter / math.sqrt(6 * count)
    walk.deviation = min(max(own, _LEAST_SHARE * walk.deviation), walk.deviation)
    at_bottom = 0
    for rank in range(walk.first + 1, walk.last):
        at_bottom += _mean_about(walk, rank) - _mean_about(walk, lowest) <= _BOTTOM * walk.deviation
    walk.bottom_share = at_bottom / count
    fall = _mean_about(walk, _MOST_STRIDES) - _mean_about(walk, lowest)
    return lowest if fall > _TREND * walk.deviation else _NOWHERE


@inlined
def _lower_place(walk: Walk) -> int:
    """Of a short walk. A limit may cut a way short before it has sunk by a whole level."""
    lowest = walk.first
    for rank in range(walk.first, walk.last + 1):
        lowest = rank if walk.values[rank] < walk.values[lowest] else lowest
    return lowest if walk.values[lowest] < walk.level - 0.5 * LEVEL * walk.deviation else _NOWHERE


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
def _walk_both_ways(searcher: Searcher, walk: Walk, deviation: float) -> Floor:
    """From the point along `first_heading`. The first strides are about as long as its `x_error`."""
    point, start, width = searcher.point, walk.next, LEVEL * deviation
    walk.first = walk.last = _MOST_STRIDES
    walk.length, walk.bottom_share, walk.face, walk.row = 0.0, 1.0, -1, NO_ROW
    walk.deviation, walk.is_lost = deviation, False
    copy(point.x, start.x)
    start.value = feasible_value(searcher, walk.section, start.x)
    lay_across(walk.section, walk.first_heading, deviation)
    sink_to_floor(searcher, walk.section, start, deviation)
    if start.value < point.value - width:
        copy_point(start, point)
        return Floor.FALLS
    copy(start.x, walk.places[_MOST_STRIDES])
    walk.level = walk.values[_MOST_STRIDES] = (start.value + value_at(searcher.evaluator, start.x)) / 2
    stride = min(_GROWTH * max(searcher.finding.x_error, searcher.evaluator.noise_step), _STRIDE)
    stride = min(stride, corner_arm(walk.section.stencil, deviation))
    for side in (1, -1):
        if _falls_on_side(searcher, walk, side, stride):
            return Floor.FALLS
    walk.longest = max(walk.longest, walk.length)
    lower = _lower_place(walk) if walk.last - walk.first + 1 < _LEAST_POINTS else _lower_stretch(walk)
    if lower != _NOWHERE:
        copy(walk.places[lower], point.x)
        point.value = walk.values[lower]
        return Floor.FALLS
    if walk.length <= (_STRIDE if walk.spans_box else _FLAT_LENGTH) or searcher.make_feasible is not None:
        return Floor.RISES
    if _falls_along_axis(searcher, walk.next, width):
        return Floor.FALLS
    if walk.level < point.value:
        copy(walk.places[_MOST_STRIDES], point.x)
        point.value = walk.level
    return Floor.SAGS if walk.bottom_share < _LEVEL_SHARE and _rises_at_both_ends(walk) else Floor.LEVEL


@kernel
def walk_floor(searcher: Searcher, walk: Walk, deviation: float, follows_soft: bool) -> Floor:
    """A valley may lead off the limits that seem to hold the point, or run along its softest direction."""
    floor, walk.row, walk.deviation, walk.longest = Floor.RISES, NO_ROW, deviation, 0.0
    walk.section.stencil.point_inward(searcher.point.x, walk.first_heading)
    if norm(walk.first_heading):
        scale(1 / norm(walk.first_heading), walk.first_heading, walk.first_heading)
        floor = _walk_both_ways(searcher, walk, deviation)
    if floor != Floor.RISES or walk.row != NO_ROW or not follows_soft:
        return floor
    copy(searcher.finding.soft, walk.first_heading)
    floor = _walk_both_ways(searcher, walk, deviation)
    if floor != Floor.RISES or walk.row != NO_ROW or not walk.is_lost:
        return floor
    random_direction(searcher.stream, searcher.dim, walk.heading)  # any heading but one across will do
    add_scaled(searcher.finding.soft, _SWERVE, walk.heading, walk.first_heading)
    scale(1 / norm(walk.first_heading), walk.first_heading, walk.first_heading)
    return _walk_both_ways(searcher, walk, deviation)
