"""Gradients: exact where there are any, else by finite differences that stay inside the box."""

import math

from .._compile.hints import Vector
from .._compile.jit import inlined, kernel
from .._compile.native import caller
from .._linalg.vectors import copy, dot
from .evaluator import Evaluator, Source, exact_gradient, user_coordinate, value_at

# Forward differences only have to point the way, so their step is long enough for float32 values.
# Central ones place the minimum; their step is about the cube root of the rounding error.
FORWARD_STEP = 1e-6
CENTRAL_STEP = 4e-6

_call_differences = caller(None, Evaluator, Vector, Vector)


@inlined
def use_differences(evaluator: Evaluator, central: bool, step: float) -> None:
    evaluator.central, evaluator.step = central, max(step, evaluator.least_step)


@inlined
def rounded_step(evaluator: Evaluator, axis: int, origin: float, step: float) -> float:
    moved = user_coordinate(evaluator, axis, origin + step) - user_coordinate(evaluator, axis, origin)
    return step if evaluator.is_log[axis] or evaluator.is_periodic[axis] else moved / evaluator.width[axis]


@kernel
def _secant(evaluator: Evaluator, axis: int, value: float, step: float) -> tuple[float, float]:
    """The slope to a point one step along an axis, or NaN, and the step as the user's floats round it."""
    x, origin = evaluator.shifted, evaluator.shifted[axis]
    if not 0 <= origin + step <= 1:
        return math.nan, step
    x[axis] = origin + step
    rise = value_at(evaluator, x) - value
    x[axis], step = origin, rounded_step(evaluator, axis, origin, step)
    return (rise / step if math.isfinite(rise) else math.nan), step


@kernel
def difference_gradient(evaluator: Evaluator, x: Vector, value: float, out: Vector) -> None:
    """Beside a bound or an undefined region, the differences are taken on the other side."""
    copy(x, evaluator.shifted)
    for axis in range(evaluator.dim):
        slope, step = _secant(evaluator, axis, value, evaluator.step)
        one_sided = math.isnan(slope)
        if one_sided:
            slope, step = _secant(evaluator, axis, value, -evaluator.step)
        if evaluator.central and not math.isnan(slope):
            other_slope, other_step = _secant(evaluator, axis, value, 2 * step if one_sided else -step)
            if math.isnan(other_slope) and not one_sided:
                other_slope, other_step = _secant(evaluator, axis, value, 2 * step)
            if not math.isnan(other_slope):  # the slope at x of the parabola through the three points
                slope = (slope * other_step - other_slope * step) / (other_step - step)
        out[axis] = slope if math.isfinite(slope) else 0.0


@kernel
def gradient_at(evaluator: Evaluator, x: Vector, value: float, out: Vector) -> None:
    """The gradient at the point of the last `value_at`. It is always finite."""
    evaluator.has_differences = False
    if evaluator.source != Source.DIFFERENCES and not evaluator.is_off_tape:
        exact_gradient(evaluator, x, out)
        if math.isfinite(dot(out, evaluator.width) * 0.0):
            return
    evaluator.has_differences = True  # also where an exact one fails, as at the tip of a cone
    if evaluator.jacobian_address:
        _call_differences(evaluator.jacobian_address, (evaluator, x, out))
    else:
        difference_gradient(evaluator, x, value, out)


@inlined
def evaluate(evaluator: Evaluator, x: Vector, grad: Vector) -> float:
    """The value and, where that is finite, the gradient."""
    value = value_at(evaluator, x)
    if value < math.inf:
        gradient_at(evaluator, x, value, grad)
    return value
