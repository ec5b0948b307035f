"""The check by profiles, for end points without a sound Hessian: kinks, valleys, saddles, flat sets.

A *profile* steps along the softest direction, and finds the lowest point in the plane across it. Whatever
leaves the point without rising must cross that plane on one side. So if both sides are higher, the point is
an isolated minimum. If one is lower, it is none, and such steps follow the valley down. If one is level, to
within the noise and at every distance tried, the point lies in a flat set.
"""

import math
from enum import IntEnum

from ..._archive.finding import Finding
from ..._compile import Struct, Vector, inlined, kernel
from ..._linalg.vectors import add_scaled, copy, distance, give_vectors, move_within_cube, norm, scale
from ..._numerics.sampling import Stream
from ..._objective.evaluator import Evaluator, value_at, value_error
from ..._objective.point import Point
from ..._tuning import kinks as tuned
from ..._tuning.sameness import LEVEL, LEVEL_IN_NOISE, RISING
from .shor import Dilation, advance, start
from .walls import look_around


class Ground(IntEnum):
    """What the profiles show around a point."""

    ISOLATED = 0
    FLAT = 1
    LOWER = 2  # The point has moved to a lower place.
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
    return (LEVEL_IN_NOISE if evaluator.least_noise else LEVEL) * value_error(evaluator, value)


@kernel
def profile(profiler: Profiler, base: Point, radius: float) -> bool:
    """Find the lowest point of the plane this far along the heading; False if that is left in doubt."""
    end, normal, level = profiler.end, profiler.normal, level_width(profiler.evaluator, base.value)
    move_within_cube(base.x, radius, profiler.heading, end.x)
    add_scaled(end.x, -1.0, base.x, normal)
    end.value = math.inf
    if norm(normal) <= tuned.NEGLIGIBLE_MOVE * abs(radius):  # A bound is in the way.
        return True
    scale(1 / norm(normal), normal, normal)
    move_within_cube(base.x, abs(radius), normal, end.x)
    end.value = value_at(profiler.evaluator, end.x)
    if abs(end.value - base.value) <= level and radius == tuned.NEAREST_PROFILE:
        return True
    start(profiler.dilation, profiler.evaluator, end, profiler.stream, tuned.PLANE_STEP * abs(radius), normal)
    for _ in range(tuned.INNER_ADVANCES):
        is_done, change = advance(profiler.dilation, profiler.evaluator, end), end.value - base.value
        harmless = tuned.SURE_OF_RISE * change if change > 0 else -tuned.SURE_OF_FALL * change
        if is_done or profiler.dilation.gain < harmless:
            return True
        if change < -level and distance(end.x, base.x) > tuned.ASLANT * abs(radius):
            break
    return False


@kernel
def move_to_end(profiler: Profiler, point: Point) -> None:
    """Move the point to the end of the last profile, and keep that heading."""
    add_scaled(profiler.end.x, -1.0, point.x, profiler.heading)
    scale(1 / norm(profiler.heading), profiler.heading, profiler.heading)
    copy(profiler.end.x, point.x)
    point.value = profiler.end.value


@kernel
def _stride_down(profiler: Profiler, point: Point) -> None:
    """Move to the profiler's end, and on down the valley by profiles, until two fail close together."""
    stride, misses = distance(profiler.end.x, point.x), 0
    move_to_end(profiler, point)
    growth = tuned.STRIDE_GROWTH
    for _ in range(tuned.STRIDES):
        stride = min(growth * stride, tuned.LONGEST_STRIDE)
        profile(profiler, point, stride)
        if profiler.end.value < point.value - value_error(profiler.evaluator, point.value):
            move_to_end(profiler, point)
            growth, misses = 2.0 if growth < tuned.STRIDE_GROWTH else growth, max(misses - 1, 0)
        else:
            growth, misses = 1 / tuned.STRIDE_GROWTH, misses + 2
        if misses > tuned.MISSES or profiler.evaluator.stopped:
            return


@kernel
def _profiles_at(profiler: Profiler, point: Point, finding: Finding, radius: float) -> Ground:
    ground, least_rise = Ground.ISOLATED, math.inf
    copy(finding.soft, profiler.heading)
    for side in (1.0, -1.0):
        is_sure = profile(profiler, point, side * radius)
        change = profiler.end.value - point.value
        if change < -finding.f_error:
            return Ground.LOWER
        if change <= RISING * finding.f_error:
            ground = Ground.FLAT
        elif not is_sure and ground == Ground.ISOLATED:
            ground = Ground.UNCLEAR
        if change < least_rise:
            least_rise = change
            add_scaled(profiler.end.x, -1.0, point.x, finding.soft)
            scale(1 / norm(finding.soft), finding.soft, finding.soft)
    return ground


@kernel
def _walk_valley(profiler: Profiler, point: Point, finding: Finding) -> Ground:
    """Walk both ways along the valley's floor, until it rises, falls, or has stayed level for long."""
    walker, strides = profiler.walker, 0
    for side in (1.0, -1.0):
        copy(point.x, walker.x)
        scale(side, finding.soft, profiler.heading)
        for stride in range(1, tuned.WALK + 1):
            walker.value = point.value
            profile(profiler, walker, tuned.FARTHEST_IN_NOISE)
            if profiler.end.value < point.value - finding.f_error:
                return Ground.LOWER
            if profiler.end.value > point.value + tuned.RISING_IN_NOISE * finding.f_error:
                break
            move_to_end(profiler, walker)
            strides, finding.x_error = strides + 1, max(finding.x_error, stride * tuned.FARTHEST_IN_NOISE)
    return Ground.FLAT if strides >= tuned.WALK else Ground.ISOLATED


@kernel
def classify(profiler: Profiler, point: Point, finding: Finding) -> Ground:
    """Take profiles at ever larger distances until they decide. That sets `x_error`."""
    evaluator = profiler.evaluator
    nearest, rung, rungs = tuned.NEAREST_PROFILE, float(tuned.RUNG), tuned.RUNGS
    if evaluator.least_noise:
        rung = tuned.RUNG_IN_NOISE
        rungs = 1 + max(int(math.log(tuned.FARTHEST_IN_NOISE / evaluator.noise_step) / math.log(rung)), 0)
        nearest = tuned.FARTHEST_IN_NOISE / rung ** (rungs - 1)
    look_around(evaluator, point, nearest, profiler.end)
    ground = Ground.LOWER if profiler.end.value < point.value - finding.f_error else Ground.UNCLEAR
    finding.x_error = nearest / rung
    for _ in range(rungs):
        if ground == Ground.ISOLATED or ground == Ground.LOWER or evaluator.stopped:
            break
        finding.x_error *= rung
        ground = _profiles_at(profiler, point, finding, finding.x_error)
    if ground == Ground.FLAT and evaluator.least_noise:
        ground = _walk_valley(profiler, point, finding)
    if ground == Ground.LOWER:
        _stride_down(profiler, point)
    if ground != Ground.ISOLATED:
        finding.x_error = 0.0
    return ground
