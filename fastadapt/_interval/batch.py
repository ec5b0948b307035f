"""Eight boxes that are enclosed at once, each in a lane of the vector instructions."""

import math

import numpy as np

from .._compile import IntegerMatrix, Integers, Matrix, Struct, Vector, inlined, kernel
from .._compile.simd import WIDTH
from .cell import CENTRE, HIGH, INFLATIONS, LOW, WEIGHT, Cell, row_length
from .enclosure import SLOT, Enclosure, enclose
from .program import Program

_STEEPEST = 1e140  # Slopes must stay below this, so that the product of two cannot overflow.


class Batch(Struct):
    cell: Cell
    boxes: Matrix  # A row for each lane.
    enclosure: Enclosure
    values: Integers  # These three say where the enclosure holds each result, as in a `Program`.
    equations: Integers
    slopes: IntegerMatrix
    at_centres: Vector  # A copy of the equations' slots, from the enclosure of the centres.

    def __init__(self, program: Program, cell: Cell) -> None:
        self.cell, self.enclosure = cell, program.new_enclosure()
        self.values, self.equations, self.slopes = program.values, program.equations, program.slopes
        self.boxes, self.at_centres = np.empty((WIDTH, row_length(cell.dim))), np.zeros(SLOT * cell.dim)


@kernel
def pop_boxes(batch: Batch) -> int:
    """Take boxes from the top of the stack, and return their number. Spare lanes repeat the last."""
    cell = batch.cell
    count = min(cell.depth, WIDTH)
    cell.depth -= count
    for lane in range(WIDTH):
        for k in range(batch.boxes.shape[1]):
            batch.boxes[lane, k] = cell.stack[cell.depth + min(lane, count - 1), k]
    return count


@kernel
def load_variables(batch: Batch, lower: int, upper: int) -> None:
    """Fill the variables' slots. `lower` and `upper` say which vector of each box gives either end."""
    enclosure, dim = batch.enclosure, batch.cell.dim
    for i in range(dim):
        for lane in range(WIDTH):
            enclosure.ends[SLOT * i + lane] = batch.boxes[lane, lower * dim + i]
            enclosure.ends[SLOT * i + WIDTH + lane] = batch.boxes[lane, upper * dim + i]
    enclosure.kinks = enclosure.jumps = enclosure.undefined = 0


@kernel
def store_variables(batch: Batch) -> None:
    """Take the boxes back from the variables' slots. An inflated box must keep its size, and is skipped."""
    ends, dim = batch.enclosure.ends, batch.cell.dim
    for lane in range(WIDTH):
        box = batch.boxes[lane]
        for i in range(0 if box[INFLATIONS] else dim):
            low, high = ends[SLOT * i + lane], ends[SLOT * i + WIDTH + lane]
            box[LOW * dim + i], box[HIGH * dim + i] = low, high
            box[CENTRE * dim + i] = min(low + 0.5 * (high - low), high)


@kernel
def enclose_batch(batch: Batch) -> None:
    """Enclose the equations at the centres, and then the values, equations and slopes over the boxes."""
    enclosure = batch.enclosure
    load_variables(batch, CENTRE, CENTRE)
    enclose(enclosure, enclosure.values_start, enclosure.slopes_start)
    for i in range(batch.cell.dim):
        for k in range(SLOT):
            batch.at_centres[SLOT * i + k] = enclosure.ends[batch.equations[i] + k]
    load_variables(batch, LOW, HIGH)
    enclose(enclosure, enclosure.values_start, len(enclosure.code))


@inlined
def read_ranges(batch: Batch, lane: int) -> None:
    """Make a lane's box the cell's, with the ranges of its equations."""
    cell, ends, box, dim = batch.cell, batch.enclosure.ends, batch.boxes[lane], batch.cell.dim
    cell.weight, cell.inflations = box[WEIGHT], int(box[INFLATIONS])
    total = 0.0  # A sum is finite only if all its terms are.
    for place in batch.values:
        total += ends[place + lane] + ends[place + lane + WIDTH]
    cell.least_value = ends[batch.values[0] + lane] if math.isfinite(total) else math.nan
    for i in range(dim):
        cell.low[i], cell.high[i] = box[LOW * dim + i], box[HIGH * dim + i]
        cell.centre[i], place = box[CENTRE * dim + i], np.uint64(batch.equations[i] + lane)
        cell.least[i], cell.most[i] = ends[place], ends[place + np.uint64(WIDTH)]
        total += cell.least[i] + cell.most[i]
    cell.is_continuous = math.isfinite(total) and not batch.enclosure.jumps >> lane & 1


@inlined
def _midpoint_and_error(ends: Vector, place: int, slack: float) -> tuple[float, float]:
    low, high = ends[np.uint64(place)], ends[np.uint64(place + WIDTH)]
    middle = 0.5 * (low + high)
    return middle, max(high - middle, middle - low) * (1 + slack) + slack * abs(middle)


@kernel
def read_slopes(batch: Batch, lane: int) -> bool:
    """Give the cell its slopes, and its equations at the centre. Returns whether the box is smooth."""
    cell, ends, total = batch.cell, batch.enclosure.ends, 0.0
    if not cell.is_continuous or batch.enclosure.kinks >> lane & 1:
        return False
    for i in range(cell.dim):
        value, error = _midpoint_and_error(batch.at_centres, SLOT * i + lane, cell.slack)
        cell.at_centre[i], cell.centre_error[i] = value, error
        total += error
        for j in range(cell.dim):
            slope, error = _midpoint_and_error(ends, batch.slopes[i, j] + lane, cell.slack)
            cell.slopes[i, j], cell.slope_error[i, j] = slope, error
            total += error
    return total < _STEEPEST
