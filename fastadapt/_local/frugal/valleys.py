"""Following the floor of a valley to an end point whose row is known.

Every descent into a flat set ends at a new place. So the members soon lie close, and the paths are short.
"""

import math

import numpy as np

from ..._archive.archive import NO_ROW, to_nearest_image
from ..._archive.chords import is_dip_beside
from ..._archive.flat_sets import Continuation, has_path
from ..._compile.callbacks import bound
from ..._compile.hints import Integers, Matrix, Vector
from ..._compile.jit import kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import (
    TINY,
    copy,
    multiply,
    new_vectors,
    norm,
    scale,
)
from ..._objective.evaluator import Evaluator, value_at, value_error
from ..._objective.gradient import gradient_at
from ..._objective.point import Point, copy_point
from ..bfgs.linesearch import Line
from ..searcher import Searcher
from .curvature import Curvature, learn, newton_step
from .linesearch import recall_trial, search_by_values

STONES = 3  # one way may meet a spike of the noise
_BASE_ITERATIONS, _ITERATIONS_PER_VARIABLE = 4, 3
_STIFFENING = 20  # times the curvature at which a stride along the valley would rise as far as it did
_ARRIVED = 1e-3  # Within this share of the step from the set, a line search can get no nearer.
_LEFT = 1e-4  # of its height above the level: with no more left, a point is within 1% of its way to the set


class _Corrector(Struct):
    STATE = ()

    evaluator: Evaluator
    known: Curvature  # at the end point
    curvature: Curvature
    line: Line


class Valleys(Struct):
    path: Continuation  # its target is the member
    row: int  # to which that belongs, or NO_ROW
    # Stepping stones: end points nearby that are known to lead to these rows, or NO_ROW.
    stones: Matrix
    stone_values: Vector
    stone_rows: Integers

    def __init__(self, searcher: Searcher, known: Curvature) -> None:
        corrector, self.row = _Corrector(), NO_ROW
        corrector.known, self.stones = known, new_vectors(STONES, searcher.dim)
        self.stone_values, self.stone_rows = np.zeros(STONES), np.full(STONES, NO_ROW, np.int64)
        corrector.evaluator, corrector.curvature = searcher.evaluator, Curvature(searcher.dim)
        corrector.line = Line(searcher.dim, 1.0)
        self.path = Continuation(searcher.archive, searcher.evaluator, searcher.stream, goes_by_value=True)
        self.path.correct = bound(_return_to_level, corrector)


@kernel
def _return_to_level(point: Point, here: Vector, level: float, length: float, corrector: _Corrector) -> None:
    """A few steps of BFGS. Without noise, a point that has all but arrived gets the value of the level."""
    evaluator, curvature, line = corrector.evaluator, corrector.curvature, corrector.line
    point.value, curvature.exists = value_at(evaluator, point.x), corrector.known.exists
    goal = level + (0.0 if evaluator.least_noise else _LEFT * (point.value - level))
    if not goal < point.value < math.inf:
        return
    floor = level - value_error(evaluator, level)
    gradient_at(evaluator, point.x, point.value, point.grad)
    line.max_reach = line.reach = length
    for axis in range(evaluator.dim if curvature.exists else 0):  # stiffened, so as to go across the valley
        copy(corrector.known.hessian[axis], curvature.hessian[axis])
        curvature.hessian[axis, axis] += _STIFFENING * (point.value - level) / length / length
    for _ in range(_BASE_ITERATIONS + _ITERATIONS_PER_VARIABLE * evaluator.dim):
        if not evaluator.least_noise and 2 * (point.value - level) < _ARRIVED * length * norm(point.grad):
            point.value = level
            return
        if not newton_step(curvature, point, line.direction):
            multiply(point.grad, curvature.free, line.direction)
            slope = max(norm(line.direction), TINY)
            # As on a parabola.
            scale(-2 * (point.value - floor) / slope / slope, line.direction, line.direction)
        line.share = 1.0
        if not (norm(line.direction) > 0 and search_by_values(line, evaluator, point, _LEFT * length)):
            return
        if line.trial.value <= goal:
            line.trial.value = min(line.trial.value, level)
            copy_point(line.trial, point)
            return
        recall_trial(line, evaluator)
        gradient_at(evaluator, line.trial.x, line.trial.value, line.trial.grad)
        learn(curvature, point, line.trial)
        copy_point(line.trial, point)


@kernel
def joins_flat_set(searcher: Searcher, valleys: Valleys) -> bool:
    """It tries once. Success sets the lookup's row."""
    searcher.lookup.row, valleys.row = valleys.row, NO_ROW
    if searcher.lookup.row == NO_ROW:
        return False
    to_nearest_image(searcher.archive, valleys.path.target, searcher.point.x)
    return has_path(valleys.path, searcher.point.x, searcher.lookup.row)


@kernel
def joins_by_stone(searcher: Searcher, valleys: Valleys) -> bool:
    """In noise. A long or bent valley has no straight way to its row, but one to an end point lower down."""
    for k in range(STONES):
        if valleys.stone_rows[k] != NO_ROW and valleys.stone_values[k] <= searcher.point.value:
            searcher.lookup.row = valleys.stone_rows[k]
            if is_dip_beside(searcher.lookup, searcher.evaluator, searcher.point, valleys.stones[k]):
                return True
    return False
