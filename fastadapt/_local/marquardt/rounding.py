"""Whether a point is a root: every residual must be down to its own rounding error there.

That is its change over the least step of each variable (Oettli and Prager, 1964), plus the measured noise.
"""

import math

from ..._compile.hints import Vector
from ..._compile.jit import kernel
from ..._linalg.vectors import clear, copy, move_within_cube, multiply
from ..._numerics.sampling import random_direction
from ..._objective.evaluator import value_at
from ..._objective.jacobian import read_values
from ..searcher import Searcher
from .equations import NOISE_POINTS, SIZES_A_SCALE, Rooter

MARGIN = 8  # times the noise
_WORTH_TESTING = 1e-2  # of the box: no noise is sought for a residual that is farther from its zero
_SPACINGS = (37.3, 101.0, 2275.0)  # in least steps; rounding may be coarser than any one of them

# A variable near 0 may be rounded as part of a sum. That shows over these multiples of its own size. Such a
# table starts far out, where the third difference of a power or a pole is under this share of its values.
_SIZES, _FAR_OUT, _SMOOTH_SHARE = (0.31, 0.83, 4.7), 16, 1e-2


@kernel
def is_worth_testing(rooter: Rooter) -> bool:
    for i in range(len(rooter.values)):
        if not abs(rooter.values[i]) <= _WORTH_TESTING * rooter.slopes[i]:
            return False
    return True


@kernel
def is_placed(rooter: Rooter) -> bool:
    """Whether it is a root without any noise. That sets `errors`."""
    copy(rooter.placement, rooter.errors)
    for i in range(len(rooter.values)):
        if not abs(rooter.values[i]) <= rooter.errors[i]:
            return False
    return True


@kernel
def _gather_noise(searcher: Searcher, rooter: Rooter, x: Vector, spacing: float, first: int) -> bool:
    """Raise `weighted` to the third differences along `direction`; False if the function is undefined."""
    evaluator, table = searcher.evaluator, rooter.table
    for k in range(NOISE_POINTS):
        move_within_cube(x, (k + first) * spacing, rooter.direction, searcher.beside.x)
        if value_at(evaluator, searcher.beside.x) == math.inf:
            return False
        read_values(evaluator)
        copy(evaluator.residuals.values, table[k])
    for i in range(evaluator.residuals.rows):
        third, size = abs(table[3, i] - table[0, i] - 3 * (table[2, i] - table[1, i])), abs(table[3, i])
        if first < _FAR_OUT or _SMOOTH_SHARE * size < third < 4 * MARGIN * abs(rooter.values[i]):
            rooter.weighted[i] = max(rooter.weighted[i], third)
    return True


@kernel
def is_at_rounding(searcher: Searcher, rooter: Rooter, x: Vector) -> bool:
    """After `linearise`. Noise is taken on both sides, since one may hold a jump."""
    if is_placed(rooter):
        return True
    rows = searcher.evaluator.residuals.rows
    random_direction(searcher.stream, searcher.dim, rooter.direction)
    multiply(rooter.direction, rooter.scales, rooter.direction)
    for side in (1.0, -1.0):
        clear(rooter.weighted)
        for spacing in _SPACINGS:
            if not _gather_noise(searcher, rooter, x, side * spacing * searcher.evaluator.least_step, 2):
                return False
        for i in range(rows):
            rooter.errors[i] = rooter.weighted[i] if side > 0 else min(rooter.errors[i], rooter.weighted[i])
    copy(rooter.errors, rooter.weighted)
    for axis in range(searcher.dim):
        rooter.direction[axis] = rooter.scales[axis] / SIZES_A_SCALE if rooter.scales[axis] < 1e-6 else 0.0
    for size in _SIZES:
        if rooter.is_scaled:
            _gather_noise(searcher, rooter, x, size, _FAR_OUT)
    for i in range(rows):
        rooter.errors[i] = rooter.placement[i] + MARGIN * rooter.weighted[i]
        if not abs(rooter.values[i]) <= rooter.errors[i]:
            return False
    return True
