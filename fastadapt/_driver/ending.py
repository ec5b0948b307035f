"""A result's status and message, from what ended the run and from its final rows."""

import math
from typing import Any

from .._multistart.run import Run
from .._objective.objective import Objective
from .._results.result import Result
from .._results.status import FAILED_SEARCHES, NOWHERE_DEFINED, NOWHERE_FEASIBLE, PROVEN, Status, message_for


def _is_below_rows(run: Run, objective: Objective, result: Result) -> bool:
    """Whether a failed search ended clearly below every row."""
    rows = run.archive.rows[: len(run.archive)]
    lowest = (rows["shown_value"] - rows["level"]).min(initial=math.inf)
    is_below_added = not result.certified.any() or run.failed_level < result.fun
    return bool(run.failed_level < lowest) and is_below_added and objective.seeks != "roots"


def _status(ending: Status, run: Run, objective: Objective, result: Result, bound: Any) -> Status:
    if ending in (Status.INTERRUPTED, Status.ERROR, Status.RUNNING):
        return ending
    if ending is not Status.CONVERGED and not result.proven:
        return ending
    if not len(result.xl):
        return Status.NO_MINIMUM
    has_failed = _is_below_rows(run, objective, result) or (bound is not None and result.unexplored > bound)
    return Status.SEARCHES_FAILED if has_failed and not result.proven else Status.CONVERGED


def _sentences(run: Run, objective: Objective, result: Result) -> list[str]:
    status = result.status
    if result.proven and status in (Status.CONVERGED, Status.NO_MINIMUM):
        return [PROVEN]
    if status is Status.NO_MINIMUM and not run.nlocal and run.n_nonfinite >= run.nit > 0:
        return [NOWHERE_DEFINED]
    if status is Status.NO_MINIMUM and not run.nlocal and objective.constraints is not None:
        return [NOWHERE_FEASIBLE]
    words = [message_for(status, objective.seeks), *[FAILED_SEARCHES] * (run.n_unconverged > 0)]
    if run.lowest_value < math.inf and (not len(result.xl) or _is_below_rows(run, objective, result)):
        x = ", ".join(f"{entry:.8g}" for entry in objective.box.from_unit(run.lowest[None])[0])
        value = objective.in_own_units(run.lowest_value)
        words.append(f"The lowest point seen, which is no row, is x = [{x}], at {value:.8g}.")
    return words


def explained(
    result: Result, ending: Status, run: Run, objective: Objective, bound: Any, remark: str
) -> Result:
    """`ending` is CONVERGED if the rule is met, whatever was found. `bound` is `max_unexplored`."""
    result.status = _status(ending, run, objective, result, bound)
    result.message = " ".join([*_sentences(run, objective, result), remark]).strip()
    return result
