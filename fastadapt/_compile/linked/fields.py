"""Reading the fields of records. The code is written in place, so no field needs a compiled getter."""

import functools

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic

from ..emitting import WORD, Context
from ..layouts import LAYOUTS, StructType, load_word


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, owner: StructType, name: str) -> types.Type | None:
        return LAYOUTS[owner].get(name, (0, None))[1]


@lower_getattr_generic(StructType)
def _read(context: Context, builder: ir.IRBuilder, owner: StructType, block: ir.Value, name: str) -> ir.Value:
    word, kind = LAYOUTS[owner][name]
    if not isinstance(kind, types.Array):
        return load_word(builder, block, word, context.get_value_type(kind), isinstance(kind, StructType))
    entry = context.get_data_type(kind.dtype)
    shape = [load_word(builder, block, word + 1 + axis, WORD, True) for axis in range(kind.ndim)]
    for length in shape:
        builder.assume(builder.icmp_signed(">=", length, WORD(0)))
    strides = [WORD(context.get_abi_sizeof(entry))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    parts = {
        "nitems": functools.reduce(builder.mul, shape),
        "itemsize": strides[-1],
        "data": load_word(builder, block, word, entry.as_pointer(), True),
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
    }
    model = context.data_model_manager[kind]
    array = model.get_value_type()(None)
    for part, value in parts.items():
        array = model.set(builder, array, value, part)
    return array
