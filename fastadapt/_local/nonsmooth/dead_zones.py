"""Dead zones: flat sets that are level only because a term has sunk below the rounding error of the value.

They come in many ragged pieces at one level, which no path can join. What gives them away is their edge.
A true flat set has none, or a sharp one; here the term comes back gradually.
"""

import math

from ..._archive.finding import Finding
from ..._archive.flat_sets import last_call
from ..._compile import kernel
from ..._linalg.vectors import add_scaled, copy, dot, norm, scale
from ..._numerics.sampling import random_direction
from ..._objective.evaluator import ROUNDING
from ..._objective.point import Point
from ..._tuning import kinks as tuned
from .profiles import Profiler, move_to_end, profile


@kernel
def _reaches_soft_edge(profiler: Profiler, walker: Point, level: float) -> bool:
    """Walk along the heading until the value changes by more than `level`, and see how it begins to."""
    value, stride, is_bracketed = walker.value, tuned.EDGE_STRIDE, False
    for _ in range(tuned.EDGE_STRIDES):
        profile(profiler, walker, stride)
        change = abs(profiler.end.value - value)
        if change == math.inf or stride < 2 * tuned.EDGE_WIDTH:
            return False
        if change <= tuned.FAINT * level:
            move_to_end(profiler, walker)
            walker.value = value
        elif change > tuned.PLAIN * level:
            is_bracketed = True
        else:
            is_sure = profile(profiler, walker, stride - tuned.EDGE_WIDTH)
            return is_sure and 2 * level < abs(profiler.end.value - value) < change
        stride *= 0.5 if is_bracketed else 1.0
    return False


@kernel
def is_dead_zone(profiler: Profiler, point: Point, finding: Finding) -> bool:
    """Whether the flat set through the point is one."""
    if finding.f_error > tuned.DEAD_ROUNDINGS * ROUNDING * abs(point.value):
        return False
    walker, heading, last = profiler.walker, profiler.heading, last_call(profiler.evaluator)
    for attempt in range(tuned.EDGE_HEADINGS):
        if profiler.evaluator.nfev > last:
            break
        copy(point.x, walker.x)
        walker.value = point.value
        random_direction(profiler.stream, profiler.evaluator.dim, heading)
        side = 1.0 if attempt % 2 else -1.0
        add_scaled(heading, side - dot(heading, finding.soft), finding.soft, heading)
        scale(1 / norm(heading), heading, heading)
        if _reaches_soft_edge(profiler, walker, finding.f_error):
            return True
    return False
