"""The operations of a graph and of a tape."""

from enum import IntEnum, auto


class Op(IntEnum):
    # On a tape alone, over the terms from `left` up to `right`:
    SUM = 0  # their weighted sum
    LOOP = auto()  # machine code, which sets the weights to its partial derivatives

    # Binary:
    MULTIPLY = auto()
    DIVIDE = auto()
    WEIGH = auto()  # a product that is 0 where its first factor is, whatever the second
    POWER = auto()
    MINIMUM = auto()  # these two spread a NaN,
    MAXIMUM = auto()
    FMIN = auto()  # these ignore it,
    FMAX = auto()
    MIN = auto()  # and these keep the first operand unless the second compares better
    MAX = auto()
    ARCTAN2 = auto()
    HYPOT = auto()
    LESS = auto()  # from here to TAKE the derivatives are zero; a comparison gives 1 or 0
    LESS_EQUAL = auto()
    EQUAL = auto()
    SEARCH = auto()  # the cell that holds `a` in the sorted table at offset `b`
    TAKE = auto()  # entry `a` of the table at offset `b`

    # Unary; on a tape the operand is ``scale * slot[left] + offset``, and the first four run on packs:
    SIN = auto()
    COS = auto()
    EXP = auto()
    LOG = auto()
    SQUARE = auto()
    WHOLE_POWER = auto()  # of 3 or more, which a graph holds in `right`
    FIXED_POWER = auto()  # on a tape alone
    SQRT = auto()
    ABSOLUTE = auto()
    LOG1P = auto()
    EXPM1 = auto()
    TAN = auto()
    SINH = auto()
    COSH = auto()
    TANH = auto()
    ARCSIN = auto()
    ARCCOS = auto()
    ARCTAN = auto()
    ARCSINH = auto()
    ARCCOSH = auto()
    ARCTANH = auto()
    ERF = auto()
    ERFC = auto()
    CBRT = auto()
    LGAMMA = auto()
    GAMMA = auto()
    SINC = auto()
    DIGAMMA = auto()  # these two occur in derivatives alone
    SINC_SLOPE = auto()
    FLOOR = auto()  # from here to FROZEN the derivatives are zero
    RINT = auto()
    SIGN = auto()
    FROZEN = auto()  # its operand, taken as a constant

    # In a graph alone:
    NEGATE = auto()
    REDUCE = auto()  # the sum over the `right` lanes of its operand
    ADD = auto()
    SUBTRACT = auto()
    INPUT = auto()  # from here on the leaves; this one is variable `left`
    CONSTANT = auto()  # the float `left`
    DATA = auto()  # a float in each lane, from array `left`
    GATHER = auto()  # a node in each lane, from array `left`


ARITY = [0 if op >= Op.INPUT else 1 if Op.SIN <= op <= Op.REDUCE else 2 for op in Op]
STEPS = frozenset(op for op in Op if Op.LESS <= op <= Op.TAKE or Op.FLOOR <= op <= Op.FROZEN)
