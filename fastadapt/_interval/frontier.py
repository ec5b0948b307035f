"""How far the search over one block has come. It moves on in rounds, whose parts any worker may do."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._compile.simd import WIDTH
from .._numerics.sampling import GOLDEN
from .._tuning.proofs import (
    BOXES_PER_PART,
    FINEST_BY_STAGE,
    FIRST_RETIRING_STAGE,
    FIRST_STAGE_WEIGHT,
    MOST_PARTS,
    WORK_PER_BATCH,
    WORK_PER_SLOPE,
)
from .cell import WEIGHT, Cell, Fate, row_length
from .clusters import MOST_LISTED, hulls, labels_of, merged
from .contractors import Tactics
from .program import Program
from .pruning import Pruner, prune

_MOST_PARKED = 2**22  # A block parks this many floats at most, which take 32 MiB.
_MOST_RETIRED = 10 * MOST_LISTED  # Boxes are merged down to this many, which costs a result little detail.

Settings = tuple[
    float, float, float
]  # These are a pruner's `finest` and `lightest`, and its cell's `cutoff`.
Answer = tuple[Array, Array, int]  # These are the boxes still to do, the stored boxes, and the batches done.


class Task(NamedTuple):
    """What a worker needs to search a block. The arrays are those of a `Cell`."""

    program: Program
    new_tactics: Callable[[Program], Tactics]
    lower_face: Array
    upper_face: Array
    span: Array
    walls: Array

    def new_pruner(self) -> Pruner:
        cell = Cell(self.lower_face, self.upper_face, self.span, self.walls)
        return Pruner(self.program, self.new_tactics(self.program), cell)

    def batch_cost(self) -> int:
        """The work for one batch. Its equations are enclosed twice: at the centres, and over the boxes."""
        program = self.program
        passes = 2 + sum(contractor.passes for contractor in self.new_tactics(program).on_batches)
        return passes * program.cost + program.slopes_cost + WORK_PER_BATCH + WORK_PER_SLOPE * program.dim**2


def work_on(pruner: Pruner, boxes: Array, settings: Settings, quota: int) -> Answer:
    cell = pruner.cell
    pruner.finest, pruner.lightest, cell.cutoff = settings
    cell.stack[: len(boxes)], cell.depth, pruner.n_stored = boxes, len(boxes), 0
    done = prune(pruner, quota)
    return cell.stack[: cell.depth].copy(), pruner.store[: pruner.n_stored].copy(), done


class Frontier:
    """A box is *waiting* for this stage, *parked* for the next and finer one, or *retired* as unresolved."""

    ARRAYS = ("waiting", "parked", "retired", "certificates")

    def __init__(self, task: Task, boxes: Array, width: Array, largest_cluster: int) -> None:
        """`width` has the ranges of the variables. A cluster of over `largest_cluster` boxes is retired."""
        self.task, self.dim, self.batch_cost = task, len(width), task.batch_cost()
        self._width, self._largest_cluster = width, largest_cluster
        low, high = boxes[:, 0], boxes[:, 1]
        weights, inflations = np.full(len(boxes), 1 / len(boxes)), np.zeros(len(boxes))
        self.waiting = np.column_stack([low, high, low + (high - low) / 2, weights, inflations])
        self.parked, self.retired = self.waiting[:0], np.zeros((0, 2, self.dim))
        self.certificates = np.zeros((0, 4, self.dim))  # The module `certificates` describes their layout.
        self.stage, self.cutoff = 0, math.inf

    def _boxes(self, rows: Array) -> Array:
        return rows[:, : 2 * self.dim].reshape(-1, 2, self.dim)

    @property
    def is_done(self) -> bool:
        return not len(self.waiting)

    @property
    def progress(self) -> float:
        """The share of the work that is done, if all parts of the box are alike."""
        return 0.0 if self.stage == 0 else 1 - float(self.waiting[:, WEIGHT].sum())

    @property
    def settings(self) -> Settings:
        return FINEST_BY_STAGE[self.stage], 0.0 if self.stage else FIRST_STAGE_WEIGHT, self.cutoff

    def parts(self, count: int) -> list[Array]:
        """The boxes for at most `count` parts of the next round, from the top of the stack."""
        top = self.waiting[-min(count, MOST_PARTS) * BOXES_PER_PART :]
        count = min(count, MOST_PARTS, math.ceil(len(top) / WIDTH))
        return [top[first::count] for first in range(count)]

    def take_in(self, parts: list[Array], answers: list[Answer]) -> None:
        left, stored = (np.concatenate([answer[k] for answer in answers]) for k in (0, 1))
        # The smallest boxes go on top, which keeps the stack short.
        left = left[np.argsort(-left[:, WEIGHT], kind="stable")]
        self.waiting = np.concatenate([self.waiting[: -sum(map(len, parts))], left])
        width = row_length(self.dim)
        fates, proved = stored[:, width], np.delete(stored, np.s_[width - 2 : width + 1], axis=1)
        self.certificates = np.concatenate(
            [self.certificates, proved[fates == Fate.CERTIFIED].reshape(-1, 4, self.dim)]
        )
        self.parked = np.concatenate([self.parked, stored[fates == Fate.OPEN, :width]])
        self._retire(self._boxes(stored[fates == Fate.HOPELESS]))
        if self.parked.size > _MOST_PARKED:
            self._retire(self._boxes(self.parked))
            self.parked = self.parked[:0]
        if not len(self.waiting) and len(self.parked):
            self._next_stage()

    def _retire(self, boxes: Array) -> None:
        self.retired = np.concatenate([self.retired, boxes])
        if len(self.retired) > 2 * _MOST_RETIRED:
            self.retired = merged(self.retired, self._width, _MOST_RETIRED)

    def _next_stage(self) -> None:
        rows, self.parked = self.parked, self.parked[:0]
        is_last = self.stage + 1 == len(FINEST_BY_STAGE)
        if is_last or (self.stage >= FIRST_RETIRING_STAGE and len(rows) > self._largest_cluster):
            labels = labels_of(self._boxes(rows))
            ends = (np.bincount(labels)[labels] > self._largest_cluster) | is_last
            self._retire(hulls(self._boxes(rows[ends]), labels[ends]))
            rows = rows[~ends]
        self.stage += not is_last
        # Multiples of the golden ratio shuffle the boxes without a seed.
        self.waiting = rows[np.argsort(np.arange(len(rows)) * GOLDEN % 1)]

    def unresolved(self) -> Array:
        return np.concatenate([self.retired, self._boxes(self.parked), self._boxes(self.waiting)])
