"""The first solver of a search that spares calls, for each kind of problem: a descent and its quick check."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._compile.callbacks import bound
from .._compile.jit import kernel
from .._compile.struct import Struct
from .._objective.evaluator import GradientSource
from .._objective.point import Point, evaluate_point
from .._tuning.descents import TOLERANCE
from .bfgs.check import newton_on_axes
from .by_values.check import FeasibleSet, QuickCheck, by_gradient, check_minimum, joins_row, start_check
from .by_values.faces import box_set
from .by_values.floors import Walk
from .by_values.stencils import CheckResult
from .by_values.tangents import constrained_set
from .noisy import constraints as noisy_constraints
from .noisy import descents
from .noisy.context import FirstStage, SparingContext, hand_over, suit_noise
from .search import Search
from .solver import Action, Searcher, Solver, Stage
from .sqp.kkt import KktCheck
from .sqp.penalty import Penalty, falls_on_penalty


class _Entrance(Struct):
    context: SparingContext
    begin: Action
    start_check: Callable[[], None] | None


@kernel
def _start(searcher: Searcher, own: _Entrance) -> Stage:
    context, entry = own.context, own.context.first_stage
    context.first_stage, context.tolerance, context.adaptations = FirstStage.DESCENT, TOLERANCE, 0
    if own.start_check is not None:
        own.start_check()
    # In noise the check is made again, as its walk may now meet a row that has been found since.
    if entry == FirstStage.NEXT_SOLVER and not searcher.evaluator.least_noise:
        return Stage.KNOWN if joins_row(searcher, context) else hand_over(searcher, context)
    if entry != FirstStage.DESCENT:
        return Stage.CHECK
    step = searcher.evaluator.step
    context.is_central = False
    is_noisy = suit_noise(context, searcher.point.value) > 0
    # A start may have been evaluated in an earlier round, or with differences that the noise has spoilt.
    if not searcher.evaluator.nfev or (is_noisy and step < 0.1 * searcher.evaluator.step):
        evaluate_point(searcher.evaluator, searcher.point)
    return own.begin(searcher) if searcher.point.value < math.inf else Stage.FAILED


@kernel
def _pass(searcher: Searcher) -> Stage:
    return Stage.FOUND


class SparingSearches(NamedTuple):
    """One thread's. They share an evaluator, and only one is under way at a time."""

    whole: Search
    descent: Search  # it ends at a candidate; or it is the whole one, if nothing waits for a check
    context: SparingContext
    quick_solvers: int


class SparingSolver(NamedTuple):
    """A descent, and the check that goes with it."""

    context: SparingContext
    begin: Action
    step: Action
    check: Action
    start_check: Callable[[], None] | None = None

    def solver(self, checks: bool) -> Solver:
        """Without checks, every end point counts as found."""
        own = _Entrance()
        own.context, own.begin, own.start_check = self.context, self.begin, self.start_check
        return Solver(bound(_start, own), self.step, self.check if checks else _pass)


def _with_check(
    context: SparingContext,
    begin: Action,
    step: Action,
    feasible_set: FeasibleSet,
    exact: Callable[[Searcher], CheckResult] | None,
) -> SparingSolver:
    check = QuickCheck()
    check.origin, check.walk = Point(context.curvature.dim), Walk(feasible_set.stencil)
    check.context, check.feasible_set, check.descend, check.strict = context, feasible_set, begin, exact
    return SparingSolver(context, begin, step, bound(check_minimum, check), bound(start_check, check))


def _by_gradient(searcher: Searcher) -> Callable[[Searcher], CheckResult] | None:
    if searcher.evaluator.source == GradientSource.DIFFERENCES:
        return None
    return bound(by_gradient, newton_on_axes(searcher.evaluator))


def for_minima(searcher: Searcher, context: SparingContext) -> SparingSolver:
    own = descents.MinimumDescent(context)
    begin, step = bound(descents.begin_minimum, own), bound(descents.step_to_minimum, own)
    return _with_check(context, begin, step, box_set(context), _by_gradient(searcher))


def for_fits(searcher: Searcher, context: SparingContext) -> SparingSolver:
    own = descents.FitDescent(context)
    begin, step = bound(descents.begin_fit, own), bound(descents.step_to_fit, own)
    return _with_check(context, begin, step, box_set(context), _by_gradient(searcher))


def for_roots(searcher: Searcher, context: SparingContext) -> SparingSolver:
    own = descents.NoisyRootDescent(context)
    return SparingSolver(
        context,
        bound(descents.begin_root, own),
        bound(descents.step_to_root, own),
        bound(descents.check_root, own),
    )


def under_constraints(penalty: Penalty, context: SparingContext) -> SparingSolver:
    sqp, context.falls_within_constraints = penalty.function.sqp, bound(falls_on_penalty, penalty)
    own, kkt = descents.ConstrainedDescent(context, sqp), KktCheck(sqp)
    begin, step = bound(descents.begin_constrained, own), bound(descents.step_constrained, own)
    parts = _with_check(context, begin, step, *constrained_set(context, kkt))
    if not sqp.rows.deviations.any():
        return parts
    noisy = noisy_constraints.NoisyConstraints(context, sqp, parts.step, parts.check)
    return parts._replace(
        step=bound(noisy_constraints.step, noisy), check=bound(noisy_constraints.check, noisy)
    )
