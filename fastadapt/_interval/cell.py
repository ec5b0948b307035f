"""The box that branch and prune is working on, and what intervals say of the equations in it."""

from enum import IntEnum

import numpy as np

from .._compile import Integers, Matrix, Struct, Vector, inlined, kernel

UNDERFLOW = 1e-300  # This absolute error covers products that underflow, which no relative error can.
# A box is stored as a row: three vectors, and then the cell's `weight` and `inflations`.
LOW, HIGH, CENTRE, N_VECTORS = range(4)
WEIGHT, INFLATIONS = -2, -1
_STACK = 2048  # `prune` returns when its stack has this many boxes, so this sets no limit on a proof.


def row_length(dim: int) -> int:
    return N_VECTORS * dim + 2


class Fate(IntEnum):
    """What a contractor or a certificate has found out about a box."""

    OPEN = 0  # Nothing is decided, though the box may have shrunk.
    EMPTY = 1  # The box holds no solution that is still to be found.
    AGAIN = 2  # The box has changed, and needs new enclosures.
    CERTIFIED = 3  # The box holds exactly one solution, within `reach` of its centre.
    HOPELESS = 4  # The box stays unresolved, as no smaller one would do better.


class Cell(Struct):
    """One thread's current box, and its stack of boxes that are still to do.

    The slopes and the equations at the centre are held as a midpoint and an error. Each error includes
    `slack` times its midpoint, which pays for the rounding of any sum of products that uses it. An error
    that is computed from these must be `enlarged`.
    """

    dim: int
    slack: float
    # A point on one of these bounds may be a solution without solving that variable's equation, as a minimum
    # on the boundary is. They are infinite where there is no such bound.
    lower_face: Vector
    upper_face: Vector
    span: Vector  # Each variable's range. For a logarithmic variable it is minus the range of the logarithm.
    walls: Matrix  # By symmetry, only points x with walls @ x >= 0 need a search; see `folds`.
    cutoff: float  # No solution with a higher value is wanted.

    low: Vector
    high: Vector
    centre: Vector
    weight: float  # The box's expected share of the whole work.
    inflations: int  # How often the box has been inflated for a certificate.

    is_continuous: bool  # The values and the equations are finite in the box, and the values do not jump.
    least_value: float  # A lower bound of the function's first value in the box, or NaN.
    least: Vector  # The lower and the upper bound of each equation in the box.
    most: Vector
    at_centre: Vector  # The equations at the centre. These four fields are set only in a smooth box.
    centre_error: Vector
    slopes: Matrix  # The derivatives of the equations, over the whole box.
    slope_error: Matrix
    reach: Vector  # A certificate places the solution this near to the centre, along each variable.

    stack: Matrix
    depth: int

    # The rest is work space, which any contractor may overwrite.
    axes: Integers
    inverse: Matrix
    work: Matrix
    row: Vector
    row_error: Vector

    def __init__(self, lower_face: Vector, upper_face: Vector, span: Vector, walls: Matrix) -> None:
        self.dim = dim = len(span)
        self.lower_face, self.upper_face, self.span, self.walls = lower_face, upper_face, span, walls.copy()
        # This is twice the relative error of a sum of `dim` products and a few more operations.
        self.slack = (2 * dim + 8) * 2.0**-52
        self.low, self.high, self.centre, self.least, self.most = np.zeros((5, dim))
        self.at_centre, self.centre_error, self.row, self.row_error, self.reach = np.zeros((5, dim))
        self.slopes, self.slope_error, self.inverse, self.work = np.zeros((4, dim, dim))
        self.axes, self.stack = np.zeros(dim, np.int64), np.empty((_STACK, row_length(dim)))


@inlined
def unit(cell: Cell, axis: int) -> float:
    """The length that counts as the variable's whole range. On a logarithmic scale it depends on the box."""
    return cell.span[axis] if cell.span[axis] > 0 else -cell.span[axis] * cell.high[axis]


@inlined
def share(cell: Cell, axis: int) -> float:
    """The length of a side, as a share of the variable's range."""
    return (cell.high[axis] - cell.low[axis]) / unit(cell, axis)


@inlined
def widest_share(cell: Cell) -> float:
    widest = 0.0
    for axis in range(cell.dim):
        widest = max(widest, share(cell, axis))
    return widest


@inlined
def faces_touched(cell: Cell, axis: int) -> int:
    """How many of the variable's two faces the box reaches."""
    return int(cell.low[axis] <= cell.lower_face[axis]) + int(cell.high[axis] >= cell.upper_face[axis])


@inlined
def radius(cell: Cell, axis: int) -> float:
    """The distance from the centre to the farther end of a side. It is not rounded outward."""
    return max(cell.high[axis] - cell.centre[axis], cell.centre[axis] - cell.low[axis])


@inlined
def enlarged(cell: Cell, error: float) -> float:
    """An error bound, with room for the rounding of its own computation."""
    return error * (1 + cell.slack) + UNDERFLOW


@kernel
def clip(cell: Cell, axis: int, below: float, above: float) -> bool:
    """Keep the part of a side between these offsets from the centre. Returns False if nothing is left."""
    centre = cell.centre[axis]
    # The ends move outward by the rounding of the offset and of both sums.
    low = centre + below - (abs(below) * cell.slack + abs(centre) * 2.0**-51 + UNDERFLOW)
    high = centre + above + (abs(above) * cell.slack + abs(centre) * 2.0**-51 + UNDERFLOW)
    cell.low[axis], cell.high[axis] = max(cell.low[axis], low), min(cell.high[axis], high)
    return cell.low[axis] <= cell.high[axis]


@kernel
def write_box(cell: Cell, row: Vector) -> None:
    """An inflated box keeps its centre, which is near its solution. Any other gets its midpoint."""
    dim = cell.dim
    for i in range(dim):
        low, high = cell.low[i], cell.high[i]
        centre = cell.centre[i] if cell.inflations else low + 0.5 * (high - low)
        row[LOW * dim + i], row[HIGH * dim + i] = low, high
        row[CENTRE * dim + i] = min(max(centre, low), high)
    row[N_VECTORS * dim], row[N_VECTORS * dim + 1] = cell.weight, cell.inflations


@inlined
def push(cell: Cell) -> None:
    """Put the box on the stack."""
    write_box(cell, cell.stack[cell.depth])
    cell.depth += 1
