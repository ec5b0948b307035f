"""The steps that all certificates share: epsilon-inflation (Rump, 1998).

A solution may lie on the edge of its box, where no test can show that it exists. So once a certificate has
placed it within `reach` of the centre, the box is widened a little, enclosed again, and tested once more.
"""

from .._compile import inlined, kernel
from .._tuning.pruning import ACCURACY, INFLATION, LEAST_ROOM, MOST_INFLATIONS
from .cell import Cell, Fate, clip, unit

# Every certified solution is placed to this share of each range, which is half the default xtol.
LONGEST_REACH = 5e-7


@inlined
def reach_share(cell: Cell) -> float:
    """The longest reach, as a share of its variable's range."""
    longest = 0.0
    for i in range(cell.dim):
        longest = max(longest, cell.reach[i] / unit(cell, i))
    return longest


@kernel
def is_placed(cell: Cell, is_at_rounding: bool) -> bool:
    """Whether the reach is short enough to begin inflating. The box is then cut down to that reach.

    `is_at_rounding` says that rounding allows no better centre.
    """
    if cell.inflations:
        return True
    if not reach_share(cell) <= (LONGEST_REACH if is_at_rounding else ACCURACY):
        return False
    for i in range(cell.dim):
        if cell.reach[i]:
            clip(cell, i, -cell.reach[i], cell.reach[i])
    return True


@kernel
def holds_reach(cell: Cell) -> bool:
    """Whether the box is an inflated one, and holds twice the reach on each side that is not a face."""
    is_inside = cell.inflations > 0 and reach_share(cell) <= LONGEST_REACH
    for i in range(cell.dim):
        room = 2 * cell.reach[i]
        is_inside &= room <= cell.centre[i] - cell.low[i] or cell.low[i] == cell.lower_face[i]
        is_inside &= room <= cell.high[i] - cell.centre[i] or cell.high[i] == cell.upper_face[i]
    return is_inside


@kernel
def inflate(cell: Cell) -> Fate:
    """Widen the box around its centre, along each variable that has a reach. It keeps all that it held."""
    if cell.inflations >= MOST_INFLATIONS:
        return Fate.HOPELESS
    # To show that a swap leaves a solution where it is, the box must hold the swapped reaches too.
    least = max(LEAST_ROOM, INFLATION * reach_share(cell) if len(cell.walls) else 0.0)
    for i in range(cell.dim):
        if cell.reach[i]:
            # The last term is some tens of floats, for a range that is narrow and far from 0.
            room = max(INFLATION * cell.reach[i], least * unit(cell, i), 1e-14 * abs(cell.centre[i]))
            cell.low[i] = max(min(cell.low[i], cell.centre[i] - room), cell.lower_face[i])
            cell.high[i] = min(max(cell.high[i], cell.centre[i] + room), cell.upper_face[i])
    cell.inflations += 1
    return Fate.AGAIN
