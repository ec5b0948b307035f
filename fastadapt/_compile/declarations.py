"""What is known of a kernel before it is compiled. That is all that its callers need."""

import dis
import functools
import inspect
from collections.abc import Callable, Iterable
from enum import Enum

from numba.core.typing import Signature

from .hints import numba_type
from .sources import stamp


class Linkage(Enum):
    EARLY = "is compiled with its callers, and called through its symbol"
    LATE = "is compiled at its first call, and called through its slot"
    INLINE = "is copied into its callers"


DECLARED: dict[str, "Declaration"] = {}  # by symbol


class Declaration:
    def __init__(self, function: Callable[..., object], linkage: Linkage) -> None:
        self.py_func, self.linkage = function, linkage
        self.symbol = f"{function.__module__}.{function.__name__}"
        DECLARED[self.symbol] = self

    @functools.cached_property
    def signature(self) -> Signature:
        hints = self.py_func.__annotations__
        takes = (numba_type(hint) for name, hint in hints.items() if name != "return")
        return numba_type(hints["return"])(*takes)

    @property
    def stamp(self) -> bytes | None:
        return stamp(self.py_func.__code__.co_filename)

    @property
    def size(self) -> int:
        """Of its bytecode. The time to compile it is about in proportion."""
        return len(self.py_func.__code__.co_code)

    @functools.cached_property
    def callees(self) -> list["Declaration"]:
        """The kernels that its source names. The linker finds any that an unknown opcode hides."""
        found: dict[Declaration, None] = {}
        value: object = None
        for step in dis.get_instructions(self.py_func):
            names = vars(value) if inspect.ismodule(value) else {}
            names = self.py_func.__globals__ if step.opname == "LOAD_GLOBAL" else names
            value = names.get(step.argval) if isinstance(step.argval, str) else None
            if isinstance(value, Declaration):
                found[value] = None
        return list(found)


def with_callees(kernels: Iterable[Declaration], is_done: Callable[[Declaration], bool]) -> list[Declaration]:
    """These kernels and all that must be compiled with them, callees first, short of those that are done."""
    found: dict[Declaration, None] = {}

    def visit(kernel: Declaration) -> None:
        if kernel not in found and not is_done(kernel):
            for callee in kernel.callees:
                if callee.linkage is not Linkage.LATE:
                    visit(callee)
            found[kernel] = None

    for kernel in kernels:
        visit(kernel)
    return list(found)
