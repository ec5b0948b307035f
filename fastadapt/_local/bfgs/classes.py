"""BFGS where a row stands for a class. Between the descent and the usual check it tries two cheaper ends:
the value may already name the class, and a minimum with a continuous symmetry would fail that check.
"""

import math

from ..._archive.archive import NO_ROW
from ..._archive.sameness import class_ahead
from ..._compile.callbacks import bound
from ..._compile.jit import kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import dot
from ..._objective.evaluator import Source
from ..newton import NewtonResult
from ..searcher import NEWTON_RANGE, Searcher
from ..solver import Solver, Stage
from . import solver as usual
from .descent import forget, resume, step
from .invariance import check_with_symmetry
from .solver import Bfgs, sharpen_gradient

_TOLERANCE, _DIFFERENCE_TOLERANCE = 2e-7, 2e-6  # the value must be right before it can name a class
_STILL_TO_FALL = 10  # times what the model expects, which is too little along soft directions
_TRIES, _FURTHER = 4, 0.1  # descents, each going this much further, down to the accuracy of the check
_FRESH_REACH = 1e-3  # of a descent that starts again, which is near its end


class _Classes(Struct):
    bfgs: Bfgs
    tries: int


@kernel
def _end_coarse_descent(searcher: Searcher) -> Stage:
    sharpen_gradient(searcher)
    return Stage.HAND_OVER


@kernel
def _start(searcher: Searcher, classes: _Classes) -> Stage:
    classes.tries, has_differences = 0, searcher.evaluator.source == Source.DIFFERENCES
    return resume(classes.bfgs.descent, _DIFFERENCE_TOLERANCE if has_differences else _TOLERANCE, 0.0)


@kernel
def _check(searcher: Searcher, classes: _Classes) -> Stage:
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
    return resume(descent, descent.tolerance * _FURTHER, 0.0) if classes.tries < _TRIES else Stage.HAND_OVER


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
        Solver(bound(usual.start, bfgs), descend, _end_coarse_descent),
        Solver(bound(_start, classes), descend, bound(_check, classes)),
        Solver(bound(_start_usual_check, bfgs), descend, bound(usual.check, bfgs)),
    ]
