"""The check by values under constraints: of the Lagrangian, along the directions that they leave free."""

import math
from collections.abc import Callable

from ..._compile.callbacks import bound
from ..._compile.hints import Vector
from ..._compile.jit import kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import add_scaled, clear, copy, distance, move_within_cube, norm
from ..._objective.constraint_rows import mark_active, measure
from ..._tuning.descents import TOLERANCE
from ..noisy.context import Context, has_differences, suit_noise
from ..searcher import Searcher
from ..solver import Stage
from ..sqp import kkt
from ..sqp.kkt import KktCheck
from ..sqp.restoration import RETURNS, land, place, restore
from .check import Chart
from .stencils import Bowl, Verdict

_FIRM = 4  # times the error of the gradient: the least force with which a constraint holds a point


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
