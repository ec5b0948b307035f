"""The line search in lanes. Each call takes one trial of every lane."""

import math

from ...._compile.jit import inlined, kernel
from ...._compile.native import lowest_bit
from ...._compile.simd import (
    Pack,
    blend,
    higher_of,
    lanes_at_most,
    lanes_below,
    lanes_equal,
    lower_of,
    magnitude,
    multiply_add,
    splat,
    square_root,
)
from ...._linalg.lanes import dots, get_lane, lanes_in_range, row, set_in, set_row
from ...._objective.evaluator import ROUNDING, Evaluator
from ...._objective.lanes import evaluate_lanes
from ..linesearch import ARMIJO, DIP, EXTRAPOLATION, MAX_GROWTH, MAX_TRIALS, TARGET_ERROR, WOLFE
from .model import learn
from .state import Lanes


@inlined
def value_errors(lanes: Lanes) -> Pack:
    return magnitude(lanes.value) * ROUNDING


@inlined
def begin_lines(lanes: Lanes, starters: int, length: Pack) -> None:
    longest = lanes.share * lanes.reach / length
    lanes.length, lanes.longest = (
        blend(starters, length, lanes.length),
        blend(starters, longest, lanes.longest),
    )
    lanes.multiple = blend(starters, lower_of(longest, 1.0), lanes.multiple)
    lanes.short, lanes.long = blend(starters, 0.0, lanes.short), blend(starters, math.inf, lanes.long)
    lanes.trials = blend(starters, 0.0, lanes.trials)
    lanes.line_nfev = blend(starters, 0.0, lanes.line_nfev)
    lanes.line_njev = blend(starters, 0.0, lanes.line_njev)
    lanes.on_line |= starters


@inlined
def _hidden_dips(suspects: int, slope: Pack, end_slope: Pack, rise: Pack, error: Pack) -> Pack:
    bulge = (rise - error) * 6.0 - (slope + end_slope) * 3.0
    linear = end_slope - slope + bulge
    suspects &= lanes_below(end_slope, 0.0) & lanes_below(0.0, linear) & lanes_below(linear, bulge * 2.0)
    if not suspects:
        return splat(0.0)
    fall = slope * -DIP / linear
    discriminant = 1.0 - fall * 4.0 * (bulge / linear)
    return blend(
        suspects & lanes_below(0.0, discriminant), fall * 2.0 / (square_root(discriminant) + 1.0), 0.0
    )


@kernel
def _shorter_multiples(lanes: Lanes, slope: Pack, rise: Pack) -> Pack:
    """After a first trial that was too long."""
    vertex = slope * -0.5 / (rise - slope)
    shorter = lanes.multiple * blend(lanes_below(rise, math.inf), lower_of(higher_of(vertex, 0.1), 0.5), 0.3)
    first = splat(math.inf)
    for axis in range(lanes.dim):
        x, speed = row(lanes.x, axis), row(lanes.direction, axis)
        room = blend(lanes_below(0.0, speed), 1.0 - x, x)
        first = blend(lanes_below(0.0, room), lower_of(first, room / magnitude(speed)), first)
    bound = first * (1 + 1e-9)
    on_bound = blend(lanes_below(slope, 0.0), higher_of(shorter, bound), bound)
    return blend(lanes_below(bound * 1.001, lanes.multiple), on_bound, shorter)


@inlined
def _narrow(lanes: Lanes, trying: int, too_short: int, dip: Pack, slope: Pack, rise: Pack) -> int:
    """Choose the next trials. Returns the lanes whose line search ends without one."""
    multiple, short, long = lanes.multiple, lanes.short, lanes.long
    dipping = trying & lanes_below(short, dip * multiple)
    too_long = trying & ~too_short & ~dipping
    farther = lower_of(multiple * EXTRAPOLATION, lanes.longest)
    following = blend(
        too_short, blend(lanes_equal(long, math.inf), farther, (multiple + long) * 0.5), dip * multiple
    )
    following = blend(too_long, (short + multiple) * 0.5, following)
    if too_long & lanes_equal(short, 0.0):
        following = blend(
            too_long & lanes_equal(short, 0.0), _shorter_multiples(lanes, slope, rise), following
        )
    lanes.short, lanes.long = blend(too_short, multiple, short), blend(dipping | too_long, multiple, long)
    lanes.multiple, lanes.trials = blend(trying, following, multiple), lanes.trials + 1.0
    is_tight = lanes_below((lanes.long - lanes.short) * lanes.length, lanes.tolerance)
    return trying & (is_tight | lanes_at_most(MAX_TRIALS, lanes.trials))


@inlined
def _adapted_reach(lanes: Lanes, sizes: Pack, mismatch: Pack) -> Pack:
    """`sizes` is the sum of the norms of both gradients."""
    length, reach = lanes.multiple * lanes.length, lanes.reach
    growth = square_root(length * 0.5 * sizes * TARGET_ERROR / mismatch)
    growth = blend(lanes_below(0.0, mismatch), growth, MAX_GROWTH)
    longer = lower_of(higher_of(reach, length * lower_of(growth, MAX_GROWTH)), lanes.max_reach)
    shorter = blend(lanes_below(reach * 0.5, length), reach * higher_of(growth, 0.5), reach)
    return blend(lanes_at_most(1.0, growth), longer, shorter)


@kernel
def _move(lanes: Lanes, movers: int, value: Pack, mismatch: Pack) -> int:
    """Make the trial the point. Returns the lanes that could, as their gradients are of an ordinary size."""
    dim, grad, trial_grad = lanes.dim, lanes.grad, lanes.trial_grad
    for i in range(dim):
        set_row(lanes.change, i, (row(trial_grad, i) - row(grad, i)) * row(lanes.free, i))
    before, after = dots(grad, grad, dim), dots(trial_grad, trial_grad, dim)
    change_sq = dots(lanes.change, lanes.change, dim)
    movers &= lanes_in_range(before) & lanes_in_range(after) & lanes_in_range(change_sq)
    reach = _adapted_reach(lanes, square_root(before) + square_root(after), mismatch)
    gainers = lanes_below(value, lanes.value - value_errors(lanes))
    lanes.reach, lanes.share = blend(movers, reach, lanes.reach), blend(movers, 1.0, lanes.share)
    lanes.idle = blend(movers, blend(gainers, 0.0, lanes.idle + 1.0), lanes.idle)
    lanes.iterations_left = lanes.iterations_left - blend(movers, 1.0, 0.0)
    lanes.value = blend(movers, value, lanes.value)
    lanes.nfev = lanes.nfev + blend(movers, lanes.line_nfev, 0.0)
    lanes.njev = lanes.njev + blend(movers, lanes.line_njev, 0.0)
    learn(lanes, movers, change_sq)
    for i in range(dim):
        set_in(movers, lanes.x, i, row(lanes.trial, i))
        set_in(movers, grad, i, row(trial_grad, i))
    return movers


@inlined
def _note_lowest(lanes: Lanes, evaluated: int, value: Pack) -> None:
    lower = evaluated & lanes_below(value, lanes.lowest_value)
    lanes.lowest_value = blend(lower, value, lanes.lowest_value)
    while lower:
        get_lane(lanes.trial, lanes.dim, lowest_bit(lower), lanes.lowest[lowest_bit(lower)])
        lower &= lower - 1


@kernel
def take_trials(lanes: Lanes, evaluator: Evaluator) -> None:
    dim, trying, error = lanes.dim, lanes.on_line, value_errors(lanes)
    for i in range(dim):
        moved = multiply_add(row(lanes.direction, i), lanes.multiple, row(lanes.x, i))
        set_in(trying, lanes.trial, i, lower_of(higher_of(moved, 0.0), 1.0))
        set_row(lanes.step, i, row(lanes.trial, i) - row(lanes.x, i))
    slope = dots(lanes.grad, lanes.step, dim)
    downhill = trying & lanes_below(slope, 0.0)
    allowed = lanes_below(lanes.nfev + lanes.line_nfev, lanes.allowance)
    value, evaluated = evaluate_lanes(evaluator, lanes.trial, downhill & allowed, lanes.trial_grad)
    trying &= evaluated | ~downhill
    _note_lowest(lanes, evaluated, value)
    rise, end_slope = blend(evaluated, value, math.inf) - lanes.value, dots(lanes.trial_grad, lanes.step, dim)
    acceptable = evaluated & lanes_at_most(rise, slope * ARMIJO + error)
    lanes.line_nfev = lanes.line_nfev + blend(evaluated, 1.0, 0.0)
    lanes.line_njev = lanes.line_njev + blend(acceptable, 1.0, 0.0)
    acceptable &= lanes_below(rise, error * -1.0) | lanes_below(end_slope, slope * -WOLFE)
    dip = _hidden_dips(acceptable & lanes_equal(lanes.long, math.inf), slope, end_slope, rise, error)
    acceptable &= ~lanes_below(lanes.short, dip * lanes.multiple)
    movers = acceptable & (
        lanes_at_most(slope * WOLFE, end_slope) | lanes_at_most(lanes.longest, lanes.multiple)
    )
    trying &= ~movers
    if movers:
        lanes.aimless |= _move(lanes, movers, value, magnitude(rise - (slope + end_slope) * 0.5) - error)
    if trying:
        trying &= ~_narrow(lanes, trying, acceptable & trying, dip, slope, rise)
    lanes.ended, lanes.on_line = lanes.ended | lanes.on_line & ~trying & ~lanes.aimless, trying
