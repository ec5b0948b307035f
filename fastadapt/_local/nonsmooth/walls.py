"""Jumps, poles and cliffs beside a point.

Beyond a jump upwards a function is as good as undefined, so a search that meets one treats it as the edge of
the domain. At a pole the function falls without end, and there is no minimum, however low the last float is.
A cliff is a change within a few least steps of a bound, which no descent can follow.
"""

import math

from ..._compile import Vector, inlined, kernel, rare
from ..._linalg.vectors import TINY, copy
from ..._objective.evaluator import ROUNDING, Evaluator, value_at, value_error
from ..._objective.point import Point
from ..._tuning import kinks as tuned


@inlined
def _value_aside(evaluator: Evaluator, x: Vector, side: int, radius: float, out: Vector) -> float:
    """The value this far from x along an axis. Side 2k leads down axis k, and side 2k + 1 leads up it."""
    copy(x, out)
    out[side // 2] = min(max(x[side // 2] + (radius if side % 2 else -radius), 0.0), 1.0)
    return value_at(evaluator, out)


@kernel
def look_around(evaluator: Evaluator, base: Point, radius: float, lowest: Point) -> tuple[float, int]:
    """The largest finite rise along the axes, and its side. `lowest` becomes the lowest point met."""
    rise, steepest, lowest_side, lowest.value = 0.0, 0, 0, math.inf
    for side in range(2 * evaluator.dim):
        value = _value_aside(evaluator, base.x, side, radius, lowest.x)
        if base.value + rise < value < math.inf:
            rise, steepest = value - base.value, side
        if value < lowest.value:
            lowest.value, lowest_side = value, side
    copy(base.x, lowest.x)
    move = radius if lowest_side % 2 else -radius
    lowest.x[lowest_side // 2] = min(max(base.x[lowest_side // 2] + move, 0.0), 1.0)
    return rise, steepest


@rare
def wall_off_jumps(evaluator: Evaluator, point: Point, beside: Point) -> None:
    """Put the evaluator's ceiling half way up the lowest jump that is found beside the point."""
    evaluator.ceiling = math.inf
    for _ in range(0 if evaluator.least_noise else tuned.JUMPS):
        rise, side = look_around(evaluator, point, tuned.JUMP_REACH, beside)
        near, far, low, high = 0.0, tuned.JUMP_REACH, point.value, point.value + rise
        if rise <= tuned.CLEAR * value_error(evaluator, point.value):
            return
        while far - near > evaluator.least_step:
            middle = (near + far) / 2
            value = _value_aside(evaluator, point.x, side, middle, beside.x)
            if value > (low + high) / 2:
                far, high = middle, value
            else:
                near, low = middle, value
            # A jump keeps much of its rise between two neighbouring floats, and a slope does not.
            if not rise / 4 < high - low < math.inf:
                return
        if high - low < rise / 2:
            return
        for k in range(tuned.WITNESSES):
            shrinkage = (evaluator.least_step / tuned.JUMP_REACH) ** (k / tuned.WITNESSES)
            beyond = far + tuned.JUMP_REACH * shrinkage
            if _value_aside(evaluator, point.x, side, beyond, beside.x) < point.value + rise / 2:
                return
        evaluator.ceiling = point.value + rise / 2


@rare
def is_at_pole(evaluator: Evaluator, point: Point, beside: Point) -> bool:
    """Whether the function falls without end here. The point first closes in on a suspected pole."""
    far, side = look_around(evaluator, point, max(tuned.POLE_FAR, evaluator.least_step), beside)
    if far <= tuned.CLEAR * evaluator.least_noise:
        return False
    near, _ = look_around(evaluator, point, max(tuned.POLE_NEAR, evaluator.least_step), beside)
    if near < tuned.POLE_SHARE * far:
        return False
    radius = tuned.POLE_FAR
    while radius > evaluator.least_step / tuned.ZOOM and not evaluator.stopped:
        for _ in range(tuned.ZOOM_MOVES):
            look_around(evaluator, point, radius, beside)
            if not beside.value < point.value:
                break
            copy(beside.x, point.x)
            point.value = beside.value
        radius /= tuned.ZOOM
    radius = tuned.POLE_RUNG * evaluator.least_step
    first = _value_aside(evaluator, point.x, side, radius, beside.x)
    second = _value_aside(evaluator, point.x, side, tuned.POLE_RUNG * radius, beside.x)
    radius *= tuned.POLE_RUNG**2
    third = _value_aside(evaluator, point.x, side, radius, beside.x)
    nudge = _value_aside(evaluator, point.x, side, (1 + tuned.NUDGE) * radius, beside.x) - third
    is_smooth = 0 < nudge / (second - first) < tuned.NUDGE if second != first else False
    return is_smooth and abs(second - first) > tuned.DIVERGING * abs(third - second)


@rare
def is_below_cliff(evaluator: Evaluator, point: Point, beside: Point) -> bool:
    """Whether the function dips between a lower bound and the least steps beside it.

    It may where the bound is 0, as floats are finer there. A tiny factor before a huge term is the usual
    cause. The profiles then take the cliff for noise, and a valley that falls for a level one.
    """
    for axis in range(evaluator.dim):
        copy(point.x, beside.x)
        beside.x[axis], lowest, place = 0.0, point.value, evaluator.least_step
        at_bound = value_at(evaluator, beside.x) if point.x[axis] < tuned.CLIFF_REACH else math.inf
        while place > TINY and at_bound < math.inf:
            if lowest < at_bound - tuned.CLEAR * ROUNDING * abs(at_bound):
                return True
            beside.x[axis], place = place, place * tuned.CLIFF_FACTOR
            lowest = value_at(evaluator, beside.x)
            place *= lowest != at_bound
    return False
