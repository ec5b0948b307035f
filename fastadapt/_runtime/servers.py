"""Who makes the calls that searches wait for: this thread, a pool of threads, or other processes."""

import collections
import queue
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from .._objective.answers import Answerer
from .errors import pack_error, unpack_error
from .interrupts import TICK, installed_guard
from .task_queue import Label, TaskQueue
from .workers import Pool, capacity

Job = Callable[..., object]  # takes an `Answerer` first
Done = Iterator[tuple[Label, Any]]


class Server:
    """This thread, and the base of the others."""

    capacity = 1  # calls at once

    def __init__(self, answerer: Answerer) -> None:
        self._answerer = answerer
        self._waiting: collections.deque[tuple[Label, Job, tuple[object, ...]]] = collections.deque()

    def order(self, label: Label, job: Job, *args: object) -> None:
        self._waiting.append((label, job, args))

    def _do_next(self) -> tuple[Label, object]:
        label, job, args = self._waiting.popleft()
        return label, job(self._answerer, *args)

    def answers(self, tick: Callable[[], bool]) -> Done:
        """Each job's label and result, until none is left or `tick` returns True. More may be ordered."""
        while self._waiting and not tick():
            yield self._do_next()

    def cancel(self) -> Done:
        """Drop the jobs, but for any that cannot be stopped."""
        self._waiting.clear()
        return iter(())

    def close(self) -> None:
        pass


class ThreadServer(Server):
    """`takes_lone_jobs`: this thread does a job that has no other beside it, rather than wake one."""

    def __init__(self, answerer: Answerer, pool: ThreadPoolExecutor, takes_lone_jobs: bool) -> None:
        super().__init__(answerer)
        self._pool, self.capacity, self._takes_lone_jobs = pool, capacity(pool), takes_lone_jobs
        self._busy: dict[Future[object], Label] = {}
        self._done: queue.SimpleQueue[Future[object]] = queue.SimpleQueue()

    def answers(self, tick: Callable[[], bool]) -> Done:
        guard = installed_guard()
        while (self._waiting or self._busy) and not tick():
            if self._takes_lone_jobs and len(self._waiting) == 1 and not self._busy:
                yield self._do_next()
                continue
            with guard:
                while self._waiting:
                    label, job, args = self._waiting.popleft()
                    future = self._pool.submit(job, self._answerer, *args)
                    self._busy[future] = label
                    future.add_done_callback(self._done.put)
            try:
                future = self._done.get(timeout=TICK)
            except queue.Empty:
                continue
            yield self._busy.pop(future), future.result()

    def cancel(self) -> Done:
        super().cancel()
        busy, self._busy, self._done = self._busy, {}, queue.SimpleQueue()
        begun = [future for future in busy if not future.cancel()]
        return ((busy[future], future.result()) for future in begun if future.exception() is None)


def _serve(answerer: Answerer, job: Job, *args: object) -> tuple[object, bytes | None, str]:
    remark = answerer.first_remark()
    try:
        return job(answerer, *args), None, remark
    except Exception as error:
        return None, pack_error(error), remark


def pass_on(remark: str, error: bytes | None) -> None:
    """What another process has to say."""
    if remark:
        warnings.warn(remark, RuntimeWarning, stacklevel=4)
    if error is not None:
        raise unpack_error(error)


class RemoteServer(Server):
    def __init__(self, answerer: Answerer, workers: Pool) -> None:
        self._calls, self.capacity = TaskQueue(workers, _serve, answerer), capacity(workers)

    def order(self, label: Label, job: Job, *args: object) -> None:
        self._calls.order(label, job, *args)

    def answers(self, tick: Callable[[], bool]) -> Done:
        for label, future in self._calls.answers(tick):
            returned, error, remark = future.result()
            pass_on(remark, error)
            yield label, returned

    def cancel(self) -> Done:
        self._calls.cancel()
        return iter(())

    def close(self) -> None:
        self._calls.close()
