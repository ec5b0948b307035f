"""Running a tape: one sweep forward for the value, one back for the gradient."""

import math

import numpy as np

from .._compile.hints import Vector
from .._compile.jit import inlined, kernel
from .._compile.native import address_of, caller
from .._compile.simd import WIDTH, Pack, lane, load, splat, store, with_lane
from .._numerics.elementary import exp, log, sincos
from .._numerics.special import digamma, sinc, sinc_slope
from .ops import Op
from .tape import Tape

call_loop = caller(float, Tape, int, int, int, int, int)


@inlined
def look_up(tables: Vector, op: int, a: float, b: float) -> float:
    first = int(b) + 1
    if op == Op.TAKE:
        return tables[first + int(a)]
    low, high = 0, int(tables[first - 1])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if tables[first + middle] <= a else (low, middle)
    return low


@kernel
def _binary(tape: Tape, op: int, a: float, b: float) -> tuple[float, float, float]:
    """The result and its two partial derivatives."""
    if op >= Op.SEARCH:
        return look_up(tape.tables, op, a, b), 0.0, 0.0
    if op >= Op.LESS:
        return 1.0 if (a < b and op != Op.EQUAL) or (a == b and op != Op.LESS) else 0.0, 0.0, 0.0
    if op == Op.WEIGH:
        return a * b if a else 0.0, b, a
    if op == Op.POWER:
        power = a**b
        return power, b * a ** (b - 1), power * math.log(a) if power != 0 else 0.0
    if op == Op.ARCTAN2:
        return math.atan2(a, b), b / (a * a + b * b), -a / (a * a + b * b)
    if op == Op.HYPOT:
        length = math.hypot(a, b)
        return length, a / length, b / length
    is_better = b < a if op in (Op.MINIMUM, Op.FMIN, Op.MIN) else b > a
    if is_better or (op <= Op.FMAX and math.isnan(b if op <= Op.MAXIMUM else a)):
        return b, 0.0, 1.0
    return a, 1.0, 0.0


@inlined
def _whole_power(a: float, exponent: float) -> tuple[float, float]:
    lower = a
    for _ in range(int(exponent) - 2):
        lower *= a
    return lower * a, exponent * lower


@kernel
def unary(op: int, a: float, exponent: float) -> tuple[float, float]:
    """The result and its derivative."""
    if op == Op.FIXED_POWER:
        power = a**exponent
        return power, exponent * (power / a if power != 0 else a ** (exponent - 1))
    if op >= Op.FLOOR:
        return np.floor(a) if op == Op.FLOOR else np.rint(a) if op == Op.RINT else np.sign(
            a
        ) if op == Op.SIGN else a, 0.0
    if op >= Op.DIGAMMA:
        return digamma(a) if op == Op.DIGAMMA else sinc_slope(a), math.nan
    if op == Op.SINC:
        return sinc(a), sinc_slope(a)
    if op >= Op.LGAMMA:
        return (
            (math.lgamma(a), digamma(a)) if op == Op.LGAMMA else (math.gamma(a), math.gamma(a) * digamma(a))
        )
    if op == Op.LOG1P:
        return math.log1p(a), 1 / (1 + a)
    if op == Op.EXPM1:
        return math.expm1(a), math.exp(a)
    if op == Op.TAN:
        return math.tan(a), 1 + math.tan(a) ** 2
    if op == Op.SINH:
        return math.sinh(a), math.cosh(a)
    if op == Op.COSH:
        return math.cosh(a), math.sinh(a)
    if op == Op.TANH:
        return math.tanh(a), 1 / math.cosh(a) ** 2
    if op == Op.ARCSIN:
        return math.asin(a), 1 / math.sqrt(1 - a * a)
    if op == Op.ARCCOS:
        return math.acos(a), -1 / math.sqrt(1 - a * a)
    if op == Op.ARCTAN:
        return math.atan(a), 1 / (1 + a * a)
    if op == Op.ARCSINH:
        return math.asinh(a), 1 / math.sqrt(a * a + 1)
    if op == Op.ARCCOSH:
        return math.acosh(a), 1 / math.sqrt(a * a - 1)
    if op == Op.ARCTANH:
        return math.atanh(a), 1 / (1 - a * a)
    if op == Op.CBRT:
        root = math.copysign(abs(a) ** (1 / 3), a)
        return root, 1 / (3 * root * root)
    bell = 2 / math.sqrt(math.pi) * math.exp(-a * a)
    return (math.erf(a), bell) if op == Op.ERF else (math.erfc(a), -bell)


@kernel
def lane_by_lane(tape: Tape, op: int, a: Pack, b: Pack) -> Pack:
    """For the operations that a loop has no vector code for."""
    for k in range(WIDTH):
        value = _binary(tape, op, lane(a, k), lane(b, k))[0] if op < Op.SIN else unary(op, lane(a, k), 0.0)[0]
        a = with_lane(a, k, value)
    return a


@inlined
def _run_loop(tape: Tape, slot: int) -> float:
    first, loop = tape.left[slot], tape.loops[int(tape.exponent[slot])]
    for term in range(np.uint64(first), np.uint64(tape.right[slot])):
        tape.term_value[term], tape.term_weight[term] = tape.value[np.uint64(tape.term_slot[term])], 0.0
    operands, weights = address_of(tape.term_value, first), address_of(tape.term_weight, first)
    return call_loop(loop[0], (tape, operands, weights, loop[1], 0, loop[2]))


@inlined
def _on_packs(tape: Tape, op: int, first: int, end: int) -> None:
    """Replace the arguments in a group's slots by the results. What spills over is written later."""
    value, by_left = tape.value, tape.by_left
    for at in range(first, end, WIDTH):
        if op == Op.EXP:
            result = slope = exp(load(value, at))
        elif op == Op.LOG:
            result, slope = log(load(value, at)), 1.0 / load(value, at)
        else:
            sine, cosine = sincos(load(value, at))
            result, slope = (sine, cosine) if op == Op.SIN else (cosine, sine * -1.0)
        store(result, value, at)
        store(slope, by_left, at)


@kernel
def forward(tape: Tape, x: Vector) -> float:
    value, by_left, by_right = tape.value, tape.by_left, tape.by_right
    left, right, scale, offset = tape.left, tape.right, tape.scale, tape.offset
    term_slot, term_weight = tape.term_slot, tape.term_weight
    for i in range(len(x)):
        value[i] = x[i]
    for group in range(len(tape.groups)):
        op, first, end = tape.groups[group, 0], tape.groups[group, 1], tape.groups[group, 2]
        slots = range(np.uint64(first), np.uint64(end))  # unsigned indices skip the test for negative ones
        if op == Op.SUM:
            for k in slots:
                total = 0.0
                for term in range(np.uint64(left[k]), np.uint64(right[k])):
                    total += term_weight[term] * value[np.uint64(term_slot[term])]
                value[k] = total
        elif op == Op.LOOP:
            for k in slots:
                value[k] = _run_loop(tape, k)
        elif op < Op.SIN:
            for k in slots:
                a, b = value[np.uint64(left[k])], value[np.uint64(right[k])]
                if op == Op.MULTIPLY:
                    value[k], by_left[k], by_right[k] = a * b, b, a
                elif op == Op.DIVIDE:
                    value[k], by_left[k], by_right[k] = a / b, 1 / b, -a / b / b
                else:
                    value[k], by_left[k], by_right[k] = _binary(tape, op, a, b)
        else:
            store(splat(1.0), value, end)  # stale lanes must not send a pack down the libm path
            for k in slots:
                value[k] = scale[k] * value[np.uint64(left[k])] + offset[k]
            if op <= Op.LOG:
                _on_packs(tape, op, first, end)
            elif op == Op.SQUARE:
                for k in slots:
                    value[k], by_left[k] = value[k] * value[k], 2 * value[k]
            elif op == Op.WHOLE_POWER:
                for k in slots:
                    value[k], by_left[k] = _whole_power(value[k], tape.exponent[k])
            elif op == Op.SQRT:
                for k in slots:
                    value[k], by_left[k] = math.sqrt(value[k]), 0.5 / math.sqrt(value[k])
            elif op == Op.ABSOLUTE:
                for k in slots:
                    value[k], by_left[k] = abs(value[k]), np.sign(value[k])
            else:
                for k in slots:
                    value[k], by_left[k] = unary(op, value[k], tape.exponent[k])
    return value[tape.output]


@kernel
def backward(tape: Tape, out: Vector) -> None:
    """The gradient at the point of the last `forward`."""
    adjoint, by_left, by_right = tape.adjoint, tape.by_left, tape.by_right
    left, right, scale = tape.left, tape.right, tape.scale
    term_slot, term_weight = tape.term_slot, tape.term_weight
    for i in range(len(adjoint)):
        adjoint[i] = 0.0
    adjoint[tape.output] = 1.0
    for group in range(len(tape.groups) - 1, -1, -1):
        op, first, end = tape.groups[group, 0], tape.groups[group, 1], tape.groups[group, 2]
        if op >= Op.FLOOR or Op.LESS <= op <= Op.TAKE:
            continue
        for k in range(np.uint64(first), np.uint64(end)):
            weight = adjoint[k]
            if weight == 0:  # an unused node may have an infinite slope
                continue
            if op <= Op.LOOP:
                for term in range(np.uint64(left[k]), np.uint64(right[k])):
                    adjoint[np.uint64(term_slot[term])] += weight * term_weight[term]
            elif op < Op.SIN:
                adjoint[np.uint64(left[k])] += weight * by_left[k]
                adjoint[np.uint64(right[k])] += weight * by_right[k]
            else:
                adjoint[np.uint64(left[k])] += weight * by_left[k] * scale[k]
    for i in range(len(out)):
        out[i] = adjoint[i]
