"""A search under constraints, put together."""

from collections.abc import Sequence

from ..._compile.callbacks import bound
from ..search import Search
from ..searcher import Searcher
from ..solver import Solver
from .descent import Descent, start, step
from .kkt import KktCheck, check
from .penalty import Penalty, joins_on_penalty, penalty_solver
from .restoration import make_feasible
from .subproblem import Sqp


def constrain(searcher: Searcher, sqp: Sqp) -> None:
    searcher.make_feasible, searcher.active = bound(make_feasible, sqp), sqp.rows.active


def constrained_search(searcher: Searcher, penalty: Penalty, first: Sequence[Solver] = ()) -> Search:
    """Any solvers that come first take over the SQP's part."""
    sqp = penalty.function.sqp
    if not first:
        descent = Descent(sqp)
        first = [Solver(bound(start, descent), bound(step, descent), bound(check, KktCheck(sqp)))]
    return Search(searcher, [*first, penalty_solver(penalty)], bound(joins_on_penalty, penalty))
