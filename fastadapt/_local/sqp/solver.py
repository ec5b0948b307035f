"""The descent under constraints.

Every trial point is first moved back to the feasible set. So the objective alone judges a step, no weight
sets it against a constraint, and it is not evaluated outside.

A search under constraints, put together.
"""

import math
from collections.abc import Sequence

from ..._archive.lookup import aims_at_bowl
from ..._compile.callbacks import bound
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import TINY, add_scaled, distance, dot, move_within_cube, norm
from ..._objective.constraint_rows import NEARLY_MET, measure
from ..._objective.evaluator import value_at, value_error
from ..._objective.point import Point, copy_point, gradient_at
from ..._tuning.restoration import RETURNS
from ..search import Search
from ..solver import Searcher, Solver, Stage, first_reach
from .kkt import KktCheck, check
from .penalty import Penalty, joins_on_penalty, penalty_solver
from .restoration import make_feasible, restore, snap
from .subproblem import Sqp, forget, lagrangian_slope, learn, solve_subproblem

_RADIUS_FACTOR = 3  # times the first step of BFGS, as a restored step is shorter than it was planned
_BASE_ITERATIONS, _ITERATIONS_PER_VARIABLE = 300, 30  # as for BFGS, and some for changes of the active set
_TOLERANCE = 1e-6  # the usual xtol, so that a known minimum is recognised before any check
_ARMIJO = 1e-4  # the usual share of the promised fall
_BACKTRACK, _MAX_TRIALS = 0.3, 30  # so many cuts by this factor take any step down to rounding
_CAPTURE_MISS = 0.3  # of a step; less than for BFGS, since the corners of a feasible set may lie close
# The height above a minimum, over the fall that the slope promises: 1/2 in a bowl and 1 in a corner, give or
# take a tenth.
_LEAST_HEIGHT, _MOST_HEIGHT = 0.4, 1.1
_NOISE_SHARE = 0.3  # of its bound: a step that promises less is not worth its gradient
_FIRST_CAPTURE = 1e-3  # of the reach: the first step has no curvature behind it, so only a tiny one tells


class Descent(Struct):
    sqp: Sqp
    trial: Point
    tolerance: float  # it ends at steps this short
    reach: float
    iterations: int

    def __init__(self, sqp: Sqp) -> None:
        self.sqp, self.trial, self.tolerance = sqp, Point(sqp.rows.dim), _TOLERANCE


@kernel
def start(searcher: Searcher, descent: Descent) -> Stage:
    point = searcher.point
    if point.value == math.inf or not restore(descent.sqp, point.x, RETURNS):
        return Stage.FAILED
    descent.reach, descent.iterations = _RADIUS_FACTOR * first_reach(searcher), 0
    forget(descent.sqp, math.sqrt(descent.reach / max(norm(point.grad), TINY)))
    return Stage.DESCENT


@inlined
def _backtrack(searcher: Searcher, descent: Descent, length: float, slope: float, error: float) -> float:
    """The multiple of the step at which the restored trial meets Armijo's condition; or 0."""
    evaluator, point, sqp, trial = searcher.evaluator, searcher.point, descent.sqp, descent.trial
    multiple = min(1.0, descent.reach / length)
    for _ in range(_MAX_TRIALS):
        move_within_cube(point.x, multiple, sqp.step, trial.x)
        snap(trial.x, searcher.dim)
        trial.value = value_at(evaluator, trial.x) if restore(sqp, trial.x, RETURNS) else math.inf
        # A slope that is near the noise cannot promise a fall, so the noise is forgiven.
        is_lower = trial.value < point.value + _ARMIJO * multiple * slope + (
            error if -slope < 100 * error else 0.0
        )
        if is_lower and distance(trial.x, point.x) < 2 * multiple * length + NEARLY_MET:
            return multiple
        # Well below the tolerance, a shorter step could not matter.
        if multiple * length < 0.1 * descent.tolerance or evaluator.stopped:
            break
        multiple *= _BACKTRACK
    return 0.0


@inlined
def _is_captured(searcher: Searcher, sqp: Sqp, length: float, fall: float, error: float) -> bool:
    """By the fall along the step. The chord to the minimum would cut across a curved constraint."""
    lookup, point, archive = searcher.lookup, searcher.point, searcher.archive
    if not aims_at_bowl(lookup, point.x, sqp.step, _CAPTURE_MISS * length + archive.xtol):
        return False
    height = point.value - archive.tree.values[lookup.row]
    return _LEAST_HEIGHT * fall - error <= height <= _MOST_HEIGHT * fall + error


@inlined
def _meets_constraint(sqp: Sqp) -> bool:
    """Whether the planned step does; bounds do not count."""
    meets = False
    for k in range(sqp.program.size):
        meets |= sqp.program.active[k] < sqp.rows.count
    return meets


@kernel
def step(searcher: Searcher, descent: Descent) -> Stage:
    """From a feasible point, at which the gradient and the constraints are measured."""
    evaluator, point, sqp, trial = searcher.evaluator, searcher.point, descent.sqp, descent.trial
    if not solve_subproblem(sqp, point):
        return Stage.CHECK
    length, slope, error = norm(sqp.step), dot(point.grad, sqp.step), value_error(evaluator, point.value)
    is_first = descent.iterations == 0
    reach = min(searcher.capture_reach, descent.reach * (_FIRST_CAPTURE if is_first else 1.0))
    if length <= reach and _is_captured(searcher, sqp, length, -slope, error):
        return Stage.KNOWN
    # Without curvature, a step ends the descent only if it is mere rounding.
    if not length > (1e-14 if is_first else descent.tolerance):
        return Stage.CHECK
    if not is_first and abs(slope) < _NOISE_SHARE * evaluator.least_noise:
        return Stage.CHECK

    if is_first and not _meets_constraint(sqp):
        descent.reach /= _RADIUS_FACTOR  # it will not be shortened, and would jump over narrow basins
    lagrangian_slope(sqp, point.grad, sqp.slope)
    multiple = _backtrack(searcher, descent, length, slope, error)
    if not multiple:
        measure(sqp.rows, point.x, True)
        return Stage.CHECK
    gradient_at(evaluator, trial.x, trial.value, trial.grad)
    lagrangian_slope(sqp, trial.grad, sqp.change)
    add_scaled(sqp.change, -1.0, sqp.slope, sqp.slope)
    learn(sqp, multiple, is_first)
    copy_point(trial, point)
    descent.reach = min(max(descent.reach, 2 * multiple * length), searcher.max_reach)
    descent.iterations += 1
    is_spent = descent.iterations == _BASE_ITERATIONS + _ITERATIONS_PER_VARIABLE * searcher.dim
    return Stage.CHECK if is_spent else Stage.DESCENT


def constrain(searcher: Searcher, sqp: Sqp) -> None:
    searcher.make_feasible, searcher.active = bound(make_feasible, sqp), sqp.rows.active


def constrained_search(searcher: Searcher, penalty: Penalty, first: Sequence[Solver] = ()) -> Search:
    """Any solvers that come first take over the SQP's part."""
    sqp = penalty.function.sqp
    if not first:
        descent = Descent(sqp)
        first = [Solver(bound(start, descent), bound(step, descent), bound(check, KktCheck(sqp)))]
    return Search(searcher, [*first, penalty_solver(penalty)], bound(joins_on_penalty, penalty))
