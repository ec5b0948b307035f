"""Newton's check under constraints: the KKT conditions, and a Lagrangian that curves up on every tangent."""

import math

from ..._compile.callbacks import bound
from ..._compile.hints import Vector
from ..._compile.jit import kernel
from ..._compile.struct import Struct
from ..._linalg.cholesky import factorise
from ..._linalg.quadratic_program import split
from ..._linalg.vectors import TINY, add_scaled, copy, dot, move_within_cube, norm, slope_towards
from ..._numerics.sampling import random_direction
from ..._objective.constraint_rows import mark_active, measure
from ..._objective.differences import CENTRAL_STEP, use_differences
from ..._objective.evaluator import Source, value_at, value_error
from ..._objective.point import Point, copy_point
from ..newton import Newton, accuracy_of, find_softest, holds_farther_out, measure_hessian, polish
from ..searcher import Searcher
from ..solver import Stage
from .restoration import RETURNS, place, restore
from .subproblem import Sqp, forget, lagrangian_slope, solve_subproblem

_FIRM = 1e-5  # the least share of the gradient with which a constraint holds a point; less may be its error
_NEAR = 1e-4  # of the box: constraints this near, beyond where a descent ends, may turn out to hold the point
# The gap to them that is only rounding; Newton's method closes it in a few steps.
_LEAST_GAP, _PROJECTIONS = 1e-13, 4
_PROBES = 4  # random directions, of which a kink spoils about half
# Values this near may be below the tangent plane by this share of its rise.
_PROBE_RADIUS, _SHORTFALL = 1e-7, 0.02
_EXACT_STEP, _DIFFERENCE_STEP = 1e-6, 2e-5  # longer than within bounds, as restoration adds its own error
_CANCELLED = 1e-4  # of the objective's own curvature: what is left of it may be the multipliers' error


class KktCheck(Struct):
    sqp: Sqp
    newton: Newton

    def __init__(self, sqp: Sqp) -> None:
        self.sqp, self.newton = sqp, Newton(sqp.rows.dim, bound(_slope_at, sqp), on_axes=False)


@kernel
def _slope_at(point: Point, out: Vector, sqp: Sqp) -> bool:
    is_placed = place(point, sqp)
    lagrangian_slope(sqp, point.grad, out)
    return is_placed


@kernel
def find_tangents(searcher: Searcher, sqp: Sqp, newton: Newton) -> int:
    """Set the multipliers, and a basis of the directions that the firmly held constraints leave free."""
    point, program, dim = searcher.point, sqp.program, searcher.dim
    steepness = max(norm(point.grad), TINY)
    forget(sqp, math.sqrt(_NEAR / steepness))
    if not solve_subproblem(sqp, point):
        return -1
    held = 0
    for k in range(program.size):
        row = program.active[k]
        force = abs(sqp.multipliers[row]) * sqp.lengths[row] / sqp.root[0, 0]
        if force > _FIRM * steepness or program.low[row] == program.high[row]:
            # A normal within the error of differences of those before it holds nothing more.
            held += split(program, program.normals[row], 1.0, held) > 1e-6
    for k in range(held, dim):
        random_direction(searcher.stream, dim, sqp.change)
        split(program, sqp.change, 1.0, k)
        copy(program.basis[k], newton.basis[k - held])
    return dim - held


@kernel
def project_onto_active(searcher: Searcher, sqp: Sqp, newton: Newton) -> int:
    """Close the gap to the constraints that hold the point. Returns the number of tangents, or -1."""
    for _ in range(_PROJECTIONS):
        size = find_tangents(searcher, sqp, newton)
        for k in range(size):
            add_scaled(sqp.step, -dot(sqp.step, newton.basis[k]), newton.basis[k], sqp.step)
        if size < 0 or norm(sqp.step) <= max(_LEAST_GAP, searcher.evaluator.least_step):
            return size
        move_within_cube(searcher.point.x, 1.0, sqp.step, searcher.beside.x)
        if not place(searcher.beside, sqp):
            break
        copy_point(searcher.beside, searcher.point)
    return -1


@kernel
def _slope_holds_around(searcher: Searcher, sqp: Sqp) -> bool:
    """A kink, or a branch taken on a bound alone, gives a gradient that says nothing of the points beside."""
    point, other, evaluator = searcher.point, searcher.beside, searcher.evaluator
    # A hundred least steps and ten errors, so that rounding decides nothing.
    reach = max(_PROBE_RADIUS, 100 * evaluator.least_step)
    allowed = _SHORTFALL * reach * norm(point.grad) + 10 * value_error(evaluator, point.value)
    for probe in range(searcher.dim + _PROBES):  # off each bound, then at random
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
    """It polishes the point."""
    evaluator, point, soft, dim = searcher.evaluator, searcher.point, searcher.finding.soft, searcher.dim
    has_differences = evaluator.source == Source.DIFFERENCES
    step = max(_DIFFERENCE_STEP if has_differences else _EXACT_STEP, 4 * evaluator.least_step)
    size = newton.size = project_onto_active(searcher, sqp, newton)
    if size <= 0:
        return size == 0
    lagrangian_slope(sqp, point.grad, newton.slope)
    if not measure_hessian(newton, point, step, 0.0):
        return False
    # The gradient's error: some tens of roundings, or that of a difference. Curvature must exceed ten times
    # it.
    noise = 1e-14 * norm(point.grad) + (
        value_error(evaluator, point.value) / CENTRAL_STEP if has_differences else 0.0
    )
    for k in range(size):
        newton.factor[k, k] -= (10 * noise + _CANCELLED * newton.changes[k] * (size < dim)) / step
    accuracy = max(accuracy_of(evaluator), evaluator.least_step)
    if not (factorise(newton.factor, size) and polish(newton, evaluator, point, accuracy)):
        return False
    random_direction(searcher.stream, dim, soft)
    return (
        holds_farther_out(newton, point, searcher.stream, dim, soft, find_softest(newton, soft), step)
        and place(point, sqp)
        and project_onto_active(searcher, sqp, newton) == size
    )


@kernel
def check(searcher: Searcher, kkt: KktCheck) -> Stage:
    sqp = kkt.sqp
    use_differences(searcher.evaluator, True, CENTRAL_STEP)
    if not (place(searcher.point, sqp) and _is_strict_kkt_point(searcher, sqp, kkt.newton)):
        return Stage.HAND_OVER
    if sqp.program.size and not _slope_holds_around(searcher, sqp):
        return Stage.HAND_OVER
    mark_active(sqp.rows)
    return Stage.PASSED
