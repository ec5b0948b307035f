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
from .._arrays import Arrays, Header, Indices
from .._kinds import ProblemKind
from .._local.pausing import Paused
from .._multistart.frugal.ledger import Ledger
from .._multistart.methods import METHODS
from .._multistart.run import Outcome, Run
from .._objective.fingerprint import Fingerprint
from .._objective.noise.level import NoiseLaw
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
    paused: dict[int, Paused]  # by their places in the part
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


def _new_backend(replica: _Replica, notes: tuple[Header, Arrays] | None) -> Serial:
    method = METHODS[replica.method](replica.model.box.dim)
    run = Run(Archive(replica.settings), 0, method.n_origins)
    ledger = None if notes is None else Ledger(run, NoiseLaw(), notes[0]["lets_checks_wait"])
    return Serial(run, replica.model, method, ledger, replica.is_late)


def _work_on_part(
    replica: _Replica, number: int, state: bytes, part: Arrays, paused: dict[int, Paused], time_left: float
) -> _Answer:
    replica.deadline = time.monotonic() + time_left
    remark = ""
    if replica.backend is None:
        remark = replica.fingerprint.check(replica.model)
        replica.backend = _new_backend(replica, pickle.loads(state)[3])
    backend, run, error = replica.backend, replica.backend.run, None
    if replica.round != number:
        scalars, archive, memory, notes = pickle.loads(state)
        run.assign(scalars)
        run.archive.restore(**archive)
        backend.method.memory.refill(*memory)
        if backend.ledger is not None:
            backend.ledger.restore(*notes)
        replica.round = number
    run.batch.restore(part)
    backend.paused = paused
    began = time.perf_counter()
    try:
        backend.work(np.arange(run.batch.count))
    except Exception as raised:
        error = pack_error(raised)
    finally:
        backend.stop_ticker()
    seconds = time.perf_counter() - began
    return _Answer(run.batch.snapshot(), backend.paused, seconds, backend.stray_counts(), error, remark)


class Remote(Serial):
    def __init__(self, workers: Pool, state: State, tick: Callable[[], bool]) -> None:
        super().__init__(state.run, state.model, state.method, state.ledger, tick)
        self._pool, self._time_left = workers, state.time_left
        replica = _Replica(
            self.model, state.options.method, self.run.archive.settings, Fingerprint(self.model)
        )
        self._calls = TaskQueue(workers, _work_on_part, replica)
        self._round, self._task_time = 0, _LEAST_PART_TIME
        self._stray = np.zeros(4, np.int64)

    def _parts(self, places: Indices | None) -> list[Indices]:
        """The places of the tasks in each part. A chunk goes whole, or not at all."""
        batch = self.run.batch
        chunks = np.arange(batch.count) // self.run.chunk
        is_pending = batch.tasks["outcome"][: batch.count] == Outcome.PENDING
        pending = np.unique(chunks[is_pending]) if places is None else places
        total = len(pending) * self.run.chunk * self._task_time
        count = min(total / _LEAST_PART_TIME, _PARTS_PER_WORKER * capacity(self._pool))
        count = min(math.ceil(max(count, total / _MOST_PART_TIME)), len(pending))
        return [np.flatnonzero(np.isin(chunks, pending[first::count])) for first in range(count)]

    def work(self, places: Indices | None = None) -> bool:
        self.stop_ticker()  # a process pool may be about to fork
        run, calls = self.run, self._calls
        self._round += 1
        memory = self.method.memory.scalars(), self.method.memory.arrays()
        notes = self.ledger and self.ledger.snapshot()
        state = calls.share(pickle.dumps((run.scalars(), run.archive.snapshot(), memory, notes)))
        parts, times = self._parts(places), []
        for part in parts:
            waiting = {k: self.paused[place] for k, place in enumerate(part.tolist()) if place in self.paused}
            calls.order(part, self._round, state, run.batch.snapshot(part), waiting, self._time_left())
        for part, future in calls.answers(self.tick):
            columns, paused, seconds, stray, error, remark = future.result()
            self.paused.update({int(part[k]): search for k, search in paused.items()})
            for name in reversed(run.batch.COLUMNS):  # outcomes last, in case of Ctrl-C
                getattr(run.batch, name)[part] = columns[name]
            for place in (
                part[columns["tasks"]["outcome"] != Outcome.CUT_SHORT].tolist() if self.paused else ()
            ):
                self.paused.pop(place, None)
            self._stray += stray
            if remark:
                warnings.warn(remark, RuntimeWarning, stacklevel=2)
            if error is not None:
                raise unpack_error(error)
            times.append(seconds / len(part))
        if times:
            self._task_time = max(float(np.median(times)), 1e-9)
        if places is not None:
            return len(times) == len(parts) and self._time_left() > 0
        return bool(np.all(run.batch.tasks["outcome"][: run.batch.count] != Outcome.PENDING))

    def stray_counts(self) -> Indices:
        stray, self._stray = self._stray, np.zeros_like(self._stray)
        return super().stray_counts() + stray

    def close(self) -> None:
        super().close()
        self._calls.close()
