"""Which minima the user wants listed: one for each class under `key`, and those in the window of `within`."""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from numpy.typing import ArrayLike

from .._checks import positive

KeyFunction = Callable[..., ArrayLike]


class Key(IntEnum):
    """What makes minima one class."""

    NONE = 0
    VALUE = 1
    FUNCTION = 2  # `Keys` labels each new minimum.


class Selection(NamedTuple):
    key: KeyFunction | str | None = None
    within: float | None = None

    def checked(self) -> "Selection":
        key, within = self
        if not (key is None or callable(key) or (isinstance(key, str) and key == "value")):
            raise TypeError(f'key must be "value" or a function of x, not {key!r:.80}')
        if within is not None and within != 0:
            within = positive("within", within, math.inf, "a height above the lowest minimum, 0 or more")
        return Selection(key, None if within is None or within == math.inf else float(within))

    def filled_from(self, other: "Selection") -> "Selection":
        return Selection(
            other.key if self.key is None else self.key, other.within if self.within is None else self.within
        )

    @property
    def kind(self) -> Key:
        return Key.NONE if self.key is None else Key.FUNCTION if callable(self.key) else Key.VALUE

    @property
    def has_classes(self) -> bool:
        return self.key is not None

    @property
    def height(self) -> float:
        """The height of the window above the lowest minimum."""
        return math.inf if self.within is None else self.within

    @property
    def functions(self) -> dict[str, KeyFunction]:
        """The functions that the user gave, by name."""
        return {"key": self.key} if callable(self.key) else {}

    def described(self) -> dict[str, str | float | None]:
        """The selection as a file stores it."""
        return {"key": "function" if callable(self.key) else self.key, "within": self.within}

    def check_without_values(self, call: str, reason: str) -> None:
        """Raise if the selection depends on the values of the rows."""
        if self.within is not None or self.kind == Key.VALUE:
            raise ValueError(f'{call} takes neither within nor key="value", as {reason}')

    def check_without_window(self, other: str) -> None:
        if self.within is not None:
            raise ValueError(f"within cannot be combined with {other}")
