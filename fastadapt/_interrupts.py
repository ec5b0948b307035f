"""Putting off Ctrl-C until it can leave neither a run nor the interpreter half changed.

Within a `guarded` call it acts at once only in the user's own functions, where any exception may arise. In
all other code, that of libraries included, it waits for the next `release`.
"""

import _signal as signal  # type: ignore[import-not-found]  # `signal` wraps it, and is 20 times slower
import functools
import os
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

TICK = 0.05  # seconds between two looks at the clock: Ctrl-C then seems to act at once
_PATIENCE = 1.0  # seconds after which a further Ctrl-C acts at once, wherever it lands
# These modules call the user's objective, constraints and key.
_CALLERS = ("_objective.interpreted", "_objective.vectorized", "_archive.keys")


class _Held(threading.local):
    """Ctrl-C waits throughout a ``with held:`` block, even in the user's functions and at a `release`."""

    depth = 0
    guard: "_Guard | None" = None  # only the main thread gets signals, and so only it has a guard

    def __enter__(self) -> None:
        self.depth += 1

    def __exit__(self, *_: object) -> None:
        self.depth -= 1


held = _Held()


def exposed(function: Callable[..., Returned], *args: object) -> Returned:
    """Call a further function of the user's, such as a callback, in which Ctrl-C acts at once."""
    return function(*args)


def _is_in_user_code(frame: FrameType | None) -> bool:
    """Whether the innermost frame of this package is waiting for a function of the user's."""
    callee = "numpy"  # an interrupt in the frame itself is treated like one in its `np.errstate`
    while frame is not None:
        package, _, module = str(frame.f_globals.get("__name__")).partition(".")
        if package == "fastadapt":
            return frame.f_code is exposed.__code__ or (module in _CALLERS and callee != "numpy")
        callee, frame = package, frame.f_back
    return False


class _Guard:
    """The handler of SIGINT. It calls the one that was there before, and holds back what that raises."""

    def __init__(self, handler: Any) -> None:
        self.handler, self._process = handler, os.getpid()  # a forked worker inherits the guard
        self.interrupt: BaseException | None = None
        self._since = 0.0

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self.handler(number, frame)
        except BaseException as interrupt:
            if os.getpid() != self._process:
                raise
            if self.interrupt is None:
                self.interrupt, self._since = interrupt, time.monotonic()
            if time.monotonic() > self._since + _PATIENCE or (not held.depth and _is_in_user_code(frame)):
                raise


def release() -> bool:
    """Raise any interrupt that has come, even one that the user's code has swallowed.

    It returns False, so it can serve as the `tick` of a loop that nothing else is to halt.
    """
    if held.guard is not None and held.guard.interrupt is not None and not held.depth:
        raise held.guard.interrupt
    return False


def attach_partial(error: BaseException, result: object) -> None:
    vars(error)["partial_result"] = result  # `setattr` would fail on an exception that is a frozen dataclass


def guarded(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Decorate an entry point, so that Ctrl-C waits for a `release` while it runs.

    The call then ends with the interrupt, whatever else it has raised or returned in the meantime.
    """

    @functools.wraps(function)
    def call(*args: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        is_outermost = held.guard is None and threading.current_thread() is threading.main_thread()
        if not is_outermost or not callable(handler := signal.getsignal(signal.SIGINT)):
            return function(*args, **keywords)
        guard, result = _Guard(handler), None
        try:
            try:
                signal.signal(signal.SIGINT, guard)
                held.guard = guard
                result = function(*args, **keywords)
            except BaseException as error:
                result = getattr(error, "partial_result", None)
                if guard.interrupt is None or isinstance(error, type(guard.interrupt)):
                    raise
            finally:
                held.guard = None
                if signal.getsignal(signal.SIGINT) is guard:
                    signal.signal(signal.SIGINT, handler)
            if guard.interrupt is not None:
                raise guard.interrupt
            return result  # type: ignore[return-value]
        except BaseException as error:
            if result is not None:
                attach_partial(error, result)
            raise

    return call
