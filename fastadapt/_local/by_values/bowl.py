"""The check by values: fit a quadratic on a wide stencil, and see that a narrow one bears it out.

A kink, an inflection, a flat bottom and a dip in the noise all show another curvature at the other scale.
"""

import math

from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel
from ..._linalg.cholesky import factorise
from ..._linalg.vectors import TINY, add_scaled, clear, copy, dot, move_within_cube
from ..._objective.evaluator import value_at
from ..._objective.point import Point
from ..bfgs.model import symmetric_product
from ..searcher import Searcher
from .stencils import (
    DIAGONAL,
    LEAST_RISE,
    LONGEST_ARM,
    SHORTEST_ARM,
    WANTED_RISE,
    Bowl,
    Verdict,
    align,
    gradients_agree,
    measure_arms,
    measure_cross_terms,
    measured_curvature,
    narrow_arm,
    place_centre,
    uses_gradient,
    wide_arm,
)

_TOO_HIGH = 30  # times the rise that was planned: the arm may reach beyond the bowl
_GROWTH = 16  # a curvature that did not show is taken to be lower by this at most
_MISMATCH = 1.45  # between the scales. A kink gives 2 or more, and a quartic 4
_SKEW = 0.25  # the least eigenvalue, at a unit diagonal, of a Hessian whose basis was a good one
_FARTHEST, _FARTHEST_IN_NOISE = 8, 2  # arms: a longer Newton step is the descent's job
_POLISHES, _CONTRACTION = 4, 0.2
_PLACED = 1e-7  # after a step this short the error is far smaller, as the Hessian is good to two digits


@inlined
def _basis_was_good(bowl: Bowl) -> bool:
    hessian = bowl.hessian
    for k in range(bowl.size):
        for j in range(bowl.size):
            bowl.scaled[k, j] = hessian[k, j] / math.sqrt(hessian[k, k]) / math.sqrt(hessian[j, j])
        bowl.scaled[k, k] -= _SKEW
    return factorise(bowl.scaled, bowl.size)


@kernel
def _judge_arms(bowl: Bowl) -> Verdict:
    """Whether each rose as it should. If not, the model gets what they showed."""
    is_resolved, is_sloping, is_hopeless = True, False, False
    for k in range(bowl.size):
        rise, arm, planned = bowl.rises[k], bowl.arms[k], bowl.curvatures[k]
        is_low = not rise >= LEAST_RISE * bowl.deviation
        is_high = arm > 4 * SHORTEST_ARM and measured_curvature(bowl, k) > _TOO_HIGH * planned
        is_resolved &= not (is_low or is_high)
        is_sloping |= abs(dot(bowl.grad, bowl.basis[k])) * arm > 4 * (bowl.deviation + max(rise, 0.0))
        is_hopeless |= is_low and (arm == LONGEST_ARM or rise < -LEAST_RISE * bowl.deviation)
    if is_resolved:
        return Verdict.PASSED
    for k in range(bowl.size):
        clear(bowl.hessian[k])
        resolved = 2 * WANTED_RISE * bowl.deviation / bowl.arms[k] ** 2  # by an arm of this length
        bowl.hessian[k, k] = max(measured_curvature(bowl, k), min(bowl.curvatures[k], resolved) / _GROWTH)
    align(bowl, TINY)
    return Verdict.DESCEND if is_sloping else Verdict.FAILED if is_hopeless else Verdict.AGAIN


@kernel
def _plan_step(bowl: Bowl) -> tuple[float, float, float]:
    """Put Newton's goal in the sample. Returns the step's length, that in wide arms, and its fall."""
    copy(bowl.centre, bowl.sample.x)
    length = reach = fall = 0.0
    for k in range(bowl.size):
        slope = dot(bowl.grad, bowl.basis[k])
        move = -slope / bowl.curvatures[k]
        add_scaled(bowl.sample.x, move, bowl.basis[k], bowl.sample.x)
        length, fall = math.hypot(length, move), fall - 0.5 * move * slope
        reach = max(reach, abs(move) / wide_arm(bowl, bowl.curvatures[k]))
    return length, reach, fall


@kernel
def _move(bowl: Bowl, point: Point, most_rise: float) -> Verdict:
    goal = bowl.sample
    verdict = bowl.settle(goal.x, bowl.deviation)
    if verdict == Verdict.FAILED:
        return verdict
    value = value_at(bowl.context.noise.evaluator, goal.x)
    if not value <= point.value + most_rise:
        return Verdict.FAILED if verdict == Verdict.PASSED else Verdict.DESCEND
    copy(goal.x, point.x)
    point.value = value
    return verdict


@kernel
def _leaves_saddle(bowl: Bowl, point: Point, k: int, arm: float) -> bool:
    """Step along a direction that curves down. The model knows no such thing, so it goes."""
    length = -math.copysign(_FARTHEST_IN_NOISE * arm, dot(bowl.grad, bowl.basis[k]))
    move_within_cube(point.x, length, bowl.basis[k], bowl.sample.x)
    before = point.value
    _move(bowl, point, -LEAST_RISE * bowl.deviation)
    bowl.context.curvature.model.exists &= point.value == before
    return point.value < before


@inlined
def _least_rise(bowl: Bowl) -> float:
    least = math.inf
    for k in range(bowl.size):
        least = min(least, 0.5 * bowl.curvatures[k] * wide_arm(bowl, bowl.curvatures[k]) ** 2)
    return least


@inlined
def _scales_agree(bowl: Bowl) -> bool:
    for k in range(bowl.size):
        expected, slack = 0.5 * bowl.curvatures[k] * bowl.arms[k] ** 2, 3 * bowl.deviation
        if not expected / _MISMATCH - slack <= bowl.rises[k] <= expected * _MISMATCH + slack:
            return False
    return True


@kernel
def _polish(bowl: Bowl, point: Point, is_noisy: bool, on_mismatch: Verdict) -> Verdict:
    """Newton steps with the narrow stencil."""
    last, most_rise = math.inf, 8 * bowl.deviation + 0.01 * _least_rise(bowl)
    for attempt in range(_POLISHES):
        for k in range(bowl.size):
            bowl.arms[k] = narrow_arm(bowl, bowl.curvatures[k])
        is_at_point = place_centre(bowl, point, 1.0)
        if not (is_at_point or is_noisy) or not measure_arms(bowl, False):
            return Verdict.FAILED
        if not _scales_agree(bowl):
            return on_mismatch
        length, reach, fall = _plan_step(bowl)
        verdict = _move(bowl, point, most_rise) if reach < 1 else Verdict.DESCEND
        if verdict != Verdict.PASSED:
            return verdict
        is_down = fall <= bowl.deviation * max(1.0, 0.25 * bowl.size) or (not is_at_point and reach < 0.5)
        if (is_down and (is_noisy or attempt > 0)) or length <= _PLACED:
            return Verdict.PASSED
        if length > _CONTRACTION * last and not is_noisy:
            break
        last = length
    return Verdict.FAILED


@kernel
def examine(searcher: Searcher, bowl: Bowl, deviation: float, is_noisy: bool) -> Verdict:
    """One wide stencil in the free directions, and what follows from it. It moves the point."""
    context, point, size, least, bowl.deviation = bowl.context, searcher.point, bowl.size, math.inf, deviation
    for k in range(size):
        symmetric_product(context.curvature.hessian, bowl.basis[k], bowl.grad)
        for j in range(k + 1):
            bowl.hessian[k, j] = bowl.hessian[j, k] = dot(bowl.grad, bowl.basis[j])
        least = min(least, bowl.hessian[k, k])
    align(bowl, max(1e-8 * least, TINY))
    for k in range(size):
        bowl.arms[k] = wide_arm(bowl, bowl.curvatures[k])
    if not (place_centre(bowl, point, 2 * DIAGONAL) or is_noisy):
        return Verdict.FAILED
    if not measure_arms(bowl, uses_gradient(bowl)):
        return Verdict.FAILED
    for k in range(size):
        if bowl.rises[k] < -LEAST_RISE * deviation and _leaves_saddle(bowl, point, k, bowl.arms[k]):
            return Verdict.DESCEND
    verdict = _judge_arms(bowl)
    if verdict != Verdict.PASSED:
        return verdict
    context.by_values |= uses_gradient(bowl) and not gradients_agree(bowl)
    if not (uses_gradient(bowl) or measure_cross_terms(bowl)):
        return Verdict.FAILED

    was_good, least = _basis_was_good(bowl), math.inf
    for k in range(size):
        least = min(least, bowl.hessian[k, k])
    is_convex = align(bowl, least / _GROWTH)
    for k in range(0 if is_convex else size):
        if bowl.hessian[k, k] < 0 and _leaves_saddle(bowl, point, k, wide_arm(bowl, -bowl.hessian[k, k])):
            return Verdict.DESCEND
    _, reach, _ = _plan_step(bowl)
    if reach > (_FARTHEST_IN_NOISE if is_noisy else _FARTHEST):
        return Verdict.DESCEND
    if not is_convex or (is_noisy and not was_good):
        return Verdict.AGAIN
    verdict = _move(bowl, point, 8 * deviation + 0.1 * _least_rise(bowl))
    if verdict != Verdict.PASSED or (is_noisy and reach > 0.7):
        return Verdict.AGAIN if verdict == Verdict.PASSED else verdict
    is_fair_test = was_good and not (is_noisy and reach > 0.25)
    return _polish(bowl, point, is_noisy, Verdict.FAILED if is_fair_test else Verdict.AGAIN)


@kernel
def softest_curvature(bowl: Bowl, soft: Vector) -> float:
    """After a pass. Its direction goes to `soft`, if any is free."""
    least = math.inf
    for k in range(bowl.size):
        if bowl.curvatures[k] < least:
            least = bowl.curvatures[k]
            copy(bowl.basis[k], soft)
    return least
