"""Constraints as kernels see them: ``low <= value <= high`` for each row, with its gradient in the cube."""

import math
from collections.abc import Callable

import numpy as np

from .._compile.hints import Integers, Matrix, Vector
from .._compile.jit import inlined, kernel
from .._compile.struct import Struct
from .._linalg.vectors import copy, distance, give_vectors, new_vectors, norm
from .._tuning.noise import DEVIATIONS
from .evaluator import Evaluator, GradientSource, axis_scale, is_refused, value_at, write_user_x
from .jacobian import read_jacobian, read_values
from .point import gradient_at

_ACTIVE = 1e-7  # of the box: as near as a row on a kink is placed, so a constraint this near holds it
NEARLY_MET = 1e-11  # of the box: what must do for a constraint, once Newton's method gains no more
_STRAY = 2  # deviations. That is less than the last digit of a rounded value
_FORWARD_STEP = 1e-7
_NEARBY = 1e-3  # of the box: this far, a constraint's slope is taken to no more than double


class ConstraintRows(Struct):
    STATE = ("values", "normals", "active", "x", "is_measured", "is_linearised", "deviations")

    dim: int
    count: int
    low: Vector
    high: Vector
    values: Vector
    normals: Matrix
    deviations: Vector  # of the values; 0 for a row without noise
    active: Integers  # see `mark_active`
    x: Vector  # where they were measured,
    is_measured: bool  # if they were,
    is_linearised: bool  # and whether the normals are known to belong there

    gate: Evaluator  # the objective's, which counts and limits the calls
    calls: int  # of the function that was called most, in this measurement
    has_values: bool  # the function's evaluator holds them, so only differences are left to take
    mapper: Evaluator  # maps the cube to the user's x
    matrix: Matrix  # of the linear rows, which come first
    functions: tuple[Evaluator, ...]  # of the others
    read_function: Callable[[Evaluator, Vector, int, bool], int]
    grad: Vector

    def __init__(self, dim: int, low: Vector, high: Vector) -> None:
        self.dim, self.count, self.low, self.high = dim, len(low), low, high
        self.values, self.normals = np.zeros(len(low)), new_vectors(len(low), dim)
        self.active, self.deviations = np.zeros(len(low), np.int64), np.zeros(len(low))
        give_vectors(self, dim, "grad", "x")


@inlined
def slack(rows: ConstraintRows, row: int) -> float:
    """How far a value lies inside its limits; negative if it is outside."""
    return min(rows.values[row] - rows.low[row], rows.high[row] - rows.values[row])


@inlined
def breach(rows: ConstraintRows, row: int) -> float:
    """By how much a value lies outside its limits, beyond what a step back could mend in its noise."""
    return max(-slack(rows, row) - _STRAY * rows.deviations[row], 0.0)


@inlined
def within(rows: ConstraintRows, row: int, length: float) -> float:
    """How far a value may be from that of a point at this distance."""
    return length * norm(rows.normals[row]) + DEVIATIONS * rows.deviations[row]


@kernel
def is_met(rows: ConstraintRows, apart: float, deviations: float) -> bool:
    """To within rounding and so much noise, by all points this far from the last measurement."""
    length = max(NEARLY_MET, rows.gate.least_step) - apart
    for row in range(rows.count):
        if not slack(rows, row) >= -length * norm(rows.normals[row]) - deviations * rows.deviations[row]:
            return False
    return True


@kernel
def lend_calls(rows: ConstraintRows, evaluator: Evaluator) -> int:
    """All the functions are called at the same points, so each may be called as often as is left.

    Returns the count before this measurement, for `count_calls`.
    """
    before = rows.gate.ncev - rows.calls
    evaluator.allowance, evaluator.stopped = rows.gate.allowance - before, False
    return before


@kernel
def count_calls(rows: ConstraintRows, evaluator: Evaluator, before: int) -> None:
    rows.calls, evaluator.nfev = max(rows.calls, evaluator.nfev), 0
    rows.gate.ncev, rows.gate.stopped = before + rows.calls, rows.gate.stopped or evaluator.stopped


@kernel
def _fill_rows(evaluator: Evaluator, rows: ConstraintRows, x: Vector, first: int, with_normals: bool) -> int:
    residuals, value = evaluator.residuals, 0.0 if rows.has_values else value_at(evaluator, x)
    if value == math.inf:
        return -1
    if not with_normals:
        read_values(evaluator)
    else:
        gradient_at(evaluator, x, value, rows.grad)
        if not read_jacobian(evaluator, x):
            return -1
    for i in range(residuals.count):
        rows.values[first + i] = residuals.values[i]
        for axis in range(rows.dim if with_normals else 0):
            rows.normals[first + i, axis] = residuals.jacobian[axis, i]
    return first + residuals.count


@kernel
def read_function(
    evaluator: Evaluator, x: Vector, first: int, with_normals: bool, rows: ConstraintRows
) -> int:
    """Fill the rows from `first` on. Returns the next row, or -1 where the function is undefined."""
    before = lend_calls(rows, evaluator)
    row = _fill_rows(evaluator, rows, x, first, with_normals)
    count_calls(rows, evaluator, before)
    return -1 if evaluator.stopped else row


@kernel
def mark_active(rows: ConstraintRows) -> None:
    """Note which rows hold the point that was last measured with its normals."""
    for row in range(rows.count):
        rows.active[row] = slack(rows, row) <= within(rows, row, _ACTIVE)


@inlined
def _fill_linear_normals(rows: ConstraintRows) -> None:
    for i in range(len(rows.matrix)):
        for axis in range(rows.dim):
            rows.normals[i, axis] = rows.matrix[i, rows.mapper.axes[axis]] * axis_scale(rows.mapper, axis)


@kernel
def measure(rows: ConstraintRows, x: Vector, with_normals: bool) -> bool:
    """False where a constraint is undefined, or the call is refused."""
    mapper, row, rows.calls = rows.mapper, len(rows.matrix), 0
    rows.is_measured = rows.is_linearised = False
    if len(rows.functions) and is_refused(rows.gate, rows.gate.ncev):
        return False
    write_user_x(mapper, x)
    for i in range(row):
        rows.values[i] = 0.0
        for j in range(len(mapper.user_x)):
            rows.values[i] += rows.matrix[i, j] * mapper.user_x[j]
    if with_normals:
        _fill_linear_normals(rows)
    for evaluator in rows.functions:
        row = rows.read_function(evaluator, x, row, with_normals)
        if row < 0:
            return False
    rows.is_measured, rows.is_linearised = True, with_normals
    copy(x, rows.x)
    return True


@kernel
def add_normals(rows: ConstraintRows, is_central: bool, most_step: float) -> bool:
    """At the point that was just measured without them. Forward differences then take no call there."""
    first, rows.calls = len(rows.matrix), 0
    if is_refused(rows.gate, rows.gate.ncev):
        return False
    write_user_x(rows.mapper, rows.x)
    _fill_linear_normals(rows)
    for evaluator in rows.functions:
        step, evaluator.central = evaluator.step, is_central or evaluator.noise_step > 0
        evaluator.step = (
            step if evaluator.central else max(min(_FORWARD_STEP, most_step), evaluator.least_step)
        )
        rows.has_values = evaluator.source == GradientSource.DIFFERENCES
        for i in range(evaluator.residuals.count if rows.has_values else 0):
            evaluator.residuals.raw[i] = rows.values[first + i]
        first = rows.read_function(evaluator, rows.x, first, True)
        evaluator.step, evaluator.central, rows.has_values = step, True, False
        if first < 0:
            return False
    rows.is_linearised = True
    return True


@kernel
def is_surely_feasible(x: Vector, rows: ConstraintRows) -> bool:
    """By the last measurement: at its own point, or so near that no constraint can have been reached."""
    apart = distance(x, rows.x)
    return rows.is_measured and apart <= _NEARBY * rows.is_linearised and is_met(rows, 2 * apart, 0.0)
