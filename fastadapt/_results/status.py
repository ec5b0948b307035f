"""Why a run ended."""

from enum import Enum


class Status(Enum):
    """Why a run ended, as found in the `status` of a `Result`. Only ``CONVERGED`` is a success.

    Attributes
    ----------
    CONVERGED
        The stopping rule was met or the list was proved, and there is at least one row.
    NO_MINIMUM
        There is no row. The run proved that there is none, found no feasible point, or gave up after about
        20,000 evaluations (5,000 of plain Python). The message has the lowest point seen.
    SEARCHES_FAILED
        The rule was met, but the run has seen a point clearly lower than every row, or failed searches keep
        `unexplored` above `max_unexplored` (by default 0.1).
    MAX_EVALS, MAX_TIME, MAX_MINIMA
        That limit was reached.
    CALLBACK
        The callback stopped the run.
    INTERRUPTED, ERROR
        Ctrl-C, or an exception, ended the run.
    RUNNING
        The run has not ended. Callbacks and checkpoints show this.

    Examples
    --------
    >>> import fastadapt
    >>> result = fastadapt.solve(fastadapt.problems.get("bird"), max_evals=100, rng=0)
    >>> result.status is fastadapt.Status.MAX_EVALS
    True
    """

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
    "A search fails at a pole, or where the function is too rough to follow, and may have been near a "
    "minimum; bounds or constraints that keep it away from there may help."
)
PROVEN = "There is nothing more to search for."


def message_for(status: Status, rows: str) -> str:
    """`rows` is a plural such as "roots". Each kind of problem has its own words for NO_MINIMUM."""
    return _MESSAGES[status].replace("so minima", f"so {rows}")


def status_after(error: BaseException) -> Status:
    return Status.ERROR if isinstance(error, Exception) else Status.INTERRUPTED
