"""Whether a point belongs to a flat set that already has a row: is there a level path to that row?

A curved path is followed by predictor and corrector, as in numerical continuation (Allgower and Georg, 1990).
"""

import math
from collections.abc import Callable

from .._compile.hints import Vector
from .._compile.jit import inlined, kernel
from .._compile.struct import Struct
from .._linalg.vectors import add_scaled, copy, distance, give_vectors, move_within_cube, norm, slope_towards
from .._numerics.sampling import Stream, random_direction, uniform_point
from .._objective.evaluator import Evaluator, value_at, value_error
from .._objective.point import Point
from .archive import NO_ROW, Archive, to_nearest_image

_SEGMENT_POINTS = 7  # on a straight path; they leave no gap longer than a quarter of it
# Random points through which a path may lead, unless so many of the first are off its level. Each leg has
# more points than a straight path, as there are many legs to slip over a thin ridge.
_WAYPOINTS, _FIRST_WAYPOINTS, _LEG_POINTS = 200, 12, 34
_CURVED_TRIES = 8  # the nearest rows that a path tries to reach; each failure costs hundreds of calls
# Of the box: the move that shows the tangent; the longest step, which can still follow a ring a third of the
# box wide; and the shortest, below which the set has ended.
_PROBE_RADIUS, _STRIDE, _LEAST_STRIDE = 1e-3, 0.08, 4e-3
_NOISE_STEPS = 10  # in noise, the move that shows the tangent is this many differences long
_SIDESTEPS, _SIDESTEP = 3, _STRIDE / 2  # new starts for a path that is stuck, and how far off they lie
_MAX_STRIDES = 100  # of the longest step, enough to go twice round a square box
_LEAST_HEADWAY = 0.02  # the cosine between the set and the way to the target, below which there is no tangent
# Calls for the curved paths of one point, in all and for each variable. Giving up costs only a further row.
_MOST_CALLS, _CALLS_A_VARIABLE = 30_000, 2000
_MAX_SAG = 0.3  # of a step: a longer correction may have jumped to another set


class Continuation(Struct):
    archive: Archive
    evaluator: Evaluator
    stream: Stream
    # The corrector moves a point back onto the set and gives it a value. It is told the last place on the
    # set, the highest value that counts as level, and the length of the step.
    correct: Callable[[Point, Vector, float, float], None]
    goes_by_value: bool  # a level value alone shows that a point is in the set
    target: Vector  # where it leads: the row's point, or another that is known to belong to the row
    here: Vector  # the last place on the set
    next: Point
    heading: Vector
    predicted: Vector

    def __init__(self, archive: Archive, evaluator: Evaluator, stream: Stream, goes_by_value: bool) -> None:
        self.archive, self.evaluator, self.stream, self.goes_by_value = (
            archive,
            evaluator,
            stream,
            goes_by_value,
        )
        self.next = Point(evaluator.dim)
        give_vectors(self, evaluator.dim, "target", "here", "heading", "predicted")


@inlined
def last_call(evaluator: Evaluator) -> int:
    """The count at which to give up on paths that begin now."""
    return evaluator.nfev + max(_MOST_CALLS, _CALLS_A_VARIABLE * evaluator.dim)


@inlined
def _on_level(path: Continuation, value: float, index: int) -> bool:
    row = path.archive.rows[index]
    return abs(value - row["value"]) <= row["f_error"] + value_error(path.evaluator, value)


@kernel
def _corrects(path: Continuation, index: int, length: float) -> bool:
    """Whether the end of a step this long comes back to the level of the row."""
    row = path.archive.rows[index]
    path.correct(path.next, path.here, row["value"] + row["f_error"], length)
    return _on_level(path, path.next.value, index)


@inlined
def _straight_path(path: Continuation, origin: Vector, end: Vector, index: int, count: int) -> bool:
    """By so many points on the way."""
    add_scaled(end, -1.0, origin, path.heading)
    for k in range(count):
        share = (0.43 + k * 0.618034) % 1  # by the golden ratio, so that no lattice of equal minima passes
        move_within_cube(origin, share, path.heading, path.predicted)
        if not _on_level(path, value_at(path.evaluator, path.predicted), index):
            return False
    return True


@inlined
def _goes_by_value(path: Continuation) -> bool:
    """In noise, roots are known by no more than their small values."""
    return path.goes_by_value or path.evaluator.least_noise > 0


@kernel
def _crosses_plateau(path: Continuation, index: int) -> bool:
    """From `here` to the target by straight legs between random points, which only a plateau has room for."""
    waypoint, misses = path.next.x, 0
    for attempt in range(_WAYPOINTS):
        uniform_point(path.stream, path.evaluator.dim, waypoint)
        if not _on_level(path, value_at(path.evaluator, waypoint), index):
            misses += 1
            if misses == attempt + 1 == _FIRST_WAYPOINTS:
                return False
        elif _straight_path(path, path.here, waypoint, index, _LEG_POINTS):
            copy(waypoint, path.here)
            if _straight_path(path, path.here, path.target, index, _LEG_POINTS):
                return True
    return False


@kernel
def _follow(path: Continuation, index: int) -> bool:
    """From `here` to the target: find the tangent, step along it, and correct."""
    target, here, heading, end = path.target, path.here, path.heading, path.next.x
    stride, probe = _STRIDE, min(max(_PROBE_RADIUS, _NOISE_STEPS * path.evaluator.noise_step), _SIDESTEP)
    for _ in range(_MAX_STRIDES):
        remaining = distance(here, target)
        if remaining <= probe:
            return True
        add_scaled(target, -1.0, here, heading)
        move_within_cube(here, probe / remaining, heading, end)
        is_level = _corrects(path, index, probe)
        add_scaled(end, -1.0, here, heading)
        probed = norm(heading)
        if not is_level or not _LEAST_HEADWAY < probed / probe < 2:
            return False

        ahead = slope_towards(heading, here, target) / probed
        length = min(stride, remaining if ahead > 0.5 * remaining else 2 * abs(ahead))
        move_within_cube(here, length / probed, heading, end)
        copy(end, path.predicted)
        stayed = _corrects(path, index, length) and distance(end, path.predicted) < _MAX_SAG * length
        if stayed and distance(end, target) < remaining:
            copy(end, here)
        else:
            stride = 0.5 * length
            # Near the target, steps may shrink with the way that is left.
            if stride < min(_LEAST_STRIDE, 0.1 * remaining):
                return False
    return False


@kernel
def has_path(path: Continuation, origin: Vector, index: int) -> bool:
    """A path gets stuck where the set runs across its way, as on the far side of a ring; so try aside too."""
    copy(origin, path.here)
    if _follow(path, index):
        return True
    copy(origin, path.here)
    if _goes_by_value(path) and _crosses_plateau(path, index):
        return True
    for _ in range(_SIDESTEPS):
        random_direction(path.stream, path.evaluator.dim, path.heading)
        move_within_cube(origin, _SIDESTEP, path.heading, path.next.x)
        stayed = _corrects(path, index, _SIDESTEP) and distance(path.next.x, origin) < 2 * _SIDESTEP
        copy(path.next.x, path.here)
        if stayed and _follow(path, index):
            return True
    return False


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


@inlined
def dead_zone_at(archive: Archive, value: float, error: float) -> int:
    """The row of one whose level is this near to the value, or NO_ROW."""
    for index in archive.flat_rows[: archive.n_flat]:
        row = archive.rows[index]
        if row["is_dead"] and abs(value - row["value"]) <= error + row["f_error"]:
            return index
    return NO_ROW


@kernel
def plainly_in_flat_set(path: Continuation, point: Point) -> int:
    """The row of a dead zone at the point's level, or of a set that it reaches in a line; or NO_ROW."""
    archive = path.archive
    for index in archive.flat_rows[: archive.n_flat]:
        to_nearest_image(archive, point.x, archive.tree.points[index])
        if _on_level(path, point.value, index) and (
            archive.rows[index]["is_dead"]
            or (
                _goes_by_value(path)
                and _straight_path(path, point.x, archive.tree.points[index], index, _SEGMENT_POINTS)
            )
        ):
            return index
    return NO_ROW


@kernel
def curves_to_flat_set(path: Continuation, point: Point) -> int:
    archive, apart, last = path.archive, -1.0, last_call(path.evaluator)
    for _ in range(_CURVED_TRIES):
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
    row = plainly_in_flat_set(path, point)
    return curves_to_flat_set(path, point) if row == NO_ROW else row
