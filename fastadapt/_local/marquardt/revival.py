"""Moving a start until every term of a model takes part in the fit.

A peak that starts beyond the data has no slope, so no descent brings it back. In a wide box that is the fate
of most starts. So the variables that the value does not feel are drawn again, and the others are kept.
"""

import math

from ..._compile import kernel
from ..._linalg.vectors import copy
from ..._numerics.sampling import uniform
from ..._objective.evaluator import value_at
from ..._objective.point import gradient_at
from ..._tuning import marquardt as tuned
from ..solver import Searcher


@kernel
def revive(searcher: Searcher) -> None:
    """Redraw the idle variables of the start, which has its value and gradient both before and after."""
    evaluator, point, trial = searcher.evaluator, searcher.point, searcher.beside
    has_strayed = False
    for _ in range(tuned.DRAWS * searcher.dim):
        copy(point.x, trial.x)
        n_idle = 0
        for axis in range(searcher.dim):
            if abs(point.grad[axis]) < tuned.IDLE * point.value:
                trial.x[axis], n_idle = uniform(searcher.stream), n_idle + 1
        if not n_idle or evaluator.stopped:
            break
        value = value_at(evaluator, trial.x)
        has_strayed = not tuned.FELT * point.value < abs(value - point.value) < math.inf
        if not has_strayed:
            copy(trial.x, point.x)
            point.value, searcher.first_share = value, 1.0  # It is no longer beside any minimum.
            gradient_at(evaluator, point.x, value, point.grad)
    if has_strayed:  # A solver reads the residuals of the last call, which must be at its start.
        point.value = value_at(evaluator, point.x)
        gradient_at(evaluator, point.x, point.value, point.grad)
