"""A recorded function, as the kernels see it.

Slots hold the inputs, the constant 1, then the nodes. Nodes lie in groups of one operation, and a group
depends on earlier groups only, so the costly functions run on whole packs.
"""

from enum import IntEnum

from .._compile.hints import IntegerMatrix, Integers, Vector
from .._compile.struct import Struct


class Op(IntEnum):
    SUM = 0  # of the weighted terms from `left` up to `right`
    MULTIPLY = 1  # binary operations, on the slots `left` and `right`
    DIVIDE = 2
    POWER = 3
    MINIMUM = 4
    MAXIMUM = 5
    ARCTAN2 = 6
    HYPOT = 7
    SIN = 8  # unary operations, on ``scale * slot[left] + offset``; the first three run on packs
    COS = 9
    EXP = 10
    SQUARE = 11
    WHOLE_POWER = 12  # these two raise to `exponent`
    FIXED_POWER = 13
    SQRT = 14
    ABSOLUTE = 15
    LOG = 16
    LOG1P = 17
    EXPM1 = 18
    TAN = 19
    SINH = 20
    COSH = 21
    TANH = 22
    ARCSIN = 23
    ARCCOS = 24
    ARCTAN = 25
    ARCSINH = 26
    ARCCOSH = 27
    ARCTANH = 28
    ERF = 29
    ERFC = 30
    CBRT = 31


class Tape(Struct):
    groups: IntegerMatrix  # a row is an operation, its first slot and the slot after its last
    output: int
    left: Integers
    right: Integers
    scale: Vector
    offset: Vector
    exponent: Vector
    term_slot: Integers
    term_weight: Vector
    value: Vector  # this and the next three are work space, a pack longer than the slots
    by_left: Vector
    by_right: Vector
    adjoint: Vector
