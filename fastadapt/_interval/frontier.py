"""How far the search over one block has come. It moves on in rounds, whose parts any worker may do."""

import math
from typing import Any, NamedTuple

import numpy as np

from .cell import ENDS, WEIGHT
from .clusters import hulls, labels_of, merged
from .program import Program
from .pruning import CERTIFIED, PARKED, RETIRED, Pruner, prune
from .shaving import SHAVED_FROM

# The first stage only spreads the work, in shuffled parts, so that its progress predicts its end. Each later
# one refines what the last has parked. Around a point that stays a few boxes; along a curve it multiplies.
_FIRST_WEIGHT = 2.0**-6
_FINEST = (2.0**-8, 2.0**-8, 2.0**-12, 2.0**-16, 2.0**-22, 2.0**-30, 2.0**-38)
_FIRST_RETIRING_STAGE = 2
_MOST_PARKED, _MOST_RETIRED = 2**22, 1000  # floats; boxes
_PARTS, _BOXES_A_PART = 64, 64
_OVERHEAD, _OVERHEAD_A_PAIR = 500, 45  # the cost of judging a batch, in additions


class Task(NamedTuple):
    """What a worker needs to search a block."""

    program: Program
    floor: Any
    ceiling: Any
    span: Any
    is_system: bool

    @property
    def cost(self) -> int:
        """Of eight boxes."""
        program = self.program
        passes = 2 + 2 * self.is_system + 2 * program.dim * (program.dim >= SHAVED_FROM)
        return passes * program.cost + program.slopes_cost + _OVERHEAD + _OVERHEAD_A_PAIR * program.dim**2


def work_on(
    pruner: Pruner, boxes: Any, settings: tuple[float, float, float], quota: int
) -> tuple[Any, Any, int]:
    """The boxes still to do, those that were stored, and the batches done."""
    pruner.finest, pruner.lightest, pruner.highest = settings
    pruner.stack[: len(boxes)], pruner.depth, pruner.n_stored = boxes, len(boxes), 0
    done = prune(pruner, quota)
    return pruner.stack[: pruner.depth].copy(), pruner.store[: pruner.n_stored].copy(), done


class Frontier:
    ARRAYS = ("waiting", "parked", "retired", "certificates")

    def __init__(self, task: Task, low: Any, high: Any, crowd: int) -> None:
        """A cluster of more than `crowd` boxes is not refined."""
        self.task, self.dim, self._width, self.crowd = task, len(low), high - low, crowd
        self.waiting = np.concatenate([low, high, low + (high - low) / 2, [1.0, 0.0]])[None]
        self.parked, self.retired = self.waiting[:0], np.zeros((0, 2, self.dim))
        self.certificates = np.zeros((0, 4, self.dim))  # a box with one solution; a centre; its reach
        self.stage, self.highest = 0, math.inf

    def _boxes(self, rows: Any) -> Any:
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

    def parts(self, count: int) -> list[Any]:
        """The next round's, from the top of the stack."""
        top = self.waiting[-min(count, _PARTS) * _BOXES_A_PART :]
        count = min(count, _PARTS, math.ceil(len(top) / 8))
        return [top[first::count] for first in range(count)]

    def take_in(self, parts: list[Any], answers: list[tuple[Any, Any, int]]) -> None:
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

    def _retire(self, boxes: Any) -> None:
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
        self.waiting = rows[np.argsort(np.arange(len(rows)) * 0.6180339887 % 1)]

    def unresolved(self) -> Any:
        return np.concatenate([self.retired, self._boxes(self.parked), self._boxes(self.waiting)])
