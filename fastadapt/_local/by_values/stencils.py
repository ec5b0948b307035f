"""The check by values: fit a quadratic on a wide stencil, and see that a narrow one bears it out.

A kink, an inflection, a flat bottom and a dip in the noise all show another curvature at the other scale.
Stencils lie along the principal axes of the known curvature, and each arm is long enough to rise well above
the noise. So a narrow valley costs no more than a round bowl.
"""

import math
from collections.abc import Callable
from enum import IntEnum

from ..._compile import Matrix, Struct, Vector, inlined, kernel
from ..._linalg.cholesky import factorise
from ..._linalg.eigen import diagonalise
from ..._linalg.vectors import TINY, add_scaled, clear, copy, dot, give_vectors, move_within_cube, new_vectors
from ..._objective.differences import MOST_CALLS
from ..._objective.evaluator import close_stencil, open_stencil, value_at
from ..._objective.point import Point, gradient_at
from ..._tuning import by_values as tuned
from ..._tuning.checks import CORNER_STEPS
from ..bfgs.model import symmetric_product
from ..noisy.context import SparingContext, adopt_hessian, slopes_by_values
from ..solver import Searcher

_DIAGONAL = math.sqrt(0.5)


class CheckResult(IntEnum):
    PASSED = 0
    AGAIN = 1  # repeat the check, since the curvature, the place or the free directions have changed
    DESCEND = 2  # descend further first
    FAILED = 3


class Stencil(Struct):
    """The points around a centre, and the quadratic that their values give."""

    STATE = ()

    context: SparingContext
    # Under constraints: what to take off a value to get the Lagrangian; infinite where that is undefined.
    offset: Callable[[Vector], float] | None
    settle: Callable[[Vector, float], CheckResult]  # makes a goal feasible, given the deviation
    land: Callable[[Vector], bool] | None  # moves a point onto the feasible set, and spares the normals
    point_inward: Callable[[Vector, Vector], None]  # the sum of the inward normals of what holds a point

    corner_slope: float  # the objective's slope, where constraints leave no direction free; else 0
    size: int  # the number of free directions
    basis: Matrix  # the free directions, as orthonormal rows; the caller sets these and `size`
    hessian: Matrix  # the Hessian in that basis
    scaled: Matrix  # work space
    curvatures: Vector
    arms: Vector
    rises: Vector  # the mean rise at the two ends of each arm
    deviation: float
    centre: Vector
    level: float  # the value at the centre
    grad: Vector  # the gradient at the centre, within the free directions
    sample: Point
    other_grad: Vector

    def __init__(self, context: SparingContext) -> None:
        self.context, dim = context, context.curvature.dim
        self.basis, self.hessian, self.scaled = (new_vectors(dim, dim) for _ in range(3))
        self.sample = Point(dim)
        give_vectors(self, dim, "curvatures", "arms", "rises", "centre", "grad", "other_grad")


@kernel
def _level_at(stencil: Stencil, x: Vector) -> float:
    value = value_at(stencil.context.noise.evaluator, x)
    return value if stencil.offset is None else value - stencil.offset(x)


@inlined
def _uses_gradient(stencil: Stencil) -> bool:
    return stencil.offset is None and not slopes_by_values(stencil.context)


@kernel
def _wide_arm(stencil: Stencil, curvature: float) -> float:
    blur = 2 * stencil.deviation / curvature
    arm = min(math.sqrt(tuned.AMPLE_RISE * blur), max(tuned.LONG_ARM, math.sqrt(tuned.WANTED_RISE * blur)))
    least_arm = CORNER_STEPS * stencil.context.noise.evaluator.least_step
    return min(max(arm, tuned.SHORTEST_ARM, least_arm), tuned.LONGEST_ARM)


@inlined
def _narrow_arm(stencil: Stencil, curvature: float) -> float:
    arm = _wide_arm(stencil, curvature)
    ratio = tuned.RATIO_FACTOR * (0.5 * curvature * arm * arm / stencil.deviation) ** 0.25
    return arm / min(max(ratio, tuned.LEAST_RATIO), tuned.MOST_RATIO)


@inlined
def corner_arm(stencil: Stencil, deviation: float) -> float:
    """The longest arm in a corner, where no curvature is known. A longer one could cross a ridge or a gap."""
    return tuned.WANTED_RISE * deviation / stencil.corner_slope if stencil.corner_slope else math.inf


@kernel
def _align(stencil: Stencil, least: float) -> bool:
    """Turn to the Hessian's principal axes, and make it the model. False if a curvature had to be raised."""
    model, size, stiffest, is_convex = stencil.context.curvature, stencil.size, TINY, True
    diagonalise(stencil.hessian, size, stencil.basis)
    for k in range(size):
        is_convex &= stencil.hessian[k, k] > 0
        stencil.curvatures[k] = stencil.hessian[k, k] if stencil.hessian[k, k] > 0 else least
        stiffest = max(stiffest, stencil.curvatures[k])
    for axis in range(model.dim):
        row = model.hessian[axis]
        clear(row)
        row[axis] = stiffest * (size < model.dim)
        for k in range(size):
            weight = stencil.curvatures[k] - stiffest * (size < model.dim)
            add_scaled(row, weight * stencil.basis[k, axis], stencil.basis[k], row)
    adopt_hessian(model)
    return is_convex


@kernel
def _place_centre(stencil: Stencil, point: Point, spread: float) -> bool:
    """Put the centre at the point, or as near as leaves room for the arms. False if it had to move."""
    copy(point.x, stencil.centre)
    is_at_point = True
    for axis in range(stencil.context.curvature.dim):
        margin = 0.0
        for k in range(stencil.size):
            margin = max(margin, spread * stencil.arms[k] * abs(stencil.basis[k, axis]))
        stencil.centre[axis] = min(max(point.x[axis], margin), 1 - margin)
        is_at_point &= stencil.centre[axis] == point.x[axis]
    is_known = is_at_point and stencil.offset is None
    stencil.level = point.value if is_known else _level_at(stencil, stencil.centre)
    return is_at_point


@kernel
def _measure_arms(stencil: Stencil, with_gradients: bool) -> bool:
    """Set `rises` and `grad`; and, with gradients, the rows of `hessian`."""
    evaluator, sample, is_defined = stencil.context.noise.evaluator, stencil.sample, True
    was_open = open_stencil(evaluator, 2 * stencil.size * (1 + with_gradients * MOST_CALLS * evaluator.dim))
    clear(stencil.grad)
    for k in range(stencil.size):
        total = difference = 0.0
        for side in (-1.0, 1.0):
            copy(sample.grad, stencil.other_grad)
            move_within_cube(stencil.centre, side * stencil.arms[k], stencil.basis[k], sample.x)
            rise = _level_at(stencil, sample.x) - stencil.level
            is_defined &= abs(rise) < math.inf
            total, difference = total + rise, difference + side * rise
            if with_gradients and abs(rise) < math.inf:
                gradient_at(evaluator, sample.x, stencil.level + rise, sample.grad)
        stencil.rises[k] = total / 2
        add_scaled(stencil.grad, difference / (2 * stencil.arms[k]), stencil.basis[k], stencil.grad)
        add_scaled(sample.grad, -1.0, stencil.other_grad, sample.grad)
        for j in range(stencil.size):
            change = dot(sample.grad, stencil.basis[j]) if with_gradients else 0.0
            stencil.hessian[k, j] = change / (2 * stencil.arms[k])
    close_stencil(evaluator, was_open)
    return is_defined


@inlined
def _slope(stencil: Stencil, k: int) -> float:
    return dot(stencil.grad, stencil.basis[k])


@inlined
def _measured_curvature(stencil: Stencil, k: int) -> float:
    return 2 * stencil.rises[k] / stencil.arms[k] / stencil.arms[k]


@inlined
def _gradients_agree(stencil: Stencil) -> bool:
    """Whether the gradients agree with the values and with each other. If so, the Hessian is symmetrised."""
    hessian = stencil.hessian
    for k in range(stencil.size):
        own = _measured_curvature(stencil, k)
        if not abs(hessian[k, k] - own) <= tuned.GRADIENT_MISMATCH * own:
            return False
        for j in range(k):
            allowed = tuned.ASYMMETRY * math.sqrt(own) * math.sqrt(hessian[j, j])
            if not abs(hessian[k, j] - hessian[j, k]) <= allowed:
                return False
            hessian[k, j] = hessian[j, k] = 0.5 * (hessian[k, j] + hessian[j, k])
    return True


@kernel
def _measure_cross_terms(stencil: Stencil) -> bool:
    """Complete the Hessian from values on the diagonals. Long arms use both sides, so cubic terms cancel."""
    arms, basis, grad, rises, x = stencil.arms, stencil.basis, stencil.grad, stencil.rises, stencil.sample.x
    evaluator, is_defined = stencil.context.noise.evaluator, True
    was_open = open_stencil(evaluator, stencil.size**2)
    for k in range(stencil.size):
        stencil.hessian[k, k] = _measured_curvature(stencil, k)
        for j in range(k):
            sides, excess = 2 if max(arms[j], arms[k]) > tuned.TWO_SIDED_ARM else 1, 0.0
            for side in range(sides):
                share = -_DIAGONAL if side else _DIAGONAL
                add_scaled(stencil.centre, share * arms[k], basis[k], x)
                move_within_cube(x, share * arms[j], basis[j], x)
                slope = share * (arms[k] * dot(grad, basis[k]) + arms[j] * dot(grad, basis[j]))
                excess += _level_at(stencil, x) - stencil.level - slope - 0.5 * (rises[k] + rises[j])
            is_defined &= abs(excess) < math.inf
            stencil.hessian[k, j] = stencil.hessian[j, k] = 2 * excess / sides / arms[k] / arms[j]
    close_stencil(evaluator, was_open)
    return is_defined


@inlined
def _basis_was_good(stencil: Stencil) -> bool:
    hessian = stencil.hessian
    for k in range(stencil.size):
        for j in range(stencil.size):
            stencil.scaled[k, j] = hessian[k, j] / math.sqrt(hessian[k, k]) / math.sqrt(hessian[j, j])
        stencil.scaled[k, k] -= tuned.SKEW
    return factorise(stencil.scaled, stencil.size)


@kernel
def _judge_arms(stencil: Stencil) -> CheckResult:
    """Judge whether each arm rose as planned. If not, the model gets the curvatures that they showed."""
    deviation, is_resolved, is_sloping, is_hopeless = stencil.deviation, True, False, False
    for k in range(stencil.size):
        rise, arm, planned = stencil.rises[k], stencil.arms[k], stencil.curvatures[k]
        is_low = not rise >= tuned.LEAST_RISE * deviation
        is_high = arm > tuned.SHRINKABLE_ARM and _measured_curvature(stencil, k) > tuned.TOO_HIGH * planned
        is_resolved &= not (is_low or is_high)
        is_sloping |= abs(_slope(stencil, k)) * arm > tuned.SLOPING * (deviation + max(rise, 0.0))
        is_hopeless |= is_low and (arm == tuned.LONGEST_ARM or rise < -tuned.LEAST_RISE * deviation)
    if is_resolved:
        return CheckResult.PASSED
    for k in range(stencil.size):
        clear(stencil.hessian[k])
        resolved = 2 * tuned.WANTED_RISE * deviation / stencil.arms[k] ** 2  # what this arm could show
        least = min(stencil.curvatures[k], resolved) / tuned.HIDDEN_CURVATURE
        stencil.hessian[k, k] = max(_measured_curvature(stencil, k), least)
    _align(stencil, TINY)
    return CheckResult.DESCEND if is_sloping else CheckResult.FAILED if is_hopeless else CheckResult.AGAIN


@kernel
def _plan_step(stencil: Stencil) -> tuple[float, float, float]:
    """Put Newton's goal in `sample`. Returns the step's length, its length in wide arms, and its fall."""
    copy(stencil.centre, stencil.sample.x)
    length = reach = fall = 0.0
    for k in range(stencil.size):
        slope = _slope(stencil, k)
        move = -slope / stencil.curvatures[k]
        add_scaled(stencil.sample.x, move, stencil.basis[k], stencil.sample.x)
        length, fall = math.hypot(length, move), fall - 0.5 * move * slope
        reach = max(reach, abs(move) / _wide_arm(stencil, stencil.curvatures[k]))
    return length, reach, fall


@kernel
def _move(stencil: Stencil, point: Point, most_rise: float) -> CheckResult:
    goal = stencil.sample
    result = stencil.settle(goal.x, stencil.deviation)
    if result == CheckResult.FAILED:
        return result
    value = value_at(stencil.context.noise.evaluator, goal.x)
    if not value <= point.value + most_rise:
        return CheckResult.FAILED if result == CheckResult.PASSED else CheckResult.DESCEND
    copy(goal.x, point.x)
    point.value = value
    return result


@kernel
def _leaves_saddle(stencil: Stencil, point: Point, k: int, arm: float) -> bool:
    """Step along a direction that curves down. If that gains, drop the model, which cannot describe it."""
    length = -math.copysign(tuned.FARTHEST_IN_NOISE * arm, _slope(stencil, k))
    move_within_cube(point.x, length, stencil.basis[k], stencil.sample.x)
    before = point.value
    _move(stencil, point, -tuned.LEAST_RISE * stencil.deviation)
    stencil.context.curvature.model.exists &= point.value == before
    return point.value < before


@inlined
def _least_rise(stencil: Stencil) -> float:
    least = math.inf
    for k in range(stencil.size):
        least = min(least, 0.5 * stencil.curvatures[k] * _wide_arm(stencil, stencil.curvatures[k]) ** 2)
    return least


@inlined
def _scales_agree(stencil: Stencil) -> bool:
    for k in range(stencil.size):
        expected = 0.5 * stencil.curvatures[k] * stencil.arms[k] ** 2
        slack = tuned.SCALES_SLACK * stencil.deviation
        if not expected / tuned.MISMATCH - slack <= stencil.rises[k] <= expected * tuned.MISMATCH + slack:
            return False
    return True


@kernel
def _polish(stencil: Stencil, point: Point, is_noisy: bool, on_mismatch: CheckResult) -> CheckResult:
    """Take Newton steps with the narrow stencil."""
    last, deviation = math.inf, stencil.deviation
    most_rise = tuned.RISE_IN_NOISE * deviation + tuned.NARROW_RISE * _least_rise(stencil)
    for attempt in range(tuned.POLISHES):
        for k in range(stencil.size):
            stencil.arms[k] = _narrow_arm(stencil, stencil.curvatures[k])
        is_at_point = _place_centre(stencil, point, 1.0)
        if not (is_at_point or is_noisy) or not _measure_arms(stencil, False):
            return CheckResult.FAILED
        if not _scales_agree(stencil):
            return on_mismatch
        length, reach, fall = _plan_step(stencil)
        result = _move(stencil, point, most_rise) if reach < 1 else CheckResult.DESCEND
        if result != CheckResult.PASSED:
            return result
        is_down = fall <= deviation * max(1.0, tuned.FALL_PER_DIRECTION * stencil.size)
        is_down |= not is_at_point and reach < tuned.NEAR_BY_BOUND
        if (is_down and (is_noisy or attempt > 0)) or length <= tuned.PLACED:
            return CheckResult.PASSED
        if length > tuned.CONTRACTION * last and not is_noisy:
            break
        last = length
    return CheckResult.FAILED


@kernel
def check_curvature(searcher: Searcher, stencil: Stencil, deviation: float, is_noisy: bool) -> CheckResult:
    """Measure a wide stencil, take its Newton step, and polish with the narrow one. This moves the point."""
    context, point, size = stencil.context, searcher.point, stencil.size
    least, stencil.deviation = math.inf, deviation
    for k in range(size):
        symmetric_product(context.curvature.hessian, stencil.basis[k], stencil.grad)
        for j in range(k + 1):
            stencil.hessian[k, j] = stencil.hessian[j, k] = dot(stencil.grad, stencil.basis[j])
        least = min(least, stencil.hessian[k, k])
    _align(stencil, max(tuned.LEAST_CURVATURE * least, TINY))
    for k in range(size):
        stencil.arms[k] = _wide_arm(stencil, stencil.curvatures[k])
    if not (_place_centre(stencil, point, 2 * _DIAGONAL) or is_noisy):
        return CheckResult.FAILED
    if not _measure_arms(stencil, _uses_gradient(stencil)):
        return CheckResult.FAILED
    for k in range(size):
        curves_down = stencil.rises[k] < -tuned.LEAST_RISE * deviation
        if curves_down and _leaves_saddle(stencil, point, k, stencil.arms[k]):
            return CheckResult.DESCEND
    result = _judge_arms(stencil)
    if result != CheckResult.PASSED:
        return result
    context.by_values |= _uses_gradient(stencil) and not _gradients_agree(stencil)
    if not (_uses_gradient(stencil) or _measure_cross_terms(stencil)):
        return CheckResult.FAILED

    was_good, least = _basis_was_good(stencil), math.inf
    for k in range(size):
        least = min(least, stencil.hessian[k, k])
    is_convex = _align(stencil, least / tuned.HIDDEN_CURVATURE)
    for k in range(0 if is_convex else size):
        curvature = stencil.hessian[k, k]
        if curvature < 0 and _leaves_saddle(stencil, point, k, _wide_arm(stencil, -curvature)):
            return CheckResult.DESCEND
    _, reach, _ = _plan_step(stencil)
    if reach > (tuned.FARTHEST_IN_NOISE if is_noisy else tuned.FARTHEST):
        return CheckResult.DESCEND
    if not is_convex or (is_noisy and not was_good):
        return CheckResult.AGAIN
    result = _move(stencil, point, tuned.RISE_IN_NOISE * deviation + tuned.WIDE_RISE * _least_rise(stencil))
    if result != CheckResult.PASSED or (is_noisy and reach > tuned.REPEAT_REACH):
        return CheckResult.AGAIN if result == CheckResult.PASSED else result
    is_fair_test = was_good and not (is_noisy and reach > tuned.FAIR_REACH)
    return _polish(stencil, point, is_noisy, CheckResult.FAILED if is_fair_test else CheckResult.AGAIN)


@kernel
def softest_curvature(stencil: Stencil, soft: Vector) -> float:
    """The least curvature of a stencil that has passed. Its direction goes to `soft`, if any is free."""
    least = math.inf
    for k in range(stencil.size):
        if stencil.curvatures[k] < least:
            least = stencil.curvatures[k]
            copy(stencil.basis[k], soft)
    return least
