"""Jumps, poles and cliffs beside a point.

Beyond a jump upwards a function is as good as undefined, so a search that meets one treats it as the edge of
the domain. At a pole the function falls without end, and there is no minimum, however low the last float is.
A cliff is a change within a few least steps of a bound, which no descent can follow.
"""

import math

from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel, rare
from ..._linalg.vectors import TINY, copy
from ..._objective.evaluator import ROUNDING, Evaluator, value_at, value_error
from ..._objective.point import Point

_JUMP_REACH = 1e-4  # of the box: a descent that a jump has stopped ends nearer to it than this
_JUMP_SHARE = 0.5  # of a rise, which a jump keeps between two neighbouring floats and a slope does not
_CLEAR = 100  # errors of a value: a smaller rise is neither a jump nor a pole
_WITNESSES = 20  # points beyond a jump, which must all be high
_JUMPS = 3  # of different heights, which may meet in a corner
# A pole is suspected if the rise over the first radius keeps this share over the second. A kink keeps a
# thousandth.
_FAR, _NEAR, _SUSPECT = 1e-6, 1e-9, 0.005
_ZOOM, _MOVES = 4.0, 4  # each radius is so many times shorter than the last, and gets so many moves at most
# At a pole each step away, by this factor, gains at least this share of what the next step gains.
_RUNG, _DIVERGING = 50.0, 0.8
_NUDGE = 0.01  # a step that is longer by this share gains a little more, which noise would not
# A cliff is sought if a variable is this near to its lower bound, at places that fall by this factor.
_CLIFF, _NEARER = 1e-9, 1e-10


@inlined
def _value_aside(evaluator: Evaluator, x: Vector, side: int, radius: float, out: Vector) -> float:
    """Each axis has two sides, and the odd ones are upwards."""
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
    for _ in range(0 if evaluator.least_noise else _JUMPS):
        rise, side = look_around(evaluator, point, _JUMP_REACH, beside)
        near, far, low, high = 0.0, _JUMP_REACH, point.value, point.value + rise
        if rise <= _CLEAR * value_error(evaluator, point.value):
            return
        while far - near > evaluator.least_step:
            middle = (near + far) / 2
            value = _value_aside(evaluator, point.x, side, middle, beside.x)
            if value > (low + high) / 2:
                far, high = middle, value
            else:
                near, low = middle, value
            if not _JUMP_SHARE * rise / 2 < high - low < math.inf:
                return
        if high - low < _JUMP_SHARE * rise:
            return
        for k in range(_WITNESSES):  # rounding errors jump too, but soon fall back
            beyond = far + _JUMP_REACH * (evaluator.least_step / _JUMP_REACH) ** (k / _WITNESSES)
            if _value_aside(evaluator, point.x, side, beyond, beside.x) < point.value + rise / 2:
                return
        evaluator.ceiling = point.value + rise / 2


@rare
def is_at_pole(evaluator: Evaluator, point: Point, beside: Point) -> bool:
    """If one is suspected, the point first closes in on it as far as the floats allow."""
    far, side = look_around(evaluator, point, max(_FAR, evaluator.least_step), beside)
    if (
        far <= _CLEAR * evaluator.least_noise
        or look_around(evaluator, point, max(_NEAR, evaluator.least_step), beside)[0] < _SUSPECT * far
    ):
        return False
    radius = _FAR
    while radius > evaluator.least_step / _ZOOM and not evaluator.stopped:
        for _ in range(_MOVES):
            look_around(evaluator, point, radius, beside)
            if not beside.value < point.value:
                break
            copy(beside.x, point.x)
            point.value = beside.value
        radius /= _ZOOM
    radius = _RUNG * evaluator.least_step
    first = _value_aside(evaluator, point.x, side, radius, beside.x)
    second = _value_aside(evaluator, point.x, side, _RUNG * radius, beside.x)
    third = _value_aside(evaluator, point.x, side, _RUNG**2 * radius, beside.x)
    nudge = _value_aside(evaluator, point.x, side, (1 + _NUDGE) * _RUNG**2 * radius, beside.x) - third
    is_smooth = 0 < nudge / (second - first) < _NUDGE if second != first else False
    return is_smooth and abs(second - first) > _DIVERGING * abs(third - second)


@rare
def is_below_cliff(evaluator: Evaluator, point: Point, beside: Point) -> bool:
    """Whether the function dips between a lower bound and the least steps beside it.

    It may where the bound is 0, as floats are finer there. A tiny factor before a huge term is the usual
    cause. The profiles then take the cliff for noise, and a valley that falls for a level one.
    """
    for axis in range(evaluator.dim):
        copy(point.x, beside.x)
        beside.x[axis], lowest, place = 0.0, point.value, evaluator.least_step
        at_bound = value_at(evaluator, beside.x) if point.x[axis] < _CLIFF else math.inf
        while place > TINY and at_bound < math.inf:
            if lowest < at_bound - _CLEAR * ROUNDING * abs(at_bound):
                return True
            beside.x[axis], place = place, place * _NEARER
            lowest = value_at(evaluator, beside.x)
            place *= lowest != at_bound
    return False
