"""BFGS, and then Newton's check. It hands over a point that is not a smooth, strict minimum.

BFGS where a row stands for a class. Between the descent and the usual check it tries two cheaper ends:
the value may already name the class, and a minimum with a continuous symmetry would fail that check.
"""

import math

from ..._archive.archive import NO_ROW
from ..._archive.sameness import class_ahead
from ..._compile.callbacks import bound
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import dot
from ..._numerics.sampling import random_direction
from ..._objective.evaluator import GradientSource
from ..._objective.point import CENTRAL_STEP, evaluate_point, use_differences
from ..newton import Newton, NewtonResult
from ..solver import NEWTON_RANGE, Searcher, Solver, Stage
from .check import adopt_hessian, check_within_bounds, newton_on_axes
from .descent import Descent, descent_by_slopes, forget, resume, step
from .invariance import check_with_symmetry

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
    if evaluator.source == GradientSource.DIFFERENCES and not evaluator.central:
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


_TOLERANCE, _DIFFERENCE_TOLERANCE = 2e-7, 2e-6  # the value must be right before it can name a class
_STILL_TO_FALL = 10  # times what the model expects, which is too little along soft directions
_TRIES, _CLASS_FURTHER = 4, 0.1  # descents, each going this much further, down to the accuracy of the check
_FRESH_REACH = 1e-3  # of a descent that starts again, which is near its end


class _Classes(Struct):
    bfgs: Bfgs
    tries: int


@kernel
def _end_coarse_descent(searcher: Searcher) -> Stage:
    sharpen_gradient(searcher)
    return Stage.HAND_OVER


@kernel
def _start_fine_descent(searcher: Searcher, classes: _Classes) -> Stage:
    classes.tries, has_differences = 0, searcher.evaluator.source == GradientSource.DIFFERENCES
    return resume(classes.bfgs.descent, _DIFFERENCE_TOLERANCE if has_differences else _TOLERANCE, 0.0)


@kernel
def _check_class(searcher: Searcher, classes: _Classes) -> Stage:
    descent, point = classes.bfgs.descent, searcher.point
    if descent.iterations_left:
        fall = -_STILL_TO_FALL * dot(descent.line.direction, point.grad) if descent.model.exists else 0.0
        searcher.lookup.row = class_ahead(
            searcher.archive, point.x, point.value, fall if fall < math.inf else 0.0
        )
        if searcher.lookup.row != NO_ROW:
            return Stage.KNOWN
        verdict = check_with_symmetry(searcher, classes.bfgs.newton)
        if verdict != NewtonResult.UNPOLISHED:
            return Stage.PASSED if verdict == NewtonResult.PASSED else Stage.HAND_OVER
    forget(descent, _FRESH_REACH)
    classes.tries += 1
    return (
        resume(descent, descent.tolerance * _CLASS_FURTHER, 0.0)
        if classes.tries < _TRIES
        else Stage.HAND_OVER
    )


@kernel
def _start_usual_check(searcher: Searcher, bfgs: Bfgs) -> Stage:
    resume(bfgs.descent, NEWTON_RANGE, searcher.capture_reach)
    return Stage.CHECK


def class_solvers(searcher: Searcher) -> list[Solver]:
    """Three, which share one descent."""
    classes = _Classes()
    bfgs = classes.bfgs = Bfgs(searcher)
    descend = bound(step, bfgs.descent)
    return [
        Solver(bound(start, bfgs), descend, _end_coarse_descent),
        Solver(bound(_start_fine_descent, classes), descend, bound(_check_class, classes)),
        Solver(bound(_start_usual_check, bfgs), descend, bound(check, bfgs)),
    ]


def bfgs_solvers(searcher: Searcher) -> list[Solver]:
    return class_solvers(searcher) if searcher.archive.has_classes else [bfgs_solver(searcher)]
