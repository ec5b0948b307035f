"""A round in other processes, each of which keeps a copy of the run and is sent parts of the task table."""

import functools
import math
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._archive.archive import Settings
from .._arrays import Array, Arrays, Header, Indices
from .._kinds import ProblemKind
from .._local.pausing import Paused
from .._multistart.budget import Budget
from .._multistart.run import Outcome
from .._objective.answers import Answerer
from .._objective.identity import Fingerprint
from .._tuning import executors as tuned
from .payloads import pack_error
from .pipeline import Pipeline
from .serial import Serial
from .servers import RemoteServer, Server, pass_on
from .state import State
from .task_queue import TaskQueue
from .traits import Traits
from .workers import Pool, capacity, is_dask


class _Reply(NamedTuple):
    columns: Arrays
    paused: dict[int, Paused]  # by their places in the part
    law: tuple[Header, Arrays]  # only a survey of the noise uses this field and the next
    lowest: tuple[float, Array]
    seconds: float
    stray_counts: Indices
    error: bytes | None


@dataclass
class _Replica:
    """What a worker keeps between parts."""

    recipe: tuple[ProblemKind, str, Settings, bool]  # the arguments of a `Pipeline`
    traits: Traits
    has_candidates: bool
    fingerprint: Fingerprint
    round: int = -1
    deadline: float = math.inf
    executor: Serial | None = field(default=None, repr=False)

    def is_late(self) -> bool:
        return time.monotonic() >= self.deadline

    def new_executor(self) -> Serial:
        pipeline = Pipeline(*self.recipe)
        self.fingerprint.check(pipeline.model)
        pipeline.adopt(self.traits, self.has_candidates)
        return Serial(pipeline, Budget(), self.is_late)


def _work_on_part(executor: Serial, part: Arrays, paused: dict[int, Paused]) -> None:
    executor.run.batch.restore(part)
    executor.paused = paused
    executor.work_on_tasks(np.arange(executor.run.batch.count))


def _survey(executor: Serial, stream_key: int, budget: int) -> None:
    executor.searcher.evaluator.lowest_value = math.inf
    executor.survey(stream_key, budget)


def _serve(
    replica: _Replica, number: int, state: bytes, time_left: float, job: Callable[..., None], *args: object
) -> _Reply:
    """Bring the copy up to date, and do a job on it."""
    replica.deadline, error = time.monotonic() + time_left, None
    executor = replica.executor = replica.executor or replica.new_executor()
    if replica.round != number:
        executor.pipeline.restore(*pickle.loads(state))
        replica.round = number
    began, evaluator = time.perf_counter(), executor.searcher.evaluator
    try:
        job(executor, *args)
    except Exception as raised:
        error = pack_error(raised)
    finally:
        executor.ticker.stop()
    seconds, lowest = time.perf_counter() - began, (evaluator.lowest_value, evaluator.lowest)
    law, columns = executor.pipeline.law, executor.run.batch.snapshot()
    stray = executor.stray_counts()
    return _Reply(columns, executor.paused, (law.scalars(), law.arrays()), lowest, seconds, stray, error)


class Remote(Serial):
    loops = ()

    def __init__(self, workers: Pool, state: State, tick: Callable[[], bool]) -> None:
        super().__init__(state, state.schedule.budget, tick)
        self._pool, self._time_left = workers, state.time_left
        self.capacity = capacity(workers)
        self.sending_time = tuned.DASK_SENDING_TIME if is_dask(workers) else tuned.SENDING_TIME
        self._fingerprint = Fingerprint(self.model)
        recipe = self.model, state.options.method, self.run.archive.settings, state.has_images
        replica = _Replica(recipe, state.traits, state.candidates is not None, self._fingerprint)
        self._calls = TaskQueue(workers, _serve, replica)
        self._round, self._task_time = 0, tuned.LEAST_PART_TIME
        self._stray = np.zeros(4, np.int64)

    def _parts(self, places: Indices) -> list[Indices]:
        total = len(places) * self._task_time
        count = min(total / tuned.LEAST_PART_TIME, tuned.PARTS_A_WORKER * capacity(self._pool))
        count = min(math.ceil(max(count, total / tuned.MOST_PART_TIME)), len(places))
        return [places[first::count] for first in range(count)]

    def _share_state(self) -> object:
        self.ticker.stop()  # a process pool may be about to fork
        self._round += 1
        return self._calls.share(pickle.dumps(self.pipeline.snapshot()))

    @functools.cached_property
    def server(self) -> Server:
        self.ticker.stop()
        return RemoteServer(Answerer(self.model, self._fingerprint), self._pool)

    def survey(self, stream_key: int, budget: int) -> bool:
        """Survey plain Python on a worker, as the function may be meant to run only there."""
        if self.model.objective.is_compiled or not self._pausers:
            return super().survey(stream_key, budget)
        state, evaluator = self._share_state(), self.searcher.evaluator
        left = budget - evaluator.nfev
        self._calls.order(None, self._round, state, self._time_left(), _survey, stream_key, left)
        for _, future in self._calls.answers(self.tick):
            answer = future.result()
            counts = answer.stray_counts + super().stray_counts()
            evaluator.nfev, evaluator.njev, evaluator.ncev, evaluator.n_nonfinite = counts
            evaluator.lowest_value, evaluator.lowest[:] = answer.lowest
            pass_on(answer.error)
            self.call_time = answer.seconds / max(evaluator.nfev, 1)
            self.pipeline.law.refill(*answer.law)
            return self._time_left() > 0
        return False

    def work_on_tasks(self, places: Indices) -> bool:
        calls, seconds = self.calls_of(places), 0.0
        run, state, parts, times = self.run, self._share_state(), self._parts(places), []
        for part in parts:
            waiting = {k: self.paused[place] for k, place in enumerate(part.tolist()) if place in self.paused}
            tasks = run.batch.snapshot(part)
            self._calls.order(part, self._round, state, self._time_left(), _work_on_part, tasks, waiting)
        for part, future in self._calls.answers(self.tick):
            answer = future.result()
            self.paused.update({int(part[k]): search for k, search in answer.paused.items()})
            for name in reversed(run.batch.COLUMNS):  # outcomes last, in case of Ctrl-C
                getattr(run.batch, name)[part] = answer.columns[name]
            has_ended = run.batch.tasks["outcome"][part] != Outcome.CUT_SHORT
            for place in self.paused.keys() & part[has_ended].tolist():
                del self.paused[place]
            self._stray += answer.stray_counts
            pass_on(answer.error)
            times.append(answer.seconds / len(part))
            seconds += answer.seconds
        if times:
            self._task_time = max(float(np.median(times)), 1e-9)
        self.call_time = seconds / max(self.calls_of(places) - calls, 1)
        return len(times) == len(parts) and self._time_left() > 0

    def stray_counts(self) -> Indices:
        stray, self._stray = self._stray, np.zeros_like(self._stray)
        return super().stray_counts() + stray

    def close(self) -> None:
        super().close()
        self._calls.close()
        if "server" in vars(self):
            self.server.close()
