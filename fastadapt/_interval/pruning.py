"""Branch and prune (Van Hentenryck and others, 1997), depth first. A claim's `Tactics` do the pruning."""

from collections.abc import Callable

import numpy as np

from .._compile import Matrix, Struct, inlined, kernel
from .._compile.simd import WIDTH
from .._tuning.pruning import CUT, SHRUNK, SMALL
from .batch import Batch, enclose_batch, load_variables, pop_boxes, read_ranges, read_slopes, store_variables
from .cell import HIGH, LOW, UNDERFLOW, Cell, Fate, push, row_length, share, unit, widest_share, write_box
from .contractors import BatchContractor, BoxContractor, Tactics, contract_box
from .newton import mean_value_form
from .program import Program

_UNDERFLOWING = 1e-100  # Equations that stay below this in a box have underflowed, or are on a plateau.
_STORE = 4096  # `prune` returns when it has stored this many boxes, so this sets no limit on a proof.


class Pruner(Struct):
    """One thread's search over the boxes of one block."""

    cell: Cell
    batch: Batch
    on_batches: tuple[BatchContractor, ...]
    on_ranges: tuple[BoxContractor, ...]
    certificate: Callable[[Cell], Fate]
    on_slopes: tuple[BoxContractor, ...]
    # An open box is stored for a later stage if no side has this share of its range, or if its weight is
    # below `lightest`.
    finest: float
    lightest: float
    store: Matrix  # Each row has a box, then its fate, and then the reach of its certificate.
    n_stored: int

    def __init__(self, program: Program, tactics: Tactics, cell: Cell) -> None:
        self.cell, self.batch = cell, Batch(program, cell)
        self.on_batches, self.on_ranges, self.certificate, self.on_slopes = tactics
        self.store = np.empty((_STORE, row_length(cell.dim) + 1 + cell.dim))


@kernel
def _store(pruner: Pruner, fate: Fate) -> None:
    cell, row, length = pruner.cell, pruner.store[pruner.n_stored], pruner.cell.stack.shape[1]
    write_box(cell, row)
    row[length] = fate.value
    for i in range(cell.dim):
        row[length + 1 + i] = cell.reach[i]
    pruner.n_stored += 1


@inlined
def _is_beyond_a_wall(cell: Cell) -> bool:
    for k in range(len(cell.walls)):
        most = size = 0.0
        for i in range(cell.dim):
            term = cell.walls[k, i] * (cell.high[i] if cell.walls[k, i] > 0 else cell.low[i])
            most, size = most + term, size + abs(term)
        if most + cell.slack * size + UNDERFLOW < 0:
            return True
    return False


@inlined
def _smear(cell: Cell, axis: int) -> float:
    """How much the equations can change along one side of a smooth box."""
    width, smear = cell.high[axis] - cell.low[axis], 0.0
    for i in range(cell.dim):
        smear += (abs(cell.slopes[i, axis]) + cell.slope_error[i, axis]) * width * unit(cell, i)
    return smear


@kernel
def _split(pruner: Pruner, is_smooth: bool) -> None:
    """Cut the side that changes the equations most, or without slopes the longest, and push both parts."""
    cell, best, best_score = pruner.cell, -1, -1.0
    for axis in range(cell.dim):
        spans_many_floats = cell.high[axis] - cell.low[axis] > 1e-15 * abs(cell.high[axis])
        if share(cell, axis) >= pruner.finest and spans_many_floats:
            score = _smear(cell, axis) if is_smooth else share(cell, axis)
            if score > best_score:
                best, best_score = axis, score
    if best < 0 or cell.weight < pruner.lightest:
        _store(pruner, Fate.OPEN)
        return
    low, high = cell.low[best], cell.high[best]
    cut = low + CUT * (high - low) if cell.span[best] > 0 else low * (high / low) ** CUT
    cell.low[best] = cut = min(max(cut, low), high)
    cell.weight /= 2
    for _ in range(2):
        if not _is_beyond_a_wall(cell):
            push(cell)
        cell.low[best], cell.high[best] = low, cut


@inlined
def _sum_of_shares(cell: Cell) -> float:
    total = 0.0
    for axis in range(cell.dim):
        total += share(cell, axis)
    return total


@inlined
def _is_on_plateau(cell: Cell) -> bool:
    for i in range(cell.dim):
        if max(-cell.least[i], cell.most[i]) > _UNDERFLOWING:
            return False
    return True


@kernel
def _fate_if_smooth(pruner: Pruner) -> Fate:
    cell, is_on_plateau = pruner.cell, _is_on_plateau(pruner.cell)
    mean_value_form(cell)
    fate = contract_box(pruner.on_ranges, cell)
    if fate != Fate.OPEN:
        return fate
    if cell.inflations or widest_share(cell) < SMALL:
        fate = pruner.certificate(cell)
        if fate != Fate.OPEN or cell.inflations:
            return fate
    elif is_on_plateau:
        return Fate.HOPELESS
    before = _sum_of_shares(cell)
    fate = contract_box(pruner.on_slopes, cell)
    return Fate.AGAIN if fate == Fate.OPEN and _sum_of_shares(cell) < SHRUNK * before else fate


@kernel
def _judge(pruner: Pruner, lane: int) -> None:
    """Discard, store, push or split the box of one lane."""
    cell = pruner.cell
    read_ranges(pruner.batch, lane)
    fate = contract_box(pruner.on_ranges, cell)
    is_smooth = fate == Fate.OPEN and read_slopes(pruner.batch, lane)
    if is_smooth:
        fate = _fate_if_smooth(pruner)
    if fate == Fate.AGAIN:
        push(cell)
    elif fate == Fate.OPEN and not cell.inflations:
        _split(pruner, is_smooth)
    elif fate != Fate.EMPTY:
        # The parts of an inflated box would only be inflated again, so one that is still open is given up.
        _store(pruner, Fate.HOPELESS if fate == Fate.OPEN else fate)


@inlined
def _contract_batch(pruner: Pruner) -> int:
    """Returns a bit for each lane in which no solution is left."""
    empty = 0
    if len(pruner.on_batches):
        load_variables(pruner.batch, LOW, HIGH)
        for k in range(len(pruner.on_batches)):
            empty |= pruner.on_batches[k].contract(pruner.batch)
        store_variables(pruner.batch)
    return empty


@kernel
def prune(pruner: Pruner, quota: int) -> int:
    """Work on the stack for up to `quota` batches, or until room runs out. Returns the batches done."""
    cell, batch = pruner.cell, pruner.batch
    for done in range(quota):
        if not 0 < cell.depth <= len(cell.stack) - WIDTH or pruner.n_stored > _STORE - WIDTH:
            return done
        count = pop_boxes(batch)
        empty = _contract_batch(pruner)
        enclose_batch(batch)
        for lane in range(count):
            if not (empty | batch.enclosure.undefined) >> lane & 1:
                _judge(pruner, lane)
    return quota
