"""The nonsmooth solver under constraints, by way of an exact penalty function.

That is the objective where x lands on the feasible set, plus a multiple of the way there. Its minima are
exactly the constrained ones, for any positive multiple.
"""

import math

from ..._archive.chords import falls_to_row, lacks_barrier
from ..._archive.lookup import has_row_within
from ..._compile import Struct, Vector, bound, inlined, kernel, rare
from ..._linalg.vectors import TINY, copy, distance, give_vectors, move_within_cube, norm
from ..._numerics.sampling import random_direction
from ..._objective.box import Box
from ..._objective.constraint_rows import mark_active
from ..._objective.evaluator import UNLIMITED, Evaluator, value_at
from ..._objective.objective import evaluator_for
from ..._objective.point import Point
from ..._tuning import kinks as tuned
from ..._tuning.constraints import CONE_RADIUS, NEARLY_MET
from ..._tuning.descents import FORWARD_STEP
from ..nonsmooth import solver as nonsmooth
from ..nonsmooth.solver import Nonsmooth
from ..solver import Searcher, Solver, Stage
from .cone import probe_critical_cone
from .restoration import land, place, step_off_bounds
from .subproblem import Sqp


class _Function(Struct):
    sqp: Sqp
    evaluator: Evaluator  # of the penalty function
    steepness: float  # the multiple of the way to the feasible set
    lowest: Point  # the lowest feasible point that the function has met
    start: Vector  # the two ends of the latest such way
    end: Vector


class Penalty(Struct):
    function: _Function
    inner: Searcher  # on that function
    nonsmooth: Nonsmooth

    def __init__(self, searcher: Searcher, sqp: Sqp) -> None:
        self.function = function = _Function()
        function.sqp, function.lowest = sqp, Point(searcher.dim)
        give_vectors(function, searcher.dim, "start", "end")
        function.evaluator = evaluator = evaluator_for(Box([(0, 1)] * searcher.dim or [(0, 0)]))
        evaluator.allowance = UNLIMITED
        evaluator.adapter = bound(_penalised, function)
        evaluator.least_step = max(searcher.evaluator.least_step, 2 * NEARLY_MET)
        evaluator.step = max(FORWARD_STEP, evaluator.least_step)
        self.inner = Searcher(evaluator, searcher.archive, partner=searcher)
        self.nonsmooth = Nonsmooth(self.inner)


@rare
def _penalised(x: Vector, grad: Vector, gradient_only: bool, function: _Function) -> float:
    start, end, objective = function.start, function.end, function.sqp.rows.gate
    for axis in range(len(x)):
        start[axis] = end[axis] = x[axis]
    is_feasible = land(end, function.sqp)
    value = value_at(objective, end) if is_feasible else math.inf
    if is_feasible and value == math.inf and step_off_bounds(end, len(x), objective.least_step):
        value = value_at(objective, end)
    if value < function.lowest.value:
        copy(end, function.lowest.x)
        function.lowest.value = value
    function.evaluator.halt = objective.stopped
    return value + function.steepness * distance(start, end)


@rare
def _measure_steepness(searcher: Searcher, function: _Function) -> None:
    point, other = searcher.point, searcher.beside
    steepness = 2 * norm(point.grad)
    for _ in range(tuned.STEEPNESS_PROBES):
        random_direction(searcher.stream, searcher.dim, function.end)
        move_within_cube(point.x, tuned.STEEPNESS_RADIUS, function.end, other.x)
        steepness = max(steepness, norm(other.grad) if place(other, function.sqp) else 0.0)
    function.steepness = steepness if steepness > TINY else max(abs(point.value), 1.0 * (point.value == 0))


@inlined
def _enter(penalty: Penalty) -> Searcher:
    """The searcher on the penalty function, told of the objective's noise."""
    inner, objective = penalty.inner.evaluator, penalty.function.sqp.rows.gate
    inner.halt = inner.stopped = False
    inner.least_noise, inner.noise_step = objective.least_noise, objective.noise_step
    return penalty.inner


@kernel
def _leave(searcher: Searcher, penalty: Penalty, stage: Stage) -> Stage:
    """A search that the budget stops reports where it stood, so move it to a feasible point."""
    if searcher.evaluator.stopped:
        copy(penalty.function.lowest.x, searcher.point.x)
        searcher.point.value = penalty.function.lowest.value
    return stage


@rare
def _start(searcher: Searcher, penalty: Penalty) -> Stage:
    _measure_steepness(searcher, penalty.function)
    penalty.function.lowest.value = math.inf
    random_direction(searcher.stream, searcher.dim, searcher.finding.soft)
    return _leave(searcher, penalty, nonsmooth.start(_enter(penalty), penalty.nonsmooth))


@rare
def _step(searcher: Searcher, penalty: Penalty) -> Stage:
    return _leave(searcher, penalty, nonsmooth.step(_enter(penalty), penalty.nonsmooth))


@rare
def _check(searcher: Searcher, penalty: Penalty) -> Stage:
    point, soft, sqp = searcher.point, searcher.finding.soft, penalty.function.sqp
    inner, least_rise = _enter(penalty), math.inf
    for side in (-CONE_RADIUS, CONE_RADIUS):
        move_within_cube(point.x, side, soft, searcher.beside.x)
        if distance(searcher.beside.x, point.x) > CONE_RADIUS / 2:
            least_rise = min(least_rise, value_at(inner.evaluator, searcher.beside.x) - point.value)
    if probe_critical_cone(searcher, sqp, least_rise / CONE_RADIUS):
        return _leave(searcher, penalty, Stage.RESTART)
    stage = nonsmooth.check(inner, penalty.nonsmooth)
    if stage != Stage.DESCENT and stage != Stage.KNOWN:
        stage = stage if place(point, sqp) else Stage.FAILED
        mark_active(sqp.rows)
    return _leave(searcher, penalty, stage)


@kernel
def joins_on_penalty(searcher: Searcher, reach: float, penalty: Penalty) -> bool:
    """As `lacks_barrier`, on the penalty function."""
    if not has_row_within(searcher.lookup, searcher.point.x, reach):
        return False
    _measure_steepness(searcher, penalty.function)
    evaluator = _enter(penalty).evaluator
    evaluator.noise = evaluator.least_noise
    return lacks_barrier(searcher.lookup, evaluator, searcher.point, searcher.finding, reach)


@kernel
def falls_on_penalty(searcher: Searcher, penalty: Penalty) -> bool:
    """As `falls_to_row`. The mean slope of the way gives the penalty its scale."""
    lookup, point = searcher.lookup, searcher.point
    fall = point.value - searcher.archive.tree.values[lookup.row]
    penalty.function.steepness = tuned.WAY_SLOPES * fall / max(norm(lookup.way), TINY)
    evaluator = _enter(penalty).evaluator
    evaluator.noise = evaluator.least_noise
    return fall > 0 and falls_to_row(lookup, evaluator, point, searcher.stream, False)


def penalty_solver(penalty: Penalty) -> Solver:
    return Solver(bound(_start, penalty), bound(_step, penalty), bound(_check, penalty))
