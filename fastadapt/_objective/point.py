"""A point of the unit cube with its value and gradient, and all that a search may know of that gradient.

A search does not know where gradients come from. It asks for their error and their span, and reads their
price in `Evaluator.gradient_calls`. Descents get cheap gradients, and checks get *sharpened* ones, which are
as accurate as they can be.
"""

import math

from .._compile import Struct, Vector, inlined, kernel
from .._linalg.vectors import copy, dot, move_within_cube, new_vectors, norm
from .._tuning import descents as tuned
from .differences import difference_gradient, use_differences
from .evaluator import Evaluator, GradientSource, exact_gradient, own_value_at, value_at, value_error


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


@kernel
def gradient_at(evaluator: Evaluator, x: Vector, value: float, out: Vector) -> None:
    """Write the gradient at the point of the last `value_at`. It is always finite.

    If that value only stood in for an answer that is still to come, nothing is written.
    """
    evaluator.has_differences = False
    if evaluator.has_stand_in:
        return
    if _is_exact(evaluator) and not evaluator.is_off_tape:
        exact_gradient(evaluator, x, out)
        if math.isfinite(dot(out, evaluator.units.width) * 0.0):  # NaN if any entry is not finite
            return
    evaluator.has_differences = True  # An exact gradient may have failed, as at the tip of a cone.
    if evaluator.difference_jacobian is not None:
        evaluator.difference_jacobian(x, out)
    else:
        difference_gradient(evaluator, x, value, out)


@inlined
def evaluate_point(evaluator: Evaluator, point: Point) -> bool:
    """Set the value and the gradient from `x`; False where the objective is undefined."""
    point.value = value_at(evaluator, point.x)
    if point.value < math.inf:
        gradient_at(evaluator, point.x, point.value, point.grad)
    return point.value < math.inf


@inlined
def _is_exact(evaluator: Evaluator) -> bool:
    return evaluator.source != GradientSource.DIFFERENCES


@inlined
def gradient_span(evaluator: Evaluator) -> float:
    """The length over which a gradient averages the slope, and so rounds off a kink; or 0."""
    return 0.0 if _is_exact(evaluator) else evaluator.step


@inlined
def gradient_error(evaluator: Evaluator) -> float:
    """The relative error of a sharpened gradient, if the values have no noise beyond rounding."""
    return tuned.GRADIENT_ROUNDING if _is_exact(evaluator) else tuned.CENTRAL_ERROR


@inlined
def absolute_gradient_error(evaluator: Evaluator, point: Point) -> float:
    """The length of the error that rounding and noise give the sharpened gradient of this point."""
    from_values = 0.0 if _is_exact(evaluator) else value_error(evaluator, point.value) / tuned.CENTRAL_STEP
    return tuned.GRADIENT_ROUNDING * norm(point.grad) + from_values


@inlined
def sharpen_gradients(evaluator: Evaluator) -> bool:
    """Sharpen all further gradients. Returns whether that makes them more accurate than before."""
    was_coarse = not (_is_exact(evaluator) or evaluator.central)
    use_differences(evaluator, True, tuned.CENTRAL_STEP)
    return was_coarse


@inlined
def gradient_over_twice_the_span(evaluator: Evaluator, point: Point, out: Vector) -> None:
    """Write the gradient that twice the span gives. Its change shows the bias that a span causes."""
    evaluator.step *= 2
    difference_gradient(evaluator, point.x, point.value, out)
    evaluator.step /= 2


@inlined
def return_to(evaluator: Evaluator, x: Vector) -> None:
    """Let `gradient_at` be taken at x, after values elsewhere. This calls the function only if it must."""
    if _is_exact(evaluator) or evaluator.difference_jacobian is not None:
        value_at(evaluator, x)


@inlined
def confirm_value(evaluator: Evaluator, point: Point, way: Vector, reach: float, work: Vector) -> bool:
    """Give a minimum the function's own value, if a tape stood in for that. False if the two differ.

    They may differ by as much as the value changes within `reach` of the point, in the direction `way`.
    """
    if evaluator.source != GradientSource.TAPE:
        return True
    own = own_value_at(evaluator, point.x)
    gap, point.value = abs(own - point.value), own
    allowed = tuned.TAPE_ERROR * abs(own) + value_error(evaluator, own)
    for side in (-reach, reach):
        if gap > allowed:
            move_within_cube(point.x, side, way, work)
            rise = abs(own_value_at(evaluator, work) - own)
            allowed += rise if rise < math.inf else 0.0
    return gap <= allowed < math.inf
