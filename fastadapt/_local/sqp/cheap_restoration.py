"""The way back to a feasible set with corners, by cutting planes (Kelley, 1960).

Newton's method zigzags between the faces of a limit such as the L1 norm. The faces that it has met are
therefore kept, and once those of a corner are known, a point is put there with a single call.

The way back to the feasible set during a descent, where each call of a constraint is dear too.

Normals are measured only on a constraint, and only once there. In between, Broyden's update keeps them.
"""

import math

import numpy as np

from ..._compile.hints import Matrix, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.quadratic_program import QuadraticProgram, project
from ..._linalg.vectors import (
    TINY,
    add_scaled,
    clear,
    copy,
    distance,
    dot,
    give_vectors,
    move_within_cube,
    new_vectors,
    norm,
    scale,
)
from ..._objective.constraint_rows import NEARLY_MET, ConstraintRows, add_normals, measure, slack, within
from .restoration import violation_of
from .subproblem import Sqp, linearise

_SPARE = 6  # planes beyond two for each variable, and new ones beyond one for each in a single return
_PLANE_MARGIN = 1e-13  # of the box: each plane lies this far inside, so that rounding leaves a point feasible
# Of the way to the set. Longer differences would straddle the corner that is near, and blend its faces.
_STEP_SHARE, _LEAST_STEP = 0.1, 1e-12
_TIGHT = 1e-8  # a point farther than this from every limit was put there by a plane that does not hold


class Cuts(Struct):
    STATE = ("count", "normals", "offsets", "slopes")

    rows: ConstraintRows
    program: QuadraticProgram  # a row for each plane, then one for each variable's bounds
    count: int  # made so far; the latest are kept
    normals: Matrix  # normal . x <= offset
    offsets: Vector
    slopes: Vector  # of each constraint, where it was last cut
    landing: Vector

    def __init__(self, rows: ConstraintRows) -> None:
        most, self.rows = 2 * rows.dim + _SPARE, rows
        self.program, self.normals = QuadraticProgram(rows.dim, most + rows.dim), new_vectors(most, rows.dim)
        self.offsets, self.slopes = np.zeros(most), np.zeros(rows.count)
        give_vectors(self, rows.dim, "landing")
        self.program.normals[most:, : rows.dim] = np.eye(rows.dim)


@inlined
def _is_feasible(rows: ConstraintRows) -> bool:
    for row in range(rows.count):
        if slack(rows, row) < 0:
            return False
    return True


@inlined
def _is_tight(cuts: Cuts) -> bool:
    for row in range(cuts.rows.count):
        if slack(cuts.rows, row) <= _TIGHT * cuts.slopes[row]:
            return True
    return False


@kernel
def _cut_off(cuts: Cuts) -> bool:
    """The point that was last measured, by a plane for each constraint that it violates."""
    rows, outside = cuts.rows, 0.0
    for row in range(rows.count):
        outside = max(outside, -slack(rows, row) / max(cuts.slopes[row], TINY))
    if not (rows.is_linearised or add_normals(rows, False, max(_STEP_SHARE * outside, _LEAST_STEP))):
        return False
    for row in range(rows.count):
        if slack(rows, row) < 0:
            slope = cuts.slopes[row] = max(norm(rows.normals[row]), TINY)
            k, cuts.count = cuts.count % len(cuts.offsets), cuts.count + 1
            scale(
                math.copysign(1 / slope, rows.values[row] - rows.high[row]),
                rows.normals[row],
                cuts.normals[k],
            )
            cuts.offsets[k] = dot(cuts.normals[k], rows.x) + slack(rows, row) / slope - _PLANE_MARGIN
    return True


@kernel
def _project_on_planes(cuts: Cuts, x: Vector) -> bool:
    """Set `landing`; False if the planes contradict each other."""
    program, most = cuts.program, len(cuts.offsets)
    for k in range(most):
        scale(1.0 * (k < cuts.count), cuts.normals[k], program.normals[k])
        program.low[k], program.high[k] = (
            -math.inf,
            cuts.offsets[k] - dot(cuts.normals[k], x) if k < cuts.count else 1.0,
        )
    for axis in range(program.dim):
        program.low[most + axis], program.high[most + axis] = -x[axis], 1 - x[axis]
    clear(cuts.landing)
    is_consistent = project(program, cuts.landing)
    move_within_cube(x, 1.0, cuts.landing, cuts.landing)
    return is_consistent


@kernel
def return_by_cuts(cuts: Cuts, x: Vector) -> bool:
    """Move x to the nearest feasible point, and leave the values measured there; or leave x as it is."""
    rows = cuts.rows
    for _ in range(rows.dim + _SPARE):
        if not (_project_on_planes(cuts, x) and measure(rows, cuts.landing, False)):
            break
        if _is_feasible(rows):
            if distance(x, cuts.landing) > NEARLY_MET and not _is_tight(cuts):
                break
            copy(cuts.landing, x)
            return True
        if not _cut_off(cuts):
            break
    cuts.count = 0
    return False


_STEPS = 10
_INSIDE = 0.02  # of a violation: a step aims this far inside an inequality, which saves the last few,
_MARGIN, _LEAST_MARGIN = 1e-9, 1e-13  # but no further than this: in a descent, and in a check
_NEAR = 1e-3  # of the box: a constraint this near gets its true normal
_CLOSE = 3e-3  # of the box
_LEAST_MOVE = 1e-10  # a secant over less would be rounding


class CheapRestoration(Struct):
    sqp: Sqp
    is_on: bool  # a check needs better normals than these
    is_fine: bool  # it serves a descent that a check has asked for
    has_normals: bool
    has_corners: bool  # this search has met one
    may_cut: bool  # there is no equality, and no noise
    cuts: Cuts
    x: Vector  # these two are work space
    move: Vector

    def __init__(self, sqp: Sqp) -> None:
        self.sqp, self.cuts = sqp, Cuts(sqp.rows)
        self.may_cut = bool((sqp.rows.low < sqp.rows.high).all() and not sqp.rows.deviations.any())
        give_vectors(self, sqp.rows.dim, "x", "move")


@inlined
def _forget_normals(returns: CheapRestoration) -> None:
    rows, returns.has_normals = returns.sqp.rows, False
    rows.is_measured = rows.is_linearised = False
    for row in range(rows.count):
        clear(rows.normals[row])


@kernel
def prepare_returns(is_descent: bool, returns: CheapRestoration) -> None:
    """Before a search."""
    returns.is_on, returns.has_corners, returns.cuts.count = is_descent, False, 0
    returns.is_fine = False
    for row in range(returns.sqp.rows.count):
        returns.cuts.slopes[row] = 0.0
    _forget_normals(returns)


@kernel
def _measure_by_secant(returns: CheapRestoration, x: Vector) -> bool:
    rows, kept, move = returns.sqp.rows, returns.sqp.kept_values, returns.move
    add_scaled(x, -1.0, rows.x, move)
    if rows.is_measured and norm(move) == 0:
        return True
    may_update = rows.is_measured and returns.has_normals and norm(move) > _LEAST_MOVE
    for row in range(rows.count):
        kept[row] = rows.values[row]
    if not measure(rows, x, False):
        return False
    for row in range(rows.count if may_update else 0):
        miss = rows.values[row] - kept[row] - dot(rows.normals[row], move)
        if abs(miss) > within(rows, row, 0.0):
            add_scaled(rows.normals[row], miss / dot(move, move), move, rows.normals[row])
    return True


@inlined
def _least_slack(rows: ConstraintRows) -> float:
    """As a distance. Without a normal it tells only whether a row is met."""
    least = 1.0
    for row in range(rows.count):
        least = min(least, slack(rows, row) / max(norm(rows.normals[row]), 1e-300))
    return least


@inlined
def _refresh(returns: CheapRestoration) -> bool:
    returns.has_normals = returns.sqp.rows.is_linearised or add_normals(returns.sqp.rows, False, 1.0)
    return returns.has_normals


@kernel
def _return(returns: CheapRestoration, x: Vector, most_margin: float) -> bool:
    """False leaves x to `restore`, at the best place so far."""
    sqp, rows, tolerance = returns.sqp, returns.sqp.rows, max(NEARLY_MET, returns.sqp.rows.gate.least_step)
    if returns.has_corners and return_by_cuts(returns.cuts, x):
        return True
    if not _measure_by_secant(returns, x):
        return False
    if not returns.has_normals and _least_slack(rows) <= 0 and not _refresh(returns):
        return False
    first = _least_slack(rows)
    for step in range(_STEPS):
        violation, is_outside = violation_of(sqp, True)
        if violation <= tolerance and not is_outside:
            return True
        # Secant steps gain several digits on a smooth constraint that is near.
        returns.has_corners |= (
            returns.may_cut and step > 1 and -_CLOSE < first and violation > 0.01 ** (step - 1) * -first
        )
        was_linearised = rows.is_linearised
        linearise(sqp, x, False, 1.0)
        for row in range(rows.count):
            margin = min(
                _INSIDE * violation, most_margin, 0.5 * (sqp.program.high[row] - sqp.program.low[row])
            )
            sqp.program.low[row] += margin
            sqp.program.high[row] -= margin
        clear(sqp.back)
        is_nearer = project(sqp.program, sqp.back)
        if is_nearer:
            move_within_cube(x, min(1.0, 0.5 / norm(sqp.back)), sqp.back, returns.x)
            is_nearer = _measure_by_secant(returns, returns.x) and violation_of(sqp, False)[0] < violation
        if is_nearer:
            copy(returns.x, x)
        elif was_linearised or not (_measure_by_secant(returns, x) and _refresh(returns)):
            break
    returns.has_corners = returns.may_cut
    return False


@kernel
def return_cheaply(x: Vector, returns: CheapRestoration) -> bool:
    """As `restore`, during a descent."""
    is_feasible = returns.is_on and _return(returns, x, _LEAST_MARGIN if returns.is_fine else _MARGIN)
    return is_feasible and (_least_slack(returns.sqp.rows) > _NEAR or _refresh(returns))


@kernel
def land_cheaply(x: Vector, returns: CheapRestoration) -> bool:
    """For the penalty function, whose value must not depend on where it was called before."""
    _forget_normals(returns)
    return _return(returns, x, _LEAST_MARGIN)
