"""Stencils about a point, and the quadratic that their values give.

They lie along the principal axes of the curvature that is known, and each arm is long enough to rise well
above the noise. So a narrow valley costs no more than a round bowl.
"""

import math
from collections.abc import Callable
from enum import IntEnum

from ..._compile.hints import Matrix, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.eigen import diagonalise
from ..._linalg.vectors import TINY, add_scaled, clear, copy, dot, give_vectors, move_within_cube, new_vectors
from ..._objective.differences import MOST_CALLS
from ..._objective.evaluator import close_stencil, open_stencil, value_at
from ..._objective.gradient import gradient_at
from ..._objective.point import Point
from ..noisy.context import Context, has_differences
from ..noisy.curvature import adopt_hessian

# Arms of the wide stencil, in the cube. The shortest is a few times the error of a descent. Noise lengthens
# it: up to the middle one for an ample rise, and up to the longest for the least rise that will do.
SHORTEST_ARM, LONG_ARM, LONGEST_ARM = 1.3e-4, 0.01, 0.25
_AMPLE_RISE, WANTED_RISE, LEAST_RISE = 2000, 45, 24  # in deviations
# Of the wide stencil to the narrow one: the noise allows the first, and a kink cannot hide at the second.
_LEAST_RATIO, _MOST_RATIO = 2, 16
DIAGONAL = math.sqrt(0.5)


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

    def __init__(self, context: Context) -> None:
        self.context, dim = context, context.curvature.dim
        self.basis, self.hessian, self.scaled = (new_vectors(dim, dim) for _ in range(3))
        self.sample = Point(dim)
        give_vectors(self, dim, "curvatures", "arms", "rises", "centre", "grad", "other_grad")


@kernel
def level_at(bowl: Bowl, x: Vector) -> float:
    value = value_at(bowl.context.noise.evaluator, x)
    return value if bowl.offset is None else value - bowl.offset(x)


@inlined
def uses_gradient(bowl: Bowl) -> bool:
    return bowl.offset is None and not has_differences(bowl.context)


@kernel
def wide_arm(bowl: Bowl, curvature: float) -> float:
    blur = 2 * bowl.deviation / curvature
    arm = min(math.sqrt(_AMPLE_RISE * blur), max(LONG_ARM, math.sqrt(WANTED_RISE * blur)))
    return min(max(arm, SHORTEST_ARM, 64 * bowl.context.noise.evaluator.least_step), LONGEST_ARM)


@inlined
def narrow_arm(bowl: Bowl, curvature: float) -> float:
    arm = wide_arm(bowl, curvature)
    ratio = 0.8 * (0.5 * curvature * arm * arm / bowl.deviation) ** 0.25
    return arm / min(max(ratio, _LEAST_RATIO), _MOST_RATIO)


@inlined
def corner_arm(bowl: Bowl, deviation: float) -> float:
    """In a corner no curvature is known. A longer move could cross a ridge, or a gap in the feasible set."""
    return WANTED_RISE * deviation / bowl.corner_slope if bowl.corner_slope else math.inf


@kernel
def align(bowl: Bowl, least: float) -> bool:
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
    adopt_hessian(model)
    return is_convex


@kernel
def place_centre(bowl: Bowl, point: Point, spread: float) -> bool:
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
    bowl.level = point.value if is_known else level_at(bowl, bowl.centre)
    return is_at_point


@kernel
def measure_arms(bowl: Bowl, with_gradients: bool) -> bool:
    """Set `rises` and `grad`; and, with gradients, the rows of `hessian`."""
    evaluator, sample, is_defined = bowl.context.noise.evaluator, bowl.sample, True
    was_open = open_stencil(evaluator, 2 * bowl.size * (1 + with_gradients * MOST_CALLS * evaluator.dim))
    clear(bowl.grad)
    for k in range(bowl.size):
        total = difference = 0.0
        for side in (-1.0, 1.0):
            copy(sample.grad, bowl.other_grad)
            move_within_cube(bowl.centre, side * bowl.arms[k], bowl.basis[k], sample.x)
            rise = level_at(bowl, sample.x) - bowl.level
            is_defined &= abs(rise) < math.inf
            total, difference = total + rise, difference + side * rise
            if with_gradients and abs(rise) < math.inf:
                gradient_at(evaluator, sample.x, bowl.level + rise, sample.grad)
        bowl.rises[k] = total / 2
        add_scaled(bowl.grad, difference / (2 * bowl.arms[k]), bowl.basis[k], bowl.grad)
        add_scaled(sample.grad, -1.0, bowl.other_grad, sample.grad)
        for j in range(bowl.size):
            bowl.hessian[k, j] = (
                dot(sample.grad, bowl.basis[j]) / (2 * bowl.arms[k]) if with_gradients else 0.0
            )
    close_stencil(evaluator, was_open)
    return is_defined


@inlined
def measured_curvature(bowl: Bowl, k: int) -> float:
    return 2 * bowl.rises[k] / bowl.arms[k] / bowl.arms[k]


@inlined
def gradients_agree(bowl: Bowl) -> bool:
    """With the values and with each other. If so, the Hessian is made symmetric."""
    hessian = bowl.hessian
    for k in range(bowl.size):
        own = measured_curvature(bowl, k)
        if not abs(hessian[k, k] - own) <= 0.5 * own:
            return False
        for j in range(k):
            if not abs(hessian[k, j] - hessian[j, k]) <= 0.3 * math.sqrt(own) * math.sqrt(hessian[j, j]):
                return False
            hessian[k, j] = hessian[j, k] = 0.5 * (hessian[k, j] + hessian[j, k])
    return True


@kernel
def measure_cross_terms(bowl: Bowl) -> bool:
    """Over long arms both sides are taken, as the cubic terms then cancel."""
    arms, basis, x = bowl.arms, bowl.basis, bowl.sample.x
    evaluator, is_defined = bowl.context.noise.evaluator, True
    was_open = open_stencil(evaluator, bowl.size**2)
    for k in range(bowl.size):
        bowl.hessian[k, k] = measured_curvature(bowl, k)
        for j in range(k):
            sides, excess = 2 if max(arms[j], arms[k]) > 0.3 * LONG_ARM else 1, 0.0
            for side in range(sides):
                share = -DIAGONAL if side else DIAGONAL
                add_scaled(bowl.centre, share * arms[k], basis[k], x)
                move_within_cube(x, share * arms[j], basis[j], x)
                slope = share * (arms[k] * dot(bowl.grad, basis[k]) + arms[j] * dot(bowl.grad, basis[j]))
                excess += level_at(bowl, x) - bowl.level - slope - 0.5 * (bowl.rises[k] + bowl.rises[j])
            is_defined &= abs(excess) < math.inf
            bowl.hessian[k, j] = bowl.hessian[j, k] = 2 * excess / sides / arms[k] / arms[j]
    close_stencil(evaluator, was_open)
    return is_defined
