"""Who makes the calls that searches wait for: this thread, a pool of threads, or other processes."""

import collections
import contextlib
import functools
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from .._interrupts import TICK
from .._objective.answers import Answerer
from .payloads import pack_error, unpack_error
from .task_queue import TaskQueue
from .workers import Pool, capacity, in_context

Returned = tuple[Any, ...]
Job = Callable[..., Returned]  # takes an `Answerer` first
# Gives what a job returned, or raises its error. In a generator, a StopIteration would lose its type.
Answer = Callable[[], Returned]


class Server:
    """This thread, and the base of the others."""

    capacity = 1  # calls at once

    def __init__(self, answerer: Answerer) -> None:
        self.answerer = answerer
        self._waiting: collections.deque[tuple[Job, tuple[object, ...]]] = collections.deque()

    def order(self, job: Job, *args: object) -> None:
        self._waiting.append((job, args))

    def _do_next(self) -> Returned:
        job, args = self._waiting.popleft()
        return job(self.answerer, *args)

    def answers(self, tick: Callable[[], bool]) -> Iterator[Answer]:
        """Until none is left or `tick` returns True. Each must be called, and more may then be ordered."""
        while self._waiting and not tick():
            yield self._do_next

    @property
    def has_answers(self) -> bool:
        """That need no waiting."""
        return False

    def rest(self) -> list[Returned]:
        """Drop the jobs and free the workers. Returns the answers of any that could not be stopped."""
        self._waiting.clear()
        return []

    def close(self) -> None:
        pass


class ThreadServer(Server):
    """The pool's threads take jobs from one queue until it runs dry, as a future for each costs too much.

    `takes_lone_jobs`: this thread does a job that has no other beside it, rather than wake one.
    """

    def __init__(self, answerer: Answerer, pool: ThreadPoolExecutor, takes_lone_jobs: bool) -> None:
        super().__init__(answerer)
        self._pool, self.capacity, self._takes_lone_jobs = pool, capacity(pool), takes_lone_jobs
        self._jobs: queue.SimpleQueue[tuple[Job, tuple[object, ...]] | None] = queue.SimpleQueue()
        self._done: queue.SimpleQueue[Returned | BaseException] = queue.SimpleQueue()
        self._loops: list[Future[None]] = []
        self._n_busy = 0

    def _loop(self) -> None:
        for job, args in iter(self._jobs.get, None):
            try:
                self._done.put(job(self.answerer, *args))
            except BaseException as error:
                self._done.put(error)

    @property
    def has_answers(self) -> bool:
        return not self._done.empty()

    def answers(self, tick: Callable[[], bool]) -> Iterator[Answer]:
        while (self._waiting or self._n_busy) and not tick():
            if self._takes_lone_jobs and len(self._waiting) == 1 and not self._n_busy:
                yield self._do_next
                continue
            while self._waiting:
                self._n_busy += 1
                self._jobs.put(self._waiting.popleft())
            while len(self._loops) < min(self._n_busy, self.capacity):
                self._loops.append(in_context(self._pool, self._loop))
            try:
                returned = self._done.get(timeout=TICK)
            except queue.Empty:
                if all(loop.done() for loop in self._loops):
                    raise ConnectionError("workers: they were shut down during the run") from None
                continue
            self._n_busy -= 1
            yield functools.partial(_outcome, returned)

    def rest(self) -> list[Returned]:
        super().rest()
        _emptied(self._jobs)
        loops, self._loops, self._n_busy = [loop for loop in self._loops if not loop.cancel()], [], 0
        for _ in loops:
            self._jobs.put(None)
        wait(loops)
        return [returned for returned in _emptied(self._done) if not isinstance(returned, BaseException)]


def _outcome(returned: Returned | BaseException) -> Returned:
    if isinstance(returned, BaseException):
        raise returned
    return returned


def _emptied(items: "queue.SimpleQueue[Any]") -> list[Any]:
    taken = []
    with contextlib.suppress(queue.Empty):
        while True:
            taken.append(items.get_nowait())
    return taken


def _writable(parts: tuple[object, ...]) -> tuple[object, ...]:
    """Arrays may come off the wire read-only."""
    return tuple(part.copy() if isinstance(part, np.ndarray) else part for part in parts)


def _serve(answerer: Answerer, job: Job, *args: object) -> tuple[Returned, bytes | None]:
    answerer.check()
    try:
        return job(answerer, *_writable(args)), None
    except Exception as error:
        return (), pack_error(error)


def pass_on(error: bytes | None) -> None:
    """Raise what another process has raised."""
    if error is not None:
        raise unpack_error(error)


def _received(returned: Returned, error: bytes | None) -> Returned:
    pass_on(error)
    return _writable(returned)


class RemoteServer(Server):
    def __init__(self, answerer: Answerer, workers: Pool) -> None:
        self._calls, self.capacity = TaskQueue(workers, _serve, answerer), capacity(workers)

    def order(self, job: Job, *args: object) -> None:
        self._calls.order(None, job, *args)

    def answers(self, tick: Callable[[], bool]) -> Iterator[Answer]:
        for _, future in self._calls.answers(tick):
            yield functools.partial(_received, *future.result())

    def rest(self) -> list[Returned]:
        self._calls.cancel()
        return []

    def close(self) -> None:
        self._calls.close()
