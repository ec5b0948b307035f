"""The errors of fits in a run: when they are measured, and how they enter its result."""

import math

import numpy as np

from .._fitting.errors import Errors, Rows, scaled
from .._kinds import Fits
from .._multistart.run import Outcome
from .._results.result import PER_MINIMUM, Result
from .._runtime.state import State


def are_due(state: State) -> bool:
    """After a round. A dear function's are measured as its rows come, so a run that is cut short has them."""
    if state.errors is None or state.ledger is None or state.round_is_open:
        return False
    outcomes = state.run.batch.tasks["outcome"][: state.run.batch.count]
    return bool((outcomes == Outcome.FOUND.value).any()) and state.run.archive.n_wanted > 0


def measure(state: State, result: Result, is_final: bool, may_call: bool = True) -> None:
    """For the search's rows. Flat ones wait for the end, as other points may take their place."""
    errors, ledger, gain = state.errors, state.ledger, state.model.objective.gain
    if errors is None or not len(result.xl):
        return
    room = state.limit - errors.spent - max(result.nfev, result.ncev) if may_call else 0
    noise = 0.0 if ledger is None else ledger.noise_at(result.fun * gain * gain)
    rows = Rows(result.xl, result.funl, result.isolated, result.active)
    errors.measure(rows if is_final else rows.at(result.isolated), noise, room, state.run.nfev)


def enter(state: State, errors: Errors, result: Result) -> None:
    """Give the result its errors, the last digits of its rows, and the calls that these took."""
    objective, places, (count, size) = state.model.objective, errors.places(result.xl), result.xl.shape
    records, is_known = errors.records[places[places >= 0]], places >= 0
    freedom = np.full(count, -1)
    freedom[is_known] = objective.count - records["rank"]
    with np.errstate(all="ignore"):
        deviations = np.where(freedom[is_known] > 0, np.sqrt(records["misfit"] / freedom[is_known]), math.inf)
    curve = state.model.curve if isinstance(state.model, Fits) else None
    is_absolute = curve is not None and curve.is_absolute
    if is_absolute:
        deviations[:] = objective.gain
    stderr, cov = np.full((count, size), math.nan), np.full((count, size, size), math.nan)
    stderr[is_known], cov[is_known] = scaled(records, deviations)
    result.xl[is_known], result.funl[is_known] = records["x"], records["value"]
    result._errors[is_known] = np.fmax(result._errors[is_known], records["slack"])
    result.found_at = result.found_at + errors.calls_before(result.found_at)
    order = np.argsort(result.funl, kind="stable")
    for name in PER_MINIMUM:
        setattr(result, name, getattr(result, name)[order])
    result.stderr, result.cov = stderr[order], cov[order]
    result._statistics = {
        "residuals": objective.count,
        "freedom": int(freedom[order[0]]) if count else -1,
        "absolute_sigma": is_absolute,
    }
    for name, calls in zip(("nfev", "njev", "ncev"), errors.counts, strict=True):
        setattr(result, name, getattr(result, name) + calls)
