"""The interval Newton method: the mean-value form, and Hansen and Sengupta's (1981) Gauss-Seidel step."""

from .._compile.jit import kernel
from .cell import Cell, clip, enlarged, radius, touches


@kernel
def mean_value_form(cell: Cell) -> None:
    """Narrow the ranges of the equations. On a small box this form is the tighter."""
    for j in range(cell.dim):
        cell.reach[j] = radius(cell, j)
    for i in range(cell.dim):
        error = cell.centre_error[i]
        for j in range(cell.dim):
            error += (abs(cell.slopes[i, j]) + cell.slope_error[i, j]) * cell.reach[j]
        cell.least[i] = max(cell.least[i], cell.at_centre[i] - enlarged(cell, error))
        cell.most[i] = min(cell.most[i], cell.at_centre[i] + enlarged(cell, error))


@kernel
def invert(cell: Cell, size: int) -> bool:
    """The midpoint of the slopes among the listed axes, roughly: any matrix is a sound preconditioner."""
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
def combine(cell: Cell, size: int, i: int) -> tuple[float, float]:
    """Row i of the preconditioned equations: its slopes go to `row`, and its value at the centre returns."""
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
    """Narrow one variable by the equation in `row`; False if that has no solution in the box."""
    for j in range(cell.dim):
        if j != axis:
            below, above = cell.low[j] - cell.centre[j], cell.high[j] - cell.centre[j]
            value += cell.row[j] * (0.5 * (below + above))
            error += abs(cell.row[j]) * (0.5 * (above - below))
            error += (cell.row_error[j] + cell.slack * abs(cell.row[j])) * max(-below, above)
    error = enlarged(cell, error + cell.slack * abs(value))
    slope, value = abs(cell.row[axis]), value if cell.row[axis] < 0 else -value
    doubt = enlarged(cell, cell.row_error[axis] + cell.slack * slope)
    if slope > doubt:  # slope * offset = value
        low, high = value - error, value + error
        return clip(
            cell,
            axis,
            low / (slope + (doubt if low > 0 else -doubt)),
            high / (slope + (doubt if high < 0 else -doubt)),
        )
    return not abs(value) - error > enlarged(cell, (slope + doubt) * radius(cell, axis))


@kernel
def gauss_seidel(cell: Cell) -> bool:
    """A sweep of Gauss and Seidel over the variables that must be stationary; False if nothing is left."""
    size, known, doubt = 0, 0.0, 0.0
    for i in range(cell.dim):
        if not touches(cell, i):
            cell.axes[size] = i
            size += 1
            for j in range(cell.dim):
                known += abs(cell.slopes[i, j]) * cell.reach[j]
                doubt += cell.slope_error[i, j] * cell.reach[j]
    if (size > 2 and doubt > known) or not invert(cell, size):
        return True
    for i in range(size):
        value, error = combine(cell, size, i)
        if not _solve_row(cell, cell.axes[i], value, error):
            return False
    return True
