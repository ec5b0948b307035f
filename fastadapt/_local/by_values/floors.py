"""A walk along the floor of a noisy valley, which every new row in noise must pass.

Straight arms climb the walls of a bent valley, and so take any piece of it for a bowl. The walk follows the
bends until the floor rises, sinks, meets a row, or has stayed level for long. The values on the floor also
show their own noise, which may be far less than that of the walls.

After each stride, each direction across the valley gets a parabola through three values, with arms that rise
far above the noise. That places the floor to a fraction of a deviation, which no gradient could do.
"""

import math
from enum import IntEnum

from ..._archive.archive import NO_ROW, copy_shown, to_nearest_image
from ..._archive.chords import is_dip_beside
from ..._compile import Matrix, Struct, Vector, inlined, kernel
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
from ..._objective.evaluator import value_at
from ..._objective.point import Point, copy_point
from ..._tuning import by_values as tuned
from ..._tuning.sameness import LEVEL
from ..noisy.context import read_model
from ..solver import Searcher
from .stencils import Stencil, corner_arm


class _Section(Struct):
    """A cross-section of the valley."""

    STATE = ()

    stencil: Stencil  # it knows the curvature, and the way back to the feasible set
    across: Matrix  # orthonormal rows: the directions across the valley, and last the heading along it
    arms: Vector
    hessian: Matrix  # these two are work space
    trial: Vector

    def __init__(self, stencil: Stencil) -> None:
        self.stencil, dim = stencil, stencil.context.curvature.dim
        self.across, self.hessian = new_vectors(dim, dim), new_vectors(dim, dim)
        give_vectors(self, dim, "arms", "trial")


@kernel
def _turn_to(section: _Section, heading: Vector) -> None:
    """Turn the directions as little as keeps them across this heading, which is a unit vector."""
    across, last = section.across, len(section.across) - 1
    scale(math.copysign(1.0, dot(across[last], heading)), across[last], section.trial)
    add_scaled(section.trial, 1.0, heading, section.trial)  # the normal of a mirror between the two headings
    scale(1 / norm(section.trial), section.trial, section.trial)
    for k in range(last):
        add_scaled(across[k], -2 * dot(across[k], section.trial), section.trial, across[k])
    copy(heading, across[last])


@kernel
def _lay_across(section: _Section, heading: Vector, deviation: float) -> None:
    """Lay the section along the known principal axes, without the one that is nearest to the heading."""
    curvature, across, nearest = section.stencil.context.curvature, section.across, 0
    read_model(curvature)
    for axis in range(curvature.dim):
        copy(curvature.hessian[axis], section.hessian[axis])
        clear(across[axis])
        across[axis, axis] = 1.0
    diagonalise(section.hessian, curvature.dim, across)
    for k in range(curvature.dim):
        arm = math.sqrt(2 * tuned.WANTED_WALL * deviation / max(section.hessian[k, k], TINY))
        section.arms[k] = min(arm, tuned.WIDEST_SECTION, corner_arm(section.stencil, deviation))
        nearest = k if abs(dot(across[k], heading)) > abs(dot(across[nearest], heading)) else nearest
    copy(across[nearest], section.trial)
    copy(across[curvature.dim - 1], across[nearest])
    copy(section.trial, across[curvature.dim - 1])
    section.arms[nearest] = section.arms[curvature.dim - 1]
    _turn_to(section, heading)


@kernel
def _feasible_value(searcher: Searcher, section: _Section, x: Vector) -> float:
    """The value at x, which under constraints is first moved onto the feasible set."""
    if section.stencil.land is not None and not section.stencil.land(x):
        return math.inf
    return value_at(searcher.evaluator, x)


@inlined
def _value_aside(searcher: Searcher, section: _Section, point: Point, k: int, length: float) -> float:
    move_within_cube(point.x, length, section.across[k], section.trial)
    return _feasible_value(searcher, section, section.trial)


@inlined
def _is_settled_along(searcher: Searcher, section: _Section, point: Point, k: int, deviation: float) -> bool:
    """Move the point by one parabola. False if another may still gain more than the noise."""
    arm = section.arms[k]
    ahead = _value_aside(searcher, section, point, k, arm) - point.value
    moved = distance(section.trial, point.x)
    behind = _value_aside(searcher, section, point, k, -arm) - point.value
    if moved + distance(section.trial, point.x) < tuned.BLOCKED * arm:
        return True  # The arm runs across an equality, and a longer one could land on another part of that.
    rise = (ahead + behind) / 2
    resizing = math.sqrt(tuned.WANTED_WALL * deviation / rise) if rise > 0 else tuned.RESIZING
    section.arms[k] = min(arm * min(max(resizing, 1 / tuned.RESIZING), tuned.RESIZING), tuned.WIDEST_SECTION)
    if tuned.LEAST_WALL * deviation < rise < math.inf:
        share = min(max((behind - ahead) / (4 * rise), -tuned.FARTHEST_IN_NOISE), tuned.FARTHEST_IN_NOISE)
        is_settled = rise * share**2 < deviation and resizing > 1 / tuned.RESIZING
    elif min(ahead, behind) < -tuned.CLEAR_FALL * deviation:
        share, is_settled = math.copysign(1.0, behind - ahead), False
    else:
        return arm == tuned.WIDEST_SECTION or rise == math.inf
    value = _value_aside(searcher, section, point, k, share * arm)
    is_settled |= distance(section.trial, point.x) < tuned.BLOCKED * abs(share) * arm
    if value < point.value + 2 * tuned.CLEAR_FALL * deviation:
        is_settled &= value > point.value - tuned.CLEAR_FALL * deviation
        copy(section.trial, point.x)
        point.value = value
    return is_settled


@kernel
def _sink_to_floor(searcher: Searcher, section: _Section, point: Point, deviation: float) -> bool:
    """Move the point across the valley to its floor. False if it may still be above that.

    The value that the point ends with was not chosen for being low, so the noise does not bias it.
    """
    for _ in range(tuned.SWEEPS):
        if point.value == math.inf or searcher.evaluator.stopped:
            break
        is_settled = True
        for k in range(searcher.dim - 1):
            is_settled &= _is_settled_along(searcher, section, point, k, deviation)
        if is_settled:
            return True
    return False


_START = tuned.MOST_STRIDES  # This is the index of the start among a walk's places.
_NOWHERE = -1


class Floor(IntEnum):
    RISES = 0  # it rises both ways, or could not be followed
    LEVEL = 1
    FALLS = 2  # the point has moved down it
    SAGS = 3  # it is nearly level for long, but lowest about the point


class Walk(Struct):
    STATE = ()

    section: _Section
    first_heading: Vector
    here: Vector  # the last place on the floor
    next: Point
    heading: Vector  # work space
    stride: float
    level: float  # the value of the floor at the start
    places: Matrix  # in order along the floor, with the start in the middle
    values: Vector
    first: int  # the indices of the first and the last place that have been reached
    last: int
    length: float  # the sum, over both ways, of the greatest distance from the start
    longest: float  # the greatest length of any walk from this point
    bottom_share: float  # the share of the walk that cannot be told from its lowest stretch
    face: int  # the face of the box at which the last way ended; or -1
    spans_box: bool  # the two ways have ended at two faces
    row: int  # a row that the walk has passed on its own level, or NO_ROW
    deviation: float  # the standard deviation of the values on the floor

    def __init__(self, stencil: Stencil) -> None:
        dim = stencil.context.curvature.dim
        self.section, self.next = _Section(stencil), Point(dim)
        self.places = new_vectors(2 * tuned.MOST_STRIDES + 1, dim)
        give_vectors(self, dim, "first_heading", "here", "heading")
        give_vectors(self, 2 * tuned.MOST_STRIDES + 1, "values")


@inlined
def _look_for_row(searcher: Searcher, walk: Walk, reach: float) -> None:
    """Look for a row that is about as low as the start, and that only noise parts from the last place.

    The KD-tree would not do: it holds a row's first point, which may lie far from the lowest one.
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
    """Whether some row lies on the walk's level. The walk then goes on, lest one valley get two rows."""
    for row in searcher.archive.rows[: searcher.archive.tree.count if walk.row == NO_ROW else 0]:
        if abs(row["shown_value"] - walk.level) <= width:
            return True
    return False


@kernel
def _takes_stride(searcher: Searcher, walk: Walk, ceiling: float) -> bool:
    """Move `here` along the floor. False where that rises above the ceiling, or cannot be followed."""
    section, end, heading = walk.section, walk.next, walk.section.across[searcher.dim - 1]
    is_rough = section.stencil.context.noise.law.is_rough
    for attempt in range(tuned.STRIDE_TRIES):
        move_within_cube(walk.here, walk.stride, heading, end.x)
        is_feasible = section.stencil.land is None or section.stencil.land(end.x)
        if distance(end.x, walk.here) < tuned.HEADWAY * walk.stride / tuned.STRIDE_CUT:
            break  # A bound or a constraint is in the way.
        end.value = value_at(searcher.evaluator, end.x) if is_feasible else math.inf
        is_on_floor = _sink_to_floor(searcher, section, end, walk.deviation)
        add_scaled(end.x, -1.0, walk.here, walk.heading)
        headway, length = dot(walk.heading, heading), norm(walk.heading)
        if end.value <= ceiling and headway > tuned.HEADWAY * walk.stride:
            scale(1 / length, walk.heading, walk.heading)
            _turn_to(section, walk.heading)
            copy(end.x, walk.here)
            _look_for_row(searcher, walk, 2 * length)
            is_level = abs(end.value - walk.level) < tuned.BOTTOM * walk.deviation
            walk.stride = min((tuned.LEVEL_GROWTH if is_level else tuned.GROWTH) * walk.stride, tuned.STRIDE)
            return True
        is_sure = is_on_floor and tuned.HEADWAY * walk.stride < headway and tuned.STRAIGHT * length < headway
        if searcher.evaluator.stopped or (is_sure and (attempt or not is_rough)):
            break
        walk.stride /= tuned.STRIDE_CUT
    return False


@kernel
def _follow_down(searcher: Searcher, walk: Walk) -> None:
    """Move the point to the last place, and on for as long as the floor keeps sinking."""
    point, idle = searcher.point, 0
    copy_point(walk.next, point)
    for _ in range(tuned.MOST_STRIDES):
        ceiling = point.value + LEVEL * walk.deviation
        if idle == tuned.IDLE_STRIDES or not _takes_stride(searcher, walk, ceiling):
            break
        idle = 0 if walk.next.value < point.value else idle + 1
        if not idle:
            copy_point(walk.next, point)


@kernel
def _falls_on_side(searcher: Searcher, walk: Walk, side: int, first_stride: float) -> bool:
    section, width, farthest, idle = walk.section, LEVEL * walk.deviation, 0.0, 0
    copy(walk.places[_START], walk.here)
    scale(float(side), walk.first_heading, walk.heading)
    _lay_across(section, walk.heading, walk.deviation)
    walk.stride = first_stride
    for strides in range(1, tuned.MOST_STRIDES + 1):
        is_far_enough = farthest > tuned.FLAT_LENGTH and not _may_meet_row(searcher, walk, width)
        is_done = is_far_enough or idle == tuned.IDLE_STRIDES
        if is_done or not _takes_stride(searcher, walk, walk.level + width):
            break
        if walk.next.value < walk.level - width:
            _follow_down(searcher, walk)
            return True
        apart = distance(walk.here, walk.places[_START])
        idle, farthest = 0 if apart > farthest else idle + 1, max(apart, farthest)
        rank = _START + side * strides
        copy(walk.here, walk.places[rank])
        walk.values[rank] = walk.next.value
        walk.first, walk.last = min(walk.first, rank), max(walk.last, rank)
    walk.length += farthest
    axis = axis_left(walk.here, tuned.STRIDE / 2, section.across[searcher.dim - 1], searcher.dim, walk.next.x)
    face = -1 if axis < 0 else 2 * axis + (walk.here[axis] > 0.5)
    walk.spans_box, walk.face = min(face, walk.face) >= 0 and face != walk.face, face
    return False


@inlined
def _mean_about(walk: Walk, rank: int) -> float:
    rank = min(max(rank, walk.first + 1), walk.last - 1)
    return (walk.values[rank - 1] + walk.values[rank] + walk.values[rank + 1]) / 3


@kernel
def _lower_stretch(walk: Walk) -> int:
    """Measure the scatter by second differences. Returns the middle of a stretch that is clearly lower."""
    values, lowest, scatter, count = walk.values, _START, 0.0, walk.last - walk.first - 1
    for rank in range(walk.first + 1, walk.last):
        scatter = math.hypot(scatter, values[rank - 1] - 2 * values[rank] + values[rank + 1])
        lowest = rank if _mean_about(walk, rank) < _mean_about(walk, lowest) else lowest
    own = scatter / math.sqrt(6 * count)
    walk.deviation = min(max(own, tuned.LEAST_SHARE * walk.deviation), walk.deviation)
    at_bottom = 0
    for rank in range(walk.first + 1, walk.last):
        at_bottom += _mean_about(walk, rank) - _mean_about(walk, lowest) <= tuned.BOTTOM * walk.deviation
    walk.bottom_share = at_bottom / count
    fall = _mean_about(walk, _START) - _mean_about(walk, lowest)
    return lowest if fall > tuned.TREND * walk.deviation else _NOWHERE


@inlined
def _lower_place(walk: Walk) -> int:
    """A clearly lower place of a short walk, which a limit may have ended before it had sunk by a level."""
    lowest = walk.first
    for rank in range(walk.first, walk.last + 1):
        lowest = rank if walk.values[rank] < walk.values[lowest] else lowest
    return lowest if walk.values[lowest] < walk.level - 0.5 * LEVEL * walk.deviation else _NOWHERE


@inlined
def _rises_at_both_ends(walk: Walk) -> bool:
    ends = min(_mean_about(walk, walk.first), _mean_about(walk, walk.last))
    return ends > _mean_about(walk, _START) + tuned.BOTTOM * walk.deviation


@kernel
def _walk_both_ways(searcher: Searcher, walk: Walk, deviation: float) -> Floor:
    """Walk along `first_heading`, and against it. The first strides are about `x_error` long."""
    point, start, width = searcher.point, walk.next, LEVEL * deviation
    walk.first = walk.last = _START
    walk.length, walk.bottom_share, walk.face, walk.row = 0.0, 1.0, -1, NO_ROW
    walk.deviation = deviation
    copy(point.x, start.x)
    start.value = _feasible_value(searcher, walk.section, start.x)
    _lay_across(walk.section, walk.first_heading, deviation)
    _sink_to_floor(searcher, walk.section, start, deviation)
    if start.value < point.value - width:
        copy_point(start, point)
        return Floor.FALLS
    copy(start.x, walk.places[_START])
    walk.level = walk.values[_START] = (start.value + value_at(searcher.evaluator, start.x)) / 2
    stride = min(tuned.GROWTH * max(searcher.finding.x_error, searcher.evaluator.noise_step), tuned.STRIDE)
    stride = min(stride, corner_arm(walk.section.stencil, deviation))
    for side in (1, -1):
        if _falls_on_side(searcher, walk, side, stride):
            return Floor.FALLS
    walk.longest = max(walk.longest, walk.length)
    lower = _lower_place(walk) if walk.last - walk.first + 1 < tuned.LEAST_POINTS else _lower_stretch(walk)
    if lower != _NOWHERE:
        copy(walk.places[lower], point.x)
        point.value = walk.values[lower]
        return Floor.FALLS
    flat_length = tuned.STRIDE if walk.spans_box else tuned.FLAT_LENGTH
    if walk.length <= flat_length or searcher.make_feasible is not None:
        return Floor.RISES
    if walk.level < point.value:
        copy(walk.places[_START], point.x)
        point.value = walk.level
    return Floor.SAGS if walk.bottom_share < tuned.LEVEL_SHARE and _rises_at_both_ends(walk) else Floor.LEVEL


@kernel
def walk_floor(searcher: Searcher, walk: Walk, deviation: float, follows_soft: bool) -> Floor:
    """Walk away from the limits that seem to hold the point, and then along its softest direction."""
    floor, walk.row, walk.deviation, walk.longest = Floor.RISES, NO_ROW, deviation, 0.0
    walk.section.stencil.point_inward(searcher.point.x, walk.first_heading)
    if norm(walk.first_heading):
        scale(1 / norm(walk.first_heading), walk.first_heading, walk.first_heading)
        floor = _walk_both_ways(searcher, walk, deviation)
    if floor != Floor.RISES or walk.row != NO_ROW or not follows_soft:
        return floor
    copy(searcher.finding.soft, walk.first_heading)
    return _walk_both_ways(searcher, walk, deviation)
