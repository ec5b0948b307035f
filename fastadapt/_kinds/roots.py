"""The points at which a vector function is zero."""

from .._archive.selection import Selection
from .._interval.roots import AllRoots
from .._local.marquardt.roots import root_solver
from .._local.marquardt.violations import add_violations
from .._local.noisy.context import Context
from .._local.searcher import Searcher
from .._local.solver import Solver
from .._local.sparing import Parts, for_roots
from .._local.sqp.subproblem import Sqp
from .._objective.box import Box
from .._objective.constraints import Constraints
from .._objective.evaluator import Evaluator
from .._objective.objective import Function, Jac, Objective
from .._objective.vector import VectorObjective
from .._objective.vectorized import Calls
from .._tuning.inputs import FOLD
from .kind import ProblemKind


class Roots(ProblemKind):
    name, nouns, claim = "roots", ("root", "roots"), AllRoots()
    none_found = (
        "No root was found: every search ended where some equation is not zero, or has only underflowed."
    )
    objective: VectorObjective
    ranks_by_value, quick_solvers = False, 2

    @classmethod
    def new_objective(
        cls, func: Function, box: Box, args: object, jac: Jac, own_jac: Jac, calls: Calls
    ) -> Objective:
        return VectorObjective(func, box, args, jac, calls)

    def __init__(self, objective: Objective, constraints: Constraints | None) -> None:
        super().__init__(objective, constraints)
        if constraints is not None and objective.count + self.n_constraints > FOLD:
            raise ValueError(f"roots takes constraints only up to {FOLD:,} equations and constraints in all")

    def new_evaluator(self) -> Evaluator:
        rows = self.objective.count + self.n_constraints
        return self.objective.new_evaluator(None if self.constraints is None else rows)

    def under_constraints(self, searcher: Searcher, sqp: Sqp) -> None:
        """Its usual solvers serve, with more equations."""
        add_violations(searcher, sqp.rows)

    def sparing_parts(self, searcher: Searcher, context: Context) -> Parts:
        return for_roots(searcher, context)

    def solvers(self, searcher: Searcher) -> list[Solver]:
        return [root_solver(searcher)]

    @classmethod
    def check_selection(cls, selection: Selection) -> None:
        selection.check_without_values("roots", "every root has the value 0")
