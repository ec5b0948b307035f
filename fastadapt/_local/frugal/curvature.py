"""A model of the Hessian itself. Differences, the check and later descents all read it."""

import math

import numpy as np

from ..._compile.hints import Integers, Matrix, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.cholesky import factorise, solve_factored
from ..._linalg.vectors import (
    add_scaled,
    clear,
    dot,
    give_vectors,
    multiply,
    new_vectors,
    norm,
    pushed_outward,
    scale,
)
from ..._objective.point import Point
from ..bfgs.model import symmetric_product

_RIDGE = 1e-7  # of its diagonal, which lets a singular model be factorised
_LEAST_SHARE = 0.2  # Powell's (1978) damping: one update lowers a curvature to no less than this share
_LEAST_RESCALING = 0.3  # of the whole model at one step, as on the way down from a steep wall


class Curvature(Struct):
    STATE = ("exists", "updates", "hessian", "free", "size", "axes", "factor")

    dim: int
    exists: bool
    updates: int  # in this descent
    hessian: Matrix
    free: Vector  # 1 or 0 for each variable
    size: int  # the free variables,
    axes: Integers
    factor: Matrix  # and the Cholesky factor among them
    step: Vector  # these three are work space
    change: Vector
    product: Vector

    def __init__(self, dim: int) -> None:
        self.dim, self.axes = dim, np.zeros(dim + 1, np.int64)
        self.hessian, self.factor = new_vectors(dim, dim), new_vectors(dim, dim)
        give_vectors(self, dim, "free", "step", "change", "product")


@kernel
def make_isotropic(curvature: Curvature, size: float) -> None:
    for axis in range(curvature.dim):
        clear(curvature.hessian[axis])
        curvature.hessian[axis, axis] = size
    curvature.exists = True


@kernel
def factorise_free(curvature: Curvature) -> bool:
    axes, hessian, size, largest = curvature.axes, curvature.hessian, 0, 0.0
    for axis in range(curvature.dim):
        axes[size], size = axis, size + (curvature.free[axis] != 0)
        largest = max(largest, hessian[axis, axis] * curvature.free[axis])
    curvature.size = size
    for ridge in (0.0, _RIDGE):
        for i in range(size):
            for j in range(size):
                curvature.factor[i, j] = hessian[axes[i], axes[j]]
            curvature.factor[i, i] += ridge * (curvature.factor[i, i] + 1e-4 * largest)
        if factorise(curvature.factor, size):
            return True
    return False


@kernel
def apply_inverse(curvature: Curvature, vector: Vector, out: Vector) -> None:
    """Among the free variables, after `factorise_free`."""
    for i in range(curvature.size):
        curvature.product[i] = vector[curvature.axes[i]]
    solve_factored(curvature.factor, curvature.size, curvature.product)
    clear(out)
    for i in range(curvature.size):
        out[curvature.axes[i]] = curvature.product[i]


@kernel
def newton_step(curvature: Curvature, point: Point, out: Vector) -> bool:
    """Set `free`, and a step that leaves no bound which the point is on; False if the model gives none."""
    for axis in range(curvature.dim):
        curvature.free[axis] = not pushed_outward(point.x[axis], point.grad[axis])
    while curvature.exists and factorise_free(curvature):
        apply_inverse(curvature, point.grad, out)
        scale(-1.0, out, out)
        is_blocked = False
        for axis in range(curvature.dim):
            if curvature.free[axis] and pushed_outward(point.x[axis], -out[axis]):
                curvature.free[axis], is_blocked = 0.0, True
        if not is_blocked:
            return norm(out) < math.inf
    return False


@kernel
def least_curvature(curvature: Curvature, soft: Vector) -> float:
    """Turn a direction into the softest, by inverse iteration after `factorise_free`."""
    least = math.inf
    for _ in range(3 if curvature.size else 0):
        apply_inverse(curvature, soft, soft)
        least = 1 / norm(soft)
        scale(least, soft, soft)
    return least


@inlined
def _add_square(hessian: Matrix, sign: float, vector: Vector) -> None:
    for axis in range(len(hessian)):
        add_scaled(hessian[axis], sign * vector[axis], vector, hessian[axis])


@kernel
def learn(curvature: Curvature, point: Point, trial: Point) -> None:
    """The BFGS update for the step from the point to the trial."""
    step, change, product, hessian = curvature.step, curvature.change, curvature.product, curvature.hessian
    add_scaled(trial.x, -1.0, point.x, step)
    add_scaled(trial.grad, -1.0, point.grad, change)
    multiply(change, curvature.free, change)
    length = norm(step)
    scale(1 / length, step, step)
    scale(1 / length, change, change)
    seen = dot(step, change)
    if not abs(seen) < math.inf or (not curvature.exists and not seen > 0):
        return
    if not curvature.exists:
        make_isotropic(curvature, seen)
    symmetric_product(hessian, step, product)
    expected = dot(step, product)
    share = max(seen / expected, _LEAST_RESCALING) if 0 < seen < expected else 1.0
    for axis in range(curvature.dim):
        scale(share, hessian[axis], hessian[axis])
    scale(share, product, product)
    expected *= share
    if seen < _LEAST_SHARE * expected:
        weight = (1 - _LEAST_SHARE) * expected / (expected - seen)
        scale(weight, change, change)
        add_scaled(change, 1 - weight, product, change)
        seen = _LEAST_SHARE * expected
    scale(1 / math.sqrt(expected), product, product)
    scale(1 / math.sqrt(seen), change, change)
    _add_square(hessian, -1.0, product)
    _add_square(hessian, 1.0, change)
    curvature.updates += 1
