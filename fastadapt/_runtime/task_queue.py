"""Calls on an executor, a map or a Dask cluster that share a large payload."""

import collections
import contextlib
import queue
import secrets
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

from .._interrupts import TICK, exposed
from .payloads import Payload, forget, receive
from .workers import Mapper, capacity, in_context, is_dask

Label = Any  # the caller gives one with each call, and gets it back with the answer
Answer = TypeVar("Answer")


class _Missing:
    """A worker's answer when it has not seen the payload."""


def _same(value: object) -> object:
    return value


def _deliver(function: Callable[..., object], token: str, payload: Payload | None, *args: object) -> object:
    """Make one call in a worker process."""
    held = receive(token, payload)
    return _Missing() if held is None else function(held.open(), *args)


def _deliver_one(call: tuple[Any, ...]) -> object:
    """As `_deliver`, for a map, which passes a single argument."""
    return _deliver(*call)


class TaskQueue(Generic[Answer]):
    """Runs ``function(payload, *args)`` on the workers. The function must be importable there.

    An executor cannot address a worker. So a process gets the payload when it reports it missing, and
    calls are held back until a process is free, or it would report that for a whole queue of them.
    """

    def __init__(self, workers: Any, function: Callable[..., Answer], payload: object) -> None:
        self._workers, self._function, self._token = workers, function, secrets.token_hex(16)
        self._is_dask, self._is_local = is_dask(workers), isinstance(workers, ThreadPoolExecutor)
        self._payload: Any = payload if self._is_local else self.share(Payload(payload))
        self._room = sys.maxsize if self._is_dask or self._is_local else capacity(workers)
        self._waiting: collections.deque[tuple[Label, tuple[object, ...]]] = collections.deque()
        self._busy: dict[Future[Answer], tuple[Label, tuple[object, ...]]] = {}
        self._done: queue.SimpleQueue[Future[Answer]] = queue.SimpleQueue()

    def share(self, data: object) -> Any:
        """Make an argument for many calls, which Dask moves only once to each worker.

        It goes as a task, since data that is scattered is lost with the worker that holds it.
        """
        if not self._is_dask:
            return data
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph|Large object")
            return self._workers.submit(_same, data, pure=False)

    def order(self, label: Label, *args: object) -> None:
        self._waiting.append((label, args))

    def _submit(self, label: Label, args: tuple[object, ...], with_payload: bool) -> None:
        if self._is_local:
            future = in_context(self._workers, self._function, self._payload, *args)
        else:
            payload = self._payload if with_payload else None
            keywords = {"pure": False} if self._is_dask else {}
            future = self._workers.submit(_deliver, self._function, self._token, payload, *args, **keywords)
        self._busy[future] = label, args
        future.add_done_callback(self._done.put)

    def _mapped(self, tick: Callable[[], bool | None]) -> Iterator[tuple[Label, Future[Answer]]]:
        """A map returns only when all its calls have, so it gets one for each worker at a time."""
        payload = None
        while self._waiting and not tick():
            calls = [self._waiting.popleft() for _ in range(min(self._room, len(self._waiting)))]
            sent = [(self._function, self._token, payload, *args) for _, args in calls]
            payload = None
            answers: list[Any] = exposed(list, exposed(self._workers.map, _deliver_one, sent))
            for call, answer in zip(calls, answers, strict=True):
                if isinstance(answer, _Missing):
                    self._waiting.appendleft(call)
                    payload = self._payload
                else:
                    future: Future[Answer] = Future()
                    future.set_result(answer)
                    yield call[0], future

    def answers(self, tick: Callable[[], bool | None]) -> Iterator[tuple[Label, Future[Answer]]]:
        """Each call's label and finished future, until none is left or `tick` returns True."""
        if isinstance(self._workers, Mapper):
            yield from self._mapped(tick)
            return
        while (self._waiting or self._busy) and not tick():
            while self._waiting and len(self._busy) < self._room:
                self._submit(*self._waiting.popleft(), with_payload=self._is_dask)
            try:
                future = self._done.get(timeout=TICK)
            except queue.Empty:
                if self._is_dask and self._workers.status == "closed":
                    raise ConnectionError("workers: the Dask client was closed during the run") from None
                continue
            label, args = self._busy.pop(future)
            if future.cancelled():
                raise ConnectionError("workers: they were shut down during the run")
            if future.exception() is None and isinstance(future.result(), _Missing):
                self._submit(label, args, with_payload=True)
            else:
                yield label, future

    def cancel(self) -> None:
        """Drop the calls. The workers may be gone, which must not hide the result."""
        self._waiting.clear()
        while self._busy:
            with contextlib.suppress(Exception):
                self._busy.popitem()[0].cancel()
        self._done = queue.SimpleQueue()

    def close(self) -> None:
        """Drop the calls, and make the workers forget the payload."""
        self.cancel()
        if self._is_dask and self._payload is not None:
            with contextlib.suppress(Exception):
                self._payload.release()
                self._workers.run(forget, self._token)
        elif isinstance(self._workers, Mapper):
            forget(self._token)  # a map may have run on threads of this process
        self._payload = None
