"""Interval Newton methods: the mean-value form, a contractor and a certificate for the zeros of equations."""

import math

from .._compile import kernel
from .._tuning.pruning import AT_ROUNDING, NEWTON_SKIPPED_FROM
from .cell import Cell, Fate, clip, enlarged, faces_touched, radius
from .inflation import holds_reach, inflate, is_placed


@kernel
def mean_value_form(cell: Cell) -> None:
    """Narrow the ranges of the equations. On a small box this form is the tighter."""
    radii = cell.row
    for j in range(cell.dim):
        radii[j] = radius(cell, j)
    for i in range(cell.dim):
        error = cell.centre_error[i]
        for j in range(cell.dim):
            error += (abs(cell.slopes[i, j]) + cell.slope_error[i, j]) * radii[j]
        cell.least[i] = max(cell.least[i], cell.at_centre[i] - enlarged(cell, error))
        cell.most[i] = min(cell.most[i], cell.at_centre[i] + enlarged(cell, error))


@kernel
def _invert(cell: Cell, size: int) -> bool:
    """Invert the midpoint of the slopes among the first `size` of the `axes`. Returns False if singular.

    Rounding does no harm here, since any matrix is a sound preconditioner.
    """
    work, inverse, axes = cell.work, cell.inverse, cell.axes
    for i in range(size):
        for j in range(size):
            work[i, j], inverse[i, j] = cell.slopes[axes[i], axes[j]], i == j
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            best = i if abs(work[i, k]) > abs(work[best, k]) else best
        # With a smaller pivot the inverse times a slope could overflow.
        if not abs(work[best, k]) > 1e-140:
            return False
        ratio = 1 / work[best, k]
        for j in range(size):
            pivot, pivot_inverse = work[best, j] * ratio, inverse[best, j] * ratio
            work[best, j], inverse[best, j] = work[k, j], inverse[k, j]
            work[k, j], inverse[k, j] = pivot, pivot_inverse
        for i in range(size):
            factor = work[i, k] if i != k else 0.0
            for j in range(size):
                work[i, j] -= factor * work[k, j]
                inverse[i, j] -= factor * inverse[k, j]
    return True


@kernel
def _precondition(cell: Cell, size: int, i: int) -> tuple[float, float]:
    """Put the slopes of preconditioned equation i in `row`. Returns its value and error at the centre."""
    row, row_error, value, error = cell.row, cell.row_error, 0.0, 0.0
    for j in range(cell.dim):
        row[j] = row_error[j] = 0.0
    for k in range(size):
        weight, source = cell.inverse[i, k], cell.axes[k]
        value += weight * cell.at_centre[source]
        error += abs(weight) * cell.centre_error[source]
        for j in range(cell.dim):
            row[j] += weight * cell.slopes[source, j]
            row_error[j] += abs(weight) * cell.slope_error[source, j]
    return value, error


@kernel
def _solve_row(cell: Cell, axis: int, value: float, error: float) -> bool:
    """Narrow one variable by the equation in `row`. Returns False if that has no solution in the box."""
    for j in range(cell.dim):
        if j != axis:
            below, above = cell.low[j] - cell.centre[j], cell.high[j] - cell.centre[j]
            value += cell.row[j] * (0.5 * (below + above))
            error += abs(cell.row[j]) * (0.5 * (above - below))
            error += (cell.row_error[j] + cell.slack * abs(cell.row[j])) * max(-below, above)
    error = enlarged(cell, error + cell.slack * abs(value))
    slope, value = abs(cell.row[axis]), value if cell.row[axis] < 0 else -value
    doubt = enlarged(cell, cell.row_error[axis] + cell.slack * slope)
    if slope > doubt:  # The offset from the centre solves slope * offset = value.
        low, high = value - error, value + error
        return clip(
            cell,
            axis,
            low / (slope + (doubt if low > 0 else -doubt)),
            high / (slope + (doubt if high < 0 else -doubt)),
        )
    return not abs(value) - error > enlarged(cell, (slope + doubt) * radius(cell, axis))


@kernel
def gauss_seidel(cell: Cell) -> Fate:
    """Hansen and Sengupta's (1981) contractor. It leaves out the equation of a variable that is at a face."""
    size, known, doubt = 0, 0.0, 0.0
    for i in range(cell.dim):
        if not faces_touched(cell, i):
            cell.axes[size] = i
            size += 1
            for j in range(cell.dim):
                known += abs(cell.slopes[i, j]) * radius(cell, j)
                doubt += cell.slope_error[i, j] * radius(cell, j)
    # Slopes that are mostly error seldom narrow a box.
    if (size >= NEWTON_SKIPPED_FROM and doubt > known) or not _invert(cell, size):
        return Fate.OPEN
    for i in range(size):
        value, error = _precondition(cell, size, i)
        if not _solve_row(cell, cell.axes[i], value, error):
            return Fate.EMPTY
    return Fate.OPEN


@kernel
def krawczyk(cell: Cell) -> Fate:
    """Krawczyk's (1969) certificate.

    Newton's map takes the box to within `reach` of the centre. If that lies inside the box, the equations
    have exactly one zero there.
    """
    step = step_error = 0.0
    for i in range(cell.dim):
        cell.axes[i] = i
    if not _invert(cell, cell.dim):
        return Fate.OPEN
    for i in range(cell.dim):
        value, error = _precondition(cell, cell.dim, i)
        spread, span = 0.0, abs(cell.span[i])
        for j in range(cell.dim):
            spread += (abs(cell.row[j] - (i == j)) + cell.row_error[j]) * radius(cell, j)
        cell.reach[i] = enlarged(cell, abs(value) + error + spread)
        step, step_error = max(step, abs(value) / span), max(step_error, error / span)
    if not (math.isfinite(step + step_error) and is_placed(cell, step <= AT_ROUNDING * step_error)):
        return Fate.OPEN
    return Fate.CERTIFIED if holds_reach(cell) else inflate(cell)
