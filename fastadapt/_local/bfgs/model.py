"""The BFGS model of the inverse Hessian (Nocedal and Wright, 2006, chapter 6), with bounds."""

import math

from ..._compile import Matrix, Struct, Vector, inlined, kernel
from ..._compile.simd import WIDTH, lanes_below, load, multiply_add, splat, store
from ..._linalg.vectors import (
    add_scaled,
    clear,
    copy,
    dot,
    give_vectors,
    is_in_range,
    multiply,
    new_vectors,
    norm,
    pushed_outward,
    scale,
)
from ..._objective.point import Point
from ..._tuning.descents import FEW_VARIABLES

LEAST_COSINE = 1e-10  # A smaller cosine between a step and its change of gradient makes the update singular.


class BfgsModel(Struct):
    dim: int
    exists: bool
    # A model learnt on a steep wall is too stiff in all directions. Self-scaling mends them all at once.
    rescales: bool
    inverse: Matrix  # zero in the rows and columns of variables that a bound holds
    typical_inverse: float  # the inverse of the curvature along the last step
    free: Vector  # 0 for each variable that a bound holds, and 1 for the others
    step: Vector
    grad_change: Vector
    product: Vector

    def __init__(self, dim: int) -> None:
        self.dim, self.inverse = dim, new_vectors(dim, dim)
        self.rescales = dim > FEW_VARIABLES
        give_vectors(self, dim, "free", "step", "grad_change", "product")


@inlined
def symmetric_product(matrix: Matrix, vector: Vector, out: Vector) -> None:
    for at in range(0, len(vector), WIDTH):
        sums = splat(0.0)
        for i in range(len(matrix)):
            sums = multiply_add(load(matrix, i * len(vector) + at), vector[i], sums)
        store(sums, out, at)


@inlined
def update_inverse(inverse: Matrix, step: Vector, change: Vector, work: Vector) -> None:
    """The BFGS update for a step and the change of gradient along it, whose product must be positive.

    With r = 1 / (s.y) it is H + s w' + w s', where w = r (r y'Hy + 1) s / 2 - r Hy.
    """
    ratio = 1.0 / dot(step, change)
    symmetric_product(inverse, change, work)
    weight = 0.5 * ratio * (ratio * dot(change, work) + 1.0)
    scale(-ratio, work, work)
    add_scaled(work, weight, step, work)
    for at in range(0, len(step), WIDTH):
        steps, works = load(step, at), load(work, at)
        for i in range(len(inverse)):
            place = i * len(step) + at
            updated = multiply_add(steps, work[i], multiply_add(works, step[i], load(inverse, place)))
            store(updated, inverse, place)


@inlined
def learn(model: BfgsModel, point: Point, trial: Point) -> None:
    """Update the model with the step from the point to the trial, unless that shows no upward curve."""
    step, change, inverse = model.step, model.grad_change, model.inverse
    add_scaled(trial.x, -1.0, point.x, step)
    add_scaled(trial.grad, -1.0, point.grad, change)
    multiply(change, model.free, change)
    curvature, change_sq = dot(step, change), dot(change, change)
    if is_in_range(change_sq):
        least, typical = LEAST_COSINE * math.sqrt(change_sq * dot(step, step)), curvature / change_sq
    else:
        size = norm(change)
        least, typical = LEAST_COSINE * size * norm(step), curvature / size / size
    if not (curvature > least and 0 < typical < math.inf and 1 / curvature < math.inf):
        return
    model.typical_inverse = typical
    if not model.exists:
        model.exists = True
        for i in range(model.dim):
            clear(inverse[i])
            inverse[i, i] = model.typical_inverse * model.free[i]
    elif model.rescales:
        symmetric_product(inverse, change, model.product)
        growth = curvature / dot(change, model.product)
        for i in range(model.dim if 1 < growth < math.inf else 0):
            scale(growth, inverse[i], inverse[i])
    update_inverse(inverse, step, change, model.product)


@kernel
def hold(model: BfgsModel, axis: int) -> None:
    """Fix a variable. The Schur complement is the inverse Hessian of the others."""
    model.free[axis] = 0.0
    if not model.exists:
        return
    inverse, column = model.inverse, model.product
    copy(inverse[axis], column)
    for i in range(model.dim):
        if column[axis] > 0:
            add_scaled(inverse[i], -column[i] / column[axis], column, inverse[i])
        inverse[i, axis] = 0.0
    clear(inverse[axis])


@inlined
def _touches_bound(x: Vector, dim: int) -> bool:
    for at in range(0, len(x), WIDTH):
        inside = lanes_below(0.0, load(x, at)) & lanes_below(load(x, at), 1.0)
        if inside != (1 << min(dim - at, WIDTH)) - 1:
            return True
    return False


@inlined
def update_held(model: BfgsModel, point: Point) -> None:
    """Hold the variables that the gradient pushes against a bound, and free the others."""
    x, grad, free = point.x, point.grad, model.free
    if not _touches_bound(x, model.dim):
        return
    for axis in range(model.dim):
        if pushed_outward(x[axis], grad[axis]):
            if free[axis]:
                hold(model, axis)
        elif not free[axis]:
            free[axis] = 1.0
            model.inverse[axis, axis] = model.typical_inverse
