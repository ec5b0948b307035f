"""The check by profiles, for end points without a sound Hessian: kinks, valleys, saddles, flat sets.

Step away along the softest direction, and find the lowest point in the plane across it. Whatever leaves
the point without rising must cross that plane on one side. So if both sides are higher, the point is an
isolated minimum. If one is lower, it is none, and such steps follow the valley down. If one is level, to
within the noise and at every distance tried, the point lies in a flat set.
"""

import math
from enum import IntEnum

from ..._compile.hints import Vector
from ..._compile.jit import kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import add_scaled, copy, distance, give_vectors, move_within_cube, norm, scale
from ..._numerics.sampling import Stream
from ..._objective.evaluator import Evaluator, value_at, value_error
from ..finding import LEVEL, Finding
from ..point import Point
from .shor import Dilation, advance, snap, start

_NEAREST_PROBE, _RUNG, _RUNGS = 1e-6, 8, 6
_RISING = 8  # levels
_PACE = 0.1  # of a profile's distance: the first steps within its plane
_SURE_OF_RISE, _SURE_OF_FALL = 1e-3, 3e-2  # steps that gain this share of the change cannot undo it
_MAX_ADVANCES = 60
_LONGEST_STRIDE, _MAX_STRIDES, _MAX_MISSES = 0.04, 200, 3
_JUMP = 0.5  # a rise that keeps this share of its size a thousand times nearer is a jump


class Verdict(IntEnum):
    ISOLATED = 0
    FLAT = 1
    LOWER = 2  # the point has moved to a lower place
    UNCLEAR = 3
    WALLED = 4  # by a jump or an undefined region, along whose edge no descent can slide


class Probe(Struct):
    end: Point  # of the last profile
    normal: Vector
    heading: Vector

    def __init__(self, dim: int) -> None:
        self.end = Point(dim)
        give_vectors(self, dim, "normal", "heading")


@kernel
def _look_around(probe: Probe, evaluator: Evaluator, base: Point, radius: float) -> float:
    """The largest rise along the axes. The probe's end is the lowest point met."""
    x, rise = probe.normal, 0.0
    probe.end.value = math.inf
    for side in range(2 * evaluator.dim):
        copy(base.x, x)
        x[side // 2] = min(max(x[side // 2] + (radius if side % 2 else -radius), 0.0), 1.0)
        value = value_at(evaluator, x)
        rise = max(rise, value - base.value)
        if value < probe.end.value:
            copy(x, probe.end.x)
            probe.end.value = value
    return rise


@kernel
def profile(
    probe: Probe, dilation: Dilation, evaluator: Evaluator, base: Point, stream: Stream, radius: float
) -> bool:
    """Find the lowest point of the plane this far along the heading; False if that is left in doubt."""
    end, normal, level = probe.end, probe.normal, LEVEL * value_error(evaluator, base.value)
    move_within_cube(base.x, radius, probe.heading, end.x)
    add_scaled(end.x, -1.0, base.x, normal)
    end.value = math.inf
    if norm(normal) <= 1e-3 * abs(radius):  # a bound is in the way
        return True
    scale(1 / norm(normal), normal, normal)
    move_within_cube(base.x, abs(radius), normal, end.x)
    end.value = value_at(evaluator, end.x)
    if abs(end.value - base.value) <= level and radius == _NEAREST_PROBE:
        return True
    start(dilation, evaluator, end, stream, _PACE * abs(radius), normal)
    for _ in range(_MAX_ADVANCES):
        is_done, change = advance(dilation, evaluator, end), end.value - base.value
        if is_done or dilation.gain < (_SURE_OF_RISE * change if change > 0 else -_SURE_OF_FALL * change):
            snap(dilation, evaluator, end)
            return True
        if change < -level and distance(end.x, base.x) > 3 * abs(radius):
            break
    return False


@kernel
def move_to_end(probe: Probe, point: Point) -> None:
    add_scaled(probe.end.x, -1.0, point.x, probe.heading)
    scale(1 / norm(probe.heading), probe.heading, probe.heading)
    copy(probe.end.x, point.x)
    point.value = probe.end.value


@kernel
def _stride_down(
    probe: Probe, dilation: Dilation, evaluator: Evaluator, point: Point, stream: Stream
) -> None:
    """Move to the probe's end, and on along the valley by profiles, which no bend in it slows."""
    stride, misses = distance(probe.end.x, point.x), 0
    move_to_end(probe, point)
    growth = 4.0
    for _ in range(_MAX_STRIDES):
        stride = min(growth * stride, _LONGEST_STRIDE)
        profile(probe, dilation, evaluator, point, stream, stride)
        if probe.end.value < point.value - value_error(evaluator, point.value):
            move_to_end(probe, point)
            growth, misses = 2.0 if growth < 4 else growth, max(misses - 1, 0)
        else:
            growth, misses = 0.25, misses + 2
        if misses > _MAX_MISSES or evaluator.stopped:
            return


@kernel
def _probe_at(
    probe: Probe,
    dilation: Dilation,
    evaluator: Evaluator,
    point: Point,
    stream: Stream,
    finding: Finding,
    radius: float,
) -> int:
    verdict, least_rise = Verdict.ISOLATED.value, math.inf
    copy(finding.soft, probe.heading)
    for side in (1.0, -1.0):
        is_sure = profile(probe, dilation, evaluator, point, stream, side * radius)
        change = probe.end.value - point.value
        if change < -finding.level:
            return Verdict.LOWER.value
        if change <= _RISING * finding.level:
            verdict = Verdict.FLAT.value
        elif not is_sure and verdict == Verdict.ISOLATED:
            verdict = Verdict.UNCLEAR.value
        if change < least_rise:
            least_rise = change
            add_scaled(probe.end.x, -1.0, point.x, finding.soft)
            scale(1 / norm(finding.soft), finding.soft, finding.soft)
    return verdict


@kernel
def classify(
    probe: Probe, dilation: Dilation, evaluator: Evaluator, point: Point, stream: Stream, finding: Finding
) -> int:
    """Return the point's `Verdict`, and set `blur` to match."""
    rise, verdict = _look_around(probe, evaluator, point, _NEAREST_PROBE), Verdict.UNCLEAR.value
    if rise == math.inf and evaluator.dim > 1:
        return Verdict.WALLED.value
    if probe.end.value < point.value - finding.level:
        verdict = Verdict.LOWER.value
    elif evaluator.dim > 2 and rise > _RISING * finding.level:  # in a plane, the profile slides along a jump
        if _look_around(probe, evaluator, point, 1e-3 * _NEAREST_PROBE) > _JUMP * rise:
            return Verdict.WALLED.value
    finding.blur = _NEAREST_PROBE / _RUNG
    for _ in range(_RUNGS):
        if verdict == Verdict.ISOLATED or verdict == Verdict.LOWER or evaluator.stopped:
            break
        finding.blur *= _RUNG
        verdict = _probe_at(probe, dilation, evaluator, point, stream, finding, finding.blur)
    if verdict == Verdict.LOWER:
        _stride_down(probe, dilation, evaluator, point, stream)
    if verdict != Verdict.ISOLATED:
        finding.blur = 0.0
    return verdict
