"""The way back to a feasible set with corners, by cutting planes (Kelley, 1960).

Newton's method zigzags between the faces of a limit such as the L1 norm. The faces that it has met are
therefore kept, and once those of a corner are known, a point is put there with a single call.
"""

import math

import numpy as np

from ..._compile.hints import Matrix, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.quadratic_program import QuadraticProgram, project
from ..._linalg.vectors import (
    TINY,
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
from ..._objective.constraint_rows import NEARLY_MET, ConstraintRows, add_normals, measure, slack

_SPARE = 6  # planes beyond two for each variable, and new ones beyond one for each in a single return
_INSIDE = 1e-13  # of the box: each plane lies this far inside, so that rounding leaves a point feasible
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
            cuts.offsets[k] = dot(cuts.normals[k], rows.x) + slack(rows, row) / slope - _INSIDE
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
