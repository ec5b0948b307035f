"""Roots under constraints. The amount by which each is broken is one more equation, below the user's own.

So an equality takes part in Newton's method, and a set of roots is followed only as far as it is feasible.
"""

from ..._compile import Vector, bound, kernel
from ..._linalg.vectors import distance
from ..._objective.constraint_rows import ConstraintRows, add_normals, mark_active, measure
from ..._tuning.descents import FORWARD_STEP
from ..solver import Searcher


@kernel
def _append(x: Vector, with_slopes: bool, rows: ConstraintRows) -> bool:
    """An inequality that is met has no slope, and takes no call for one."""
    residuals, first, needs_normals = rows.gate.residuals, rows.gate.residuals.count, False
    if not ((rows.is_measured and distance(x, rows.x) == 0) or measure(rows, x, False)):
        return False
    for row in range(rows.count):
        value = rows.values[row]
        residuals.values[first + row] = excess = value - min(max(value, rows.low[row]), rows.high[row])
        needs_normals |= excess != 0 or rows.low[row] == rows.high[row]
    if with_slopes and needs_normals and not (rows.is_linearised or add_normals(rows, False, FORWARD_STEP)):
        return False
    for row in range(rows.count if with_slopes else 0):
        counts = residuals.values[first + row] != 0 or rows.low[row] == rows.high[row]
        for axis in range(rows.dim):
            residuals.jacobian[axis, first + row] = rows.normals[row, axis] if counts else 0.0
    return True


@kernel
def _note_active(x: Vector, rows: ConstraintRows) -> bool:
    is_defined = measure(rows, x, True)
    mark_active(rows)
    return is_defined


def add_violations(searcher: Searcher, rows: ConstraintRows) -> None:
    """Make the constraints further equations. The evaluator's residuals must have room for them."""
    residuals, searcher.note_active = searcher.evaluator.residuals, bound(_note_active, rows)
    residuals.append_violations = bound(_append, rows)
    residuals.is_equation[residuals.count : residuals.rows] = rows.low == rows.high
