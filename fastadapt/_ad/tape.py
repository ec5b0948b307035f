"""A recorded function, as the kernels see it.

Slots hold the inputs, the constant 1, then the nodes. Nodes lie in groups of one operation, and a group
depends on earlier groups only, so the costly functions run on whole packs.
"""

from collections.abc import Callable
from enum import IntEnum

from .._compile import IntegerMatrix, Integers, Struct, Vector
from .routine import Routine, Tables

BLOCK = 256  # A loop writes this many lanes at once, so that its results stay in the nearest cache.
OP, FIRST, END, FLOW, ROUTINE = range(5)  # These are the columns of `Tape.groups`.


class Flow(IntEnum):
    """How derivatives pass through the nodes of a group."""

    TERMS = 0  # They pass by the weights of the terms from `left` up to `right`.
    BINARY = 1
    UNARY = 2  # The operand is ``scale * slot[left] + offset``.
    NONE = 3


class LoopCode(Struct):
    """A compiled loop. The module `machine` describes how it is called."""

    run: Callable[[Tables, int, int, int, int, int], float]
    columns: Integers  # The address of each column.
    lanes: int


class Tape(Struct):
    groups: IntegerMatrix  # END is the slot after a group's last, and ROUTINE is a place in `routines`.
    routines: tuple[Routine, ...]
    outputs: Integers
    output: int  # The slot of the first output.
    left: Integers
    right: Integers
    scale: Vector
    offset: Vector
    exponent: Vector
    term_slot: Integers
    term_weight: Vector
    term_value: Vector  # The operands of all loops, side by side.
    loops: tuple[LoopCode, ...]
    tables: Tables
    value: Vector  # This and the next three are work space, with one pack more than there are slots.
    by_left: Vector
    by_right: Vector
    adjoint: Vector
    lane_value: Vector  # These four are the work space of `lane_sweeps`, with a pack for each slot.
    lane_by_left: Vector
    lane_by_right: Vector
    lane_adjoint: Vector
