"""What a function takes from outside its arguments: globals, closures and the attributes of modules."""

import contextlib
import functools
import sys
import types
from typing import Any

from .bytecode import ATTRIBUTE_LOADS, GLOBAL_LOADS, nested, steps, unknown_opcode
from .undocumented import is_cfunc, is_ufunc

LIBRARIES = frozenset({"numpy", "numba", "scipy", "fastadapt", *sys.stdlib_module_names} - {"__main__"})


def source_of(value: Any) -> Any:
    """The Python function from which numba made this value; or else the value itself."""
    return value.__wrapped__ if is_cfunc(value) or is_ufunc(value) else getattr(value, "py_func", value)


def is_of_library(value: object) -> bool:
    """Whether it is a module, a function or a class that no user changes."""
    is_module = isinstance(value, types.ModuleType)
    value = value if is_module else source_of(value)
    home = getattr(value, "__name__", None) if is_module else getattr(value, "__module__", None)
    if home is None and not isinstance(value, types.FunctionType):
        home = type(value).__module__
    module = sys.modules.get(str(home))
    is_shadowed = is_module and module is not value
    return (is_module or callable(value)) and not is_shadowed and str(home).partition(".")[0] in LIBRARIES


@functools.lru_cache(1024)
def _names(code: types.CodeType) -> tuple[list[str], list[str]]:
    """The globals that it loads and never sets; and the names of attributes."""
    if unknown_opcode(code):  # any name may then be either
        names = sorted({name for inner in nested(code) for name in inner.co_names})
        return names, names
    loaded, stored, attributes = (
        {step.argval for inner in nested(code) for step in steps(inner) if step.opname in kinds}
        for kinds in (GLOBAL_LOADS, ("STORE_GLOBAL",), ATTRIBUTE_LOADS)
    )
    return sorted(loaded - stored), sorted(attributes)


def reads(function: types.FunctionType) -> dict[str, object]:
    """By name, without what belongs to a library. A module stands for the attributes that may be meant."""
    names, attributes = _names(function.__code__)
    waiting = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # the cell is empty
            waiting.append((name, cell.cell_contents))
    found, seen = {}, set()
    for name, value in waiting:
        if is_of_library(value) or id(value) in seen:
            continue
        if isinstance(value, types.ModuleType):
            seen.add(id(value))
            waiting += [(f"{name}.{part}", vars(value)[part]) for part in attributes if part in vars(value)]
        else:
            found[name] = value
    return found
