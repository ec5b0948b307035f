"""Newton's check under constraints: the KKT conditions, and a Lagrangian that curves up on every tangent."""

import math

from ..._compile import Struct, Vector, bound, kernel
from ..._linalg.quadratic_program import split
from ..._linalg.vectors import (
    TINY,
    add_scaled,
    copy,
    distance,
    dot,
    give_vectors,
    move_within_cube,
    norm,
    slope_towards,
)
from ..._numerics.sampling import random_direction
from ..._objective.constraint_rows import mark_active, measure
from ..._objective.evaluator import value_at, value_error
from ..._objective.point import Point, absolute_gradient_error, copy_point, sharpen_gradients
from ..._tuning import checks as tuned
from ..._tuning.restoration import RETURNS
from ..newton import Newton, accuracy_of, has_index, measure_hessian, wide_step
from ..solver import Searcher, Stage
from .restoration import place, restore
from .subproblem import Sqp, forget, lagrangian_slope, solve_subproblem


class KktCheck(Struct):
    sqp: Sqp
    newton: Newton
    origin: Vector  # where the check began

    def __init__(self, sqp: Sqp) -> None:
        self.sqp, self.newton = sqp, Newton(sqp.rows.dim, bound(_slope_at, sqp), on_axes=False)
        give_vectors(self, sqp.rows.dim, "origin")


@kernel
def _slope_at(point: Point, out: Vector, sqp: Sqp) -> bool:
    is_placed = place(point, sqp)
    lagrangian_slope(sqp, point.grad, out)
    return is_placed


@kernel
def find_tangents(searcher: Searcher, sqp: Sqp, newton: Newton) -> int:
    """Set the multipliers, and a basis of the directions left free. Returns the number of those, or -1."""
    point, program, dim = searcher.point, sqp.program, searcher.dim
    steepness = max(norm(point.grad), TINY)
    forget(sqp, math.sqrt(tuned.NEAR_CONSTRAINT / steepness))
    if not solve_subproblem(sqp, point):
        return -1
    held = 0
    for k in range(program.size):
        row = program.active[k]
        force = abs(sqp.multipliers[row]) * sqp.lengths[row] / sqp.root[0, 0]
        if force > tuned.FIRM * steepness or program.low[row] == program.high[row]:
            held += split(program, program.normals[row], 1.0, held) > tuned.INDEPENDENT
    for k in range(held, dim):
        random_direction(searcher.stream, dim, sqp.change)
        split(program, sqp.change, 1.0, k)
        copy(program.basis[k], newton.basis[k - held])
    return dim - held


@kernel
def project_onto_active(searcher: Searcher, sqp: Sqp, newton: Newton) -> int:
    """Close the gap to the constraints that hold the point. Returns the number of tangents, or -1."""
    for _ in range(tuned.PROJECTIONS):
        size = find_tangents(searcher, sqp, newton)
        for k in range(size):
            add_scaled(sqp.step, -dot(sqp.step, newton.basis[k]), newton.basis[k], sqp.step)
        if size < 0 or norm(sqp.step) <= max(tuned.LEAST_GAP, searcher.evaluator.least_step):
            return size
        move_within_cube(searcher.point.x, 1.0, sqp.step, searcher.beside.x)
        if not place(searcher.beside, sqp):
            break
        copy_point(searcher.beside, searcher.point)
    return -1


@kernel
def _slope_holds_around(searcher: Searcher, sqp: Sqp) -> bool:
    """Whether no feasible point nearby lies below the tangent plane.

    A kink, or a branch taken on a bound alone, gives a gradient that says nothing of the points beside it.
    """
    point, other, evaluator = searcher.point, searcher.beside, searcher.evaluator
    reach = max(tuned.PROBE_RADIUS, tuned.CLEAR_STEPS * evaluator.least_step)
    error = tuned.CLEAR_ERRORS * value_error(evaluator, point.value)
    allowed = tuned.SHORTFALL * reach * norm(point.grad) + error
    for probe in range(searcher.dim + tuned.PROBES):  # The first ones lead off each bound.
        random_direction(searcher.stream, searcher.dim, sqp.step)
        for axis in range(searcher.dim):
            is_on_bound = min(point.x[axis], 1 - point.x[axis]) < reach
            size = sqp.step[axis] if probe >= searcher.dim else 1.0 * (axis == probe and is_on_bound)
            sqp.step[axis] = math.copysign(size, 0.5 - point.x[axis]) if is_on_bound else size
        move_within_cube(point.x, reach, sqp.step, other.x)
        if norm(sqp.step) and restore(sqp, other.x, RETURNS):
            rise = value_at(evaluator, other.x) - point.value
            if slope_towards(point.grad, point.x, other.x) - rise > allowed:
                return False
    return measure(sqp.rows, point.x, True)


@kernel
def _is_strict_kkt_point(searcher: Searcher, sqp: Sqp, newton: Newton) -> bool:
    """Polish the point, and test the Lagrangian's curvature along the constraints that hold it."""
    evaluator, point, soft, dim = searcher.evaluator, searcher.point, searcher.finding.soft, searcher.dim
    step = wide_step(evaluator)
    size = newton.size = project_onto_active(searcher, sqp, newton)
    if size <= 0:
        return size == 0
    lagrangian_slope(sqp, point.grad, newton.slope)
    if not measure_hessian(newton, point, step):
        return False
    error = absolute_gradient_error(evaluator, point)
    for k in range(size):  # Only curvature that clearly exceeds the gradient's errors counts.
        cancelled = tuned.CANCELLED * newton.changes[k] * (size < dim)
        newton.factor[k, k] -= (tuned.CLEAR_ERRORS * error + cancelled) / step
    return (
        has_index(newton, evaluator, point, searcher.stream, 0, step, soft)
        and place(point, sqp)
        and project_onto_active(searcher, sqp, newton) == size
    )


@kernel
def check(searcher: Searcher, kkt: KktCheck) -> Stage:
    sqp = kkt.sqp
    sharpen_gradients(searcher.evaluator)
    copy(searcher.point.x, kkt.origin)
    if not (place(searcher.point, sqp) and _is_strict_kkt_point(searcher, sqp, kkt.newton)):
        return Stage.HAND_OVER
    # A polish keeps its tangents and multipliers, so it misses by about the square of its length.
    may_have_missed = distance(searcher.point.x, kkt.origin) ** 2 > accuracy_of(searcher.evaluator)
    if may_have_missed and not _is_strict_kkt_point(searcher, sqp, kkt.newton):
        return Stage.HAND_OVER
    if sqp.program.size and not _slope_holds_around(searcher, sqp):
        return Stage.HAND_OVER
    mark_active(sqp.rows)
    return Stage.PASSED
