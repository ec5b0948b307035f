"""Feasibility restoration with few calls, for constraints whose normals come from differences.

Normals are measured only on a constraint, and only once there. In between, Broyden's update keeps them.

Newton's method zigzags between the faces of a set with corners, such as a ball of the L1 norm. The faces that
it has met are therefore kept as cutting planes (Kelley, 1960). Once those of a corner are known, a point is
put there with a single call.
"""

import math

import numpy as np

from ..._compile import Matrix, Struct, Vector, inlined, kernel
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
from ..._objective.constraint_rows import ConstraintRows, add_normals, measure, slack
from ..._tuning import constraints as tuned
from ..._tuning.noise import DEVIATIONS
from .restoration import violation_of
from .subproblem import Sqp, linearise


class _Cuts(Struct):
    STATE = ("count", "normals", "offsets", "slopes")

    rows: ConstraintRows
    program: QuadraticProgram  # a row for each plane, then one for each variable's bounds
    count: int  # the number of planes made so far, of which the latest are kept
    normals: Matrix  # normal . x <= offset
    offsets: Vector
    slopes: Vector  # the slope of each constraint where it was last cut
    landing: Vector

    def __init__(self, rows: ConstraintRows) -> None:
        most, self.rows = 2 * rows.dim + tuned.SPARE_PLANES, rows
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
def _is_tight(cuts: _Cuts) -> bool:
    for row in range(cuts.rows.count):
        if slack(cuts.rows, row) <= tuned.TIGHT * cuts.slopes[row]:
            return True
    return False


@kernel
def _cut_off(cuts: _Cuts) -> bool:
    """Cut off the point that was last measured, by a plane for each constraint that it violates."""
    rows, outside = cuts.rows, 0.0
    for row in range(rows.count):
        outside = max(outside, -slack(rows, row) / max(cuts.slopes[row], TINY))
    most_step = max(tuned.CUT_STEP_SHARE * outside, tuned.LEAST_CUT_STEP)
    if not (rows.is_linearised or add_normals(rows, False, most_step)):
        return False
    for row in range(rows.count):
        if slack(rows, row) < 0:
            slope = cuts.slopes[row] = max(norm(rows.normals[row]), TINY)
            k, cuts.count = cuts.count % len(cuts.offsets), cuts.count + 1
            outward = math.copysign(1 / slope, rows.values[row] - rows.high[row])
            scale(outward, rows.normals[row], cuts.normals[k])
            cuts.offsets[k] = dot(cuts.normals[k], rows.x) + slack(rows, row) / slope - tuned.LEAST_MARGIN
    return True


@kernel
def _project_on_planes(cuts: _Cuts, x: Vector) -> bool:
    """Set `landing` to the point nearest to x within all planes. False if they contradict each other."""
    program, most = cuts.program, len(cuts.offsets)
    for k in range(most):
        scale(1.0 * (k < cuts.count), cuts.normals[k], program.normals[k])
        program.low[k] = -math.inf
        program.high[k] = cuts.offsets[k] - dot(cuts.normals[k], x) if k < cuts.count else 1.0
    for axis in range(program.dim):
        program.low[most + axis], program.high[most + axis] = -x[axis], 1 - x[axis]
    clear(cuts.landing)
    is_consistent = project(program, cuts.landing)
    move_within_cube(x, 1.0, cuts.landing, cuts.landing)
    return is_consistent


@kernel
def _restore_by_cuts(cuts: _Cuts, x: Vector) -> bool:
    """Move x to the nearest feasible point, and leave the values measured there; or leave x as it is."""
    rows = cuts.rows
    for _ in range(rows.dim + tuned.SPARE_PLANES):
        if not (_project_on_planes(cuts, x) and measure(rows, cuts.landing, False)):
            break
        if _is_feasible(rows):
            if distance(x, cuts.landing) > tuned.NEARLY_MET and not _is_tight(cuts):
                break
            copy(cuts.landing, x)
            return True
        if not _cut_off(cuts):
            break
    cuts.count = 0
    return False


class CheapRestoration(Struct):
    sqp: Sqp
    is_on: bool  # it is off in a check, which needs better normals
    is_fine: bool  # it serves a descent that a check has asked for
    has_normals: bool
    has_corners: bool  # this search has met a corner
    may_cut: bool  # cutting planes apply, as there is no equality and no noise
    cuts: _Cuts
    x: Vector  # these two are work space
    move: Vector

    def __init__(self, sqp: Sqp) -> None:
        self.sqp, self.cuts = sqp, _Cuts(sqp.rows)
        self.may_cut = bool((sqp.rows.low < sqp.rows.high).all() and not sqp.rows.deviations.any())
        give_vectors(self, sqp.rows.dim, "x", "move")


@inlined
def _forget_normals(own: CheapRestoration) -> None:
    rows, own.has_normals = own.sqp.rows, False
    rows.is_measured = rows.is_linearised = False
    for row in range(rows.count):
        clear(rows.normals[row])


@kernel
def reset_restoration(is_descent: bool, own: CheapRestoration) -> None:
    own.is_on, own.has_corners, own.cuts.count = is_descent, False, 0
    own.is_fine = False
    for row in range(own.sqp.rows.count):
        own.cuts.slopes[row] = 0.0
    _forget_normals(own)


@kernel
def _measure_by_secant(own: CheapRestoration, x: Vector) -> bool:
    rows, kept, move = own.sqp.rows, own.sqp.kept_values, own.move
    add_scaled(x, -1.0, rows.x, move)
    if rows.is_measured and norm(move) == 0:
        return True
    may_update = rows.is_measured and own.has_normals and norm(move) > tuned.LEAST_MOVE
    for row in range(rows.count):
        kept[row] = rows.values[row]
    if not measure(rows, x, False):
        return False
    for row in range(rows.count if may_update else 0):
        miss = rows.values[row] - kept[row] - dot(rows.normals[row], move)
        if abs(miss) > DEVIATIONS * rows.deviations[row]:
            add_scaled(rows.normals[row], miss / dot(move, move), move, rows.normals[row])
    return True


@inlined
def _least_slack(rows: ConstraintRows) -> float:
    """The distance to the nearest limit. For a row without a normal, only its sign has a meaning."""
    least = 1.0
    for row in range(rows.count):
        least = min(least, slack(rows, row) / max(norm(rows.normals[row]), TINY))
    return least


@inlined
def _measure_normals(own: CheapRestoration) -> bool:
    own.has_normals = own.sqp.rows.is_linearised or add_normals(own.sqp.rows, False, 1.0)
    return own.has_normals


@kernel
def _restore(own: CheapRestoration, x: Vector, most_margin: float) -> bool:
    """Move x to the feasible set by secant steps. False leaves x at the best place so far, for `restore`."""
    sqp, rows, tolerance = own.sqp, own.sqp.rows, max(tuned.NEARLY_MET, own.sqp.rows.gate.least_step)
    if own.has_corners and _restore_by_cuts(own.cuts, x):
        return True
    if not _measure_by_secant(own, x):
        return False
    if not own.has_normals and _least_slack(rows) <= 0 and not _measure_normals(own):
        return False
    first = _least_slack(rows)
    for step in range(tuned.SECANT_STEPS):
        violation, is_outside = violation_of(sqp, True)
        if violation <= tolerance and not is_outside:
            return True
        is_slow = step > 1 and violation > tuned.SECANT_GAIN ** (step - 1) * -first
        own.has_corners |= own.may_cut and is_slow and -tuned.CLOSE < first
        was_linearised = rows.is_linearised
        linearise(sqp, x, False, 1.0)
        for row in range(rows.count):
            half_width = 0.5 * (sqp.program.high[row] - sqp.program.low[row])
            margin = min(tuned.INSIDE * violation, most_margin, half_width)
            sqp.program.low[row] += margin
            sqp.program.high[row] -= margin
        clear(sqp.back)
        is_nearer = project(sqp.program, sqp.back)
        if is_nearer:
            move_within_cube(x, min(1.0, 0.5 / norm(sqp.back)), sqp.back, own.x)
            is_nearer = _measure_by_secant(own, own.x) and violation_of(sqp, False)[0] < violation
        if is_nearer:
            copy(own.x, x)
        elif was_linearised or not (_measure_by_secant(own, x) and _measure_normals(own)):
            break
    own.has_corners = own.may_cut
    return False


@kernel
def restore_cheaply(x: Vector, own: CheapRestoration) -> bool:
    """As `restore`, during a descent."""
    is_feasible = own.is_on and _restore(own, x, tuned.LEAST_MARGIN if own.is_fine else tuned.MARGIN)
    return is_feasible and (_least_slack(own.sqp.rows) > tuned.NEAR_LIMIT or _measure_normals(own))


@kernel
def land_cheaply(x: Vector, own: CheapRestoration) -> bool:
    """As `land`. It forgets the normals, as the penalty function must not depend on its earlier calls."""
    _forget_normals(own)
    return _restore(own, x, tuned.LEAST_MARGIN)
