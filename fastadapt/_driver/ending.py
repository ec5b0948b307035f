"""A result's status and message, from what ended the run and from its final rows."""

import math

import numpy as np

from .._kinds import ProblemKind
from .._multistart.run import Run
from .._objective.returns import JAC_DISAGREES
from .._results.result import Result
from .._results.status import FAILED_SEARCHES, NOWHERE_DEFINED, NOWHERE_FEASIBLE, PROVEN, Status, message_for
from .._runtime.state import State
from .unchecked import is_below_rows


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
    has_failed = not result.proven and (
        _lacks_lowest(state, result) or result.unexplored > (state.max_unexplored or 1.0)
    )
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


def on_derivatives(model: ProblemKind) -> list[str]:
    """A sentence for each that was found wrong."""
    return [
        f"Differences were used, as jac disagrees with the values of {name}; mend it, or leave it out."
        for name, function in model.functions.items()
        if function.fd_reason == JAC_DISAGREES
    ]


def explained(result: Result, ending: Status, state: State, remark: str) -> Result:
    """`ending` is CONVERGED if the rule is met, whatever was found."""
    result.status = _status(ending, state, result)
    result.message = " ".join(
        filter(None, [*_sentences(state, result), remark, *on_derivatives(state.model)])
    )
    return result
