"""A run as a `Result`: its rows, the points that are worth showing besides, and its status and message."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices
from .._kinds import ProblemKind
from .._linalg.kdtree import PERIOD
from .._multistart.candidates import repeats_a_class
from .._multistart.run import Run
from .._multistart.stopping.unexplored import minima_remaining, unexplored
from .._objective.evaluator import ROUNDING
from .._objective.noise.level import value_deviation
from .._objective.returns import JAC_DISAGREES
from .._results.facts import DERIVED
from .._results.result import Result, with_rows
from .._results.status import FAILED_SEARCHES, NOWHERE_DEFINED, NOWHERE_FEASIBLE, PROVEN, Status, message_for
from .._runtime.state import State
from .._symmetry.maps import Map
from .._symmetry.words import names_of
from .._tuning import reports as tuned
from .._tuning.checks import BEST_ACCURACY
from . import fit_errors


def _waiting(state: State) -> tuple[Array, Array, Array]:
    """The points, values and errors of place of the candidates that wait for a check."""
    run, candidates = state.run, state.candidates
    if candidates is None:
        return np.zeros((0, state.model.box.dim)), np.zeros(0), np.zeros(0)
    ends, (points, rows) = candidates.waiting(), candidates.archive.best()
    ends = ends[~repeats_a_class(run, candidates, ends)]
    return points[ends], rows["shown_value"][ends], rows["x_error"][ends]


def _cut_short(state: State) -> list[tuple[float, Array]]:
    """The value and point of each search that was cut short. Checks are left out, as candidates show them."""
    queue, dim = state.run.queue, state.model.box.dim
    values, points = queue.tasks["lowest_value"][: queue.count], queue.start
    return [(values[k], points[k, :dim]) for k in np.argsort(values, kind="stable") if values[k] < math.inf]


def is_below_archive(run: Run) -> bool:
    """A quick test that must hold if `is_below_rows` does."""
    lowest = run.archive.rows["shown_value"][: len(run.archive)].min(initial=math.inf)
    return bool(run.lowest_value < lowest - tuned.ROUNDINGS * ROUNDING * abs(lowest))


def is_below_rows(state: State, result: Result) -> bool:
    """Whether the lowest point seen lies below every row, by more than the errors of their values.

    A point beside a row does not count once a search from it has found no other, as rounding may explain it.
    """
    run = state.run
    if not len(result.xl) or not state.model.ranks_by_value:
        return not len(result.xl) and run.lowest_value < math.inf
    objective, value = state.model.objective, run.lowest_value
    if state.law.is_noisy:  # one row's own measure of the noise may fall short
        value += tuned.LUCK * value_deviation(objective.count, state.noise_at(value), value)
    lowest = objective.in_own_units(np.array(value))
    with np.errstate(invalid="ignore"):  # a sum of squares may overflow in the user's units
        level = (result.funl - result._errors - tuned.ROUNDINGS * ROUNDING * np.abs(result.funl)).min()
    if not lowest < level:
        return False
    reach = max(state.options.xtol, tuned.ROUNDED_OFF * (run.searched_lowest <= run.lowest_value))
    return bool(_gaps(state, state.model.box.to_unit(result.xl), run.lowest).min() > reach)


def _gaps(state: State, points: Array, x: Array) -> Array:
    box = state.model.box
    moves = points - x[: box.dim]
    if box.is_mapped:
        moves = np.where(box.is_periodic, (moves + PERIOD / 2) % PERIOD - PERIOD / 2, moves)
    return np.linalg.norm(moves, axis=1)


def unchecked(state: State, result: Result) -> tuple[Array, Array]:
    """The points that are worth showing though they are no rows, as `Result.candidates`, and their values."""
    run, box, (points, values, errors) = state.run, state.model.box, _waiting(state)
    others = [(value, x) for value, x in _cut_short(state) if not value > run.archive.ceiling]
    rows = box.to_unit(result.xl) if others else points[:0]
    for value, x in others:
        if (_gaps(state, np.vstack([rows, points]), x) > tuned.BESIDE).all():
            points, values, errors = np.vstack([points, x]), np.append(values, value), np.append(errors, 0.0)
    if run.lowest_value < values.min(initial=math.inf) and is_below_rows(state, result):
        is_kept = _gaps(state, points, run.lowest) > np.maximum(3 * errors, 3 * tuned.BESIDE)
        points = np.vstack([points[is_kept], run.lowest[: box.dim]])
        values = np.append(values[is_kept], run.lowest_value)
    if not len(values):
        return np.zeros((0, result.xl.shape[1])), values
    order = np.argsort(values, kind="stable")
    return box.from_unit(points[order]), state.model.objective.in_own_units(values[order])


def has_failed_below_rows(run: Run, result: Result) -> bool:
    """Whether a failed search ended clearly below every row."""
    rows = run.archive.rows[: len(run.archive)]
    lowest = (rows["shown_value"] - rows["f_error"]).min(initial=math.inf)
    is_below_added = not result.certified.any() or run.failed_level < result.fun
    return bool(run.failed_level < lowest) and is_below_added


def _lacks_lowest(state: State, result: Result) -> bool:
    has_failed = state.model.ranks_by_value and has_failed_below_rows(state.run, result)
    return has_failed or is_below_rows(state, result)


def _status(ending: Status, state: State, result: Result) -> Status:
    if ending in (Status.INTERRUPTED, Status.ERROR, Status.RUNNING):
        return ending
    if ending is not Status.CONVERGED and not result.proven:
        return ending
    if not len(result.xl):
        return Status.NO_MINIMUM
    if result.proven:
        return Status.CONVERGED
    has_failed = _lacks_lowest(state, result) or result.unexplored > (state.max_unexplored or 1.0)
    return Status.SEARCHES_FAILED if has_failed else Status.CONVERGED


def _sentences(state: State, result: Result) -> list[str]:
    run, model, status = state.run, state.model, result.status
    if result.proven and status in (Status.CONVERGED, Status.NO_MINIMUM):
        return [PROVEN]
    if status is Status.NO_MINIMUM and not run.nlocal and run.n_nonfinite >= run.nit > 0:
        return [NOWHERE_DEFINED]
    if status is Status.NO_MINIMUM and not run.nlocal and model.constraints is not None:
        return [NOWHERE_FEASIBLE]
    reason = model.none_found if status is Status.NO_MINIMUM else message_for(status, model.nouns[1])
    words = [reason, *[FAILED_SEARCHES] * (run.n_unconverged > 0)]
    if run.lowest_value < math.inf and _lacks_lowest(state, result):
        x = ", ".join(f"{entry:.8g}" for entry in model.box.from_unit(run.lowest[None])[0])
        value = model.objective.in_own_units(np.array(run.lowest_value))
        words.append(f"The lowest point seen, which is no row, is x = [{x}], at {value:.8g}.")
    return words


def remarks_on_derivatives(model: ProblemKind) -> list[str]:
    """A sentence for each of the user's derivatives that was found wrong."""
    return [
        f"Differences were used, as jac disagrees with the values of {name}; mend it, or leave it out."
        for name, function in model.functions.items()
        if function.fd_reason == JAC_DISAGREES
    ]


class Conclusion(NamedTuple):
    result: Result  # its status and message are yet to be derived
    remark: str = ""
    is_cut: bool = False  # `max_minima` has cut the proof short
    symmetries: Sequence[Map] = ()  # the maps that the proof rests on


def rows_of(state: State) -> Result:
    """The rows of the search, as a result that has no status or message yet."""
    run, model, objective = state.run, state.model, state.model.objective
    (points, rows), order = run.archive.best(), run.archive.ranking()
    points = points.take(order, axis=0)
    accuracy = np.where(rows["is_exact"][order], BEST_ACCURACY, tuned.ROUGH_ACCURACY)
    active = run.archive.active[order][:, model.constraints.as_given] != 0 if model.constraints else DERIVED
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
        active=active,
        names=list(model.box.names),
        _errors=objective.in_own_units(rows["f_error"][order]),
        _setup=state.options.setup(model) | ({} if objective.vectorized is None else {"vectorized": True}),
        _drawn=model,
    )


def _order_by_place(state: State, result: Result) -> Indices:
    """Sort by the first variable, then by the second, and so on. Values within their errors are equal."""
    box = state.model.box
    shares = box.shares(result.xl[:, box.axes]).T
    error = max(tuned.ROUGH_ACCURACY, state.run.archive.wanted()["x_error"].max(initial=0.0))
    order, ranks = np.argsort(shares), np.empty(shares.shape)
    steps = np.diff(np.take_along_axis(shares, order, 1), prepend=0.0) > 2 * error
    np.put_along_axis(ranks, order, steps.cumsum(axis=1), 1)
    return np.lexsort(np.concatenate([ranks, shares])[::-1])


def result_of(state: State, ending: Status, conclusion: Conclusion | None = None) -> Result:
    """The whole result. `ending` is CONVERGED if the rule is met, whatever was found."""
    result, remark, is_cut, maps = conclusion or Conclusion(rows_of(state))
    if not state.model.ranks_by_value and len(result.xl) > 1:
        result = with_rows(result, _order_by_place(state, result))
    used = state.symmetries.used() if state.symmetries else []
    result.symmetries = names_of([*used, *maps], state.model.box)
    ending = Status.MAX_MINIMA if is_cut and ending not in (Status.ERROR, Status.INTERRUPTED) else ending
    if state.errors is not None:
        remark = f"{remark} {fit_errors.add_to_result(state, state.errors, result)}".strip()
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
    result.status = _status(ending, state, result)
    sentences = [*_sentences(state, result), remark, *remarks_on_derivatives(state.model)]
    result.message = " ".join(filter(None, sentences))
    return result
