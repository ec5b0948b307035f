"""The errors of fits in a run: when they are measured, and how they enter its result."""

import math

import numpy as np

from .._arrays import Array, Indices, Table
from .._fitting.errors import Errors, Rows, scaled
from .._kinds import Fits
from .._multistart.run import Outcome
from .._results.result import PER_MINIMUM, Result, with_rows
from .._results.rivals import rivals_of
from .._runtime.state import State
from .._tuning import reports as tuned
from .._tuning.descents import NEWTON_RANGE


def are_due(state: State) -> bool:
    """Whether to measure errors after this round, so that a dear run has them even if it is cut short."""
    if state.errors is None or not state.traits.spares_calls or state.round_is_open:
        return False
    archive, outcomes = state.run.archive, state.run.tasks["outcome"]
    return archive.n_wanted - archive.n_flat > len(state.errors) or Outcome.FOUND.value in outcomes


def _noise_at_best(state: State, result: Result) -> float:
    gain = state.model.objective.gain
    return state.noise_at(result.fun * gain * gain)


def _try_flat_rivals(state: State, errors: Errors, result: Result, limit: int) -> None:
    """Test whether each flat rival drains into the best fit, until `errors` has spent `limit` calls."""
    add_to_result(state, errors, result := with_rows(result, np.arange(len(result.xl))))
    if (rivals := rivals_of(result)) is None:
        return
    flat_rivals = np.flatnonzero(rivals.is_rival & ~rivals.is_equal & ~result.isolated)
    for row in flat_rivals[: tuned.MOST_FLAT_RIVALS]:
        value = float(result.funl[row])
        error = float(result._errors[row] + tuned.SLIGHT_RIDGE * (value - result.fun))
        errors.try_draining(result.xl[row], value, error, result.x, limit - errors.spent)


def measure(state: State, result: Result, is_final: bool, may_call: bool = True) -> None:
    """Measure the errors of the rows. Flat ones wait for the end, as other points may take their place."""
    if (errors := state.errors) is None or not len(result.xl):
        return
    limit = state.limit - max(result.nfev, result.ncev) if may_call else errors.spent
    rows = Rows(result.xl, result.funl, result.isolated, result.active)
    rows = rows if is_final else rows.at(result.isolated)
    errors.measure(rows, _noise_at_best(state, result), limit - errors.spent, is_final)
    if is_final and may_call and not result.isolated[1:].all():
        _try_flat_rivals(state, errors, result, limit)


def _distinct(state: State, result: Result, before: Array) -> Indices:
    """The distinct rows, lowest first. A row that polishing has moved onto another is merged with it."""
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


def _warning_of_range(state: State, best: Table) -> str:
    """A warning if the best value of a variable is too small for the search to resolve in its range."""
    box = state.model.box
    sizes = np.abs(best["x"][box.axes]) / box.width
    is_lost = sizes < (NEWTON_RANGE if state.traits.spares_calls else tuned.LEAST_SIZE)
    for axis in np.flatnonzero(is_lost & best["matters"][box.axes] & ~box.is_log & ~box.is_periodic)[:1]:
        return (
            f"But the range of {box.names[box.axes[axis]]} is {1 / sizes[axis]:.0e} times its best value, "
            "which is more than the search resolves, so rows may be false or missing; narrow it, or use Log."
        )
    return ""


def add_to_result(state: State, errors: Errors, result: Result) -> str:
    """Give the result its errors, its polished rows and their calls. Returns any remark for the message."""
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
    if count and not _noise_at_best(state, result):
        # A search may take a spike beside a poor row for rounding, but equal fits round as the best one does.
        slack = records["slack"][:1].sum()
        result._errors = np.fmin(result._errors, tuned.ALIKE * max(result._errors[0], slack))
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
    if errors.drained:
        result._statistics["drained"] = errors.drained
    for name, calls in zip(("nfev", "njev", "ncev"), errors.counts, strict=True):
        setattr(result, name, getattr(result, name) + calls)
    is_sure = result.proven or not count or not is_known[order[0]]
    return "" if is_sure else _warning_of_range(state, errors.records[places[order[0]]])
