"""The clock of a run, which stands still while kernels are loaded or compiled."""

import contextlib
import threading
import time
from collections.abc import Iterator


class _Clock:
    """Call it for seconds, as `time.monotonic` gives them."""

    def __init__(self) -> None:
        self._state: tuple[float, float | None] = 0.0, None  # the time lost, and the reading while it stands
        self._n_stops, self._lock = 0, threading.Lock()

    def __call__(self) -> float:
        lost, reading = self._state
        return time.monotonic() - lost if reading is None else reading

    def _count_stops(self, change: int) -> None:
        with self._lock:
            self._n_stops += change
            reading = self()
            self._state = time.monotonic() - reading, reading if self._n_stops else None

    @contextlib.contextmanager
    def stopped(self) -> Iterator[None]:
        self._count_stops(1)
        try:
            yield
        finally:
            self._count_stops(-1)


clock = _Clock()
