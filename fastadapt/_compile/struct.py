"""Records that Python owns and kernels reach through one pointer.

A tuple of arrays is copied at every call, and numba's structref counts references atomically, which
makes threads contend. A `Struct` does neither. Its fields lie in a block of 8-byte words, and the Python
object keeps alive all that they point to.

    annotation              words                      a kernel may
    int, float, bool, enum  the value                  assign it
    Pack                    its lanes, on a cache line assign it
    an array                its address and its shape  assign its entries
    a Struct                its address                assign its fields
    tuple[a Struct, ...]    as an array of addresses   index it
    Callable                see `callbacks`            call it, and ask whether it is None

Python must not replace an array or a record while a kernel that reads it is running.
"""

import ctypes
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self, TypeVar

import numba
import numpy as np
from numba import types
from numba.extending import typeof_impl
from numpy.typing import NDArray

from .callbacks import Bound, MachineCode
from .hints import numba_type
from .jit import as_kernel
from .layouts import LAYOUTS, CallbackType, StructType, data_address
from .simd import WIDTH, Pack

Owner = TypeVar("Owner")
Scalars = dict[str, int | float]

_LINE = 64  # bytes in a cache line; each record has lines of its own, so that no two threads share one

_entry_type = functools.cache(numba.from_dtype)


def _scalar_property(word: int, kind: types.Type) -> property:
    if kind == types.float64:
        return property(lambda self: self._floats[word], lambda self, v: self._floats.__setitem__(word, v))

    def write(self: "Struct", value: int) -> None:
        self._words[word] = int(value)

    if kind == types.boolean:
        return property(lambda self: self._words[word] != 0, write)
    return property(lambda self: self._words[word], write)


def _pack_property(word: int) -> property:
    return property(lambda self: self._floats[word : word + WIDTH])


def _array_property(name: str, word: int, kind: types.Array) -> property:
    entry, ndim = kind.dtype, kind.ndim
    if ndim > 2:
        raise TypeError(f"{name} must be a vector or a matrix")

    def assign(self: "Struct", array: NDArray[np.generic]) -> None:
        words, shape = self._words, array.shape
        if _entry_type(array.dtype) is not entry or len(shape) != ndim or not array.flags.c_contiguous:
            raise TypeError(f"{type(self).__name__}.{name} must be {kind}")
        words[word], words[word + 1], words[word + ndim] = data_address(array), shape[0], shape[-1]
        self._held[name] = array

    return property(lambda self: self._held[name], assign)


def _record_property(name: str, word: int, kind: StructType) -> property:
    def assign(self: "Struct", record: "Struct") -> None:
        self._words[word], self._held[name] = kind.address_of(record), record

    return property(lambda self: self._held[name], assign)


def _records_property(name: str, word: int, kind: types.Array) -> property:
    def assign(self: "Struct", records: tuple["Struct", ...]) -> None:
        addresses = np.array([kind.dtype.address_of(record) for record in records], np.int64)
        self._words[word], self._words[word + 1] = data_address(addresses), len(records)
        self._held[name] = records
        self.keep(name, addresses)

    return property(lambda self: self._held[name], assign)


def _callback_property(name: str, word: int, kind: CallbackType) -> property:
    @functools.cache
    def checked_slot(function: Callable[..., object], *bound: StructType) -> int:
        wanted = kind.signature.return_type(*kind.signature.args, *bound)
        callee = as_kernel(function)
        declared = callee.signature  # it may leave out the last arguments, unless it is bound
        if declared != wanted.return_type(*wanted.args[: None if bound else len(declared.args)]):
            raise TypeError(f"{name} must be a kernel of {wanted}, which {function.__name__} is not")
        return callee.wish().address

    def assign(self: "Struct", callback: Callable[..., object] | None) -> None:
        if isinstance(callback, MachineCode):
            words = callback.slot.address, callback.last_argument
        elif isinstance(callback, Bound):
            words = checked_slot(callback.function, callback.record.numba_type), callback.record._address
            if callback.record is self:  # a cycle would keep its arrays until a garbage collection
                callback = callback.function
        else:
            words = (0 if callback is None else checked_slot(callback)), 0
        (self._words[word], self._words[word + 1]), self._held[name] = words, callback

    return property(lambda self: self._held.get(name), assign)


class Struct:
    """Subclass this and annotate the fields. Scalars start at zero, and callbacks as None."""

    # The fields that a paused search needs in order to go on, or None for all.
    STATE: ClassVar[tuple[str, ...] | None] = None

    numba_type: ClassVar[StructType]
    _size: ClassVar[int]
    _scalars: ClassVar[tuple[str, ...]]
    _words: memoryview
    _floats: "memoryview[float]"
    _held: dict[str, Any]
    _address: int

    def __init_subclass__(cls) -> None:
        layout, scalars, word = {}, [], 0
        for name, hint in inspect.get_annotations(cls).items():
            kind = numba_type(hint)
            word += -word % WIDTH if hint is Pack else 0
            layout[name] = (word, kind)
            if hint is Pack:
                field, size = _pack_property(word), WIDTH
            elif isinstance(kind, types.Array):
                make = _records_property if isinstance(kind.dtype, StructType) else _array_property
                field, size = make(name, word, kind), 1 + kind.ndim
            elif isinstance(kind, CallbackType):
                field, size = _callback_property(name, word, kind), 2
            elif isinstance(kind, StructType):
                field, size = _record_property(name, word, kind), 1
            else:
                field, size = _scalar_property(word, kind), 1
                scalars.append(name)
            setattr(cls, name, field)
            word += size
        cls._size, cls._scalars = word, tuple(scalars)
        cls.numba_type = StructType.of(f"{cls.__module__}.{cls.__name__}", layout)

    def __new__(cls, *args: object, **kwargs: object) -> Self:
        self = super().__new__(cls)
        memory = bytearray(8 * cls._size + 2 * _LINE)
        address = ctypes.addressof(ctypes.c_char.from_buffer(memory))
        block = memoryview(memory)[-address % _LINE :][: 8 * cls._size]
        self._words, self._floats = block.cast("q"), block.cast("d")
        self._held, self._address = {}, address + -address % _LINE
        return self

    def twin(self) -> Self:
        """It has the same scalars, and shares all else."""
        other = Struct.__new__(type(self))
        other._words[:], other._held = self._words, self._held.copy()
        return other

    def keep(self, name: str, owner: Owner) -> Owner:
        """Keep alive, and return, something whose address this field holds."""
        self._held[f"owner of {name}"] = (owner,)
        return owner

    def clear(self, *names: str) -> None:
        """Let go of these records or callbacks. No kernel may meet such a record before it is set again."""
        for name in names:
            self._held.pop(name, None)
            self._words[LAYOUTS[self.numba_type][name][0]] = 0

    def check_whole(self) -> None:
        """A kernel that met a missing array or record would crash the process."""
        for name, (_, kind) in LAYOUTS[self.numba_type].items():
            if name not in self._held and isinstance(kind, types.Array | StructType):
                raise TypeError(f"{type(self).__name__}.{name} has not been set")

    def arrays(self) -> dict[str, NDArray[np.generic]]:
        """The array fields, by name."""
        return {name: value for name, value in self._held.items() if isinstance(value, np.ndarray)}

    def scalars(self) -> Scalars:
        """The scalar fields, by name."""
        return {name: getattr(self, name) for name in self._scalars}

    def assign(self, scalars: Scalars) -> None:
        """Undo `scalars`."""
        for name in self._scalars:
            setattr(self, name, scalars[name])

    def refill(self, scalars: Scalars, arrays: Mapping[str, NDArray[np.generic]]) -> None:
        """Undo `scalars` and `arrays`."""
        self.assign(scalars)
        for name in self.arrays():
            setattr(self, name, arrays[name])

    def grow(self, length: int, *names: str) -> None:
        """Make each named array at least this long, keeping its contents."""
        for name in names:
            old = getattr(self, name)
            if len(old) < length:
                new = np.zeros((max(length, 2 * len(old)), *old.shape[1:]), old.dtype)
                new[: len(old)].view(np.uint8)[...] = old.view(np.uint8)  # records copy slowly by field
                setattr(self, name, new)

    def address_of(self, name: str) -> int:
        """Where a scalar field lies."""
        return self._address + 8 * LAYOUTS[self.numba_type][name][0]

    def state_parts(self, prefix: str = "", seen: set[int] | None = None) -> list[tuple[str, int, int]]:
        """The name, the address and the words of each part of its `STATE`, and of the records in that."""
        seen = set() if seen is None else seen
        if self._address in seen:
            return []
        seen.add(self._address)
        runs, others = self._state_fields()
        parts = [(prefix + names, self._address + 8 * word, words) for names, word, words in runs]
        for name in others:
            held = self._held.get(name)
            held = held.record if type(held) is Bound else held
            if isinstance(held, np.ndarray):
                if held.itemsize % 8:
                    raise TypeError(f"{type(self).__name__}.{name} must hold whole words, such as int64")
                parts.append((prefix + name, data_address(held), held.nbytes // 8))
            elif isinstance(held, Struct):
                parts += held.state_parts(f"{prefix}{name}.", seen)
            elif type(held) is tuple:
                for place, record in enumerate(held):
                    parts += record.state_parts(f"{prefix}{name}.{place}.", seen)
        return parts

    @classmethod
    @functools.cache
    def _state_fields(cls) -> tuple[list[tuple[str, int, int]], list[str]]:
        """Of its `STATE`: each run of scalars, by names, first word and length; and the other fields."""
        runs: list[tuple[str, int, int]] = []
        fields = [name for name in LAYOUTS[cls.numba_type] if cls.STATE is None or name in cls.STATE]
        for name in filter(cls._scalars.__contains__, fields):
            word = LAYOUTS[cls.numba_type][name][0]
            names, first, count = runs.pop() if runs and sum(runs[-1][1:]) == word else ("", word, 0)
            runs.append((f"{names} {name}".lstrip(), first, count + 1))
        return runs, [name for name in fields if name not in cls._scalars]


@typeof_impl.register(Struct)
def _type_of_record(record: Struct, context: object) -> StructType:
    return record.numba_type
