"""Constraints as kernels see them: ``low <= value <= high`` for each row, with its gradient in the cube."""

import math
from collections.abc import Callable

import numpy as np

from .._compile import Integers, Matrix, Struct, Vector, inlined, kernel
from .._linalg.vectors import copy, distance, give_vectors, new_vectors, norm
from .._tuning import constraints as tuned
from .._tuning.noise import DEVIATIONS
from .evaluator import Evaluator, is_refused, value_at
from .jacobian import read_jacobian, read_values
from .point import gradient_at
from .units import Units, axis_scale, write_user_x


class ConstraintRows(Struct):
    STATE = ("values", "normals", "active", "x", "is_measured", "is_linearised", "deviations")

    dim: int
    count: int
    low: Vector
    high: Vector
    values: Vector
    normals: Matrix
    deviations: Vector  # the standard deviation of each value; 0 for a row without noise
    active: Integers  # see `mark_active`
    x: Vector  # the point where the values were last measured
    is_measured: bool  # the values belong to `x`
    is_linearised: bool  # the normals belong to `x` too

    gate: Evaluator  # the objective's evaluator, which counts and limits the calls
    calls: int  # the most calls that any one function has had in this measurement
    has_values: bool  # the function's evaluator holds the values, so only differences are left to take
    units: Units  # the linear rows have an x of their own
    matrix: Matrix  # the coefficients of the linear rows, which come first
    functions: tuple[Evaluator, ...]  # the functions that give the other rows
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
    return max(-slack(rows, row) - tuned.STRAY * rows.deviations[row], 0.0)


@inlined
def _margin(rows: ConstraintRows, row: int, length: float, deviations: float) -> float:
    """How much a value may change over this distance, with this many deviations of its noise."""
    return length * norm(rows.normals[row]) + deviations * rows.deviations[row]


@kernel
def is_met(rows: ConstraintRows, apart: float, deviations: float) -> bool:
    """Whether all points within `apart` of `x` are feasible, but for rounding and this many deviations."""
    length = max(tuned.NEARLY_MET, rows.gate.least_step) - apart
    for row in range(rows.count):
        if not slack(rows, row) >= -_margin(rows, row, length, deviations):
            return False
    return True


@kernel
def lend_calls(rows: ConstraintRows, evaluator: Evaluator) -> int:
    """Allow a function all the calls that are left, since the functions are called at the same points.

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
        rows.active[row] = slack(rows, row) <= _margin(rows, row, tuned.ACTIVE, float(DEVIATIONS))


@inlined
def _fill_linear_normals(rows: ConstraintRows) -> None:
    for i in range(len(rows.matrix)):
        for axis in range(rows.dim):
            rows.normals[i, axis] = rows.matrix[i, rows.units.axes[axis]] * axis_scale(rows.units, axis)


@kernel
def measure(rows: ConstraintRows, x: Vector, with_normals: bool) -> bool:
    """Evaluate the rows at x. False where a constraint is undefined, or the call is refused."""
    units, row, rows.calls = rows.units, len(rows.matrix), 0
    rows.is_measured = rows.is_linearised = False
    if len(rows.functions) and is_refused(rows.gate, rows.gate.ncev):
        return False
    write_user_x(units, x)
    for i in range(row):
        rows.values[i] = 0.0
        for j in range(len(units.x)):
            rows.values[i] += rows.matrix[i, j] * units.x[j]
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
    """Add the normals to the values that were just measured. Forward differences reuse those values."""
    first, rows.calls = len(rows.matrix), 0
    if is_refused(rows.gate, rows.gate.ncev):
        return False
    write_user_x(rows.units, rows.x)
    _fill_linear_normals(rows)
    for evaluator in rows.functions:
        step, evaluator.central = evaluator.step, is_central or evaluator.noise_step > 0
        if not evaluator.central:
            evaluator.step = max(min(tuned.NORMAL_STEP, most_step), evaluator.least_step)
        rows.has_values = evaluator.gradient_calls > 0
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
    """Whether x is at the last measured point, or so near that it cannot have reached a constraint."""
    apart = distance(x, rows.x)
    return rows.is_measured and apart <= tuned.NEARBY * rows.is_linearised and is_met(rows, 2 * apart, 0.0)
