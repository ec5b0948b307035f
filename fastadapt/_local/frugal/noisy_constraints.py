"""Constraints whose values are noisy or rounded.

Such a constraint is blurred by its deviation over its slope. A point on it is off by as much, and so is the
objective, by its own slope times that blur. The search takes this for noise of the objective.
"""

from collections.abc import Callable

import numpy as np

from ..._archive.finding import LEVEL
from ..._compile.callbacks import bound
from ..._compile.hints import Integers, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.native import float_bits
from ..._compile.struct import Struct
from ..._linalg.vectors import TINY, norm
from ..._numerics.sampling import Stream
from ..._objective.constraint_rows import ConstraintRows, count_calls, lend_calls, slack
from ..._objective.evaluator import Evaluator
from ..._objective.noise.level import FAR, TYPICAL_WIDTH, Noise, NoiseLaw
from ..._objective.noise.scatter import lay_random_line, scatter_at_spacing
from ..searcher import Searcher
from ..solver import Action, Stage
from ..sqp.restoration import place
from ..sqp.subproblem import Sqp
from .context import Context, difference_step

_NEAR = 30  # deviations: a constraint this near may come to hold the point
_QUIETER = 4  # one table may miss the noise of places nearby, so what was known falls only to this multiple
# The spacing of a table, in blurs: each step spans many digits. It is at most this share of a difference.
_SPACING, _WIDEST = 50, 0.1


class Gauge(Struct):
    STATE = ()

    rows: ConstraintRows
    noises: tuple[Noise, ...]  # of the functions
    stream: Stream
    is_wanted: Integers  # for each row

    def __init__(self, rows: ConstraintRows) -> None:
        self.rows, self.stream, self.is_wanted = rows, Stream(), np.zeros(rows.count, np.int64)
        self.noises = tuple(Noise(function, NoiseLaw(), is_system=True) for function in rows.functions)


@kernel
def step_in_noise(deviation: float, slope: float) -> float:
    """Of a constraint's central differences. Its slope is taken to change over a typical width."""
    return difference_step(deviation, slope / TYPICAL_WIDTH, True)


@inlined
def _slope_of(rows: ConstraintRows, row: int) -> float:
    """A row may be level far from its limit. It matters only if it is steep enough to get there."""
    return max(norm(rows.normals[row]), abs(slack(rows, row)), TINY)


@inlined
def _blur_of(rows: ConstraintRows, row: int) -> float:
    return min(rows.deviations[row] / _slope_of(rows, row), FAR)


@inlined
def _gauge_function(gauge: Gauge, noise: Noise, first: int, x: Vector) -> None:
    rows, evaluator, step, blur = gauge.rows, noise.evaluator, 0.0, 0.0
    before, gauge.stream.state = lend_calls(rows, evaluator), float_bits(x[0])
    for entry in range(noise.transect.size):
        noise.transect.is_watched[entry] = gauge.is_wanted[first + entry]
        blur = max(blur, _blur_of(rows, first + entry) * gauge.is_wanted[first + entry])
    spacing = max(min(_SPACING * blur, _WIDEST * evaluator.step), evaluator.least_step)
    lay_random_line(noise.transect, x, gauge.stream)
    if scatter_at_spacing(noise.fit, noise.transect, spacing, noise.found, noise.change):
        for entry in range(noise.transect.size):
            row, deviation = first + entry, noise.found[entry]
            if gauge.is_wanted[row] and deviation:
                deviation = min(max(rows.deviations[row], deviation), _QUIETER * deviation)
                rows.deviations[row] = deviation
                step = max(step, step_in_noise(deviation, _slope_of(rows, row)), evaluator.least_step)
    evaluator.step = step or evaluator.step
    count_calls(rows, evaluator, before)


@kernel
def measure_deviations(gauge: Gauge, x: Vector) -> None:
    """Of the wanted rows, at the point of their normals. A row that is level there keeps what was known."""
    first, gauge.rows.calls = len(gauge.rows.matrix), 0
    for noise in gauge.noises:
        n_wanted = 0
        for entry in range(noise.transect.size):
            n_wanted += gauge.is_wanted[first + entry]
        if n_wanted:
            _gauge_function(gauge, noise, first, x)
        first += noise.transect.size


class NoisyConstraints(Struct):
    """It wraps the parts of a search. Noise may vary by place, so each search measures it where it ends."""

    sqp: Sqp
    context: Context
    gauge: Gauge
    functions: tuple[Evaluator, ...]  # their steps are part of a search's state
    surveyed: Vector  # the deviations of the rows, and then the steps of the functions, as the run found them
    inner_prepare: Callable[[bool], None]
    inner_step: Action
    inner_check: Action
    is_gauged: bool
    is_checking: bool
    blur: float  # at the last point that was looked at

    def __init__(self, context: Context, sqp: Sqp, step: Action, check: Action) -> None:
        rows, self.sqp, self.context, self.gauge = sqp.rows, sqp, context, Gauge(sqp.rows)
        self.functions = rows.functions
        self.surveyed = np.append(rows.deviations, [function.step for function in rows.functions])
        assert context.prepare is not None
        self.inner_prepare, self.inner_step, self.inner_check = context.prepare, step, check
        context.prepare = bound(_prepare, self)


@kernel
def _prepare(is_descent: bool, own: NoisyConstraints) -> None:
    rows = own.sqp.rows
    own.is_gauged = own.is_checking = False
    own.context.noise.imposed = 0.0 if is_descent else TINY  # a candidate counts as noisy until it is gauged
    for row in range(rows.count):
        rows.deviations[row] = own.surveyed[row]
    for rank in range(len(own.functions)):
        own.functions[rank].step = own.surveyed[rows.count + rank]
    own.inner_prepare(is_descent)


@kernel
def _blur_at_point(own: NoisyConstraints) -> float:
    """The sum of those of the noisy constraints that are near, which it marks as wanted."""
    rows, blur = own.sqp.rows, 0.0
    for row in range(rows.count):
        is_near = rows.deviations[row] > 0 and slack(rows, row) <= _NEAR * rows.deviations[row]
        own.gauge.is_wanted[row] = is_near
        blur += _blur_of(rows, row) * is_near
    return blur


@kernel
def _impose_noise(searcher: Searcher, own: NoisyConstraints) -> None:
    """At a point whose gradient is known, and at which the constraints are measured."""
    if _blur_at_point(own) and not own.is_gauged:
        own.is_gauged = True
        measure_deviations(own.gauge, searcher.point.x)
    own.blur = _blur_at_point(own)
    own.context.noise.imposed = norm(searcher.point.grad) * own.blur


@kernel
def step(searcher: Searcher, own: NoisyConstraints) -> Stage:
    _impose_noise(searcher, own)
    return own.inner_step(searcher)


@kernel
def check(searcher: Searcher, own: NoisyConstraints) -> Stage:
    if not own.is_checking:
        own.is_checking, own.is_gauged = True, False
        if not place(searcher.point, own.sqp):
            return Stage.FAILED
        _impose_noise(searcher, own)
    stage, finding = own.inner_check(searcher), searcher.finding
    if stage == Stage.PASSED and finding.isolated:  # in a corner, no curvature tells of the error
        finding.x_error = max(finding.x_error, min(LEVEL * own.blur, FAR))
    return stage
