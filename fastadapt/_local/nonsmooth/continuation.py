"""Whether a point belongs to a flat set that already has a row: is there a level path to that row?"""

import math

from ..._archive.archive import NO_ROW, Archive
from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel
from ..._compile.native import caller
from ..._compile.struct import Struct
from ..._linalg.kdtree import bring_near
from ..._linalg.vectors import (
    add_scaled,
    copy,
    distance,
    give_vectors,
    move_within_cube,
    norm,
    slope_towards,
)
from ..._numerics.sampling import Stream, random_direction
from ..._objective.evaluator import Evaluator, value_at, value_error
from ..point import Point
from .shor import Dilation, advance, snap, start

_call_settle = caller(None, int, int, float)

_SEGMENT_POINTS = 7
_CURVED_TRIES = 8  # the nearest rows that a walk tries to reach
_FEELER, _STRIDE, _LEAST_STRIDE = 1e-3, 0.08, 4e-3
_SIDESTEPS, _SIDESTEP = 3, 0.04
_MAX_STRIDES = 100
_LEAST_HEADWAY = 0.02  # the cosine between the set and the way to the target
_MAX_SAG = 0.3  # of a stride: how far its end may be from the set
_PACE, _MAX_ADVANCES, _HOPELESS = 0.01, 60, 1e-6  # of a descent back onto it


class Walk(Struct):
    archive: Archive
    here: Vector  # the last place on the set
    next: Point
    heading: Vector
    aim: Vector  # where a stride ended, before it settled
    nothing: Vector  # zeros
    # A leading search may have its own way back onto the set: a kernel, and the two records that it takes.
    settle_address: int
    searcher_address: int
    lead_address: int

    def __init__(self, dim: int, archive: Archive) -> None:
        self.archive, self.next = archive, Point(dim)
        give_vectors(self, dim, "here", "heading", "aim", "nothing")


@inlined
def _on_level(walk: Walk, evaluator: Evaluator, value: float, index: int) -> bool:
    row = walk.archive.rows[index]
    return abs(value - row["value"]) <= row["level"] + value_error(evaluator, value)


@kernel
def _settle(
    walk: Walk, dilation: Dilation, evaluator: Evaluator, stream: Stream, index: int, length: float
) -> None:
    """Descend from the end of a move this long, until the level of the row is reached."""
    if walk.settle_address:
        _call_settle(walk.settle_address, (walk.searcher_address, walk.lead_address, length))
        return
    walk.next.value = value_at(evaluator, walk.next.x)
    level = walk.archive.rows[index]["value"] + walk.archive.rows[index]["level"]
    if walk.next.value <= level:
        return
    start(dilation, evaluator, walk.next, stream, _PACE * length, walk.nothing)
    for _ in range(_MAX_ADVANCES):
        is_done = advance(dilation, evaluator, walk.next)
        if is_done or walk.next.value <= level or dilation.gain < _HOPELESS * (walk.next.value - level):
            break
    snap(dilation, evaluator, walk.next)


@kernel
def _straight_path(walk: Walk, evaluator: Evaluator, origin: Vector, index: int) -> bool:
    if walk.settle_address:
        return False
    add_scaled(walk.archive.tree.points[index], -1.0, origin, walk.heading)
    for k in range(_SEGMENT_POINTS):
        share = (0.43 + k * 0.618034) % 1  # uneven, so that no lattice of equal minima passes
        move_within_cube(origin, share, walk.heading, walk.aim)
        if not _on_level(walk, evaluator, value_at(evaluator, walk.aim), index):
            return False
    return True


@kernel
def _walk(walk: Walk, dilation: Dilation, evaluator: Evaluator, stream: Stream, index: int) -> bool:
    """From `here` to the row: feel which way the set runs, stride that way, and descend back onto it."""
    target, here, heading = walk.archive.tree.points[index], walk.here, walk.heading
    stride = _STRIDE
    for _ in range(_MAX_STRIDES):
        remaining = distance(here, target)
        if remaining <= _FEELER:
            return True
        add_scaled(target, -1.0, here, heading)
        move_within_cube(here, _FEELER / remaining, heading, walk.next.x)
        _settle(walk, dilation, evaluator, stream, index, _FEELER)
        add_scaled(walk.next.x, -1.0, here, heading)
        felt = norm(heading)
        if not _on_level(walk, evaluator, walk.next.value, index) or not _LEAST_HEADWAY < felt / _FEELER < 2:
            return False
        ahead = slope_towards(heading, here, target) / felt
        length = min(stride, remaining if ahead > 0.5 * remaining else 2 * abs(ahead))
        move_within_cube(here, length / felt, heading, walk.next.x)
        copy(walk.next.x, walk.aim)
        _settle(walk, dilation, evaluator, stream, index, length)
        stayed = (
            _on_level(walk, evaluator, walk.next.value, index)
            and distance(walk.next.x, walk.aim) < _MAX_SAG * length
        )
        if stayed and distance(walk.next.x, target) < remaining:
            copy(walk.next.x, here)
        else:
            stride = 0.5 * length
            if stride < min(_LEAST_STRIDE, 0.1 * remaining):
                return False
    return False


@kernel
def _curved_path(
    walk: Walk, dilation: Dilation, evaluator: Evaluator, point: Point, stream: Stream, index: int
) -> bool:
    """A walk gets stuck where the set runs across its way, as on the far side of a ring; so try aside too."""
    copy(point.x, walk.here)
    if _walk(walk, dilation, evaluator, stream, index):
        return True
    for _ in range(_SIDESTEPS):
        random_direction(stream, evaluator.dim, walk.heading)
        move_within_cube(point.x, _SIDESTEP, walk.heading, walk.next.x)
        _settle(walk, dilation, evaluator, stream, index, _SIDESTEP)
        copy(walk.next.x, walk.here)
        stayed = (
            _on_level(walk, evaluator, walk.next.value, index)
            and distance(walk.next.x, point.x) < 2 * _SIDESTEP
        )
        if stayed and _walk(walk, dilation, evaluator, stream, index):
            return True
    return False


@kernel
def _next_nearest(walk: Walk, evaluator: Evaluator, point: Point, beyond: float) -> tuple[int, float]:
    """The nearest flat row at the point's level that is farther than this, and its distance."""
    archive, best, best_apart = walk.archive, NO_ROW, math.inf
    for index in archive.flat_rows[: archive.n_flat]:
        if _on_level(walk, evaluator, point.value, index):
            bring_near(archive.tree, point.x, archive.tree.points[index])
            apart = distance(point.x, archive.tree.points[index])
            if beyond < apart < best_apart:
                best, best_apart = index, apart
    return best, best_apart


@kernel
def rows_on_level(walk: Walk, evaluator: Evaluator, value: float) -> int:
    count = 0
    for index in walk.archive.flat_rows[: walk.archive.n_flat]:
        count += _on_level(walk, evaluator, value, index)
    return count


@kernel
def same_flat_set(walk: Walk, dilation: Dilation, evaluator: Evaluator, point: Point, stream: Stream) -> int:
    """The row of the flat set that the point lies in, or NO_ROW."""
    archive = walk.archive
    for index in archive.flat_rows[: archive.n_flat]:
        bring_near(archive.tree, point.x, archive.tree.points[index])
        if _on_level(walk, evaluator, point.value, index) and (
            archive.rows[index]["is_dead"] or _straight_path(walk, evaluator, point.x, index)
        ):
            return index
    apart = -1.0
    for _ in range(_CURVED_TRIES):
        index, apart = _next_nearest(walk, evaluator, point, apart)
        if index == NO_ROW:
            break
        bring_near(archive.tree, point.x, archive.tree.points[index])
        if _curved_path(walk, dilation, evaluator, point, stream, index):
            return index
    return NO_ROW
