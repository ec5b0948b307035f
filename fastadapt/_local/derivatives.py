"""Whether the user's derivatives agree with the values where a search has ended.

An error too small for the test at the start of a run still moves a minimum. Over a short step, the mean of
the slopes at both ends must give the change of the value. Noise, kinks and curvature all spoil that by an
amount that depends on the length of the step. An error of the derivative alone is the same at every length.
"""

import math

from .._compile import Matrix, Struct, Vector, inlined, kernel, rare
from .._linalg.vectors import add_scaled, dot, give_vectors, move_within_cube, new_vectors, norm, scale
from .._numerics.sampling import random_direction
from .._objective.constraint_rows import ConstraintRows, measure
from .._objective.evaluator import ROUNDING, value_error
from .._objective.point import Point, evaluate_point
from .._tuning import checks as tuned
from .solver import Searcher

VALUE, SLOPE, STEEPNESS = range(3)


class Comparison(Struct):
    """Entry 0 is the objective, and the others are the rows of the constraints."""

    STATE = ()

    rows: ConstraintRows
    count: int
    bits: Vector  # for each entry, the number of its function's bit in `Searcher.wrong_jacs`; or -1
    way: Vector
    point: Point
    near: Matrix  # VALUE, SLOPE and STEEPNESS, at the two ends of a step
    far: Matrix
    gaps: Vector  # how far the mean slope is from the value's change; 0 once an entry is cleared

    def __init__(self, searcher: Searcher, rows: ConstraintRows | None, bits: list[int]) -> None:
        if rows is not None:
            self.rows = rows
        self.count, self.point = len(bits), Point(searcher.dim)
        self.near, self.far = new_vectors(3, len(bits)), new_vectors(3, len(bits))
        give_vectors(self, len(bits), "bits", "gaps")
        give_vectors(self, searcher.dim, "way")
        self.bits[: len(bits)] = bits


@inlined
def _enter(table: Matrix, entry: int, value: float, grad: Vector, way: Vector) -> None:
    table[VALUE, entry], table[SLOPE, entry], table[STEEPNESS, entry] = value, dot(grad, way), norm(grad)


@kernel
def _tabulate(searcher: Searcher, own: Comparison, length: float, table: Matrix) -> bool:
    """Fill a table at this length along `way`. The objective at the point itself takes no call."""
    point = own.point if length else searcher.point
    move_within_cube(searcher.point.x, length, own.way, own.point.x)
    if own.bits[0] >= 0:
        is_defined = not length or evaluate_point(searcher.evaluator, point)
        _enter(table, 0, point.value if is_defined else math.nan, point.grad, own.way)
    if own.count > 1 and not measure(own.rows, own.point.x, True):
        return False
    for entry in range(1, own.count):
        _enter(table, entry, own.rows.values[entry - 1], own.rows.normals[entry - 1], own.way)
    return not searcher.evaluator.stopped


@kernel
def _keeps_suspects(searcher: Searcher, own: Comparison, start: float, length: float, is_first: bool) -> bool:
    """Clear the entries that agree over this step, or disagree otherwise than they did over the first."""
    near, far, has_any = own.near, own.far, False
    if not (_tabulate(searcher, own, start, near) and _tabulate(searcher, own, start + length, far)):
        return False
    for entry in range(own.count):
        value, change = near[VALUE, entry], far[VALUE, entry] - near[VALUE, entry]
        gap = change / length - (near[SLOPE, entry] + far[SLOPE, entry]) / 2
        rounding = ROUNDING * abs(value) if entry else value_error(searcher.evaluator, value)
        error = tuned.JAC_ERRORS * rounding / length
        if is_first:
            error += tuned.JAC_OF_CHANGE * abs(far[SLOPE, entry] - near[SLOPE, entry])
            is_off = abs(gap) > error + tuned.JAC_OF_GRADIENT * near[STEEPNESS, entry]
            own.gaps[entry] = gap if is_off and change and own.bits[entry] >= 0 else 0.0
        elif not abs(gap - own.gaps[entry]) <= tuned.JAC_SAME * abs(own.gaps[entry]) + error:
            own.gaps[entry] = 0.0
        has_any |= own.gaps[entry] != 0
    return has_any


@rare
def _confirm_suspects(searcher: Searcher, own: Comparison, step: float) -> None:
    """Mark the derivatives that are off over every step. The steps avoid the point, which may be a kink."""
    for k, multiple in enumerate(tuned.JAC_MULTIPLES):
        if not _keeps_suspects(searcher, own, step * multiple, step * multiple, k == 0):
            return
    for entry in range(own.count):
        if own.gaps[entry]:
            searcher.wrong_jacs |= 1 << int(own.bits[entry])


@kernel
def finds_wrong_jac(searcher: Searcher, own: Comparison) -> bool:
    """Whether a derivative is wrong; `wrong_jacs` says whose. Where all is well, this takes one call."""
    x, way, evaluator = searcher.point.x, own.way, searcher.evaluator
    step = max(tuned.JAC_STEP, evaluator.noise_step, tuned.CLEAR_STEPS * evaluator.least_step)
    random_direction(searcher.stream, searcher.dim, way)
    scale(tuned.JAC_ASKEW, way, way)
    if norm(searcher.finding.soft) < math.inf:  # An error moves a minimum most in the softest direction.
        add_scaled(way, 1.0, searcher.finding.soft, way)
    for axis in range(searcher.dim):
        if min(x[axis], 1 - x[axis]) < 2 * tuned.JAC_MULTIPLES[1] * step:
            way[axis] = math.copysign(way[axis], 0.5 - x[axis])
    if searcher.point.value < math.inf and _keeps_suspects(searcher, own, 0.0, step, True):
        _confirm_suspects(searcher, own, step)
    return searcher.wrong_jacs != 0
