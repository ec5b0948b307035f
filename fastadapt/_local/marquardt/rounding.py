"""Whether a point is a root: every residual must be down to its own rounding error there.

That is its change over the least step of each variable (Oettli and Prager, 1964), plus the measured noise.
"""

import math

from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel, rare
from ..._linalg.vectors import add_scaled, clear, copy, move_within_cube, multiply, norm
from ..._numerics.sampling import random_direction
from ..._objective.evaluator import value_at
from ..searcher import Searcher
from .equations import NOISE_POINTS, SIZES_A_SCALE, Equations, read_equations

MARGIN = 8  # times the noise, which a few differences may underestimate that much
_WORTH_TESTING = 1e-2  # of the box: no noise is sought for a residual that is farther from its zero
_SPACINGS = (37.3, 101.0, 2275.0)  # in least steps; rounding may be coarser than any one of them
# A variable near 0 may be rounded as part of a sum. That shows over these multiples of its own size. Such a
# table starts far out, where the third difference of a power or a pole is under this share of its values.
_SIZES, _FAR_OUT, _SMOOTH_SHARE = (0.31, 0.83, 4.7), 16, 1e-2
# Where terms cancel at a multiple root, they change so slowly that their rounding shows only on longer lines.
# These spacings, as shares of the box, keep such a table within the usual xtol or a few times that.
_FIRST_SLOW_SPACING, _SLOW_GROWTH, _SLOW_TABLES = 2.3e-11, 3.7, 8
_SLOW_REACH = _FIRST_SLOW_SPACING * _SLOW_GROWTH ** (_SLOW_TABLES - 1) * (_FAR_OUT + NOISE_POINTS)


@kernel
def is_worth_testing(equations: Equations) -> bool:
    for i in range(len(equations.values)):
        if not abs(equations.values[i]) <= _WORTH_TESTING * equations.slopes[i]:
            return False
    return True


@kernel
def widen_slopes(searcher: Searcher, equations: Equations, x: Vector) -> None:
    """Raise each to that of a long chord. At a multiple root the slope itself vanishes, or is rounded off."""
    evaluator, end = searcher.evaluator, searcher.beside.x
    random_direction(searcher.stream, searcher.dim, equations.direction)
    for axis in range(searcher.dim):
        end[axis] = x[axis] + math.copysign(_WORTH_TESTING * equations.direction[axis], 0.5 - x[axis])
    if value_at(evaluator, end) < math.inf and read_equations(evaluator, end):
        for i in range(evaluator.residuals.rows):
            change = abs(evaluator.residuals.values[i] - equations.values[i])
            equations.slopes[i] = max(equations.slopes[i], change / _WORTH_TESTING)


@inlined
def _is_within_errors(equations: Equations) -> bool:
    for i in range(len(equations.values)):
        if not abs(equations.values[i]) <= equations.errors[i]:
            return False
    return True


@kernel
def is_placed(equations: Equations) -> bool:
    """Whether it is a root without any noise. That sets `errors`."""
    copy(equations.placement, equations.errors)
    return _is_within_errors(equations)


@kernel
def _gather_noise(searcher: Searcher, equations: Equations, x: Vector, spacing: float, first: int) -> bool:
    """Raise `weighted` to the third differences along `direction`; False if the function is undefined."""
    evaluator, table = searcher.evaluator, equations.table
    for k in range(NOISE_POINTS):
        move_within_cube(x, (k + first) * spacing, equations.direction, searcher.beside.x)
        if value_at(evaluator, searcher.beside.x) == math.inf or not read_equations(
            evaluator, searcher.beside.x
        ):
            return False
        copy(evaluator.residuals.values, table[k])
    for i in range(evaluator.residuals.rows):
        third, size = abs(table[3, i] - table[0, i] - 3 * (table[2, i] - table[1, i])), abs(table[3, i])
        if first < _FAR_OUT or _SMOOTH_SHARE * size < third < 4 * MARGIN * abs(equations.values[i]):
            equations.weighted[i] = max(equations.weighted[i], third)
    return True


@kernel
def is_at_rounding(searcher: Searcher, equations: Equations, x: Vector) -> bool:
    """After `linearise`. Noise is taken on both sides, since one may hold a jump."""
    if is_placed(equations) or searcher.evaluator.least_noise:
        return is_placed(equations)
    rows = searcher.evaluator.residuals.rows
    random_direction(searcher.stream, searcher.dim, equations.direction)
    multiply(equations.direction, equations.linear.scales, equations.direction)
    for side in (1.0, -1.0):
        clear(equations.weighted)
        for spacing in _SPACINGS:
            if not _gather_noise(searcher, equations, x, side * spacing * searcher.evaluator.least_step, 2):
                return False
        for i in range(rows):
            equations.errors[i] = (
                equations.weighted[i] if side > 0 else min(equations.errors[i], equations.weighted[i])
            )
    copy(equations.errors, equations.weighted)
    for axis in range(searcher.dim):
        # Only a variable whose own scale lies below a step of differences needs such a move.
        equations.direction[axis] = (
            equations.linear.scales[axis] / SIZES_A_SCALE if equations.linear.scales[axis] < 1e-6 else 0.0
        )
    for size in _SIZES:
        if equations.is_scaled:
            _gather_noise(searcher, equations, x, size, _FAR_OUT)
    add_scaled(equations.placement, MARGIN, equations.weighted, equations.errors)
    return _is_within_errors(equations)


@rare
def is_at_slow_rounding(searcher: Searcher, equations: Equations, x: Vector) -> bool:
    """After `is_at_rounding` has failed: add to `errors` the rounding that only longer tables show."""
    random_direction(searcher.stream, searcher.dim, equations.direction)
    for side in (1.0, -1.0):
        for axis in range(searcher.dim):  # the other side, unless a bound is in the way
            is_inside = min(x[axis], 1 - x[axis]) > _SLOW_REACH
            way = equations.direction[axis]
            equations.direction[axis] = -way if is_inside else math.copysign(way, 0.5 - x[axis])
        clear(equations.weighted)
        for table in range(_SLOW_TABLES):
            _gather_noise(searcher, equations, x, _FIRST_SLOW_SPACING * _SLOW_GROWTH**table, _FAR_OUT)
        for i in range(len(equations.values)):
            shown = equations.weighted[i]
            equations.noise[i] = shown if side > 0 else min(equations.noise[i], shown)
        if not norm(equations.noise):
            return False
    add_scaled(equations.errors, MARGIN, equations.noise, equations.errors)
    return _is_within_errors(equations)
