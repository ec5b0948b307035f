"""Dead zones: flat sets that are level only because a term has sunk below the rounding error of the value.

They come in many ragged pieces at one level, which no walk can join. What gives them away is their edge.
A true flat set has none, or a sharp one; here the term comes back gradually.
"""

import math

from ..._compile.jit import kernel
from ..._linalg.vectors import add_scaled, copy, dot, norm, scale
from ..._numerics.sampling import Stream, random_direction
from ..._objective.evaluator import ROUNDING, Evaluator
from ..finding import Finding
from ..point import Point
from .profiles import Probe, move_to_end, profile
from .shor import Dilation

_ROUNDED = 300  # the level of a dead zone is uncertain by no more than this many roundings of its value
_TRIES, _STRIDES, _STRIDE = 6, 16, 0.05
_FAINT, _CLEAR = 30, 1e6  # levels: between these the term is just coming back,
_EDGE_WIDTH = 5e-4  # and it is still there this much nearer, where a sharp edge would be level


@kernel
def _reaches_soft_edge(
    probe: Probe, dilation: Dilation, evaluator: Evaluator, walker: Point, stream: Stream, level: float
) -> bool:
    value, stride, is_bracketed = walker.value, _STRIDE, False
    for _ in range(_STRIDES):
        profile(probe, dilation, evaluator, walker, stream, stride)
        change = abs(probe.end.value - value)
        if change == math.inf or stride < 2 * _EDGE_WIDTH:
            return False
        if change <= _FAINT * level:
            move_to_end(probe, walker)
            walker.value = value
        elif change > _CLEAR * level:
            is_bracketed = True
        else:
            is_sure = profile(probe, dilation, evaluator, walker, stream, stride - _EDGE_WIDTH)
            return is_sure and 2 * level < abs(probe.end.value - value) < change
        stride *= 0.5 if is_bracketed else 1.0
    return False


@kernel
def fades(
    probe: Probe,
    dilation: Dilation,
    evaluator: Evaluator,
    point: Point,
    walker: Point,
    stream: Stream,
    finding: Finding,
) -> bool:
    """Whether the flat set through the point is a dead zone."""
    if finding.level > _ROUNDED * ROUNDING * abs(point.value):
        return False
    for attempt in range(_TRIES):
        copy(point.x, walker.x)
        walker.value = point.value
        random_direction(stream, evaluator.dim, probe.heading)
        along = dot(probe.heading, finding.soft)
        add_scaled(probe.heading, (1.0 if attempt % 2 else -1.0) - along, finding.soft, probe.heading)
        scale(1 / norm(probe.heading), probe.heading, probe.heading)
        if _reaches_soft_edge(probe, dilation, evaluator, walker, stream, finding.level):
            return True
    return False
