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
from ..._objective.differences import CENTRAL_STEP
from ..._objective.evaluator import Evaluator
from ..._objective.noise.level import (
    FAR,
    TYPICAL_WIDTH,
    Noise,
    NoiseLaw,
    forget_noise,
    measure,
)
from ..searcher import Searcher
from ..solver import Action, Stage
from ..sqp.restoration import place
from ..sqp.subproblem import Sqp
from .context import Context, difference_step

_NEAR = 30  # deviations: a constraint this near may come to hold the point


class Gauge(Struct):
    STATE = ()

    rows: ConstraintRows
    noises: tuple[Noise, ...]  # of the functions
    stream: Stream
    is_wanted: Integers  # for each row

    def __init__(self, rows: ConstraintRows) -> None:
        self.rows, self.stream, self.is_wanted = rows, Stream(), np.zeros(rows.count, np.int64)
        self.noises = tuple(Noise(function, NoiseLaw(), is_system=True) for function in rows.functions)


@inlined
def _takes_deviations(gauge: Gauge, noise: Noise, first: int) -> bool:
    """Those of the wanted rows that the last table has shown, with differences to suit. False if none."""
    step = 0.0
    for entry in range(noise.transect.size if noise.is_measured else 0):
        if gauge.is_wanted[first + entry] and noise.found[entry] > 0:
            gauge.rows.deviations[first + entry], gauge.is_wanted[first + entry] = noise.found[entry], 0
            curvature = abs(noise.change[entry]) / FAR / TYPICAL_WIDTH
            step = max(step, difference_step(noise.found[entry], curvature, True))
    if step:
        noise.evaluator.step = max(step, CENTRAL_STEP, noise.evaluator.least_step)
    return step > 0


@kernel
def measure_deviations(gauge: Gauge, x: Vector) -> None:
    """Of the wanted rows. A row that shows no noise keeps what was known.

    Rows of one function may be rounded to different digits. Each table then settles the finest that are left.
    """
    rows, first = gauge.rows, len(gauge.rows.matrix)
    rows.calls = 0
    for noise in gauge.noises:
        before, is_watched = lend_calls(rows, noise.evaluator), noise.transect.is_watched
        while True:
            gauge.stream.state, n_wanted = float_bits(x[0]), 0
            for entry in range(noise.transect.size):
                is_watched[entry] = gauge.is_wanted[first + entry]
                n_wanted += is_watched[entry]
            forget_noise(noise)
            if n_wanted:
                measure(noise, x, 0.0, gauge.stream)
            if noise.evaluator.stopped or not _takes_deviations(gauge, noise, first):
                break
        count_calls(rows, noise.evaluator, before)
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
        blur += min(rows.deviations[row] / max(norm(rows.normals[row]), TINY), FAR) if is_near else 0.0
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
