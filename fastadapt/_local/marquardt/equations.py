"""The linear model of a system of equations.

Each equation is weighted by its own slope, so that its scale does not matter. Floats are finer near 0, so a
variable that is that near is measured by its own size: that is its *scale*, and otherwise the scale is 1.
"""

import math

from ..._compile import Struct, Vector, inlined, kernel, rare
from ..._linalg.qr import append_rows
from ..._linalg.vectors import (
    TINY,
    add_scaled,
    clear,
    copy,
    dot,
    give_vectors,
    multiply,
    norm,
    scale,
)
from ..._objective.evaluator import Evaluator
from ..._objective.jacobian import read_jacobian, read_values
from ..._objective.noise.rounding import table_for_equations
from ..._objective.noise.table import NoiseTable
from ..._objective.residuals import Residuals
from ..._objective.units import user_coordinate
from ..._tuning import roots as tuned
from .linear import Linear, factorise

_LEAST_SCALE = 1e-270  # The least step of a variable with this scale is still a normal float.


class Equations(Struct):
    linear: Linear
    values: Vector  # the residuals at the point
    slopes: Vector  # the sizes of their gradients
    placement: Vector  # their changes over the least step, plus any noise beyond rounding
    errors: Vector  # how far each may be from 0 at a root
    granted: Vector  # counts as noise: the `errors` of a root, while others are sought beside it
    is_scaled: bool  # The variables have their own scales.
    pin: Vector  # Unless this is zero, any step along it counts as a further residual.
    noise: Vector  # the error of each equation that `close_in` allows for
    weighted: Vector  # These three are work space.
    table: NoiseTable
    direction: Vector

    def __init__(self, dim: int, rows: int) -> None:
        self.linear, self.table = Linear(dim, rows), table_for_equations(dim, rows, read_equations)
        give_vectors(self, rows, "values", "slopes", "placement", "errors", "granted", "noise", "weighted")
        give_vectors(self, dim, "pin", "direction")


@kernel
def own_scale(evaluator: Evaluator, axis: int, unit: float) -> float:
    if evaluator.units.is_log[axis] or evaluator.units.is_periodic[axis]:
        return 1.0
    size = max(unit, abs(user_coordinate(evaluator.units, axis, unit)) / evaluator.units.width[axis])
    return min(max(tuned.SIZES_A_SCALE * size, _LEAST_SCALE), 1.0)


@kernel
def _rescale(evaluator: Evaluator, equations: Equations, x: Vector) -> None:
    """Set the scales. A variable at 0 has no size, so the least move that an equation asks counts too."""
    residuals = evaluator.residuals
    for axis in range(evaluator.dim):
        own, move = own_scale(evaluator, axis, x[axis]), math.inf
        for i in range(residuals.rows):
            if residuals.values[i] and residuals.jacobian[axis, i]:
                move = min(move, abs(residuals.values[i] / residuals.jacobian[axis, i]))
        asked = tuned.SIZES_A_SCALE * move if move < math.inf else equations.linear.scales[axis]
        residuals.scales[axis] = equations.linear.scales[axis] = min(max(own, asked), 1.0)
        scale(equations.linear.scales[axis], residuals.jacobian[axis], residuals.jacobian[axis])


@kernel
def unscale(equations: Equations) -> None:
    equations.is_scaled = False
    for axis in range(equations.linear.dim):
        equations.linear.scales[axis] = 1.0


@rare
def _append_pin(equations: Equations) -> None:
    linear = equations.linear
    multiply(equations.pin, equations.linear.scales, linear.work)
    weight = linear.size / norm(linear.work)
    for j in range(linear.dim + 1):
        clear(linear.stacked[j])
        linear.stacked[j, 0] = weight * linear.work[j] if j < linear.dim else 0.0
    append_rows(linear.factor, linear.stacked)


@inlined
def factorise_model(equations: Equations, residuals: Residuals) -> None:
    factorise(equations.linear, residuals)
    if dot(equations.pin, equations.pin):
        _append_pin(equations)


@inlined
def _appends_violations(evaluator: Evaluator, x: Vector, with_slopes: bool) -> bool:
    """Add the rows of any constraints. Returns False if one is undefined."""
    residuals = evaluator.residuals
    return residuals.append_violations is None or residuals.append_violations(x, with_slopes)


@kernel
def read_equations(evaluator: Evaluator, x: Vector) -> bool:
    """Set the residuals after a call at x. Returns False if a constraint is undefined there."""
    read_values(evaluator)
    return _appends_violations(evaluator, x, False)


@inlined
def add_placement(evaluator: Evaluator, x: Vector, errors: Vector) -> None:
    """Add the change of each residual over the least step of each variable, by the last Jacobian."""
    residuals = evaluator.residuals
    for axis in range(evaluator.dim):
        step = evaluator.least_step * own_scale(evaluator, axis, x[axis])
        for i in range(residuals.rows):
            errors[i] += abs(residuals.jacobian[axis, i]) * step


@kernel
def linearise(evaluator: Evaluator, equations: Equations, x: Vector, reweighs: bool) -> bool:
    """Build the model, just once after x has been evaluated. Returns False if there is no Jacobian."""
    residuals = evaluator.residuals
    if not (read_jacobian(evaluator, x) and _appends_violations(evaluator, x, True)):
        return False
    copy(residuals.values, equations.values)
    add_scaled(equations.granted, tuned.DEVIATIONS, residuals.deviations, equations.placement)
    add_placement(evaluator, x, equations.placement)
    if equations.is_scaled:
        _rescale(evaluator, equations, x)
    for i in range(residuals.rows):
        slope = 0.0
        for axis in range(evaluator.dim):
            slope += abs(residuals.jacobian[axis, i])
        equations.slopes[i] = slope
        # An inequality that is met keeps its weight, which is 0 until the descent has once broken it.
        is_met = not (residuals.is_equation[i] or residuals.values[i])
        if not is_met and (reweighs or equations.is_scaled or not equations.linear.weights[i]):
            equations.linear.weights[i] = 1 / (slope + abs(residuals.values[i]) + TINY)
    factorise_model(equations, residuals)
    return True


@inlined
def merit_of(equations: Equations, values: Vector) -> float:
    """The weighted sum of squares, which the descent lowers."""
    multiply(values, equations.linear.weights, equations.weighted)
    return dot(equations.weighted, equations.weighted)
