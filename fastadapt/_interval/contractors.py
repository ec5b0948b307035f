"""The parts that a claim gives to branch and prune.

A contractor (Chabert and Jaulin, 2009) makes one promise: it may shrink a box, and it loses no solution. So
any of them may follow any other. A kernel that needs a record of its own is `bound` to that record.
"""

from collections.abc import Callable
from typing import NamedTuple

from .._compile import Struct, inlined
from .batch import Batch
from .cell import Cell, Fate


class BatchContractor(Struct):
    """It narrows the variables' slots of eight boxes at once, and runs the program as often as it needs."""

    contract: Callable[[Batch], int]  # It returns a bit for each lane in which no solution is left.
    passes: int  # Its cost, in enclosures of the equations.

    def __init__(self, contract: Callable[[Batch], int], passes: int) -> None:
        self.contract, self.passes = contract, passes


class BoxContractor(Struct):
    """It narrows `low` and `high` of the cell. It may also `push` up to two parts, and return EMPTY."""

    contract: Callable[[Cell], Fate]

    def __init__(self, contract: Callable[[Cell], Fate]) -> None:
        self.contract = contract


class Tactics(NamedTuple):
    """Branch and prune applies these in the order of the fields, and splits a box that they leave open."""

    on_batches: tuple[BatchContractor, ...]
    # These see the ranges of the equations in any box. In a smooth box they get a second turn, with the
    # tighter ranges of the mean-value form.
    on_ranges: tuple[BoxContractor, ...]
    # This sees small, smooth boxes. It returns OPEN if it cannot tell that the box has just one solution;
    # otherwise it sets `reach`, and goes on with the steps in `inflation`.
    certificate: Callable[[Cell], Fate]
    on_slopes: tuple[BoxContractor, ...]  # These see smooth boxes, with their slopes.


@inlined
def contract_box(contractors: tuple[BoxContractor, ...], cell: Cell) -> Fate:
    """Apply each in turn, until one decides the fate of the box."""
    for k in range(len(contractors)):
        fate = contractors[k].contract(cell)
        if fate != Fate.OPEN:
            return fate
    return Fate.OPEN
