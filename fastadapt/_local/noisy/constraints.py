"""The noise of constraints, measured near a point.

A constraint is blurred by its deviation over its slope.

A search under constraints whose values are noisy or rounded.

A point on such a constraint is off by its blur, and the objective by its own slope times that. The search
takes this for noise of the objective.
"""

from collections.abc import Callable

import numpy as np

from ..._compile.callbacks import bound
from ..._compile.hints import Integers, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.native import float_bits
from ..._compile.struct import Struct
from ..._linalg.vectors import TINY, norm
from ..._numerics.sampling import Stream
from ..._objective.constraint_rows import ConstraintRows, breach, count_calls, lend_calls, slack
from ..._objective.evaluator import Evaluator, is_refused
from ..._objective.noise.level import Noise, NoiseLaw, measure_noise
from ..._objective.noise.scatter import choose_line, scatter_at_spacing
from ..._tuning.noise import FAR, TYPICAL_WIDTH
from ..._tuning.sameness import LEVEL
from ..solver import Action, Searcher, Stage
from ..sqp.restoration import place
from ..sqp.subproblem import Sqp
from .context import SparingContext, difference_step

NEAR = 30  # deviations: a constraint this near may come to hold the point
_QUIETER = 1.5  # one table may be this far too low, so what was known falls only to this multiple of it
_LOUDER = 3  # a table that shows so much more than was known may have crossed a kink
# The spacing of a table, in blurs: each step spans many digits. It is at most this share of a difference.
_SPACING, _WIDEST = 50, 0.1
_LEAST_STEP = 3e-4  # of differences, as a row may be far less steep at its limit than where it was measured


class ConstraintNoise(Struct):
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
def _adopt(gauge: ConstraintNoise, noise: Noise, first: int, has_changes: bool) -> None:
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
def _scatter_off_kinks(gauge: ConstraintNoise, noise: Noise, first: int, spacing: float) -> bool:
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
def _gauge_function(gauge: ConstraintNoise, noise: Noise, first: int, x: Vector) -> None:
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
def measure_deviations(gauge: ConstraintNoise, x: Vector) -> None:
    """Of the wanted rows, at the point where the constraints were last measured."""
    rows, first, gauge.rows.calls = gauge.rows, len(gauge.rows.matrix), 0
    for noise in gauge.noises:
        before = lend_calls(rows, noise.evaluator)
        _gauge_function(gauge, noise, first, x)
        count_calls(rows, noise.evaluator, before)
        first += noise.table.size


_STEEPER = 4  # noise often goes with the size of a row, so it is measured again if the slope is this far off
_GAUGINGS = 12  # at one point. Each may bring it nearer to the limit by as many digits as the row has


class NoisyConstraints(Struct):
    """It wraps the parts of a search."""

    sqp: Sqp
    context: SparingContext
    gauge: ConstraintNoise
    functions: tuple[Evaluator, ...]  # their steps are part of a search's state
    surveyed: Vector  # the deviations of the rows, and then the steps of the functions, as the run found them
    slopes: Vector  # of the rows, where this search has measured their noise; or 0
    inner_prepare: Callable[[bool], None]
    inner_step: Action
    inner_check: Action
    is_checking: bool
    blur: float  # the sum of those of the constraints that are near

    def __init__(self, context: SparingContext, sqp: Sqp, step: Action, check: Action) -> None:
        rows, self.sqp, self.context, self.gauge = sqp.rows, sqp, context, ConstraintNoise(sqp.rows)
        self.functions, self.slopes = rows.functions, np.zeros(rows.count)
        self.surveyed = np.append(rows.deviations, [function.step for function in rows.functions])
        assert context.prepare is not None
        self.inner_prepare, self.inner_step, self.inner_check = context.prepare, step, check
        context.prepare = bound(_prepare, self)


@kernel
def _prepare(is_descent: bool, own: NoisyConstraints) -> None:
    rows, own.is_checking = own.sqp.rows, False
    own.context.noise.imposed = 0.0 if is_descent else TINY  # a candidate counts as noisy until it is gauged
    for row in range(rows.count):
        rows.deviations[row], own.slopes[row] = own.surveyed[row], 0.0
    for rank in range(len(own.functions)):
        own.functions[rank].step = own.surveyed[rows.count + rank]
    own.inner_prepare(is_descent)


@inlined
def _needs_gauge(own: NoisyConstraints) -> bool:
    """Set `blur`, and mark the near rows whose noise may be another than is assumed."""
    rows, own.blur, is_needed = own.sqp.rows, 0.0, False
    for row in range(rows.count):
        is_near = rows.deviations[row] > 0 and slack(rows, row) <= NEAR * rows.deviations[row]
        is_known = own.slopes[row] / _STEEPER <= slope_of(rows, row) <= _STEEPER * own.slopes[row]
        own.gauge.is_wanted[row] = is_near and not is_known
        own.blur, is_needed = own.blur + is_near * blur_of(rows, row), is_needed or (is_near and not is_known)
    return is_needed


@kernel
def _impose_noise(searcher: Searcher, own: NoisyConstraints) -> bool:
    """At a point with its gradient and normals. Less noise may show that it must move; False if it cannot."""
    rows = own.sqp.rows
    for _ in range(_GAUGINGS):
        if not _needs_gauge(own):
            own.context.noise.imposed = norm(searcher.point.grad) * own.blur
            return True
        measure_deviations(own.gauge, searcher.point.x)
        is_outside = False
        for row in range(rows.count):
            if own.gauge.is_wanted[row]:
                own.slopes[row], is_outside = slope_of(rows, row), is_outside or breach(rows, row) > 0
        if is_outside and not place(searcher.point, own.sqp):
            break
    return False


@kernel
def step(searcher: Searcher, own: NoisyConstraints) -> Stage:
    return own.inner_step(searcher) if _impose_noise(searcher, own) else Stage.FAILED


@kernel
def check(searcher: Searcher, own: NoisyConstraints) -> Stage:
    if not own.is_checking:
        own.is_checking = True
        if not (place(searcher.point, own.sqp) and _impose_noise(searcher, own)):
            return Stage.FAILED
    stage, finding = own.inner_check(searcher), searcher.finding
    if stage == Stage.PASSED and finding.isolated:  # in a corner, no curvature tells of the error
        finding.x_error = max(finding.x_error, min(LEVEL * own.blur, FAR))
    return stage
