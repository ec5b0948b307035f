"""Before the first round: is a constraint noisy?"""

import numpy as np

from .._arrays import Array, Mask
from .._linalg.vectors import new_vectors
from .._local.frugal.noisy_constraints import Gauge, measure_deviations, step_in_noise
from .._local.searcher import Searcher
from .._numerics.sampling import random_direction, uniform_point
from .._objective.constraint_rows import ConstraintRows, count_calls, lend_calls, measure
from .._objective.constraints import Constraints
from .._objective.noise.level import FAR
from .._objective.noise.level import measure as measure_noise
from .survey import LEAST_BUDGET, TRIES, is_exact, looks_smooth

_PLACES, _PLACES_IN_NOISE = 3, 6  # at which rows are tried: if none shows noise, and if one does
_SHARE = 0.05  # of the budget: no further place is tried after this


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


def _detect(gauge: Gauge, searcher: Searcher, x: Array) -> None:
    """Give a first deviation to the wanted rows that show any, and want them no more.

    The rows of one function may be rounded to different digits. Each table settles the finest that are left.
    """
    rows, first, gauge.rows.calls = gauge.rows, len(gauge.rows.matrix), 0
    gaps = np.minimum(np.abs(rows.values - rows.low), np.abs(rows.high - rows.values))
    for noise in gauge.noises:
        size, before = noise.transect.size, lend_calls(rows, noise.evaluator)
        is_wanted, deviations = gauge.is_wanted[first : first + size], rows.deviations[first : first + size]
        while is_wanted.any():
            noise.transect.is_watched[:], noise.is_measured = is_wanted, False
            measure_noise(noise, x, 0.0, searcher.stream)
            shown = np.flatnonzero(is_wanted * (noise.found[:size] > 0) * noise.is_measured)
            if not len(shown):
                break
            deviations[shown], is_wanted[shown] = noise.found[shown], 0
            slopes = np.maximum(np.abs(noise.change[:size]) / FAR, gaps[first : first + size])
            steps = (step_in_noise(noise.found[k], slopes[k]) for k in shown)
            noise.evaluator.step = max(noise.evaluator.step, *steps)
        count_calls(rows, noise.evaluator, before)
        first += size


def _take_louder(gauge: Gauge, x: Array) -> None:
    """A search can mend too large a deviation, but may not even start with one that is too small."""
    rows, known = gauge.rows, gauge.rows.deviations.copy()
    gauge.is_wanted[:] = known > 0
    if measure(rows, x, True):
        measure_deviations(gauge, x)
    np.maximum(rows.deviations, known, rows.deviations)
    gauge.is_wanted[:] = known == 0


def _survey(rows: ConstraintRows, searcher: Searcher) -> None:
    """A row may be level where it is first met, and show its noise elsewhere."""
    (x,) = new_vectors(1, rows.dim)
    if not (_draw(rows, searcher, x) and (suspects := _suspects(rows, searcher, x)).any()):
        return
    gauge = Gauge(rows)
    gauge.is_wanted[:] = suspects
    for tried in range(1, _PLACES_IN_NOISE + 1):
        _detect(gauge, searcher, x)
        if rows.deviations.any():
            _take_louder(gauge, x)
        is_open = rows.deviations.any() or (gauge.is_wanted.any() and tried < _PLACES)
        if not (is_open and rows.gate.ncev < _SHARE * rows.gate.allowance and _draw(rows, searcher, x)):
            break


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
