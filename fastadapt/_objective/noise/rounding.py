"""Bounds on the rounding error near a point, for the checks that go down to it.

Repeated differences of evenly spaced samples cancel the smooth part of a function, and leave its noise (Moré
and Wild, 2011). Unlike a least-squares fit they are local, so most of them ignore a kink among the samples.
"""

import math

from ..._compile import Vector, inlined, kernel, rare
from ..._linalg.vectors import add_scaled, clear, copy, multiply, norm, scale
from ..._numerics.sampling import Stream
from ..._tuning import noise as tuned
from ..evaluator import Evaluator, value_at
from ..point import Point
from .table import NoiseTable, VectorReader, lay_line, lay_random_line, sample, tabulate

_THIRD_DIFFERENCE = 4  # A third difference takes this many samples.


def table_for_values(dim: int) -> NoiseTable:
    return NoiseTable(dim, tuned.ROUNDING_POINTS)


def table_for_equations(dim: int, count: int, read_vector: VectorReader) -> NoiseTable:
    return NoiseTable(dim, _THIRD_DIFFERENCE, count, read_vector)


@inlined
def _take_differences(table: NoiseTable, order: int) -> None:
    """Replace the samples by their differences of this order. The last row of `outputs` stays as it was."""
    for _ in range(order):
        table.count -= 1
        for row in range(table.count):
            add_scaled(table.outputs[row + 1], -1.0, table.outputs[row], table.outputs[row])


@kernel
def _bound_from_values(table: NoiseTable) -> float:
    """The upper quartile of the sizes of the differences, which is about eight standard deviations."""
    _take_differences(table, tuned.ROUNDING_ORDER)
    quartile = math.inf
    for row in range(table.count):
        size, no_larger = abs(table.outputs[row, 0]), 0
        for other in range(table.count):
            no_larger += abs(table.outputs[other, 0]) <= size
        if no_larger >= 0.75 * table.count:
            quartile = min(quartile, size)
    return quartile


@inlined
def _tabulate_values(table: NoiseTable, evaluator: Evaluator, spacing: float) -> bool:
    """The samples start some way from the origin, which may lie on a kink."""
    table.count = 0
    return tabulate(
        table, evaluator, tuned.ROUNDING_POINTS // 2 * spacing, spacing, tuned.ROUNDING_POINTS, 0.0
    )


@rare
def rounding_along(table: NoiseTable, evaluator: Evaluator, x: Vector, way: Vector) -> float:
    """A bound on the rounding error of the value, from samples on the first part of a way from x."""
    lay_line(table, x, way)
    return _bound_from_values(table) if _tabulate_values(table, evaluator, tuned.SPACING_ON_WAY) else 0.0


@inlined
def _rounding_across(table: NoiseTable, evaluator: Evaluator, x: Vector, stream: Stream) -> float:
    """Use a random line. Rounded values do not change over short ways, so it grows until most do."""
    lay_random_line(table, x, stream, 2 * tuned.ROUNDING_POINTS * tuned.WIDEST_ROUNDING_SPACING)
    finest = spacing = max(tuned.SPACING_ACROSS, tuned.OFF_GRID * evaluator.least_step)
    grid_step = math.inf
    while spacing < 1.5 * tuned.WIDEST_ROUNDING_SPACING and _tabulate_values(table, evaluator, spacing):
        changes = 0
        for row in range(1, table.count):
            change = abs(table.outputs[row, 0] - table.outputs[row - 1, 0])
            if change:
                changes, grid_step = changes + 1, min(grid_step, change)
        if 2 * changes > table.count:
            most = tuned.GRID_STEPS * grid_step if spacing > finest else math.inf
            return min(_bound_from_values(table), most)
        spacing *= tuned.WIDENING if changes else tuned.WIDENING**2
    return 0.0


@inlined
def _placement_error(evaluator: Evaluator, point: Point, beside: Vector) -> float:
    """The error of the value that comes from rounding x: a share of the change over the least step.

    At the edge of the domain the whole change counts, as a function may rise from there like a square root.
    """
    inward, largest, is_at_edge = 0.0, 0.0, False
    for axis in range(evaluator.dim):
        for side in (1.0, -1.0):
            copy(point.x, beside)
            beside[axis] += side * math.copysign(evaluator.least_step, 0.5 - point.x[axis])
            change = abs(value_at(evaluator, beside) - point.value) if 0 <= beside[axis] <= 1 else 0.0
            if change == math.inf:
                is_at_edge = True
            else:
                inward, largest = max(inward, change if side > 0 else 0.0), max(largest, change)
    return largest if is_at_edge else tuned.PLACEMENT * inward


@kernel
def rounding_near(
    table: NoiseTable, evaluator: Evaluator, point: Point, stream: Stream, soft: Vector
) -> float:
    """A bound on the error of values near the point, on the floor of any valley that runs along `soft`."""
    noise = _rounding_across(table, evaluator, point.x, stream)
    noise = max(noise, _placement_error(evaluator, point, table.x))
    spacing = max(tuned.SPACING_ALONG, tuned.OFF_GRID * evaluator.least_step)
    scale(spacing / tuned.SPACING_ON_WAY, soft, table.x)
    return max(noise, rounding_along(table, evaluator, point.x, table.x))


@kernel
def _raise_to_third_differences(
    table: NoiseTable, evaluator: Evaluator, spacing: float, is_long: bool, residuals: Vector, out: Vector
) -> bool:
    """Raise `out` to each equation's third difference on the line. Returns False if that is undefined.

    A long table also sees the shape of an equation. Its difference counts only if it is too large for that,
    and yet of about the size of the residual that it is to explain.
    """
    table.count = 0
    for k in range(_THIRD_DIFFERENCE):  # This is no stencil, as each sample may call the constraints too.
        if not sample(table, evaluator, (k + (tuned.FAR_OUT if is_long else 2)) * spacing):
            return False
    _take_differences(table, _THIRD_DIFFERENCE - 1)
    for i in range(table.size):
        third, size = abs(table.outputs[0, i]), abs(table.outputs[_THIRD_DIFFERENCE - 1, i])
        most = _THIRD_DIFFERENCE * tuned.EQUATION_UNDERESTIMATE * abs(residuals[i])
        if not is_long or tuned.SMOOTH_SHARE * size < third < most:
            out[i] = max(out[i], third)
    return True


@inlined
def _lower_to(ceiling: Vector, out: Vector) -> None:
    for i in range(len(out)):
        out[i] = min(out[i], ceiling[i])


@rare
def rounding_of_equations(
    table: NoiseTable,
    evaluator: Evaluator,
    x: Vector,
    stream: Stream,
    scales: Vector,
    out: Vector,
    work: Vector,
) -> bool:
    """Set `out` to the rounding error of each equation near x. Returns False if they are undefined there.

    Each variable moves in proportion to its scale. The quieter side of x counts, as the other may jump.
    """
    lay_random_line(table, x, stream, 0.0)
    multiply(table.direction, scales, table.direction)
    for side in (out, work):
        clear(side)
        for spacing in tuned.SHORT_SPACINGS:
            if not _raise_to_third_differences(
                table, evaluator, spacing * evaluator.least_step, False, side, side
            ):
                return False
        scale(-1.0, table.direction, table.direction)
    _lower_to(work, out)
    return True


@rare
def raise_to_rounding_of_sums(
    table: NoiseTable, evaluator: Evaluator, x: Vector, sizes: Vector, residuals: Vector, out: Vector
) -> None:
    """Raise `out` to the errors that show when the tiny variables grow by multiples of their `sizes`."""
    lay_line(table, x, sizes)
    for spacing in tuned.OWN_SIZE_SPACINGS:
        _raise_to_third_differences(table, evaluator, spacing, True, residuals, out)


@rare
def slow_rounding_of_equations(
    table: NoiseTable,
    evaluator: Evaluator,
    x: Vector,
    stream: Stream,
    residuals: Vector,
    out: Vector,
    work: Vector,
) -> bool:
    """Set `out` to the errors that only long tables show, on both sides of x. Returns False if none do."""
    widest = tuned.SLOW_SPACING * tuned.SLOW_GROWTH ** (tuned.SLOW_TABLES - 1)
    room = widest * (tuned.FAR_OUT + _THIRD_DIFFERENCE)
    lay_random_line(table, x, stream, room)
    for side in (out, work):
        for axis in range(table.dim):  # The line turns round, unless a bound is in the way.
            table.direction[axis] *= -1.0 if min(x[axis], 1 - x[axis]) >= room else 1.0
        clear(side)
        for k in range(tuned.SLOW_TABLES):
            spacing = tuned.SLOW_SPACING * tuned.SLOW_GROWTH**k
            _raise_to_third_differences(table, evaluator, spacing, True, residuals, side)
        _lower_to(side, out)
        if not norm(out):
            return False
    return True
