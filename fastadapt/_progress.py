"""Progress bars, on standard error."""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

_DELAY = 1.0  # seconds before a bar appears unasked
_INTERVAL = 0.1  # seconds between updates, about as fast as the eye follows


def _is_watched() -> bool:
    """Whether standard error goes to a terminal or a notebook."""
    return sys.stderr is not None and (
        sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    )


class Bar:
    """A tqdm bar that costs nothing, not even the import, until it is shown.

    `wanted` is the user's `progress`. `describe` returns the count so far, and a few words to show beside it.
    """

    def __init__(
        self,
        wanted: bool | None,
        unit: str,
        total: int | None,
        describe: Callable[[], Any],
        title: str = "",
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._clock = clock
        self._is_on = _is_watched() if wanted is None else wanted
        self._unit, self._total, self._describe, self._title = unit, total, describe, title
        self._began, self._initial = self._clock(), describe()[0] if self._is_on else 0
        self._due = self._began + (0.0 if wanted else _DELAY)
        self._bar: Any = None

    def _open(self) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a notebook without widgets gets the text bar
            from tqdm.auto import tqdm

        unmonitored = type("Bar", (tqdm,), {"monitor_interval": 0})  # its thread would outlive the run
        scaled = self._total is None or self._total > 9999
        bar = unmonitored(
            desc=self._title, total=self._total, initial=self._initial, unit=self._unit, unit_scale=scaled
        )
        if not bar.disable:
            bar.start_t -= self._clock() - self._began
        return bar

    def _draw(self) -> None:
        self._bar.n, words = self._describe()
        self._bar.set_postfix_str(words)

    def update(self) -> None:
        if self._is_on and self._clock() >= self._due:
            self._bar = self._open() if self._bar is None else self._bar
            self._draw()
            self._due = self._clock() + _INTERVAL

    def close(self, is_done: bool = False) -> None:
        """The bar is filled if the work `is_done`, since a notebook paints one red that stops short."""
        if self._bar is not None:
            self._draw()
            if is_done and self._total is not None:
                self._bar.total = self._bar.n
            self._bar.close()
