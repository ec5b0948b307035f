"""Bounded BFGS descent, which may end early in the bowl of a known minimum."""

import math
from enum import IntEnum

from ..._archive.archive import NO_ROW, Archive
from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.kdtree import bring_near, wrap
from ..._linalg.nearest import Query, nearest
from ..._linalg.vectors import (
    TINY,
    distance,
    dot,
    give_vectors,
    move_within_cube,
    multiply,
    norm,
    scale,
    slope_towards,
)
from ..._objective.evaluator import Evaluator, value_error
from ..point import Point, copy_point
from .linesearch import Line, line_search
from .model import Model, learn, symmetric_product, update_held

_BASE_ITERATIONS, _ITERATIONS_PER_VARIABLE = 200, 30
_IDLE_ITERATIONS = 20  # in a row without a measurable gain

# A known minimum captures a descent when the model's goal misses it by less than this share of the step,
_CAPTURE_MISS = 1.0
# and the height above it is within this factor of what a quadratic bowl would give, g.(x - y) / 2.
_CAPTURE_FACTOR = 2.0
_CAPTURE_LEAVES = 2
_NEAR_BOTTOM, _BOWL_WIDTH = 1e-3, 0.25


class Ending(IntEnum):
    SETTLED = 0  # no further step worth taking; the point is yet to be checked
    CAPTURED = 1  # by the minimum in `row`
    UNFINISHED = 2
    ABOVE = 3  # in a bowl whose bottom is above the window


class Descent(Struct):
    model: Model
    line: Line
    archive: Archive
    query: Query
    goal: Vector  # where the model expects the minimum
    row: int  # of the known minimum that is likeliest to capture it

    def __init__(self, dim: int, archive: Archive) -> None:
        self.model, self.line, self.archive, self.query = Model(dim), Line(dim), archive, Query()
        give_vectors(self, dim, "goal")


@inlined
def begin(descent: Descent, reach: float) -> None:
    """Forget the last descent."""
    model, line = descent.model, descent.line
    model.exists, line.reach = False, min(reach, line.max_reach)
    for axis in range(model.dim):
        model.free[axis] = 1.0


@inlined
def _steepest_direction(line: Line, model: Model, grad: Vector) -> bool:
    """Straight downhill, as long as the step limit; False where the projected gradient vanishes."""
    direction = line.direction
    multiply(grad, model.free, direction)
    length = norm(direction)
    if length < TINY:
        return False
    scale(-line.reach * (1 + 1e-9) / length, direction, direction)
    return True


@inlined
def is_captured(descent: Descent, point: Point, length: float, error: float) -> bool:
    """Whether both the model and the values say that the point lies in a known minimum's bowl."""
    tree, goal = descent.archive.tree, descent.goal
    move_within_cube(point.x, 1.0, descent.line.direction, goal)
    radius = _CAPTURE_MISS * length
    if descent.row == NO_ROW or distance(goal, tree.points[descent.row]) > radius:
        if not nearest(tree, goal, 1, radius, _CAPTURE_LEAVES, descent.query):
            return False
        descent.row = descent.query.index[0]
    bring_near(tree, point.x, tree.points[descent.row])
    if descent.archive.rows[descent.row]["blur"]:  # it has no bowl
        return False
    height = point.value - tree.values[descent.row]
    bowl = -0.5 * slope_towards(point.grad, point.x, tree.points[descent.row])
    return bowl / _CAPTURE_FACTOR - error <= height <= bowl * _CAPTURE_FACTOR + error


@inlined
def stays_above(descent: Descent, point: Point, free: Vector, length: float) -> bool:
    """Of the window. By the slope and not by the model, which a kink or a long valley would mislead."""
    if length >= _NEAR_BOTTOM or point.value <= descent.archive.ceiling:
        return False
    multiply(point.grad, free, descent.goal)
    return point.value - _BOWL_WIDTH * norm(descent.goal) > descent.archive.ceiling


@kernel
def descend(
    descent: Descent, evaluator: Evaluator, point: Point, tolerance: float, capture_reach: float
) -> int:
    """Move a point, whose value and gradient are set, down until steps are this short."""
    model, line, idle = descent.model, descent.line, 0
    direction, trial = line.direction, line.trial
    for _ in range(_BASE_ITERATIONS + _ITERATIONS_PER_VARIABLE * model.dim):
        wrap(descent.archive.tree, point.x)
        update_held(model, point)
        error = value_error(evaluator, point.value)
        if model.exists:
            symmetric_product(model.inverse, point.grad, direction)
            scale(-1.0, direction, direction)
            length = norm(direction)
            if (
                length <= capture_reach
                and length <= line.reach
                and is_captured(descent, point, length, error)
            ):
                return Ending.CAPTURED.value
            if stays_above(descent, point, model.free, length):
                return Ending.ABOVE.value
            if length < tolerance:
                return Ending.SETTLED.value
            model.exists = dot(direction, point.grad) < 0 and length < math.inf
        if not model.exists and not _steepest_direction(line, model, point.grad):
            return Ending.SETTLED.value
        if line_search(line, evaluator, point, tolerance):
            idle = 0 if trial.value < point.value - error else idle + 1
            learn(model, point, trial)
            copy_point(trial, point)
        elif model.exists:
            model.exists, line.reach = False, min(line.reach, max(length, tolerance))
        else:
            return Ending.SETTLED.value
        if idle > _IDLE_ITERATIONS or evaluator.stopped:
            return Ending.SETTLED.value
    return Ending.UNFINISHED.value
