"""A search under constraints whose values are noisy or rounded, and the measurement of that noise.

The blur of a constraint is its deviation over its slope. A point on it is off by that distance, and the
objective by its own slope times that. The search treats this as noise of the objective.
"""

from collections.abc import Callable

import numpy as np

from ..._compile import Integers, Struct, Vector, bound, inlined, kernel
from ..._compile.native import float_bits
from ..._linalg.vectors import TINY, norm
from ..._numerics.sampling import Stream
from ..._objective.constraint_rows import ConstraintRows, breach, count_calls, lend_calls, slack
from ..._objective.evaluator import Evaluator, is_refused
from ..._objective.noise.level import Noise, NoiseLaw, measure_noise
from ..._objective.noise.scatter import choose_line, scatter_at_spacing
from ..._tuning import constraints as tuned
from ..._tuning.noise import FAR, TYPICAL_WIDTH
from ..._tuning.sameness import LEVEL
from ..solver import Action, Searcher, Stage
from ..sqp.restoration import place
from ..sqp.subproblem import Sqp
from .context import SparingContext, difference_step


class ConstraintNoise(Struct):
    STATE = ()

    rows: ConstraintRows
    of_functions: tuple[Noise, ...]
    stream: Stream
    is_wanted: Integers  # 1 for each row that is to be measured
    other: Vector  # work space
    step: float  # a difference step that suits the rows of the function being measured

    def __init__(self, rows: ConstraintRows) -> None:
        self.rows, self.stream, self.is_wanted = rows, Stream(), np.zeros(rows.count, np.int64)
        self.other = np.zeros(rows.count)
        self.of_functions = tuple(Noise(function, NoiseLaw(), is_system=True) for function in rows.functions)


@inlined
def _slope(rows: ConstraintRows, row: int) -> float:
    """A row's slope, or the least with which it could reach its limit, as it may be level far from there."""
    return max(norm(rows.normals[row]), abs(slack(rows, row)), TINY)


@inlined
def _blur(rows: ConstraintRows, row: int) -> float:
    return min(rows.deviations[row] / _slope(rows, row), FAR)


@inlined
def _count_watched(noise: Noise) -> int:
    count = 0
    for is_watched in noise.scatter.is_watched:
        count += is_watched
    return count


@kernel
def _adopt(noises: ConstraintNoise, noise: Noise, first: int, has_changes: bool) -> None:
    """Adopt the deviations that the last table has shown, and stop watching those rows."""
    rows, is_watched = noises.rows, noise.scatter.is_watched
    for entry in range(noise.table.size):
        row, found = first + entry, noise.found[entry]
        if is_watched[entry] and found > 0:
            is_watched[entry] = 0
            rows.deviations[row] = min(max(rows.deviations[row], found), tuned.QUIETER * found)
            slope = max(_slope(rows, row), abs(noise.change[entry]) / FAR if has_changes else 0.0)
            step = difference_step(rows.deviations[row], slope / TYPICAL_WIDTH, True)
            noises.step = max(noises.step, step, tuned.LEAST_NOISY_STEP, noise.evaluator.least_step)


@inlined
def _scatter_off_kinks(noises: ConstraintNoise, noise: Noise, first: int, spacing: float) -> bool:
    """Measure the scatter. If it is suspiciously loud, also try the opposite way, which misses a kink."""
    scatter, found, is_louder = noise.scatter, noise.found, False
    if not scatter_at_spacing(scatter, spacing, found, noise.change):
        return False
    for entry in range(noise.table.size):
        if scatter.is_watched[entry]:
            is_louder |= found[entry] > tuned.KINK_LOUDER * noises.rows.deviations[first + entry]
    if is_louder and scatter_at_spacing(scatter, -spacing, noises.other, noise.change):
        for entry in range(noise.table.size):
            found[entry] = min(found[entry], noises.other[entry] or found[entry])
    return True


@kernel
def _measure_function(noises: ConstraintNoise, noise: Noise, first: int, x: Vector) -> None:
    """Measure the wanted rows of one function. One table does for those whose noise is roughly known.

    The others may be rounded to different digits, so each further table settles the finest that are left.
    """
    rows, evaluator, scatter, blur = noises.rows, noise.evaluator, noise.scatter, 0.0
    noises.stream.state, noises.step = float_bits(x[0]), 0.0
    for entry in range(noise.table.size):
        scatter.is_watched[entry] = noises.is_wanted[first + entry]
        blur = max(blur, _blur(rows, first + entry) * noises.is_wanted[first + entry])
    spacing = max(min(tuned.SPACING * blur, tuned.WIDEST * evaluator.step), evaluator.least_step)
    choose_line(scatter, x, noises.stream)
    if blur and _scatter_off_kinks(noises, noise, first, spacing):
        _adopt(noises, noise, first, False)
    before = noise.table.size + 1
    while 0 < _count_watched(noise) < before and not is_refused(rows.gate, rows.gate.ncev):
        before, noise.is_measured = _count_watched(noise), False
        measure_noise(noise, x, 0.0, noises.stream)
        if noise.is_measured:
            _adopt(noises, noise, first, True)
    for entry in range(noise.table.size):
        if scatter.is_watched[entry]:  # The row is level or exact here, so no noise brings it near its limit.
            most = abs(slack(rows, first + entry)) / (2 * tuned.NEAR_DEVIATIONS)
            rows.deviations[first + entry] = min(rows.deviations[first + entry], most)
    evaluator.step = noises.step or evaluator.step


@kernel
def measure_deviations(noises: ConstraintNoise, x: Vector) -> None:
    """Measure the noise of the wanted rows, at the point where the constraints were last measured."""
    rows, first, noises.rows.calls = noises.rows, len(noises.rows.matrix), 0
    for noise in noises.of_functions:
        before = lend_calls(rows, noise.evaluator)
        _measure_function(noises, noise, first, x)
        count_calls(rows, noise.evaluator, before)
        first += noise.table.size


class NoisyConstraints(Struct):
    """Wraps the step and the check of a search, so that the noise of near constraints is known in each."""

    sqp: Sqp
    context: SparingContext
    noises: ConstraintNoise
    functions: tuple[Evaluator, ...]  # their steps are part of a search's state
    first_deviations: Vector  # each search starts with these deviations of the rows,
    first_steps: Vector  # and with these difference steps of the functions
    slopes: Vector  # each row's slope where this search has measured its noise; or 0
    inner_prepare: Callable[[bool], None]
    inner_step: Action
    inner_check: Action
    is_checking: bool
    blur: float  # the sum of the blurs of the near constraints

    def __init__(self, context: SparingContext, sqp: Sqp, step: Action, check: Action) -> None:
        rows, self.sqp, self.context, self.noises = sqp.rows, sqp, context, ConstraintNoise(sqp.rows)
        self.functions, self.slopes = rows.functions, np.zeros(rows.count)
        self.first_deviations = rows.deviations.copy()
        self.first_steps = np.array([function.step for function in rows.functions], float)
        assert context.prepare is not None
        self.inner_prepare, self.inner_step, self.inner_check = context.prepare, step, check
        context.prepare = bound(_prepare, self)


@kernel
def _prepare(is_descent: bool, own: NoisyConstraints) -> None:
    rows, own.is_checking = own.sqp.rows, False
    own.context.noise.imposed = 0.0 if is_descent else TINY  # A candidate counts as noisy until measured.
    for row in range(rows.count):
        rows.deviations[row], own.slopes[row] = own.first_deviations[row], 0.0
    for rank in range(len(own.functions)):
        own.functions[rank].step = own.first_steps[rank]
    own.inner_prepare(is_descent)


@inlined
def _marks_doubtful_rows(own: NoisyConstraints) -> bool:
    """Set `blur`, and mark the near rows whose noise is in doubt. True if there are any."""
    rows, own.blur, is_needed = own.sqp.rows, 0.0, False
    for row in range(rows.count):
        deviation, slope = rows.deviations[row], own.slopes[row]
        is_near = deviation > 0 and slack(rows, row) <= tuned.NEAR_DEVIATIONS * deviation
        is_doubtful = is_near and not slope / tuned.STEEPER <= _slope(rows, row) <= tuned.STEEPER * slope
        own.noises.is_wanted[row] = is_doubtful
        own.blur, is_needed = own.blur + is_near * _blur(rows, row), is_needed or is_doubtful
    return is_needed


@kernel
def _impose_noise(searcher: Searcher, own: NoisyConstraints) -> bool:
    """Give the objective the constraints' noise. False if the point proves infeasible and cannot be moved."""
    rows = own.sqp.rows
    for _ in range(tuned.MEASUREMENTS):
        if not _marks_doubtful_rows(own):
            own.context.noise.imposed = norm(searcher.point.grad) * own.blur
            return True
        measure_deviations(own.noises, searcher.point.x)
        is_outside = False
        for row in range(rows.count):
            if own.noises.is_wanted[row]:
                own.slopes[row], is_outside = _slope(rows, row), is_outside or breach(rows, row) > 0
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
    if stage == Stage.PASSED and finding.isolated:  # In a corner, no curvature shows this error.
        finding.x_error = max(finding.x_error, min(LEVEL * own.blur, FAR))
    return stage
