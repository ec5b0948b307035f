"""Why a run ended."""

from enum import Enum


class Status(Enum):
    """Why a run ended. Only CONVERGED is a success."""

    CONVERGED = "converged"
    NO_MINIMUM = "no-minimum"
    SEARCHES_FAILED = "searches-failed"
    MAX_EVALS = "max-evals"
    MAX_TIME = "max-time"
    MAX_MINIMA = "max-minima"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"
    ERROR = "error"
    RUNNING = "running"


_MESSAGES = {
    Status.CONVERGED: "The stopping rule was met; to look harder, set a lower max_unexplored.",
    Status.SEARCHES_FAILED: "Searches failed where it matters, so minima may be missing.",
    Status.MAX_EVALS: "The run stopped at max_evals, so minima may be missing; raise it to go on.",
    Status.MAX_TIME: "The run stopped at max_time, so minima may be missing; raise it to go on.",
    Status.MAX_MINIMA: "The run stopped at max_minima, and there may be more; raise it or shrink the box.",
    Status.CALLBACK: "The callback stopped the run, so minima may be missing; let it run longer.",
    Status.INTERRUPTED: "The run was interrupted, so minima may be missing; a checkpoint lets it resume.",
    Status.ERROR: "An exception ended the run, so minima may be missing; mend its cause and run again.",
    Status.RUNNING: "The run has not ended, so minima may be missing; let it go on.",
}
NOWHERE_DEFINED = (
    "No minimum was found: func was not finite (NaN or inf) at any point tried; check func and bounds."
)
NOWHERE_FEASIBLE = (
    "No feasible point was found at which func is finite; check the constraints and the bounds."
)
FAILED_SEARCHES = (
    "A search fails at the edge of an undefined region or a jump, at a pole, or with a wrong gradient, and "
    "may have been near a minimum; bounds or constraints that keep it away from there may help."
)
PROVEN = "There is nothing more to search for."


def message_for(status: Status, rows: str) -> str:
    """`rows` is what they are called. Each kind of problem has its own words for NO_MINIMUM."""
    return _MESSAGES[status].replace("so minima", f"so {rows}")


def status_after(error: BaseException) -> Status:
    return Status.ERROR if isinstance(error, Exception) else Status.INTERRUPTED
