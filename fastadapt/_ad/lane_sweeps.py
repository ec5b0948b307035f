"""Running a tape at eight points at once, one in each lane of a pack.

Each lane gets the very bits that `interpreter` would give it.
"""

from .._compile import Vector, inlined, kernel
from .._compile.native import lowest_bit
from .._compile.simd import (
    WIDTH,
    Pack,
    blend,
    if_below,
    lanes_equal,
    load,
    magnitude,
    splat,
    square_root,
    store,
)
from .ops import Op
from .routine import Routine
from .tape import END, FIRST, FLOW, OP, ROUTINE, Flow, Tape


@inlined
def _operand(tape: Tape, slot: int) -> Pack:
    return load(tape.lane_value, WIDTH * tape.left[slot]) * tape.scale[slot] + tape.offset[slot]


@inlined
def _whole_power(base: Pack, exponent: int) -> Pack:
    """Square repeatedly, in the order that numba's own power does."""
    power = splat(1.0)
    while exponent:
        power = power * base if exponent & 1 else power
        base, exponent = base * base, exponent >> 1
    return power


@kernel
def _run_by_lane(tape: Tape, routine: Routine, first: int, end: int, lanes: int) -> None:
    value = tape.lane_value
    while lanes:
        lane, lanes = lowest_bit(lanes), lanes & lanes - 1
        for k in range(first, end):
            a, b = value[WIDTH * tape.left[k] + lane], value[WIDTH * tape.right[k] + lane]
            if routine.arity == 1:
                a, b = tape.scale[k] * a + tape.offset[k], tape.exponent[k]
            value[WIDTH * k + lane] = y = routine.value(a, b)
            if routine.by_left is not None:
                tape.lane_by_left[WIDTH * k + lane] = routine.by_left(y, a, b)
            if routine.by_right is not None:
                tape.lane_by_right[WIDTH * k + lane] = routine.by_right(y, a, b)


@inlined
def _unary(tape: Tape, op: int, slot: int) -> tuple[Pack, Pack]:
    """The value and the slope of one of the operations that have no routine."""
    a = _operand(tape, slot)
    if op == Op.SQUARE:
        return a * a, a * 2.0
    if op == Op.WHOLE_POWER:
        exponent = tape.exponent[slot]
        return _whole_power(a, int(exponent)), _whole_power(a, int(exponent) - 1) * exponent
    if op == Op.SQRT:
        return square_root(a), 0.5 / square_root(a)
    return magnitude(a), if_below(0.0, a, 1.0, if_below(a, 0.0, -1.0, a * 0.0))


@kernel
def forward_in_lanes(tape: Tape, lanes: int) -> Pack:
    """The values at the inputs in `Tape.lane_value`. Only those in the mask `lanes` are sure to be right."""
    value, by_left, by_right, groups = tape.lane_value, tape.lane_by_left, tape.lane_by_right, tape.groups
    left, right = tape.left, tape.right
    for group in range(len(groups)):
        op, first, end = groups[group, OP], groups[group, FIRST], groups[group, END]
        if op == Op.SUM:
            for k in range(first, end):
                total = splat(0.0)
                for term in range(left[k], right[k]):
                    total = total + load(value, WIDTH * tape.term_slot[term]) * tape.term_weight[term]
                store(total, value, WIDTH * k)
        elif op == Op.MULTIPLY or op == Op.DIVIDE:
            for k in range(first, end):
                a, b = load(value, WIDTH * left[k]), load(value, WIDTH * right[k])
                y, b, a = (a * b, b, a) if op == Op.MULTIPLY else (a / b, 1.0 / b, a / b * (1.0 / b) * -1.0)
                store(y, value, WIDTH * k)
                store(b, by_left, WIDTH * k)
                store(a, by_right, WIDTH * k)
        elif groups[group, ROUTINE] < 0:
            for k in range(first, end):
                y, slope = _unary(tape, op, k)
                store(y, value, WIDTH * k)
                store(slope, by_left, WIDTH * k)
        else:
            routine = tape.routines[groups[group, ROUTINE]]
            if routine.packed is None:
                _run_by_lane(tape, routine, first, end, lanes)
                continue
            for k in range(first, end):
                store(_operand(tape, k), value, WIDTH * k)
            routine.packed(value, by_left, WIDTH * first, WIDTH * end)
    return load(value, WIDTH * tape.output)


@inlined
def _add_to(adjoint: Vector, slot: int, weight: Pack, change: Pack) -> None:
    """Add to an adjoint, except in lanes of weight 0, where an unused node may have an infinite slope."""
    before = load(adjoint, WIDTH * slot)
    store(blend(lanes_equal(weight, 0.0), before, before + change), adjoint, WIDTH * slot)


@kernel
def backward_in_lanes(tape: Tape) -> None:
    """The gradients at the points of the last `forward_in_lanes`, in `Tape.lane_adjoint`."""
    adjoint, left, right = tape.lane_adjoint, tape.left, tape.right
    for at in range(0, len(adjoint), WIDTH):
        store(splat(0.0), adjoint, at)
    store(splat(1.0), adjoint, WIDTH * tape.output)
    for group in range(len(tape.groups) - 1, -1, -1):
        flow, first, end = tape.groups[group, FLOW], tape.groups[group, FIRST], tape.groups[group, END]
        for k in range(first, first if flow == Flow.NONE else end):
            at = WIDTH * k
            weight = load(adjoint, at)
            if flow == Flow.TERMS:
                for term in range(left[k], right[k]):
                    _add_to(adjoint, tape.term_slot[term], weight, weight * tape.term_weight[term])
            elif flow == Flow.BINARY:
                _add_to(adjoint, left[k], weight, weight * load(tape.lane_by_left, at))
                _add_to(adjoint, right[k], weight, weight * load(tape.lane_by_right, at))
            else:
                _add_to(adjoint, left[k], weight, weight * load(tape.lane_by_left, at) * tape.scale[k])
