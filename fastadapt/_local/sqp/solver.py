"""The descent under constraints by sequential quadratic programming, and the search that is built on it.

Every trial point is first moved back to the feasible set. So the objective alone judges a step, with no
penalty weight, and it is not evaluated outside that set.
"""

import math
from collections.abc import Sequence

from ..._archive.lookup import aims_at_bowl
from ..._compile import Struct, bound, inlined, kernel
from ..._linalg.vectors import TINY, add_scaled, distance, dot, move_within_cube, norm
from ..._objective.constraint_rows import measure
from ..._objective.evaluator import value_at, value_error
from ..._objective.point import Point, copy_point, gradient_at
from ..._tuning import constraints as tuned
from ..._tuning.descents import ITERATIONS_PER_VARIABLE, LEAST_STEP_SHARE, USUAL_XTOL
from ..._tuning.restoration import RETURNS
from ..bfgs.linesearch import ARMIJO
from ..search import Search
from ..solver import Searcher, Solver, Stage, first_reach
from .kkt import KktCheck, check
from .penalty import Penalty, joins_on_penalty, penalty_solver
from .restoration import make_feasible, restore, snap
from .subproblem import Sqp, forget, lagrangian_slope, learn, solve_subproblem


class SqpDescent(Struct):
    sqp: Sqp
    trial: Point
    tolerance: float  # it ends at steps this short
    reach: float  # the step limit
    iterations: int

    def __init__(self, sqp: Sqp) -> None:
        self.sqp, self.trial, self.tolerance = sqp, Point(sqp.rows.dim), USUAL_XTOL


@kernel
def start(searcher: Searcher, descent: SqpDescent) -> Stage:
    point = searcher.point
    if point.value == math.inf or not restore(descent.sqp, point.x, RETURNS):
        return Stage.FAILED
    descent.reach, descent.iterations = tuned.RADIUS_FACTOR * first_reach(searcher), 0
    forget(descent.sqp, math.sqrt(descent.reach / max(norm(point.grad), TINY)))
    return Stage.DESCENT


@inlined
def _backtrack(searcher: Searcher, descent: SqpDescent, length: float, slope: float, error: float) -> float:
    """The multiple of the step at which the restored trial meets Armijo's condition; or 0."""
    evaluator, point, sqp, trial = searcher.evaluator, searcher.point, descent.sqp, descent.trial
    multiple = min(1.0, descent.reach / length)
    for _ in range(tuned.MOST_TRIALS):
        move_within_cube(point.x, multiple, sqp.step, trial.x)
        snap(trial.x, searcher.dim)
        trial.value = value_at(evaluator, trial.x) if restore(sqp, trial.x, RETURNS) else math.inf
        # A slope that is near the noise cannot promise a fall, so the noise is forgiven.
        forgiven = error if -slope < tuned.NEAR_NOISE * error else 0.0
        is_lower = trial.value < point.value + ARMIJO * multiple * slope + forgiven
        if is_lower and distance(trial.x, point.x) < 2 * multiple * length + tuned.NEARLY_MET:
            return multiple
        if multiple * length < LEAST_STEP_SHARE * descent.tolerance or evaluator.stopped:
            break
        multiple *= tuned.BACKTRACK
    return 0.0


@inlined
def _is_captured(searcher: Searcher, sqp: Sqp, length: float, fall: float, error: float) -> bool:
    """Whether the step leads to a known minimum, judged by its fall, as a chord may be infeasible."""
    lookup, point, archive = searcher.lookup, searcher.point, searcher.archive
    if not aims_at_bowl(lookup, point.x, sqp.step, tuned.CAPTURE_MISS * length + archive.xtol):
        return False
    height = point.value - archive.tree.values[lookup.row]
    return tuned.LEAST_HEIGHT * fall - error <= height <= tuned.MOST_HEIGHT * fall + error


@inlined
def _meets_constraint(sqp: Sqp) -> bool:
    """Whether the planned step meets a constraint. Bounds do not count."""
    meets = False
    for row in sqp.program.active[: sqp.program.size]:
        meets |= row < sqp.rows.count
    return meets


@kernel
def step(searcher: Searcher, descent: SqpDescent) -> Stage:
    """Take a step from a feasible point, at which the gradient and the constraints have been measured."""
    evaluator, point, sqp, trial = searcher.evaluator, searcher.point, descent.sqp, descent.trial
    if not solve_subproblem(sqp, point):
        return Stage.CHECK
    length, slope, error = norm(sqp.step), dot(point.grad, sqp.step), value_error(evaluator, point.value)
    is_first = descent.iterations == 0
    reach = min(searcher.capture_reach, descent.reach * (tuned.FIRST_CAPTURE if is_first else 1.0))
    if length <= reach and _is_captured(searcher, sqp, length, -slope, error):
        return Stage.KNOWN
    # Without curvature, a step ends the descent only if it is mere rounding.
    if not length > (1e-14 if is_first else descent.tolerance):
        return Stage.CHECK
    if not is_first and abs(slope) < tuned.NOISE_SHARE * evaluator.least_noise:
        return Stage.CHECK

    if is_first and not _meets_constraint(sqp):
        descent.reach /= tuned.RADIUS_FACTOR  # No restoration shortens it, so it could jump a basin.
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
    is_spent = descent.iterations == tuned.BASE_ITERATIONS + ITERATIONS_PER_VARIABLE * searcher.dim
    return Stage.CHECK if is_spent else Stage.DESCENT


def constrain(searcher: Searcher, sqp: Sqp) -> None:
    searcher.make_feasible, searcher.active = bound(make_feasible, sqp), sqp.rows.active


def constrained_search(searcher: Searcher, penalty: Penalty, first: Sequence[Solver]) -> Search:
    """Any solvers in `first` take the place of the usual SQP solver."""
    sqp = penalty.function.sqp
    if not first:
        descent = SqpDescent(sqp)
        first = [Solver(bound(start, descent), bound(step, descent), bound(check, KktCheck(sqp)))]
    return Search(searcher, [*first, penalty_solver(penalty)], bound(joins_on_penalty, penalty))
