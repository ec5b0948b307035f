"""The kinds of problem: minima, fits and roots. Results and files know a kind by its name."""

from typing import ClassVar, Self

from ._archive.archive import Archive
from ._archive.selection import Selection
from ._compile import bound
from ._fitting.curve import Curve
from ._interval.claim import Claim
from ._interval.minima import AllFits, AllMinima
from ._interval.roots import AllRoots
from ._local.bfgs.solver import bfgs_solvers
from ._local.derivatives import Comparison, finds_wrong_jac
from ._local.levels import describe_class_member, measure_value_error
from ._local.marquardt.fits import fit_solver
from ._local.marquardt.revival import revive
from ._local.marquardt.roots import root_solver
from ._local.marquardt.violations import add_violations
from ._local.noisy.context import SparingContext, has_jumps_around
from ._local.nonsmooth.solver import nonsmooth_solver
from ._local.search import Search, joins_on_objective
from ._local.solver import Searcher, Solver
from ._local.sparing import SparingSearches, SparingSolver, for_fits, for_minima, for_roots, for_sqp
from ._local.sqp.penalty import Penalty
from ._local.sqp.solver import constrain, constrained_search
from ._local.sqp.subproblem import Sqp
from ._objective.box import Bounds, Box
from ._objective.constraints import Constraints, constraints_of
from ._objective.evaluator import Evaluator
from ._objective.instance import Instance
from ._objective.losses import Loss
from ._objective.noise.level import NoiseLaw
from ._objective.objective import Function, Jac, Objective, is_built_in
from ._objective.vector import VectorObjective
from ._objective.vectorized import Calls
from ._problem import Problem
from ._tuning.inputs import FOLD


class ProblemKind(Instance):
    """A subclass is a kind of problem, and an instance is one whole problem of that kind."""

    name: ClassVar[str]
    nouns: ClassVar[tuple[str, str]]  # the words for one row and for several
    none_found: ClassVar[str] = (
        "No minimum was found, as no search converged; check whether func falls without end, as at a pole."
    )
    claim: Claim  # what a proof of such a problem claims
    # The rows are minima of the value, so a lower one is better, and a barrier in the value parts two.
    ranks_by_value: ClassVar[bool] = True
    quick_solvers: ClassVar[int] = 1  # where calls are spared, this many solvers make the first check
    # Under a key, a flat direction is a choice of frame, and leaves a row isolated.
    has_frames: ClassVar[bool] = True
    has_errors: ClassVar[bool] = False  # its rows have standard errors

    @classmethod
    def new_objective(
        cls, func: Function, box: Box, args: object, jac: Jac, own_jac: Jac, calls: Calls
    ) -> Objective:
        """`own_jac` is the form in which a `Problem`'s function gives its gradient, used or not."""
        raise NotImplementedError

    @classmethod
    def new_robust_objective(
        cls, func: Function, box: Box, args: object, jac: Jac, calls: Calls, loss: Loss
    ) -> Objective:
        raise ValueError(
            f"loss={loss.name!r} is for least_squares and curve_fit; {cls.name} have no residuals"
        )

    def solvers(self, searcher: Searcher) -> list[Solver]:
        """The solvers of a search without constraints. Each starts where the one before hands over."""
        raise NotImplementedError

    def sparing_solver(self, searcher: Searcher, context: SparingContext) -> SparingSolver:
        """The solver that comes before `solvers`, if the function is dear or noisy."""
        raise NotImplementedError

    @classmethod
    def check_selection(cls, selection: Selection) -> None:
        """Raise an error if the selection has no meaning for this kind."""

    def under_constraints(self, searcher: Searcher, sqp: Sqp) -> Penalty | None:
        """The state that the solvers for constraints share; or None, if the kind's own solvers serve."""
        return Penalty(searcher, sqp)

    @classmethod
    def of(
        cls,
        func: Function | Problem,
        bounds: Bounds | None = None,
        args: object = (),
        jac: Jac = None,
        constraints: object = (),
        vectorized: bool = False,
        max_evals: int | None = None,
        loss: Loss | None = None,
    ) -> Self:
        """Build the problem from a function, or from a `Problem` whose settings the arguments override."""
        own_jac = None
        if isinstance(func, Problem):
            bounds = func.bounds if bounds is None else bounds
            args = func.args if isinstance(args, tuple) and not args else args
            own_jac = func.jac if func.jac in (True, "inplace") else None
            if isinstance(constraints, tuple) and not constraints:
                constraints = func.constraints
            vectorized, loss = vectorized | func.vectorized, loss or func._loss
            jac, func = func.jac if jac is None else jac, func.func
        if not callable(func):
            raise TypeError(f"func must be a function of x or a fastadapt.Problem, not {func!r:.80}")
        if bounds is None:
            raise TypeError(
                "bounds is missing; give one (low, high) pair for each variable, such as [(-5, 5)] * 2"
            )
        box = Box(bounds)
        if vectorized and is_built_in(func):
            raise ValueError("vectorized=True cannot be combined with a built-in problem, which is compiled")
        calls = Calls.POINTWISE if not vectorized else Calls.PADDED if max_evals is None else Calls.EXACT
        checked = constraints_of(constraints, box, calls)
        if loss is not None and loss.is_robust:
            return cls(cls.new_robust_objective(func, box, args, jac, calls, loss), checked)
        return cls(cls.new_objective(func, box, args, jac, own_jac, calls), checked)

    def new_evaluator(self) -> Evaluator:
        return self.objective.new_evaluator()

    def new_searcher(self, evaluator: Evaluator, archive: Archive) -> Searcher:
        return Searcher(evaluator, archive)

    def new_search(self, archive: Archive) -> Search:
        """A search for one thread. It has the kernels that this run needs, and compiles no others."""
        searcher = self.new_searcher(self.new_evaluator(), archive)
        return self._search(searcher, *self._constrain(searcher), [])

    def new_sparing_searches(self, archive: Archive, guide: Archive, law: NoiseLaw) -> SparingSearches:
        """Searches for a dear or noisy function. End points wait in `guide`, unless that is the archive."""
        searcher = self.new_searcher(self.new_evaluator(), archive)
        sqp, penalty = self._constrain(searcher)
        context = SparingContext(searcher, law, self.objective.is_ordered)
        first = self.sparing_solver(searcher, context) if penalty is None else for_sqp(penalty, context)
        whole = descent = self._search(searcher, sqp, penalty, [first.solver(checks=True)])
        whole.meets_noise = bound(has_jumps_around, context) if whole.seeks_minima else None
        if guide is not archive:
            descent = Search(self.new_searcher(searcher.evaluator, guide), [first.solver(checks=False)], None)
            descent.looks_up = False
            if sqp is not None:
                constrain(descent.searcher, sqp)
        return SparingSearches(whole, descent, context, self.quick_solvers)

    def _constrain(self, searcher: Searcher) -> tuple[Sqp | None, Penalty | None]:
        if self.constraints is None:
            return None, None
        constrain(searcher, sqp := Sqp(self.constraints.new_rows(searcher.evaluator)))
        return sqp, self.under_constraints(searcher, sqp)

    def _search(
        self, searcher: Searcher, sqp: Sqp | None, penalty: Penalty | None, first: list[Solver]
    ) -> Search:
        if penalty is None:
            solvers = [*first, *self.solvers(searcher)]
            search = Search(searcher, solvers, joins_on_objective if self.ranks_by_value else None)
        else:
            search = constrained_search(searcher, penalty, first)
        if searcher.archive.is_selective:
            search.describe = describe_class_member if searcher.archive.has_classes else measure_value_error
        if max(bits := self.jac_bits()) >= 0:
            comparison = Comparison(searcher, sqp.rows if sqp else None, bits)
            search.finds_wrong_jac = bound(finds_wrong_jac, comparison)
        return search


def general_solvers(searcher: Searcher) -> list[Solver]:
    """The solvers that end any search for a minimum without constraints."""
    return [*bfgs_solvers(searcher), nonsmooth_solver(searcher)]


class Minima(ProblemKind):
    name, nouns, claim = "minima", ("minimum", "minima"), AllMinima()

    @classmethod
    def new_objective(
        cls, func: Function, box: Box, args: object, jac: Jac, own_jac: Jac, calls: Calls
    ) -> Objective:
        return Objective(func, box, args, jac, calls, ignored=own_jac)

    def sparing_solver(self, searcher: Searcher, context: SparingContext) -> SparingSolver:
        return for_minima(searcher, context)

    def solvers(self, searcher: Searcher) -> list[Solver]:
        return general_solvers(searcher)


class Fits(ProblemKind):
    name, nouns = "fits", ("fit", "fits")
    has_errors = True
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

    def sparing_solver(self, searcher: Searcher, context: SparingContext) -> SparingSolver:
        return for_fits(searcher, context)

    def solvers(self, searcher: Searcher) -> list[Solver]:
        return [fit_solver(searcher), *general_solvers(searcher)]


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
        """The usual solvers serve, with the violations as further equations."""
        add_violations(searcher, sqp.rows)

    def sparing_solver(self, searcher: Searcher, context: SparingContext) -> SparingSolver:
        return for_roots(searcher, context)

    def solvers(self, searcher: Searcher) -> list[Solver]:
        return [root_solver(searcher)]

    @classmethod
    def check_selection(cls, selection: Selection) -> None:
        selection.check_without_values("roots", "every root has the value 0")


KINDS: dict[str, type[ProblemKind]] = {kind.name: kind for kind in (Minima, Fits, Roots)}
