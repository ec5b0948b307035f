"""Feasibility restoration: moving a point back onto the constraints, without a call of the objective."""

import math

from ..._compile import Vector, inlined, kernel
from ..._linalg.quadratic_program import project
from ..._linalg.vectors import TINY, clear, copy, move_within_cube, norm
from ..._objective.constraint_rows import ConstraintRows, breach, is_met, measure
from ..._objective.point import Point, evaluate_point
from ..._tuning import restoration as tuned
from ..._tuning.noise import DEVIATIONS
from ..._tuning.restoration import RETURNS
from .subproblem import Sqp, linearise


@kernel
def violation_of(sqp: Sqp, reweighs: bool) -> tuple[float, bool]:
    """The violation of the constraints as a distance, and whether an inequality is among the violated."""
    rows, total, is_outside = sqp.rows, 0.0, False
    for row in range(rows.count):
        if reweighs:
            sqp.weights[row] = 1 / max(norm(rows.normals[row]), TINY)
        excess = breach(rows, row)
        # The cap keeps the square from overflowing.
        total += min(excess * sqp.weights[row], 1e150) ** 2
        is_outside |= excess > 0 and rows.low[row] < rows.high[row]
    return math.sqrt(total), is_outside


@kernel
def step_off_bounds(x: Vector, dim: int, least_step: float) -> bool:
    """Move x just off its bounds, for a function like x log x. Returns False if it was on none."""
    has_moved, gap = False, max(2 * tuned.SNAP, least_step)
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
    rows, back, stalls, last = sqp.rows, sqp.back, 0, math.inf
    if not _measure_near(rows, x, least_step):
        return False
    for _ in range(most):
        violation, is_outside = violation_of(sqp, True)
        is_near = is_met(rows, 0.0, float(DEVIATIONS))
        stalls, last = stalls + (is_near and violation > tuned.STALLED * last), violation
        if (violation <= tuned.MET and not is_outside) or stalls > 1:
            return True
        share = 1.0
        for _ in range(tuned.RELAXATIONS):
            linearise(sqp, x, False, share)
            clear(back)
            if project(sqp.program, back):
                break
            share /= tuned.RELAXATION
        else:
            return is_near
        length = min(1.0, 0.5 / norm(back))
        for _ in range(tuned.BACKTRACKS):
            move_within_cube(x, length, back, sqp.landing)
            is_defined = _measure_near(rows, sqp.landing, least_step)
            if is_defined and (is_near or violation_of(sqp, False)[0] < violation):
                copy(sqp.landing, x)
                break
            length /= tuned.BACKTRACK
        else:
            return False
    return is_met(rows, 0.0, float(DEVIATIONS))


@kernel
def make_feasible(x: Vector, sqp: Sqp) -> bool:
    return restore(sqp, x, tuned.FIRST_RETURNS)


@kernel
def land(x: Vector, sqp: Sqp) -> bool:
    """As `restore`, where the normals are not needed afterwards."""
    return (sqp.land is not None and sqp.land(x)) or restore(sqp, x, RETURNS)


@inlined
def snap(x: Vector, dim: int) -> None:
    for axis in range(dim):
        x[axis] = 0.0 if x[axis] < tuned.SNAP else 1.0 if x[axis] > 1 - tuned.SNAP else x[axis]


@kernel
def place(point: Point, sqp: Sqp) -> bool:
    """Make the point feasible, and evaluate it."""
    snap(point.x, sqp.rows.dim)
    return restore(sqp, point.x, RETURNS) and evaluate_point(sqp.rows.gate, point)
