"""The errors of fits in a run: when they are measured, and how they enter its result."""

import math

import numpy as np

from .._arrays import Array, Indices, Table
from .._fitting.errors import Errors, Rows, scaled
from .._kinds import Fits
from .._multistart.run import Outcome
from .._results.result import PER_MINIMUM, Result
from .._runtime.state import State

# Of the box: a variable of the best fit that is smaller is lost among the steps at which descents end.
_LEAST_SIZE, _LEAST_SIZE_IF_FRUGAL = 1e-7, 2e-5


def are_due(state: State) -> bool:
    """After a round. A dear function's are measured as its rows come, so a run that is cut short has them."""
    if state.errors is None or state.ledger is None or state.round_is_open:
        return False
    archive, outcomes = state.run.archive, state.run.batch.tasks["outcome"][: state.run.batch.count]
    return archive.n_wanted - archive.n_flat > len(state.errors) or Outcome.FOUND.value in outcomes


def measure(state: State, result: Result, is_final: bool, may_call: bool = True) -> None:
    """For the search's rows. Flat ones wait for the end, as other points may take their place."""
    errors, ledger, gain = state.errors, state.ledger, state.model.objective.gain
    if errors is None or not len(result.xl):
        return
    room = state.limit - errors.spent - max(result.nfev, result.ncev) if may_call else 0
    noise = 0.0 if ledger is None else ledger.noise_at(result.fun * gain * gain)
    rows = Rows(result.xl, result.funl, result.isolated, result.active)
    errors.measure(rows if is_final else rows.at(result.isolated), noise, room, is_final)


def _distinct(state: State, result: Result, before: Array) -> Indices:
    """The rows, lowest first. One whose last digits have led it to another adds its hits to that."""
    box, is_kept = state.model.box, np.ones(len(result.xl), bool)
    moved = np.flatnonzero((result.xl != before).any(axis=1))
    if len(moved):
        points, xtol = box.to_unit(result.xl), state.options.xtol
        for row in moved[np.linalg.norm(points[moved] - box.to_unit(before[moved]), axis=1) > xtol / 2]:
            twins = np.flatnonzero(is_kept & (np.linalg.norm(points - points[row], axis=1) <= xtol))
            best = twins[result.funl[twins].argmin()]
            result.hits[best], result.found_at[best] = result.hits[twins].sum(), result.found_at[twins].min()
            is_kept[twins] = twins == best
    order = np.argsort(result.funl, kind="stable")
    return order[is_kept[order]]


def _doubts_of_box(state: State, best: Table) -> str:
    box = state.model.box
    sizes = np.abs(best["x"][box.axes]) / box.width
    is_lost = sizes < (_LEAST_SIZE if state.ledger is None else _LEAST_SIZE_IF_FRUGAL)
    for axis in np.flatnonzero(is_lost & best["matters"][box.axes] & ~box.is_log & ~box.is_periodic)[:1]:
        return (
            f"But the range of {box.names[box.axes[axis]]} is {1 / sizes[axis]:.0e} times its best value, "
            "which is more than the search resolves, so rows may be false or missing; narrow it, or use Log."
        )
    return ""


def enter(state: State, errors: Errors, result: Result) -> str:
    """Give the result its errors, the last digits of its rows, and their calls. Returns what it must say."""
    objective, places, (count, size) = state.model.objective, errors.places(result.xl), result.xl.shape
    records, is_known, before = errors.records[places[places >= 0]], places >= 0, result.xl.copy()
    freedom = np.full(count, -1)
    freedom[is_known] = objective.count - records["rank"]
    with np.errstate(all="ignore"):
        deviations = np.where(freedom[is_known] > 0, np.sqrt(records["misfit"] / freedom[is_known]), math.inf)
    curve = state.model.curve if isinstance(state.model, Fits) else None
    if is_absolute := curve is not None and curve.is_absolute:
        deviations[:] = objective.gain
    stderr, cov = np.full((count, size), math.nan), np.full((count, size, size), math.nan)
    stderr[is_known], cov[is_known] = scaled(records, deviations)
    result.xl[is_known], result.funl[is_known] = records["x"], records["value"]
    result._errors[is_known] = np.fmax(result._errors[is_known], records["slack"])
    result.on_boundary[is_known] &= records["is_on_bound"]
    order = _distinct(state, result, before)
    for name in PER_MINIMUM:
        setattr(result, name, getattr(result, name)[order])
    result.stderr, result.cov = stderr[order], cov[order]
    best_freedom = int(freedom[order[0]]) if count else -1
    result._statistics = {
        "residuals": objective.count,
        "freedom": best_freedom,
        "absolute_sigma": is_absolute,
    }
    for name, calls in zip(("nfev", "njev", "ncev"), errors.counts, strict=True):
        setattr(result, name, getattr(result, name) + calls)
    is_sure = result.proven or not count or not is_known[order[0]]
    return "" if is_sure else _doubts_of_box(state, errors.records[places[order[0]]])
