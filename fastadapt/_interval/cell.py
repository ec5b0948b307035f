"""One box, and what intervals say of the equations in it."""

from enum import IntEnum

import numpy as np

from .._compile.hints import Integers, Matrix, Vector
from .._compile.jit import inlined, kernel
from .._compile.struct import Struct

UNDERFLOW = 1e-300  # covers the products that underflow, which a relative error cannot
# A stored box is three vectors: its lows, highs and centre. Then come its share of the work, and the tries
# that its certificate has had.
ENDS, WEIGHT, TRIES = 3, -2, -1


class Fate(IntEnum):
    OPEN = 0  # nothing is decided yet
    EMPTY = 1
    AGAIN = 2  # it has changed, and wants new enclosures
    CERTIFIED = 3
    HOPELESS = 4  # no smaller box would do better


class Cell(Struct):
    """Matrices and the centre's equations are held as midpoint and radius.

    Each radius includes `slack` times its midpoint, which pays for the rounding of any sum of products
    that uses it. Radii that are computed from these are enlarged by `slack` again.
    """

    dim: int
    slack: float
    floor: Vector  # the bounds on which a minimum may lie; infinite where there is none
    ceiling: Vector
    span: Vector  # of the whole box; negative for a variable that is measured in its logarithm
    low: Vector
    high: Vector
    centre: Vector
    least: Vector  # the ends of the equations over the box
    most: Vector
    at_centre: Vector
    centre_error: Vector
    slopes: Matrix
    slope_error: Matrix
    axes: Integers  # work space from here on
    inverse: Matrix
    work: Matrix
    row: Vector
    row_error: Vector
    reach: Vector

    def __init__(self, floor: Vector, ceiling: Vector, span: Vector) -> None:
        self.dim = dim = len(span)
        # The relative error of a sum of `dim` products and a few more operations, twice over.
        self.floor, self.ceiling, self.span, self.slack = floor, ceiling, span, (2 * dim + 8) * 2.0**-52
        self.low, self.high, self.centre, self.least, self.most = np.zeros((5, dim))
        self.at_centre, self.centre_error, self.row, self.row_error, self.reach = np.zeros((5, dim))
        self.slopes, self.slope_error, self.inverse, self.work = np.zeros((4, dim, dim))
        self.axes = np.zeros(dim, np.int64)


@inlined
def unit(cell: Cell, axis: int) -> float:
    """The length that counts as the whole box, here."""
    return cell.span[axis] if cell.span[axis] > 0 else -cell.span[axis] * cell.high[axis]


@inlined
def share(cell: Cell, axis: int) -> float:
    return (cell.high[axis] - cell.low[axis]) / unit(cell, axis)


@inlined
def touches(cell: Cell, axis: int) -> int:
    """How many of the variable's bounds the box reaches. There, a minimum need not be stationary."""
    return int(cell.low[axis] <= cell.floor[axis]) + int(cell.high[axis] >= cell.ceiling[axis])


@inlined
def radius(cell: Cell, axis: int) -> float:
    """About the centre, but for one rounding."""
    return max(cell.high[axis] - cell.centre[axis], cell.centre[axis] - cell.low[axis])


@inlined
def enlarged(cell: Cell, error: float) -> float:
    return error * (1 + cell.slack) + UNDERFLOW


@kernel
def clip(cell: Cell, axis: int, below: float, above: float) -> bool:
    """Keep what lies between these offsets from the centre; False if that is nothing."""
    centre = cell.centre[axis]
    # Outward, by the rounding of the offset and of both sums.
    low = centre + below - (abs(below) * cell.slack + abs(centre) * 2.0**-51 + UNDERFLOW)
    high = centre + above + (abs(above) * cell.slack + abs(centre) * 2.0**-51 + UNDERFLOW)
    cell.low[axis], cell.high[axis] = max(cell.low[axis], low), min(cell.high[axis], high)
    return cell.low[axis] <= cell.high[axis]
