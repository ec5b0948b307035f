"""BFGS within the bounds, from known curvature if there is any, and down to the noise at most."""

import math

from ..._archive.lookup import is_captured, stays_unwanted
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import TINY, copy, distance, dot, multiply, norm, scale
from ..._objective.evaluator import value_at, value_error
from ..._objective.point import copy_point
from ..bfgs.linesearch import Line, line_search
from ..searcher import Searcher
from ..solver import Stage
from .context import (
    Context,
    describe_end,
    differentiate,
    has_differences,
    is_last_step,
    remedy,
    shows_curvature,
    suit_noise,
)
from .curvature import learn, newton_step
from .linesearch import recall_trial, search_by_values

LONGEST_STEP = 0.25  # of the box's diagonal
_BASE_ITERATIONS, _ITERATIONS_PER_VARIABLE = 60, 20
_CAPTURE_MISS = 0.6  # of the model's step: a known minimum this near to its goal may capture the descent
# Deviations. Forward differences point the way down to about this fall for each variable, and central ones
# well below the noise itself.
_FORWARD_FLOOR, _CENTRAL_FLOOR = 4.0, 0.5
# A step of up to so many tolerances is the last, if the model foresaw its fall to within this share. The
# gradient after it could only confirm that about the third share of it is left.
_LAST_STEP, _FORESEEN, _LEFT = 25, 0.35, 0.3
_CRAWLS = 4  # steps in a row that stay under the tolerance, though the model asks for more, as at a kink


class Descent(Struct):
    context: Context
    line: Line
    iterations_left: int
    crawls: int
    is_borne_out: bool  # the model foresaw how long the last step would be

    def __init__(self, context: Context) -> None:
        dim = context.curvature.dim
        self.context, self.line = context, Line(dim, LONGEST_STEP * math.sqrt(dim))


@kernel
def begin(searcher: Searcher, descent: Descent) -> Stage:
    """At a point that has its gradient."""
    descent.line.reach, descent.line.share = searcher.first_step, searcher.first_share
    descent.iterations_left = _BASE_ITERATIONS + _ITERATIONS_PER_VARIABLE * searcher.dim
    descent.crawls, descent.is_borne_out = 0, False
    return Stage.DESCENT


@kernel
def _end(searcher: Searcher, descent: Descent, is_settled: bool, length: float, fall: float) -> Stage:
    descent.context.is_settled = is_settled
    describe_end(searcher, descent.context, length, fall)
    return Stage.CHECK


@kernel
def _is_remedied(searcher: Searcher, descent: Descent, is_stalled: bool) -> bool:
    context, point = descent.context, searcher.point
    if not remedy(searcher, context, is_stalled, descent.line.direction):
        return False
    if is_stalled:
        context.curvature.exists = False
        descent.line.reach = max(descent.line.reach, searcher.first_step)
    point.value = value_at(searcher.evaluator, point.x)  # a search keeps the luckiest of its values
    if point.value < math.inf:
        differentiate(context, point)
    descent.crawls = 0
    return True


@inlined
def _finds_lower(searcher: Searcher, descent: Descent) -> bool:
    evaluator, least_step = searcher.evaluator, 0.1 * descent.context.tolerance
    if has_differences(descent.context):
        return search_by_values(descent.line, evaluator, searcher.point, least_step)
    return line_search(descent.line, evaluator, searcher.point, least_step)


@inlined
def _accept(searcher: Searcher, descent: Descent, length: float, fall: float) -> Stage:
    """`length` and `fall` are those of the model's step, or 0."""
    evaluator, point, context, trial = searcher.evaluator, searcher.point, descent.context, descent.line.trial
    moved, was_borne_out = distance(trial.x, point.x), descent.is_borne_out
    descent.is_borne_out = 0.3 * length < moved < 2 * length
    descent.crawls = descent.crawls + 1 if moved < context.tolerance else 0
    is_foreseen = abs(point.value - trial.value - fall) < _FORESEEN * fall and moved < 1.5 * length
    if was_borne_out and is_foreseen and is_last_step(context, length, _LAST_STEP):
        copy(trial.x, point.x)
        point.value = trial.value
        return _end(searcher, descent, True, _LEFT * length, _LEFT**2 * fall)
    if has_differences(context):
        if not (evaluator.least_noise and context.curvature.exists):
            recall_trial(descent.line, evaluator)
        differentiate(context, trial)
    if shows_curvature(context, point, trial):
        learn(context.curvature, point, trial)
    copy_point(trial, point)
    return Stage.DESCENT


@inlined
def _free_slope(searcher: Searcher, descent: Descent) -> float:
    multiply(searcher.point.grad, descent.context.curvature.free, searcher.beside.x)
    return norm(searcher.beside.x) if searcher.evaluator.noise_step else math.inf


@kernel
def step(searcher: Searcher, descent: Descent) -> Stage:
    point, context, line = searcher.point, descent.context, descent.line
    curvature, direction, deviation = context.curvature, line.direction, suit_noise(context, point.value)
    has_model, length, fall = newton_step(curvature, point, direction), 0.0, 0.0
    error = value_error(searcher.evaluator, point.value)
    if has_model:
        length, fall = norm(direction), -0.5 * dot(direction, point.grad)
        miss = _CAPTURE_MISS * length + context.tolerance
        if length <= min(searcher.capture_reach, 3 * line.reach) and is_captured(
            searcher.lookup, point.x, point.grad, direction, miss, point.value, error, False
        ):
            return Stage.KNOWN
        if stays_unwanted(searcher.lookup, point, curvature.free, length):
            return Stage.UNWANTED
        if length == 0 or (descent.is_borne_out and length < context.tolerance):
            return _end(searcher, descent, True, length, fall)
        is_forward = has_differences(context) and not context.is_central
        floor = deviation * (_FORWARD_FLOOR * searcher.dim if is_forward else _CENTRAL_FLOOR)
        if fall < floor and (descent.is_borne_out or has_differences(context)):
            is_remedied = _is_remedied(searcher, descent, False)
            return Stage.DESCENT if is_remedied else _end(searcher, descent, True, length, fall)
    else:
        curvature.exists = False
        multiply(point.grad, curvature.free, direction)
        if norm(direction) < TINY:  # in a corner, or on a plateau
            is_corner = norm(curvature.free) == 0
            if not is_corner and _is_remedied(searcher, descent, True):
                return Stage.DESCENT
            return _end(searcher, descent, is_corner, 0.0, 0.0)
        # A hair over the reach, so that the line search sees a step that the reach limits.
        scale(-line.reach * (1 + 1e-9) / norm(direction), direction, direction)

    descent.iterations_left -= 1
    if descent.iterations_left > 0 and descent.crawls < _CRAWLS and _finds_lower(searcher, descent):
        return _accept(searcher, descent, length, fall)
    is_down = has_model and (length < 5 * context.tolerance or fall < 4 * error)
    if descent.iterations_left > 0 and (not is_down or length > context.tolerance):
        if has_model and not is_down and not curvature.updates:  # the model was another minimum's
            curvature.exists = False
            return Stage.DESCENT
        is_level = 4 * searcher.evaluator.noise_step * _free_slope(searcher, descent) < error  # a saddle, say
        if _is_remedied(searcher, descent, not (is_down or is_level)):
            return Stage.DESCENT
    if not is_down:
        length, fall = context.tolerance, 0.0
    return _end(searcher, descent, is_down, length, fall)
