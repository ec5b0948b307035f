"""What a function takes from outside its arguments: globals, closures and the attributes of modules."""

import contextlib
import dis
import functools
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any

_LIBRARIES = frozenset({"numpy", "numba", "scipy", "fastadapt", *sys.stdlib_module_names} - {"__main__"})


def is_of_library(value: object) -> bool:
    """Whether it is a module, a function or a class that no user changes."""
    is_module = isinstance(value, types.ModuleType)
    value = value if is_module else getattr(getattr(value, "_dispatcher", value), "py_func", value)
    value = value if is_module else getattr(value, "_pyfunc", value)  # of a cfunc
    home = getattr(value, "__name__", None) if is_module else getattr(value, "__module__", None)
    if home is None and not isinstance(value, types.FunctionType):
        home = type(value).__module__
    module = sys.modules.get(str(home))
    is_shadowed = is_module and module is not value
    return (is_module or callable(value)) and not is_shadowed and str(home).partition(".")[0] in _LIBRARIES


def nested(code: types.CodeType) -> Iterator[types.CodeType]:
    """This code, and all that it defines."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from nested(constant)


@functools.lru_cache(1024)
def _names(code: types.CodeType) -> tuple[list[str], list[str]]:
    """The globals that it loads and never sets; and the names of attributes."""
    steps = [step for inner in nested(code) for step in dis.get_instructions(inner)]
    loaded, stored, attributes = (
        {step.argval for step in steps if step.opname in kinds}
        for kinds in (("LOAD_GLOBAL",), ("STORE_GLOBAL",), ("LOAD_ATTR", "LOAD_METHOD"))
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


def module_data(functions: Iterable[Any]) -> dict[str, object]:
    """What these functions, and those that they call, read from modules. Lists and dicts may be logs."""
    waiting, seen, found = list(functions), set(), {}
    for function in waiting:
        function = getattr(function, "py_func", getattr(function, "__func__", function))
        if isinstance(function, types.FunctionType) and function not in seen:
            seen.add(function)
            for name, value in reads(function).items():
                if callable(value):
                    waiting.append(value)
                elif not isinstance(value, list | dict) and name not in function.__code__.co_freevars:
                    found[f"{function.__module__}.{name}"] = value
    return found
