"""A recorded function, as the kernels see it.

Slots hold the inputs, the constant 1, then the nodes. Nodes lie in groups of one operation, and a group
depends on earlier groups only, so the costly functions run on whole packs.
"""

from .._compile.hints import IntegerMatrix, Integers, Vector
from .._compile.struct import Struct

BLOCK = 256  # lanes that a map writes at once


class Tape(Struct):
    groups: IntegerMatrix  # a row is an operation, its first slot and the slot after its last
    outputs: Integers
    output: int  # the first of them
    left: Integers
    right: Integers
    scale: Vector
    offset: Vector
    exponent: Vector
    term_slot: Integers
    term_weight: Vector
    term_value: Vector  # the operands of loops, side by side
    loops: IntegerMatrix  # see `loop_table`
    tables: Vector
    value: Vector  # this and the next three are work space, a pack longer than the slots
    by_left: Vector
    by_right: Vector
    adjoint: Vector
