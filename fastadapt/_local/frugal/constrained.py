"""Under constraints: the usual descent with differences that suit the noise, and the check by values on the
Lagrangian, along the directions that the active constraints leave free.
"""

import math
from collections.abc import Callable

from ..._compile.callbacks import bound
from ..._compile.hints import Vector
from ..._compile.jit import kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import add_scaled, clear, copy, distance, dot, move_within_cube, norm
from ..._objective.constraint_rows import mark_active, measure
from ..._objective.evaluator import Source, value_error
from ..._objective.point import evaluate_point
from ..searcher import Searcher
from ..solver import Stage
from ..sqp import descent as sqp_descent
from ..sqp import kkt
from ..sqp.kkt import KktCheck
from ..sqp.restoration import RETURNS, land, place, restore
from ..sqp.subproblem import Sqp
from .check import Chart
from .context import TOLERANCE, Context, describe_end, has_differences, remedy, suit_noise
from .curvature import factorise_free, make_isotropic
from .returns import Returns, land_cheaply, prepare_returns, return_cheaply
from .stencils import Bowl, Verdict

_FIRM = 4  # times the error of the gradient: the least force with which a constraint holds a point


class ConstrainedDescent(Struct):
    context: Context
    descent: sqp_descent.Descent
    returns: Returns

    def __init__(self, context: Context, sqp: Sqp) -> None:
        self.context, self.descent = context, sqp_descent.Descent(sqp)
        self.returns = Returns(sqp)
        context.prepare = bound(prepare_returns, self.returns)
        if any(function.source == Source.DIFFERENCES for function in sqp.rows.functions):
            sqp.shortcut, sqp.land = bound(return_cheaply, self.returns), bound(land_cheaply, self.returns)


@kernel
def begin(searcher: Searcher, own: ConstrainedDescent) -> Stage:
    own.descent.tolerance, own.returns.is_on = own.context.tolerance, True
    own.returns.is_fine = own.context.tolerance < TOLERANCE
    return sqp_descent.start(searcher, own.descent)


@kernel
def _adopt_curvature(own: ConstrainedDescent) -> None:
    """Its mean will do: the check finds the rest."""
    curvature, root, total = own.context.curvature, own.descent.sqp.root, 0.0
    for axis in range(curvature.dim):
        total, curvature.free[axis] = total + dot(root[axis], root[axis]), 1.0
    make_isotropic(curvature, curvature.dim / total)
    curvature.exists = factorise_free(curvature)


@kernel
def step(searcher: Searcher, own: ConstrainedDescent) -> Stage:
    context, point, sqp = own.context, searcher.point, own.descent.sqp
    deviation, stage = suit_noise(context, point.value), sqp_descent.step(searcher, own.descent)
    if own.descent.iterations > 1:
        _adopt_curvature(own)
    if stage != Stage.CHECK:
        return stage
    length, fall = norm(sqp.step), abs(dot(point.grad, sqp.step))
    context.is_settled = length < 5 * context.tolerance or fall < 4 * value_error(
        searcher.evaluator, point.value
    )
    is_in_noise = deviation > 0 and length > context.tolerance
    if (is_in_noise or not context.is_settled) and remedy(
        searcher, context, not context.is_settled, sqp.step
    ):
        suit_noise(context, point.value)
        if evaluate_point(searcher.evaluator, point):
            return Stage.DESCENT if context.is_settled else sqp_descent.start(searcher, own.descent)
    own.returns.is_on = False
    describe_end(searcher, context, length * context.is_settled, fall * context.is_settled)
    return Stage.CHECK


class _Tangents(Struct):
    context: Context
    kkt: KktCheck
    bowl: Bowl
    held: Vector  # the constraints' values at the point


@kernel
def _find_directions(searcher: Searcher, own: _Tangents) -> int:
    sqp, newton, own.context.is_central = own.kkt.sqp, own.kkt.newton, True
    suit_noise(own.context, searcher.point.value)
    size = kkt.find_tangents(searcher, sqp, newton) if place(searcher.point, sqp) else -1
    own.bowl.corner_slope = 0.0 if size else norm(searcher.point.grad)
    for k in range(size):
        copy(newton.basis[k], own.bowl.basis[k])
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
def _settle(x: Vector, deviation: float, own: _Tangents) -> Verdict:
    """A goal that had to move far has met another constraint."""
    aim, hessian = own.bowl.other_grad, own.context.curvature.hessian
    copy(x, aim)
    move_within_cube(x, 0.0, x, x)
    if not restore(own.kkt.sqp, x, RETURNS):
        return Verdict.FAILED
    return Verdict.AGAIN if 0.5 * hessian[0, 0] * distance(x, aim) ** 2 > deviation else Verdict.PASSED


@kernel
def _point_inward(x: Vector, out: Vector, own: _Tangents) -> None:
    """By the constraints and bounds that were last found active."""
    sqp = own.kkt.sqp
    clear(out)
    for row in sqp.program.active[: sqp.program.size]:
        normal = sqp.program.normals[row]
        if sqp.program.low[row] < sqp.program.high[row]:
            add_scaled(out, math.copysign(1 / norm(normal), sqp.multipliers[row]), normal, out)


@kernel
def _test_holds(searcher: Searcher, deviation: float, is_noisy: bool, own: _Tangents) -> Verdict:
    """The point must have the same free directions where it now is. In a corner, forces are all there is."""
    sqp, evaluator, size = own.kkt.sqp, searcher.evaluator, own.bowl.size
    if kkt.project_onto_active(searcher, sqp, own.kkt.newton) != size:
        return Verdict.AGAIN
    deviation -= own.context.noise.imposed
    error = deviation / evaluator.step if has_differences(own.context) else deviation
    for k in range(sqp.program.size if not size else 0):
        row = sqp.program.active[k]
        force = abs(sqp.multipliers[row]) * sqp.lengths[row] / sqp.root[0, 0]
        if sqp.program.low[row] < sqp.program.high[row] and force < _FIRM * error:
            return Verdict.FAILED
    mark_active(sqp.rows)
    return Verdict.PASSED


@kernel
def _by_kkt(searcher: Searcher, own: _Tangents) -> Verdict:
    """A first descent may have ended too far off for this."""
    if kkt.check(searcher, own.kkt) == Stage.PASSED:
        return Verdict.PASSED
    return Verdict.DESCEND if own.context.tolerance == TOLERANCE else Verdict.FAILED


def chart_of_constraints(context: Context, check: KktCheck) -> tuple[Chart, Callable[[Searcher], Verdict]]:
    """And the check that takes its place where there is no noise."""
    own, chart = _Tangents(), Chart()
    own.context, own.kkt, own.held = context, check, check.sqp.rows.values.copy()
    own.bowl = chart.bowl = Bowl(context)
    chart.bowl.offset, chart.bowl.settle = bound(_offset, own), bound(_settle, own)
    chart.bowl.point_inward, chart.bowl.land = bound(_point_inward, own), bound(land, check.sqp)
    chart.find_directions, chart.test_holds = bound(_find_directions, own), bound(_test_holds, own)
    return chart, bound(_by_kkt, own)
