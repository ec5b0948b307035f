"""A round in other processes, each of which keeps a copy of the run and is sent parts of the task table."""

import math
import pickle
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._archive.archive import Archive, Settings
from .._arrays import Arrays, Indices
from .._kinds import ProblemKind
from .._multistart.methods import METHODS
from .._multistart.run import Outcome, Run
from .._objective.fingerprint import Fingerprint
from .errors import pack_error, unpack_error
from .serial import Serial
from .state import State
from .task_queue import TaskQueue
from .workers import Pool, capacity

# A part should take long beside the cost of sending it, and be short beside a user's patience.
_LEAST_PART_TIME, _MOST_PART_TIME = 0.01, 0.5
_PARTS_PER_WORKER = 4  # so that one slow part leaves the others something to do


class _Answer(NamedTuple):
    columns: Arrays
    seconds: float
    stray_counts: Indices
    error: bytes | None
    remark: str


@dataclass
class _Replica:
    """What a worker keeps between parts."""

    model: ProblemKind
    method: str
    settings: Settings
    fingerprint: Fingerprint
    round: int = -1
    deadline: float = math.inf
    backend: Serial | None = field(default=None, repr=False)

    def is_late(self) -> bool:
        return time.monotonic() >= self.deadline


def _work_on_part(replica: _Replica, number: int, state: bytes, part: Arrays, time_left: float) -> _Answer:
    replica.deadline = time.monotonic() + time_left
    remark = ""
    if replica.backend is None:
        remark = replica.fingerprint.check(replica.model)
        method = METHODS[replica.method](replica.model.box.dim)
        run = Run(Archive(replica.settings), 0, method.n_origins)
        replica.backend = Serial(run, replica.model, method, replica.is_late)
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
    return _Answer(run.batch.snapshot(), time.perf_counter() - began, backend.stray_counts(), error, remark)


class Remote(Serial):
    def __init__(self, workers: Pool, state: State, tick: Callable[[], bool]) -> None:
        super().__init__(state.run, state.model, state.method, tick)
        self._pool, self._time_left = workers, state.time_left
        replica = _Replica(
            self.model, state.options.method, self.run.archive.settings, Fingerprint(self.model)
        )
        self._calls = TaskQueue(workers, _work_on_part, replica)
        self._round, self._task_time = 0, _LEAST_PART_TIME
        self._stray = np.zeros(4, np.int64)

    def _parts(self) -> list[Indices]:
        """The places of the tasks in each part. A chunk goes whole, or not at all."""
        batch = self.run.batch
        chunks = np.arange(batch.count) // self.run.chunk
        pending = np.unique(chunks[batch.tasks["outcome"][: batch.count] == Outcome.PENDING])
        total = len(pending) * self.run.chunk * self._task_time
        count = min(total / _LEAST_PART_TIME, _PARTS_PER_WORKER * capacity(self._pool))
        count = min(math.ceil(max(count, total / _MOST_PART_TIME)), len(pending))
        return [np.flatnonzero(np.isin(chunks, pending[first::count])) for first in range(count)]

    def work(self) -> bool:
        self.stop_ticker()  # a process pool may be about to fork
        run, calls = self.run, self._calls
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

    def stray_counts(self) -> Indices:
        stray, self._stray = self._stray, np.zeros_like(self._stray)
        return super().stray_counts() + stray

    def close(self) -> None:
        super().close()
        self._calls.close()
