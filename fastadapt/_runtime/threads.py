"""A round on several threads, which claim its tasks from one shared table."""

import functools
import math
import time
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait

from .._arrays import Indices
from .._interrupts import TICK
from .._multistart.budget import Budget
from .._multistart.schedule import Schedule, Team, assist, lead
from .._multistart.work import Worker
from .._objective.answers import Answerer
from .._tuning import executors as tuned
from .pipeline import Pipeline
from .serial import Serial
from .servers import Server, ThreadServer
from .workers import capacity, in_context

_Job = Callable[[Worker], None]


class Threads(Serial):
    sending_time = tuned.THREAD_SENDING_TIME

    def __init__(
        self, workers: int | ThreadPoolExecutor, pipeline: Pipeline, budget: Budget, tick: Callable[[], bool]
    ) -> None:
        super().__init__(pipeline, budget, tick)
        self._owns_pool = isinstance(workers, int)
        self._pool = ThreadPoolExecutor(workers, "fastadapt") if isinstance(workers, int) else workers
        self.capacity, self._task_time = capacity(workers), math.inf
        self.loops = (lead, assist) * self._owns_pool
        if not self._pausers or self.model.objective.is_compiled:  # otherwise it may only ever send out calls
            self._helpers(self.capacity)

    def _helpers(self, count: int) -> list[Worker]:
        while len(self.workers) <= count:
            self.add_worker()
        return self.workers[1 : 1 + count]

    @functools.cached_property
    def server(self) -> Server:
        in_batches = self.model.objective.vectorized is not None
        return ThreadServer(Answerer(self.model), self._pool, in_batches and self._owns_pool)

    def _claim(self) -> int:
        return 1 + int(tuned.CLAIM_TIME / self._task_time)

    def _note_time(self, began: float, threads: int, count: int) -> None:
        self._task_time = max(time.perf_counter() - began, 1e-9) * threads / count

    def work_on_rounds(self, schedule: Schedule) -> bool:
        run, began = self.run, time.perf_counter()
        if (expected := run.batch.count * self._task_time) >= TICK:
            return self.work()
        threads, longest = (1, tuned.WORTH_WAKING) if expected < tuned.WORTH_WAKING else (self.capacity, TICK)
        team = Team(self._claim(), int(longest / self._task_time))

        def lead_team(worker: Worker) -> None:
            try:
                lead(run, worker, schedule, team)
            finally:
                team.is_over[0] = 1  # the helpers leave once they have done their tasks

        whole = self._share(threads, lambda worker: assist(run, worker, team), lead_team)
        self._note_time(began, threads, max(team.n_tasks, run.batch.count, 1))
        return whole

    def work_on_tasks(self, places: Indices) -> bool:
        calls, count, began = self.calls_of(places), len(places), time.perf_counter()
        expected = count * self._task_time if self._owns_pool else math.inf
        if expected < tuned.WORTH_WAKING:
            threads, whole = 1, super().work_on_tasks(places)
        else:
            threads = min(self.capacity, count)
            self.offer(places)
            take_tasks = functools.partial(self.take_tasks, claim=self._claim())
            whole = self._share(threads, take_tasks, take_tasks if expected < TICK else None)
        self._note_time(began, threads, count)
        if (calls := self.calls_of(places) - calls) > 0:
            self.call_time = self._task_time * count / calls
        return whole

    def _share(self, threads: int, job: _Job, own_job: _Job | None) -> bool:
        """Do a job on several threads. With `own_job` this thread joins in, as suits a short round.

        In a long round it only watches, so that no slow call keeps it from halting the others.
        """
        futures: list[Future[None]] = []
        whole = False
        try:
            helpers = self._helpers(threads)[own_job is not None :]
            futures.extend(in_context(self._pool, self.call, helper, job, helper) for helper in helpers)
            if own_job is not None:
                self.ticker.start()
                self.call(self.worker, own_job, self.worker)
                futures = [future for future in futures if not future.cancel()]
            while not whole and not self.searcher.evaluator.halt:
                done, busy = wait(futures, TICK, FIRST_EXCEPTION)
                for future in done:
                    future.result()
                whole = not busy
                if busy and self.tick():
                    break
        finally:
            if not whole:
                for helper in self.workers[1:]:
                    helper.search.searcher.evaluator.halt = True
                wait([future for future in futures if not future.cancel()])
        return whole

    def close(self) -> None:
        super().close()
        if self._owns_pool:
            self._pool.shutdown()
