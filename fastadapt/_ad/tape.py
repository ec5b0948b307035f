"""A recorded function, as the kernels see it.

Slots hold the inputs, the constant 1, then the nodes. Nodes lie in groups of one operation, and a group
depends on earlier groups only, so the costly functions run on whole packs.
"""

from collections.abc import Callable
from enum import IntEnum

from .._compile.hints import IntegerMatrix, Integers, Vector
from .._compile.struct import Struct
from .routine import Routine, Tables

BLOCK = 256  # lanes that a map writes at once; all its results then stay in the nearest cache
OP, FIRST, END, FLOW, ROUTINE = range(5)  # the columns of `Tape.groups`


class Flow(IntEnum):
    """How derivatives pass through the nodes of a group."""

    TERMS = 0  # by the weights of the terms from `left` up to `right`
    BINARY = 1
    UNARY = 2  # its operand is ``scale * slot[left] + offset``
    NONE = 3


class LoopCode(Struct):
    """See `machine`."""

    run: Callable[[Tables, int, int, int, int, int], float]
    columns: Integers  # their addresses
    lanes: int


class Tape(Struct):
    groups: IntegerMatrix  # END is the slot after a group's last, and ROUTINE a place in `routines`
    routines: tuple[Routine, ...]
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
    loops: tuple[LoopCode, ...]
    tables: Tables
    value: Vector  # this and the next three are work space, a pack longer than the slots
    by_left: Vector
    by_right: Vector
    adjoint: Vector
    lane_value: Vector  # the same for `lane_sweeps`, with a pack for each slot
    lane_by_left: Vector
    lane_by_right: Vector
    lane_adjoint: Vector
