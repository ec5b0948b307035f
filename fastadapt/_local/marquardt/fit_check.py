"""Newton's check on a fit, in the basis of the Jacobian's QR factor, so that no condition number is squared.

There the Gauss-Newton part of the Hessian is the identity. Only the rest is measured, from how the Jacobian
changes while the residuals are held as they are.
"""

import math

from ..._compile.callbacks import bound
from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg import cholesky
from ..._linalg.qr import solve_upper
from ..._linalg.vectors import clear, copy, dot, give_vectors, scale
from ..._objective.evaluator import Evaluator
from ..._objective.jacobian import read_jacobian
from ..._objective.point import Point, evaluate_point
from ..newton import Newton, measure_hessian
from .linear import Linear, bound_force

_ASYMMETRY = 0.02  # of the diagonal: a measured Hessian with more is wrong by about as much,
_LEAST_CURVATURE = 0.02  # so it must be positive by this share of its Gauss-Newton part


class _Slope(Struct):
    STATE = ()

    evaluator: Evaluator
    holds_residuals: bool
    residuals: Vector


class FitCheck(Struct):
    newton: Newton
    slope: _Slope

    def __init__(self, evaluator: Evaluator) -> None:
        self.slope = _Slope()
        self.slope.evaluator, self.newton = (
            evaluator,
            Newton(evaluator.dim, bound(_slope_at, self.slope), on_axes=False),
        )
        give_vectors(self.slope, evaluator.residuals.rows, "residuals")


@inlined
def _transposed_product(evaluator: Evaluator, residuals: Vector, out: Vector) -> None:
    for axis in range(evaluator.dim):
        out[axis] = dot(evaluator.residuals.jacobian[axis], residuals)


@kernel
def _slope_at(point: Point, out: Vector, slope: _Slope) -> bool:
    """J'r, which is half the gradient."""
    if not evaluate_point(slope.evaluator, point):
        return False
    if not slope.holds_residuals:
        scale(0.5, point.grad, out)
        return True
    is_finite = read_jacobian(slope.evaluator, point.x)
    _transposed_product(slope.evaluator, slope.residuals, out)
    return is_finite


@kernel
def curves_up(check: FitCheck, linear: Linear, point: Point, step: float, change: float) -> bool:
    """Measure and factorise the Hessian, after an undamped step has been planned at the point.

    Each move is at least this step long, and changes the residuals by at least this much.
    """
    newton, slope, hessian = check.newton, check.slope, check.newton.factor
    newton.size = 0
    for axis in range(linear.dim):
        if linear.free[axis]:
            direction, newton.size = newton.basis[newton.size], newton.size + 1
            clear(direction)
            direction[axis] = 1.0
            solve_upper(linear.damped, direction)
    copy(slope.evaluator.residuals.values, slope.residuals)
    _transposed_product(slope.evaluator, slope.residuals, newton.slope)
    slope.holds_residuals = True
    is_sound, slope.holds_residuals = measure_hessian(newton, point, step, change), False
    for i in range(newton.size):
        hessian[i, i] += 1 - _LEAST_CURVATURE
        for j in range(i):
            is_sound &= abs(hessian[i, j] - hessian[j, i]) <= _ASYMMETRY * math.sqrt(
                abs(hessian[i, i] * hessian[j, j])
            )
    return is_sound and cholesky.factorise(hessian, newton.size)


@kernel
def bounds_hold(linear: Linear, least_force: float) -> bool:
    for axis in range(linear.dim):
        if not linear.free[axis] and not abs(bound_force(linear, axis)) > least_force:
            return False
    return True
