"""The points of a run that are worth showing, though they are no rows."""

import math

import numpy as np

from .._arrays import Array
from .._linalg.kdtree import PERIOD
from .._multistart.candidates.agenda import repeats_a_class
from .._multistart.run import Run
from .._objective.evaluator import ROUNDING
from .._objective.noise.level import value_deviation
from .._results.result import Result
from .._runtime.state import State

_ROUNDINGS = 200  # of a row's value, by which a point beside it may be lower
_LUCK = 4  # deviations, by which the lowest of many noisy values lies below its mean
_ROUNDED_OFF = 1e-3  # of the box: rounding can level the bottom of a smooth bowl over no more
_BESIDE = 1e-4  # of the box: a search that stands this near to a row or to a candidate adds nothing


def _waiting(state: State) -> tuple[Array, Array, Array]:
    """Points, values, and how far each may be from its minimum."""
    run, candidates = state.run, state.candidates
    if candidates is None:
        return np.zeros((0, state.model.box.dim)), np.zeros(0), np.zeros(0)
    ends, (points, rows) = candidates.waiting(), candidates.archive.best()
    ends = ends[~repeats_a_class(run, candidates, ends)]
    return points[ends], rows["shown_value"][ends], rows["x_error"][ends]


def _cut_short(state: State) -> list[tuple[float, Array]]:
    """Where searches stood. Checks are left out, as their candidates still wait."""
    queue, dim = state.run.queue, state.model.box.dim
    values, points = queue.tasks["lowest_value"][: queue.count], queue.start
    return [(values[k], points[k, :dim]) for k in np.argsort(values, kind="stable") if values[k] < math.inf]


def is_below_archive(run: Run) -> bool:
    """A quick test that `is_below_rows` needs to hold."""
    lowest = run.archive.rows["shown_value"][: len(run.archive)].min(initial=math.inf)
    return bool(run.lowest_value < lowest - _ROUNDINGS * ROUNDING * abs(lowest))


def is_below_rows(state: State, result: Result) -> bool:
    """Whether the lowest point seen is so by more than the errors of their values.

    Beside a row, rounding that nobody measured may explain it, once a search from there has found no other.
    """
    run = state.run
    if not len(result.xl) or not state.model.ranks_by_value:
        return not len(result.xl) and run.lowest_value < math.inf
    objective, value = state.model.objective, run.lowest_value
    if state.law.is_noisy:  # one row's own measure of the noise may fall short
        value += _LUCK * value_deviation(objective.count, state.noise_at(value), value)
    lowest = objective.in_own_units(np.array(value))
    with np.errstate(invalid="ignore"):  # a sum of squares may overflow in the user's units
        level = (result.funl - result._errors - _ROUNDINGS * ROUNDING * np.abs(result.funl)).min()
    if not lowest < level:
        return False
    reach = max(state.options.xtol, _ROUNDED_OFF * (run.searched_lowest <= run.lowest_value))
    return bool(_gaps(state, state.model.box.to_unit(result.xl), run.lowest).min() > reach)


def _gaps(state: State, points: Array, x: Array) -> Array:
    box = state.model.box
    moves = points - x[: box.dim]
    if box.is_mapped:
        moves = np.where(box.is_periodic, (moves + PERIOD / 2) % PERIOD - PERIOD / 2, moves)
    return np.linalg.norm(moves, axis=1)


def unchecked(state: State, result: Result) -> tuple[Array, Array]:
    """As `Result.candidates` and `Result.candidate_values`."""
    run, box, (points, values, errors) = state.run, state.model.box, _waiting(state)
    others = [(value, x) for value, x in _cut_short(state) if not value > run.archive.ceiling]
    rows = box.to_unit(result.xl) if others else points[:0]
    for value, x in others:
        if (_gaps(state, np.vstack([rows, points]), x) > _BESIDE).all():
            points, values, errors = np.vstack([points, x]), np.append(values, value), np.append(errors, 0.0)
    if run.lowest_value < values.min(initial=math.inf) and is_below_rows(state, result):
        if not len(values):
            return box.from_unit(run.lowest[None]), state.model.objective.in_own_units(
                np.array([run.lowest_value])
            )
        is_kept = _gaps(state, points, run.lowest) > np.maximum(3 * errors, 3 * _BESIDE)
        points = np.vstack([points[is_kept], run.lowest[: box.dim]])
        values = np.append(values[is_kept], run.lowest_value)
    if not len(values):
        return np.zeros((0, result.xl.shape[1])), values
    order = np.argsort(values, kind="stable")
    return box.from_unit(points[order]), state.model.objective.in_own_units(values[order])
