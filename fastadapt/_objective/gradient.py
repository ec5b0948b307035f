"""Gradients: exact where there are any, else by finite differences."""

import math

from .._compile.hints import Vector
from .._compile.jit import inlined, kernel
from .._linalg.vectors import copy, dot
from .differences import ASIDE, CENTRE, MOST_CALLS, SLOPE, partial_slopes
from .evaluator import Evaluator, Source, close_stencil, exact_gradient, open_stencil, value_at


@kernel
def difference_gradient(evaluator: Evaluator, x: Vector, value: float, out: Vector) -> None:
    stencil, from_tape = evaluator.stencil, evaluator.source == Source.TAPE
    centre, aside, slope = stencil[CENTRE:], stencil[ASIDE:], stencil[SLOPE : SLOPE + 1]
    copy(x, evaluator.shifted)
    centre[0], was_open = value, open_stencil(evaluator, MOST_CALLS * evaluator.dim)
    for axis in range(evaluator.dim):
        has_slope = partial_slopes(evaluator, axis, evaluator.step, from_tape, centre, aside, slope)
        out[axis] = slope[0] if has_slope and math.isfinite(slope[0]) else 0.0
    close_stencil(evaluator, was_open)


@kernel
def gradient_at(evaluator: Evaluator, x: Vector, value: float, out: Vector) -> None:
    """The gradient at the point of the last `value_at`. It is always finite."""
    evaluator.has_differences = False
    if evaluator.has_stand_in:
        return
    if evaluator.source != Source.DIFFERENCES and not evaluator.is_off_tape:
        exact_gradient(evaluator, x, out)
        if math.isfinite(dot(out, evaluator.width) * 0.0):
            return
    evaluator.has_differences = True  # also where an exact one fails, as at the tip of a cone
    if evaluator.difference_jacobian is not None:
        evaluator.difference_jacobian(x, out)
    else:
        difference_gradient(evaluator, x, value, out)


@inlined
def evaluate(evaluator: Evaluator, x: Vector, grad: Vector) -> float:
    """The value and, where that is finite, the gradient."""
    value = value_at(evaluator, x)
    if value < math.inf:
        gradient_at(evaluator, x, value, grad)
    return value
