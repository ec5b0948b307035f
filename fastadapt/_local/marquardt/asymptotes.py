"""Telling a region of true roots from one where an equation has only sunk below the range of its floats.

The edge of the region tells. From a true zero an equation rises like a low power of the distance, so each
factor of ten takes several times the way of the one before. From an asymptote, such as a Gaussian's tail, it
rises exponentially, and those ways are nearly equal.
"""

import math

from ..._compile import inlined, kernel, rare
from ..._linalg.vectors import add_scaled, clear, move_within_cube
from ..._numerics.sampling import random_direction, uniform_point
from ..._objective.evaluator import value_at
from ..._tuning import roots as tuned
from ..._tuning.kinks import NEAREST_PROFILE
from ..solver import Searcher
from .equations import Equations, read_equations


@kernel
def _size_at(searcher: Searcher, equations: Equations, share: float) -> float:
    """The size of the largest equation that is marked in `weighted`, at this multiple of `direction`."""
    evaluator, x, size = searcher.evaluator, searcher.beside.x, 0.0
    move_within_cube(searcher.point.x, share, equations.direction, x)
    if value_at(evaluator, x) == math.inf or not read_equations(evaluator, x):
        return math.inf
    for i in range(evaluator.residuals.rows):
        if equations.weighted[i]:
            size = max(size, abs(evaluator.residuals.values[i]))
    return size


@kernel
def _crossing(searcher: Searcher, equations: Equations, level: float, high: float) -> float:
    """The multiple of `direction`, up to this one, at which `_size_at` first exceeds a level."""
    low = 0.0
    for _ in range(tuned.BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if _size_at(searcher, equations, middle) > level else (middle, high)
    return high


@inlined
def _mark_vanishing_equations(searcher: Searcher, equations: Equations) -> float:
    """Mark the equations that stay within their errors over a stride. Returns their size there, or -1."""
    residuals, x, floor = searcher.evaluator.residuals, searcher.point.x, -1.0
    clear(equations.weighted)
    for _ in range(tuned.REGION_HEADINGS):
        random_direction(searcher.stream, searcher.dim, equations.direction)
        stride = tuned.STRIDE
        for axis in range(searcher.dim):
            if min(x[axis], 1 - x[axis]) < NEAREST_PROFILE:  # A stride must change every variable.
                stride = tuned.STRIDE_OFF_BOUND
                equations.direction[axis] = math.copysign(equations.direction[axis], 0.5 - x[axis])
        for side in (stride, -stride):
            is_inside = _size_at(searcher, equations, side) < math.inf
            for axis in range(searcher.dim):
                is_inside &= searcher.beside.x[axis] != x[axis]
            for i in range(min(residuals.rows, residuals.count) * is_inside):
                if abs(residuals.values[i]) <= equations.errors[i]:
                    equations.weighted[i], floor = 1.0, max(floor, abs(residuals.values[i]))
            if floor >= 0:
                return floor
        if searcher.dim == 1:
            break
    return floor


@inlined
def _aim(searcher: Searcher, equations: Equations, attempt: int) -> None:
    """Point `direction` at the user's origin, then at the centre of the box, and then anywhere."""
    evaluator, target = searcher.evaluator, equations.direction
    uniform_point(searcher.stream, searcher.dim, target)
    for axis in range(searcher.dim if attempt < 2 else 0):
        origin = min(max(-evaluator.units.low[axis] / evaluator.units.width[axis], 0.0), 1.0)
        target[axis] = 0.5 if attempt else origin
    add_scaled(target, -1.0, searcher.point.x, target)


@rare
def is_on_asymptote(searcher: Searcher, equations: Equations) -> bool:
    """Whether an equation vanishes around the point only because it has underflowed or been rounded off."""
    floor, factor, undecided = _mark_vanishing_equations(searcher, equations), tuned.LEVEL_FACTOR, 0
    for attempt in range(tuned.TARGETS if floor >= 0 else 0):
        _aim(searcher, equations, attempt)
        far = _size_at(searcher, equations, 1.0)
        if undecided == tuned.UNDECIDED or searcher.evaluator.stopped:
            break
        if far <= floor:
            continue
        level = tuned.FIRST_LEVEL * _size_at(searcher, equations, _crossing(searcher, equations, floor, 1.0))
        # Rounding blurs the lowest levels, so the first is higher where there is room.
        level = max(level, min(factor * level, far / factor**3))
        undecided += 1
        if far > factor**2 * level:
            third = _crossing(searcher, equations, factor**2 * level, 1.0)
            second = _crossing(searcher, equations, factor * level, third)
            first = _crossing(searcher, equations, level, second)
            return 0 < third - second < factor ** (1 / tuned.HIGHEST_POWER) * (second - first)
    return False
