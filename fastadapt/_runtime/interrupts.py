"""Keep what a run has found when Ctrl-C or an exception ends it."""

import signal
import threading
from typing import Any


def attach_partial(error: BaseException, result: object) -> None:
    vars(error)["partial_result"] = result  # also for an exception that is a frozen dataclass


class InterruptGuard:
    """Between `install` and `remove`, SIGINT waits for the end of each ``with guard:`` block.

    The state of a run changes inside such blocks only, so an interrupt never finds it half changed.
    """

    def __init__(self) -> None:
        self._handler: Any = None
        self._is_up = False
        self._held: tuple[object, ...] | None = None

    def install(self) -> None:
        if threading.current_thread() is threading.main_thread() and callable(
            signal.getsignal(signal.SIGINT)
        ):
            self._handler = signal.getsignal(signal.SIGINT)
            signal.signal(signal.SIGINT, self._receive)

    def remove(self) -> None:
        if self._handler is not None and signal.getsignal(signal.SIGINT) == self._receive:
            signal.signal(signal.SIGINT, self._handler)

    def _receive(self, *details: object) -> None:
        if self._is_up:
            self._held = details
        else:
            self._handler(*details)

    def __enter__(self) -> None:
        self._is_up = True

    def __exit__(self, *_: object) -> None:
        self._is_up = False
        held, self._held = self._held, None
        if held is not None:
            self._handler(*held)
