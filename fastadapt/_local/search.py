"""One local search, as a state machine over a list of solvers."""

from collections.abc import Callable, Sequence

from .._archive.archive import to_canonical
from .._archive.chords import lacks_barrier
from .._archive.finding import reset
from .._archive.lookup import is_known
from .._archive.sameness import doubtful_reach
from .._compile import Struct, inlined, kernel, rare
from .._objective.point import Point, confirm_value, evaluate_point, gradient_span
from .._tuning import descents as tuned
from .._tuning.sameness import REACH_IN_NOISE
from .corners import judge_corners
from .solver import Searcher, Solver, Stage, prepare

# A row test finds whether a point that has passed reaches a row within this distance with no barrier.
RowTest = Callable[[Searcher, float], bool]


class Search(Struct):
    searcher: Searcher
    solvers: tuple[Solver, ...]
    start: Point  # the point where the search began
    stage: Stage
    rank: int  # the index of the solver at work
    last_rank: int  # the index of the last solver that this search may use
    restarts: int

    seeks_minima: bool  # it is False in a search for roots
    may_have_kinks: bool  # it is False if the formula is known to have no kink
    looks_up: bool  # it seeks its end among the rows; a descent to a candidate leaves that to the merge
    joins_a_row: RowTest | None
    meets_noise: Callable[[Searcher], bool] | None  # seeks noise where a later solver has passed a point
    describe: Callable[[Searcher], None] | None  # adds to the finding of a new minimum
    finds_wrong_jac: Callable[[Searcher], bool] | None  # it is set if the user has given a derivative
    commit: Callable[[], None] | None  # saves the state after a step; see `pausing`

    def __init__(self, searcher: Searcher, solvers: Sequence[Solver], joins_a_row: RowTest | None) -> None:
        self.searcher, self.solvers, self.joins_a_row = searcher, tuple(solvers), joins_a_row
        self.start, self.last_rank, self.looks_up = Point(searcher.dim), len(solvers) - 1, True
        self.seeks_minima, self.may_have_kinks = joins_a_row is not None, True


@rare
def joins_on_objective(searcher: Searcher, reach: float) -> bool:
    return lacks_barrier(searcher.lookup, searcher.evaluator, searcher.point, searcher.finding, reach)


@kernel
def _confirm(search: Search) -> Stage:
    searcher = search.searcher
    evaluator, finding = searcher.evaluator, searcher.finding
    if is_known(searcher.lookup, evaluator, searcher.point, finding, True):
        return Stage.KNOWN
    if not finding.is_symmetric:
        is_sharp = not gradient_span(evaluator) and searcher.archive.widest_error == 0
        reach = REACH_IN_NOISE if evaluator.least_noise else doubtful_reach(finding, is_sharp)
        if reach and search.joins_a_row is not None and search.joins_a_row(searcher, reach):
            return Stage.KNOWN
    if search.seeks_minima and search.may_have_kinks and finding.isolated:
        stage = judge_corners(searcher, search.rank < len(search.solvers) - 1)
        if stage != Stage.PASSED:
            return stage
    if search.rank and search.meets_noise is not None and search.meets_noise(searcher):
        return Stage.RESTART
    if search.describe is not None and not finding.is_symmetric:
        search.describe(searcher)
    reach = max(tuned.USUAL_XTOL, finding.x_error)
    is_true = confirm_value(evaluator, searcher.point, finding.soft, reach, searcher.beside.x)
    return Stage.FOUND if is_true else Stage.TAPE_WRONG


@inlined
def _start_solver(search: Search) -> Stage:
    searcher = search.searcher
    if search.stage == Stage.HAND_OVER:
        # In noise only the first solver and the last serve, since those between need exact values.
        search.rank = max(search.rank + 1, len(search.solvers) - 1 if searcher.evaluator.least_noise else 0)
        if search.rank > search.last_rank:
            return Stage.POSTPONED if search.rank < len(search.solvers) else Stage.FAILED
        return search.solvers[search.rank].start(searcher)
    search.restarts = search.restarts + 1 if search.stage == Stage.RESTART else 0
    if search.restarts:
        prepare(searcher)
        evaluate_point(searcher.evaluator, searcher.point)
        searcher.first_step = tuned.FINE_STEP
        if search.restarts == tuned.MOST_RESTARTS:
            return Stage.FAILED
    reset(searcher.finding)
    search.rank = 0
    return search.solvers[0].start(searcher)


@inlined
def _take_step(search: Search) -> Stage:
    searcher = search.searcher
    if search.stage == Stage.DESCENT:
        to_canonical(searcher.archive, searcher.point.x)
        stage = search.solvers[search.rank].step(searcher)
        if stage != Stage.CHECK or not search.looks_up:
            return stage
        is_old = is_known(searcher.lookup, searcher.evaluator, searcher.point, searcher.finding, False)
        return Stage.KNOWN if is_old else stage
    if search.stage == Stage.CHECK:
        return search.solvers[search.rank].check(searcher)
    return _confirm(search) if search.stage == Stage.PASSED else _start_solver(search)


@kernel
def advance(search: Search) -> None:
    """Take steps until the search ends, or until the evaluator refuses a call."""
    while True:
        stage = _take_step(search)
        if (stage == Stage.FOUND or stage == Stage.FAILED) and search.finds_wrong_jac is not None:
            stage = Stage.TAPE_WRONG if search.finds_wrong_jac(search.searcher) else stage
        if search.searcher.evaluator.stopped:
            return
        search.stage = stage
        if stage >= Stage.KNOWN:
            return
        if search.commit is not None:
            search.commit()
