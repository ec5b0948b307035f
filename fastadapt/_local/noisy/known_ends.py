"""Joining a point to a row by way of earlier end points, whose rows are known.

Every descent into a flat set ends at a new place. So those places soon lie close, and the paths are short.
"""

import math

import numpy as np

from ..._archive.archive import NO_ROW, to_nearest_image
from ..._archive.chords import is_dip_beside
from ..._archive.flat_sets import Continuation, has_path
from ..._compile import Integers, Matrix, Struct, Vector, bound, kernel
from ..._linalg.vectors import TINY, new_vectors, norm
from ..._objective.evaluator import Evaluator, value_at, value_error
from ..._objective.point import Point, gradient_at
from ..._tuning import descents as tuned
from ..bfgs.descent import Descent, forget, plan_step, resume, take_step
from ..bfgs.linesearch import Line, recall_trial, search_by_values
from ..bfgs.model import BfgsModel
from ..solver import Searcher, Stage


class _Corrector(Struct):
    STATE = ()

    evaluator: Evaluator
    descent: Descent
    goal: float  # a value that is as good as the level of the set


class KnownEnds(Struct):
    path: Continuation  # its target is the nearest end point in a flat set
    row: int  # the row of that flat set, or NO_ROW
    waypoints: Matrix  # end points nearby that are no higher than the point
    waypoint_values: Vector
    waypoint_rows: Integers  # the row to which each has led, or NO_ROW

    def __init__(self, searcher: Searcher) -> None:
        corrector, count, self.row = _Corrector(), tuned.WAYPOINTS, NO_ROW
        self.waypoints, self.waypoint_values = new_vectors(count, searcher.dim), np.zeros(count)
        self.waypoint_rows = np.full(count, NO_ROW, np.int64)
        corrector.evaluator, corrector.descent = searcher.evaluator, Descent(BfgsModel(searcher.dim), 1.0)
        corrector.descent.search_line = bound(_search_line, corrector)
        self.path = Continuation(searcher.archive, searcher.evaluator, searcher.stream, goes_by_value=True)
        self.path.correct = bound(_return_to_level, corrector)


@kernel
def _search_line(line: Line, evaluator: Evaluator, point: Point, least_step: float, own: _Corrector) -> bool:
    """Search by values, and take a gradient only if the trial is still above the level of the set."""
    is_lower = search_by_values(line, evaluator, point, least_step)
    if is_lower and line.trial.value > own.goal:
        recall_trial(line, evaluator)
        gradient_at(evaluator, line.trial.x, line.trial.value, line.trial.grad)
    return is_lower


@kernel
def _return_to_level(point: Point, here: Vector, level: float, length: float, corrector: _Corrector) -> None:
    """Take a few steps of BFGS. Without noise, a point that has almost arrived gets the level as value."""
    evaluator, descent, is_exact = corrector.evaluator, corrector.descent, not corrector.evaluator.least_noise
    point.value = value_at(evaluator, point.x)
    corrector.goal = level + is_exact * tuned.HEIGHT_LEFT * (point.value - level)
    if not corrector.goal < point.value < math.inf:
        return
    gradient_at(evaluator, point.x, point.value, point.grad)
    descent.line.max_reach, descent.line.share, floor = length, 1.0, level - value_error(evaluator, level)
    forget(descent, length)
    resume(descent, tuned.HEIGHT_LEFT * length, 0.0)
    for _ in range(tuned.RETURN_ITERATIONS + tuned.RETURN_ITERATIONS_PER_VARIABLE * evaluator.dim):
        way = 2 * (point.value - floor) / max(norm(point.grad), TINY)  # the distance left, on a parabola
        if is_exact and way < tuned.WAY_LEFT * length:
            point.value = level
            return
        plan_step(descent, point)
        descent.line.reach = length if descent.model.exists else min(way, length)
        stage = take_step(descent, evaluator, point)
        if point.value <= corrector.goal:
            point.value = min(point.value, level)
        if stage != Stage.DESCENT or point.value <= level:
            return


@kernel
def joins_flat_set(searcher: Searcher, known_ends: KnownEnds) -> bool:
    """Whether a level path leads to the target. It is tried only once, and success sets the lookup's row."""
    searcher.lookup.row, known_ends.row = known_ends.row, NO_ROW
    if searcher.lookup.row == NO_ROW:
        return False
    to_nearest_image(searcher.archive, known_ends.path.target, searcher.point.x)
    return has_path(known_ends.path, searcher.point.x, searcher.lookup.row)


@kernel
def joins_via_waypoint(searcher: Searcher, ends: KnownEnds) -> bool:
    """Whether only noise parts the point from a waypoint. A bent valley has no straight way to its row."""
    for k in range(len(ends.waypoint_rows)):
        if ends.waypoint_rows[k] != NO_ROW and ends.waypoint_values[k] <= searcher.point.value:
            searcher.lookup.row = ends.waypoint_rows[k]
            if is_dip_beside(searcher.lookup, searcher.evaluator, searcher.point, ends.waypoints[k]):
                return True
    return False
