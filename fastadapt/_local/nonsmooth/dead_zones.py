"""Dead zones: flat sets that are level only because a term has sunk below the rounding error of the value.

They come in many ragged pieces at one level, which no path can join. What gives them away is their edge.
A true flat set has none, or a sharp one; here the term comes back gradually.
"""

import math

from ..._archive.finding import Finding
from ..._compile.jit import kernel
from ..._linalg.vectors import add_scaled, copy, dot, norm, scale
from ..._numerics.sampling import random_direction
from ..._objective.evaluator import ROUNDING
from ..._objective.point import Point
from .profiles import Profiler, move_to_end, profile

_ROUNDED = 300  # the level of a dead zone is uncertain by no more than this many roundings of its value
_TRIES = 6  # headings, as some meet a bound before the edge
_STRIDES, _STRIDE = 16, 0.05  # these go most of the way across the box, or bisect an edge
_FAINT, _CLEAR = 30, 1e6  # errors of a value: between these the term is just coming back,
_EDGE_WIDTH = 5e-4  # and it is still there this much nearer, where a sharp edge would be level


@kernel
def _reaches_soft_edge(profiler: Profiler, walker: Point, level: float) -> bool:
    value, stride, is_bracketed = walker.value, _STRIDE, False
    for _ in range(_STRIDES):
        profile(profiler, walker, stride)
        change = abs(profiler.end.value - value)
        if change == math.inf or stride < 2 * _EDGE_WIDTH:
            return False
        if change <= _FAINT * level:
            move_to_end(profiler, walker)
            walker.value = value
        elif change > _CLEAR * level:
            is_bracketed = True
        else:
            is_sure = profile(profiler, walker, stride - _EDGE_WIDTH)
            return is_sure and 2 * level < abs(profiler.end.value - value) < change
        stride *= 0.5 if is_bracketed else 1.0
    return False


@kernel
def fades(profiler: Profiler, point: Point, walker: Point, finding: Finding) -> bool:
    """Whether the flat set through the point is a dead zone."""
    if finding.f_error > _ROUNDED * ROUNDING * abs(point.value):
        return False
    for attempt in range(_TRIES):
        copy(point.x, walker.x)
        walker.value = point.value
        random_direction(profiler.stream, profiler.evaluator.dim, profiler.heading)
        along = dot(profiler.heading, finding.soft)
        add_scaled(profiler.heading, (1.0 if attempt % 2 else -1.0) - along, finding.soft, profiler.heading)
        scale(1 / norm(profiler.heading), profiler.heading, profiler.heading)
        if _reaches_soft_edge(profiler, walker, finding.f_error):
            return True
    return False
