"""How records and callbacks lie in memory, and the numba types that stand for them."""

import ctypes
import operator
import zlib
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import NativeValue, lower_builtin, lower_setattr_generic, models, register_model, unbox
from numpy.typing import NDArray

from .emitting import WORD, Context, Signature, Values

Layout = dict[str, tuple[int, types.Type]]  # the first word and the type of each field

LAYOUTS: dict["StructType", Layout] = {}  # apart from the types, which numba pickles into its cache

_read_word = ctypes.c_ssize_t.from_address


def data_address(array: NDArray[np.generic]) -> int:
    """``array.ctypes.data`` in a tenth of the time. NumPy's C interface puts it first after the header."""
    return _read_word(id(array) + object.__basicsize__).value


class StructType(types.Type):
    """A pointer to the words of a `Struct`. Its name includes a checksum of its layout."""

    @classmethod
    def of(cls, name: str, layout: Layout) -> "StructType":
        kind = cls(f"{name}.{zlib.crc32(repr(layout).encode()):x}")
        LAYOUTS[kind] = layout
        return kind

    def address_of(self, record: Any) -> int:
        if getattr(record, "numba_type", None) is not self:
            raise TypeError(f"a {type(record).__name__} stands where a {self} must")
        return record._address


class CallbackType(types.Callable):
    """Two words: the address of a slot, and of a record that is passed after the other arguments."""

    def __init__(self, signature: Signature) -> None:
        self.signature = signature
        super().__init__(f"Callback[{signature}]")

    @property
    def with_record(self) -> Signature:
        """The caller clears its own arguments away, so code that takes fewer than these ignores the rest."""
        return self.signature.return_type(*self.signature.args, types.int64)

    def get_call_type(self, context: Context, arguments: tuple[types.Type], _: object) -> Signature | None:
        return self.signature.replace(recvr=self) if len(arguments) == len(self.signature.args) else None

    def get_call_signatures(self) -> tuple[list[Signature], bool]:
        return [self.signature], False

    def get_impl_key(self, signature: Signature) -> object:
        return CallbackType


def represent(kind: type, value_type: ir.Type) -> None:
    """Tell numba that each value of this class of types is one LLVM value."""

    @register_model(kind)
    class Model(models.PrimitiveModel):
        def __init__(self, manager: object, instance: types.Type) -> None:
            super().__init__(manager, instance, value_type)


represent(StructType, WORD.as_pointer())
represent(CallbackType, ir.ArrayType(WORD, 2))


@lower_builtin(operator.is_, CallbackType, types.none)
def _is_none(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values) -> ir.Value:
    return builder.icmp_unsigned("==", builder.extract_value(values[0], 0), WORD(0))


def _pointer(builder: ir.IRBuilder, block: ir.Value, word: int, stored: ir.Type) -> ir.Value:
    return builder.bitcast(builder.gep(block, [WORD(word)]), stored.as_pointer())


def load_word(builder: ir.IRBuilder, block: ir.Value, word: int, stored: ir.Type, is_fixed: bool) -> ir.Value:
    """A fixed word stays as it is while a kernel runs, so LLVM need not load it again after each store."""
    if stored == ir.IntType(1):
        return builder.icmp_unsigned("!=", builder.load(_pointer(builder, block, word, WORD)), WORD(0))
    value = builder.load(_pointer(builder, block, word, stored))
    if is_fixed:
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_setattr_generic(StructType)
def _write(context: Context, builder: ir.IRBuilder, signature: Signature, values: Values, name: str) -> None:
    word, kind = LAYOUTS[signature.args[0]][name]
    if isinstance(kind, types.Array | StructType | CallbackType):
        raise TypeError(f"a kernel cannot replace {name}")
    value = builder.zext(values[1], WORD) if kind == types.boolean else values[1]
    builder.store(value, _pointer(builder, values[0], word, value.type))


@unbox(StructType)
def _unbox(kind: StructType, instance: ir.Value, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(instance, "_address")
    block = c.builder.bitcast(c.pyapi.long_as_voidptr(address), WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(block)
