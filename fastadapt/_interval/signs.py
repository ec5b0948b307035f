"""The contractors that need only the ranges of the values and the equations."""

import math

from .._compile import kernel
from .cell import Cell, Fate


@kernel
def sign_test(cell: Cell) -> Fate:
    """A box has no root if some equation keeps its sign there, even across a jump."""
    for i in range(cell.dim):
        if (cell.least[i] > 0 or cell.most[i] < 0) and math.isfinite(cell.least[i] + cell.most[i]):
            return Fate.EMPTY
    return Fate.OPEN


@kernel
def cutoff_test(cell: Cell) -> Fate:
    """No solution is wanted from a box whose values are all above the cutoff."""
    return Fate.EMPTY if cell.least_value > cell.cutoff else Fate.OPEN


@kernel
def monotonicity_test(cell: Cell) -> Fate:
    """Where a derivative keeps its sign, a minimum can lie only on the face that is downhill."""
    fate = Fate.OPEN
    for i in range(cell.dim if cell.is_continuous else 0):
        if cell.least[i] > 0 or cell.most[i] < 0:
            face = cell.lower_face[i] if cell.least[i] > 0 else cell.upper_face[i]
            if not cell.low[i] <= face <= cell.high[i]:
                return Fate.EMPTY
            if cell.low[i] < cell.high[i]:
                cell.low[i] = cell.high[i] = cell.centre[i] = face
                fate = Fate.AGAIN
    return fate
