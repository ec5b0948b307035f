"""The check by values under constraints: of the Lagrangian, along the directions that they leave free."""

import math

from ..._compile import Struct, Vector, bound, kernel
from ..._linalg.vectors import add_scaled, clear, copy, distance, move_within_cube, norm
from ..._objective.constraint_rows import mark_active, measure
from ..._tuning import by_values as tuned
from ..._tuning.restoration import RETURNS
from ..noisy.context import SparingContext, is_first_descent, slopes_by_values, suit_noise
from ..solver import Searcher, Stage
from ..sqp import kkt
from ..sqp.kkt import KktCheck
from ..sqp.restoration import land, place, restore
from ..sqp.subproblem import Sqp
from .check import QuickCheck
from .stencils import CheckResult, Stencil


class _Tangents(Struct):
    context: SparingContext
    kkt: KktCheck
    stencil: Stencil
    held: Vector  # the constraints' values at the point


@kernel
def _find_directions(searcher: Searcher, own: _Tangents) -> int:
    sqp, newton, own.context.is_central = own.kkt.sqp, own.kkt.newton, True
    suit_noise(own.context, searcher.point.value)
    size = kkt.find_tangents(searcher, sqp, newton) if place(searcher.point, sqp) else -1
    own.stencil.corner_slope = 0.0 if size else norm(searcher.point.grad)
    for k in range(size):
        copy(newton.basis[k], own.stencil.basis[k])
    for row in range(sqp.rows.count):
        own.held[row] = sqp.rows.values[row]
    return size


@kernel
def _offset(x: Vector, own: _Tangents) -> float:
    sqp, total = own.kkt.sqp, 0.0
    if not measure(sqp.rows, x, False):
        return math.inf
    for row in range(sqp.rows.count):
        total += sqp.multipliers[row] * sqp.units[row] * (sqp.rows.values[row] - own.held[row])
    return total


@kernel
def _settle(x: Vector, deviation: float, own: _Tangents) -> CheckResult:
    """Move a goal onto the feasible set. If it had to move far, it has met another constraint."""
    aim, hessian = own.stencil.other_grad, own.context.curvature.hessian
    copy(x, aim)
    move_within_cube(x, 0.0, x, x)
    if not restore(own.kkt.sqp, x, RETURNS):
        return CheckResult.FAILED
    is_far = 0.5 * hessian[0, 0] * distance(x, aim) ** 2 > deviation
    return CheckResult.AGAIN if is_far else CheckResult.PASSED


@kernel
def _point_inward(x: Vector, out: Vector, own: _Tangents) -> None:
    """Sum the inward normals of the constraints and bounds that were last found active."""
    sqp = own.kkt.sqp
    clear(out)
    for row in sqp.program.active[: sqp.program.size]:
        normal = sqp.program.normals[row]
        if sqp.program.low[row] < sqp.program.high[row]:
            add_scaled(out, math.copysign(1 / norm(normal), sqp.multipliers[row]), normal, out)


@kernel
def _test_holds(searcher: Searcher, deviation: float, is_noisy: bool, own: _Tangents) -> CheckResult:
    """The point must still have as many free directions. In a corner, each constraint must push firmly."""
    sqp, evaluator, size = own.kkt.sqp, searcher.evaluator, own.stencil.size
    if kkt.project_onto_active(searcher, sqp, own.kkt.newton) != size:
        return CheckResult.AGAIN
    deviation -= own.context.noise.imposed
    error = deviation / evaluator.step if slopes_by_values(own.context) else deviation
    for k in range(sqp.program.size if not size else 0):
        row = sqp.program.active[k]
        force = abs(sqp.multipliers[row]) * sqp.lengths[row] / sqp.root[0, 0]
        if sqp.program.low[row] < sqp.program.high[row] and force < tuned.FIRM_FORCE * error:
            return CheckResult.FAILED
    mark_active(sqp.rows)
    return CheckResult.PASSED


@kernel
def _by_kkt(searcher: Searcher, own: _Tangents) -> CheckResult:
    """Newton's check under constraints. A first descent may have ended too far away to pass it."""
    if kkt.check(searcher, own.kkt) == Stage.PASSED:
        return CheckResult.PASSED
    return CheckResult.DESCEND if is_first_descent(own.context) else CheckResult.FAILED


def check_under_constraints(context: SparingContext, sqp: Sqp) -> QuickCheck:
    own, stencil = _Tangents(), Stencil(context)
    own.context, own.kkt, own.stencil, own.held = context, KktCheck(sqp), stencil, sqp.rows.values.copy()
    stencil.offset, stencil.settle = bound(_offset, own), bound(_settle, own)
    stencil.point_inward, stencil.land = bound(_point_inward, own), bound(land, sqp)
    check = QuickCheck(stencil)
    check.find_directions, check.test_holds = bound(_find_directions, own), bound(_test_holds, own)
    check.exact_check = bound(_by_kkt, own)
    return check
