"""Callbacks: typed fields through which one kernel calls another that is chosen at run time.

The callee is no part of the caller's machine code. So the caller is compiled once for all callees, and a
callee is compiled only for a run that uses it. Exceptions propagate.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar, TypeVarTuple, cast

from .backend import call_or_nan
from .slots import Slot

__all__ = ["Bound", "MachineCode", "bound", "call_or_nan", "machine_code"]

Arguments = TypeVarTuple("Arguments")
Record = TypeVar("Record")
Returned = TypeVar("Returned")


class Bound(NamedTuple, Generic[Record]):
    function: Callable[..., object]
    record: Record

    def __call__(self, *arguments: object) -> object:
        return self.function(*arguments, self.record)


def bound(
    function: Callable[[*Arguments, Record], Returned], record: Record
) -> Callable[[*Arguments], Returned]:
    """A kernel with its last argument given."""
    return cast("Callable[[*Arguments], Returned]", Bound(function, record))


class MachineCode(NamedTuple):
    slot: Slot
    last_argument: int
    owner: object  # keeps alive what that argument points to


def machine_code(slot: Slot, last_argument: int = 0, owner: object = None) -> Callable[..., float]:
    """A callback to compiled code that is no kernel, such as the user's. Its signature is not checked."""
    return cast("Callable[..., float]", MachineCode(slot, last_argument, owner))
