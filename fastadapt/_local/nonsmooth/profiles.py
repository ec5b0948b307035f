"""The check by profiles, for end points without a sound Hessian: kinks, valleys, saddles, flat sets.

Step away along the softest direction, and find the lowest point in the plane across it. Whatever leaves
the point without rising must cross that plane on one side. So if both sides are higher, the point is an
isolated minimum. If one is lower, it is none, and such steps follow the valley down. If one is level, to
within the noise and at every distance tried, the point lies in a flat set.
"""

import math
from enum import IntEnum

from ..._archive.finding import Finding
from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import add_scaled, copy, distance, give_vectors, move_within_cube, norm, scale
from ..._numerics.sampling import Stream
from ..._objective.evaluator import Evaluator, value_at, value_error
from ..._objective.point import Point
from ..._tuning.sameness import LEVEL
from .shor import Dilation, advance, snap, start
from .walls import look_around

# The distances run from the usual xtol to 3% of the box, each this many times the last.
NEAREST_PROFILE, RUNG, RUNGS = 1e-6, 8, 6
_RISING = 8  # errors of a value: a smaller rise may be the profile's own failure to reach its floor
# Noise beyond rounding is measured better, and is too large for such margins. Its distances start at its own
# scale, and lie closer together. It can level a wide bowl, so a flat set must go on for so many more strides.
_LEVEL_IN_NOISE, _RISING_IN_NOISE, _RUNG_IN_NOISE, _FARTHEST_IN_NOISE, _WALK = 1.6, 2.0, 3.0, 0.033, 12
_FIRST_STEP = 0.1  # of a profile's distance: the first steps within its plane, as its floor is near
_SURE_OF_RISE, _SURE_OF_FALL = 1e-3, 3e-2  # steps that gain this share of the change cannot undo it
MAX_ADVANCES = 60  # of a descent within a plane; one that needs more is left in doubt
_LONGEST_STRIDE = 0.04  # along a valley, so as not to step over a minimum
_MAX_STRIDES, _MAX_MISSES = 200, 3  # several times across the box; and two failures close together end it


class Verdict(IntEnum):
    ISOLATED = 0
    FLAT = 1
    LOWER = 2  # the point has moved to a lower place
    UNCLEAR = 3


class Profiler(Struct):
    dilation: Dilation
    evaluator: Evaluator
    stream: Stream
    end: Point  # of the last profile
    walker: Point
    normal: Vector
    heading: Vector

    def __init__(self, evaluator: Evaluator, stream: Stream) -> None:
        self.dilation, self.evaluator, self.stream = Dilation(evaluator.dim), evaluator, stream
        self.end, self.walker = Point(evaluator.dim), Point(evaluator.dim)
        give_vectors(self, evaluator.dim, "normal", "heading")


@inlined
def level_width(evaluator: Evaluator, value: float) -> float:
    """Values that differ by no more are level."""
    return (_LEVEL_IN_NOISE if evaluator.least_noise else LEVEL) * value_error(evaluator, value)


@kernel
def profile(profiler: Profiler, base: Point, radius: float) -> bool:
    """Find the lowest point of the plane this far along the heading; False if that is left in doubt."""
    end, normal, level = profiler.end, profiler.normal, level_width(profiler.evaluator, base.value)
    move_within_cube(base.x, radius, profiler.heading, end.x)
    add_scaled(end.x, -1.0, base.x, normal)
    end.value = math.inf
    if norm(normal) <= 1e-3 * abs(radius):  # a bound is in the way
        return True
    scale(1 / norm(normal), normal, normal)
    move_within_cube(base.x, abs(radius), normal, end.x)
    end.value = value_at(profiler.evaluator, end.x)
    if abs(end.value - base.value) <= level and radius == NEAREST_PROFILE:
        return True
    start(profiler.dilation, profiler.evaluator, end, profiler.stream, _FIRST_STEP * abs(radius), normal)
    for _ in range(MAX_ADVANCES):
        is_done, change = advance(profiler.dilation, profiler.evaluator, end), end.value - base.value
        if is_done or profiler.dilation.gain < (
            _SURE_OF_RISE * change if change > 0 else -_SURE_OF_FALL * change
        ):
            snap(profiler.dilation, profiler.evaluator, end)
            return True
        if change < -level and distance(end.x, base.x) > 3 * abs(radius):
            break
    return False


@kernel
def move_to_end(profiler: Profiler, point: Point) -> None:
    add_scaled(profiler.end.x, -1.0, point.x, profiler.heading)
    scale(1 / norm(profiler.heading), profiler.heading, profiler.heading)
    copy(profiler.end.x, point.x)
    point.value = profiler.end.value


@kernel
def _stride_down(profiler: Profiler, point: Point) -> None:
    """Move to the profiler's end, and on along the valley by profiles, which no bend in it slows."""
    stride, misses = distance(profiler.end.x, point.x), 0
    move_to_end(profiler, point)
    growth = 4.0
    for _ in range(_MAX_STRIDES):
        stride = min(growth * stride, _LONGEST_STRIDE)
        profile(profiler, point, stride)
        if profiler.end.value < point.value - value_error(profiler.evaluator, point.value):
            move_to_end(profiler, point)
            growth, misses = 2.0 if growth < 4 else growth, max(misses - 1, 0)
        else:
            growth, misses = 0.25, misses + 2
        if misses > _MAX_MISSES or profiler.evaluator.stopped:
            return


@kernel
def _profiles_at(profiler: Profiler, point: Point, finding: Finding, radius: float) -> Verdict:
    verdict, least_rise = Verdict.ISOLATED, math.inf
    copy(finding.soft, profiler.heading)
    for side in (1.0, -1.0):
        is_sure = profile(profiler, point, side * radius)
        change = profiler.end.value - point.value
        if change < -finding.f_error:
            return Verdict.LOWER
        if change <= _RISING * finding.f_error:
            verdict = Verdict.FLAT
        elif not is_sure and verdict == Verdict.ISOLATED:
            verdict = Verdict.UNCLEAR
        if change < least_rise:
            least_rise = change
            add_scaled(profiler.end.x, -1.0, point.x, finding.soft)
            scale(1 / norm(finding.soft), finding.soft, finding.soft)
    return verdict


@kernel
def _walk_valley(profiler: Profiler, point: Point, finding: Finding) -> Verdict:
    """Both ways along its floor, until that rises, falls, or has stayed level for long."""
    walker, strides = profiler.walker, 0
    for side in (1.0, -1.0):
        copy(point.x, walker.x)
        scale(side, finding.soft, profiler.heading)
        for stride in range(1, _WALK + 1):
            walker.value = point.value
            profile(profiler, walker, _FARTHEST_IN_NOISE)
            if profiler.end.value < point.value - finding.f_error:
                return Verdict.LOWER
            if profiler.end.value > point.value + _RISING_IN_NOISE * finding.f_error:
                break
            move_to_end(profiler, walker)
            strides, finding.x_error = strides + 1, max(finding.x_error, stride * _FARTHEST_IN_NOISE)
    return Verdict.FLAT if strides >= _WALK else Verdict.ISOLATED


@kernel
def classify(profiler: Profiler, point: Point, finding: Finding) -> Verdict:
    """Return the point's `Verdict`, and set `x_error` to match."""
    evaluator, nearest, rung, rungs = profiler.evaluator, NEAREST_PROFILE, float(RUNG), RUNGS
    if evaluator.least_noise:
        rungs = 1 + max(
            int(math.log(_FARTHEST_IN_NOISE / evaluator.noise_step) / math.log(_RUNG_IN_NOISE)), 0
        )
        nearest, rung = _FARTHEST_IN_NOISE / _RUNG_IN_NOISE ** (rungs - 1), _RUNG_IN_NOISE
    look_around(evaluator, point, nearest, profiler.end)
    verdict = Verdict.LOWER if profiler.end.value < point.value - finding.f_error else Verdict.UNCLEAR
    finding.x_error = nearest / rung
    for _ in range(rungs):
        if verdict == Verdict.ISOLATED or verdict == Verdict.LOWER or evaluator.stopped:
            break
        finding.x_error *= rung
        verdict = _profiles_at(profiler, point, finding, finding.x_error)
    if verdict == Verdict.FLAT and evaluator.least_noise:
        verdict = _walk_valley(profiler, point, finding)
    if verdict == Verdict.LOWER:
        _stride_down(profiler, point)
    if verdict != Verdict.ISOLATED:
        finding.x_error = 0.0
    return verdict
