"""The local minima of a function of one value."""

from .._interval.minima import AllMinima
from .._local.minima import general_solvers
from .._local.noisy.context import Context
from .._local.searcher import Searcher
from .._local.solver import Solver
from .._local.sparing import Parts, for_minima
from .._objective.box import Box
from .._objective.objective import Function, Jac, Objective
from .._objective.vectorized import Calls
from .kind import ProblemKind


class Minima(ProblemKind):
    name, nouns, claim = "minima", ("minimum", "minima"), AllMinima()

    @classmethod
    def new_objective(
        cls, func: Function, box: Box, args: object, jac: Jac, own_jac: Jac, calls: Calls
    ) -> Objective:
        return Objective(func, box, args, jac, calls, ignored=own_jac)

    def sparing_parts(self, searcher: Searcher, context: Context) -> Parts:
        return for_minima(searcher, context)

    def solvers(self, searcher: Searcher) -> list[Solver]:
        return general_solvers(searcher)
