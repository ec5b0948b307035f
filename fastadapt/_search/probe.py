"""The check by probing, for end points without a sound Hessian: cusps, flat bottoms, saddles, flat sets.

Step away from the point, descend again and see where that ends. If every descent comes back, the point
is an isolated minimum. If one ends lower, it is none. If they end elsewhere at the same height, at every
distance tried, it lies in a flat set.
"""

import math
from enum import IntEnum

from .._compile.hints import Vector
from .._compile.jit import kernel
from .._compile.struct import Struct
from .._numerics.sampling import Stream, random_direction
from .._numerics.vectors import add_scaled, copy, distance, give_vectors, move_within_cube, scale
from .._objective.evaluator import Evaluator, value_at, value_error
from .descent import Descent, settle
from .finding import Finding
from .point import Point

_NEAREST_PROBE, _RUNGS = 3e-6, 5  # each rung is ten times as far
_DIRECTIONS = 4  # each is tried both ways; one is random, the others are the softest so far
_RETURNED = 0.25  # of the distance stepped away
_REAL_GAIN = 1e-4  # of the rise around the point; a smaller one is the same point, converged better


class Verdict(IntEnum):
    ISOLATED = 0
    FLAT = 1
    LOWER = 2  # the point has moved to a lower place
    UNCLEAR = 3
    WALLED = 4  # by an undefined region, along whose edge no descent can slide


class Probe(Struct):
    base: Point  # under test
    best: Point  # the lowest that a descent came back to
    direction: Vector

    def __init__(self, dim: int) -> None:
        self.base, self.best = Point(dim), Point(dim)
        give_vectors(self, dim, "direction")


@kernel
def _step_along_axis(origin: Vector, side: int, radius: float, out: Vector) -> None:
    """Sides 2i and 2i + 1 are the two ways along axis i."""
    copy(origin, out)
    out[side // 2] = min(max(out[side // 2] + (radius if side % 2 else -radius), 0.0), 1.0)


@kernel
def _look_around(
    evaluator: Evaluator, base: Point, radius: float, x: Vector
) -> tuple[float, float, int, bool]:
    """Along the axes: the largest rise, the deepest fall and its side, and whether all is defined."""
    rise, lowest, lowest_side, is_defined = 0.0, 0.0, 0, True
    for side in range(2 * evaluator.dim):
        _step_along_axis(base.x, side, radius, x)
        change = value_at(evaluator, x) - base.value
        is_defined &= change < math.inf
        rise = max(rise, change) if change < math.inf else rise
        if change < lowest:
            lowest, lowest_side = change, side
    return rise, lowest, lowest_side, is_defined


@kernel
def _probe_at(
    probe: Probe,
    descent: Descent,
    evaluator: Evaluator,
    point: Point,
    stream: Stream,
    finding: Finding,
    radius: float,
) -> int:
    base_x, error = probe.base.x, value_error(evaluator, probe.base.value)
    rise, lowest, lowest_side, is_defined = _look_around(evaluator, probe.base, radius, point.x)
    if not is_defined and radius == _NEAREST_PROBE and evaluator.dim > 1:
        return Verdict.WALLED.value
    finding.level = error + rise
    gain = error + _REAL_GAIN * rise
    if lowest < -gain:
        _step_along_axis(base_x, lowest_side, radius, point.x)
        settle(descent, evaluator, point, radius)
        return Verdict.LOWER.value

    verdict, farthest = Verdict.ISOLATED.value if rise > error else Verdict.FLAT.value, 0.0
    for attempt in range(2 * _DIRECTIONS):
        if attempt == _DIRECTIONS:
            random_direction(stream, evaluator.dim, probe.direction)
        elif attempt % 2 == 0:
            copy(finding.soft, probe.direction)
        move_within_cube(base_x, -radius if attempt % 2 else radius, probe.direction, point.x)
        stepped = distance(point.x, base_x)
        settle(descent, evaluator, point, 0.5 * radius)
        change, left_over = point.value - probe.base.value, distance(point.x, base_x)
        if change == math.inf:
            continue
        if point.value < probe.best.value - error:
            copy(point.x, probe.best.x)
            probe.best.value = point.value
        if left_over > farthest:  # what a descent leaves of a step points along any flat direction
            farthest = left_over
            add_scaled(point.x, -1.0, base_x, finding.soft)
            scale(1 / left_over, finding.soft, finding.soft)
        if left_over <= _RETURNED * stepped / math.sqrt(evaluator.dim):
            continue
        if change < -gain:
            return Verdict.LOWER.value
        if change <= gain:
            verdict = Verdict.FLAT.value
        elif verdict == Verdict.ISOLATED and left_over > _RETURNED * radius:
            verdict = Verdict.UNCLEAR.value
    return verdict


@kernel
def classify(
    probe: Probe, descent: Descent, evaluator: Evaluator, point: Point, stream: Stream, finding: Finding
) -> int:
    """Classify the point, and set `blur` and `level` to match."""
    copy(point.x, probe.base.x)
    copy(point.x, probe.best.x)
    probe.base.value = probe.best.value = point.value
    verdict, radius, finest_level = Verdict.UNCLEAR.value, _NEAREST_PROBE, 0.0
    for rung in range(_RUNGS):
        verdict = _probe_at(probe, descent, evaluator, point, stream, finding, radius)
        if verdict == Verdict.LOWER or verdict == Verdict.WALLED:
            return verdict
        if rung == 0:
            finest_level = finding.level
        if verdict == Verdict.ISOLATED or evaluator.stopped:
            break
        radius *= 10
    copy(probe.best.x, point.x)
    point.value, finding.blur = probe.best.value, radius
    if verdict != Verdict.ISOLATED:
        finding.blur, finding.level = 0.0, finest_level
    return verdict
