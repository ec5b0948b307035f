"""The vector that a function returns, and its Jacobian, as one thread holds them.

More than `FOLD` residuals are folded into that many rows with random signs. That keeps the curvature of
their sum of squares to a few percent at any conditioning, and its gradient is summed exactly beside it.
"""

import sys
from collections.abc import Callable

import numpy as np

from .._ad.tape import LoopCode, Tape
from .._compile import IntegerMatrix, Integers, Matrix, Struct, Vector, inlined
from .._linalg.vectors import new_vectors
from .._tuning.inputs import FOLD

N_SIGNS = 8191  # the signs repeat after this many; it is prime, so they never fall in step with the rows
HUGE = sys.float_info.max  # stands for a sum of squares that overflows, where only the residuals matter


class Residuals(Struct):
    STATE = ("scales", "values", "deviations", "jacobian")

    count: int  # of the residuals
    rows: int  # their number after folding, with any further rows for the constraints of a system
    signs: Vector  # the sign with which each residual is folded
    # The factor on what the function returns; the value of a sum of squares that overflows; a loss's scale.
    scaling: Vector
    raw: Vector  # what the last call returned
    base: Vector  # this and the next two are work space for differences
    spare: Vector
    spare_grad: Vector
    scales: Vector  # the share of the usual step of differences that each variable takes
    given: Matrix  # the user's Jacobian, folded: a row for each of the user's variables
    values: Vector  # the residuals, folded
    deviations: Vector  # the standard deviation of each, where its noise is more than rounding
    jacobian: Matrix  # the Jacobian, folded: a row for each variable of the cube
    # For roots under constraints: writes the last rows at this point, with their slopes if asked.
    append_violations: Callable[[Vector, bool], bool] | None
    is_equation: Vector  # 1 for each row, but 0 for an inequality

    # The remaining fields serve `read_tape`, which sets `values` and `jacobian` from a tape.
    tape: Tape
    maps: tuple[LoopCode, ...]  # compiled loops that give a residual for each of their lanes
    # For each map: the range of its operands in `map_slots`, and its numbers of scalars and of gathers.
    map_shapes: IntegerMatrix
    map_slots: Integers
    places: IntegerMatrix  # for each gather of each map, its place among the operands in each lane
    operands: Vector
    tangents: Vector  # for each slot of the tape, its derivatives by eight variables
    block: Vector  # the results of a map for one block of lanes

    def __init__(self, count: int, dim: int, size: int, rows: int) -> None:
        """`dim` counts the free variables, and `size` all. If `rows` is the `count`, nothing is folded."""
        self.count, self.rows = count, rows
        self.signs = np.random.RandomState(0).choice([-1.0, 1.0], N_SIGNS) if count > FOLD else np.ones(count)
        self.raw, self.base, self.spare = np.zeros(count), np.zeros(count), np.zeros(count)
        self.given, self.jacobian = new_vectors(size, self.rows), new_vectors(dim, self.rows)
        (self.values, self.deviations), self.spare_grad = new_vectors(2, self.rows), new_vectors(1, dim)[0]
        self.scales, self.is_equation = np.ones(dim), new_vectors(1, min(rows, FOLD))[0]
        self.is_equation[:] = 1.0


@inlined
def fold(signs: Vector, row: int, value: float, out: Vector) -> None:
    """Add one residual, or one of its slopes, to the row of `out` into which it is folded."""
    place = np.uint64(row) if row < len(out) else np.uint64(row) % np.uint64(FOLD)
    out[place] += signs[np.uint64(row) % np.uint64(N_SIGNS)] * value
