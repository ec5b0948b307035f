"""The names of the nodes of a graph and of a tape. A checkpoint knows a proof's graph by these numbers."""

from enum import IntEnum, unique


@unique
class Op(IntEnum):
    # These give a graph its structure.
    INPUT = 56  # The variable number `left`.
    CONSTANT = 57  # The float `left`.
    DATA = 58  # A float in each lane, from array number `left`.
    GATHER = 59  # A node in each lane, from array number `left`.
    REDUCE = 53  # The sum of its operand over `right` lanes.

    # These occur only on a tape. They take the terms from `left` up to `right`.
    SUM = 0  # The weighted sum of the terms.
    LOOP = 1  # Machine code, which sets the terms' weights to its partial derivatives.

    # The module `operations` defines the rest.
    MULTIPLY = 2
    DIVIDE = 3
    WEIGH = 4
    POWER = 5
    MINIMUM = 6
    MAXIMUM = 7
    FMIN = 8
    FMAX = 9
    MIN = 10
    MAX = 11
    ARCTAN2 = 12
    HYPOT = 13
    LESS = 14
    LESS_EQUAL = 15
    EQUAL = 16
    SEARCH = 17
    TAKE = 18
    SIN = 19
    COS = 20
    EXP = 21
    LOG = 22
    SQUARE = 23
    WHOLE_POWER = 24
    FIXED_POWER = 25
    SQRT = 26
    ABSOLUTE = 27
    LOG1P = 28
    EXPM1 = 29
    TAN = 30
    SINH = 31
    COSH = 32
    TANH = 33
    ARCSIN = 34
    ARCCOS = 35
    ARCTAN = 36
    ARCSINH = 37
    ARCCOSH = 38
    ARCTANH = 39
    ERF = 40
    ERFC = 41
    CBRT = 42
    LGAMMA = 43
    GAMMA = 44
    SINC = 45
    DIGAMMA = 46
    SINC_SLOPE = 47
    FLOOR = 48
    RINT = 49
    SIGN = 50
    FROZEN = 51
    NEGATE = 52
    ADD = 54
    SUBTRACT = 55
