"""What both back ends know of a kernel before it is compiled."""

import functools
from collections.abc import Callable
from enum import Enum
from typing import Any

import numba

from .._interrupts import held
from .emitting import Signature
from .hints import numba_type
from .slots import Slot


class Linkage(Enum):
    EARLY = "is compiled with its callers"
    LATE = "is compiled at its first call, where the back end can wait so long"
    INLINE = "is copied into its callers"


DECLARED: dict[str, Any] = {}  # every kernel, by its symbol


class Declaration:
    def __init__(self, function: Callable[..., object], linkage: Linkage) -> None:
        self.py_func, self.linkage = function, linkage
        self.__name__, self.__module__ = function.__name__, function.__module__
        self.symbol = f"{function.__module__}.{function.__name__}"
        self.slot = Slot(0, self._fill_within_a_run)
        DECLARED[self.symbol] = self

    def __reduce__(self) -> str:
        return self.__name__  # it is pickled by reference

    @functools.cached_property
    def signature(self) -> Signature:
        hints = self.py_func.__annotations__
        takes = (numba_type(hint) for name, hint in hints.items() if name != "return")
        return numba_type(hints["return"])(*takes)

    def wish(self) -> Slot:
        """Say that a run will call it. A back end that compiles one kernel at a time has no use for that."""
        return self.slot

    def fill_slot(self) -> None:
        raise NotImplementedError

    def _fill_within_a_run(self) -> None:
        with held:  # the kernel that waits for this slot is in the midst of its work, so Ctrl-C must wait
            self.fill_slot()


def check_jit_is_enabled() -> None:
    if numba.config.DISABLE_JIT:
        raise RuntimeError(
            "fastadapt cannot run with NUMBA_DISABLE_JIT set, as its kernels work on raw memory; unset it. "
            "To debug a compiled function, pass its py_func"
        )
