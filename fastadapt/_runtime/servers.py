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

Tick = Callable[[], bool]  # it is called often during a wait, and returns True to end that
Returned = tuple[Any, ...]
Job = Callable[..., Returned]  # its first argument is an `Answerer`
# An answer returns what its job did, or raises the job's error. The server's generator cannot raise that
# itself, since a StopIteration would lose its type there.
Answer = Callable[[], Returned]


class Server:
    """Does the jobs on this thread, and is the base of the servers that use workers."""

    capacity = 1  # the number of jobs that it can do at once

    def __init__(self, answerer: Answerer) -> None:
        self.answerer = answerer
        self._waiting: collections.deque[tuple[Job, tuple[object, ...]]] = collections.deque()

    def order(self, job: Job, *args: object) -> None:
        self._waiting.append((job, args))

    def _do_next(self) -> Returned:
        job, args = self._waiting.popleft()
        return job(self.answerer, *args)

    def answers(self, tick: Tick) -> Iterator[Answer]:
        """Go on until no job is left or `tick` returns True. Call each answer; more may then be ordered."""
        while self._waiting and not tick():
            yield self._do_next

    @property
    def has_answers(self) -> bool:
        """Whether a further answer is ready without waiting."""
        return False

    def rest(self) -> list[Returned]:
        """Drop the jobs and free the workers. Returns the answers of any that could not be stopped."""
        self._waiting.clear()
        return []

    def close(self) -> None:
        pass


class ThreadServer(Server):
    """The pool's threads take the jobs from one queue, as a future for each would cost too much.

    With `takes_lone_jobs`, this thread does a job that has no other beside it, rather than wake one.
    """

    def __init__(self, answerer: Answerer, pool: ThreadPoolExecutor, takes_lone_jobs: bool) -> None:
        super().__init__(answerer)
        self._pool, self.capacity, self._takes_lone_jobs = pool, capacity(pool), takes_lone_jobs
        self._jobs: queue.SimpleQueue[tuple[Job, tuple[object, ...]] | None] = queue.SimpleQueue()
        self._done: queue.SimpleQueue[Returned | BaseException] = queue.SimpleQueue()
        self._loops: list[Future[None]] = []  # one for each thread that takes jobs
        self._n_busy = 0  # the jobs that have been queued, and whose answers have not been taken

    def _loop(self) -> None:
        for job, args in iter(self._jobs.get, None):
            try:
                self._done.put(job(self.answerer, *args))
            except BaseException as error:
                self._done.put(error)

    @property
    def has_answers(self) -> bool:
        return not self._done.empty()

    def answers(self, tick: Tick) -> Iterator[Answer]:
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
    """Arrays that come from another process may be read-only, so they are copied."""
    return tuple(part.copy() if isinstance(part, np.ndarray) else part for part in parts)


def _serve(answerer: Answerer, job: Job, *args: object) -> tuple[Returned, bytes | None]:
    """Do a job in a worker process. Returns what it returned, and any error that it raised."""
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
    """Does the jobs in other processes. Those under way when it rests are dropped."""

    def __init__(self, answerer: Answerer, workers: Pool) -> None:
        self._calls, self.capacity = TaskQueue(workers, _serve, answerer), capacity(workers)

    def order(self, job: Job, *args: object) -> None:
        self._calls.order(None, job, *args)

    def answers(self, tick: Tick) -> Iterator[Answer]:
        for _, future in self._calls.answers(tick):
            yield functools.partial(_received, *future.result())

    def rest(self) -> list[Returned]:
        self._calls.cancel()
        return []

    def close(self) -> None:
        self._calls.close()
