"""How a frugal round keeps to `max_evals` and loses nothing, whatever the workers.

It goes in passes. In each, the first unfinished tasks share what is left, and one that uses up its share
pauses until the next. So passes decide where a run stops, and nothing else about it.

Most tasks leave most of their share, and every pass ends with few searches under way. So a wide pass has
further tasks, with a negative allowance. They start in order, each once finished tasks have left that much
over. Which of them start does not depend on when the others finish.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._arrays import Indices, Table
from ..._objective.evaluator import UNLIMITED
from ..run import Batch, Outcome, Run

_SEARCHES_A_SHARE = 4  # so that the tasks of a pass seldom pause, and the last calls all go to one
_SEARCHES_A_WIDE_SHARE = 1.5  # so that passes are few
_MOST_UNFINISHED = 0.2  # of the budget: what the searches that it cuts short would have taken in all
_PLANNED = 0.85  # of what is left, for a wide pass; the rest is for the searches that pause in it
FIRST_GUESS = 10  # prices a search, in gradients, until one has been made


def clear_counts(batch: Batch) -> None:
    """Of a round that has just been filled."""
    tasks = batch.tasks[: batch.count]
    tasks["nfev"] = tasks["ncev"] = tasks["allowance"] = 0


def _tasks(run: Run) -> Table:
    return run.batch.tasks[: run.batch.count]


def unfinished(run: Run) -> Indices:
    outcomes = _tasks(run)["outcome"]
    return ((outcomes == Outcome.PENDING.value) | (outcomes == Outcome.CUT_SHORT.value)).nonzero()[0]


def _calls(tasks: Table) -> Indices:
    return np.maximum(tasks["nfev"], tasks["ncev"])


def _left(run: Run, budget: int, places: Indices, calls: Indices) -> int:
    """Of the budget, if the unfinished tasks, at these places, have made so many calls."""
    tasks = _tasks(run)
    finished = (getattr(run, n) + int(tasks[n].sum() - tasks[n][places].sum()) for n in ("nfev", "ncev"))
    return budget - max(finished) - sum(calls.tolist())


def left_over(run: Run) -> int:
    """Of the round's allowance: what has neither been spent nor been promised to a task."""
    tasks, places = _tasks(run), unfinished(run)
    calls = _calls(tasks)
    calls[places] = np.maximum(calls[places], tasks["allowance"][places])
    return run.allowance - int(calls.sum())


def funded_parts(run: Run, places: Indices) -> Iterator[Indices]:
    """Of a pass, for a backend that finishes each part before it asks for the next."""
    allowances = _tasks(run)["allowance"]
    further = places[is_further := allowances[places] < 0]
    if len(further) < len(places):
        yield places[~is_further]
    while len(further) and (count := left_over(run) // -allowances[further[0]]) > 0:
        part, further = further[:count], further[count:]
        allowances[part] *= -1
        yield part


def interrupted_pass(run: Run, budget: int, paused: Iterable[int]) -> Indices:
    """What is left of a stored pass, so that the run stops where an unbroken one would.

    If the budget no longer covers it, the pass makes no call. It then only brings the counts of the paused
    searches up to date, as one that was stored while under way has made calls that its task lacks.
    """
    tasks, places = _tasks(run), unfinished(run)
    so_far, allowances = _calls(tasks)[places], tasks["allowance"][places]
    if _left(run, budget, places, np.maximum(so_far, allowances)) >= 0:
        return places[allowances != 0]
    tasks["allowance"][places] = so_far
    return places[np.isin(places, list(paused))]


def allot(run: Run, budget: int, fewest: int, width: int) -> Indices:
    """Set the allowances of the next pass, and return its tasks; none if all are done or nothing is left.

    With a `width`, passes stay wide to the end of the budget, which may cut so many searches short.
    """
    tasks, places = _tasks(run), unfinished(run)
    if budget == UNLIMITED:
        tasks["allowance"][places] = UNLIMITED
        return places
    tasks["allowance"][places] = so_far = _calls(tasks)[places]
    left = _left(run, budget, places, so_far)
    if left <= 0:
        return places[:0]
    price = run.spent / run.nlocal if run.nlocal else FIRST_GUESS * (run.archive.tree.dim + 1)
    count = left / max((_SEARCHES_A_WIDE_SHARE if width else _SEARCHES_A_SHARE) * price, 1)
    count = max(count, min(width, _MOST_UNFINISHED * budget / max(price, 1)))
    count = min(max(int(count), fewest), left, len(places))
    most = int(_PLANNED * left * run.nit / max(run.spent, 1)) if width else 0
    share, further = left // max(count, 1), places[count:most]
    further = further[tasks["outcome"][further] == Outcome.PENDING.value]
    tasks["allowance"][places[:count]], tasks["allowance"][further] = so_far[:count] + share, -share
    return np.concatenate([places[:count], further])
