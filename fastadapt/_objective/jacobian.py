"""Residuals and Jacobians at the point of the last `value_at`: the user's, by differences, or by the tape."""

import math

from .._ad.interpreter import forward
from .._ad.ops import Op
from .._ad.tape import BLOCK, END, FIRST, FLOW, OP, Flow, Tape
from .._compile import Vector, inlined, kernel, rare
from .._compile.native import address_of
from .._compile.simd import WIDTH, Pack, lane, load, multiply_add, splat, store
from .._linalg.vectors import clear, copy, norm, scale
from .differences import MOST_CALLS, partial_slopes
from .evaluator import (
    Evaluator,
    GradientSource,
    close_stencil,
    exact_gradient,
    open_stencil,
    own_value_at,
)
from .residuals import Residuals, fold
from .units import axis_scale, write_user_x


@kernel
def _fold_all(residuals: Residuals, raw: Vector) -> None:
    clear(residuals.values)
    for i in range(residuals.count):
        fold(residuals.signs, i, raw[i], residuals.values)


@rare
def difference_jacobian(x: Vector, out: Vector, evaluator: Evaluator) -> None:
    """Set the Jacobian by differences, and write the gradient of the sum of squares to `out`.

    Differences of the sum itself would give a biased gradient where the residuals are small.
    """
    residuals = evaluator.residuals
    raw, base, slopes = residuals.raw, residuals.base, residuals.spare
    if evaluator.source == GradientSource.TAPE:
        own_value_at(evaluator, x)
    for i in range(len(raw)):
        base[i] = raw[i]
    _fold_all(residuals, base)
    copy(x, evaluator.shifted)
    was_open = open_stencil(evaluator, MOST_CALLS * evaluator.dim)
    for axis in range(evaluator.dim):
        length = evaluator.step * residuals.scales[axis]
        has_slopes = partial_slopes(evaluator, axis, length, False, base, raw, slopes)
        clear(residuals.jacobian[axis])
        out[axis] = 0.0
        for i in range(len(raw) if has_slopes else 0):
            fold(residuals.signs, i, slopes[i], residuals.jacobian[axis])
            out[axis] += 2 * slopes[i] * base[i]
        out[axis] = out[axis] if math.isfinite(out[axis]) else 0.0
    close_stencil(evaluator, was_open)


@inlined
def _pushed(tangents: Vector, slot: int, slope: float, total: Pack) -> Pack:
    """Add a slot's tangents times a slope. A slope of 0 is skipped, as a branch not taken may hold NaN."""
    return multiply_add(load(tangents, WIDTH * slot), slope, total) if slope else total


@kernel
def _push_forward(tape: Tape, tangents: Vector) -> None:
    """Forward-mode differentiation: from the tangents of the variables, set those of every slot."""
    for group in range(len(tape.groups)):
        op, flow = tape.groups[group, OP], tape.groups[group, FLOW]
        for k in range(tape.groups[group, FIRST], tape.groups[group, END]):
            total = splat(0.0)
            if flow == Flow.TERMS:
                for term in range(tape.left[k], tape.right[k]):
                    total = _pushed(tangents, tape.term_slot[term], tape.term_weight[term], total)
            elif flow == Flow.BINARY:
                total = _pushed(tangents, tape.right[k], tape.by_right[k], total)
                total = _pushed(tangents, tape.left[k], tape.by_left[k] if op != Op.WEIGH else 0.0, total)
            elif flow == Flow.UNARY:
                total = _pushed(tangents, tape.left[k], tape.by_left[k] * tape.scale[k], total)
            store(total, tangents, WIDTH * k)


@inlined
def _enter(residuals: Residuals, row: int, value: float, slopes: Pack, first: int, end: int) -> None:
    """Fold in one residual's slopes by the variables `first` to `end`, and in the first pass its value."""
    if not first:
        fold(residuals.signs, row, value, residuals.values)
    for axis in range(first, end):
        fold(residuals.signs, row, lane(slopes, axis - first), residuals.jacobian[axis])


@rare
def _enter_maps(residuals: Residuals, first: int, end: int) -> None:
    """As `_enter`, for all the residuals that come from compiled loops."""
    tape, block, row, gather = residuals.tape, residuals.block, len(residuals.tape.outputs), 0
    for index in range(len(residuals.maps)):
        loop, (low, high, n_uniform, n_gathered) = residuals.maps[index], residuals.map_shapes[index]
        lanes, operands, out = loop.lanes, address_of(residuals.operands, 0), address_of(block, 0)
        slots = residuals.map_slots[low:high]
        for k in range(len(slots)):
            residuals.operands[k] = tape.value[slots[k]]
        for start in range(0, lanes, BLOCK):
            stop = min(start + BLOCK, lanes)
            loop.run(tape.tables, operands, out, address_of(loop.columns, 0), start, stop)
            for at in range(stop - start):
                slopes = splat(0.0)
                for k in range(n_uniform + n_gathered if end > first else 0):
                    place = k if k < n_uniform else residuals.places[gather + k - n_uniform, start + at]
                    slopes = _pushed(residuals.tangents, slots[place], block[(k + 1) * BLOCK + at], slopes)
                _enter(residuals, row + start + at, block[at], slopes, first, end)
        row, gather = row + lanes, gather + n_gathered


@kernel
def read_tape(with_jacobian: bool, evaluator: Evaluator) -> None:
    """Set the residuals from the tape, and their Jacobian if asked. Each pass takes eight variables."""
    residuals, dim = evaluator.residuals, evaluator.dim if with_jacobian else 0
    tape, tangents = residuals.tape, residuals.tangents
    forward(tape, evaluator.units.x)
    clear(residuals.values)
    for first in range(0, max(dim, 1), WIDTH):
        end = min(first + WIDTH, dim)
        for i in range(len(evaluator.units.x) if dim else 0):
            store(splat(0.0), tangents, WIDTH * i)
        for axis in range(first, end):
            clear(residuals.jacobian[axis])
            tangents[WIDTH * evaluator.units.axes[axis] + axis - first] = axis_scale(evaluator.units, axis)
        if dim:
            _push_forward(tape, tangents)
        for row, slot in enumerate(tape.outputs):
            _enter(residuals, row, tape.value[slot], load(tangents, WIDTH * slot), first, end)
        if len(residuals.maps):
            _enter_maps(residuals, first, end)


@kernel
def read_values(evaluator: Evaluator) -> None:
    """Set the folded residuals."""
    if evaluator.source == GradientSource.TAPE and not evaluator.is_off_tape:
        evaluator.read_tape(False)
    else:
        _fold_all(evaluator.residuals, evaluator.residuals.raw)


@kernel
def _is_finite(residuals: Residuals) -> bool:
    for axis in range(len(residuals.jacobian)):
        if not norm(residuals.jacobian[axis]) < math.inf:
            return False
    return True


@kernel
def read_exact_jacobian(evaluator: Evaluator, x: Vector) -> None:
    """Set the residuals and their Jacobian from the tape or the user's `jac`, after `exact_gradient`."""
    residuals, units = evaluator.residuals, evaluator.units
    write_user_x(units, x)
    if evaluator.source == GradientSource.TAPE:
        evaluator.read_tape(True)
        return
    _fold_all(residuals, residuals.raw)
    for axis in range(evaluator.dim):
        scale(axis_scale(units, axis), residuals.given[units.axes[axis]], residuals.jacobian[axis])


@inlined
def exact_jacobian_at(evaluator: Evaluator, x: Vector) -> None:
    """As `read_exact_jacobian`, at a point that has not been evaluated."""
    if evaluator.source != GradientSource.TAPE:
        own_value_at(evaluator, x)
        exact_gradient(evaluator, x, evaluator.residuals.spare_grad)
    read_exact_jacobian(evaluator, x)


@kernel
def read_jacobian(evaluator: Evaluator, x: Vector) -> bool:
    """Set the residuals and their Jacobian, after `gradient_at`. False if the Jacobian is not finite.

    Differences stand in for an exact Jacobian that has an infinite slope.
    """
    if not evaluator.has_differences:
        read_exact_jacobian(evaluator, x)
        if _is_finite(evaluator.residuals):
            return True
        evaluator.has_differences = True
        difference_jacobian(x, evaluator.residuals.spare_grad, evaluator)
    return _is_finite(evaluator.residuals)
