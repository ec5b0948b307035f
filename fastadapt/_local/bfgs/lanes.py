"""Eight BFGS descents at once on a traced function, one in each lane of a pack.

Each lane does the arithmetic of `descent`, `linesearch` and `model` in the same order, and so gets the same
bits. Only the usual course of a descent is written here. At anything else a lane gives its step up, and the
scalar code takes that step from its start. So lanes change the time of a run, and nothing else.
"""

import math

import numpy as np

from ..._archive.archive import NO_ROW
from ..._compile import Integers, Matrix, Struct, inlined, kernel
from ..._compile.native import lowest_bit
from ..._compile.simd import (
    WIDTH,
    Pack,
    blend,
    higher_of,
    lane,
    lanes_at_most,
    lanes_below,
    lanes_equal,
    lower_of,
    magnitude,
    multiply_add,
    splat,
    square_root,
)
from ..._linalg.lanes import dots, get_lane, give_lanes, lanes_in_range, put_lane, row, set_in, set_row
from ..._linalg.nearest import nearest
from ..._linalg.vectors import copy, new_vectors
from ..._objective.evaluator import ROUNDING, Evaluator, is_halted
from ..._objective.lanes import evaluate_lanes
from ..._tuning import descents as tuned
from ..._tuning.sameness import BOWL_FACTOR
from ..._tuning.trees import NEAR_LEAVES
from ..solver import Searcher, Stage
from .descent import Descent
from .linesearch import ARMIJO, WOLFE
from .model import LEAST_COSINE, update_held


class Lanes(Struct):
    """A field has the meaning that its namesake has in the scalar code."""

    dim: int
    rescales: bool
    tolerance: float
    max_reach: float
    allowance: int

    # These masks have a bit for each lane. A lane that is in use is in one of the first four.
    moved_on: int  # it has taken a step, and needs a new direction
    planned: int  # its line search is about to begin
    on_line: int  # its line search is under way
    ended: int  # it is known or settled, or else it has given its step up
    known: int  # it has ended in the basin of its row
    settled: int  # it has ended, and is ready for its check
    exists: int  # it has a model
    has_bottom: int  # it has a nearest row, whose point is in `bottom`
    has_bowl: int  # that row is a smooth minimum

    x: Matrix
    grad: Matrix
    value: Pack
    rows: Integers
    bottom: Matrix
    bottom_value: Pack
    lowest: Matrix  # a vector for each lane
    lowest_value: Pack
    nfev: Pack  # the counts of the steps that are complete
    njev: Pack
    line_nfev: Pack  # the counts of the current step
    line_njev: Pack

    inverse: Matrix  # entry (i, j) is row ``i * dim + j``
    typical_inverse: Pack
    free: Matrix
    capture_reach: Pack
    iterations_left: Pack
    idle: Pack

    direction: Matrix
    length: Pack
    reach: Pack
    share: Pack
    longest: Pack
    multiple: Pack
    short: Pack
    long: Pack
    trials: Pack

    trial: Matrix  # work space, from here on
    trial_grad: Matrix
    step: Matrix
    change: Matrix
    product: Matrix

    def __init__(self, dim: int, descent: Descent) -> None:
        self.dim, self.rescales, self.max_reach = dim, descent.model.rescales, descent.line.max_reach
        self.inverse, self.lowest = new_vectors(dim * dim, WIDTH), new_vectors(WIDTH, dim)
        self.rows = np.zeros(WIDTH, np.int64)
        give_lanes(self, dim, "x", "grad", "bottom", "free", "direction")
        give_lanes(self, dim, "trial", "trial_grad", "step", "change", "product")

    def abandon(self) -> tuple[int, int]:
        """Empty every lane. Returns the evaluations and the gradients that those have taken."""
        in_use = self.moved_on | self.planned | self.on_line | self.ended
        self.moved_on = self.planned = self.on_line = self.ended = 0
        lanes = [k for k in range(WIDTH) if in_use >> k & 1] if in_use else ()
        return sum(int(self.nfev[k]) for k in lanes), sum(int(self.njev[k]) for k in lanes)


@inlined
def in_use(lanes: Lanes) -> int:
    return lanes.moved_on | lanes.planned | lanes.on_line | lanes.ended


@inlined
def _set_nearest_row(lanes: Lanes, searcher: Searcher, k: int, row: int) -> None:
    archive, bit = searcher.archive, 1 << k
    lanes.rows[k], lanes.has_bottom, lanes.has_bowl = row, lanes.has_bottom & ~bit, lanes.has_bowl & ~bit
    if row != NO_ROW:
        put_lane(archive.tree.points[row], lanes.dim, k, lanes.bottom)
        lanes.bottom_value = blend(bit, archive.tree.values[row], lanes.bottom_value)
        lanes.has_bottom |= bit
        lanes.has_bowl |= bit * (not archive.rows[row]["x_error"] or archive.rows[row]["has_bowl"] != 0)


@kernel
def enter(lanes: Lanes, k: int, searcher: Searcher, descent: Descent) -> None:
    """Move a descent that is about to take its first step into a lane."""
    point, evaluator, bit = searcher.point, searcher.evaluator, 1 << k
    update_held(descent.model, point)
    for axis in range(lanes.dim):
        set_in(bit, lanes.x, axis, splat(point.x[axis]))
        set_in(bit, lanes.grad, axis, splat(point.grad[axis]))
        set_in(bit, lanes.free, axis, splat(descent.model.free[axis]))
    _set_nearest_row(lanes, searcher, k, searcher.lookup.row)
    copy(evaluator.lowest, lanes.lowest[k])
    lanes.lowest_value = blend(bit, evaluator.lowest_value, lanes.lowest_value)
    lanes.value, lanes.idle = blend(bit, point.value, lanes.value), blend(bit, 0.0, lanes.idle)
    lanes.nfev, lanes.njev = blend(bit, evaluator.nfev, lanes.nfev), blend(bit, evaluator.njev, lanes.njev)
    lanes.reach = blend(bit, descent.line.reach, lanes.reach)
    lanes.share = blend(bit, descent.line.share, lanes.share)
    lanes.capture_reach = blend(bit, descent.capture_reach, lanes.capture_reach)
    lanes.iterations_left = blend(bit, descent.iterations_left, lanes.iterations_left)
    lanes.tolerance, lanes.allowance = descent.tolerance, evaluator.allowance
    lanes.planned, lanes.exists = lanes.planned | bit, lanes.exists & ~bit
    lanes.known, lanes.settled = lanes.known & ~bit, lanes.settled & ~bit


@kernel
def leave(lanes: Lanes, k: int, searcher: Searcher, descent: Descent) -> Stage:
    """Move a descent that has ended out of its lane. Returns the stage that comes next."""
    point, evaluator, model, dim = searcher.point, searcher.evaluator, descent.model, lanes.dim
    lanes.ended &= ~(1 << k)
    get_lane(lanes.x, dim, k, point.x)
    copy(lanes.lowest[k], evaluator.lowest)
    point.value, evaluator.lowest_value = lane(lanes.value, k), lane(lanes.lowest_value, k)
    evaluator.nfev, evaluator.njev = int(lane(lanes.nfev, k)), int(lane(lanes.njev, k))
    searcher.lookup.row = lanes.rows[k]
    if lanes.known >> k & 1:
        return Stage.KNOWN
    get_lane(lanes.grad, dim, k, point.grad)
    descent.line.reach, descent.line.share = lane(lanes.reach, k), lane(lanes.share, k)
    descent.iterations_left, descent.idle = int(lane(lanes.iterations_left, k)), int(lane(lanes.idle, k))
    descent.capture_reach = searcher.capture_reach = lane(lanes.capture_reach, k)
    if lanes.settled >> k & 1:
        return Stage.CHECK
    get_lane(lanes.free, dim, k, model.free)
    model.exists, model.typical_inverse = lanes.exists >> k & 1 != 0, lane(lanes.typical_inverse, k)
    for i in range(dim if model.exists else 0):
        get_lane(lanes.inverse[i * dim :], dim, k, model.inverse[i])
    return Stage.DESCENT


@kernel
def _inverse_times(lanes: Lanes, vector: Matrix, out: Matrix) -> None:
    """Multiply by the inverse Hessian, two entries at a time so that neither sum waits for its last term."""
    dim, inverse = lanes.dim, lanes.inverse
    for j in range(0, dim, 2):
        one, other, next_j = splat(0.0), splat(0.0), min(j + 1, dim - 1)
        for i in range(dim):
            one = multiply_add(row(inverse, i * dim + j), row(vector, i), one)
            other = multiply_add(row(inverse, i * dim + next_j), row(vector, i), other)
        set_row(out, j, one)
        set_row(out, next_j, other)


@inlined
def _begin_or_rescale(lanes: Lanes, learners: int, curvature: Pack) -> None:
    dim, inverse, fresh = lanes.dim, lanes.inverse, learners & ~lanes.exists
    if lanes.rescales and learners != fresh:
        _inverse_times(lanes, lanes.change, lanes.product)
        growth = curvature / dots(lanes.change, lanes.product, dim)
        growing = learners & ~fresh & lanes_below(1.0, growth) & lanes_below(growth, math.inf)
        for at in range(dim * dim if growing else 0):
            set_in(growing, inverse, at, row(inverse, at) * growth)
    for at in range(dim * dim if fresh else 0):
        set_in(fresh, inverse, at, splat(0.0))
    for i in range(dim if fresh else 0):
        set_in(fresh, inverse, i * dim + i, lanes.typical_inverse * row(lanes.free, i))
    lanes.exists |= fresh


@kernel
def _learn(lanes: Lanes, moved: int, change_sq: Pack) -> None:
    """Update the models with `step` and `change`."""
    dim, inverse, step, change, work = lanes.dim, lanes.inverse, lanes.step, lanes.change, lanes.product
    curvature = dots(step, change, dim)
    least = square_root(change_sq * dots(step, step, dim)) * LEAST_COSINE
    typical, ratio = curvature / change_sq, 1.0 / curvature
    learners = moved & lanes_below(least, curvature) & lanes_below(ratio, math.inf)
    learners &= lanes_below(0.0, typical) & lanes_below(typical, math.inf)
    lanes.typical_inverse = blend(learners, typical, lanes.typical_inverse)
    _begin_or_rescale(lanes, learners, curvature)
    _inverse_times(lanes, change, work)
    weight = ratio * 0.5 * (ratio * dots(change, work, dim) + 1.0)
    for i in range(dim):
        set_row(work, i, multiply_add(row(step, i), weight, row(work, i) * (ratio * -1.0)))
    for i in range(dim):
        steps, works = row(step, i), row(work, i)
        for j in range(dim):
            partial = multiply_add(row(work, j), steps, row(inverse, i * dim + j))
            set_in(learners, inverse, i * dim + j, multiply_add(row(step, j), works, partial))


@kernel
def _hold(lanes: Lanes, holders: int, axis: int) -> None:
    dim, inverse, column = lanes.dim, lanes.inverse, lanes.product
    for j in range(dim):
        set_row(column, j, row(inverse, axis * dim + j))
    pivots = holders & lanes_below(0.0, row(column, axis))
    for i in range(dim):
        factor = row(column, i) * -1.0 / row(column, axis)
        for j in range(dim):
            at = i * dim + j
            set_in(pivots, inverse, at, multiply_add(row(column, j), factor, row(inverse, at)))
        set_in(holders, inverse, i * dim + axis, splat(0.0))
    for j in range(dim):
        set_in(holders, inverse, axis * dim + j, splat(0.0))


@inlined
def _update_held(lanes: Lanes, moved: int) -> None:
    inside = moved
    for axis in range(lanes.dim):
        inside &= lanes_below(0.0, row(lanes.x, axis)) & lanes_below(row(lanes.x, axis), 1.0)
    for axis in range(lanes.dim if inside != moved else 0):
        x, slope, held = row(lanes.x, axis), row(lanes.grad, axis), lanes_equal(row(lanes.free, axis), 0.0)
        pushed = ~lanes_below(0.0, x) & lanes_below(0.0, slope)
        pushed |= ~lanes_below(x, 1.0) & lanes_below(slope, 0.0)
        changing = moved & ~inside & (pushed ^ held)
        if changing:
            set_in(changing, lanes.free, axis, blend(pushed, 0.0, 1.0))
            set_in(changing & held, lanes.inverse, axis * lanes.dim + axis, lanes.typical_inverse)
            if changing & pushed & lanes.exists:
                _hold(lanes, changing & pushed & lanes.exists, axis)


@inlined
def _value_errors(lanes: Lanes) -> Pack:
    return magnitude(lanes.value) * ROUNDING


@inlined
def _begin_lines(lanes: Lanes, starters: int, length: Pack) -> None:
    longest = lanes.share * lanes.reach / length
    lanes.length = blend(starters, length, lanes.length)
    lanes.longest = blend(starters, longest, lanes.longest)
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
    fall = slope * -tuned.DIP / linear
    discriminant = 1.0 - fall * 4.0 * (bulge / linear)
    share = fall * 2.0 / (square_root(discriminant) + 1.0)
    return blend(suspects & lanes_below(0.0, discriminant), share, 0.0)


@kernel
def _shorter_multiples(lanes: Lanes, slope: Pack, rise: Pack) -> Pack:
    """The next multiples of lanes whose trials have all been too long."""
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
    farther = lower_of(multiple * tuned.EXTRAPOLATION, lanes.longest)
    longer = blend(lanes_equal(long, math.inf), farther, (multiple + long) * 0.5)
    following = blend(too_long, (short + multiple) * 0.5, blend(too_short, longer, dip * multiple))
    backtracking = too_long & lanes_equal(short, 0.0)
    if backtracking:
        following = blend(backtracking, _shorter_multiples(lanes, slope, rise), following)
    lanes.short, lanes.long = blend(too_short, multiple, short), blend(dipping | too_long, multiple, long)
    lanes.multiple, lanes.trials = blend(trying, following, multiple), lanes.trials + 1.0
    is_tight = lanes_below((lanes.long - lanes.short) * lanes.length, lanes.tolerance)
    return trying & (is_tight | lanes_at_most(tuned.MOST_TRIALS, lanes.trials))


@inlined
def _adapted_reach(lanes: Lanes, sizes: Pack, mismatch: Pack) -> Pack:
    """`sizes` is the sum of the norms of both gradients."""
    length, reach = lanes.multiple * lanes.length, lanes.reach
    growth = square_root(length * 0.5 * sizes * tuned.TARGET_ERROR / mismatch)
    growth = blend(lanes_below(0.0, mismatch), growth, tuned.MOST_GROWTH)
    longer = lower_of(higher_of(reach, length * lower_of(growth, tuned.MOST_GROWTH)), lanes.max_reach)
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
    gainers = lanes_below(value, lanes.value - _value_errors(lanes))
    lanes.reach, lanes.share = blend(movers, reach, lanes.reach), blend(movers, 1.0, lanes.share)
    lanes.idle = blend(movers, blend(gainers, 0.0, lanes.idle + 1.0), lanes.idle)
    lanes.iterations_left = lanes.iterations_left - blend(movers, 1.0, 0.0)
    lanes.value = blend(movers, value, lanes.value)
    lanes.nfev = lanes.nfev + blend(movers, lanes.line_nfev, 0.0)
    lanes.njev = lanes.njev + blend(movers, lanes.line_njev, 0.0)
    _learn(lanes, movers, change_sq)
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
def _take_trials(lanes: Lanes, evaluator: Evaluator) -> None:
    dim, trying, error = lanes.dim, lanes.on_line, _value_errors(lanes)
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
    far_enough = lanes_at_most(slope * WOLFE, end_slope) | lanes_at_most(lanes.longest, lanes.multiple)
    movers = acceptable & far_enough
    trying &= ~movers
    if movers:
        lanes.moved_on |= _move(lanes, movers, value, magnitude(rise - (slope + end_slope) * 0.5) - error)
    if trying:
        trying &= ~_narrow(lanes, trying, acceptable & trying, dip, slope, rise)
    lanes.ended, lanes.on_line = lanes.ended | lanes.on_line & ~trying & ~lanes.moved_on, trying


@kernel
def _captured(lanes: Lanes, searcher: Searcher, suspects: int, miss: Pack) -> int:
    dim, goal, way, lookup = lanes.dim, lanes.product, lanes.change, searcher.lookup
    for i in range(dim):
        set_row(goal, i, lower_of(higher_of(row(lanes.direction, i) + row(lanes.x, i), 0.0), 1.0))
        set_row(way, i, row(goal, i) - row(lanes.bottom, i))
    asking = suspects & (~lanes.has_bottom | lanes_below(miss, square_root(dots(way, way, dim))))
    while asking:
        k, asking = lowest_bit(asking), asking & asking - 1
        get_lane(goal, dim, k, lookup.x)
        if nearest(searcher.archive.tree, lookup.x, 1, lane(miss, k), NEAR_LEAVES, lookup.query):
            _set_nearest_row(lanes, searcher, k, lookup.query.index[0])
        else:
            suspects &= ~(1 << k)
    for i in range(dim):
        set_row(way, i, row(lanes.bottom, i) - row(lanes.x, i))
    height, bowl = lanes.value - lanes.bottom_value, dots(lanes.grad, way, dim) * -0.5
    error = _value_errors(lanes)
    suspects &= lanes.has_bowl & lanes_at_most(bowl / BOWL_FACTOR - error, height)
    return suspects & lanes_at_most(height, bowl * BOWL_FACTOR + error)


@kernel
def _plan_steps(lanes: Lanes, searcher: Searcher) -> None:
    """Give each lane that has moved the direction of its model. Some descents end here."""
    dim, direction, moved = lanes.dim, lanes.direction, lanes.moved_on
    going = moved & lanes_below(lanes.idle, tuned.IDLE_ITERATIONS) & lanes_below(1.0, lanes.iterations_left)
    _update_held(lanes, going)
    modelled = going & lanes.exists
    _inverse_times(lanes, lanes.grad, lanes.product)
    for i in range(dim):
        set_in(modelled, direction, i, row(lanes.product, i) * -1.0)
    squares = dots(direction, direction, dim)
    length = square_root(squares)
    going &= ~modelled | lanes_in_range(squares)
    suspects = modelled & going & lanes_at_most(length, lower_of(lanes.capture_reach, lanes.reach))
    known = _captured(lanes, searcher, suspects, length) if suspects else 0
    settled = modelled & going & ~known & lanes_below(length, lanes.tolerance)
    going &= ~known & ~settled
    lanes.exists &= ~going | lanes_below(dots(direction, lanes.grad, dim), 0.0)
    lanes.known, lanes.settled = lanes.known | known, lanes.settled | settled
    lanes.moved_on, lanes.planned, lanes.ended = 0, lanes.planned | going, lanes.ended | moved & ~going


@inlined
def _begin_steps(lanes: Lanes) -> None:
    """Begin the line searches. A lane without a model goes straight downhill."""
    dim, direction, going = lanes.dim, lanes.direction, lanes.planned
    steepest = going & ~lanes.exists
    if steepest:
        for i in range(dim):
            set_in(steepest, direction, i, row(lanes.grad, i) * row(lanes.free, i))
        squares = dots(direction, direction, dim)
        factor = lanes.reach * -1.0 * (1 + 1e-9) / square_root(squares)
        going &= ~steepest | lanes_in_range(squares)
        for i in range(dim):
            set_in(steepest, direction, i, row(direction, i) * factor)
    squares = dots(direction, direction, dim)
    going &= lanes_in_range(squares)
    _begin_lines(lanes, going, square_root(squares))
    lanes.planned, lanes.ended = 0, lanes.ended | lanes.planned & ~going


@kernel
def descend(lanes: Lanes, searcher: Searcher) -> None:
    """Take steps until a lane has ended, or the evaluator halts. Some lane must be in use."""
    while not lanes.ended and not is_halted(searcher.evaluator):
        if lanes.planned:
            _begin_steps(lanes)
        _take_trials(lanes, searcher.evaluator)
        if lanes.moved_on:
            _plan_steps(lanes, searcher)
