"""Slots: words that hold where a kernel's code starts, or 0 until it has been linked.

A call through an empty slot first has Python fill it. So a kernel that no run reaches is never compiled.
"""

import ctypes

from llvmlite import ir
from numba.core import cgutils
from numba.core.base import BaseContext

SLOT = ".slot"  # after a kernel's symbol
FILL = "fastadapt.fill"  # the symbol of a C function that takes the address of a slot

_WORD = ir.IntType(64)


class Slot(ctypes.c_int64):
    @property
    def address(self) -> int:
        return ctypes.addressof(self)


def named_slot(builder: ir.IRBuilder, symbol: str) -> ir.Value:
    name = symbol + SLOT
    return builder.module.globals.get(name) or ir.GlobalVariable(builder.module, _WORD, name)


def code_in(context: BaseContext, builder: ir.IRBuilder, slot: ir.Value, kind: ir.FunctionType) -> ir.Value:
    """Emit what finds the code. If the slot cannot be filled, the calling kernel ends with an error."""
    first, before = builder.load_atomic(slot, "acquire", 8), builder.block
    with cgutils.if_unlikely(builder, builder.icmp_unsigned("==", first, _WORD(0))):
        fill = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(ir.VoidType(), [slot.type]), FILL
        )
        fill.attributes.add("cold")
        builder.call(fill, [slot])
        second = builder.load_atomic(slot, "acquire", 8)
        with cgutils.if_unlikely(builder, builder.icmp_unsigned("==", second, _WORD(0))):
            context.call_conv.return_exc(builder)
        after = builder.block
    address = builder.phi(_WORD)
    address.add_incoming(first, before)
    address.add_incoming(second, after)
    return builder.inttoptr(address, kind.as_pointer())
