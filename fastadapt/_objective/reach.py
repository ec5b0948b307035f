"""All the code and data that the user's functions can reach, found without calling them.

A member of an object or of a module counts only if some code that is reached names it, or if it is public
data in `args`. Of an installed package, only the functions that are called from outside, the arrays of its
objects, and values such as dates and units count.
"""

import collections
import contextlib
import ctypes
import datetime
import enum
import functools
import importlib
import inspect
import numbers
import os
import re
import sys
import threading
import time
import types
from collections.abc import Iterator, Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np

from .._compile.reads import LIBRARIES
from .._compile.undocumented import jitclass_members
from .code_summary import Use, passed_on_to, summary_of

_MOST_PARTS = 2_000  # of a container that is no array, only this many parts are read
_MOST_IN_ALL = 20_000  # the walk ends after this many things
_MOST_WRAPPERS = 8  # this many wrappers around one function are seen through
# These are the attributes by which a wrapper, a method or a property leads to what it calls.
_LINKS = ("__wrapped__", "py_func", "_pyfunc", "_dispatcher", "__func__", "__self__", "fget", "func")
# Code that uses one of these can reach members without naming them.
_BY_ANY_NAME = frozenset({"getattr", "vars", "__dict__", "asdict", "astuple", "attrgetter"})
_SET_UP = ("__init__", "__post_init__", "__new__")  # what these methods did shows in an object's attributes
_HOUSEKEEPING = re.compile(r"__(repr|str|eq|hash|del|[gs]etstate|(set|del)attr|reduce.*|annotate.*)__")
_OF_A_FIT = "<curve_fit>"  # the file name of the code that `curve_fit` generates around the user's model
_FILE_NAME = re.compile(r"[\w:./\\-]+\.[a-z]\w{1,4}")
# A program notes its start time at most a minute before it imports this module, so no earlier than these.
_CLOCKS = {name: getattr(time, name)() - 60 for name in ("time", "monotonic", "perf_counter")}
_DAY = 86_400  # seconds


class _Home(enum.Enum):
    """Where a module comes from."""

    OWN = "the user's own files"
    LIBRARY = "Python, NumPy, SciPy, numba or this package"
    INSTALLED = "any other package"


def _home(module: object) -> _Home:
    package = str(module).partition(".")[0]
    if package in LIBRARIES:
        return _Home.LIBRARY
    return _Home.INSTALLED if "-packages" in repr(sys.modules.get(package)) else _Home.OWN


class Thing(NamedTuple):
    """Anything that the functions can reach: a datum, a function, an object or a container."""

    label: str  # the way to it, such as "func.helper.DEPTH"
    value: Any
    name: str = ""  # the name by which the code uses it
    is_inner: bool = False  # it is a part of an installed package's object
    is_imported: bool = False  # another process is not sent it, and has its own
    is_written: bool = False  # the code plainly changes it, as it would a counter or a log


def is_array(value: object) -> bool:
    return not isinstance(value, type) and (
        hasattr(type(value), "__array__") or hasattr(type(value), "tocoo")
    )


def _is_flat(value: Sequence[Any]) -> bool:
    """Whether a sequence is read as one array. A short list of rows is not, as a row may be scratch space."""
    if len(value) <= _MOST_PARTS:
        return len(value) > 0 and all(isinstance(entry, float | int) for entry in value)
    with contextlib.suppress(ValueError):
        return np.asarray(value).dtype != object
    return False


def _attributes(value: Any) -> dict[str, Any]:
    """An object's attributes, including those in slots, and the fields and methods of a jitclass."""
    found = dict(getattr(value, "__dict__", {}))
    slots = (vars(kind).get("__slots__", ()) for kind in type(value).__mro__)
    names = [str(name) for names in slots for name in np.atleast_1d(names)]
    if not isinstance(value, type) and (members := jitclass_members(value)):
        fields, methods, getters = members
        names, found = names + fields, found | methods | getters
    return found | {name: getattr(value, name) for name in names if hasattr(value, name)}


class Reach:
    """`things` has each datum as it is, and a short summary in place of each function, object and container.

    What is reached depends on the names that the code uses, so the walk repeats until it meets no new one.
    """

    def __init__(self, roots: Mapping[str, object]) -> None:
        self._uses: set[Use] = set()
        self._writes: set[Use] = set()
        self._catches, known = False, None
        self.has_foreign_state = False  # whether anything that is reached may keep settings for each thread
        while known != (known := (len(self._uses), len(self._writes), self._catches)):
            self._names = {name for name, _ in self._uses}
            self.things = list(self._walk(roots))

    def _walk(self, roots: Mapping[str, object]) -> Iterator[Thing]:
        waiting, seen = collections.deque(self._unwrapped(Thing(*root)) for root in roots.items()), {}
        # The parts of installed packages' objects come last, as there may be no end to them.
        inner: collections.deque[Thing] = collections.deque()
        for _ in range(_MOST_IN_ALL):
            if not (waiting or inner):
                return
            thing = (waiting or inner).popleft()
            with contextlib.suppress(Exception):  # the user's own classes may do anything when they are read
                summaries, parts = self._open(thing)
                for suffix, summary in summaries.items():
                    if not thing.is_inner or is_array(summary) or _is_own_function(thing.value):
                        yield thing._replace(label=thing.label + suffix, value=summary)
                if (key := (id(thing.value), thing.name * isinstance(thing.value, Mapping))) not in seen:
                    seen[key] = thing.value
                    for part in parts:
                        (inner if part.is_inner else waiting).append(part)

    def _unwrapped(self, thing: Thing) -> Thing:
        """The function inside any wrappers that only count or log calls, since adding those is no edit."""
        for _ in range(_MOST_WRAPPERS):
            is_function = isinstance(thing.value, types.FunctionType)
            wrapper: Any = thing.value if is_function else type(thing.value).__call__
            if not _is_own_function(wrapper) or wrapper.__defaults__ or wrapper.__kwdefaults__:
                break
            known = wrapper.__globals__ | _closure(wrapper) if is_function else _attributes(thing.value)
            name = passed_on_to(wrapper.__code__, self._catches)
            if name not in known or is_function == (wrapper.__code__.co_varnames[:1] == ("self",)):
                break
            is_imported = thing.is_imported or (is_function and _is_sent_by_name(wrapper))
            thing = thing._replace(value=known[name], is_imported=is_imported)
        return thing

    def _part(self, whole: Thing, suffix: str, value: object, name: str = "", **flags: bool) -> Thing:
        is_written = whole.is_written or (name, None) in self._writes
        flags = {
            "is_inner": whole.is_inner,
            "is_imported": whole.is_imported,
            "is_written": is_written,
        } | flags
        return Thing(whole.label + suffix, value, name, **flags)

    def _varies_by_run(self, value: object) -> bool:
        """Whether a value is the name of a file, or a recent time from a clock that the code looks at."""
        if isinstance(value, datetime.datetime) and value.microsecond:  # its time zone may be unknown
            return _CLOCKS["time"] - _DAY <= value.timestamp() <= time.time() + _DAY
        if isinstance(value, float) and value != round(value, 4):
            clocks = (name for name in _CLOCKS if name in self._names)
            return any(_CLOCKS[name] <= value <= getattr(time, name)() for name in clocks)
        return isinstance(value, str) and (os.path.isabs(value) or _FILE_NAME.fullmatch(value) is not None)

    def _open(self, thing: Thing) -> tuple[dict[str, object], Iterator[Thing]]:
        """A thing's value or summaries, each under the suffix that it adds to the label; and its parts."""
        value, nothing = thing.value, iter(())
        if isinstance(value, enum.Enum | range | slice | None):
            return {"": repr(value)}, nothing
        if isinstance(value, str | bytes | numbers.Number):
            return {} if self._varies_by_run(value) else {"": value}, nothing
        if isinstance(value, types.FunctionType):
            return self._code_of(value), self._parts_of_function(thing)
        if isinstance(value, Set):
            return {"": repr(sorted(repr(entry) for entry in value if _is_key(entry)))}, nothing
        if isinstance(value, Mapping) or (is_array(value) and hasattr(type(value), "columns")):
            return self._open_table(thing)
        if isinstance(value, np.ndarray) and value.dtype == object:
            value = value.ravel().tolist()
        if isinstance(value, np.ndarray) and value.dtype.names:
            return {}, (self._part(thing, f"[{name!r}]", value[name]) for name in value.dtype.names)
        if is_array(value) or (isinstance(value, Sequence) and _is_flat(value)):
            units = (name for name in ("unit", "units") if hasattr(type(value), name))
            labels = [self._part(thing, ".index", value.index)] if hasattr(type(value), "iloc") else []
            return {"": value} | {f".{name}": str(getattr(value, name)) for name in units}, iter(labels)
        if isinstance(value, Sequence):
            entries = enumerate(list(value)[:_MOST_PARTS])
            return {"": f"{len(value)} entries"}, (self._part(thing, f"[{k}]", entry) for k, entry in entries)
        is_named = isinstance(value, types.BuiltinFunctionType | np.ufunc | type) or (
            isinstance(value, types.ModuleType) and _home(value.__name__) is not _Home.OWN
        )
        summaries: dict[str, object] = {"": value.__name__ if is_named else "an object"}
        if _is_value(value) and not self._varies_by_run(value):
            summaries[".<value>"] = re.sub(r" at 0x\w+", "", repr(value))
        return summaries, self._members(thing)

    def _open_table(self, thing: Thing) -> tuple[dict[str, object], Iterator[Thing]]:
        """As `_open`, for a mapping or a data frame. If the code uses only literal keys, no others count."""
        table, keys = thing.value, {key for name, key in self._uses if name == thing.name}
        held = sorted(filter(_is_key, list(table if isinstance(table, Mapping) else table.columns)), key=repr)
        held = [key for key in held if key in keys] if keys and None not in keys else held
        parts = (self._part(thing, f"[{key!r}]", table[key], str(key)) for key in held[:_MOST_PARTS])
        return {"": "a table" if keys and None not in keys else repr(held)}, (
            part._replace(name="", is_written=thing.is_written or (thing.name, part.name) in self._writes)
            for part in parts
        )

    def _code_of(self, function: types.FunctionType) -> dict[str, object]:
        """The digest of a function's code. Its label names the compiler, since each gives other bytecode."""
        code, module = function.__code__, str(function.__globals__.get("__name__"))
        if module.startswith("fastadapt.") or code.co_filename == _OF_A_FIT:  # an upgrade may change it
            return {}
        if _home(module) is _Home.LIBRARY:
            return {"": function.__name__}
        # pytest rewrites the code of test modules, and so counts as a compiler of its own.
        compiler = sys.implementation.cache_tag + ", pytest" * ("@pytest_ar" in code.co_names)
        return {"": "a function", f".<code for {compiler}>": str(summary_of(code, self._catches).digest)}

    def _parts_of_function(self, thing: Thing) -> Iterator[Thing]:
        """A function's closure, defaults and members, and the globals and modules of the user's own."""
        function, module = thing.value, thing.value.__globals__.get("__name__")
        found = _closure(function) | (function.__kwdefaults__ or {})
        found |= enumerate(function.__defaults__ or ())
        self.has_foreign_state |= _home(module) is _Home.INSTALLED
        if is_own := _is_own_function(function):
            code = summary_of(function.__code__, self._catches)
            self._uses |= code.uses
            self._writes |= code.writes
            self._catches |= code.catches
            unused = set(function.__code__.co_freevars) - {name for name, _ in code.uses}
            found = {name: value for name, value in found.items() if name not in unused}
            found |= {
                name: function.__globals__[name] for name in code.globals if name in function.__globals__
            }
            for name in code.imports:
                with contextlib.suppress(Exception):
                    yield self._part(
                        thing, f".<import {name}>", importlib.import_module(name), is_inner=False
                    )
        is_imported = thing.is_imported or _is_sent_by_name(function)
        for name, value in found.items():
            suffix = f".{name}" if isinstance(name, str) else f".<default {name}>"
            part = self._part(thing, suffix, value, str(name), is_inner=not is_own, is_imported=is_imported)
            yield self._unwrapped(part) if function.__code__.co_filename == _OF_A_FIT else part
        yield from self._members(thing)

    def _members(self, thing: Thing) -> Iterator[Thing]:
        """The attributes and methods of an object, a class or a module that may bear on a value."""
        value = thing.value
        is_module, is_class = isinstance(value, types.ModuleType), isinstance(value, type)
        kinds = value.__mro__ if is_class else type(value).__mro__
        homes = [_home(value.__name__)] if is_module else [_home(kind.__module__) for kind in kinds]
        is_own, is_installed = homes[0] is _Home.OWN, _Home.INSTALLED in homes
        self.has_foreign_state |= is_installed or isinstance(value, threading.local | ctypes.CDLL)
        if (is_module or is_class) and not is_own:
            return
        for link in (*_LINKS, "args", "keywords") if isinstance(value, functools.partial) else _LINKS:
            if not is_class and inspect.getattr_static(value, link, None) is not None:
                yield self._part(thing, f".{link}", getattr(value, link), is_inner=False)
        # Code that is not read may use any member, as the base class of a network does.
        has_unread_code = is_installed or kinds[0].__module__.startswith(("numpy", "scipy"))
        is_record = is_own or kinds[0].__name__.endswith("Namespace")
        takes_all = has_unread_code or (is_record and not self._names.isdisjoint(_BY_ANY_NAME))
        tables = [(_attributes(value), is_module)] * (not is_class)
        tables += [(dict(vars(k)), _is_sent_by_name(k)) for k in kinds if _home(k.__module__) is _Home.OWN]
        count = collections.Counter[str]()  # a method that is overridden may still be called
        for members, is_imported in tables:
            for name, member in members.items():
                is_data = not (name.startswith("_") or callable(member) or isinstance(member, str | property))
                is_named = name in self._names or (is_data and is_record and thing.label.startswith("args"))
                if _is_operation(name, member, is_class) if name.endswith("__") else is_named or takes_all:
                    is_private = has_unread_code and not is_named and (is_installed or name.startswith("_"))
                    is_inner = is_private or (thing.is_inner and not is_own)
                    flags = {"is_inner": is_inner, "is_imported": thing.is_imported or is_imported}
                    yield self._part(thing, f".{name}" + "'" * count[name], member, name, **flags)
                    count[name] += 1
        # An object of a compiled class, such as a fitted tree, shows its arrays only in what it pickles to.
        reduce: Any = type(value).__reduce__
        if is_installed and not (is_class or reduce is object.__reduce__ or inspect.isfunction(reduce)):
            yield self._part(thing, ".<state>", reduce(value)[1:3], is_inner=True)


def _is_value(value: object) -> bool:
    """Whether it is a date, or an installed package's object that is hashed by its content, as a unit is."""
    kind = type(value)
    is_known = kind.__module__ == "datetime" or _home(kind.__module__) is _Home.INSTALLED
    is_hashed = kind.__hash__ not in (None, object.__hash__)
    return is_known and is_hashed and not (callable(value) or isinstance(value, os.PathLike))


def _is_operation(name: str, member: object, is_of_class: bool) -> bool:
    """Whether it is a special method that code may call without naming it, such as ``__call__``."""
    is_needed = (is_of_class or name not in _SET_UP) and name not in _LINKS
    return callable(member) and is_needed and not _HOUSEKEEPING.fullmatch(name)


def _closure(function: types.FunctionType) -> dict[Any, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # the cell is empty
            found[name] = cell.cell_contents
    return found


def _is_key(value: object) -> bool:
    """Whether a key or a member of a set has the same `repr` in every process."""
    return all(map(_is_key, value)) if type(value) is tuple else isinstance(value, str | numbers.Number)


def _is_own_function(value: object) -> bool:
    return isinstance(value, types.FunctionType) and _home(value.__globals__.get("__name__")) is _Home.OWN


def _is_sent_by_name(value: Any) -> bool:
    """Whether another process gets this function or class by importing its module, and not as a copy."""
    module = value.__globals__.get("__name__") if isinstance(value, types.FunctionType) else value.__module__
    return module != "__main__" and module in sys.modules and "<" not in value.__qualname__
