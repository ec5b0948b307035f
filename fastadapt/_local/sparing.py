"""The first solver of a search that spares calls, for each kind of problem: a descent and its quick check."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._compile import Struct, bound, kernel
from .._objective.point import evaluate_point
from .._tuning import descents as tuned
from .by_values.check import QuickCheck, check_minimum, joins_row, start_check
from .by_values.faces import check_in_box
from .by_values.tangents import check_under_constraints
from .noisy import constraints, descents
from .noisy.context import FirstStage, SparingContext, hand_over, suit_noise
from .search import Search
from .solver import Action, Searcher, Solver, Stage
from .sqp.penalty import Penalty, falls_on_penalty


class _Starter(Struct):
    context: SparingContext
    begin: Action
    start_check: Callable[[], None] | None


@kernel
def _start(searcher: Searcher, own: _Starter) -> Stage:
    context, first_stage = own.context, own.context.first_stage
    context.first_stage, context.tolerance, context.adaptations = FirstStage.DESCENT, tuned.NEWTON_RANGE, 0
    if own.start_check is not None:
        own.start_check()
    # In noise the check is made again, as its walk may now meet a row that has been found since.
    if first_stage == FirstStage.NEXT_SOLVER and not searcher.evaluator.least_noise:
        return Stage.KNOWN if joins_row(searcher, context) else hand_over(searcher, context)
    if first_stage != FirstStage.DESCENT:
        return Stage.CHECK
    step = searcher.evaluator.step
    context.is_central = False
    is_noisy = suit_noise(context, searcher.point.value) > 0
    # A start may have been evaluated in an earlier round, or with differences that the noise has spoilt.
    if not searcher.evaluator.nfev or (is_noisy and step < tuned.SPOILT_STEP * searcher.evaluator.step):
        evaluate_point(searcher.evaluator, searcher.point)
    return own.begin(searcher) if searcher.point.value < math.inf else Stage.FAILED


@kernel
def _accept_unchecked(searcher: Searcher) -> Stage:
    return Stage.FOUND


class SparingSearches(NamedTuple):
    """The two searches of one thread. They share an evaluator, and only one is under way at a time."""

    whole: Search
    descent: Search  # it ends at a candidate, unless no check waits; then it is `whole`
    context: SparingContext
    quick_solvers: int  # see `ProblemKind`


class SparingSolver(NamedTuple):
    """A descent, and the check that goes with it."""

    context: SparingContext
    begin: Action
    step: Action
    check: Action
    start_check: Callable[[], None] | None = None

    def solver(self, checks: bool) -> Solver:
        """Without checks, every end point counts as found."""
        own = _Starter()
        own.context, own.begin, own.start_check = self.context, self.begin, self.start_check
        return Solver(bound(_start, own), self.step, self.check if checks else _accept_unchecked)


def _with_check(begin: Action, step: Action, check: QuickCheck) -> SparingSolver:
    check.descend = begin
    return SparingSolver(check.context, begin, step, bound(check_minimum, check), bound(start_check, check))


def for_minima(searcher: Searcher, context: SparingContext) -> SparingSolver:
    own = descents.MinimumDescent(context)
    check = check_in_box(searcher, context)
    return _with_check(bound(descents.begin_minimum, own), bound(descents.step_to_minimum, own), check)


def for_fits(searcher: Searcher, context: SparingContext) -> SparingSolver:
    own = descents.FitDescent(context)
    check = check_in_box(searcher, context)
    return _with_check(bound(descents.begin_fit, own), bound(descents.step_to_fit, own), check)


def for_roots(searcher: Searcher, context: SparingContext) -> SparingSolver:
    own = descents.NoisyRootDescent(context)
    begin, step = bound(descents.begin_root, own), bound(descents.step_to_root, own)
    return SparingSolver(context, begin, step, bound(descents.check_root, own))


def for_sqp(penalty: Penalty, context: SparingContext) -> SparingSolver:
    sqp, context.falls_within_constraints = penalty.function.sqp, bound(falls_on_penalty, penalty)
    own, check = descents.ConstrainedDescent(context, sqp), check_under_constraints(context, sqp)
    solver = _with_check(bound(descents.begin_constrained, own), bound(descents.step_constrained, own), check)
    if not sqp.rows.deviations.any():
        return solver
    noisy = constraints.NoisyConstraints(context, sqp, solver.step, solver.check)
    return solver._replace(step=bound(constraints.step, noisy), check=bound(constraints.check, noisy))
