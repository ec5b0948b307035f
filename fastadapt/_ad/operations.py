"""The one table of operations: the value, the derivatives, the enclosure and the machine code of each.

`Operation` says what each part means. In a derivative y is the value, and a and b are the operands.
"""

import functools
import math
import operator
from collections.abc import Mapping

import numpy as np

from .._compile import inlined
from .._numerics import elementary, intervals
from .._numerics.special import digamma, sinc, sinc_slope
from . import enclosures, packed
from .operation import ARITY, OPERATIONS, STEPS, Formula, Operation
from .ops import Op
from .routine import Tables
from .vector_code import repeated

__all__ = ["ARITY", "OPERATIONS", "STEPS"]  # They are complete only once this module has run.

# Arithmetic

ADD = Operation(
    Op.ADD, lambda a, b: a + b, lambda y: 1.0, lambda y: 1.0,
    enclose=intervals.add, cost=1, exact=operator.add,
    vector=lambda code, a, b: code.builder.fadd(a, b),
)  # fmt: skip
SUBTRACT = Operation(
    Op.SUBTRACT, lambda a, b: a - b, lambda y: 1.0, lambda y: -1.0,
    enclose=intervals.subtract, cost=1, exact=operator.sub,
    vector=lambda code, a, b: code.builder.fsub(a, b),
)  # fmt: skip
NEGATE = Operation(
    Op.NEGATE, lambda a: -a, lambda y: -1.0,
    enclose=intervals.negate, cost=1, exact=operator.neg, is_internal=True,
    vector=lambda code, a: code.builder.fsub(repeated(-0.0), a),
)  # fmt: skip
MULTIPLY = Operation(
    Op.MULTIPLY, lambda a, b: a * b, lambda y, a, b: b, lambda y, a, b: a,
    enclose=intervals.multiply, cost=2, exact=operator.mul,
    vector=lambda code, a, b: code.builder.fmul(a, b),
)  # fmt: skip
DIVIDE = Operation(
    Op.DIVIDE, lambda a, b: a / b, lambda y, a, b: 1.0 / b, lambda y, a, b: -(y * (1.0 / b)),
    enclose=intervals.divide, cost=5, exact=operator.truediv,
    vector=lambda code, a, b: code.builder.fdiv(a, b),
)  # fmt: skip
# This product is 0 wherever its first factor is, even if the second is NaN.
WEIGH = Operation(
    Op.WEIGH, lambda a, b: a * b if a else 0.0, lambda y, a, b: b, lambda y, a, b: a,
    enclose=enclosures.weighed, hides_nan=True, is_internal=True,
    vector=lambda code, a, b: code.where(a, "==", 0, 0, code.builder.fmul(a, b)),
)  # fmt: skip
ABSOLUTE = Operation(
    Op.ABSOLUTE, lambda a: abs(a), lambda y, a: SIGN(a),
    enclose=intervals.absolute, exact=abs, parity=1,
    vector=lambda code, a: code.intrinsic("fabs", a),
)  # fmt: skip

# Powers

SQUARE = Operation(
    Op.SQUARE, lambda a: a * a, lambda y, a: 2.0 * a,
    enclose=intervals.whole_power, cost=2, exact=lambda a: a * a,
    vector=lambda code, a: code.builder.fmul(a, a),
)  # fmt: skip
WHOLE_POWER = Operation(
    Op.WHOLE_POWER, lambda a, n: a ** int(n), lambda y, a, n: float(n) * a ** int(n - 1),
    enclose=intervals.whole_power, cost=2, exact=operator.pow, has_exponent=True, is_internal=True,
    vector=lambda code, a, n: functools.reduce(code.builder.fmul, [a] * n),
)  # fmt: skip
SQRT = Operation(
    Op.SQRT, lambda a: math.sqrt(a), lambda y: 0.5 / y,
    enclose=intervals.root, exact={1: 1}, needs_positive=True,
    vector=lambda code, a: code.intrinsic("sqrt", a),
)  # fmt: skip
POWER: Operation = Operation(
    Op.POWER, lambda a, b: a**b, lambda y, a, b: b * POWER(a, b - 1.0), lambda y, a, b: WEIGH(y, LOG(a)),
    enclose=intervals.power, cost=32, hides_nan=True,
)  # fmt: skip
# Only a tape has this, for a constant exponent. Its derivative needs no second power.
FIXED_POWER = Operation(
    Op.FIXED_POWER, lambda a, b: a**b, lambda y, a, b: b * (y / a if y != 0 else a ** (b - 1)),
    has_exponent=True, is_internal=True,
)  # fmt: skip
HYPOT = Operation(
    Op.HYPOT, lambda a, b: math.hypot(a, b), lambda y, a, b: a / y, lambda y, a, b: b / y,
    for_intervals=lambda a, b: SQRT(a * a + b * b),
)  # fmt: skip

# The elementary functions that have vector code

SIN = Operation(
    Op.SIN, lambda a: math.sin(a), lambda y, a: COS(a),
    enclose=intervals.sincos, cost=25, exact={0: 0}, parity=-1,
    packed=packed.sines,
    vector=lambda code, a: code.call_for_part(elementary.sincos, a, 0),
)  # fmt: skip
COS: Operation = Operation(
    Op.COS, lambda a: math.cos(a), lambda y, a: -SIN(a),
    enclose=intervals.sincos, cost=25, exact={0: 1}, parity=1,
    packed=packed.cosines,
    vector=lambda code, a: code.call_for_part(elementary.sincos, a, 1),
)  # fmt: skip
EXP = Operation(
    Op.EXP, lambda a: math.exp(a), lambda y: y,
    enclose=intervals.exp, cost=12, exact={0: 1},
    packed=packed.exponentials,
    vector=lambda code, a: code.call(elementary.exp, a),
)  # fmt: skip
LOG: Operation = Operation(
    Op.LOG, lambda a: math.log(a), lambda y, a: 1.0 / a,
    enclose=intervals.log, cost=16, exact={1: 0}, needs_positive=True,
    packed=packed.logarithms,
    vector=lambda code, a: code.call(elementary.log, a),
)  # fmt: skip

# The elementary functions of the C library


def library(
    op: Op,
    value: Formula,
    slope: Formula,
    exact: Mapping[int, int] | None = None,
    enclose: Formula = enclosures.monotonic,
    parity: int = 0,
) -> Operation:
    """A function of one operand, within `intervals.LIBRARY_ERROR`. Without `enclose` it must be monotonic."""
    return Operation(op, value, slope, enclose=enclose, cost=150, exact=exact, parity=parity)


LOG1P = library(Op.LOG1P, lambda a: math.log1p(a), lambda y, a: 1.0 / (1.0 + a), {0: 0})
EXPM1 = library(Op.EXPM1, lambda a: math.expm1(a), lambda y, a: EXP(a), {0: 0})
TAN = library(
    Op.TAN, lambda a: math.tan(a), lambda y: 1.0 + y * y, {0: 0}, enclosures.between_poles, parity=-1
)
SINH = library(Op.SINH, lambda a: math.sinh(a), lambda y, a: COSH(a), {0: 0}, parity=-1)
COSH: Operation = library(
    Op.COSH, lambda a: math.cosh(a), lambda y, a: SINH(a), {0: 1}, enclosures.even, parity=1
)
TANH = library(Op.TANH, lambda a: math.tanh(a), lambda y, a: SQUARE(1.0 / COSH(a)), {0: 0}, parity=-1)
ARCSIN = library(Op.ARCSIN, lambda a: math.asin(a), lambda y, a: 1.0 / SQRT(1.0 - a * a), {0: 0}, parity=-1)
ARCCOS = library(Op.ARCCOS, lambda a: math.acos(a), lambda y, a: -1.0 / SQRT(1.0 - a * a))
ARCTAN = library(Op.ARCTAN, lambda a: math.atan(a), lambda y, a: 1.0 / (1.0 + a * a), {0: 0}, parity=-1)
ARCSINH = library(Op.ARCSINH, lambda a: math.asinh(a), lambda y, a: 1.0 / SQRT(a * a + 1.0), parity=-1)
ARCCOSH = library(Op.ARCCOSH, lambda a: math.acosh(a), lambda y, a: 1.0 / SQRT(a * a - 1.0))
ARCTANH = library(Op.ARCTANH, lambda a: math.atanh(a), lambda y, a: 1.0 / (1.0 - a * a), parity=-1)
CBRT = library(
    Op.CBRT, lambda a: math.copysign(abs(a) ** (1 / 3), a), lambda y: 1.0 / (3.0 * (y * y)), parity=-1
)
ERF = library(
    Op.ERF,
    lambda a: math.erf(a),
    lambda y, a: 2.0 / SQRT(4.0 * ARCTAN(1.0)) * EXP(-(a * a)),
    {0: 0},
    parity=-1,
)
ERFC = library(Op.ERFC, lambda a: math.erfc(a), lambda y, a: -(2.0 / SQRT(4.0 * ARCTAN(1.0)) * EXP(-(a * a))))
ARCTAN2 = Operation(
    Op.ARCTAN2, lambda a, b: math.atan2(a, b),
    lambda y, a, b: b / (a * a + b * b), lambda y, a, b: -a / (a * a + b * b),
    enclose=enclosures.angle, hides_nan=True,
)  # fmt: skip

# Special functions, which have no enclosure. The last two occur in derivatives alone.

LGAMMA = Operation(Op.LGAMMA, lambda a: math.lgamma(a), lambda y, a: DIGAMMA(a))
GAMMA = Operation(Op.GAMMA, lambda a: math.gamma(a), lambda y, a: y * DIGAMMA(a))
SINC = Operation(Op.SINC, sinc, lambda y, a: SINC_SLOPE(a))
DIGAMMA: Operation = Operation(Op.DIGAMMA, digamma, is_internal=True)
SINC_SLOPE: Operation = Operation(Op.SINC_SLOPE, sinc_slope, is_internal=True)

# Choices. NumPy's minimum spreads a NaN, its fmin ignores one, and Python's min keeps its first operand.

MINIMUM = Operation(
    Op.MINIMUM, lambda a, b: b if b < a or b != b else a,
    lambda y, a, b: (b < a) == 0.0, lambda y, a, b: b < a,
    enclose=enclosures.least, is_choice=True,
    vector=lambda code, a, b: code.where(b, "!=", b, b, code.where(b, "<", a, b, a)),
)  # fmt: skip
MAXIMUM = Operation(
    Op.MAXIMUM, lambda a, b: b if a < b or b != b else a,
    lambda y, a, b: (a < b) == 0.0, lambda y, a, b: a < b,
    enclose=enclosures.greatest, is_choice=True,
    vector=lambda code, a, b: code.where(b, "!=", b, b, code.where(a, "<", b, b, a)),
)  # fmt: skip
MIN = Operation(
    Op.MIN, lambda a, b: b if b < a else a, lambda y, a, b: (b < a) == 0.0, lambda y, a, b: b < a,
    enclose=enclosures.least, is_choice=True, hides_nan=True, is_internal=True,
    vector=lambda code, a, b: code.where(b, "<", a, b, a),
)  # fmt: skip
MAX = Operation(
    Op.MAX, lambda a, b: b if a < b else a, lambda y, a, b: (a < b) == 0.0, lambda y, a, b: a < b,
    enclose=enclosures.greatest, is_choice=True, hides_nan=True, is_internal=True,
    vector=lambda code, a, b: code.where(a, "<", b, b, a),
)  # fmt: skip
# An interval that may hold NaN is unknown in any case, so these two need no enclosures of their own.
FMIN = Operation(
    Op.FMIN, lambda a, b: b if b < a or a != a else a,
    lambda y, a, b: ((b < a) | (a != a)) == 0.0, lambda y, a, b: (b < a) | (a != a),
    for_intervals=lambda a, b: MIN(a, b), is_choice=True, hides_nan=True,
    vector=lambda code, a, b: code.where(a, "!=", a, b, code.where(b, "<", a, b, a)),
)  # fmt: skip
FMAX = Operation(
    Op.FMAX, lambda a, b: b if a < b or a != a else a,
    lambda y, a, b: ((a < b) | (a != a)) == 0.0, lambda y, a, b: (a < b) | (a != a),
    for_intervals=lambda a, b: MAX(a, b), is_choice=True, hides_nan=True,
    vector=lambda code, a, b: code.where(a, "!=", a, b, code.where(a, "<", b, b, a)),
)  # fmt: skip

# Steps. A comparison gives 1 or 0.

LESS = Operation(
    Op.LESS, lambda a, b: a < b, enclose=enclosures.comparison, is_step=True,
    vector=lambda code, a, b: code.where(a, "<", b, 1, 0),
)  # fmt: skip
LESS_EQUAL = Operation(
    Op.LESS_EQUAL, lambda a, b: a <= b, enclose=enclosures.comparison, is_step=True,
    vector=lambda code, a, b: code.where(a, "<=", b, 1, 0),
)  # fmt: skip
EQUAL = Operation(
    Op.EQUAL, lambda a, b: a == b, enclose=enclosures.comparison, is_step=True,
    vector=lambda code, a, b: code.where(a, "==", b, 1, 0),
)  # fmt: skip
FLOOR = Operation(
    Op.FLOOR, lambda a: np.floor(a), enclose=lambda a, b: enclosures.rounded_down(a, b, 0.0), is_step=True,
    vector=lambda code, a: code.intrinsic("floor", a),
)  # fmt: skip
RINT = Operation(
    Op.RINT, lambda a: np.rint(a), enclose=lambda a, b: enclosures.rounded_down(a, b, 0.5), is_step=True,
    vector=lambda code, a: code.intrinsic("rint", a),
)  # fmt: skip
SIGN: Operation = Operation(
    Op.SIGN, lambda a: np.sign(a), enclose=enclosures.sign, is_step=True, parity=-1,
    vector=lambda code, a: code.where(a, "<", 0, -1, code.where(0, "<", a, 1, a)),
)  # fmt: skip
# This passes its operand on, with no derivative. That suits an eigenvector in the formula of its eigenvalue.
FROZEN = Operation(Op.FROZEN, lambda a: a, is_step=True, is_internal=True, label="eigvalsh")


@inlined
def _cell(a: float, offset: float, tables: Tables) -> float:
    """The number of the cell that holds `a`, in the sorted table at this offset."""
    first, low, high = int(offset) + 1, 0, int(tables.entries[int(offset)])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if tables.entries[first + middle] <= a else (low, middle)
    return low


SEARCH = Operation(Op.SEARCH, _cell, enclose=enclosures.cells, is_step=True, is_internal=True)
TAKE = Operation(
    Op.TAKE, lambda place, offset, tables: tables.entries[int(offset) + 1 + int(place)],
    enclose=enclosures.entry, is_step=True, is_internal=True,
)  # fmt: skip
