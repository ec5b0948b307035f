"""Before the first round: is a constraint noisy?"""

import numpy as np

from .._arrays import Array, Mask
from .._linalg.vectors import new_vectors
from .._local.frugal.noisy_constraints import Gauge, measure_deviations
from .._local.searcher import Searcher
from .._numerics.sampling import random_direction, uniform_point
from .._objective.constraint_rows import ConstraintRows, measure
from .._objective.constraints import Constraints
from .survey import LEAST_BUDGET, TRIES, is_exact, looks_smooth

_MORE_PLACES, _MORE_SHARE = 2, 0.05  # they are tried until this share of the budget is spent


def _draw(rows: ConstraintRows, searcher: Searcher, x: Array) -> bool:
    """A point at which the constraints are defined, if one turns up."""
    for _ in range(TRIES):
        uniform_point(searcher.stream, rows.dim, x)
        if measure(rows, x, False):
            return True
    return False


def _suspects(rows: ConstraintRows, searcher: Searcher, x: Array) -> Mask:
    """The rows that do not look smooth at x, where they were last measured."""

    def values_beside(length: float) -> Array:
        return rows.values.copy() if measure(rows, x + length * way, False) else np.full(rows.count, np.nan)

    (way,) = new_vectors(1, rows.dim)
    random_direction(searcher.stream, rows.dim, way)
    np.copysign(way, 0.5 - x, way)
    is_smooth = looks_smooth(values_beside, rows.values.copy(), rows.gate.least_step)
    return ~is_smooth & (np.arange(rows.count) >= len(rows.matrix))


def _survey(rows: ConstraintRows, searcher: Searcher) -> None:
    """A row may be level where it is first met, and show its noise elsewhere."""
    (x,) = new_vectors(1, rows.dim)
    if not (_draw(rows, searcher, x) and (suspects := _suspects(rows, searcher, x)).any()):
        return
    gauge = Gauge(rows)
    gauge.is_wanted[:] = suspects
    measure_deviations(gauge, x)
    for _ in range(_MORE_PLACES):
        has_room = rows.gate.ncev < _MORE_SHARE * rows.gate.allowance
        if gauge.is_wanted.any() and has_room and _draw(rows, searcher, x):
            measure_deviations(gauge, x)


def with_their_noise(constraints: Constraints, searcher: Searcher) -> Constraints:
    """A copy that knows it; or the same, if there is none. Smooth ones pay four calls."""
    gate = searcher.evaluator
    if all(map(is_exact, constraints.functions.values())) or not gate.dim or gate.allowance < LEAST_BUDGET:
        return constraints
    rows = constraints.new_rows()
    rows.gate.allowance = gate.allowance - gate.ncev
    try:
        _survey(rows, searcher)
    finally:
        gate.ncev += rows.gate.ncev
    noise = [*rows.deviations.tolist(), *(function.step for function in rows.functions)]
    return constraints.in_noise(noise) if rows.deviations.any() else constraints
