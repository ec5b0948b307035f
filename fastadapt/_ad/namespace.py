"""A copy of a function in which every name that it uses has a stand-in that tracers can pass."""

import builtins
import contextlib
import functools
import numbers
import operator
import types
from enum import Enum
from typing import NoReturn

import numba
import numpy as np

from .._compile.bytecode import nested
from .._compile.foreign import as_compiled
from .._compile.reads import source_of
from .._compile.undocumented import implementations, is_ufunc, jitclass_members
from .arrays import entrywise, lift, note_precision
from .branches import along_every_path
from .declared import note_cfunc_casts, with_declared_types
from .functions import Cast, extreme, from_cmath, from_math
from .graph import Untraceable, Value, trace
from .integers import IntegerCast, Range, as_in_numba, giving_integers, inline_integers, with_numba_constants
from .routines import from_numpy
from .tracer import REALS, Tracer
from .watch import STAND_INS

_SAME: dict[int, Value] = {
    **dict.fromkeys(map(id, (float, np.float64, numba.float64)), Cast(float)),
    **dict.fromkeys(map(id, (complex, np.complex128, numba.complex128)), Cast(complex)),
    id(numba.literally): lambda value: value,
    id(numba.prange): Range,
    id(numba.literal_unroll): iter,
    id(min): extreme(min),
    id(max): extreme(max),
}
_INERT = (numbers.Number, np.generic, np.dtype, str, bytes, type(None), slice, range, Enum)


class _Refused:
    """Stands in for something that a tape could not repeat, and objects only if it is used."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __call__(self, *_: object, **__: object) -> NoReturn:
        raise Untraceable(f"func uses {self._name}, which cannot be traced")

    __getattr__ = __getitem__ = __setitem__ = __iter__ = __len__ = __enter__ = __exit__ = __call__


class _Members:
    """Stands in for a module, or for the `self` of a method."""

    def __init__(self, owner: Value, namespace: "Namespace") -> None:
        self.__owner, self.__namespace = owner, namespace

    def __getattr__(self, name: str) -> Value:
        label = f"{getattr(self.__owner, '__name__', 'self')}.{name}"
        value = self.__namespace.stand_in(getattr(self.__owner, name), label)
        setattr(self, name, value)
        return value


class _Instance:
    """Stands in for an instance of a jitclass."""

    def __init__(self, owner: Value, namespace: "Namespace") -> None:
        vars(self).update(_owner=owner, _members=jitclass_members(owner), _namespace=namespace)

    def __getattr__(self, name: str) -> Value:
        (_, methods, getters), stand_in = self._members, self._namespace.stand_in
        if name in getters:
            return stand_in(getters[name], name)(self)
        if name in methods:
            return functools.partial(stand_in(methods[name], name), self)
        return vars(self).setdefault(name, stand_in(getattr(self._owner, name), name))

    def __setattr__(self, name: str, value: Value) -> None:
        raise Untraceable("func writes to args or to a global array")

    def __getitem__(self, index: Value) -> Value:
        return self.__getattr__("__getitem__")(index)

    def __len__(self) -> int:
        return len(self._owner)


def _names(code: types.CodeType) -> set[str]:
    return {name for inner in nested(code) for name in inner.co_names}


def _own_kind(kind: Value) -> Value:
    return (
        tuple(map(_own_kind, kind))
        if isinstance(kind, tuple)
        else kind.kind
        if isinstance(kind, Cast | IntegerCast)
        else kind
    )


def _type_test(builtin: Value) -> Value:
    def test(value: Value, *others: Value) -> Value:
        if isinstance(value, STAND_INS) and not isinstance(value, np.ndarray):
            trace.graph.distrust(
                f"func asks for the type of a value that depends on x, by {builtin.__name__}"
            )
        return builtin(value, *map(_own_kind, others))

    return test


def _home(value: Value) -> str:
    """The module that defines a function, or the class of an object."""
    owner = getattr(value, "__self__", None)
    if owner is not None and not isinstance(owner, types.ModuleType):
        return type(owner).__module__
    return getattr(value, "__module__", None) or type(value).__module__


class Namespace:
    """With `is_strict`, anything unknown is refused, as it might have an effect that the tape would lose."""

    def __init__(self, is_strict: bool, is_compiled: bool) -> None:
        self._is_strict, self._is_compiled = is_strict, is_compiled
        self.copied: dict[int, types.CodeType] = {}  # the code of the copied functions, by its id
        self.compiled: list[Value] = []  # the compiled functions that have been met
        self._copies: dict[Value, Value] = {}
        self.codes: set[str] = set()  # the files of the copied functions
        self._builtins = vars(builtins) | {
            thing.__name__: _SAME[id(thing)] for thing in (float, complex, min, max)
        }
        self._builtins |= {builtin.__name__: _type_test(builtin) for builtin in (isinstance, hasattr, type)}
        if is_strict:
            self._builtins["print"] = _Refused("print")
        if is_compiled:
            self._builtins |= {f.__name__: giving_integers(f) for f in (len, round, sum, divmod)}
            self._builtins |= {"range": Range, "int": IntegerCast(int)}
            self._builtins["enumerate"] = lambda *args: map(as_in_numba, enumerate(*args))

    @functools.cached_property
    def _of_numba(self) -> "Namespace":
        """The namespace for the compiled functions that are called from here."""
        if self._is_compiled:
            return self
        inner = Namespace(self._is_strict, is_compiled=True)
        inner.codes, inner.copied, inner.compiled = self.codes, self.copied, self.compiled
        return inner

    def _traced_source(self, compiled: Value) -> Value:
        self.compiled.append(compiled)
        return with_declared_types(compiled, functools.partial(self._of_numba._call, source_of(compiled)))

    def _import(self, *args: Value) -> Value:
        """NumPy's C code imports through the caller's builtins too; unlike a statement, it gives a list."""
        module = __import__(*args)
        return module if len(args) > 3 and isinstance(args[3], list) else _Members(module, self)

    def _copy(self, function: Value) -> Value:
        if function not in self._copies:
            known = function.__globals__
            names = {
                name: self.stand_in(known[name], name) for name in _names(function.__code__) if name in known
            }
            names |= {
                "__builtins__": self._builtins | {"__import__": self._import},
                "__name__": known.get("__name__"),
            }
            cells = zip(function.__closure__ or (), function.__code__.co_freevars, strict=True)
            closure = tuple(types.CellType(self.stand_in(cell.cell_contents, name)) for cell, name in cells)
            defaults = self.stand_in(function.__defaults__, "a default argument")
            code = function.__code__
            code = with_numba_constants(code, code.co_filename) if self._is_compiled else code
            if self._is_compiled and any(map(inline_integers, nested(code))):
                trace.graph.caveat = f"{code.co_name} has too many constants for its integers to be followed"
            self.copied |= {id(inner): inner for inner in nested(code)}
            self._copies[function] = types.FunctionType(code, names, None, defaults, closure)
            self._copies[function].__kwdefaults__ = function.__kwdefaults__
            self.codes.add(function.__code__.co_filename)
        return self._copies[function]

    def _call(self, function: Value, /, *args: Value, **keywords: Value) -> Value:
        """A function of scalars can be repeated on its own, so its branches do not multiply the caller's."""
        copy = self._copy(function)
        if all(isinstance(arg, (Tracer, *REALS)) for arg in (*args, *keywords.values())):
            return along_every_path(lambda: copy(*args, **keywords))
        return copy(*args, **keywords)

    def _data(self, value: Value, name: str) -> Value:
        """The stand-in is read-only, so that a write fails the trace and leaves the user's data alone."""
        if isinstance(value, np.ndarray):
            view = value.view()
            view.flags.writeable = False
            return lift(view)
        if isinstance(value, numba.typed.Dict):
            return types.MappingProxyType({key: self.stand_in(entry, name) for key, entry in value.items()})
        parts = [self.stand_in(part, name) for part in value]
        return value._make(parts) if hasattr(value, "_make") else tuple(parts)

    def _callable(self, value: Value, name: str) -> Value:
        home = _home(value)
        if home in ("math", "cmath"):
            return from_math(value) if home == "math" else from_cmath(value)
        if "random" in home or (home.startswith("numba") and not is_ufunc(value)):
            return _Refused(name)
        if is_ufunc(value):
            scalar: Value = self._traced_source(value)
            return lambda *args: entrywise(scalar, *args)
        if isinstance(value, np.ufunc) or (home.startswith("numpy") and not isinstance(value, type)):
            return from_numpy(value, name)
        if isinstance(value, types.FunctionType) and not home.startswith("scipy"):
            made = implementations(value) if self._is_compiled else []
            if made is None or any(version.py_func.__code__ is not value.__code__ for version in made):
                trace.graph.distrust(f"numba runs an overload of {name}, and not its source")
            return functools.partial(self._call, value)
        if isinstance(value, types.MethodType):
            return functools.partial(self.stand_in(value.__func__, name), _Members(value.__self__, self))
        if isinstance(value, functools.partial):
            return functools.partial(self.stand_in(value.func, name), *value.args, **value.keywords)
        is_pure = isinstance(value, type) and issubclass(value, (*_INERT, tuple, Exception))
        return value if is_pure or home == operator.add.__module__ or not self._is_strict else _Refused(name)

    def stand_in(self, value: Value, name: str) -> Value:
        if id(value) in _SAME:
            return _SAME[id(value)]
        if isinstance(value, np.generic) or (isinstance(value, type) and issubclass(value, np.number)):
            with contextlib.suppress(TypeError):  # an abstract type has no dtype
                note_precision(np.dtype(value if isinstance(value, type) else type(value)))
                if self._is_compiled and isinstance(value, type) and issubclass(value, np.integer):
                    return IntegerCast(value)
        if isinstance(value, _INERT):
            return as_in_numba(value) if self._is_compiled else value
        if isinstance(value, types.ModuleType):
            return _Members(value, self)
        if isinstance(value, np.ndarray | tuple | numba.typed.List | numba.typed.Dict) or (
            self._is_strict and isinstance(value, list)
        ):
            return self._data(value, name)
        if not isinstance(value, type) and jitclass_members(value):
            return _Instance(value, self)
        if isinstance(value, numba.types.Number | numba.types.Boolean):
            return self.stand_in(np.dtype(str(value)).type, name)
        if (compiled := as_compiled(value)) is not None:
            if compiled is not value:
                self.compiled.append(value)
                note_cfunc_casts(value)
            return self._traced_source(compiled)
        if callable(value):
            found = self._callable(value, name)
            return giving_integers(found) if self._is_compiled and _home(value) == "math" else found
        return _Refused(name) if self._is_strict else value

    def entry(self, function: Value) -> Value:
        """The stand-in for the objective itself, which may be an object with ``__call__``."""
        method = type(function).__call__
        is_object = isinstance(method, types.FunctionType) and as_compiled(function) is None
        return self.stand_in(types.MethodType(method, function) if is_object else function, "func")
