"""The way back to the feasible set during a descent, where each call of a constraint is dear too.

Normals are measured only on a constraint, and only once there. In between, Broyden's update keeps them.
"""

from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.quadratic_program import project
from ..._linalg.vectors import add_scaled, clear, copy, dot, give_vectors, move_within_cube, norm
from ..._objective.constraint_rows import NEARLY_MET, ConstraintRows, add_normals, measure, slack, within
from ..sqp.restoration import violation_of
from ..sqp.subproblem import Sqp, linearise
from .cuts import Cuts, return_by_cuts

_STEPS = 10
_INSIDE = 0.02  # of a violation: a step aims this far inside an inequality, which saves the last few,
_MARGIN, _LEAST_MARGIN = 1e-9, 1e-13  # but no further than this: in a descent, and in a check
_NEAR = 1e-3  # of the box: a constraint this near gets its true normal
_CLOSE = 3e-3  # of the box
_LEAST_MOVE = 1e-10  # a secant over less would be rounding


class Returns(Struct):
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
def _forget_normals(returns: Returns) -> None:
    rows, returns.has_normals = returns.sqp.rows, False
    rows.is_measured = rows.is_linearised = False
    for row in range(rows.count):
        clear(rows.normals[row])


@kernel
def prepare_returns(is_descent: bool, returns: Returns) -> None:
    """Before a search."""
    returns.is_on, returns.has_corners, returns.cuts.count = is_descent, False, 0
    returns.is_fine = False
    for row in range(returns.sqp.rows.count):
        returns.cuts.slopes[row] = 0.0
    _forget_normals(returns)


@kernel
def _measure_by_secant(returns: Returns, x: Vector) -> bool:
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
def _refresh(returns: Returns) -> bool:
    returns.has_normals = returns.sqp.rows.is_linearised or add_normals(returns.sqp.rows, False, 1.0)
    return returns.has_normals


@kernel
def _return(returns: Returns, x: Vector, most_margin: float) -> bool:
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
def return_cheaply(x: Vector, returns: Returns) -> bool:
    """As `restore`, during a descent."""
    is_feasible = returns.is_on and _return(returns, x, _LEAST_MARGIN if returns.is_fine else _MARGIN)
    return is_feasible and (_least_slack(returns.sqp.rows) > _NEAR or _refresh(returns))


@kernel
def land_cheaply(x: Vector, returns: Returns) -> bool:
    """For the penalty function, whose value must not depend on where it was called before."""
    _forget_normals(returns)
    return _return(returns, x, _LEAST_MARGIN)
