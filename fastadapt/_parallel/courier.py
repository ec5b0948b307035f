"""Calls on an executor or a Dask cluster that share a large parcel, which each worker unpacks once."""

import collections
import pickle
import queue
import secrets
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .solo import TICK
from .workers import capacity, is_dask

_KEPT = 2  # parcels that a worker's thread keeps unpacked
_unpacked = threading.local()


class _Missing:
    """A worker's answer when it has not seen the parcel."""


def _same(value: bytes) -> bytes:
    return value


def _deliver(function: Callable[..., Any], token: str, packed: bytes | None, *args: Any) -> Any:
    parcels = vars(_unpacked).setdefault("parcels", {})
    if token not in parcels:
        if packed is None:
            return _Missing()
        parcels[token] = pickle.loads(packed)
        for old in list(parcels)[:-_KEPT]:
            del parcels[old]
    return function(parcels[token], *args)


def _pack(parcel: Any) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(parcel)
    except Exception as error:
        raise TypeError(
            f"workers: func and args cannot be sent to another process ({error}); "
            "make them picklable, or give a number of threads"
        ) from error


class Courier:
    """Runs ``function(parcel, *args)`` on the workers. The function must be importable there.

    An executor cannot address a worker. So a process gets the parcel when it reports it missing, and
    calls are held back until a process is free, or it would report that for a whole queue of them.
    """

    def __init__(self, workers: Any, function: Callable[..., Any], parcel: Any) -> None:
        self._workers, self._function, self._token = workers, function, secrets.token_hex(16)
        self._is_dask, self._is_local = is_dask(workers), isinstance(workers, ThreadPoolExecutor)
        self._parcel = parcel if self._is_local else self.share(_pack(parcel))
        self._room = sys.maxsize if self._is_dask or self._is_local else capacity(workers)
        self._waiting: collections.deque[tuple[Any, tuple[Any, ...]]] = collections.deque()
        self._busy: dict[Any, tuple[Any, tuple[Any, ...]]] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def share(self, data: bytes) -> Any:
        """An argument for many calls. Dask moves it once a worker, and can restore it if workers die."""
        return self._workers.submit(_same, data, pure=False) if self._is_dask else data

    def order(self, label: Any, *args: Any) -> None:
        self._waiting.append((label, args))

    def _submit(self, label: Any, args: tuple[Any, ...], with_parcel: bool) -> None:
        if self._is_local:
            future = self._workers.submit(self._function, self._parcel, *args)
        else:
            packed, keywords = self._parcel if with_parcel else None, {"pure": False} if self._is_dask else {}
            future = self._workers.submit(_deliver, self._function, self._token, packed, *args, **keywords)
        self._busy[future] = label, args
        future.add_done_callback(self._done.put)

    def answers(self, tick: Callable[[], bool]) -> Iterator[tuple[Any, Any]]:
        """Each call's label and finished future, until none is left or `tick` returns True."""
        while (self._waiting or self._busy) and not tick():
            while self._waiting and len(self._busy) < self._room:
                self._submit(*self._waiting.popleft(), with_parcel=self._is_dask)
            try:
                future = self._done.get(timeout=TICK)
            except queue.Empty:
                continue
            label, args = self._busy.pop(future)
            if (
                not future.cancelled()
                and future.exception() is None
                and isinstance(future.result(), _Missing)
            ):
                self._submit(label, args, with_parcel=True)
            else:
                yield label, future

    def cancel(self) -> None:
        self._waiting.clear()
        while self._busy:
            self._busy.popitem()[0].cancel()
