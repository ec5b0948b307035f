"""What a search for a root keeps, and its linear model of the equations.

Each equation is weighted by its own slope, so that its scale does not matter. Floats are finer near 0, so a
variable that is that near is measured by its own size: that is its *scale*, and otherwise the scale is 1.
"""

import math

from ..._compile.hints import Matrix, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.qr import append_rows
from ..._linalg.vectors import TINY, clear, copy, dot, give_vectors, multiply, new_vectors, norm, scale
from ..._objective.evaluator import Evaluator, user_coordinate
from ..._objective.jacobian import read_jacobian
from ..point import Point
from .linear import Linear, factorise

NOISE_POINTS = 4
SIZES_A_SCALE = 100  # so that a step can change a small variable by orders of magnitude
_LEAST_SCALE = 1e-270  # its least step is still a normal float


class Rooter(Struct):
    linear: Linear
    values: Vector  # the residuals at the point,
    slopes: Vector  # the sizes of their gradients,
    placement: Vector  # their change over the least step,
    errors: Vector  # and how far they may be from 0 at a root
    earlier: Vector  # `placement` at another point
    weighted: Vector
    table: Matrix
    contraction: float  # of the last Newton step that was far above the rounding
    scales: Vector
    is_scaled: bool  # the model and its steps are in those scales
    is_walled: bool  # the function is undefined on a bound that a step reached
    pin: Vector  # a step along this counts as a residual, unless it is zero
    here: Point  # these two serve the walk along a set of roots
    end: Point
    direction: Vector

    def __init__(self, dim: int, rows: int) -> None:
        self.linear, self.table = Linear(dim, rows), new_vectors(NOISE_POINTS, rows)
        self.here, self.end = Point(dim), Point(dim)
        give_vectors(self, rows, "values", "slopes", "placement", "errors", "earlier", "weighted")
        give_vectors(self, dim, "scales", "pin", "direction")
        self.scales[:dim] = 1.0


@kernel
def own_scale(evaluator: Evaluator, axis: int, unit: float) -> float:
    if evaluator.is_log[axis] or evaluator.is_periodic[axis]:
        return 1.0
    size = max(unit, abs(user_coordinate(evaluator, axis, unit)) / evaluator.width[axis])
    return min(max(SIZES_A_SCALE * size, _LEAST_SCALE), 1.0)


@kernel
def _rescale(evaluator: Evaluator, rooter: Rooter, x: Vector) -> None:
    """A variable at 0 has no size, so the least move that an equation asks of it counts too."""
    residuals = evaluator.residuals
    for axis in range(evaluator.dim):
        own, move = own_scale(evaluator, axis, x[axis]), math.inf
        for i in range(residuals.rows):
            if residuals.values[i] and residuals.jacobian[axis, i]:
                move = min(move, abs(residuals.values[i] / residuals.jacobian[axis, i]))
        asked = SIZES_A_SCALE * move if move < math.inf else rooter.scales[axis]
        residuals.scales[axis] = rooter.scales[axis] = min(max(own, asked), 1.0)
        scale(rooter.scales[axis], residuals.jacobian[axis], residuals.jacobian[axis])


@kernel
def unscale(rooter: Rooter) -> None:
    rooter.is_scaled = False
    for axis in range(rooter.linear.dim):
        rooter.scales[axis] = 1.0


@kernel
def _absorb_pin(rooter: Rooter) -> None:
    linear = rooter.linear
    multiply(rooter.pin, rooter.scales, linear.work)
    weight = linear.size / norm(linear.work)
    for j in range(linear.dim + 1):
        clear(linear.stacked[j])
        linear.stacked[j, 0] = weight * linear.work[j] if j < linear.dim else 0.0
    append_rows(linear.factor, linear.stacked)


@kernel
def linearise(evaluator: Evaluator, rooter: Rooter, x: Vector, reweighs: bool) -> bool:
    """Once, after the point has been evaluated."""
    residuals = evaluator.residuals
    if not read_jacobian(evaluator, x):
        return False
    copy(residuals.values, rooter.values)
    clear(rooter.placement)
    for axis in range(evaluator.dim):
        step = evaluator.least_step * own_scale(evaluator, axis, x[axis])
        for i in range(residuals.rows):
            rooter.placement[i] += abs(residuals.jacobian[axis, i]) * step
    if rooter.is_scaled:
        _rescale(evaluator, rooter, x)
    for i in range(residuals.rows):
        slope = 0.0
        for axis in range(evaluator.dim):
            slope += abs(residuals.jacobian[axis, i])
        rooter.slopes[i] = slope
        if reweighs or rooter.is_scaled:
            rooter.linear.weights[i] = 1 / (slope + abs(residuals.values[i]) + TINY)
    factorise(rooter.linear, residuals)
    if dot(rooter.pin, rooter.pin):
        _absorb_pin(rooter)
    return True


@inlined
def merit_of(rooter: Rooter, values: Vector) -> float:
    multiply(values, rooter.linear.weights, rooter.weighted)
    return dot(rooter.weighted, rooter.weighted)
