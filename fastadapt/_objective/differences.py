"""Finite differences. One stencil serves a value and a vector alike, and it stays inside the box."""

import math

from .._compile import Vector, inlined, kernel
from .._linalg.vectors import copy
from .evaluator import Evaluator, GradientSource, close_stencil, gated_value, open_stencil
from .units import user_coordinate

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
    units = evaluator.units
    moved = user_coordinate(units, axis, origin + step) - user_coordinate(units, axis, origin)
    return step if units.is_log[axis] or units.is_periodic[axis] else moved / units.width[axis]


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
