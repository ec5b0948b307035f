"""Brings kernels into the process: from the cache if they are there, and else by having them compiled.

Python wishes for the kernels that a run will use as it sets the run up. All are linked before the next call
of any, so that those which are missing can be compiled side by side.
"""

import ctypes
import functools
import threading
import time

from llvmlite import binding as llvm
from numba.core import config
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from .._interrupts import held
from .building import ENTRY, OBJECT, Product, stored
from .crew import compile_together
from .declarations import DECLARED, Declaration, Linkage
from .slots import FILL, SLOT, Slot

_slots: dict[Declaration, Slot] = {}
_owners: dict[int, Declaration] = {}  # of the slots, by their addresses
_entries: dict[Declaration, int] = {}  # of the kernels that are linked
_wishes: list[Declaration] = []
_failure = threading.local()


class _Clock:
    """Seconds, as `time.monotonic` gives them. It stands still while kernels are linked or compiled."""

    def __init__(self) -> None:
        self._state: tuple[float, float | None] = 0.0, None  # the time lost, and the reading if it stands

    def __call__(self) -> float:
        lost, reading = self._state
        return time.monotonic() - lost if reading is None else reading

    def stop(self) -> None:
        self._state = self._state[0], self()

    def go_on(self) -> None:
        self._state = time.monotonic() - self(), None


clock = _Clock()


def slot_of(kernel: Declaration) -> Slot:
    if kernel not in _slots:
        slot = _slots.setdefault(kernel, Slot())
        _owners[slot.address] = kernel
    return _slots[kernel]


def wish(kernel: Declaration) -> Slot:
    """A rare kernel still waits for its first call."""
    if not (slot := slot_of(kernel)).value and kernel.linkage is not Linkage.LATE:
        _wishes.append(kernel)
    return slot


@ctypes.CFUNCTYPE(None, ctypes.c_void_p)
def _fill(slot: int) -> None:
    try:
        with held:  # the kernel that waits for this slot is in the midst of its work
            link(_owners[slot])
    except BaseException as error:  # ctypes would print it and go on
        _failure.error = error


def take_failure() -> BaseException:
    """Why a slot stayed empty on this thread. Only a signal can keep `_fill` from saying."""
    return vars(_failure).pop("error", None) or KeyboardInterrupt()


@functools.cache
def _engine() -> llvm.ExecutionEngine:
    cpu_target.target_context.codegen()  # which readies LLVM, and defines the symbols of numba's helpers
    llvm.add_symbol(FILL, ctypes.cast(_fill, ctypes.c_void_p).value)
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine, config.USE_LLVMLITE_MEMORY_MANAGER)


def _define_slots(symbols: list[str]) -> None:
    _engine()
    for symbol in symbols:
        if symbol.endswith(SLOT):
            llvm.add_symbol(symbol, slot_of(DECLARED[symbol.removesuffix(SLOT)]).address)


def _load(kernel: Declaration, missing: list[Declaration]) -> bool:
    """With its callees. False if it or one of those is not in the cache; they then join `missing`."""
    if slot_of(kernel).value:
        return True
    if (contents := stored(Product(kernel, OBJECT))) is None:
        missing.append(kernel)
        return False
    line, _, code = contents.partition(b"\n")
    symbols = line.decode().split()
    if not _load_all([DECLARED[symbol] for symbol in symbols if symbol in DECLARED], missing):
        return False
    _define_slots(symbols)
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    address, _entries[kernel] = map(engine.get_function_address, (kernel.symbol, kernel.symbol + ENTRY))
    llvm.add_symbol(kernel.symbol, address)
    slot_of(kernel).value = address
    return True


def _load_all(kernels: list[Declaration], missing: list[Declaration]) -> bool:
    return sum(_load(kernel, missing) for kernel in kernels) == len(kernels)


def link(*kernels: Declaration) -> None:
    """These, and all that have been wished for."""
    with global_compiler_lock:
        clock.stop()
        try:
            wanted = [*kernels, *_wishes]
            _wishes.clear()  # after an interrupt their slots still serve
            missing: list[Declaration] = []
            while not _load_all(wanted, missing):
                compile_together(missing)
                missing.clear()
        finally:
            clock.go_on()


def resolve(symbols: list[str]) -> None:
    """Define those of these symbols that name kernels or their slots."""
    _define_slots(symbols)
    if kernels := [DECLARED[symbol] for symbol in symbols if symbol in DECLARED]:
        link(*kernels)


def entry_of(kernel: Declaration) -> int:
    if _wishes or not slot_of(kernel).value:
        link(kernel)
    return _entries[kernel]
