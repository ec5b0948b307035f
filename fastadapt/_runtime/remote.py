"""A round in other processes, each of which keeps a copy of the run and is sent parts of the task table."""

import functools
import math
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._archive.archive import Archive, Settings
from .._arrays import Array, Arrays, Header, Indices
from .._kinds import ProblemKind
from .._local.pausing import Paused
from .._multistart.frugal.ledger import Ledger
from .._multistart.methods import METHODS
from .._multistart.run import Outcome, Run
from .._objective.answers import Answerer
from .._objective.identity import Fingerprint
from .._objective.noise.level import NoiseLaw
from .payloads import pack_error
from .serial import Serial
from .servers import RemoteServer, Server, pass_on
from .state import State
from .task_queue import TaskQueue
from .workers import Pool, capacity, is_dask

# A part should take long beside the cost of sending it, and be short beside a user's patience.
_LEAST_PART_TIME, _MOST_PART_TIME = 0.01, 0.5
_SENDING_TIME, _DASK_TIME = 5e-4, 0.01  # of one call
_PARTS_PER_WORKER = 4  # so that one slow part leaves the others something to do


class _Answer(NamedTuple):
    columns: Arrays
    paused: dict[int, Paused]  # by their places in the part
    law: tuple[Header, Arrays] | None  # these two serve a survey
    lowest: tuple[float, Array]
    seconds: float
    stray_counts: Indices
    error: bytes | None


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


def _new_backend(replica: _Replica, state: bytes) -> Serial:
    method, (scalars, _, _, notes) = METHODS[replica.method](replica.model.box.dim), pickle.loads(state)
    run = Run(Archive(replica.settings), 0, method.n_origins)
    run.assign(scalars)
    ledger = None if notes is None else Ledger(run, NoiseLaw(), notes[0]["lets_checks_wait"])
    return Serial(run, replica.model, method, ledger, replica.is_late)


def _work_on_part(backend: Serial, part: Arrays, paused: dict[int, Paused]) -> None:
    backend.run.batch.restore(part)
    backend.paused = paused
    backend.work_on_tasks(np.arange(backend.run.batch.count))


def _survey(backend: Serial, stream_key: int, budget: int) -> None:
    assert backend.ledger is not None
    backend.searcher.evaluator.lowest_value = math.inf
    backend.survey(backend.ledger.law, stream_key, budget)


def _serve(
    replica: _Replica, number: int, state: bytes, time_left: float, job: Callable[..., None], *args: object
) -> _Answer:
    """Bring the copy up to date, and do a job on it."""
    replica.deadline, error = time.monotonic() + time_left, None
    if replica.backend is None:
        replica.fingerprint.check(replica.model)
        replica.backend = _new_backend(replica, state)
    backend, run, ledger = replica.backend, replica.backend.run, replica.backend.ledger
    if replica.round != number:
        scalars, archive, memory, notes = pickle.loads(state)
        run.assign(scalars)
        run.archive.restore(**archive)
        backend.method.memory.refill(*memory)
        if ledger is not None:
            ledger.restore(*notes)
        replica.round = number
    began, evaluator = time.perf_counter(), backend.searcher.evaluator
    try:
        job(backend, *args)
    except Exception as raised:
        error = pack_error(raised)
    finally:
        backend.ticker.stop()
    seconds, lowest = time.perf_counter() - began, (evaluator.lowest_value, evaluator.lowest)
    law = (ledger.law.scalars(), ledger.law.arrays()) if job is _survey and ledger is not None else None
    return _Answer(run.batch.snapshot(), backend.paused, law, lowest, seconds, backend.stray_counts(), error)


class Remote(Serial):
    loops = ()

    def __init__(self, workers: Pool, state: State, tick: Callable[[], bool]) -> None:
        super().__init__(state.run, state.model, state.method, state.ledger, tick)
        self._pool, self._time_left = workers, state.time_left
        self.capacity, self.sending_time = (
            capacity(workers),
            _DASK_TIME if is_dask(workers) else _SENDING_TIME,
        )
        self._fingerprint = Fingerprint(self.model)
        replica = _Replica(self.model, state.options.method, self.run.archive.settings, self._fingerprint)
        self._calls = TaskQueue(workers, _serve, replica)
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

    def _share_state(self) -> object:
        self.ticker.stop()  # a process pool may be about to fork
        run, memory, self._round = self.run, self.method.memory, self._round + 1
        notes = None if self.ledger is None else self.ledger.snapshot()
        state = run.scalars(), run.archive.snapshot(), (memory.scalars(), memory.arrays()), notes
        return self._calls.share(pickle.dumps(state))

    @functools.cached_property
    def server(self) -> Server:
        self.ticker.stop()
        return RemoteServer(Answerer(self.model, self._fingerprint), self._pool)

    def survey(self, law: NoiseLaw, stream_key: int, budget: int) -> bool:
        """A plain Python objective may be meant to run only on the workers."""
        if self.ledger is None or self.model.objective.is_compiled:
            return super().survey(law, stream_key, budget)
        state, evaluator = self._share_state(), self.searcher.evaluator
        self._calls.order(
            None, self._round, state, self._time_left(), _survey, stream_key, budget - evaluator.nfev
        )
        for _, future in self._calls.answers(self.tick):
            answer = future.result()
            evaluator.nfev, evaluator.njev, evaluator.ncev, evaluator.n_nonfinite = (
                answer.stray_counts + super().stray_counts()
            )
            evaluator.lowest_value, evaluator.lowest[:] = answer.lowest
            pass_on(answer.error)
            self.call_time = answer.seconds / max(evaluator.nfev, 1)
            if answer.law is not None:
                law.refill(*answer.law)
            return self._time_left() > 0
        return False

    def work_on_tasks(self, places: Indices | None) -> bool:
        calls, seconds = 0 if places is None else self.calls_of(places), 0.0
        run, state, parts, times = self.run, self._share_state(), self._parts(places), []
        for part in parts:
            waiting = {k: self.paused[place] for k, place in enumerate(part.tolist()) if place in self.paused}
            self._calls.order(
                part, self._round, state, self._time_left(), _work_on_part, run.batch.snapshot(part), waiting
            )
        for part, future in self._calls.answers(self.tick):
            answer = future.result()
            self.paused.update({int(part[k]): search for k, search in answer.paused.items()})
            for name in reversed(run.batch.COLUMNS):  # outcomes last, in case of Ctrl-C
                getattr(run.batch, name)[part] = answer.columns[name]
            for place in (
                self.paused.keys() & part[run.batch.tasks["outcome"][part] != Outcome.CUT_SHORT].tolist()
            ):
                del self.paused[place]
            self._stray += answer.stray_counts
            pass_on(answer.error)
            times.append(answer.seconds / len(part))
            seconds += answer.seconds
        if times:
            self._task_time = max(float(np.median(times)), 1e-9)
        if places is not None:
            self.call_time = seconds / max(self.calls_of(places) - calls, 1)
            return len(times) == len(parts) and self._time_left() > 0
        return bool(np.all(run.batch.tasks["outcome"][: run.batch.count] != Outcome.PENDING))

    def stray_counts(self) -> Indices:
        stray, self._stray = self._stray, np.zeros_like(self._stray)
        return super().stray_counts() + stray

    def close(self) -> None:
        super().close()
        self._calls.close()
        if "server" in vars(self):
            self.server.close()
