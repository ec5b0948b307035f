"""Whether numba could compile a plain function, judged from its names alone, without running it."""

import builtins
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from .bytecode import nested, steps, unknown_opcode
from .undocumented import is_known_to_numba

# The starts of the opcodes that numba cannot compile.
_FOREIGN = ("IMPORT_", "STORE_GLOBAL", "BEFORE_WITH", "LOAD_SPECIAL", "DICT_MERGE", "YIELD_", "FORMAT_")
_UNKNOWN = object()


def _is_data(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_data, value))
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return value.dtype.kind in "biufc"
    return value is None or isinstance(value, int | float | complex | str)


def _is_known(value: object) -> bool:
    return is_known_to_numba(value) if callable(value) else _is_data(value)


def _outer_values(function: types.FunctionType) -> Iterator[object]:
    """What it takes from globals and closures. A module stands for the attribute that is read from it."""
    cells: dict[str, Any] = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
    for code in nested(function.__code__):
        held: object = None
        for step in steps(code):
            if isinstance(held, types.ModuleType) and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                held = vars(held).get(step.argval, _UNKNOWN)
            elif step.opname == "LOAD_GLOBAL":
                held = function.__globals__.get(step.argval, getattr(builtins, step.argval, _UNKNOWN))
            elif step.opname == "LOAD_DEREF" and step.argval in cells:
                held = cells[step.argval].cell_contents
            else:
                is_format = (
                    step.opname == "LOAD_CONST" and isinstance(step.argval, str) and "%" in step.argval
                )
                held = _UNKNOWN if is_format or step.opname.startswith(_FOREIGN) else None
            if not isinstance(held, types.ModuleType):
                yield held


def may_compile(function: object, args: tuple[object, ...]) -> bool:
    """It must be a function that uses only numbers, arrays, and functions that numba knows."""
    if not isinstance(function, types.FunctionType) or not _is_data(args + (function.__defaults__ or ())):
        return False
    try:
        return not unknown_opcode(function.__code__) and all(map(_is_known, _outer_values(function)))
    except ValueError:  # a cell is empty
        return False
