"""Shor's r-algorithm (1985): a descent for kinks and narrow valleys, where a model of the curvature fails.

It steps a little past the lowest point of each line, and then shrinks its basis along the change of
gradient. So the basis grows thin across kinks and valleys and stays long along them, and the iterates keep
about one basis vector away from any kink. Differences along the basis therefore seldom cross one.
"""

import math

from ..._compile import Matrix, Struct, Vector, kernel, rare
from ..._linalg.vectors import (
    TINY,
    add_scaled,
    axis_left,
    clear,
    copy,
    dot,
    give_vectors,
    move_within_cube,
    new_vectors,
    norm,
    scale,
)
from ..._numerics.sampling import Stream, uniform
from ..._objective.evaluator import Evaluator, value_at, value_error
from ..._objective.point import Point, copy_point, gradient_at
from ..._tuning import kinks as tuned


class Dilation(Struct):
    dim: int
    size: int
    basis: Matrix  # one vector in each row; `slopes`, `aim` and `change` are in these coordinates
    here: Point  # the iterate, which may be higher than the lowest point so far
    trial: Point
    slopes: Vector
    aim: Vector
    change: Vector
    step: Vector
    shifted: Vector
    gain: float  # what one step is expected to change the value by
    quiet: int  # the number of lines in a row that have gained no more than noise

    def __init__(self, dim: int) -> None:
        self.dim, self.basis, self.here, self.trial = dim, new_vectors(dim, dim), Point(dim), Point(dim)
        give_vectors(self, dim, "slopes", "aim", "change", "step", "shifted")


@kernel
def _combine(dilation: Dilation, weights: Vector, out: Vector) -> None:
    clear(out)
    for j in range(dilation.size):
        add_scaled(out, weights[j], dilation.basis[j], out)


@kernel
def _normalise(vector: Vector) -> float:
    """Scale a vector to length 1. Returns its former length, or 0 if it has no direction."""
    length = norm(vector)
    if not TINY < length < math.inf:
        return 0.0
    scale(1 / length, vector, vector)
    return length


@kernel
def _shrink_along_change(dilation: Dilation) -> None:
    change = dilation.change
    if _normalise(change) > 0:
        _combine(dilation, change, dilation.shifted)
        for j in range(dilation.size):
            add_scaled(dilation.basis[j], (tuned.SHRINK - 1) * change[j], dilation.shifted, dilation.basis[j])
        along = dot(change, dilation.slopes)
        add_scaled(dilation.slopes, (tuned.SHRINK - 1) * along, change, dilation.slopes)


@kernel
def _rescale(dilation: Dilation, factor: float) -> None:
    for j in range(dilation.size):
        scale(factor, dilation.basis[j], dilation.basis[j])
    scale(factor, dilation.slopes, dilation.slopes)
    scale(factor, dilation.step, dilation.step)


@kernel
def _slope_along(dilation: Dilation, evaluator: Evaluator, point: Point, direction: Vector) -> float:
    if not evaluator.gradient_calls:
        return dot(point.grad, direction)
    share = 2 * math.sqrt(value_error(evaluator, point.value) / dilation.gain)
    share = min(max(share, tuned.FINEST_SHARE, evaluator.least_step / norm(direction)), tuned.COARSEST_SHARE)
    share = max(share, min(evaluator.noise_step / norm(direction), tuned.COARSEST_IN_NOISE))
    # An undefined region or a bound may be in the way, so both sides are tried, at ever shorter lengths.
    for _ in range(2 * tuned.BLOCKED_LENGTHS):
        if axis_left(point.x, share, direction, dilation.dim, dilation.shifted) < 0:
            rise = value_at(evaluator, dilation.shifted) - point.value
            if rise < math.inf:
                return rise / share
        share *= -1.0 if share > 0 else -tuned.BLOCKED_SHARE
    return 0.0


@kernel
def _evaluate(evaluator: Evaluator, point: Point, lowest: Point) -> None:
    point.value = value_at(evaluator, point.x)
    if point.value < math.inf and not evaluator.gradient_calls:
        gradient_at(evaluator, point.x, point.value, point.grad)
    if point.value < lowest.value:
        copy(point.x, lowest.x)
        lowest.value = point.value


@kernel
def _take_slopes(dilation: Dilation, evaluator: Evaluator, point: Point, out: Vector) -> None:
    clear(out)
    for j in range(dilation.size):
        out[j] = _slope_along(dilation, evaluator, point, dilation.basis[j])


@rare
def _enter_domain(
    dilation: Dilation, evaluator: Evaluator, lowest: Point, stream: Stream, first_step: float
) -> None:
    """Find a start with a value, ever farther from `lowest`, which is at the domain's edge or beyond."""
    here, way, multiple = dilation.here, dilation.step, 1.0
    while multiple * first_step < max(tuned.LONGEST, tuned.FARTHEST_ENTRY * first_step):
        for _ in range(tuned.ENTRIES * dilation.size - 1):
            clear(way)
            for j in range(dilation.size):
                add_scaled(way, 2 * uniform(stream) - 1, dilation.basis[j], way)
            for side in (multiple, -multiple):
                move_within_cube(lowest.x, side * first_step / norm(way), way, here.x)
                _evaluate(evaluator, here, lowest)
                if here.value < math.inf or evaluator.stopped:
                    _rescale(dilation, max(multiple / tuned.ENTRY_GROWTH, 1.0))
                    return
        multiple *= tuned.ENTRY_GROWTH
    copy(lowest.x, here.x)
    _evaluate(evaluator, here, lowest)


@kernel
def start(
    dilation: Dilation, evaluator: Evaluator, lowest: Point, stream: Stream, first_step: float, normal: Vector
) -> None:
    """Begin beside `lowest`, with steps this long, in the plane across `normal` unless that is zero."""
    dim, basis, mirror, here = dilation.dim, dilation.basis, dilation.change, dilation.here
    copy(normal, mirror)
    dilation.size = dim - (norm(normal) > 0)
    mirror[dim - 1] += math.copysign(1.0, mirror[dim - 1])  # This reflects the last axis onto the normal.
    _normalise(mirror)
    copy(lowest.x, here.x)
    for j in range(dilation.size):
        scale(-2 * first_step * mirror[j], mirror, basis[j])
        basis[j, j] += first_step
        add_scaled(here.x, uniform(stream) - 0.5, basis[j], here.x)
    for axis in range(dim):
        here.x[axis] = min(abs(here.x[axis]), 2 - here.x[axis])
        if min(here.x[axis], 1 - here.x[axis]) == 0 and dilation.size:
            # Differences need room, so the start lies just off a bound.
            here.x[axis] = abs(here.x[axis] - tuned.NEGLIGIBLE_MOVE * first_step)
    _evaluate(evaluator, here, lowest)
    if here.value == math.inf:
        _enter_domain(dilation, evaluator, lowest, stream, first_step)
    dilation.gain, dilation.quiet = tuned.FIRST_GAIN * value_error(evaluator, here.value) + TINY, 0
    if here.value == math.inf or not dilation.size:
        dilation.size, dilation.gain, dilation.quiet = 0, 0.0, tuned.QUIET_LINES
    _take_slopes(dilation, evaluator, here, dilation.slopes)


@kernel
def _turn_from_normal(dilation: Dilation) -> None:
    """Shrink across a wall whose outward normal is in `change`, and aim away from it."""
    aim, normal = dilation.aim, dilation.change
    _shrink_along_change(dilation)
    add_scaled(aim, -max(dot(aim, normal), 0.0) - 1, normal, aim)
    _normalise(aim)
    _combine(dilation, aim, dilation.step)


@kernel
def _is_beyond_edge(dilation: Dilation, evaluator: Evaluator, j: int, multiple: float) -> bool:
    move_within_cube(dilation.trial.x, multiple, dilation.basis[j], dilation.shifted)
    return value_at(evaluator, dilation.shifted) == math.inf


@rare
def _find_edge_normal(dilation: Dilation, evaluator: Evaluator) -> None:
    """Put in `change` the normal of the edge that a step has crossed, which is inverse to its intercepts."""
    # A step back from the edge gives a wider view of it.
    move_within_cube(dilation.here.x, -1.0, dilation.step, dilation.trial.x)
    if value_at(evaluator, dilation.trial.x) == math.inf:
        copy(dilation.here.x, dilation.trial.x)
    clear(dilation.change)
    for side in range(2 * dilation.size):
        j, near, far = side // 2, 1 / tuned.EDGE_RANGE, tuned.EDGE_RANGE if side % 2 else -tuned.EDGE_RANGE
        if _is_beyond_edge(dilation, evaluator, j, far):
            for _ in range(tuned.EDGE_BISECTIONS):
                middle = math.copysign(math.sqrt(abs(near * far)), far)
                is_beyond = _is_beyond_edge(dilation, evaluator, j, middle)
                near, far = (near, middle) if is_beyond else (middle, far)
            dilation.change[j] += 1 / far
    if dot(dilation.change, dilation.aim) <= 0:  # The edge is a tip, which the basis has passed by.
        copy(dilation.aim, dilation.change)


@kernel
def _bounce(dilation: Dilation, axis: int) -> None:
    """A bound is a kink whose normal is known: shrink across it, and aim away from it."""
    # A few dilations turn the direction inward. The limit only ends a degenerate case.
    for _ in range(2 * dilation.dim + 20):
        clear(dilation.change)
        for j in range(dilation.size):
            dilation.change[j] = math.copysign(1.0, dilation.trial.x[axis]) * dilation.basis[j, axis]
        _turn_from_normal(dilation)
        axis = axis_left(dilation.here.x, 1.0, dilation.step, dilation.dim, dilation.trial.x)
        if axis < 0:
            return
    copy(dilation.here.x, dilation.trial.x)


@kernel
def _follow_line(dilation: Dilation, evaluator: Evaluator, lowest: Point) -> None:
    here, trial, step = dilation.here, dilation.trial, dilation.step
    has_turned = False
    for steps in range(tuned.LINE_STEPS):
        axis = axis_left(here.x, 1.0, step, dilation.dim, trial.x)
        if axis >= 0:
            _bounce(dilation, axis)
        _evaluate(evaluator, trial, lowest)
        has_bounced = axis >= 0 or trial.value == math.inf
        if trial.value == math.inf and not evaluator.stopped:
            copy(dilation.aim, dilation.change)
            if dilation.size > 1:
                _find_edge_normal(dilation, evaluator)
            _turn_from_normal(dilation)
            move_within_cube(here.x, 1.0, step, trial.x)
            _evaluate(evaluator, trial, lowest)
        if trial.value < math.inf:
            has_turned = not has_bounced and _slope_along(dilation, evaluator, trial, step) >= 0
        has_risen = trial.value > here.value + value_error(evaluator, here.value)
        has_crossed_ridge = has_risen and not has_turned and not has_bounced
        if trial.value == math.inf or has_crossed_ridge:
            copy(dilation.aim, dilation.change)
            _shrink_along_change(dilation)
            if not steps:
                return
            has_turned = False
            break
        copy_point(trial, here)
        if has_turned and not steps:
            _rescale(dilation, tuned.OVERSHOOT)
        if has_turned or has_bounced:
            break
        if steps >= tuned.EASY_STEPS and tuned.GROWTH * norm(step) < tuned.LONGEST:
            _rescale(dilation, tuned.GROWTH)
    _take_slopes(dilation, evaluator, here, trial.grad)
    add_scaled(trial.grad, -1.0, dilation.slopes, dilation.change)
    copy(trial.grad, dilation.slopes)
    if has_turned:
        _shrink_along_change(dilation)


@kernel
def longest_vector(dilation: Dilation, out: Vector) -> float:
    """The length of the longest basis vector. If there is one, `out` gets the softest direction."""
    longest = 0.0
    for j in range(dilation.size):
        if norm(dilation.basis[j]) > longest:
            longest = norm(dilation.basis[j])
            scale(1 / longest, dilation.basis[j], out)
    if longest > 0:  # One step of the power method sharpens it.
        clear(dilation.change)
        for j in range(dilation.size):
            dilation.change[j] = dot(dilation.basis[j], out)
        _combine(dilation, dilation.change, out)
        _normalise(out)
    return longest


@kernel
def advance(dilation: Dilation, evaluator: Evaluator, lowest: Point) -> bool:
    """Follow a few lines, and set `gain` to the largest on them. Returns whether nothing is left to gain."""
    largest = 0.0
    for _ in range(dilation.size + 1):
        if dilation.quiet >= tuned.QUIET_LINES or evaluator.stopped:
            break
        scale(-1.0, dilation.slopes, dilation.aim)
        gain = _normalise(dilation.aim)
        _combine(dilation, dilation.aim, dilation.step)
        is_still = norm(dilation.step) < tuned.LEAST_MOVE * evaluator.least_step
        is_quiet = is_still or gain <= value_error(evaluator, lowest.value)
        dilation.quiet = dilation.quiet + 1 if is_quiet else 0
        if gain == 0:
            dilation.quiet = tuned.QUIET_LINES
            break
        dilation.gain, largest = gain, max(largest, gain)
        _follow_line(dilation, evaluator, lowest)
    dilation.gain = max(largest, TINY)
    longest = longest_vector(dilation, dilation.step)
    if longest > tuned.LONGEST:
        _rescale(dilation, max(tuned.LONGEST / longest, 0.5))
    return dilation.quiet >= tuned.QUIET_LINES or evaluator.stopped
