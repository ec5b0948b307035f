"""A round in other processes, each of which keeps a copy of the run and is sent parts of the task table."""

import math
import pickle
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._local.finding import Outcome
from .._multistart.methods import METHODS
from .._multistart.run import Run
from .._objective.fingerprint import Fingerprint
from .._objective.objective import Objective
from .errors import pack_error, unpack_error
from .serial import Serial
from .task_queue import TaskQueue
from .workers import capacity

# A part should take long beside the cost of sending it, and be short beside a user's patience.
_LEAST_PART_TIME, _MOST_PART_TIME = 0.01, 0.5
_PARTS_PER_WORKER = 4


@dataclass
class _Replica:
    """What a worker keeps between parts."""

    objective: Objective
    method: str
    xtol: float
    key: int
    within: float
    fingerprint: Fingerprint
    round: int = -1
    deadline: float = math.inf
    backend: Any = field(default=None, repr=False)

    def is_late(self) -> bool:
        return time.monotonic() >= self.deadline


def _work_on_part(replica: _Replica, number: int, state: bytes, part: Any, time_left: float) -> Any:
    replica.deadline = time.monotonic() + time_left
    remark = ""
    if replica.backend is None:
        remark = replica.fingerprint.check(replica.objective)
        method = METHODS[replica.method](replica.objective.box.dim)
        run = Run(method.dim, replica.xtol, 0, method.n_origins, replica.objective.n_constraints)
        run.archive.configure(replica.objective.box.is_periodic, replica.key, replica.within)
        replica.backend = Serial(run, replica.objective, method, replica.is_late)
    backend, run, error = replica.backend, replica.backend.run, None
    if replica.round != number:
        scalars, archive, memory = pickle.loads(state)
        run.assign(scalars)
        run.archive.restore(**archive)
        backend.method.memory.refill(*memory)
        replica.round = number
    run.batch.restore(part)
    began = time.perf_counter()
    try:
        backend.work()
    except Exception as raised:
        error = pack_error(raised)
    finally:
        backend.stop_ticker()
    return run.batch.snapshot(), time.perf_counter() - began, backend.stray_counts(), error, remark


class Remote(Serial):
    def __init__(self, workers: Any, method: str, time_left: Callable[[], float], *solo: Any) -> None:
        super().__init__(*solo)
        self._workers, self._time_left = workers, time_left
        archive = self.run.archive
        replica = _Replica(
            self.objective, method, archive.xtol, archive.key, archive.within, Fingerprint(self.objective)
        )
        self._task_queue = TaskQueue(workers, _work_on_part, replica)
        self._round, self._task_time = 0, _LEAST_PART_TIME
        self._stray = np.zeros(4, np.int64)

    def _parts(self) -> list[Any]:
        """The places of the tasks in each part. A strand goes whole, or not at all."""
        batch = self.run.batch
        strands = np.arange(batch.count) // self.run.strand
        pending = np.unique(strands[batch.tasks["outcome"][: batch.count] == Outcome.PENDING])
        total = len(pending) * self.run.strand * self._task_time
        count = min(total / _LEAST_PART_TIME, _PARTS_PER_WORKER * capacity(self._workers))
        count = min(math.ceil(max(count, total / _MOST_PART_TIME)), len(pending))
        return [np.flatnonzero(np.isin(strands, pending[first::count])) for first in range(count)]

    def work(self) -> bool:
        self.stop_ticker()  # a process pool may be about to fork
        run, calls = self.run, self._task_queue
        self._round += 1
        memory = self.method.memory.scalars(), self.method.memory.arrays()
        state = calls.share(pickle.dumps((run.scalars(), run.archive.snapshot(), memory)))
        for places in self._parts():
            calls.order(places, self._round, state, run.batch.snapshot(places), self._time_left())
        times = []
        for places, future in calls.answers(self.tick):
            columns, seconds, stray, error, remark = future.result()
            for name in reversed(run.batch.COLUMNS):  # outcomes last, in case of Ctrl-C
                getattr(run.batch, name)[places] = columns[name]
            self._stray += stray
            if remark:
                warnings.warn(remark, RuntimeWarning, stacklevel=2)
            if error is not None:
                raise unpack_error(error)
            times.append(seconds / len(places))
        if times:
            self._task_time = max(float(np.median(times)), 1e-9)
        return bool(np.all(run.batch.tasks["outcome"][: run.batch.count] != Outcome.PENDING))

    def stray_counts(self) -> Any:
        stray, self._stray = self._stray, np.zeros_like(self._stray)
        return super().stray_counts() + stray

    def close(self) -> None:
        super().close()
        self._task_queue.close()
