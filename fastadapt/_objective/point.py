"""A point of the unit cube with its value and gradient: exact where there is one, else by differences.

One stencil of finite differences serves a value and a vector alike. It stays inside the box.
"""

import math

from .._compile import Struct, Vector, inlined, kernel
from .._linalg.vectors import copy, dot, new_vectors
from .evaluator import (
    Evaluator,
    GradientSource,
    close_stencil,
    exact_gradient,
    gated_value,
    open_stencil,
    user_coordinate,
    value_at,
)

_CENTRE, ASIDE, _SLOPE = range(3)  # the entries of `Evaluator.stencil`
MOST_CALLS = 3  # the most calls that the differences along one axis take


@inlined
def use_differences(evaluator: Evaluator, central: bool, step: float) -> None:
    evaluator.central, evaluator.step = central, max(step, evaluator.least_step, evaluator.noise_step)


@kernel
def _step_aside(evaluator: Evaluator, axis: int, step: float, from_tape: bool) -> float:
    """Evaluate a step away. Returns that step as the user's floats round it, or NaN if there is no value."""
    x, origin = evaluator.shifted, evaluator.shifted[axis]
    if not 0 <= origin + step <= 1:
        return math.nan
    x[axis] = origin + step
    evaluator.stencil[ASIDE], x[axis] = gated_value(evaluator, x, from_tape), origin
    if evaluator.stencil[ASIDE] == math.inf:
        return math.nan
    moved = user_coordinate(evaluator, axis, origin + step) - user_coordinate(evaluator, axis, origin)
    return step if evaluator.is_log[axis] or evaluator.is_periodic[axis] else moved / evaluator.width[axis]


@inlined
def partial_slopes(
    evaluator: Evaluator,
    axis: int,
    length: float,
    from_tape: bool,
    centre: Vector,
    aside: Vector,
    out: Vector,
) -> bool:
    """Write the slope of each output along one axis, at `shifted`. False if neither side has a value.

    `centre` holds the function's outputs there, and `aside` is where an evaluation leaves them. Beside a
    bound or an undefined region, the differences are taken on the other side.
    """
    step = _step_aside(evaluator, axis, length, from_tape)
    is_one_sided = math.isnan(step)
    if is_one_sided:
        step = _step_aside(evaluator, axis, -length, from_tape)
        if math.isnan(step):
            return False
    for i in range(len(out)):
        out[i] = (aside[i] - centre[i]) / step
    if evaluator.central:
        other = math.nan if is_one_sided else _step_aside(evaluator, axis, -length, from_tape)
        if math.isnan(other) and not evaluator.has_stand_in:
            other = _step_aside(evaluator, axis, 2 * step, from_tape)
        for i in range(0 if math.isnan(other) else len(out)):  # Take the slope of the three points' parabola.
            out[i] = (out[i] * other - (aside[i] - centre[i]) / other * step) / (other - step)
    return True


@inlined
def partial_slope(evaluator: Evaluator, axis: int, length: float, from_tape: bool, value: float) -> float:
    """The slope along one axis at `shifted`, where the function has this value; 0 if it has no slope."""
    centre, aside, slope = evaluator.stencil[_CENTRE:], evaluator.stencil[ASIDE:], evaluator.stencil[_SLOPE:]
    centre[0] = value
    has_slope = partial_slopes(evaluator, axis, length, from_tape, centre, aside, slope[:1])
    return slope[0] if has_slope and math.isfinite(slope[0]) else 0.0


@kernel
def difference_gradient(evaluator: Evaluator, x: Vector, value: float, out: Vector) -> None:
    copy(x, evaluator.shifted)
    was_open = open_stencil(evaluator, MOST_CALLS * evaluator.dim)
    from_tape = evaluator.source == GradientSource.TAPE
    for axis in range(evaluator.dim):
        out[axis] = partial_slope(evaluator, axis, evaluator.step, from_tape, value)
    close_stencil(evaluator, was_open)


@kernel
def gradient_at(evaluator: Evaluator, x: Vector, value: float, out: Vector) -> None:
    """The gradient at the point of the last `value_at`. It is always finite."""
    evaluator.has_differences = False
    if evaluator.has_stand_in:
        return
    if evaluator.source != GradientSource.DIFFERENCES and not evaluator.is_off_tape:
        exact_gradient(evaluator, x, out)
        if math.isfinite(dot(out, evaluator.width) * 0.0):
            return
    evaluator.has_differences = True  # An exact gradient may have failed, as at the tip of a cone.
    if evaluator.difference_jacobian is not None:
        evaluator.difference_jacobian(x, out)
    else:
        difference_gradient(evaluator, x, value, out)


class Point(Struct):
    x: Vector
    grad: Vector
    value: float

    def __init__(self, dim: int) -> None:
        self.x, self.grad = new_vectors(2, dim)


@inlined
def copy_point(point: Point, out: Point) -> None:
    copy(point.x, out.x)
    copy(point.grad, out.grad)
    out.value = point.value


@inlined
def evaluate_point(evaluator: Evaluator, point: Point) -> bool:
    """Set the value and the gradient from `x`; False where the objective is undefined."""
    point.value = value_at(evaluator, point.x)
    if point.value < math.inf:
        gradient_at(evaluator, point.x, point.value, point.grad)
    return point.value < math.inf
