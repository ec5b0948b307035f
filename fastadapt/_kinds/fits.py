"""The local minima of a sum of squared residuals."""

from .._archive.archive import Archive
from .._compile.callbacks import bound
from .._fitting.curve import Curve
from .._interval.minima import AllFits
from .._local.marquardt.fits import fit_solver
from .._local.marquardt.revival import revive
from .._local.minima import general_solvers
from .._local.noisy.context import Context
from .._local.searcher import Searcher
from .._local.solver import Solver
from .._local.sparing import Parts, for_fits
from .._objective.box import Box
from .._objective.constraints import Constraints
from .._objective.evaluator import Evaluator
from .._objective.losses import Loss
from .._objective.objective import Function, Jac, Objective
from .._objective.vector import VectorObjective
from .._objective.vectorized import Calls
from .kind import ProblemKind


class Fits(ProblemKind):
    name, nouns = "fits", ("fit", "fits")
    has_errors = has_dead_terms = True
    has_frames = False  # a direction that the data leave free is no symmetry
    objective: VectorObjective
    curve: Curve | None = None  # the data, if the residuals are those of `curve_fit`

    def __init__(self, objective: Objective, constraints: Constraints | None) -> None:
        super().__init__(objective, constraints)
        self.claim = AllFits(objective.loss.term)

    @classmethod
    def new_objective(
        cls, func: Function, box: Box, args: object, jac: Jac, own_jac: Jac, calls: Calls
    ) -> Objective:
        return VectorObjective(func, box, args, jac, calls, is_ordered=False)

    @classmethod
    def new_robust_objective(
        cls, func: Function, box: Box, args: object, jac: Jac, calls: Calls, loss: Loss
    ) -> Objective:
        return VectorObjective(func, box, args, jac, calls, is_ordered=False, loss=loss)

    def new_searcher(self, evaluator: Evaluator, archive: Archive) -> Searcher:
        searcher = Searcher(evaluator, archive)
        searcher.revive = bound(revive, searcher) if self.constraints is None else None
        return searcher

    def sparing_parts(self, searcher: Searcher, context: Context) -> Parts:
        return for_fits(searcher, context)

    def solvers(self, searcher: Searcher) -> list[Solver]:
        return [fit_solver(searcher), *general_solvers(searcher)]
