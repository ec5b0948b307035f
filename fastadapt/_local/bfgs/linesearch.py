"""Two line searches under a step limit, which keeps a descent in the basin where it starts.

The first uses the slope at each trial. The second goes by values alone, for gradients that take many calls.
"""

import math

from ..._compile import Struct, Vector, inlined, kernel
from ..._linalg.vectors import copy, distance, give_vectors, move_within_cube, norm, slope_towards
from ..._objective.evaluator import Evaluator, value_at, value_error
from ..._objective.point import Point, gradient_at, return_to
from ..._tuning import descents as tuned

# Armijo's condition and Wolfe's weak one, with the usual constants (Nocedal and Wright, 2006, section 3.1).
ARMIJO, WOLFE = 1e-4, 0.9


class Line(Struct):
    direction: Vector
    trial: Point
    short_grad: Vector  # the gradient at the longest step that was acceptable
    is_last: bool  # the trial is where the function was last called
    reach: float  # the step limit
    max_reach: float
    share: float  # the share of the limit that the next step may take

    def __init__(self, dim: int, max_reach: float) -> None:
        self.trial, self.max_reach = Point(dim), max_reach
        give_vectors(self, dim, "direction", "short_grad")


@kernel
def _first_bound(x: Vector, direction: Vector, dim: int) -> float:
    """The multiple of the direction that just passes the first bound in its way."""
    first = math.inf
    for axis in range(dim):
        speed = direction[axis]
        room = 1 - x[axis] if speed > 0 else x[axis]
        if speed != 0 and room > 0:
            first = min(first, room / abs(speed))
    # The step goes slightly beyond, so that it lands on the bound in spite of rounding.
    return first * (1 + 1e-9)


@inlined
def _adapt_reach(line: Line, grad: Vector, length: float, error: float) -> None:
    size = 0.5 * length * (norm(grad) + norm(line.trial.grad))
    growth = math.sqrt(tuned.TARGET_ERROR * size / error) if error > 0 else tuned.MOST_GROWTH
    if growth >= 1:
        line.reach = min(max(line.reach, length * min(growth, tuned.MOST_GROWTH)), line.max_reach)
    elif length > 0.5 * line.reach:
        line.reach *= max(growth, 0.5)


@inlined
def _hidden_dip(slope: float, end_slope: float, rise: float, error: float) -> float:
    """Where the cubic through both ends of a step starts to level off, as a share of the step; else 0.

    A step that falls at both ends, and much less in between, may have jumped over a shallow minimum.
    """
    bulge = 6 * (rise - error) - 3 * (slope + end_slope)
    linear = end_slope - slope + bulge  # the cubic's slope at t is slope + linear t - bulge t^2
    if end_slope >= 0 or not 0 < linear < 2 * bulge:
        return 0.0
    fall = -tuned.DIP * slope / linear
    discriminant = 1 - 4 * fall * (bulge / linear)
    return 2 * fall / (1 + math.sqrt(discriminant)) if discriminant > 0 else 0.0


@kernel
def line_search(line: Line, evaluator: Evaluator, point: Point, least_step: float) -> bool:
    """Find a lower trial point along the direction, bent at the bounds; False if there is none.

    The trial meets the weak Wolfe conditions, which also serve at kinks, or lies at the step limit.
    """
    x, grad = point.x, point.grad
    trial_x, trial_grad = line.trial.x, line.trial.grad
    length, error = norm(line.direction), value_error(evaluator, point.value)
    longest, line.share = line.share * line.reach / length, 1.0
    multiple, short, long = min(1.0, longest), 0.0, math.inf
    short_value, end_slope = point.value, 0.0
    for _ in range(tuned.MOST_TRIALS):
        move_within_cube(x, multiple, line.direction, trial_x)
        slope = slope_towards(grad, x, trial_x)
        value = value_at(evaluator, trial_x) if slope < 0 else math.inf
        rise = value - point.value
        acceptable = rise <= ARMIJO * slope + error
        if acceptable:
            gradient_at(evaluator, trial_x, value, trial_grad)
            end_slope = slope_towards(trial_grad, x, trial_x)
            # Where values are too close to compare, the slopes must show a gain.
            acceptable = rise < -error or end_slope < -WOLFE * slope
        dip = _hidden_dip(slope, end_slope, rise, error) if acceptable and long == math.inf else 0.0
        if dip * multiple > short:
            long, multiple = multiple, dip * multiple
        elif acceptable:
            if end_slope >= WOLFE * slope or multiple >= longest:
                line.trial.value = value
                mismatch = abs(rise - 0.5 * (slope + end_slope)) - error
                _adapt_reach(line, grad, multiple * length, max(mismatch, 0.0))
                return True
            short, short_value = multiple, value
            copy(trial_grad, line.short_grad)
            farther = min(tuned.EXTRAPOLATION * multiple, longest)
            multiple = farther if long == math.inf else 0.5 * (short + long)
        elif short > 0:
            long, multiple = multiple, 0.5 * (short + multiple)
        else:
            long = multiple
            vertex = -0.5 * slope / (rise - slope)  # the lowest point of the fitted parabola
            # These safeguards are Dennis and Schnabel's (1983). With no value to fit, take their middle.
            multiple *= min(max(vertex, 0.1), 0.5) if rise < math.inf else 0.3
            bound = _first_bound(x, line.direction, evaluator.dim)
            if 1.001 * bound < long:  # the bend may have spoilt the step; stop on the bound instead
                multiple = max(multiple, bound) if slope < 0 else bound
        if evaluator.stopped or (long - short) * length < least_step:
            break
    if short_value >= point.value - error:
        return False
    move_within_cube(x, short, line.direction, trial_x)
    copy(line.short_grad, trial_grad)
    line.trial.value = short_value
    return True


@inlined
def _lowest_of_parabola(
    a: float, b: float, c: float, at_a: float, at_b: float, at_c: float
) -> tuple[float, float]:
    """The vertex of the parabola through three values, and its depth below `at_b`; infinities if concave."""
    left, right = (at_b - at_a) / (b - a), (at_c - at_b) / (c - b)
    bend = (right - left) / (c - a)
    if not 0 < bend < math.inf:
        return math.inf, math.inf
    place = 0.5 * (a + b - left / bend)
    return place, bend * (place - b) * (place - b)


@inlined
def _lowest_by_slope(multiple: float, slope: float, rise: float) -> tuple[float, float]:
    """As `_lowest_of_parabola`, from the slope at the start times the step, and the rise at its end."""
    bend = rise - slope
    if not bend > 0:
        return math.inf, math.inf
    share = -0.5 * slope / bend
    return share * multiple, bend * (share - 1) * (share - 1)


@kernel
def search_by_values(line: Line, evaluator: Evaluator, point: Point, least_step: float) -> bool:
    """Set the trial's place and value, bent at the bounds; False if none is lower."""
    x, trial, direction, length = point.x, line.trial, line.direction, norm(line.direction)
    error, longest = value_error(evaluator, point.value), line.max_reach / length
    multiple, line.share = min(1.0, line.share * line.reach / length), 1.0
    # `best` is the multiple with the lowest value so far, and `near` is the one before it.
    best, at_best, near, at_near, is_bracketed = 0.0, point.value, 0.0, point.value, False
    latest, next_x = 0.0, line.short_grad  # This search has no other use for that vector.
    for _ in range(tuned.MOST_TRIALS_BY_VALUES):
        move_within_cube(x, multiple, direction, trial.x)
        slope = slope_towards(point.grad, x, trial.x)
        value = value_at(evaluator, trial.x) if slope < 0 else math.inf
        latest = multiple
        if evaluator.stopped:
            return False
        if not best:
            place, gain = _lowest_by_slope(multiple, slope, value - point.value)
            if not value < point.value:
                safe = min(max(place, 0.1 * multiple), 0.5 * multiple)  # as in `line_search`
                multiple = safe if value < math.inf else 0.3 * multiple
                if multiple * length < least_step or (-slope < error and slope < 0):
                    return False
                longest = 2 * multiple
                continue
            best, at_best, is_bracketed = multiple, value, place < multiple
        elif is_bracketed:
            best, at_best = (multiple, value) if value < at_best else (best, at_best)
            break
        elif value < at_best:
            place, gain = _lowest_of_parabola(near, multiple, best, at_near, value, at_best)
            near, at_near, best, at_best, is_bracketed = best, at_best, multiple, value, place < multiple
        else:
            place, gain = _lowest_of_parabola(near, best, multiple, at_near, at_best, value)
            is_bracketed = True
            if place == math.inf:
                break
        multiple = min(place, tuned.STRETCH * best, longest) if not is_bracketed else place
        move_within_cube(x, best, direction, trial.x)
        move_within_cube(x, multiple, direction, next_x)
        is_worthwhile = gain > tuned.WORTHWHILE * (point.value - at_best) + error
        if not is_worthwhile or distance(trial.x, next_x) < tuned.LEAST_CHANGE * distance(trial.x, x):
            break
    move_within_cube(x, best, direction, trial.x)
    trial.value, line.is_last = at_best, latest == best
    line.reach = min(max(tuned.REACH_GROWTH * distance(trial.x, x), 0.5 * line.reach), line.max_reach)
    return best > 0


@kernel
def recall_trial(line: Line, evaluator: Evaluator) -> None:
    """Let `gradient_at` be taken at the trial that `search_by_values` has chosen."""
    if not line.is_last:
        return_to(evaluator, line.trial.x)
