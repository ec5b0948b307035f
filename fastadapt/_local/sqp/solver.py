"""A search under constraints, put together."""

from ..._compile.callbacks import bound
from ..._objective.constraints import Constraints
from ..search import Search
from ..searcher import Searcher
from ..solver import Solver
from .descent import Descent, start, step
from .kkt import KktCheck, check
from .penalty import Penalty, joins_on_penalty, penalty_solver
from .restoration import make_feasible
from .subproblem import Sqp


def constrained_search(searcher: Searcher, constraints: Constraints) -> Search:
    sqp = Sqp(constraints.new_rows(searcher.evaluator))
    searcher.make_feasible, searcher.active = bound(make_feasible, sqp), sqp.rows.active
    descent, penalty = Descent(sqp), Penalty(searcher, sqp)
    solver = Solver(bound(start, descent), bound(step, descent), bound(check, KktCheck(sqp)))
    return Search(searcher, [solver, penalty_solver(penalty)], bound(joins_on_penalty, penalty))
