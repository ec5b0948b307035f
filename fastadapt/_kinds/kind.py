"""What a kind of problem is. An instance is one whole problem of that kind."""

from typing import ClassVar, Self

from .._archive.archive import Archive
from .._archive.selection import Selection
from .._compile.callbacks import bound
from .._interval.claim import Claim
from .._local.derivatives import Comparison, finds_wrong_jac
from .._local.levels import describe_class_member, measure_value_error
from .._local.noisy.context import Context
from .._local.search import Search, joins_on_objective
from .._local.searcher import Searcher
from .._local.solver import Solver
from .._local.sparing import Parts, SparingSearches, under_constraints
from .._local.sqp.penalty import Penalty
from .._local.sqp.solver import constrain, constrained_search
from .._local.sqp.subproblem import Sqp
from .._objective.box import Bounds, Box
from .._objective.constraints import constraints_of
from .._objective.evaluator import Evaluator
from .._objective.instance import Instance
from .._objective.losses import Loss
from .._objective.noise.level import NoiseLaw
from .._objective.objective import Function, Jac, Objective, is_built_in
from .._objective.vectorized import Calls
from .._problem import Problem


class ProblemKind(Instance):
    name: ClassVar[str]
    nouns: ClassVar[tuple[str, str]]  # for one row, and for several
    none_found: ClassVar[str] = (
        "No minimum was found, as no search converged; check whether func falls without end, as at a pole."
    )
    claim: Claim  # what a proof is of
    # The rows are minima of the value, so a lower one is better, and a barrier in the value parts two.
    ranks_by_value: ClassVar[bool] = True
    quick_solvers: ClassVar[int] = (
        1  # of a search that spares calls: so many take part in an end point's first check
    )
    # Under a key, a flat direction is a choice of frame, and leaves a row isolated.
    has_frames: ClassVar[bool] = True
    # Many starts may end on plateaus. Their dear checks then lengthen the wait for other rows.
    has_dead_terms: ClassVar[bool] = False
    has_errors: ClassVar[bool] = False  # its rows have standard errors

    @classmethod
    def new_objective(
        cls, func: Function, box: Box, args: object, jac: Jac, own_jac: Jac, calls: Calls
    ) -> Objective:
        """`own_jac` is the form of a gradient that a `Problem`'s function gives, used or not."""
        raise NotImplementedError

    @classmethod
    def new_robust_objective(
        cls, func: Function, box: Box, args: object, jac: Jac, calls: Calls, loss: Loss
    ) -> Objective:
        raise ValueError(
            f"loss={loss.name!r} is for least_squares and curve_fit; {cls.name} have no residuals"
        )

    def solvers(self, searcher: Searcher) -> list[Solver]:
        """Without constraints. Each takes over where the one before it hands over."""
        raise NotImplementedError

    def sparing_parts(self, searcher: Searcher, context: Context) -> Parts:
        """Of the solver that comes before those, if the function is dear or noisy."""
        raise NotImplementedError

    @classmethod
    def check_selection(cls, selection: Selection) -> None:
        """Raise if it has no meaning for this kind."""

    def under_constraints(self, searcher: Searcher, sqp: Sqp) -> Penalty | None:
        """All that the solvers for constraints share; or None, if the kind's own are to serve."""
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
        """From a function or a `Problem`, whose settings the other arguments override."""
        own_jac = None
        if isinstance(func, Problem):
            bounds = func.bounds if bounds is None else bounds
            args = func.args if isinstance(args, tuple) and not args else args
            own_jac = func.jac if func.jac in (True, "inplace") else None
            constraints = (
                func.constraints if isinstance(constraints, tuple) and not constraints else constraints
            )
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
        """For a search."""
        return self.objective.new_evaluator()

    def new_searcher(self, evaluator: Evaluator, archive: Archive) -> Searcher:
        return Searcher(evaluator, archive)

    def new_search(self, archive: Archive) -> Search:
        """For one thread. It has the kernels that this run needs, and compiles no others."""
        searcher = self.new_searcher(self.new_evaluator(), archive)
        return self._search(searcher, *self._constrain(searcher), [])

    def new_sparing_searches(self, archive: Archive, guide: Archive, law: NoiseLaw) -> SparingSearches:
        """As that, for a dear or noisy function. End points wait in `guide`, unless it is the archive."""
        searcher = self.new_searcher(self.new_evaluator(), archive)
        (sqp, penalty), context = self._constrain(searcher), Context(searcher, law, self.objective.is_ordered)
        parts = (
            self.sparing_parts(searcher, context) if penalty is None else under_constraints(penalty, context)
        )
        whole = descent = self._search(searcher, sqp, penalty, [parts.solver(checks=True)])
        if guide is not archive:
            descent = Search(self.new_searcher(searcher.evaluator, guide), [parts.solver(checks=False)], None)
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
            search.finds_wrong_jac = bound(
                finds_wrong_jac, Comparison(searcher, sqp.rows if sqp else None, bits)
            )
        return search
