"""Before the first round: is a constraint noisy?"""

import numpy as np

from .._arrays import Array, Mask
from .._linalg.vectors import new_vectors
from .._local.noisy.constraints import ConstraintNoise, measure_deviations
from .._local.solver import Searcher
from .._local.sqp.restoration import restore
from .._local.sqp.subproblem import Sqp
from .._numerics.sampling import random_direction, uniform_point
from .._objective.constraint_rows import ConstraintRows, measure
from .._objective.constraints import Constraints
from .._tuning.restoration import RETURNS
from .survey import LEAST_BUDGET, TRIES, is_exact, looks_smooth

_PLACES, _PLACES_IN_NOISE = 3, 6  # at which rows are tried: if none shows noise, and if one does
_LEAST_FOR_APPROACH = 3000  # calls
_SHARE = 0.05  # of the budget: the approach ends after this, and no further place is tried


def _draw(rows: ConstraintRows, searcher: Searcher, x: Array) -> bool:
    """A point at which the constraints are defined, if one turns up."""
    for _ in range(TRIES):
        uniform_point(searcher.stream, rows.dim, x)
        if measure(rows, x, False):
            return True
    return False


def _approach(rows: ConstraintRows, x: Array) -> bool:
    """Move x to the feasible set, if the budget allows. Far from it, a huge value hides its last digits."""
    gate, budget = rows.gate, rows.gate.allowance
    if budget < _LEAST_FOR_APPROACH:
        return True
    gate.allowance = int(_SHARE * budget)
    restore(Sqp(rows), x, RETURNS)
    gate.allowance, gate.stopped = budget, False
    return measure(rows, x, False)


def _suspects(rows: ConstraintRows, searcher: Searcher, x: Array) -> Mask:
    """The rows that do not look smooth at x, where they were last measured."""

    def values_beside(length: float) -> Array:
        return rows.values.copy() if measure(rows, x + length * way, False) else np.full(rows.count, np.nan)

    (way,) = new_vectors(1, rows.dim)
    random_direction(searcher.stream, rows.dim, way)
    np.copysign(way, 0.5 - x, way)
    is_smooth = looks_smooth(values_beside, rows.values.copy(), rows.gate.least_step)
    return ~is_smooth & (np.arange(rows.count) >= len(rows.matrix))


def _gauge_at(gauge: ConstraintNoise, x: Array) -> None:
    """The wanted rows, of which nothing is known; and then, with their normals, all that are noisy.

    The loudest place counts. A search can mend too large a deviation, but may not start with too small a one.
    """
    rows, known = gauge.rows, gauge.rows.deviations.copy()
    rows.normals[:] = 0.0
    measure_deviations(gauge, x)
    gauge.is_wanted[:] = (first := np.maximum(rows.deviations, known)) > 0
    if first.any():
        if measure(rows, x, True):
            measure_deviations(gauge, x)
        np.maximum(rows.deviations, first, out=rows.deviations)
        gauge.is_wanted[:] = first == 0


def _survey(rows: ConstraintRows, searcher: Searcher) -> None:
    """A row may be level where it is first met, and show its noise elsewhere."""
    (x,) = new_vectors(1, rows.dim)
    has_place = _draw(rows, searcher, x) and _approach(rows, x)
    if not (has_place and (suspects := _suspects(rows, searcher, x)).any()):
        return
    gauge = ConstraintNoise(rows)
    for tried in range(1, _PLACES_IN_NOISE + 1):
        if not rows.deviations.any():
            gauge.is_wanted[:] = suspects
        _gauge_at(gauge, x)
        is_open = (tried < _PLACES or rows.deviations.any()) and rows.gate.ncev < _SHARE * rows.gate.allowance
        if not (is_open and _draw(rows, searcher, x)):
            break


def with_their_noise(constraints: Constraints, searcher: Searcher) -> Constraints:
    """A copy that knows it; or the same, if there is none. Smooth ones pay a few calls."""
    gate = searcher.evaluator
    if all(map(is_exact, constraints.functions.values())) or not gate.dim or gate.allowance < LEAST_BUDGET:
        return constraints
    rows = constraints.new_rows()
    rows.gate, own, gate.inner = gate, gate.inner, rows.functions
    _survey(rows, searcher)
    gate.inner = own  # not after an exception, whose note must say where the survey's call was made
    noise = [*rows.deviations.tolist(), *(function.step for function in rows.functions)]
    return constraints.in_noise(noise) if rows.deviations.any() else constraints
