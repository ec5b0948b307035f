"""Slots: words through which machine code finds other machine code.

A kernel's slot holds 0 until the kernel is compiled, and a call through it then first has Python fill it. So
a kernel that no run reaches is never compiled.
"""

import ctypes
import threading
from collections.abc import Callable

from llvmlite import binding as llvm
from llvmlite import ir

from .emitting import WORD, call_symbol

_TRY_PYTHON = "fastadapt.try_python"
_failure = threading.local()


class Slot(ctypes.Structure):
    """`code` is an address, of whatever the back end calls. `fill` is a Python function that sets it."""

    _fields_ = (("code", ctypes.c_int64), ("fill", ctypes.py_object))
    owner: object  # keeps the code alive

    @property
    def address(self) -> int:
        return ctypes.addressof(self)


@ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.py_object)
def _try_python(function: Callable[[], object]) -> bool:
    try:
        function()
    except BaseException as error:  # ctypes would print it and go on
        _failure.error = error
        return False
    return True


llvm.add_symbol(_TRY_PYTHON, ctypes.cast(_try_python, ctypes.c_void_p).value)


def emit_try_python(builder: ir.IRBuilder, identity: ir.Value) -> ir.Value:
    """Write a call of the Python function with this ``id``. Its value is whether that raised nothing."""
    return builder.icmp_unsigned("==", call_symbol(builder, _TRY_PYTHON, WORD, identity), WORD(1))


def take_failure() -> BaseException:
    """What the last such call on this thread raised. Only Ctrl-C can keep it from being recorded."""
    return vars(_failure).pop("error", None) or KeyboardInterrupt()
