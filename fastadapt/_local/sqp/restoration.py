"""Feasibility restoration: moving a point back onto the constraints, without a call of the objective."""

import math

from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel
from ..._linalg.quadratic_program import project
from ..._linalg.vectors import TINY, add_scaled, clear, copy, dot, move_within_cube, norm, scale
from ..._objective.constraint_rows import ConstraintRows, breach, is_met, measure
from ..._objective.point import Point, evaluate_point
from ..._tuning.noise import DEVIATIONS
from .subproblem import Sqp, linearise

_MET = 1e-14  # the rounding of a constraint, as a distance in the cube
# Newton steps, from near the feasible set and from anywhere. Each only halves the way to a cusp or a
# double zero.
RETURNS, _FIRST_RETURNS = 60, 80
_SNAP = 1e-13  # a step along a bound leaves it by rounding, and by no more than this
_OFF_BOUND = 2 * _SNAP  # far enough from a bound not to be put back on it
_SHORT, _KINK = 1e-2, 0.2  # a normal that turns by this share of itself over so short a step has a kink


@kernel
def violation_of(sqp: Sqp, reweighs: bool) -> tuple[float, bool]:
    """As a distance; and whether an inequality is among the violated."""
    rows, total, is_outside = sqp.rows, 0.0, False
    for row in range(rows.count):
        if reweighs:
            sqp.weights[row] = 1 / max(norm(rows.normals[row]), TINY)
        excess = breach(rows, row)
        # Capped, so that the square cannot overflow.
        total += min(excess * sqp.weights[row], 1e150) ** 2
        is_outside |= excess > 0 and rows.low[row] < rows.high[row]
    return math.sqrt(total), is_outside


@kernel
def _blend_across_kinks(sqp: Sqp) -> bool:
    """After a short step that failed: if a normal has jumped, take the shortest mean of it and the last one.

    That runs along the kink (Wolfe, 1975). The constraints then stand as measured before the step.
    """
    rows, jump, has_jumped = sqp.rows, sqp.landing, False
    for row in range(rows.count):
        add_scaled(rows.normals[row], -1.0, sqp.kept_normals[row], jump)
        has_jumped |= norm(jump) > _KINK * norm(sqp.kept_normals[row])
    for row in range(rows.count if has_jumped else 0):
        kept = sqp.kept_normals[row]
        add_scaled(rows.normals[row], -1.0, kept, jump)
        size = max(norm(jump), TINY)
        scale(1 / size, jump, jump)
        add_scaled(kept, min(max(-dot(kept, jump), 0.0), size), jump, rows.normals[row])
        rows.values[row] = sqp.kept_values[row]
    return has_jumped


@kernel
def step_off_bounds(x: Vector, dim: int, least_step: float) -> bool:
    """For what is undefined on a bound alone, as x log x is. False if x is on none."""
    has_moved, gap = False, max(_OFF_BOUND, least_step)
    for axis in range(dim):
        has_moved |= min(x[axis], 1 - x[axis]) == 0
        x[axis] = gap if x[axis] == 0 else 1 - gap if x[axis] == 1 else x[axis]
    return has_moved


@kernel
def _measure_near(rows: ConstraintRows, x: Vector, least_step: float) -> bool:
    return measure(rows, x, True) or (step_off_bounds(x, rows.dim, least_step) and measure(rows, x, True))


@kernel
def restore(sqp: Sqp, x: Vector, most: int) -> bool:
    """Move x to the feasible set by Newton's method, and leave the constraints measured there."""
    if sqp.shortcut is not None and sqp.shortcut(x):
        return True
    least_step = sqp.rows.gate.least_step
    rows, back, polishes, blends, last = sqp.rows, sqp.back, 0, 0, math.inf
    if not _measure_near(rows, x, least_step):
        return False
    for _ in range(most):
        violation, is_outside = violation_of(sqp, True)
        is_near = is_met(rows, 0.0, float(DEVIATIONS))
        # Newton's method at least halves the way, so a step that gains less has met rounding.
        polishes, last = polishes + (is_near and violation > 0.7 * last), violation
        if (violation <= _MET and not is_outside) or polishes > 1:
            return True
        share = 1.0
        for _ in range(4):
            linearise(sqp, x, False, share)
            clear(back)
            if project(sqp.program, back):
                break
            share /= 4
        else:
            return is_near
        length = min(1.0, 0.5 / norm(back))
        for row in range(rows.count):
            copy(rows.normals[row], sqp.kept_normals[row])
            sqp.kept_values[row] = rows.values[row]
        # Backtracking; a step that fails after so many cuts is no way back.
        for _ in range(6):
            move_within_cube(x, length, back, sqp.landing)
            is_defined = _measure_near(rows, sqp.landing, least_step)
            if is_defined and (is_near or violation_of(sqp, False)[0] < violation):
                copy(sqp.landing, x)
                blends = 0
                break
            is_short = length * norm(back) < _SHORT and blends <= rows.dim
            if is_defined and is_short and _blend_across_kinks(sqp):
                blends += 1
                break
            length /= 3
        else:
            return False
    return is_met(rows, 0.0, float(DEVIATIONS))


@kernel
def make_feasible(x: Vector, sqp: Sqp) -> bool:
    return restore(sqp, x, _FIRST_RETURNS)


@kernel
def land(x: Vector, sqp: Sqp) -> bool:
    """As `restore`, where the normals are not needed afterwards."""
    return (sqp.land is not None and sqp.land(x)) or restore(sqp, x, RETURNS)


@inlined
def snap(x: Vector, dim: int) -> None:
    for axis in range(dim):
        x[axis] = 0.0 if x[axis] < _SNAP else 1.0 if x[axis] > 1 - _SNAP else x[axis]


@kernel
def place(point: Point, sqp: Sqp) -> bool:
    """Make the point feasible, and evaluate it."""
    snap(point.x, sqp.rows.dim)
    return restore(sqp, point.x, RETURNS) and evaluate_point(sqp.rows.gate, point)
