"""Two ways to have compiled code let Python run about twenty times a second."""

import threading
import time
from collections.abc import Callable

from .._interrupts import TICK
from .._objective.evaluator import Evaluator

_FIRST_CALLS, _GROWTH = 8, 8  # between two polls: at first, and the most that one poll multiplies them by


class Ticker:
    """By a thread, so that it does not matter how long each call takes. `tick` returns True to halt."""

    def __init__(self, evaluator: Evaluator, tick: Callable[[], bool]) -> None:
        self._evaluator, self._tick = evaluator, tick
        self._thread: tuple[threading.Thread, threading.Event] | None = None
        evaluator.poll_hook = id(self)

    def __call__(self) -> None:
        self._evaluator.halt |= self._tick()

    def start(self) -> None:
        if self._thread is not None:
            return
        evaluator, done = self._evaluator, threading.Event()

        def keep_ticking() -> None:
            while not done.wait(TICK):
                evaluator.poll_in = 1

        thread = threading.Thread(target=keep_ticking, name="fastadapt-ticker", daemon=True)
        thread.start()
        self._thread = thread, done

    def stop(self) -> None:
        if self._thread is not None:
            (thread, done), self._thread = self._thread, None
            done.set()
            thread.join()
        self._evaluator.poll_in = 0


class CallCounter(Ticker):
    """By counting calls that all take about as long. A thread would be much of a small run's time."""

    _calls, _since = _FIRST_CALLS, 0.0

    def __call__(self) -> None:
        spent = time.monotonic() - self._since
        self._calls = max(int(self._calls * TICK / max(spent, TICK / _GROWTH)), 1)
        self.start()
        super().__call__()

    def start(self) -> None:
        if self._evaluator.poll_in <= 0:
            self._evaluator.poll_in, self._since = self._calls, time.monotonic()
