"""A round on several threads, which claim its tasks from one shared table."""

import math
import time
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait

from .._arrays import Indices
from .._kinds import ProblemKind
from .._multistart.frugal.ledger import Ledger
from .._multistart.methods.method import Method
from .._multistart.run import Run
from .._multistart.work import Worker
from .interrupts import installed_guard
from .serial import TICK, Serial
from .workers import capacity

_WORTH_WAKING = 5e-4  # seconds; a shorter round is done before a thread would join in
_CLAIM_TIME = 2e-5  # of the tasks claimed at once: long beside an atomic add, short beside a round


class Threads(Serial):
    def __init__(
        self,
        workers: int | ThreadPoolExecutor,
        run: Run,
        model: ProblemKind,
        method: Method,
        ledger: Ledger | None,
        tick: Callable[[], bool],
    ) -> None:
        super().__init__(run, model, method, ledger, tick)
        self._owns_pool = isinstance(workers, int)
        self._pool = ThreadPoolExecutor(workers, "fastadapt") if isinstance(workers, int) else workers
        self._helpers = [self.add_worker() for _ in range(capacity(workers))]
        self._task_time = math.inf

    def work(self, places: Indices | None = None) -> bool:
        count, began = self.run.batch.count if places is None else len(places), time.perf_counter()
        expected = count * self._task_time if self._owns_pool else math.inf
        if expected < _WORTH_WAKING:
            threads, whole = 1, super().work(places)
        else:
            threads = min(len(self._helpers), self.run.n_chunks, count)
            self.offer(places)
            whole = self._share(threads, joins_in=expected < TICK)
        self._task_time = max(time.perf_counter() - began, 1e-9) * threads / count
        return whole

    def _work_with(self, worker: Worker, claim: int) -> None:
        self.call(worker, lambda: self.take_tasks(worker, claim))

    def _share(self, threads: int, joins_in: bool) -> bool:
        """The calling thread joins in a short round, which would otherwise be spent waking threads.

        In a long one it only watches, so that no slow call keeps it from halting the others.
        """
        claim = 1 + int(_CLAIM_TIME / (self._task_time * self.run.chunk))
        futures: list[Future[None]] = []
        whole = False
        try:
            helpers = self._helpers[joins_in:threads]
            with installed_guard():
                futures.extend(self._pool.submit(self._work_with, helper, claim) for helper in helpers)
            if joins_in:
                self.start_ticker()
                self._work_with(self.worker, claim)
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
                for helper in self._helpers:
                    helper.search.searcher.evaluator.halt = True
                wait([future for future in futures if not future.cancel()])
        return whole

    def close(self) -> None:
        super().close()
        if self._owns_pool:
            self._pool.shutdown()
