"""Brings kernels into the process: from the cache if they are there, and else by having them compiled.

Python wishes for the kernels that a run will use as it sets the run up. All are linked before the next call
of any, so that those which are missing can be compiled side by side.
"""

import functools

from llvmlite import binding as llvm
from numba.core import config
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from ..clock import clock
from ..declarations import DECLARED, Declaration, check_jit_is_enabled
from .building import ENTRY, OBJECT, Product, stored
from .crew import compile_together

SLOT = ".slot"  # follows a kernel's symbol, to name its slot

ENTRIES: dict[Declaration, int] = {}  # for each kernel that is linked, the address that Python calls
WISHES: list[Declaration] = []


@functools.cache
def _engine() -> llvm.ExecutionEngine:
    cpu_target.target_context.codegen()  # this readies LLVM, and defines the symbols of numba's helpers
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine, config.USE_LLVMLITE_MEMORY_MANAGER)


def _define_slots(symbols: list[str]) -> list[Declaration]:
    """Define those of these symbols that name slots. Returns the kernels that the others name."""
    for symbol in symbols:
        if symbol.endswith(SLOT):
            llvm.add_symbol(symbol, DECLARED[symbol.removesuffix(SLOT)].slot.address)
    return [DECLARED[symbol] for symbol in symbols if symbol in DECLARED]


def _load(kernel: Declaration, missing: list[Declaration]) -> bool:
    """Load a kernel with its callees. False if any is not in the cache; each such one joins `missing`."""
    if kernel.slot.code:
        return True
    if (contents := stored(Product(kernel, OBJECT))) is None:
        missing.append(kernel)
        return False
    line, _, code = contents.partition(b"\n")
    if not _load_all(_define_slots(line.decode().split()), missing):
        return False
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    address, ENTRIES[kernel] = map(engine.get_function_address, (kernel.symbol, kernel.symbol + ENTRY))
    llvm.add_symbol(kernel.symbol, address)
    kernel.slot.code = address
    return True


def _load_all(kernels: list[Declaration], missing: list[Declaration]) -> bool:
    return sum(_load(kernel, missing) for kernel in kernels) == len(kernels)


def link(*kernels: Declaration) -> None:
    """Link these kernels, and all that have been wished for."""
    check_jit_is_enabled()
    with global_compiler_lock, clock.stopped():
        wanted = [*kernels, *WISHES]
        WISHES.clear()  # if this is interrupted, each is still linked at its first call
        missing: list[Declaration] = []
        while not _load_all(wanted, missing):
            compile_together(missing)
            missing.clear()


def resolve(symbols: list[str]) -> None:
    """Define those of these symbols that name kernels or their slots."""
    if kernels := _define_slots(symbols):
        link(*kernels)
