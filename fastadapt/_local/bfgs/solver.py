"""BFGS, and then Newton's check. It hands over a point that is not a smooth, strict minimum.

Where a row stands for a class, two cheaper ends are tried before that check. The value may already name the
class, and a minimum with a continuous symmetry would fail the check.
"""

import math

from ..._archive.archive import NO_ROW
from ..._archive.sameness import class_ahead
from ..._compile import Struct, bound, inlined, kernel
from ..._linalg.vectors import dot
from ..._numerics.sampling import random_direction
from ..._objective.point import evaluate_point, sharpen_gradients
from ..._tuning import descents as tuned
from ..newton import Newton, NewtonResult, accuracy_of
from ..solver import Searcher, Solver, Stage
from .check import adopt_hessian, check_within_bounds, newton_on_axes
from .descent import Descent, forget, resume, step
from .invariance import check_with_symmetry
from .linesearch import line_search
from .model import BfgsModel


class Bfgs(Struct):
    descent: Descent
    newton: Newton
    checks: int  # the checks that the solver at work has made

    def __init__(self, searcher: Searcher) -> None:
        self.descent = Descent(BfgsModel(searcher.dim), searcher.max_reach)
        self.descent.search_line, self.descent.retries = line_search, True
        self.descent.capture_miss = self.descent.capture_steps = 1.0
        self.newton = newton_on_axes(searcher.evaluator)


@kernel
def start(searcher: Searcher, bfgs: Bfgs) -> Stage:
    forget(bfgs.descent, searcher.first_step)
    bfgs.descent.line.share, bfgs.checks = searcher.first_share, 0
    return resume(bfgs.descent, tuned.NEWTON_RANGE, searcher.capture_reach)


@inlined
def _sharpen_gradient(searcher: Searcher) -> None:
    if sharpen_gradients(searcher.evaluator):
        evaluate_point(searcher.evaluator, searcher.point)


@kernel
def check(searcher: Searcher, bfgs: Bfgs) -> Stage:
    descent = bfgs.descent
    if not descent.iterations_left:
        random_direction(searcher.stream, searcher.dim, searcher.finding.soft)
        return Stage.HAND_OVER
    _sharpen_gradient(searcher)
    result = check_within_bounds(searcher, bfgs.newton)
    bfgs.checks += 1
    if result != NewtonResult.UNPOLISHED or bfgs.checks == tuned.MOST_CHECKS:
        return Stage.PASSED if result == NewtonResult.PASSED else Stage.HAND_OVER
    adopt_hessian(bfgs.newton, descent.model)
    return resume(descent, descent.tolerance * tuned.FURTHER_AFTER_NEWTON, searcher.capture_reach)


@kernel
def _end_coarse_descent(searcher: Searcher) -> Stage:
    _sharpen_gradient(searcher)
    return Stage.HAND_OVER


@kernel
def _start_fine_descent(searcher: Searcher, bfgs: Bfgs) -> Stage:
    bfgs.checks = 0
    return resume(bfgs.descent, tuned.CLASS_ACCURACIES * accuracy_of(searcher.evaluator), 0.0)


@kernel
def _check_class(searcher: Searcher, bfgs: Bfgs) -> Stage:
    descent, point = bfgs.descent, searcher.point
    if descent.iterations_left:
        fall = -tuned.STILL_TO_FALL * dot(descent.line.direction, point.grad)
        fall = fall if descent.model.exists and fall < math.inf else 0.0
        searcher.lookup.row = class_ahead(searcher.archive, point.x, point.value, fall)
        if searcher.lookup.row != NO_ROW:
            return Stage.KNOWN
        result = check_with_symmetry(searcher, bfgs.newton)
        if result != NewtonResult.UNPOLISHED:
            return Stage.PASSED if result == NewtonResult.PASSED else Stage.HAND_OVER
    forget(descent, tuned.FRESH_REACH)
    bfgs.checks += 1
    if bfgs.checks == tuned.CLASS_DESCENTS:
        return Stage.HAND_OVER
    return resume(descent, descent.tolerance * tuned.FURTHER, 0.0)


@kernel
def _start_usual_check(searcher: Searcher, bfgs: Bfgs) -> Stage:
    bfgs.checks = 0
    resume(bfgs.descent, tuned.NEWTON_RANGE, searcher.capture_reach)
    return Stage.CHECK


def bfgs_solvers(searcher: Searcher) -> list[Solver]:
    bfgs = Bfgs(searcher)
    descend = bound(step, bfgs.descent)
    if not searcher.archive.has_classes:
        return [Solver(bound(start, bfgs), descend, bound(check, bfgs))]
    return [
        Solver(bound(start, bfgs), descend, _end_coarse_descent),
        Solver(bound(_start_fine_descent, bfgs), descend, bound(_check_class, bfgs)),
        Solver(bound(_start_usual_check, bfgs), descend, bound(check, bfgs)),
    ]
