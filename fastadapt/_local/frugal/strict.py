"""With an exact gradient and no noise, Newton's check takes fewer calls than one by values."""

from ..._compile.jit import kernel
from ..._objective.point import evaluate_point
from ..bfgs.check import check_within_bounds
from ..bfgs.invariance import check_with_symmetry
from ..newton import Newton, NewtonResult
from ..searcher import Searcher
from .stencils import Verdict


@kernel
def _verdict(check: NewtonResult) -> Verdict:
    return (
        Verdict.PASSED
        if check == NewtonResult.PASSED
        else Verdict.FAILED
        if check == NewtonResult.FAILED
        else Verdict.DESCEND
    )


@kernel
def by_gradient(searcher: Searcher, newton: Newton) -> Verdict:
    if not evaluate_point(searcher.evaluator, searcher.point):
        return Verdict.FAILED
    return _verdict(check_within_bounds(searcher, newton))


@kernel
def by_gradient_in_class(searcher: Searcher, newton: Newton) -> Verdict:
    """A minimum with a continuous symmetry would fail the usual check."""
    if not evaluate_point(searcher.evaluator, searcher.point):
        return Verdict.FAILED
    check = check_with_symmetry(searcher, newton)
    return _verdict(check_within_bounds(searcher, newton) if check == NewtonResult.FAILED else check)
