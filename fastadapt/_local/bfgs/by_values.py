"""A line search by values alone. Each costs one call where a gradient costs many, so it looks well."""

import math

from ..._compile.jit import inlined, kernel
from ..._linalg.vectors import distance, move_within_cube, norm, slope_towards
from ..._objective.evaluator import Evaluator, Source, value_at, value_error
from ..._objective.point import Point
from ..._tuning import descents as tuned
from .linesearch import Line


@inlined
def _lowest_of_parabola(
    a: float, b: float, c: float, at_a: float, at_b: float, at_c: float
) -> tuple[float, float]:
    """Its place, and how far it lies below the value at `b`; infinities if it does not curve up."""
    left, right = (at_b - at_a) / (b - a), (at_c - at_b) / (c - b)
    bend = (right - left) / (c - a)
    if not 0 < bend < math.inf:
        return math.inf, math.inf
    place = 0.5 * (a + b - left / bend)
    return place, bend * (place - b) * (place - b)


@inlined
def _lowest_by_slope(multiple: float, slope: float, rise: float) -> tuple[float, float]:
    """The same, from the slope at the start over the whole step, and the rise at its end."""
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
    # The lowest so far, its neighbour on the near side, and one beyond that or on the far side.
    best, at_best, near, at_near, is_bracketed = 0.0, point.value, 0.0, point.value, False
    latest = 0.0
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
                # The usual safeguards (Dennis and Schnabel, 1983).
                multiple = (
                    min(max(place, 0.1 * multiple), 0.5 * multiple) if value < math.inf else 0.3 * multiple
                )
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
            (place, gain), is_bracketed = (
                _lowest_of_parabola(near, best, multiple, at_near, at_best, value),
                True,
            )
            if place == math.inf:
                break
        multiple = min(place, tuned.STRETCH * best, longest) if not is_bracketed else place
        move_within_cube(x, best, direction, trial.x)
        move_within_cube(x, multiple, direction, line.short_grad)
        is_worthwhile = gain > tuned.WORTHWHILE * (point.value - at_best) + error
        if not is_worthwhile or distance(trial.x, line.short_grad) < 0.1 * distance(trial.x, x):
            break
    move_within_cube(x, best, direction, trial.x)
    trial.value, line.is_last = at_best, latest == best
    line.reach = min(max(tuned.REACH_GROWTH * distance(trial.x, x), 0.5 * line.reach), line.max_reach)
    return best > 0


@kernel
def recall_trial(line: Line, evaluator: Evaluator) -> None:
    """Before a gradient there that reads what the last call has left, if the search has looked further."""
    if not line.is_last and (
        evaluator.source != Source.DIFFERENCES or evaluator.difference_jacobian is not None
    ):
        value_at(evaluator, line.trial.x)
