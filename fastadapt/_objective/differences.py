"""The one stencil of finite differences, for a value and for a vector alike. It stays inside the box."""

import math

from .._compile.hints import Vector
from .._compile.jit import inlined, kernel
from .evaluator import Evaluator, gated_value, user_coordinate

# Forward differences only have to point the way, so their step is long enough for float32 values.
# Central ones place the minimum; their step is about the cube root of the rounding error.
FORWARD_STEP = 1e-6
CENTRAL_STEP = 4e-6
CENTRE, ASIDE, SLOPE = range(3)  # the entries of `Evaluator.stencil`
MOST_CALLS = 3  # for one axis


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
    """Along one axis, at `shifted`; False if neither side has a value.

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
        for i in range(0 if math.isnan(other) else len(out)):  # of the parabola through the three points
            out[i] = (out[i] * other - (aside[i] - centre[i]) / other * step) / (other - step)
    return True
