"""A result's status and message, from what ended the run and from its final rows."""

import math

import numpy as np

from .._kinds import ProblemKind
from .._multistart.run import Run
from .._results.result import Result
from .._results.status import FAILED_SEARCHES, NOWHERE_DEFINED, NOWHERE_FEASIBLE, PROVEN, Status, message_for


def _is_below_rows(run: Run, model: ProblemKind, result: Result) -> bool:
    """Whether a failed search ended clearly below every row."""
    rows = run.archive.rows[: len(run.archive)]
    lowest = (rows["shown_value"] - rows["f_error"]).min(initial=math.inf)
    is_below_added = not result.certified.any() or run.failed_level < result.fun
    return bool(run.failed_level < lowest) and is_below_added and model.ranks_by_value


def _status(ending: Status, run: Run, model: ProblemKind, result: Result, bound: float | None) -> Status:
    if ending in (Status.INTERRUPTED, Status.ERROR, Status.RUNNING):
        return ending
    if ending is not Status.CONVERGED and not result.proven:
        return ending
    if not len(result.xl):
        return Status.NO_MINIMUM
    has_failed = _is_below_rows(run, model, result) or (bound is not None and result.unexplored > bound)
    return Status.SEARCHES_FAILED if has_failed and not result.proven else Status.CONVERGED


def _sentences(run: Run, model: ProblemKind, result: Result) -> list[str]:
    status = result.status
    if result.proven and status in (Status.CONVERGED, Status.NO_MINIMUM):
        return [PROVEN]
    if status is Status.NO_MINIMUM and not run.nlocal and run.n_nonfinite >= run.nit > 0:
        return [NOWHERE_DEFINED]
    if status is Status.NO_MINIMUM and not run.nlocal and model.constraints is not None:
        return [NOWHERE_FEASIBLE]
    reason = model.none_found if status is Status.NO_MINIMUM else message_for(status, model.nouns[1])
    words = [reason, *[FAILED_SEARCHES] * (run.n_unconverged > 0)]
    if run.lowest_value < math.inf and (not len(result.xl) or _is_below_rows(run, model, result)):
        x = ", ".join(f"{entry:.8g}" for entry in model.box.from_unit(run.lowest[None])[0])
        value = model.objective.in_own_units(np.array(run.lowest_value))
        words.append(f"The lowest point seen, which is no row, is x = [{x}], at {value:.8g}.")
    return words


def explained(
    result: Result, ending: Status, run: Run, model: ProblemKind, bound: float | None, remark: str
) -> Result:
    """`ending` is CONVERGED if the rule is met, whatever was found. `bound` is `max_unexplored`."""
    result.status = _status(ending, run, model, result, bound)
    result.message = " ".join([*_sentences(run, model, result), remark]).strip()
    return result
