"""The noise of constraints, measured near a point.

A constraint is blurred by its deviation over its slope.
"""

import numpy as np

from ..._compile.hints import Integers, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.native import float_bits
from ..._compile.struct import Struct
from ..._linalg.vectors import TINY, norm
from ..._numerics.sampling import Stream
from ..._objective.constraint_rows import ConstraintRows, count_calls, lend_calls, slack
from ..._objective.evaluator import is_refused
from ..._objective.noise.level import Noise, NoiseLaw, measure_noise
from ..._objective.noise.scatter import choose_line, scatter_at_spacing
from ..._tuning.noise import FAR, TYPICAL_WIDTH
from .context import difference_step

NEAR = 30  # deviations: a constraint this near may come to hold the point
_QUIETER = 1.5  # one table may be this far too low, so what was known falls only to this multiple of it
_LOUDER = 3  # a table that shows so much more than was known may have crossed a kink
# The spacing of a table, in blurs: each step spans many digits. It is at most this share of a difference.
_SPACING, _WIDEST = 50, 0.1
_LEAST_STEP = 3e-4  # of differences, as a row may be far less steep at its limit than where it was measured


class Gauge(Struct):
    STATE = ()

    rows: ConstraintRows
    noises: tuple[Noise, ...]  # of the functions
    stream: Stream
    is_wanted: Integers  # for each row
    other: Vector  # work space
    step: float  # that suits the rows which the function in hand has shown

    def __init__(self, rows: ConstraintRows) -> None:
        self.rows, self.stream, self.is_wanted = rows, Stream(), np.zeros(rows.count, np.int64)
        self.other = np.zeros(rows.count)
        self.noises = tuple(Noise(function, NoiseLaw(), is_system=True) for function in rows.functions)


@inlined
def slope_of(rows: ConstraintRows, row: int) -> float:
    """A row may be level far from its limit. It matters only if it is steep enough to get there."""
    return max(norm(rows.normals[row]), abs(slack(rows, row)), TINY)


@inlined
def blur_of(rows: ConstraintRows, row: int) -> float:
    return min(rows.deviations[row] / slope_of(rows, row), FAR)


@inlined
def _count_watched(noise: Noise) -> int:
    count = 0
    for is_watched in noise.scatter.is_watched:
        count += is_watched
    return count


@kernel
def _adopt(gauge: Gauge, noise: Noise, first: int, has_changes: bool) -> None:
    """What the last table has shown of the watched rows, which are then watched no more."""
    rows, is_watched = gauge.rows, noise.scatter.is_watched
    for entry in range(noise.table.size):
        row, found = first + entry, noise.found[entry]
        if is_watched[entry] and found > 0:
            is_watched[entry] = 0
            rows.deviations[row] = min(max(rows.deviations[row], found), _QUIETER * found)
            slope = max(slope_of(rows, row), abs(noise.change[entry]) / FAR if has_changes else 0.0)
            step = difference_step(rows.deviations[row], slope / TYPICAL_WIDTH, True)
            gauge.step = max(gauge.step, step, _LEAST_STEP, noise.evaluator.least_step)


@inlined
def _scatter_off_kinks(gauge: Gauge, noise: Noise, first: int, spacing: float) -> bool:
    """The opposite way does not cross the same kink."""
    scatter, found, is_louder = noise.scatter, noise.found, False
    if not scatter_at_spacing(scatter, spacing, found, noise.change):
        return False
    for entry in range(noise.table.size):
        is_louder |= (
            scatter.is_watched[entry] != 0 and found[entry] > _LOUDER * gauge.rows.deviations[first + entry]
        )
    if is_louder and scatter_at_spacing(scatter, -spacing, gauge.other, noise.change):
        for entry in range(noise.table.size):
            found[entry] = min(found[entry], gauge.other[entry] or found[entry])
    return True


@kernel
def _gauge_function(gauge: Gauge, noise: Noise, first: int, x: Vector) -> None:
    """One table will do for rows whose noise is roughly known. For the others, tables are stretched.

    Rows may be rounded to different digits. Each of those tables then settles the finest that are left.
    """
    rows, evaluator, scatter, blur = gauge.rows, noise.evaluator, noise.scatter, 0.0
    gauge.stream.state, gauge.step = float_bits(x[0]), 0.0
    for entry in range(noise.table.size):
        scatter.is_watched[entry] = gauge.is_wanted[first + entry]
        blur = max(blur, blur_of(rows, first + entry) * gauge.is_wanted[first + entry])
    spacing = max(min(_SPACING * blur, _WIDEST * evaluator.step), evaluator.least_step)
    choose_line(scatter, x, gauge.stream)
    if blur and _scatter_off_kinks(gauge, noise, first, spacing):
        _adopt(gauge, noise, first, False)
    before = noise.table.size + 1
    while 0 < _count_watched(noise) < before and not is_refused(rows.gate, rows.gate.ncev):
        before, noise.is_measured = _count_watched(noise), False
        measure_noise(noise, x, 0.0, gauge.stream)
        if noise.is_measured:
            _adopt(gauge, noise, first, True)
    for entry in range(noise.table.size):
        if scatter.is_watched[entry]:  # it is level or exact here, so no noise brings it near its limit
            gap = abs(slack(rows, first + entry))
            rows.deviations[first + entry] = min(rows.deviations[first + entry], gap / (2 * NEAR))
    evaluator.step = gauge.step or evaluator.step


@kernel
def measure_deviations(gauge: Gauge, x: Vector) -> None:
    """Of the wanted rows, at the point where the constraints were last measured."""
    rows, first, gauge.rows.calls = gauge.rows, len(gauge.rows.matrix), 0
    for noise in gauge.noises:
        before = lend_calls(rows, noise.evaluator)
        _gauge_function(gauge, noise, first, x)
        count_calls(rows, noise.evaluator, before)
        first += noise.table.size
