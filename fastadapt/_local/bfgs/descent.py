"""The descent within bounds: a model gives a direction, and a line search a step along it.

It may end early in the bowl of a known minimum.
"""

import math
from collections.abc import Callable

from ..._archive.lookup import is_captured, stays_unwanted
from ..._compile import Struct, Vector, inlined, kernel
from ..._linalg.vectors import TINY, dot, multiply, norm, scale
from ..._objective.evaluator import Evaluator, value_error
from ..._objective.point import Point, copy_point
from ..._tuning import descents as tuned
from ..solver import Searcher, Stage
from .linesearch import Line
from .model import BfgsModel, learn, symmetric_product, update_held


class Descent(Struct):
    model: BfgsModel
    line: Line
    # Finds a lower trial point with its gradient, by steps no shorter than the last argument.
    search_line: Callable[[Line, Evaluator, Point, float], bool]
    retries: bool  # where a step fails, it drops the model and tries the steepest way
    tolerance: float  # it ends where the model's step is shorter than this
    least_fall: float  # or where that step promises a smaller fall than this
    least_step: float  # a line search gives up at this length
    capture_reach: float
    capture_miss: float  # a known minimum within this share of a step from its goal may capture the descent
    capture_steps: float  # it may do so from this many step limits away
    iterations_left: int  # 0 if the descent has ended without converging
    idle: int  # the steps in a row without a measurable gain
    length: float  # the length of the model's last step, or infinity if there was no model
    fall: float  # the fall that the model promised for that step

    def __init__(self, model: BfgsModel, max_reach: float) -> None:
        self.model, self.line = model, Line(model.dim, max_reach)


@inlined
def forget(descent: Descent, reach: float) -> None:
    model, line = descent.model, descent.line
    model.exists, line.reach = False, min(reach, line.max_reach)
    for axis in range(model.dim):
        model.free[axis] = 1.0


@inlined
def resume(descent: Descent, tolerance: float, capture_reach: float) -> Stage:
    """Go on with the model as it stands."""
    descent.tolerance = descent.least_step = tolerance
    descent.capture_reach, descent.idle = capture_reach, 0
    descent.iterations_left = tuned.BASE_ITERATIONS + tuned.ITERATIONS_PER_VARIABLE * descent.model.dim
    return Stage.DESCENT


@inlined
def plan_step(descent: Descent, point: Point) -> None:
    """Set the direction, its `length` and its `fall` by the model, if there is one."""
    model, direction = descent.model, descent.line.direction
    update_held(model, point)
    descent.length, descent.fall = math.inf, math.inf
    if model.exists:
        symmetric_product(model.inverse, point.grad, direction)
        scale(-1.0, direction, direction)
        descent.length, descent.fall = norm(direction), -0.5 * dot(direction, point.grad)


@inlined
def _steepest_direction(line: Line, model: BfgsModel, grad: Vector) -> bool:
    """Point straight downhill, as far as the step limit; False where the projected gradient vanishes."""
    direction = line.direction
    multiply(grad, model.free, direction)
    length = norm(direction)
    if length < TINY:
        return False
    # The step is slightly longer than the limit, so that the line search sees it as limited.
    scale(-line.reach * (1 + 1e-9) / length, direction, direction)
    return True


@inlined
def take_step(descent: Descent, evaluator: Evaluator, point: Point) -> Stage:
    """Take the planned step, and learn from it. CHECK means that the descent has ended."""
    model, line, error = descent.model, descent.line, value_error(evaluator, point.value)
    if descent.length < descent.tolerance or 0 < descent.fall < descent.least_fall:
        return Stage.CHECK
    model.exists = descent.fall > 0 and descent.length < math.inf
    if not model.exists and not _steepest_direction(line, model, point.grad):
        return Stage.CHECK
    if descent.search_line(line, evaluator, point, descent.least_step):
        descent.idle = 0 if line.trial.value < point.value - error else descent.idle + 1
        learn(model, point, line.trial)
        copy_point(line.trial, point)
    elif model.exists and descent.retries:
        model.exists, line.reach = False, min(line.reach, max(descent.length, descent.tolerance))
    else:
        return Stage.CHECK
    if descent.idle > tuned.IDLE_ITERATIONS:
        return Stage.CHECK
    descent.iterations_left -= 1
    return Stage.DESCENT if descent.iterations_left else Stage.CHECK


@kernel
def step(searcher: Searcher, descent: Descent) -> Stage:
    point, lookup, direction = searcher.point, searcher.lookup, descent.line.direction
    plan_step(descent, point)
    length, error = descent.length, value_error(searcher.evaluator, point.value)
    miss = descent.capture_miss * length
    is_near = length <= descent.capture_reach and length <= descent.capture_steps * descent.line.reach
    if is_near and is_captured(lookup, point.x, point.grad, direction, miss, point.value, error, False):
        return Stage.KNOWN
    if stays_unwanted(lookup, point, descent.model.free, length):
        return Stage.UNWANTED
    return take_step(descent, searcher.evaluator, point)
