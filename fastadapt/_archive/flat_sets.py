"""Whether a point belongs to a flat set that already has a row: is there a level path to that row?

A straight path is tried first. A curved one follows the set and steers for the row. Where the distance has a
local minimum, as on the far side of a ring, it keeps its heading instead until it has got past.
"""

import math
from collections.abc import Callable

from .._compile import Struct, Vector, inlined, kernel
from .._linalg.vectors import (
    TINY,
    add_scaled,
    clear,
    copy,
    distance,
    dot,
    give_vectors,
    move_within_cube,
    norm,
    slope_towards,
)
from .._numerics.sampling import GOLDEN, Stream, random_direction, uniform_point
from .._numerics.tracker import Tracker, Tracking, predict, start, update
from .._objective.evaluator import Evaluator, value_at, value_error
from .._objective.point import Point
from .._tuning import paths as tuned
from .._tuning.sameness import RISING
from .archive import NO_ROW, Archive, copy_shown, to_canonical, to_nearest_image


class Continuation(Struct):
    """The means to seek a level path. Its owner sets `correct`."""

    STATE = ("target",)

    archive: Archive
    evaluator: Evaluator
    stream: Stream
    # The corrector moves a point back onto the set and gives it a value. It is told the last place on the
    # set, the highest value that counts as level, and the length of the step.
    correct: Callable[[Point, Vector, float, float], None]
    goes_by_value: bool  # A level value alone shows that a point is in the set.
    target: Vector  # the row's point, or another that is known to belong to the row
    tracker: Tracker
    strides: int  # the steps that the path has taken
    trial: Point
    closest: Vector  # the point at which the path has come closest to the target
    departure: Vector  # the direction in which the path last left that point
    way: Vector  # work space

    def __init__(self, archive: Archive, evaluator: Evaluator, stream: Stream, goes_by_value: bool) -> None:
        self.archive, self.evaluator, self.stream = archive, evaluator, stream
        self.goes_by_value, self.trial = goes_by_value, Point(evaluator.dim)
        self.tracker = Tracker(evaluator.dim, tuned.LEAST_STRIDE, tuned.STRIDE)
        give_vectors(self, evaluator.dim, "target", "closest", "departure", "way")


@inlined
def last_call(evaluator: Evaluator) -> int:
    """The count of calls at which to give up on paths that begin now."""
    return evaluator.nfev + max(tuned.MOST_CALLS, tuned.CALLS_A_VARIABLE * evaluator.dim)


@inlined
def _on_level(path: Continuation, value: float, index: int) -> bool:
    """Rounding varies along a set, so a value may be off by as much as the profiles would call flat."""
    row, margin = path.archive.rows[index], 1 if path.evaluator.least_noise else RISING
    return abs(value - row["value"]) <= margin * (row["f_error"] + value_error(path.evaluator, value))


@kernel
def _corrects(path: Continuation, index: int, length: float) -> bool:
    """Whether `trial`, the end of a step this long, comes back to the level of the row."""
    row = path.archive.rows[index]
    path.correct(path.trial, path.tracker.here, row["value"] + row["f_error"], length)
    return _on_level(path, path.trial.value, index)


@inlined
def _is_level_between(path: Continuation, origin: Vector, end: Vector, index: int, count: int) -> bool:
    """Test `count` points, which the golden ratio spreads so that no lattice of equal minima passes."""
    add_scaled(end, -1.0, origin, path.way)
    for k in range(count):
        move_within_cube(origin, (tuned.FIRST_SHARE + k * GOLDEN) % 1, path.way, path.trial.x)
        if not _on_level(path, value_at(path.evaluator, path.trial.x), index):
            return False
    return True


@inlined
def _goes_by_value(path: Continuation) -> bool:
    """Whether a level value shows that a point is in the set. In noise, that holds for roots too."""
    return path.goes_by_value or path.evaluator.least_noise > 0


@kernel
def _crosses_plateau(path: Continuation, origin: Vector, index: int) -> bool:
    """Seek a path of straight legs between random points, which only a plateau has room for."""
    here, waypoint, misses = path.tracker.here, path.closest, 0
    copy(origin, here)
    for attempt in range(tuned.WAYPOINTS):
        uniform_point(path.stream, path.evaluator.dim, waypoint)
        if not _on_level(path, value_at(path.evaluator, waypoint), index):
            misses += 1
            if misses == attempt + 1 == tuned.FIRST_WAYPOINTS:
                return False
        elif _is_level_between(path, here, waypoint, index, tuned.LEG_POINTS):
            copy(waypoint, here)
            if _is_level_between(path, here, path.target, index, tuned.LEG_POINTS):
                return True
    return False


@kernel
def _turns_along(path: Continuation, index: int, probe: float) -> bool:
    """Face the tracker along the part of `way` that lies in the set. Returns False if there is none."""
    here, way, end = path.tracker.here, path.way, path.trial.x
    move_within_cube(here, probe / norm(way), way, end)
    is_level = _corrects(path, index, probe)
    add_scaled(end, -1.0, here, way)
    if not (is_level and tuned.LEAST_HEADWAY < norm(way) / probe < 2):
        return False
    start(path.tracker, here, way)
    # A tangent predicts less well than a parabola, so the first step is shorter.
    path.tracker.step = min(path.tracker.step, tuned.STRIDE / 2)
    return True


@kernel
def _hops(path: Continuation, index: int, probe: float, least_share: float) -> bool:
    """Move the tracker to a random point of the set nearby, which does not lie behind it, and face onwards.

    That gets round a corner, or onto another branch. The move must cover this share of a whole hop.
    """
    tracker, way, end = path.tracker, path.way, path.trial.x
    hop = tuned.HOP * tracker.least_step
    for _ in range(tuned.HOPS):
        random_direction(path.stream, path.evaluator.dim, way)
        add_scaled(way, 1.0, tracker.heading, way)
        move_within_cube(tracker.here, hop / max(norm(way), TINY), way, end)
        is_level = _corrects(path, index, hop)
        add_scaled(end, -1.0, tracker.here, way)
        is_behind = dot(way, tracker.heading) < -0.5 * norm(way)
        if is_level and not is_behind and least_share < norm(way) / hop < 1 + tuned.MOST_SAG:
            copy(end, tracker.here)
            tracker.step = hop
            return _turns_along(path, index, probe)
    return False


@inlined
def _aim(path: Continuation) -> float:
    """The cosine between the tracker's heading and the way to the target."""
    here = path.tracker.here
    return slope_towards(path.tracker.heading, here, path.target) / distance(here, path.target)


@inlined
def _remaining(path: Continuation) -> float:
    """The distance to the target. Periodic variables are wrapped first."""
    to_canonical(path.archive, path.tracker.here)
    to_nearest_image(path.archive, path.target, path.tracker.here)
    return distance(path.tracker.here, path.target)


@kernel
def _takes_step(path: Continuation, index: int, limit: float) -> bool:
    """One step along the set, of at most this length. Returns False if the tracker can go no farther."""
    tracking, path.strides = Tracking.REFUSED, path.strides + 1
    while tracking == Tracking.REFUSED:
        length = predict(path.tracker, limit, path.trial.x)
        tracking = update(path.tracker, path.trial.x, _corrects(path, index, length))
    return tracking == Tracking.MOVED


@kernel
def _closes_in(path: Continuation, index: int, probe: float) -> bool:
    """Steer for the target while that brings it nearer. If the path gets stuck, `closest` is the place."""
    tracker, aim = path.tracker, math.inf  # `aim` is the best since the last turn, and infinite to force one.
    while path.strides < tuned.MOST_STRIDES:
        remaining = _remaining(path)
        if remaining <= probe:
            return True
        copy(tracker.here, path.closest)
        add_scaled(path.target, -1.0, tracker.here, path.way)
        if _aim(path) < max(aim - tuned.VEERING, tuned.LEAST_HEADWAY):
            if not _turns_along(path, index, probe):
                break
            aim = -1.0
        aim = max(aim, _aim(path))
        # The step ends where the heading comes closest to the target, as another branch may leave there.
        if not _takes_step(path, index, max(_aim(path) * remaining, probe)):
            break
        if distance(tracker.here, path.target) >= remaining:
            copy(path.closest, tracker.here)
            tracker.step, aim = tracker.planned / 2, math.inf
            if tracker.step < min(tracker.least_step, remaining / 4):
                break
    return False


@kernel
def _gets_past(path: Continuation, index: int, probe: float) -> bool:
    """Leave `closest` and keep the heading, until the target is nearer than it was there.

    If the set ends first, or leads back, the path departs again: for the target, but away from its last try.
    """
    tracker, here, closest = path.tracker, path.tracker.here, path.closest
    clear(path.departure)
    for _ in range(tuned.DEPARTURES):
        copy(closest, here)
        least = _remaining(path)
        add_scaled(path.target, -1.0, here, path.way)
        add_scaled(path.way, -2 * least, path.departure, path.way)
        start(tracker, here, path.way)
        has_left, travelled = _hops(path, index, probe, tuned.LEAST_HEADWAY), 0.0
        copy(tracker.heading, path.departure)
        while has_left and path.strides < tuned.MOST_STRIDES:
            if not (_takes_step(path, index, _remaining(path)) or _hops(path, index, probe, 0.5)):
                break
            if _remaining(path) < max(least - tracker.least_step, least / 2):
                return True
            to_nearest_image(path.archive, closest, here)
            travelled += tracker.last_step
            if distance(here, closest) < tracker.last_step < travelled / tuned.LEAST_LOOP:
                break
    return False


@kernel
def has_path(path: Continuation, origin: Vector, index: int) -> bool:
    """Whether a path at the level of this row leads from the origin to `target`."""
    probe = min(max(tuned.PROBE, tuned.PROBE_IN_NOISE * path.evaluator.noise_step), tuned.STRIDE / 2)
    path.tracker.least_step = max(tuned.LEAST_STRIDE, probe / 2)
    path.tracker.step, path.strides = tuned.STRIDE, 0
    copy(origin, path.tracker.here)
    while not _closes_in(path, index, probe):
        if not _gets_past(path, index, probe):
            to_nearest_image(path.archive, path.target, origin)
            return _goes_by_value(path) and _crosses_plateau(path, origin, index)
    return True


@inlined
def _next_nearest(path: Continuation, point: Point, beyond: float) -> tuple[int, float]:
    """The nearest flat row at the point's level that is farther than this, and its distance."""
    archive, best, best_apart = path.archive, NO_ROW, math.inf
    for index in archive.flat_rows[: archive.n_flat]:
        if _on_level(path, point.value, index):
            to_nearest_image(archive, point.x, archive.tree.points[index])
            apart = distance(point.x, archive.tree.points[index])
            if beyond < apart < best_apart:
                best, best_apart = index, apart
    return best, best_apart


@inlined
def rows_on_level(path: Continuation, value: float) -> int:
    count = 0
    for index in path.archive.flat_rows[: path.archive.n_flat]:
        count += _on_level(path, value, index)
    return count


@kernel
def _plainly_in_flat_set(path: Continuation, point: Point) -> int:
    """The row of a dead zone at the point's level, or of a set that it reaches in a line; or NO_ROW."""
    archive = path.archive
    for index in archive.flat_rows[: archive.n_flat]:
        to_nearest_image(archive, point.x, archive.tree.points[index])
        if not _on_level(path, point.value, index):
            continue
        if archive.rows[index]["is_dead"]:
            return index
        end = archive.tree.points[index]
        if _goes_by_value(path) and _is_level_between(path, point.x, end, index, tuned.SEGMENT_POINTS):
            return index
    return NO_ROW


@kernel
def _curves_to_flat_set(path: Continuation, point: Point) -> int:
    """The row of a flat set that a curved path leads to from the point, or NO_ROW."""
    archive, apart, last = path.archive, -1.0, last_call(path.evaluator)
    for _ in range(tuned.NEAREST_ROWS):
        index, apart = _next_nearest(path, point, apart)
        if index == NO_ROW or path.evaluator.nfev > last:
            break
        to_nearest_image(archive, point.x, archive.tree.points[index])
        copy(archive.tree.points[index], path.target)
        if has_path(path, point.x, index):
            return index
    return NO_ROW


@inlined
def same_flat_set(path: Continuation, point: Point) -> int:
    """The row of the flat set that the point lies in, or NO_ROW."""
    row = _plainly_in_flat_set(path, point)
    return _curves_to_flat_set(path, point) if row == NO_ROW else row


@kernel
def dip_in_flat_set(path: Continuation, point: Point) -> int:
    """The nearest isolated row on the point's level, if a level path leads there; or NO_ROW.

    A jump can end a walk along a noisy floor, so a dip in a flat set may have got a row before the set did.
    """
    archive, best, least = path.archive, NO_ROW, math.inf
    for index in range(archive.tree.count):
        if archive.rows[index]["isolated"] and _on_level(path, point.value, index):
            copy_shown(archive, index, path.way)
            to_nearest_image(archive, path.way, point.x)
            if distance(path.way, point.x) < least:
                best, least = index, distance(path.way, point.x)
                copy(path.way, path.target)
    return best if best != NO_ROW and has_path(path, point.x, best) else NO_ROW
