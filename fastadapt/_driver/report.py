"""The rows of a run as a `Result`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Indices
from .._multistart.stopping.unexplored import minima_remaining, unexplored
from .._results.facts import DERIVED
from .._results.result import Result, with_rows
from .._results.status import Status
from .._runtime.state import State
from .._symmetry.maps import Map
from .._symmetry.words import names_of
from . import fit_errors
from .ending import explained
from .unchecked import unchecked

_SMOOTH_ACCURACY, _ROUGH_ACCURACY = 1e-10, 1e-7  # of a row's place, in the cube: this near, it is on a bound


class Conclusion(NamedTuple):
    result: Result  # its status and message are yet to be derived
    remark: str = ""
    is_cut: bool = False  # by `max_minima`
    symmetries: Sequence[Map] = ()  # that the proof rests on


def rows_of(state: State) -> Result:
    """A result that is yet to be explained."""
    run, model, objective = state.run, state.model, state.model.objective
    (points, rows), order = run.archive.best(), run.archive.ranking()
    points = points.take(order, axis=0)
    accuracy = np.where(rows["is_exact"][order], _SMOOTH_ACCURACY, _ROUGH_ACCURACY)
    return Result(
        xl=model.box.from_unit(points),
        funl=objective.in_own_units(rows["shown_value"][order]),
        hits=rows["hits"][order],
        on_boundary=np.minimum(points.T, 1 - points.T, order="C").min(axis=0, initial=1.0) <= accuracy,
        isolated=((rows["isolated"] != 0) & (model.has_frames | (rows["is_symmetric"] == 0)))[order],
        found_at=rows["found_at"][order],
        unexplored=0.0 if model.box.dim == 0 and len(rows) else unexplored(run),
        remaining=minima_remaining(run),
        **{name: getattr(run, name) for name in ("nfev", "njev", "ncev", "nit", "nlocal")},
        nkev=0 if state.keys is None else state.keys.calls,
        n_nonfinite=run.n_nonfinite,
        n_unconverged=run.n_unconverged,
        status=Status.RUNNING,
        message="",
        gradient=objective.gradient,
        gradient_reason=objective.fd_reason,
        seed=state.seed,
        bounds=model.box.bounds.copy(),
        method=state.options.method,
        stop=state.options.stop,
        elapsed=state.elapsed(),
        active=run.archive.active[order][:, model.constraints.as_given] != 0
        if model.constraints
        else DERIVED,
        names=list(model.box.names),
        _errors=objective.in_own_units(rows["f_error"][order]),
        _setup=state.options.setup(model) | ({} if objective.vectorized is None else {"vectorized": True}),
        _drawn=model,
    )


def _order_by_place(state: State, result: Result) -> Indices:
    """By the first variable, then by the second, and so on. Coordinates within their errors are equal."""
    box = state.model.box
    shares = box.shares(result.xl[:, box.axes]).T
    error = max(_ROUGH_ACCURACY, state.run.archive.wanted()["x_error"].max(initial=0.0))
    order, ranks = np.argsort(shares), np.empty(shares.shape)
    steps = np.diff(np.take_along_axis(shares, order, 1), prepend=0.0) > 2 * error
    np.put_along_axis(ranks, order, steps.cumsum(axis=1), 1)
    return np.lexsort(np.concatenate([ranks, shares])[::-1])


def result_of(state: State, ending: Status, conclusion: Conclusion | None = None) -> Result:
    """Of the search alone, unless a conclusion is given."""
    result, remark, is_cut, maps = conclusion or Conclusion(rows_of(state))
    if not state.model.ranks_by_value and len(result.xl) > 1:
        result = with_rows(result, _order_by_place(state, result))
    result.symmetries = names_of(
        [*(state.symmetries.used() if state.symmetries else ()), *maps], state.model.box
    )
    ending = Status.MAX_MINIMA if is_cut and ending not in (Status.ERROR, Status.INTERRUPTED) else ending
    if state.errors is not None:
        remark = f"{remark} {fit_errors.enter(state, state.errors, result)}".strip()
    if not result.proven:
        result.candidates, result.candidate_values = unchecked(state, result)
    if state.traits.is_noisy or state.law.is_noisy:
        rows = state.run.archive.wanted()
        lowest = rows["shown_value"].min(initial=state.run.lowest_value)
        result.noise = state.noise_at(lowest) / state.model.objective.gain
        if state.model.constraint_noise:
            result._setup["constraint_noise"] = state.model.constraint_noise
        result._is_rough = state.law.is_rough
        result._blur = float(rows["x_error"].max(initial=0.0))
    result.elapsed = state.elapsed()
    return explained(result, ending, state, remark)
