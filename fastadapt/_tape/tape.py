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
    FMIN = 6  # these two ignore a NaN,
    FMAX = 7
    MIN = 8  # and these keep the first operand unless the second compares better
    MAX = 9
    ARCTAN2 = 10
    HYPOT = 11
    SIN = 12  # unary operations, on ``scale * slot[left] + offset``; the first three run on packs
    COS = 13
    EXP = 14
    SQUARE = 15
    WHOLE_POWER = 16  # these two raise to `exponent`
    FIXED_POWER = 17
    SQRT = 18
    ABSOLUTE = 19
    LOG = 20
    LOG1P = 21
    EXPM1 = 22
    TAN = 23
    SINH = 24
    COSH = 25
    TANH = 26
    ARCSIN = 27
    ARCCOS = 28
    ARCTAN = 29
    ARCSINH = 30
    ARCCOSH = 31
    ARCTANH = 32
    ERF = 33
    ERFC = 34
    CBRT = 35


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
