"""Stencils about a point, and the quadratic that their values give.

They lie along the principal axes of the curvature that is known, and each arm is long enough to rise well
above the noise. So a narrow valley costs no more than a round bowl.

The check by values: fit a quadratic on a wide stencil, and see that a narrow one bears it out.

A kink, an inflection, a flat bottom and a dip in the noise all show another curvature at the other scale.
"""

import math
from collections.abc import Callable
from enum import IntEnum

from ..._compile.hints import Matrix, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.cholesky import factorise
from ..._linalg.eigen import diagonalise
from ..._linalg.vectors import TINY, add_scaled, clear, copy, dot, give_vectors, move_within_cube, new_vectors
from ..._objective.evaluator import close_stencil, open_stencil, value_at
from ..._objective.point import MOST_CALLS, Point, gradient_at
from ..bfgs.model import symmetric_product
from ..noisy.context import SparingContext, adopt_hessian, has_differences
from ..solver import Searcher

# Arms of the wide stencil, in the cube. The shortest is a few times the error of a descent. Noise lengthens
# it: up to the middle one for an ample rise, and up to the longest for the least rise that will do.
SHORTEST_ARM, LONG_ARM, LONGEST_ARM = 1.3e-4, 0.01, 0.25
_AMPLE_RISE, WANTED_RISE, LEAST_RISE = 2000, 45, 24  # in deviations
# Of the wide stencil to the narrow one: the noise allows the first, and a kink cannot hide at the second.
_LEAST_RATIO, _MOST_RATIO = 2, 16
DIAGONAL = math.sqrt(0.5)


class CheckResult(IntEnum):
    PASSED = 0
    AGAIN = 1  # with the curvature, the place or the free directions as they now are
    DESCEND = 2
    FAILED = 3


class Stencil(Struct):
    STATE = ()

    context: SparingContext
    # Under constraints: what to take off a value to get the Lagrangian; infinite where that is undefined.
    offset: Callable[[Vector], float] | None
    settle: Callable[[Vector, float], CheckResult]  # makes a goal feasible, given the deviation
    land: Callable[[Vector], bool] | None  # moves a point onto the feasible set, and spares the normals
    point_inward: Callable[[Vector, Vector], None]  # the sum of the inward normals of what holds a point

    corner_slope: float  # of the objective, where constraints leave no direction free; else 0
    size: int
    basis: Matrix  # orthonormal, of the free directions; the caller sets these two
    hessian: Matrix  # in that basis
    scaled: Matrix  # work space
    curvatures: Vector
    arms: Vector
    rises: Vector
    deviation: float
    centre: Vector
    level: float  # there
    grad: Vector  # there, among the free directions
    sample: Point
    other_grad: Vector

    def __init__(self, context: SparingContext) -> None:
        self.context, dim = context, context.curvature.dim
        self.basis, self.hessian, self.scaled = (new_vectors(dim, dim) for _ in range(3))
        self.sample = Point(dim)
        give_vectors(self, dim, "curvatures", "arms", "rises", "centre", "grad", "other_grad")


@kernel
def level_at(stencil: Stencil, x: Vector) -> float:
    value = value_at(stencil.context.noise.evaluator, x)
    return value if stencil.offset is None else value - stencil.offset(x)


@inlined
def uses_gradient(stencil: Stencil) -> bool:
    return stencil.offset is None and not has_differences(stencil.context)


@kernel
def wide_arm(stencil: Stencil, curvature: float) -> float:
    blur = 2 * stencil.deviation / curvature
    arm = min(math.sqrt(_AMPLE_RISE * blur), max(LONG_ARM, math.sqrt(WANTED_RISE * blur)))
    return min(max(arm, SHORTEST_ARM, 64 * stencil.context.noise.evaluator.least_step), LONGEST_ARM)


@inlined
def narrow_arm(stencil: Stencil, curvature: float) -> float:
    arm = wide_arm(stencil, curvature)
    ratio = 0.8 * (0.5 * curvature * arm * arm / stencil.deviation) ** 0.25
    return arm / min(max(ratio, _LEAST_RATIO), _MOST_RATIO)


@inlined
def corner_arm(stencil: Stencil, deviation: float) -> float:
    """In a corner no curvature is known. A longer move could cross a ridge, or a gap in the feasible set."""
    return WANTED_RISE * deviation / stencil.corner_slope if stencil.corner_slope else math.inf


@kernel
def align(stencil: Stencil, least: float) -> bool:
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
def place_centre(stencil: Stencil, point: Point, spread: float) -> bool:
    """At the point, or as near as leaves room for the arms. False if it had to move."""
    copy(point.x, stencil.centre)
    is_at_point = True
    for axis in range(stencil.context.curvature.dim):
        margin = 0.0
        for k in range(stencil.size):
            margin = max(margin, spread * stencil.arms[k] * abs(stencil.basis[k, axis]))
        stencil.centre[axis] = min(max(point.x[axis], margin), 1 - margin)
        is_at_point &= stencil.centre[axis] == point.x[axis]
    is_known = is_at_point and stencil.offset is None
    stencil.level = point.value if is_known else level_at(stencil, stencil.centre)
    return is_at_point


@kernel
def measure_arms(stencil: Stencil, with_gradients: bool) -> bool:
    """Set `rises` and `grad`; and, with gradients, the rows of `hessian`."""
    evaluator, sample, is_defined = stencil.context.noise.evaluator, stencil.sample, True
    was_open = open_stencil(evaluator, 2 * stencil.size * (1 + with_gradients * MOST_CALLS * evaluator.dim))
    clear(stencil.grad)
    for k in range(stencil.size):
        total = difference = 0.0
        for side in (-1.0, 1.0):
            copy(sample.grad, stencil.other_grad)
            move_within_cube(stencil.centre, side * stencil.arms[k], stencil.basis[k], sample.x)
            rise = level_at(stencil, sample.x) - stencil.level
            is_defined &= abs(rise) < math.inf
            total, difference = total + rise, difference + side * rise
            if with_gradients and abs(rise) < math.inf:
                gradient_at(evaluator, sample.x, stencil.level + rise, sample.grad)
        stencil.rises[k] = total / 2
        add_scaled(stencil.grad, difference / (2 * stencil.arms[k]), stencil.basis[k], stencil.grad)
        add_scaled(sample.grad, -1.0, stencil.other_grad, sample.grad)
        for j in range(stencil.size):
            stencil.hessian[k, j] = (
                dot(sample.grad, stencil.basis[j]) / (2 * stencil.arms[k]) if with_gradients else 0.0
            )
    close_stencil(evaluator, was_open)
    return is_defined


@inlined
def measured_curvature(stencil: Stencil, k: int) -> float:
    return 2 * stencil.rises[k] / stencil.arms[k] / stencil.arms[k]


@inlined
def gradients_agree(stencil: Stencil) -> bool:
    """With the values and with each other. If so, the Hessian is made symmetric."""
    hessian = stencil.hessian
    for k in range(stencil.size):
        own = measured_curvature(stencil, k)
        if not abs(hessian[k, k] - own) <= 0.5 * own:
            return False
        for j in range(k):
            if not abs(hessian[k, j] - hessian[j, k]) <= 0.3 * math.sqrt(own) * math.sqrt(hessian[j, j]):
                return False
            hessian[k, j] = hessian[j, k] = 0.5 * (hessian[k, j] + hessian[j, k])
    return True


@kernel
def measure_cross_terms(stencil: Stencil) -> bool:
    """Over long arms both sides are taken, as the cubic terms then cancel."""
    arms, basis, x = stencil.arms, stencil.basis, stencil.sample.x
    evaluator, is_defined = stencil.context.noise.evaluator, True
    was_open = open_stencil(evaluator, stencil.size**2)
    for k in range(stencil.size):
        stencil.hessian[k, k] = measured_curvature(stencil, k)
        for j in range(k):
            sides, excess = 2 if max(arms[j], arms[k]) > 0.3 * LONG_ARM else 1, 0.0
            for side in range(sides):
                share = -DIAGONAL if side else DIAGONAL
                add_scaled(stencil.centre, share * arms[k], basis[k], x)
                move_within_cube(x, share * arms[j], basis[j], x)
                slope = share * (
                    arms[k] * dot(stencil.grad, basis[k]) + arms[j] * dot(stencil.grad, basis[j])
                )
                excess += (
                    level_at(stencil, x) - stencil.level - slope - 0.5 * (stencil.rises[k] + stencil.rises[j])
                )
            is_defined &= abs(excess) < math.inf
            stencil.hessian[k, j] = stencil.hessian[j, k] = 2 * excess / sides / arms[k] / arms[j]
    close_stencil(evaluator, was_open)
    return is_defined


_TOO_HIGH = 30  # times the rise that was planned: the arm may reach beyond the bowl
_GROWTH = 16  # a curvature that did not show is taken to be lower by this at most
_MISMATCH = 1.45  # between the scales. A kink gives 2 or more, and a quartic 4
_SKEW = 0.25  # the least eigenvalue, at a unit diagonal, of a Hessian whose basis was a good one
_FARTHEST, _FARTHEST_IN_NOISE = 8, 2  # arms: a longer Newton step is the descent's job
_POLISHES, _CONTRACTION = 4, 0.2
_PLACED = 1e-7  # after a step this short the error is far smaller, as the Hessian is good to two digits


@inlined
def _basis_was_good(stencil: Stencil) -> bool:
    hessian = stencil.hessian
    for k in range(stencil.size):
        for j in range(stencil.size):
            stencil.scaled[k, j] = hessian[k, j] / math.sqrt(hessian[k, k]) / math.sqrt(hessian[j, j])
        stencil.scaled[k, k] -= _SKEW
    return factorise(stencil.scaled, stencil.size)


@kernel
def _judge_arms(stencil: Stencil) -> CheckResult:
    """Whether each rose as it should. If not, the model gets what they showed."""
    is_resolved, is_sloping, is_hopeless = True, False, False
    for k in range(stencil.size):
        rise, arm, planned = stencil.rises[k], stencil.arms[k], stencil.curvatures[k]
        is_low = not rise >= LEAST_RISE * stencil.deviation
        is_high = arm > 4 * SHORTEST_ARM and measured_curvature(stencil, k) > _TOO_HIGH * planned
        is_resolved &= not (is_low or is_high)
        is_sloping |= abs(dot(stencil.grad, stencil.basis[k])) * arm > 4 * (
            stencil.deviation + max(rise, 0.0)
        )
        is_hopeless |= is_low and (arm == LONGEST_ARM or rise < -LEAST_RISE * stencil.deviation)
    if is_resolved:
        return CheckResult.PASSED
    for k in range(stencil.size):
        clear(stencil.hessian[k])
        resolved = 2 * WANTED_RISE * stencil.deviation / stencil.arms[k] ** 2  # by an arm of this length
        stencil.hessian[k, k] = max(
            measured_curvature(stencil, k), min(stencil.curvatures[k], resolved) / _GROWTH
        )
    align(stencil, TINY)
    return CheckResult.DESCEND if is_sloping else CheckResult.FAILED if is_hopeless else CheckResult.AGAIN


@kernel
def _plan_step(stencil: Stencil) -> tuple[float, float, float]:
    """Put Newton's goal in the sample. Returns the step's length, that in wide arms, and its fall."""
    copy(stencil.centre, stencil.sample.x)
    length = reach = fall = 0.0
    for k in range(stencil.size):
        slope = dot(stencil.grad, stencil.basis[k])
        move = -slope / stencil.curvatures[k]
        add_scaled(stencil.sample.x, move, stencil.basis[k], stencil.sample.x)
        length, fall = math.hypot(length, move), fall - 0.5 * move * slope
        reach = max(reach, abs(move) / wide_arm(stencil, stencil.curvatures[k]))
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
    """Step along a direction that curves down. The model knows no such thing, so it goes."""
    length = -math.copysign(_FARTHEST_IN_NOISE * arm, dot(stencil.grad, stencil.basis[k]))
    move_within_cube(point.x, length, stencil.basis[k], stencil.sample.x)
    before = point.value
    _move(stencil, point, -LEAST_RISE * stencil.deviation)
    stencil.context.curvature.model.exists &= point.value == before
    return point.value < before


@inlined
def _least_rise(stencil: Stencil) -> float:
    least = math.inf
    for k in range(stencil.size):
        least = min(least, 0.5 * stencil.curvatures[k] * wide_arm(stencil, stencil.curvatures[k]) ** 2)
    return least


@inlined
def _scales_agree(stencil: Stencil) -> bool:
    for k in range(stencil.size):
        expected, slack = 0.5 * stencil.curvatures[k] * stencil.arms[k] ** 2, 3 * stencil.deviation
        if not expected / _MISMATCH - slack <= stencil.rises[k] <= expected * _MISMATCH + slack:
            return False
    return True


@kernel
def _polish(stencil: Stencil, point: Point, is_noisy: bool, on_mismatch: CheckResult) -> CheckResult:
    """Newton steps with the narrow stencil."""
    last, most_rise = math.inf, 8 * stencil.deviation + 0.01 * _least_rise(stencil)
    for attempt in range(_POLISHES):
        for k in range(stencil.size):
            stencil.arms[k] = narrow_arm(stencil, stencil.curvatures[k])
        is_at_point = place_centre(stencil, point, 1.0)
        if not (is_at_point or is_noisy) or not measure_arms(stencil, False):
            return CheckResult.FAILED
        if not _scales_agree(stencil):
            return on_mismatch
        length, reach, fall = _plan_step(stencil)
        result = _move(stencil, point, most_rise) if reach < 1 else CheckResult.DESCEND
        if result != CheckResult.PASSED:
            return result
        is_down = fall <= stencil.deviation * max(1.0, 0.25 * stencil.size) or (
            not is_at_point and reach < 0.5
        )
        if (is_down and (is_noisy or attempt > 0)) or length <= _PLACED:
            return CheckResult.PASSED
        if length > _CONTRACTION * last and not is_noisy:
            break
        last = length
    return CheckResult.FAILED


@kernel
def examine(searcher: Searcher, stencil: Stencil, deviation: float, is_noisy: bool) -> CheckResult:
    """One wide stencil in the free directions, and what follows from it. It moves the point."""
    context, point, size, least, stencil.deviation = (
        stencil.context,
        searcher.point,
        stencil.size,
        math.inf,
        deviation,
    )
    for k in range(size):
        symmetric_product(context.curvature.hessian, stencil.basis[k], stencil.grad)
        for j in range(k + 1):
            stencil.hessian[k, j] = stencil.hessian[j, k] = dot(stencil.grad, stencil.basis[j])
        least = min(least, stencil.hessian[k, k])
    align(stencil, max(1e-8 * least, TINY))
    for k in range(size):
        stencil.arms[k] = wide_arm(stencil, stencil.curvatures[k])
    if not (place_centre(stencil, point, 2 * DIAGONAL) or is_noisy):
        return CheckResult.FAILED
    if not measure_arms(stencil, uses_gradient(stencil)):
        return CheckResult.FAILED
    for k in range(size):
        if stencil.rises[k] < -LEAST_RISE * deviation and _leaves_saddle(stencil, point, k, stencil.arms[k]):
            return CheckResult.DESCEND
    result = _judge_arms(stencil)
    if result != CheckResult.PASSED:
        return result
    context.by_values |= uses_gradient(stencil) and not gradients_agree(stencil)
    if not (uses_gradient(stencil) or measure_cross_terms(stencil)):
        return CheckResult.FAILED

    was_good, least = _basis_was_good(stencil), math.inf
    for k in range(size):
        least = min(least, stencil.hessian[k, k])
    is_convex = align(stencil, least / _GROWTH)
    for k in range(0 if is_convex else size):
        if stencil.hessian[k, k] < 0 and _leaves_saddle(
            stencil, point, k, wide_arm(stencil, -stencil.hessian[k, k])
        ):
            return CheckResult.DESCEND
    _, reach, _ = _plan_step(stencil)
    if reach > (_FARTHEST_IN_NOISE if is_noisy else _FARTHEST):
        return CheckResult.DESCEND
    if not is_convex or (is_noisy and not was_good):
        return CheckResult.AGAIN
    result = _move(stencil, point, 8 * deviation + 0.1 * _least_rise(stencil))
    if result != CheckResult.PASSED or (is_noisy and reach > 0.7):
        return CheckResult.AGAIN if result == CheckResult.PASSED else result
    is_fair_test = was_good and not (is_noisy and reach > 0.25)
    return _polish(stencil, point, is_noisy, CheckResult.FAILED if is_fair_test else CheckResult.AGAIN)


@kernel
def softest_curvature(stencil: Stencil, soft: Vector) -> float:
    """After a pass. Its direction goes to `soft`, if any is free."""
    least = math.inf
    for k in range(stencil.size):
        if stencil.curvatures[k] < least:
            least = stencil.curvatures[k]
            copy(stencil.basis[k], soft)
    return least
