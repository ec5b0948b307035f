"""The check by values: fit a quadratic on a wide stencil, and see that a narrow one bears it out.

The stencils lie along the principal axes of the curvature that is known, and each arm is long enough to rise
well above the noise. So a narrow valley costs no more than a round bowl. A kink, an inflection, a flat bottom
and a dip in the noise all show another curvature at the other scale.
"""

import math
from collections.abc import Callable
from enum import IntEnum

from ..._compile.hints import Matrix, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.cholesky import factorise
from ..._linalg.eigen import diagonalise
from ..._linalg.vectors import (
    TINY,
    add_scaled,
    clear,
    copy,
    distance,
    dot,
    give_vectors,
    move_within_cube,
    new_vectors,
)
from ..._objective.evaluator import value_at
from ..._objective.gradient import gradient_at
from ..._objective.point import Point
from ..bfgs.model import symmetric_product
from ..searcher import Searcher
from .context import Context, has_differences

# Arms of the wide stencil, in the cube. The shortest is a few times the error of a descent. Noise lengthens
# it: up to the middle one for an ample rise, and up to the longest for the least rise that will do.
SHORTEST_ARM, _LONG_ARM, _LONGEST_ARM = 1.3e-4, 0.01, 0.25
_AMPLE_RISE, _WANTED_RISE, _LEAST_RISE = 2000, 45, 24  # in deviations
_LEAST_RATIO, _MOST_RATIO = (
    2,
    16,
)  # of the two scales: the noise allows the first, and a kink cannot hide at it
_TOO_HIGH = 30  # times the rise that was planned: the arm may reach beyond the bowl
_GROWTH = 16  # a curvature that did not show is taken to be lower by this at most
_MISMATCH = 1.45  # between the scales. A kink gives 2 or more, and a quartic 4
_SKEW = 0.25  # the least eigenvalue, at a unit diagonal, of a Hessian whose basis was a good one
_FARTHEST, _FARTHEST_IN_NOISE = 8, 2  # arms: a longer Newton step is the descent's job
_ELONGATED, _LEAST_FLOOR = (
    30,
    8,
)  # so uneven a bowl may be a valley, whose floor must rise by so many deviations
_POLISHES, _CONTRACTION = 4, 0.2
_PLACED = 1e-7  # after a step this short the error is far smaller, as the Hessian is good to two digits
_DIAGONAL = math.sqrt(0.5)


class Verdict(IntEnum):
    PASSED = 0
    AGAIN = 1  # with the curvature, the place or the free directions as they now are
    DESCEND = 2
    FAILED = 3


class Bowl(Struct):
    STATE = ()

    context: Context
    # Under constraints: what to take off a value to get the Lagrangian; infinite where that is undefined.
    offset: Callable[[Vector], float] | None
    settle: Callable[[Vector, float], Verdict]  # makes a goal feasible, given the deviation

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

    def __init__(self, context: Context) -> None:
        self.context, dim = context, context.curvature.dim
        self.basis, self.hessian, self.scaled = (new_vectors(dim, dim) for _ in range(3))
        self.sample = Point(dim)
        give_vectors(self, dim, "curvatures", "arms", "rises", "centre", "grad", "other_grad")


@kernel
def _level_at(bowl: Bowl, x: Vector) -> float:
    value = value_at(bowl.context.noise.evaluator, x)
    return value if bowl.offset is None else value - bowl.offset(x)


@inlined
def _uses_gradient(bowl: Bowl) -> bool:
    return bowl.offset is None and not has_differences(bowl.context)


@kernel
def _wide_arm(bowl: Bowl, curvature: float) -> float:
    blur = 2 * bowl.deviation / curvature
    arm = min(math.sqrt(_AMPLE_RISE * blur), max(_LONG_ARM, math.sqrt(_WANTED_RISE * blur)))
    return min(max(arm, SHORTEST_ARM, 64 * bowl.context.noise.evaluator.least_step), _LONGEST_ARM)


@inlined
def _narrow_arm(bowl: Bowl, curvature: float) -> float:
    arm = _wide_arm(bowl, curvature)
    ratio = 0.8 * (0.5 * curvature * arm * arm / bowl.deviation) ** 0.25
    return arm / min(max(ratio, _LEAST_RATIO), _MOST_RATIO)


@kernel
def _align(bowl: Bowl, least: float) -> bool:
    """Turn to the Hessian's principal axes, and make it the model. False if a curvature had to be raised."""
    model, size, stiffest, is_convex = bowl.context.curvature, bowl.size, TINY, True
    diagonalise(bowl.hessian, size, bowl.basis)
    for k in range(size):
        is_convex &= bowl.hessian[k, k] > 0
        bowl.curvatures[k] = bowl.hessian[k, k] if bowl.hessian[k, k] > 0 else least
        stiffest = max(stiffest, bowl.curvatures[k])
    for axis in range(model.dim):
        row = model.hessian[axis]
        clear(row)
        row[axis] = stiffest * (size < model.dim)
        for k in range(size):
            weight = bowl.curvatures[k] - stiffest * (size < model.dim)
            add_scaled(row, weight * bowl.basis[k, axis], bowl.basis[k], row)
    return is_convex


@kernel
def _place_centre(bowl: Bowl, point: Point, spread: float) -> bool:
    """At the point, or as near as leaves room for the arms. False if it had to move."""
    copy(point.x, bowl.centre)
    is_at_point = True
    for axis in range(bowl.context.curvature.dim):
        margin = 0.0
        for k in range(bowl.size):
            margin = max(margin, spread * bowl.arms[k] * abs(bowl.basis[k, axis]))
        bowl.centre[axis] = min(max(point.x[axis], margin), 1 - margin)
        is_at_point &= bowl.centre[axis] == point.x[axis]
    is_known = is_at_point and bowl.offset is None
    bowl.level = point.value if is_known else _level_at(bowl, bowl.centre)
    return is_at_point


@kernel
def _measure_arms(bowl: Bowl, with_gradients: bool) -> bool:
    """Set `rises` and `grad`; and, with gradients, the rows of `hessian`."""
    evaluator, sample = bowl.context.noise.evaluator, bowl.sample
    clear(bowl.grad)
    for k in range(bowl.size):
        total = difference = 0.0
        for side in (-1.0, 1.0):
            copy(sample.grad, bowl.other_grad)
            move_within_cube(bowl.centre, side * bowl.arms[k], bowl.basis[k], sample.x)
            rise = _level_at(bowl, sample.x) - bowl.level
            if not abs(rise) < math.inf:
                return False
            total, difference = total + rise, difference + side * rise
            if with_gradients:
                gradient_at(evaluator, sample.x, bowl.level + rise, sample.grad)
        bowl.rises[k] = total / 2
        add_scaled(bowl.grad, difference / (2 * bowl.arms[k]), bowl.basis[k], bowl.grad)
        add_scaled(sample.grad, -1.0, bowl.other_grad, sample.grad)
        for j in range(bowl.size):
            bowl.hessian[k, j] = (
                dot(sample.grad, bowl.basis[j]) / (2 * bowl.arms[k]) if with_gradients else 0.0
            )
    return True


@inlined
def _measured_curvature(bowl: Bowl, k: int) -> float:
    return 2 * bowl.rises[k] / bowl.arms[k] / bowl.arms[k]


@inlined
def _gradients_agree(bowl: Bowl) -> bool:
    """With the values and with each other. If so, the Hessian is made symmetric."""
    hessian = bowl.hessian
    for k in range(bowl.size):
        own = _measured_curvature(bowl, k)
        if not abs(hessian[k, k] - own) <= 0.5 * own:
            return False
        for j in range(k):
            if not abs(hessian[k, j] - hessian[j, k]) <= 0.3 * math.sqrt(own) * math.sqrt(hessian[j, j]):
                return False
            hessian[k, j] = hessian[j, k] = 0.5 * (hessian[k, j] + hessian[j, k])
    return True


@kernel
def _measure_cross_terms(bowl: Bowl) -> bool:
    """Over long arms both sides are taken, as the cubic terms then cancel."""
    arms, basis, x = bowl.arms, bowl.basis, bowl.sample.x
    for k in range(bowl.size):
        bowl.hessian[k, k] = _measured_curvature(bowl, k)
        for j in range(k):
            sides, excess = 2 if max(arms[j], arms[k]) > 0.3 * _LONG_ARM else 1, 0.0
            for side in range(sides):
                share = -_DIAGONAL if side else _DIAGONAL
                add_scaled(bowl.centre, share * arms[k], basis[k], x)
                move_within_cube(x, share * arms[j], basis[j], x)
                slope = share * (arms[k] * dot(bowl.grad, basis[k]) + arms[j] * dot(bowl.grad, basis[j]))
                excess += _level_at(bowl, x) - bowl.level - slope - 0.5 * (bowl.rises[k] + bowl.rises[j])
            if not abs(excess) < math.inf:
                return False
            bowl.hessian[k, j] = bowl.hessian[j, k] = 2 * excess / sides / arms[k] / arms[j]
    return True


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
        is_low = not rise >= _LEAST_RISE * bowl.deviation
        is_high = arm > 4 * SHORTEST_ARM and _measured_curvature(bowl, k) > _TOO_HIGH * planned
        is_resolved &= not (is_low or is_high)
        is_sloping |= abs(dot(bowl.grad, bowl.basis[k])) * arm > 4 * (bowl.deviation + max(rise, 0.0))
        is_hopeless |= is_low and (arm == _LONGEST_ARM or rise < -_LEAST_RISE * bowl.deviation)
    if is_resolved:
        return Verdict.PASSED
    for k in range(bowl.size):
        clear(bowl.hessian[k])
        resolved = 2 * _WANTED_RISE * bowl.deviation / bowl.arms[k] ** 2  # by an arm of this length
        bowl.hessian[k, k] = max(_measured_curvature(bowl, k), min(bowl.curvatures[k], resolved) / _GROWTH)
    _align(bowl, TINY)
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
        reach = max(reach, abs(move) / _wide_arm(bowl, bowl.curvatures[k]))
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
    _move(bowl, point, -_LEAST_RISE * bowl.deviation)
    bowl.context.curvature.exists &= point.value == before
    return point.value < before


@inlined
def _least_rise(bowl: Bowl) -> float:
    least = math.inf
    for k in range(bowl.size):
        least = min(least, 0.5 * bowl.curvatures[k] * _wide_arm(bowl, bowl.curvatures[k]) ** 2)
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
            bowl.arms[k] = _narrow_arm(bowl, bowl.curvatures[k])
        is_at_point = _place_centre(bowl, point, 1.0)
        if not (is_at_point or is_noisy) or not _measure_arms(bowl, False):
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
def _is_bent_valley(bowl: Bowl) -> bool:
    """A long, straight arm climbs the wall of a bent valley, though its floor may be level.

    Beside the ends of the softest arm, the slopes across show how far below that floor lies.
    """
    soft, x, origin, size = 0, bowl.sample.x, bowl.other_grad, bowl.size
    stiffest = 0.0
    for k in range(size):
        soft, stiffest = (
            k if bowl.curvatures[k] < bowl.curvatures[soft] else soft,
            max(stiffest, bowl.curvatures[k]),
        )
    arm = _wide_arm(bowl, bowl.curvatures[soft])
    if stiffest < _ELONGATED * bowl.curvatures[soft] or arm < 0.3 * _LONG_ARM:
        return False
    for side in (-1.0, 1.0):
        add_scaled(bowl.centre, side * arm, bowl.basis[soft], origin)
        move_within_cube(origin, 0.0, origin, x)
        if distance(origin, x) > 0:
            continue
        floor = _level_at(bowl, x) - bowl.level
        for k in range(size):
            if k != soft:
                across = _wide_arm(bowl, bowl.curvatures[k])
                move_within_cube(origin, across, bowl.basis[k], x)
                change = _level_at(bowl, x)
                move_within_cube(origin, -across, bowl.basis[k], x)
                slope = (change - _level_at(bowl, x)) / (2 * across)
                floor -= 0.5 * slope * (slope / bowl.curvatures[k])
        if floor < _LEAST_FLOOR * bowl.deviation:
            return True
    return False


@kernel
def examine(searcher: Searcher, bowl: Bowl, deviation: float, is_noisy: bool) -> Verdict:
    """One wide stencil in the free directions, and what follows from it. It moves the point."""
    context, point, size, least, bowl.deviation = bowl.context, searcher.point, bowl.size, math.inf, deviation
    for k in range(size):
        symmetric_product(context.curvature.hessian, bowl.basis[k], bowl.grad)
        for j in range(k + 1):
            bowl.hessian[k, j] = bowl.hessian[j, k] = dot(bowl.grad, bowl.basis[j])
        least = min(least, bowl.hessian[k, k])
    _align(bowl, max(1e-8 * least, TINY))
    for k in range(size):
        bowl.arms[k] = _wide_arm(bowl, bowl.curvatures[k])
    if not (_place_centre(bowl, point, 2 * _DIAGONAL) or is_noisy):
        return Verdict.FAILED
    if not _measure_arms(bowl, _uses_gradient(bowl)):
        return Verdict.FAILED
    for k in range(size):
        if bowl.rises[k] < -_LEAST_RISE * deviation and _leaves_saddle(bowl, point, k, bowl.arms[k]):
            return Verdict.DESCEND
    verdict = _judge_arms(bowl)
    if verdict != Verdict.PASSED:
        return verdict
    context.by_values |= _uses_gradient(bowl) and not _gradients_agree(bowl)
    if not (_uses_gradient(bowl) or _measure_cross_terms(bowl)):
        return Verdict.FAILED

    was_good, least = _basis_was_good(bowl), math.inf
    for k in range(size):
        least = min(least, bowl.hessian[k, k])
    is_convex = _align(bowl, least / _GROWTH)
    for k in range(0 if is_convex else size):
        if bowl.hessian[k, k] < 0 and _leaves_saddle(bowl, point, k, _wide_arm(bowl, -bowl.hessian[k, k])):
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
    verdict = _polish(bowl, point, is_noisy, Verdict.FAILED if is_fair_test else Verdict.AGAIN)
    return Verdict.FAILED if verdict == Verdict.PASSED and is_noisy and _is_bent_valley(bowl) else verdict


@kernel
def softest_curvature(bowl: Bowl, soft: Vector) -> float:
    """After a pass. Its direction goes to `soft`, if any is free."""
    least = math.inf
    for k in range(bowl.size):
        if bowl.curvatures[k] < least:
            least = bowl.curvatures[k]
            copy(bowl.basis[k], soft)
    return least
