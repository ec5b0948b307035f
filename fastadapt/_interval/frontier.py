"""How far the search over one block has come. It moves on in rounds, whose parts any worker may do."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._compile.simd import WIDTH
from .cell import ENDS, WEIGHT
from .clusters import hulls, labels_of, merged
from .program import Program
from .pruning import CERTIFIED, PARKED, RETIRED, Pruner, prune
from .shaving import SHAVED_FROM

# The first stage only spreads the work, in shuffled parts, so that its progress predicts its end. Each later
# one refines what the last has parked. Around a point that stays a few boxes; along a curve it multiplies.
_FIRST_WEIGHT = 2.0**-6
_FACE_WEIGHT = 0.5  # of a face, beside the box that it bounds
_FINEST = (2.0**-8, 2.0**-8, 2.0**-12, 2.0**-16, 2.0**-22, 2.0**-30, 2.0**-38)
_FIRST_RETIRING_STAGE = 2  # at the coarser ones, separate minima still share a cluster
_MOST_PARKED = 2**22  # floats, so that a block waits on 32 MiB at most
_MOST_RETIRED = 1000  # boxes; ten times what a result lists, so that merging early costs little detail
# A round has enough parts for a large machine, and each has enough boxes to fill eight batches.
_PARTS, _BOXES_A_PART = 64, 8 * WIDTH
_GOLDEN = 0.6180339887  # its multiples are spread most evenly, which shuffles without a seed
_OVERHEAD, _OVERHEAD_A_PAIR = 500, 45  # the cost of judging a batch, in additions

Answer = tuple[Array, Array, int]  # the boxes still to do, those that were stored, and the batches done


class Task(NamedTuple):
    """What a worker needs to search a block."""

    program: Program
    floor: Array
    ceiling: Array
    span: Array
    is_system: bool
    walls: Array  # see `Folding`

    @property
    def cost(self) -> int:
        """Of eight boxes."""
        program = self.program
        passes = 2 + 2 * self.is_system + 2 * program.dim * (program.dim >= SHAVED_FROM)
        return passes * program.cost + program.slopes_cost + _OVERHEAD + _OVERHEAD_A_PAIR * program.dim**2


def work_on(pruner: Pruner, boxes: Array, settings: tuple[float, float, float], quota: int) -> Answer:
    pruner.finest, pruner.lightest, pruner.highest = settings
    pruner.stack[: len(boxes)], pruner.depth, pruner.n_stored = boxes, len(boxes), 0
    done = prune(pruner, quota)
    return pruner.stack[: pruner.depth].copy(), pruner.store[: pruner.n_stored].copy(), done


class Frontier:
    ARRAYS = ("waiting", "parked", "retired", "certificates")

    def __init__(self, task: Task, boxes: Array, width: Array, crowd: int) -> None:
        """Of these boxes, in a whole of this width. A cluster of more than `crowd` boxes is not refined."""
        self.task, self.dim, self._width, self.crowd = task, len(width), width, crowd
        low, high = boxes[:, 0], boxes[:, 1]
        weights = _FACE_WEIGHT ** np.count_nonzero(low == high, axis=1)
        self.waiting = np.column_stack(
            [low, high, low + (high - low) / 2, weights / weights.sum(), 0 * weights]
        )
        self.parked, self.retired = self.waiting[:0], np.zeros((0, 2, self.dim))
        self.certificates = np.zeros((0, 4, self.dim))  # a box with one solution; a centre; its reach
        self.stage, self.highest = 0, math.inf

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
    def settings(self) -> tuple[float, float, float]:
        return _FINEST[self.stage], 0.0 if self.stage else _FIRST_WEIGHT, self.highest

    def parts(self, count: int) -> list[Array]:
        """The next round's, from the top of the stack."""
        top = self.waiting[-min(count, _PARTS) * _BOXES_A_PART :]
        count = min(count, _PARTS, math.ceil(len(top) / WIDTH))
        return [top[first::count] for first in range(count)]

    def take_in(self, parts: list[Array], answers: list[Answer]) -> None:
        left, stored = (np.concatenate([answer[k] for answer in answers]) for k in (0, 1))
        left = left[np.argsort(-left[:, WEIGHT], kind="stable")]  # the deepest on top, which bounds the stack
        self.waiting = np.concatenate([self.waiting[: -sum(map(len, parts))], left])
        width = ENDS * self.dim + 2
        kinds, proved = stored[:, width], np.delete(stored, np.s_[width - 2 : width + 1], axis=1)
        self.certificates = np.concatenate(
            [self.certificates, proved[kinds == CERTIFIED].reshape(-1, 4, self.dim)]
        )
        self.parked = np.concatenate([self.parked, stored[kinds == PARKED, :width]])
        self._retire(self._boxes(stored[kinds == RETIRED]))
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
        is_last = self.stage + 1 == len(_FINEST)
        if is_last or (self.stage >= _FIRST_RETIRING_STAGE and len(rows) > self.crowd):
            labels = labels_of(self._boxes(rows))
            ends = (np.bincount(labels)[labels] > self.crowd) | is_last
            self._retire(hulls(self._boxes(rows[ends]), labels[ends]))
            rows = rows[~ends]
        self.stage += not is_last
        self.waiting = rows[np.argsort(np.arange(len(rows)) * _GOLDEN % 1)]

    def unresolved(self) -> Array:
        return np.concatenate([self.retired, self._boxes(self.parked), self._boxes(self.waiting)])
