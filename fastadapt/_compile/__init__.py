"""What the kernels need from numba: decorators, records by pointer, SIMD packs and native calls.

Two back ends compile the same kernels. `plain` keeps to what numba documents. `linked` compiles several
times sooner, through numba's internals.
"""

from .callbacks import bound
from .hints import IntegerMatrix, Integers, Matrix, Vector
from .jit import inlined, kernel, rare, wish_for
from .struct import Struct

__all__ = [
    "IntegerMatrix",
    "Integers",
    "Matrix",
    "Struct",
    "Vector",
    "bound",
    "inlined",
    "kernel",
    "rare",
    "wish_for",
]
