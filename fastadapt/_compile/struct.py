"""Records of scalars and arrays that Python owns and kernels reach through one pointer.

A tuple of arrays is copied at every call, and numba's structref counts references atomically, which
makes threads contend. A `Struct` does neither. Its fields lie in a block of 8-byte words: a scalar or a
nested struct takes one, an array its address and its shape. The Python object keeps them all alive.
Kernels may assign scalars and array elements; only Python may replace an array.
"""

import inspect
from typing import Any, ClassVar, Self

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox
from numba.np import arrayobj, numpy_support

from .hints import numba_type

_WORD = ir.IntType(64)
_LINE_WORDS = 8  # a cache line; blocks are padded by one at each end so that no two threads share one


class _StructType(types.Type):
    def __init__(self, name: str, layout: dict[str, tuple[int, Any]]) -> None:
        self.layout = layout
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, tuple(self.layout.items())


def _scalar_property(word: int, kind: Any) -> property:
    if kind == types.float64:
        return property(lambda self: self._floats[word], lambda self, v: self._floats.__setitem__(word, v))

    def write(self: "Struct", value: Any) -> None:
        self._words[word] = int(value)

    if kind == types.boolean:
        return property(lambda self: self._words[word] != 0, write)
    return property(lambda self: self._words[word], write)


def _held_property(name: str, word: int, kind: Any) -> property:
    dtype = numpy_support.as_dtype(kind.dtype) if isinstance(kind, types.Array) else None

    def assign(self: "Struct", value: Any) -> None:
        if dtype is None:
            self._words[word] = value._address
        elif value.dtype == dtype and value.ndim == kind.ndim and value.flags.c_contiguous:
            self._words[word] = value.ctypes.data
            for axis, length in enumerate(value.shape, 1):
                self._words[word + axis] = length
        else:
            raise TypeError(f"{type(self).__name__}.{name} must be {kind}")
        self._held[name] = value

    return property(lambda self: self._held[name], assign)


class Struct:
    """Subclass this and annotate the fields. Scalars start at zero."""

    _numba_type_: ClassVar[Any]
    _size: ClassVar[int]
    _scalars: ClassVar[tuple[str, ...]]
    _words: memoryview
    _floats: Any
    _held: dict[str, Any]
    _owners: list[Any]
    _address: int

    def __init_subclass__(cls) -> None:
        layout, scalars, word = {}, [], 0
        for name, hint in inspect.get_annotations(cls).items():
            kind = numba_type(hint)
            layout[name] = (word, kind)
            if isinstance(kind, types.Array | _StructType):
                setattr(cls, name, _held_property(name, word, kind))
            else:
                setattr(cls, name, _scalar_property(word, kind))
                scalars.append(name)
            word += 1 + getattr(kind, "ndim", 0)
        cls._size, cls._scalars = word, tuple(scalars)
        cls._numba_type_ = _StructType(f"fastadapt.{cls.__name__}", layout)

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        self = super().__new__(cls)
        block = np.zeros(cls._size + 2 * _LINE_WORDS, np.int64)[_LINE_WORDS:]
        self._words = block.data.cast("B").cast("q")
        self._floats = block.data.cast("B").cast("d")
        self._held, self._owners = {}, []
        self._address = block.ctypes.data
        return self

    def keep(self, owner: Any) -> Any:
        """Keep alive, and return, something whose address a field holds."""
        self._owners.append(owner)
        return owner

    def arrays(self) -> dict[str, Any]:
        """The array fields, by name."""
        return {name: value for name, value in self._held.items() if isinstance(value, np.ndarray)}

    def scalars(self) -> dict[str, Any]:
        """The scalar fields, by name."""
        return {name: getattr(self, name) for name in self._scalars}

    def assign(self, scalars: dict[str, Any]) -> None:
        """Undo `scalars`."""
        for name in self._scalars:
            setattr(self, name, scalars[name])

    def refill(self, scalars: dict[str, Any], arrays: dict[str, Any]) -> None:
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


class Opaque(Struct):
    """Any record, for a kernel that only hands it on to one that knows its fields."""

    def __init__(self, record: Struct) -> None:
        self._address = self.keep(record)._address


@register_model(_StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return kind.layout[name][1] if name in kind.layout else None


def _slot(builder: Any, block: Any, word: int, stored: Any) -> Any:
    return builder.bitcast(builder.gep(block, [_WORD(word)]), stored.as_pointer())


@lower_getattr_generic(_StructType)
def _read(context: Any, builder: Any, owner: Any, block: Any, name: str) -> Any:
    word, kind = owner.layout[name]
    if not isinstance(kind, types.Array):
        if kind == types.boolean:
            return builder.icmp_unsigned("!=", builder.load(_slot(builder, block, word, _WORD)), _WORD(0))
        return builder.load(_slot(builder, block, word, context.get_value_type(kind)))
    array = arrayobj.make_array(kind)(context, builder)
    shape = [builder.load(_slot(builder, block, word + 1 + axis, _WORD)) for axis in range(kind.ndim)]
    for length in shape:
        builder.assume(builder.icmp_signed(">=", length, _WORD(0)))
    strides = [_WORD(numpy_support.as_dtype(kind.dtype).itemsize)]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.load(_slot(builder, block, word, array.data.type))
    arrayobj.populate_array(array, data, shape, strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


@lower_setattr_generic(_StructType)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    word, kind = signature.args[0].layout[name]
    if isinstance(kind, types.Array | _StructType):
        raise TypeError(f"a kernel cannot replace {name}")
    value = context.cast(builder, arguments[1], signature.args[1], kind)
    if kind == types.boolean:
        value = builder.zext(value, _WORD)
    builder.store(value, _slot(builder, arguments[0], word, value.type))


@unbox(_StructType)
def _unbox(kind: Any, instance: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(instance, "_address")
    block = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(block, is_error=cgutils.is_not_null(c.builder, c.pyapi.err_occurred()))
