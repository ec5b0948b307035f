"""The local minima of a sum of squared residuals."""

from .._interval.blocks import Claim, sum_of_squares
from .._local.frugal.context import Context
from .._local.frugal.solver import Parts, for_fits
from .._local.marquardt.fits import fit_solver
from .._local.minima import general_solvers
from .._local.searcher import Searcher
from .._local.solver import Solver
from .._objective.box import Box
from .._objective.objective import Function, Jac, Objective
from .._objective.vector import VectorObjective
from .._objective.vectorized import Calls
from .kind import ProblemKind


class Fits(ProblemKind):
    name, nouns, claim = "fits", ("fit", "fits"), Claim(is_system=False, combine=sum_of_squares)
    has_frames = False  # a direction that the data leave free is no symmetry

    @classmethod
    def new_objective(
        cls, func: Function, box: Box, args: object, jac: Jac, own_jac: Jac, calls: Calls
    ) -> Objective:
        return VectorObjective(func, box, args, jac, calls, is_ordered=False)

    def frugal_parts(self, searcher: Searcher, context: Context) -> Parts:
        return for_fits(searcher, context)

    def solvers(self, searcher: Searcher) -> list[Solver]:
        return [fit_solver(searcher), *general_solvers(searcher)]
