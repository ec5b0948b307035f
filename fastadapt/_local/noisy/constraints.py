"""A search under constraints whose values are noisy or rounded.

A point on such a constraint is off by its blur, and the objective by its own slope times that. The search
takes this for noise of the objective.
"""

from collections.abc import Callable

import numpy as np

from ..._compile.callbacks import bound
from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import TINY, norm
from ..._objective.constraint_rows import breach, slack
from ..._objective.evaluator import Evaluator
from ..._tuning.noise import FAR
from ..._tuning.sameness import LEVEL
from ..searcher import Searcher
from ..solver import Action, Stage
from ..sqp.restoration import place
from ..sqp.subproblem import Sqp
from .context import Context
from .gauge import NEAR, Gauge, blur_of, measure_deviations, slope_of

_STEEPER = 4  # noise often goes with the size of a row, so it is measured again if the slope is this far off
_GAUGINGS = 12  # at one point. Each may bring it nearer to the limit by as many digits as the row has


class NoisyConstraints(Struct):
    """It wraps the parts of a search."""

    sqp: Sqp
    context: Context
    gauge: Gauge
    functions: tuple[Evaluator, ...]  # their steps are part of a search's state
    surveyed: Vector  # the deviations of the rows, and then the steps of the functions, as the run found them
    slopes: Vector  # of the rows, where this search has measured their noise; or 0
    inner_prepare: Callable[[bool], None]
    inner_step: Action
    inner_check: Action
    is_checking: bool
    blur: float  # the sum of those of the constraints that are near

    def __init__(self, context: Context, sqp: Sqp, step: Action, check: Action) -> None:
        rows, self.sqp, self.context, self.gauge = sqp.rows, sqp, context, Gauge(sqp.rows)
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
