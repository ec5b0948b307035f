"""Running a tape: one sweep forward for the value, one back for the gradient."""

from .._compile import Vector, inlined, kernel
from .._compile.native import address_of
from .._compile.simd import splat, store
from .operations import ABSOLUTE, DIVIDE, MULTIPLY, SQRT, SQUARE, WHOLE_POWER
from .ops import Op
from .routine import Routine
from .tape import END, FIRST, FLOW, OP, ROUTINE, Flow, Tape

# These operations cost less than a call, so they are inlined. Any other is called as a `Routine`.
INLINED = frozenset(operation.op for operation in (MULTIPLY, DIVIDE, SQUARE, WHOLE_POWER, SQRT, ABSOLUTE))
_product_by_left, _product_by_right = MULTIPLY.kernel("by_left"), MULTIPLY.kernel("by_right")
_quotient_by_left, _quotient_by_right = DIVIDE.kernel("by_left"), DIVIDE.kernel("by_right")
_square_slope, _power_slope = SQUARE.kernel("by_left"), WHOLE_POWER.kernel("by_left")
_root_slope, _absolute_slope = SQRT.kernel("by_left"), ABSOLUTE.kernel("by_left")


@inlined
def _run_loop(tape: Tape, slot: int) -> float:
    first, loop = tape.left[slot], tape.loops[int(tape.exponent[slot])]
    for term in range(first, tape.right[slot]):
        tape.term_value[term], tape.term_weight[term] = tape.value[tape.term_slot[term]], 0.0
    operands, weights = address_of(tape.term_value, first), address_of(tape.term_weight, first)
    return loop.run(tape.tables, operands, weights, address_of(loop.columns, 0), 0, loop.lanes)


@kernel
def _run_routine(tape: Tape, routine: Routine, first: int, end: int) -> None:
    value = tape.value
    for k in range(first, end):
        a, b = value[tape.left[k]], value[tape.right[k]]
        if routine.arity == 1:
            a, b = tape.scale[k] * a + tape.offset[k], tape.exponent[k]
        value[k] = y = routine.value(a, b)
        if routine.by_left is not None:
            tape.by_left[k] = routine.by_left(y, a, b)
        if routine.by_right is not None:
            tape.by_right[k] = routine.by_right(y, a, b)


@kernel
def forward(tape: Tape, x: Vector) -> float:
    value, by_left, by_right = tape.value, tape.by_left, tape.by_right
    left, right, scale, offset = tape.left, tape.right, tape.scale, tape.offset
    term_slot, term_weight, groups = tape.term_slot, tape.term_weight, tape.groups
    for i in range(len(x)):
        value[i] = x[i]
    for group in range(len(groups)):
        op, first, end = groups[group, OP], groups[group, FIRST], groups[group, END]
        slots = range(first, end)
        if op == Op.SUM:
            for k in slots:
                total = 0.0
                for term in range(left[k], right[k]):
                    total += term_weight[term] * value[term_slot[term]]
                value[k] = total
        elif op == Op.LOOP:
            for k in slots:
                value[k] = _run_loop(tape, k)
        elif op == Op.MULTIPLY or op == Op.DIVIDE:
            for k in slots:
                a, b = value[left[k]], value[right[k]]
                if op == Op.MULTIPLY:
                    value[k] = y = MULTIPLY(a, b)
                    by_left[k], by_right[k] = _product_by_left(y, a, b), _product_by_right(y, a, b)
                else:
                    value[k] = y = DIVIDE(a, b)
                    by_left[k], by_right[k] = _quotient_by_left(y, a, b), _quotient_by_right(y, a, b)
        elif groups[group, ROUTINE] < 0:
            for k in slots:
                a = scale[k] * value[left[k]] + offset[k]
                if op == Op.SQUARE:
                    value[k] = y = SQUARE(a)
                    by_left[k] = _square_slope(y, a)
                elif op == Op.WHOLE_POWER:
                    value[k] = y = WHOLE_POWER(a, tape.exponent[k])
                    by_left[k] = _power_slope(y, a, tape.exponent[k])
                elif op == Op.SQRT:
                    value[k] = y = SQRT(a)
                    by_left[k] = _root_slope(y)
                else:
                    value[k] = y = ABSOLUTE(a)
                    by_left[k] = _absolute_slope(y, a)
        else:
            routine = tape.routines[groups[group, ROUTINE]]
            if routine.packed is None:
                _run_routine(tape, routine, first, end)
                continue
            # The last pack reaches past the group. Old values there must not send it down the slow path,
            # and what it writes there is overwritten by later groups.
            store(splat(1.0), value, end)
            for k in slots:
                value[k] = scale[k] * value[left[k]] + offset[k]
            routine.packed(value, by_left, first, end)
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
        flow, first, end = tape.groups[group, FLOW], tape.groups[group, FIRST], tape.groups[group, END]
        if flow == Flow.NONE:
            continue
        for k in range(first, end):
            weight = adjoint[k]
            if weight == 0:  # An unused node may have an infinite slope.
                continue
            if flow == Flow.TERMS:
                for term in range(left[k], right[k]):
                    adjoint[term_slot[term]] += weight * term_weight[term]
            elif flow == Flow.BINARY:
                adjoint[left[k]] += weight * by_left[k]
                adjoint[right[k]] += weight * by_right[k]
            else:
                adjoint[left[k]] += weight * by_left[k] * scale[k]
    for i in range(len(out)):
        out[i] = adjoint[i]
