"""What the descents that spare calls share with their check: the noise, the curvature and the differences."""

import math
from collections.abc import Callable
from enum import IntEnum

from ..._compile import Matrix, Struct, Vector, inlined, kernel, rare
from ..._linalg.cholesky import factorise, solve_factored
from ..._linalg.vectors import TINY, clear, copy, multiply, new_vectors, norm, scale
from ..._numerics.sampling import random_direction
from ..._objective.differences import ASIDE, MOST_CALLS, partial_slope, use_differences
from ..._objective.evaluator import (
    ROUNDING,
    close_stencil,
    open_stencil,
    value_at,
    value_error,
)
from ..._objective.noise.level import Noise, NoiseLaw, assume_noise, deviation_at, hunt, measure_noise
from ..._objective.point import Point, gradient_at
from ..._tuning import descents as tuned
from ..._tuning.noise import TYPICAL_WIDTH
from ..bfgs.model import BfgsModel, symmetric_product
from ..solver import Searcher, Stage
from .known_ends import KnownEnds


class Curvature(Struct):
    """A descent's model, and the Hessian that it stands for."""

    STATE = ("model", "hessian")

    dim: int
    model: BfgsModel
    hessian: Matrix
    factor: Matrix  # work space

    def __init__(self, dim: int) -> None:
        self.dim, self.model = dim, BfgsModel(dim)
        self.hessian, self.factor = new_vectors(dim, dim), new_vectors(dim, dim)
        self.model.rescales = True


@kernel
def _invert(curvature: Curvature, matrix: Matrix, held: float, out: Matrix) -> bool:
    """Invert a matrix among the free variables. Each other variable gets `held` on the diagonal of `out`."""
    free, factor, ridge = curvature.model.free, curvature.factor, 0.0
    for axis in range(curvature.dim):
        ridge += tuned.RIDGE_OF_MEAN * matrix[axis, axis] / curvature.dim
    for axis in range(curvature.dim):
        multiply(matrix[axis], free, factor[axis])
        scale(free[axis], factor[axis], factor[axis])
        factor[axis, axis] = (1 + tuned.RIDGE) * matrix[axis, axis] + ridge if free[axis] else 1.0
    if not factorise(factor, curvature.dim):
        return False
    for axis in range(curvature.dim):
        clear(out[axis])
        out[axis, axis] = 1.0 if free[axis] else held
        solve_factored(factor, curvature.dim, out[axis])
    return True


@kernel
def read_model(curvature: Curvature) -> bool:
    """Set `hessian` from the model; False if there is none."""
    model = curvature.model
    if model.exists:
        model.exists = _invert(curvature, model.inverse, 1 / model.typical_inverse, curvature.hessian)
    return model.exists


@kernel
def adopt_hessian(curvature: Curvature) -> None:
    """Make `hessian` the model, with all variables free."""
    model, trace = curvature.model, 0.0
    for axis in range(curvature.dim):
        model.free[axis], trace = 1.0, trace + curvature.hessian[axis, axis]
    model.exists = _invert(curvature, curvature.hessian, 0.0, model.inverse)
    model.typical_inverse = curvature.dim / trace


@kernel
def make_isotropic(curvature: Curvature, size: float) -> None:
    for axis in range(curvature.dim):
        clear(curvature.hessian[axis])
        curvature.hessian[axis, axis] = size
    adopt_hessian(curvature)


@kernel
def _least_curvature(model: BfgsModel, soft: Vector) -> float:
    """Turn a direction into the softest of the model, by power iteration on its inverse."""
    least = math.inf
    for _ in range(tuned.POWER_STEPS if model.exists and norm(model.free) else 0):
        symmetric_product(model.inverse, soft, model.product)
        least = 1 / norm(model.product)
        scale(least, model.product, soft)
    return least


class FirstStage(IntEnum):
    """Where the next search begins."""

    DESCENT = 0
    CHECK = 1
    NEXT_SOLVER = 2


class SparingContext(Struct):
    noise: Noise
    curvature: Curvature
    prepare: Callable[[bool], None] | None  # called before each search, with True if that is a descent
    falls_within_constraints: Callable[[Searcher], bool] | None  # takes the place of `falls_to_row`
    known_ends: KnownEnds
    first_stage: FirstStage
    tolerance: float  # a descent ends at steps of this length
    is_settled: bool  # the last descent ended because its model promised no more
    is_central: bool  # differences are central, and not forward
    by_values: bool  # the user's gradient does not describe the values on the scale of their noise
    adaptations: int  # the calls of `adapt_to_noise` in this descent

    def __init__(self, searcher: Searcher, law: NoiseLaw, is_system: bool) -> None:
        self.noise, self.curvature = Noise(searcher.evaluator, law, is_system), Curvature(searcher.dim)
        self.known_ends = KnownEnds(searcher)


@inlined
def slopes_by_values(context: SparingContext) -> bool:
    """Whether slopes come from values, as a gradient takes calls anyway or does not describe them."""
    return context.noise.evaluator.gradient_calls > 0 or context.by_values


@inlined
def is_first_descent(context: SparingContext) -> bool:
    """False in a descent that a check has asked for, which goes on to shorter steps."""
    return context.tolerance == tuned.NEWTON_RANGE


@kernel
def difference_step(error: float, curvature: float, is_central: bool) -> float:
    """The step that balances noise against truncation (Gill, Murray and Wright, 1981, section 8.6)."""
    blur = error / max(curvature, TINY)
    if is_central:
        step = max(
            (TYPICAL_WIDTH * blur) ** (1 / 3), tuned.CENTRAL_BLURS * math.sqrt(blur), tuned.CENTRAL_STEP
        )
    else:
        step = max(2 * math.sqrt(blur), tuned.LEAST_DIFFERENCE)
    return min(step, tuned.LONGEST_DIFFERENCE)


@kernel
def suit_noise(context: SparingContext, value: float) -> float:
    """Set the evaluator's noise and its differences for this value. Returns the value's deviation."""
    noise, curvature, evaluator = context.noise, context.curvature, context.noise.evaluator
    deviation, model = assume_noise(noise, value), curvature.model
    typical = 1 / model.typical_inverse if model.exists else noise.law.fall / TYPICAL_WIDTH**2
    bend, error, noise_error = typical, deviation, deviation
    if noise.count and deviation:  # differences are taken of each residual, which bends over a typical width
        error = noise_error = deviation_at(noise, value)
        typical = math.sqrt(0.5 * typical / noise.count) / TYPICAL_WIDTH
    elif value < math.inf and model.exists:
        error += ROUNDING * abs(value)
    step = difference_step(error, typical, context.is_central)
    evaluator.noise_step = difference_step(noise_error, typical, False) if deviation else 0.0
    use_differences(evaluator, context.is_central, step)
    if noise.imposed:  # Noise from the constraints does not reach the objective's own differences.
        evaluator.noise_step = max(evaluator.noise_step, difference_step(noise.imposed, bend, False))
    return deviation + noise.imposed


@kernel
def differentiate(context: SparingContext, point: Point) -> None:
    """Take the gradient where the last value was taken. In noise, each axis gets a step of its own."""
    evaluator, curvature = context.noise.evaluator, context.curvature
    deviation = suit_noise(context, point.value)
    if not (deviation and slopes_by_values(context) and read_model(curvature)):
        gradient_at(evaluator, point.x, point.value, point.grad)
        return
    copy(point.x, evaluator.shifted)
    was_open = open_stencil(evaluator, MOST_CALLS * evaluator.dim)
    for axis in range(evaluator.dim):
        step = difference_step(deviation, curvature.hessian[axis, axis], context.is_central)
        point.grad[axis] = partial_slope(evaluator, axis, max(step, evaluator.least_step), False, point.value)
        aside = evaluator.stencil[ASIDE]
        if context.is_central and step <= point.x[axis] <= 1 - step and aside < math.inf:
            _soften(curvature, axis, aside - point.value + point.grad[axis] * step + 2 * deviation, step)
    close_stencil(evaluator, was_open)


@inlined
def _soften(curvature: Curvature, axis: int, most_rise: float, step: float) -> None:
    """Lower the model's curvature along an axis to the most that was seen, lest the descent end early."""
    inverse = curvature.model.inverse
    share = math.sqrt(max(2 * most_rise / step / step / curvature.hessian[axis, axis], tuned.LEAST_SOFTENING))
    for other in range(curvature.dim if share < 1 else 0):
        inverse[axis, other] /= share
        inverse[other, axis] /= share


@kernel
def _is_noise_known(noise: Noise, value: float) -> bool:
    """Whether the noise has been measured at about this value, or is the same at all values."""
    law, moved = noise.law, tuned.FALL_TO_NEW_NOISE * assume_noise(noise, value)
    if law.is_given or abs(value - noise.measured_at) <= moved:
        return True
    is_even = law.low_value < law.high_value < math.inf and law.high <= tuned.LOUDER * law.low
    return not law.is_rough and (is_even or abs(value - law.low_value) <= moved)


@inlined
def _has_changed(noise: Noise, value: float, before: float) -> bool:
    return not before / tuned.QUIETER <= deviation_at(noise, value) <= tuned.LOUDER * before


@kernel
def adapt_to_noise(searcher: Searcher, context: SparingContext, is_stalled: bool, way: Vector) -> bool:
    """Adapt a descent that has met the noise or stalled along `way`. True if new differences may help."""
    noise, point = context.noise, searcher.point
    before, context.adaptations = deviation_at(noise, point.value), context.adaptations + 1
    if context.adaptations > tuned.MOST_ADAPTATIONS:
        return False
    if before and slopes_by_values(context) and not context.is_central:
        context.is_central = True
        return True
    law, is_rough = noise.law, noise.law.is_rough or noise.is_rough
    moved = tuned.FALL_TO_NEW_NOISE * assume_noise(noise, point.value)
    if is_stalled:
        is_due = not abs(point.value - noise.measured_at) <= moved
    else:  # Jumps are dear to measure, so that is done only at the lowest point.
        is_worthwhile = before > 0 and not (is_rough and point.value > law.low_value)
        is_due = is_worthwhile and not _is_noise_known(noise, point.value)
    if not is_due:
        return False
    if is_rough:
        noise.measured_at = point.value
    else:
        measure_noise(noise, point.x, point.value, searcher.stream)
    may_hunt = law.fall > 0 and law.hunts < tuned.FRUITLESS_HUNTS  # the fall tells a jump from a cliff
    if not _has_changed(noise, point.value, before) and (is_rough or (is_stalled and may_hunt)):
        hunt(noise, point.x, point.value, way, 1 if is_rough and before else 3)
    return _has_changed(noise, point.value, before)


@kernel
def inspect_noise(searcher: Searcher, context: SparingContext, has_failed: bool) -> bool:
    """Measure the noise for a check, and seek jumps along the softest direction. True if it has risen."""
    noise, point, law = context.noise, searcher.point, context.noise.law
    before = deviation_at(noise, point.value)
    if law.is_given:
        return False
    if has_failed or (before > 0 and not law.is_rough and not _is_noise_known(noise, point.value)):
        measure_noise(noise, point.x, point.value, searcher.stream)
    may_be_rough = law.hunts < tuned.FRUITLESS_HUNTS_IN_CHECKS or law.is_rough or noise.is_rough
    is_suspect = has_failed and may_be_rough
    if is_suspect or law.is_rough or (noise.owes_hunt and not noise.has_hunted):
        hunt(noise, point.x, point.value, searcher.finding.soft, 3 if is_suspect else 1)
    return deviation_at(noise, point.value) > tuned.LOUDER_IN_CHECK * before


@rare
def has_jumps_around(searcher: Searcher, context: SparingContext) -> bool:
    """Hunt at a new minimum that is no plain bowl. It may be a mere tooth, far from all earlier hunts."""
    noise, point, way = context.noise, searcher.point, searcher.beside.x
    if searcher.evaluator.least_noise or noise.law.hunts >= tuned.FRUITLESS_HUNTS_AT_ROWS:
        return False
    searcher.evaluator.ceiling = math.inf
    random_direction(searcher.stream, searcher.dim, way)
    hunt(noise, point.x, point.value, way, 3)
    return deviation_at(noise, point.value) > 0


@inlined
def has_settled(searcher: Searcher, context: SparingContext, length: float, fall: float) -> bool:
    """Whether a descent is at its bottom, if its model plans a step of this length and this fall."""
    error = value_error(searcher.evaluator, searcher.point.value)
    return length < tuned.SETTLED_STEPS * context.tolerance or fall < tuned.SETTLED_ERRORS * error


@kernel
def end_descent(searcher: Searcher, context: SparingContext, length: float, fall: float) -> Stage:
    """Estimate the errors of the end point, from the step that the model would take next and its fall."""
    finding, error = searcher.finding, value_error(searcher.evaluator, searcher.point.value)
    if not context.is_settled:
        length = fall = 0.0
    random_direction(searcher.stream, searcher.dim, finding.soft)
    least = _least_curvature(context.curvature.model, finding.soft)
    blur = math.sqrt(2 * error / least) if 0 < least else 0.0
    finding.x_error = min(max(tuned.STEPS_OF_ERROR * length, context.tolerance, blur), tuned.MOST_END_ERROR)
    finding.f_error, finding.has_bowl = error + tuned.FALLS_OF_ERROR * abs(fall), context.is_settled
    return Stage.CHECK


@kernel
def hand_over(searcher: Searcher, context: SparingContext) -> Stage:
    """Give the point the value and the gradient that the next solver expects."""
    evaluator, point = searcher.evaluator, searcher.point
    context.is_central, point.value = False, value_at(evaluator, point.x)
    if point.value == math.inf:
        return Stage.FAILED
    suit_noise(context, point.value)
    gradient_at(evaluator, point.x, point.value, point.grad)
    searcher.first_step, searcher.first_share = tuned.FINE_STEP, 1.0
    return Stage.HAND_OVER
