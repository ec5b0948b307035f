"""Noise that shows between near points: random errors, single precision and printed digits.

Its size is the scatter of a short table about a polynomial. Rounded values do not change at all over short
distances, so the table is then stretched until they do.
"""

import math

import numpy as np

from ..._compile import Integers, Matrix, Struct, Vector, inlined, kernel
from ..._linalg.vectors import add_scaled, clear, dot, give_vectors, new_vectors, norm, scale
from ..._numerics.sampling import Stream
from ..._tuning import noise as tuned
from ..evaluator import ROUNDING, Evaluator
from .table import NoiseTable, lay_random_line, sample, span, tabulate

LINE, CUBIC, QUARTIC = 1, 3, 4  # These are the degrees of the polynomials.


class Scatter(Struct):
    STATE = ()

    table: NoiseTable
    evaluator: Evaluator
    is_watched: Integers  # for each output, whether it has a say in the spacing of a table
    polynomials: Matrix  # orthonormal over the places of the samples
    misfits: Vector

    def __init__(self, table: NoiseTable, evaluator: Evaluator) -> None:
        self.table, self.evaluator, self.is_watched = table, evaluator, np.ones(table.size, np.int64)
        self.polynomials = new_vectors(QUARTIC + 1, tuned.SCATTER_POINTS)
        give_vectors(self, tuned.SCATTER_POINTS, "misfits")


@kernel
def choose_line(scatter: Scatter, x: Vector, stream: Stream) -> None:
    """Lay a random line from x, with room for the longest table."""
    lay_random_line(scatter.table, x, stream, 2 * tuned.WIDEST_SPACING * tuned.SCATTER_POINTS)


@kernel
def scatter_about_polynomial(scatter: Scatter, degree: int, out: Vector) -> None:
    """Set `out` to the standard deviation of each output about its least-squares polynomial."""
    table, rows, misfits = scatter.table, scatter.polynomials, scatter.misfits
    count, places = table.count, table.places
    for power in range(degree + 1):
        clear(rows[power])
        for k in range(count):
            rows[power, k] = (2 * (places[k] - places[0]) / (places[count - 1] - places[0]) - 1) ** power
        for lower in range(power):
            add_scaled(rows[power], -dot(rows[power], rows[lower]), rows[lower], rows[power])
        scale(1 / norm(rows[power]), rows[power], rows[power])
    for entry in range(table.size):
        clear(misfits)
        for k in range(count):
            misfits[k] = table.outputs[k, entry] - table.outputs[0, entry]
        for power in range(degree + 1):
            add_scaled(misfits, -dot(misfits, rows[power]), rows[power], misfits)
        out[entry] = norm(misfits) / math.sqrt(count - degree - 1)


@inlined
def _differ(scatter: Scatter, one: int, other: int) -> bool:
    """Whether two samples differ in a watched output."""
    outputs = scatter.table.outputs
    for entry in range(scatter.table.size):
        if scatter.is_watched[entry] and outputs[one, entry] != outputs[other, entry]:
            return True
    return False


@kernel
def _tabulate(scatter: Scatter, start: float, spacing: float, count: int) -> int:
    """Extend the table to `count` samples. Returns how many differ from the last, or -1 if undefined."""
    if not tabulate(scatter.table, scatter.evaluator, start, spacing, count, tuned.UNEVENNESS):
        return -1
    changes = 0
    for k in range(1, count):
        changes += _differ(scatter, k - 1, k)
    return changes


@kernel
def _drop_rounding(table: NoiseTable, smooth_share: float, deviations: Vector) -> bool:
    """Clear the deviations that double precision explains. Returns whether any is left."""
    is_left = False
    for entry in range(table.size):
        rounding = tuned.ROUNDINGS * ROUNDING * abs(table.outputs[0, entry])
        if deviations[entry] <= rounding + smooth_share * span(table, entry):
            deviations[entry] = 0.0
        is_left |= deviations[entry] > 0
    return is_left


@inlined
def _first_change(scatter: Scatter, finest: float) -> float:
    """Roughly the least distance over which the outputs change, or infinity."""
    table, place = scatter.table, finest * tuned.FIRST_STRETCH
    while place < tuned.STRETCH * tuned.WIDEST_SPACING and sample(
        table, scatter.evaluator, tuned.OFFSET + place
    ):
        if _differ(scatter, 0, table.count - 1):
            return place
        place *= tuned.STRETCH
    return math.inf


@inlined
def _scatter_of_rounded(scatter: Scatter, finest: float, out: Vector) -> bool:
    """As `measure_scatter`, for outputs that do not change at the finest spacing."""
    table, start = scatter.table, _first_change(scatter, finest)
    spacing = min(start / 2, tuned.WIDEST_SPACING)
    while start < math.inf:
        table.count = 0
        changes = _tabulate(scatter, min(start, tuned.WIDEST_SPACING), spacing, tuned.SCATTER_POINTS)
        if 3 * changes > 2 * tuned.SCATTER_POINTS:
            scatter_about_polynomial(scatter, CUBIC, out)
            # Beyond the edge of a flat set, values change smoothly. Rounded ones are level on a slope too.
            middle = tuned.SCATTER_POINTS // 2
            is_level = sample(table, scatter.evaluator, table.places[middle] + finest)
            is_level = is_level and not _differ(scatter, middle, middle + 1)
            return _drop_rounding(table, 0.0 if is_level else math.inf, out)
        if changes < 0 or spacing == tuned.WIDEST_SPACING:
            break
        spacing = min(tuned.RESIZING * spacing, tuned.WIDEST_SPACING)
    return False


@kernel
def scatter_at_spacing(scatter: Scatter, spacing: float, out: Vector, work: Vector) -> bool:
    """As `measure_scatter`, for outputs that are known to be noisy at about this spacing.

    What a polynomial of the next degree explains is the function's shape, and calls for a shorter table.
    """
    table = scatter.table
    for _ in range(tuned.MOST_SHRINKINGS):
        table.count, has_shape = 0, False
        if _tabulate(scatter, spacing, spacing, tuned.SCATTER_POINTS) < 0:
            break
        scatter_about_polynomial(scatter, CUBIC, out)
        scatter_about_polynomial(scatter, QUARTIC, work)
        is_noisy = _drop_rounding(table, 0.0, out)
        for entry in range(table.size):
            has_shape |= scatter.is_watched[entry] != 0 and work[entry] < tuned.EXPLAINED * out[entry]
        if not has_shape:
            return is_noisy
        spacing /= tuned.RESIZING
    return False


@kernel
def measure_scatter(scatter: Scatter, out: Vector) -> bool:
    """Set `out` to each output's standard deviation on the line. Returns whether any exceeds rounding."""
    table, finest = scatter.table, max(tuned.FINEST_SPACING, tuned.OFF_GRID * scatter.evaluator.least_step)
    table.count = 0
    changes = _tabulate(scatter, tuned.OFFSET, finest, tuned.GLANCE)
    if changes <= 1:
        return changes >= 0 and _scatter_of_rounded(scatter, finest, out)
    scatter_about_polynomial(scatter, LINE, out)
    if not _drop_rounding(table, tuned.SMOOTH_SHARE, out):
        return False
    if _tabulate(scatter, tuned.OFFSET, finest, tuned.SCATTER_POINTS) < 0:
        return False
    scatter_about_polynomial(scatter, LINE, out)
    return _drop_rounding(table, tuned.SMOOTH_SHARE, out)
