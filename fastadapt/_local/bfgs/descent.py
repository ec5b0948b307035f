"""Bounded BFGS descent, which may end early in the bowl of a known minimum."""

import math

from ..._archive.lookup import is_captured, stays_unwanted
from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import TINY, dot, multiply, norm, scale
from ..._objective.evaluator import value_error
from ..._objective.point import copy_point
from ..searcher import Searcher
from ..solver import Stage
from .linesearch import Line, line_search
from .model import Model, learn, symmetric_product, update_held

# A smooth descent needs a small part of these. One that uses them up is on a kink, for the next solver.
_BASE_ITERATIONS, _ITERATIONS_PER_VARIABLE = 200, 30
IDLE_ITERATIONS = 20  # in a row without a measurable gain; the slopes may still lead on for a few


class Descent(Struct):
    model: Model
    line: Line
    tolerance: float  # it ends at steps this short
    capture_reach: float
    iterations_left: int  # none once it has ended without settling
    idle: int

    def __init__(self, searcher: Searcher) -> None:
        self.model, self.line = Model(searcher.dim), Line(searcher.dim, searcher.max_reach)


@inlined
def forget(descent: Descent, reach: float) -> None:
    model, line = descent.model, descent.line
    model.exists, line.reach = False, min(reach, line.max_reach)
    for axis in range(model.dim):
        model.free[axis] = 1.0


@inlined
def resume(descent: Descent, tolerance: float, capture_reach: float) -> Stage:
    """With the model as it stands."""
    descent.tolerance, descent.capture_reach, descent.idle = tolerance, capture_reach, 0
    descent.iterations_left = _BASE_ITERATIONS + _ITERATIONS_PER_VARIABLE * descent.model.dim
    return Stage.DESCENT


@inlined
def _steepest_direction(line: Line, model: Model, grad: Vector) -> bool:
    """Straight downhill, as long as the step limit; False where the projected gradient vanishes."""
    direction = line.direction
    multiply(grad, model.free, direction)
    length = norm(direction)
    if length < TINY:
        return False
    # A hair over the reach, so that the line search sees a step that the reach limits.
    scale(-line.reach * (1 + 1e-9) / length, direction, direction)
    return True


@kernel
def step(searcher: Searcher, descent: Descent) -> Stage:
    evaluator, point, model, line = searcher.evaluator, searcher.point, descent.model, descent.line
    direction, length, error = line.direction, 0.0, value_error(evaluator, point.value)
    update_held(model, point)
    if model.exists:
        symmetric_product(model.inverse, point.grad, direction)
        scale(-1.0, direction, direction)
        length = norm(direction)
        if (
            length <= descent.capture_reach
            and length <= line.reach
            and is_captured(
                searcher.lookup, point.x, point.grad, direction, length, point.value, error, False
            )
        ):
            return Stage.KNOWN
        if stays_unwanted(searcher.lookup, point, model.free, length):
            return Stage.UNWANTED
        if length < descent.tolerance:
            return Stage.CHECK
        model.exists = dot(direction, point.grad) < 0 and length < math.inf
    if not model.exists and not _steepest_direction(line, model, point.grad):
        return Stage.CHECK

    if line_search(line, evaluator, point, descent.tolerance):
        descent.idle = 0 if line.trial.value < point.value - error else descent.idle + 1
        learn(model, point, line.trial)
        copy_point(line.trial, point)
    elif model.exists:
        model.exists, line.reach = False, min(line.reach, max(length, descent.tolerance))
    else:
        return Stage.CHECK
    if descent.idle > IDLE_ITERATIONS:
        return Stage.CHECK
    descent.iterations_left -= 1
    return Stage.DESCENT if descent.iterations_left else Stage.CHECK
