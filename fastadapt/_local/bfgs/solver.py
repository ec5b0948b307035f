"""BFGS, and then Newton's check. It hands over a point that is not a smooth, strict minimum."""

from ..._compile.callbacks import bound
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._numerics.sampling import random_direction
from ..._objective.differences import CENTRAL_STEP, use_differences
from ..._objective.evaluator import Source
from ..._objective.point import evaluate_point
from ..newton import Newton, NewtonResult
from ..searcher import NEWTON_RANGE, Searcher
from ..solver import Solver, Stage
from .check import adopt_hessian, check_within_bounds, newton_on_axes
from .descent import Descent, descent_by_slopes, forget, resume, step

# Checks that may each end unpolished, and how much further the next descent then goes. The third reaches the
# accuracy of the check itself.
_MAX_CHECKS, _FURTHER = 3, 0.01


class Bfgs(Struct):
    descent: Descent
    newton: Newton
    checks: int

    def __init__(self, searcher: Searcher) -> None:
        self.descent, self.newton = descent_by_slopes(searcher), newton_on_axes(searcher.evaluator)


@kernel
def start(searcher: Searcher, bfgs: Bfgs) -> Stage:
    forget(bfgs.descent, searcher.first_step)
    bfgs.descent.line.share, bfgs.checks = searcher.first_share, 0
    return resume(bfgs.descent, NEWTON_RANGE, searcher.capture_reach)


@inlined
def sharpen_gradient(searcher: Searcher) -> None:
    """From forward differences to central ones."""
    evaluator = searcher.evaluator
    if evaluator.source == Source.DIFFERENCES and not evaluator.central:
        use_differences(evaluator, True, CENTRAL_STEP)
        evaluate_point(evaluator, searcher.point)


@kernel
def check(searcher: Searcher, bfgs: Bfgs) -> Stage:
    descent = bfgs.descent
    if not descent.iterations_left:
        random_direction(searcher.stream, searcher.dim, searcher.finding.soft)
        return Stage.HAND_OVER
    sharpen_gradient(searcher)
    verdict = check_within_bounds(searcher, bfgs.newton)
    bfgs.checks += 1
    if verdict != NewtonResult.UNPOLISHED or bfgs.checks == _MAX_CHECKS:
        return Stage.PASSED if verdict == NewtonResult.PASSED else Stage.HAND_OVER
    adopt_hessian(bfgs.newton, descent.model)
    return resume(descent, descent.tolerance * _FURTHER, searcher.capture_reach)


def bfgs_solver(searcher: Searcher) -> Solver:
    bfgs = Bfgs(searcher)
    return Solver(bound(start, bfgs), bound(step, bfgs.descent), bound(check, bfgs))
