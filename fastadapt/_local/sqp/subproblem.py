"""The quadratic subproblem: a BFGS model of the Lagrangian, under the linearised constraints.

Each constraint is divided by its own slope, so that its scale does not matter.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._compile import Matrix, Struct, Vector, kernel
from ..._linalg.quadratic_program import QuadraticProgram, project
from ..._linalg.vectors import TINY, add_scaled, clear, copy, dot, give_vectors, new_vectors, norm, scale
from ..._objective.constraint_rows import ConstraintRows, breach
from ..._objective.point import Point
from ..._tuning.noise import DEVIATIONS

_MARGIN = 3e-15  # A restored point lies this far inside an inequality, which is some roundings in the cube.


class Sqp(Struct):
    rows: ConstraintRows
    program: QuadraticProgram  # a row for each constraint, then one for each variable's bounds
    lengths: Vector  # the lengths by which the program's rows were divided
    multipliers: Vector  # the Lagrange multipliers of the last step, for each constraint times its unit
    units: Vector  # the factors that give each normal the length 1, so that no multiplier overflows
    unit_normal: Vector
    root: Matrix  # the inverse Hessian of the Lagrangian is the sum of the squares of these rows
    z: Vector  # the step, in the basis of `root`
    step: Vector
    slope: Vector  # the gradient of the Lagrangian, and after a step its change
    change: Vector

    # These serve the restoration.
    shortcut: Callable[[Vector], bool] | None  # a restoration with fewer calls, which is tried first
    land: Callable[[Vector], bool] | None  # the same, for callers that need no normals afterwards
    weights: Vector
    kept_values: Vector  # the constraints' values before a step back to the feasible set
    back: Vector  # that step
    landing: Vector  # the point where that step ends

    def __init__(self, rows: ConstraintRows) -> None:
        dim, count = rows.dim, rows.count + rows.dim
        self.rows, self.program = rows, QuadraticProgram(dim, count)
        self.lengths, self.weights, self.multipliers, self.units, self.kept_values = np.zeros((5, count))
        self.root = new_vectors(dim, dim)
        give_vectors(self, dim, "z", "step", "slope", "change", "back", "landing", "unit_normal")


@kernel
def linearise(sqp: Sqp, x: Vector, in_root: bool, share: float) -> None:
    """Set the program to the steps from x that the constraints allow and that mend this share of any breach.

    With `in_root`, the steps are in the basis of `root`.
    """
    rows, program = sqp.rows, sqp.program
    for row in range(rows.count + rows.dim):
        normal, axis, unit = program.normals[row], row - rows.count, 1.0
        if axis < 0 and in_root:
            slope = norm(rows.normals[row])
            unit = sqp.units[row] = 1 / slope if slope > TINY else 1.0
            scale(unit, rows.normals[row], sqp.unit_normal)
        for k in range(rows.dim):
            if axis >= 0:
                normal[k] = sqp.root[k, axis] if in_root else k == axis
            else:
                normal[k] = dot(sqp.root[k], sqp.unit_normal) if in_root else rows.normals[row, k]
        if axis >= 0:
            low, high = -x[axis], 1 - x[axis]
        else:
            low, high = rows.low[row] - rows.values[row], rows.high[row] - rows.values[row]
            if in_root and rows.deviations[row]:  # a limit that lies within the noise holds the point
                blur = DEVIATIONS * rows.deviations[row]
                low, high = 0.0 if low > -blur else low, 0.0 if high < blur else high
            margin = 0.0 if in_root else min(_MARGIN * norm(normal), (high - low) / 2)
            low, high = low + margin, high - margin
            mended = 0.0 if rows.deviations[row] and not breach(rows, row) else share
            low, high = mended * low if low > 0 else low, mended * high if high < 0 else high
            if rows.low[row] == rows.high[row]:
                low = high = mended * (rows.low[row] - rows.values[row])
        length = sqp.lengths[row] = norm(normal) if norm(normal) else 1.0
        scale(1 / length, normal, normal)
        program.low[row], program.high[row] = unit * low / length, unit * high / length


@kernel
def lagrangian_slope(sqp: Sqp, grad: Vector, out: Vector) -> None:
    copy(grad, out)
    for row in range(sqp.rows.count):
        scale(sqp.units[row], sqp.rows.normals[row], sqp.unit_normal)
        add_scaled(out, -sqp.multipliers[row], sqp.unit_normal, out)


@kernel
def forget(sqp: Sqp, size: float) -> None:
    for k in range(sqp.rows.dim):
        clear(sqp.root[k])
        sqp.root[k, k] = size


@kernel
def solve_subproblem(sqp: Sqp, point: Point) -> bool:
    """Find the step and the multipliers. False if the constraints contradict each other."""
    program, dim = sqp.program, sqp.rows.dim
    linearise(sqp, point.x, True, 0.0)
    for k in range(dim):
        sqp.z[k] = -dot(sqp.root[k], point.grad)
    size = max(norm(sqp.z), TINY)  # The program's tolerances suit a point of length 1.
    scale(1 / size, sqp.z, sqp.z)
    for row in range(len(program.low)):
        program.low[row], program.high[row] = program.low[row] / size, program.high[row] / size
        sqp.multipliers[row] = 0.0
    if not project(program, sqp.z):
        return False
    scale(size, sqp.z, sqp.z)
    for k in range(program.size):
        row = program.active[k]
        sqp.multipliers[row] = size * program.signs[k] * program.multipliers[k] / sqp.lengths[row]
    clear(sqp.step)
    for k in range(dim):
        add_scaled(sqp.step, sqp.z[k], sqp.root[k], sqp.step)
    return True


@kernel
def learn(sqp: Sqp, multiple: float, is_first: bool) -> None:
    """The BFGS update, applied to the square root of the inverse Hessian."""
    z, change, dim = sqp.z, sqp.change, sqp.rows.dim
    for k in range(dim):
        change[k] = dot(sqp.root[k], sqp.slope) / multiple
    length_sq, curvature = dot(z, z), dot(z, change)
    if is_first and curvature > 0:
        forget(sqp, sqp.root[0, 0] * math.sqrt(length_sq / curvature))
        return
    # Powell's (1978) damping, with his constant, keeps the model positive definite.
    if curvature < 0.2 * length_sq:
        weight = 0.8 * length_sq / (length_sq - curvature)
        scale(weight, change, change)
        add_scaled(change, 1 - weight, z, change)
        curvature = 0.2 * length_sq
    for k in range(dim):
        factor = z[k] / math.sqrt(length_sq) / math.sqrt(curvature) - change[k] / curvature
        add_scaled(sqp.root[k], factor if math.isfinite(factor) else 0.0, sqp.step, sqp.root[k])
