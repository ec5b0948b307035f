"""A round on several threads, which claim its tasks from one shared table."""

import math
import time
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from typing import Any

from .serial import TICK, Serial, take_counts
from .workers import capacity

_WORTH_WAKING = 5e-4  # seconds; a shorter round is done before a thread would join in
_CLAIM_TIME = 2e-5  # of the tasks claimed at once: long beside an atomic add, short beside a round


class Threads(Serial):
    def __init__(self, workers: int | ThreadPoolExecutor, *solo: Any) -> None:
        super().__init__(*solo)
        self._owns_pool = isinstance(workers, int)
        self._pool = ThreadPoolExecutor(workers, "fastadapt") if isinstance(workers, int) else workers
        self._lanes = [self.new_lane() for _ in range(capacity(workers))]
        self._task_time = math.inf

    def work(self) -> bool:
        count, began = self.run.batch.count, time.perf_counter()
        expected = count * self._task_time if self._owns_pool else math.inf
        if expected < _WORTH_WAKING:
            lanes, whole = 1, super().work()
        else:
            lanes = min(len(self._lanes), self.run.n_strands)
            whole = self._share(lanes, joins_in=expected < TICK)
        self._task_time = max(time.perf_counter() - began, 1e-9) * lanes / count
        return whole

    def _share(self, lanes: int, joins_in: bool) -> bool:
        """The calling thread joins in a short round, which would otherwise be spent waking threads.

        In a long one it only watches, so that no slow call keeps it from halting the others.
        """
        self.run.cursor[0] = 0
        claim = 1 + int(_CLAIM_TIME / (self._task_time * self.run.strand))
        futures: list[Future[None]] = []
        whole = False
        try:
            helpers = self._lanes[joins_in:lanes]
            futures.extend(self._pool.submit(self.work_with, lane, claim) for lane in helpers)
            if joins_in:
                self.start_ticker()
                self.work_with(self.lane, claim)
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
                for lane in self._lanes:
                    lane.searcher.evaluator.halt = True
                wait([future for future in futures if not future.cancel()])
        return whole

    def stray_counts(self) -> Any:
        return super().stray_counts() + sum(take_counts(lane.searcher.evaluator) for lane in self._lanes)

    def close(self) -> None:
        super().close()
        if self._owns_pool:
            self._pool.shutdown()
