"""Dead zones: flat sets that are level only because a term has sunk below the rounding error of the value.

They come in many ragged pieces at one level, which no path can join. What gives them away is their edge.
A true flat set has none, or a sharp one; here the term comes back gradually.
"""

import math

from ..._archive.finding import Finding
from ..._archive.flat_sets import last_call
from ..._compile.jit import inlined, kernel
from ..._linalg.vectors import add_scaled, clear, copy, distance, dot, move_within_cube, norm, scale
from ..._numerics.sampling import random_direction
from ..._objective.evaluator import ROUNDING, value_at
from ..._objective.point import Point
from .profiles import Profiler, move_to_end, profile

_ROUNDED = 300  # the level of a dead zone is uncertain by no more than this many roundings of its value
_TRIES = 6  # headings, as some meet a bound before the edge
_STRIDES, _STRIDE = 16, 0.05  # these go most of the way across the box, or bisect an edge
_FAINT, _CLEAR = 30, 1e6  # errors of a value: between these the term is just coming back,
_EDGE_WIDTH = 5e-4  # and it is still there this much nearer, where a sharp edge would be level


@kernel
def _probe(profiler: Profiler, walker: Point, stride: float, is_straight: bool) -> bool:
    """As `profile`; or in one call, along an axis."""
    if not is_straight:
        return profile(profiler, walker, stride)
    end = profiler.end
    move_within_cube(walker.x, stride, profiler.heading, end.x)
    end.value = value_at(profiler.evaluator, end.x) if distance(end.x, walker.x) else math.inf
    return True


@kernel
def _reaches_soft_edge(profiler: Profiler, walker: Point, level: float, is_straight: bool) -> bool:
    """A straight way must begin with a whole level stride, as any way out of a bowl rises softly."""
    value, stride, is_bracketed = walker.value, _STRIDE, False
    for count in range(_STRIDES):
        _probe(profiler, walker, stride, is_straight)
        change = abs(profiler.end.value - value)
        if change == math.inf or stride < 2 * _EDGE_WIDTH:
            return False
        if is_straight and not count and (change > level or distance(profiler.end.x, walker.x) < _STRIDE / 2):
            return False
        if change <= _FAINT * level:
            move_to_end(profiler, walker)
            walker.value = value
        elif change > _CLEAR * level:
            is_bracketed = True
        else:
            is_sure = _probe(profiler, walker, stride - _EDGE_WIDTH, is_straight)
            return is_sure and 2 * level < abs(profiler.end.value - value) < change
        stride *= 0.5 if is_bracketed else 1.0
    return False


@inlined
def _is_rounded(point: Point, finding: Finding) -> bool:
    return finding.f_error <= _ROUNDED * ROUNDING * abs(point.value)


@kernel
def fades_along_axis(profiler: Profiler, point: Point, walker: Point, finding: Finding) -> bool:
    """A cheap test. The variables of a dead term, such as the place of a peak, mostly have no other part."""
    for side in range(2 * profiler.evaluator.dim * _is_rounded(point, finding)):
        copy(point.x, walker.x)
        clear(profiler.heading)
        walker.value, profiler.heading[side // 2] = point.value, 1.0 if side % 2 else -1.0
        if _reaches_soft_edge(profiler, walker, finding.f_error, True):
            return True
    return False


@kernel
def fades(profiler: Profiler, point: Point, walker: Point, finding: Finding) -> bool:
    """Whether the flat set through the point is a dead zone."""
    last = last_call(profiler.evaluator)
    for attempt in range(_TRIES * _is_rounded(point, finding)):
        if profiler.evaluator.nfev > last:
            break
        copy(point.x, walker.x)
        walker.value = point.value
        random_direction(profiler.stream, profiler.evaluator.dim, profiler.heading)
        along = dot(profiler.heading, finding.soft)
        add_scaled(profiler.heading, (1.0 if attempt % 2 else -1.0) - along, finding.soft, profiler.heading)
        scale(1 / norm(profiler.heading), profiler.heading, profiler.heading)
        if _reaches_soft_edge(profiler, walker, finding.f_error, False):
            return True
    return False
