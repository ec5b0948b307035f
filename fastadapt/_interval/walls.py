"""Whether a box lies outside Dirichlet's domain; see `folds`."""

from collections.abc import Callable

from .._arrays import Array
from .._compile.callbacks import bound
from .._compile.hints import Matrix
from .._compile.jit import kernel
from .._compile.struct import Struct
from .cell import UNDERFLOW, Cell


class _Walls(Struct):
    cell: Cell
    normals: Matrix


@kernel
def _is_walled_off(walls: _Walls) -> bool:
    cell = walls.cell
    for k in range(len(walls.normals)):
        most = size = 0.0
        for i in range(cell.dim):
            term = walls.normals[k, i] * (cell.high[i] if walls.normals[k, i] > 0 else cell.low[i])
            most, size = most + term, size + abs(term)
        if most + cell.slack * size + UNDERFLOW < 0:
            return True
    return False


def wall_test(cell: Cell, normals: Array) -> Callable[[], bool]:
    walls = _Walls()
    walls.cell, walls.normals = cell, normals.copy()
    return bound(_is_walled_off, walls)
