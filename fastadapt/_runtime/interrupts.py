"""Keep what a run has found when Ctrl-C or an exception ends it."""

import _signal as signal  # type: ignore[import-not-found]  # its wrapper takes 20 times as long, for its enums
import contextlib
import threading
from types import FrameType
from typing import Any

from .._compile.linker import is_filling

TICK = 0.05  # seconds between two looks at the clock: Ctrl-C then seems to act at once


def attach_partial(error: BaseException, result: object) -> None:
    vars(error)["partial_result"] = result  # also for an exception that is a frozen dataclass


class InterruptGuard:
    """Between `install` and `remove`, SIGINT waits for the end of each ``with guard:`` block.

    The state of a run changes inside such blocks only, so an interrupt never finds it half changed. It also
    waits while a kernel stands still for a callee to be compiled, until the next `release`.
    """

    def __init__(self) -> None:
        self._handler: Any = None
        self._depth = 0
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

    def _receive(self, number: int, frame: FrameType | None) -> None:
        if self._depth or is_filling(frame):
            self._held = number, frame
        else:
            self._handler(number, frame)

    def release(self) -> None:
        """Let an interrupt through that waits, unless this is within a block."""
        if self._held is not None and not self._depth:
            held, self._held = self._held, None
            self._handler(*held)

    def __enter__(self) -> None:
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        self.release()


def installed_guard() -> contextlib.AbstractContextManager[None]:
    """For starting threads: an interrupt there would lose track of one, which then outlives the run."""
    owner = getattr(signal.getsignal(signal.SIGINT), "__self__", None)
    if isinstance(owner, InterruptGuard) and threading.current_thread() is threading.main_thread():
        return owner
    return contextlib.nullcontext()
