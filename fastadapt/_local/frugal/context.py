"""What the descents and the check share: the noise, the differences that suit it, and the curvature."""

import math
from collections.abc import Callable
from enum import IntEnum

from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import TINY, add_scaled, copy, dot
from ..._numerics.sampling import random_direction
from ..._objective.differences import (
    ASIDE,
    CENTRAL_STEP,
    CENTRE,
    MOST_CALLS,
    SLOPE,
    partial_slopes,
    use_differences,
)
from ..._objective.evaluator import ROUNDING, Source, close_stencil, open_stencil, value_error
from ..._objective.gradient import gradient_at
from ..._objective.noise.level import Noise, NoiseLaw, assume_noise, deviation_at, hunt, measure_noise
from ..._objective.point import Point
from ..._tuning.noise import DEVIATIONS, TYPICAL_WIDTH
from ..searcher import Searcher
from .curvature import Curvature, least_curvature
from .valleys import Valleys

TOLERANCE = 2e-5  # of the box: a descent ends at steps this short, and a check then needs about two more
_FORWARD_STEP, _LONGEST_STEP = 3e-7, 0.05  # of differences
_LEAST_SOFTENING = 0.1  # of a curvature, at one gradient
_MAX_REMEDIES = 12  # in one descent; noise in proportion to the value takes one for each factor of ten
_MOVED = 10  # deviations: after such a fall, the noise may be another
_FRUITLESS_HUNTS = 4  # after these, a descent that stalls is taken to be on a kink
_MOST_ERROR = 0.05  # of the box: no end point stands for a wider region


class Entry(IntEnum):
    """Where the next search begins."""

    DESCENT = 0
    CHECK = 1
    NEXT_SOLVER = 2


class Context(Struct):
    noise: Noise
    curvature: Curvature
    prepare: Callable[[bool], None] | None  # before each search, with whether that begins with a descent
    falls_within_constraints: Callable[[Searcher], bool] | None  # takes the place of `falls_to_row`
    valleys: Valleys
    entry: Entry
    tolerance: float
    is_settled: bool  # the last descent ended because its model promised no more
    is_central: bool
    by_values: bool  # the user's gradient does not describe the values on the scale of their noise
    remedies: int

    def __init__(self, searcher: Searcher, law: NoiseLaw, is_system: bool) -> None:
        self.noise, self.curvature = Noise(searcher.evaluator, law, is_system), Curvature(searcher.dim)
        self.valleys = Valleys(searcher, self.curvature)


@inlined
def has_differences(context: Context) -> bool:
    return context.noise.evaluator.source == Source.DIFFERENCES or context.by_values


@inlined
def is_last_step(context: Context, length: float, tolerances: float) -> bool:
    """Whether a first descent may end on a good step of this length. One that a check asks for may not."""
    return context.tolerance == TOLERANCE and length < tolerances * TOLERANCE


@kernel
def difference_step(error: float, curvature: float, is_central: bool) -> float:
    """It balances the noise against the truncation (Gill, Murray and Wright, 1981, section 8.6)."""
    blur = error / max(curvature, TINY)
    if is_central:
        step = max((TYPICAL_WIDTH * blur) ** (1 / 3), 4 * math.sqrt(blur), CENTRAL_STEP)
    else:
        step = max(2 * math.sqrt(blur), _FORWARD_STEP)
    return min(step, _LONGEST_STEP)


@kernel
def suit_noise(context: Context, value: float) -> float:
    """Set the evaluator's noise and its differences for this value. Returns the value's deviation."""
    noise, curvature, evaluator = context.noise, context.curvature, context.noise.evaluator
    deviation, typical = assume_noise(noise, value), 0.0
    for axis in range(curvature.dim if curvature.exists else 0):
        typical += curvature.hessian[axis, axis] / curvature.dim
    typical = typical if typical > 0 else noise.law.fall / TYPICAL_WIDTH**2
    bend, error, noise_error = typical, deviation, deviation
    if noise.count and deviation:  # differences are taken of each residual, which bends over a typical width
        error = noise_error = deviation_at(noise, value)
        typical = math.sqrt(0.5 * typical / noise.count) / TYPICAL_WIDTH
    elif value < math.inf and curvature.exists:
        error += ROUNDING * abs(value)
    step = difference_step(error, typical, context.is_central)
    evaluator.noise_step = difference_step(noise_error, typical, False) if deviation else 0.0
    use_differences(evaluator, context.is_central, step)
    if noise.imposed:  # the objective's own differences ignore the constraints, and so meet none of it
        evaluator.noise_step = max(evaluator.noise_step, difference_step(noise.imposed, bend, False))
    return deviation + noise.imposed


@kernel
def differentiate(context: Context, point: Point) -> None:
    """At the point of the last value. In noise, each variable gets the step that its curvature asks for."""
    evaluator, curvature = context.noise.evaluator, context.curvature
    deviation = suit_noise(context, point.value)
    if not (deviation and has_differences(context) and curvature.exists):
        gradient_at(evaluator, point.x, point.value, point.grad)
        return
    stencil = evaluator.stencil
    centre, aside, slope = stencil[CENTRE:], stencil[ASIDE:], stencil[SLOPE : SLOPE + 1]
    copy(point.x, evaluator.shifted)
    centre[0], was_open = point.value, open_stencil(evaluator, MOST_CALLS * evaluator.dim)
    for axis in range(evaluator.dim):
        step = difference_step(deviation, curvature.hessian[axis, axis], context.is_central)
        has_slope = partial_slopes(
            evaluator, axis, max(step, evaluator.least_step), False, centre, aside, slope
        )
        point.grad[axis] = slope[0] if has_slope and math.isfinite(slope[0]) else 0.0
        if context.is_central and step <= point.x[axis] <= 1 - step and aside[0] < math.inf:
            _soften(curvature, axis, aside[0] - point.value + point.grad[axis] * step + 2 * deviation, step)
    close_stencil(evaluator, was_open)


@inlined
def _soften(curvature: Curvature, axis: int, most_rise: float, step: float) -> None:
    """A model that is too stiff would end the descent early. Central differences show that."""
    hessian = curvature.hessian
    share = math.sqrt(max(2 * most_rise / step / step / hessian[axis, axis], _LEAST_SOFTENING))
    for other in range(curvature.dim if share < 1 else 0):
        hessian[axis, other] *= share
        hessian[other, axis] *= share


@kernel
def shows_curvature(context: Context, point: Point, trial: Point) -> bool:
    """Whether the change of gradient differs from the model's by more than the noise of differences."""
    curvature, deviation = context.curvature, context.noise.evaluator.least_noise / DEVIATIONS
    if not (deviation and has_differences(context) and curvature.exists):
        return True
    surprise = error = 0.0
    add_scaled(trial.x, -1.0, point.x, curvature.step)
    for axis in range(curvature.dim):
        move, step = (
            curvature.step[axis],
            difference_step(deviation, curvature.hessian[axis, axis], context.is_central),
        )
        surprise += move * (
            trial.grad[axis] - point.grad[axis] - dot(curvature.hessian[axis], curvature.step)
        )
        error = math.hypot(error, (1.0 if context.is_central else 2.0) * deviation * move / step)
    return abs(surprise) > error


@kernel
def is_noise_known(noise: Noise, value: float) -> bool:
    """Whether it has been measured at about this value, or is the same at all values."""
    law, moved = noise.law, _MOVED * assume_noise(noise, value)
    if law.is_given or abs(value - noise.measured_at) <= moved:
        return True
    is_even = law.low_value < law.high_value < math.inf and law.high <= 3 * law.low
    return not law.is_rough and (is_even or abs(value - law.low_value) <= moved)


@kernel
def remedy(searcher: Searcher, context: Context, is_stalled: bool, way: Vector) -> bool:
    """For a descent that has met the noise, or has stalled on this way. True if new differences may help."""
    noise, point = context.noise, searcher.point
    before, context.remedies = deviation_at(noise, point.value), context.remedies + 1
    if context.remedies > _MAX_REMEDIES:
        return False
    if before and has_differences(context) and not context.is_central:
        context.is_central = True
        return True
    law, is_new = (
        noise.law,
        not abs(point.value - noise.measured_at) <= _MOVED * assume_noise(noise, point.value),
    )
    is_rough = law.is_rough or noise.is_rough
    if is_stalled:
        is_due = is_new
    else:  # jumps are dear to measure, which only the best point is worth
        is_due = (
            before > 0
            and not is_noise_known(noise, point.value)
            and not (is_rough and point.value > law.low_value)
        )
    if not is_due:
        return False
    if is_rough:
        noise.measured_at = point.value
    else:
        measure_noise(noise, point.x, point.value, searcher.stream)
    is_changed = not before / 4 <= deviation_at(noise, point.value) <= 3 * before
    if not is_changed and (is_rough or (is_stalled and law.hunts < _FRUITLESS_HUNTS)):
        hunt(noise, point.x, point.value, way, 1 if is_rough and before else 3)
    return not before / 4 <= deviation_at(noise, point.value) <= 3 * before


@kernel
def describe_end(searcher: Searcher, context: Context, length: float, fall: float) -> None:
    """From the step that the model would take next, and the fall that it promises."""
    finding, curvature = searcher.finding, context.curvature
    error = value_error(searcher.evaluator, searcher.point.value)
    random_direction(searcher.stream, searcher.dim, finding.soft)
    least = least_curvature(curvature, finding.soft) if curvature.exists else math.inf
    blur = math.sqrt(2 * error / least) if 0 < least else 0.0
    finding.x_error = min(max(3 * length, context.tolerance, blur), _MOST_ERROR)
    finding.f_error, finding.has_bowl = error + 10 * abs(fall), context.is_settled
