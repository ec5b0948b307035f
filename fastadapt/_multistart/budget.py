"""How a round keeps to `max_evals` exactly, in a way that does not depend on the workers.

A round goes in passes. In each pass, the first unfinished tasks get equal shares of the calls that are left.
Without a limit, one pass does the whole round. A task that uses up its share is cut short. If its search can
pause, it goes on in the next pass. Otherwise the merge queues the point where it stood as a new start.

Most tasks leave most of their share, so a pass ends with few searches under way. Where a pool or a batch must
be kept full, the pass is *wide*: it has further tasks, marked by a negative allowance. They start in order,
each as soon as finished tasks have left that many calls over.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from .._arrays import Indices, Mask, Table
from .._compile import Struct, inlined, kernel, rare
from .._objective.evaluator import UNLIMITED
from .._tuning import rounds as tuned
from .run import Outcome, Run


class Budget(Struct):
    limit: int  # neither the objective nor the constraints may be called more often in the whole run
    can_pause: bool  # a task that is cut short can go on, and so counts as unfinished
    least_tasks: int  # a pass has at least this many tasks
    width: int  # the searches that may be under way when the budget ends; 0 unless passes are wide
    is_spent: bool  # the round has unfinished tasks, and no call is left for them


@inlined
def _is_unfinished(budget: Budget, outcome: int) -> bool:
    return outcome == Outcome.PENDING or (budget.can_pause and outcome == Outcome.CUT_SHORT)


@inlined
def _count_unfinished(run: Run, budget: Budget) -> tuple[int, int]:
    """The number of unfinished tasks, and the calls that are left."""
    nfev, ncev, n_unfinished, under_way = run.nfev, run.ncev, 0, 0
    for task in run.batch.tasks[: run.batch.count]:
        if task["outcome"] == Outcome.PENDING:
            task["nfev"] = task["ncev"] = 0
        if _is_unfinished(budget, task["outcome"]):
            n_unfinished, under_way = n_unfinished + 1, under_way + max(task["nfev"], task["ncev"])
        else:
            nfev, ncev = nfev + task["nfev"], ncev + task["ncev"]
    return n_unfinished, budget.limit - max(nfev, ncev) - under_way


@rare
def _size_of_pass(run: Run, budget: Budget, left: int) -> tuple[int, int]:
    """The number of tasks that get a share at once, and the number of tasks in all if the pass is wide."""
    spent, guess = max(run.nfev, run.ncev), tuned.GRADIENTS_A_SEARCH * (run.archive.tree.dim + 1)
    price = max(spent / run.nlocal if run.nlocal else guess, 1.0)
    if budget.width:
        count = left / (tuned.SEARCHES_A_SHARE_IF_WIDE * price)
        count = max(count, min(budget.width, tuned.MOST_UNFINISHED * budget.limit / price))
        return int(count), int(tuned.PLANNED_SHARE * left * run.nit / max(spent, 1))
    searches = tuned.SEARCHES_A_SHARE_IF_PAUSABLE if budget.can_pause else tuned.SEARCHES_A_SHARE
    return int(left / max(searches * price, tuned.RETRY_FACTOR * run.cut_at)), 0


@kernel
def allot(run: Run, budget: Budget) -> bool:
    """Set the allowances of the next pass. Returns False if all tasks are finished, or no call is left."""
    n_unfinished, left = _count_unfinished(run, budget)
    budget.is_spent, count, most = n_unfinished > 0 and left <= 0, n_unfinished, 0
    if budget.limit < UNLIMITED:
        count, most = _size_of_pass(run, budget, max(left, 0))
        count = max(min(max(count, budget.least_tasks), min(left, n_unfinished)), 0)
    share, turn = UNLIMITED if budget.limit == UNLIMITED else left // max(count, 1), 0
    for task in run.batch.tasks[: run.batch.count if n_unfinished else 0]:
        if _is_unfinished(budget, task["outcome"]):
            task["allowance"] = max(task["nfev"], task["ncev"]) + (share if turn < count else 0)
            if count <= turn < most and task["outcome"] == Outcome.PENDING:
                task["allowance"] = -share
            turn += 1
    return count > 0


def _calls(tasks: Table) -> Indices:
    return np.maximum(tasks["nfev"], tasks["ncev"])


def unfinished(run: Run, budget: Budget) -> Mask:
    outcomes = run.tasks["outcome"]
    return (outcomes == Outcome.PENDING.value) | ((outcomes == Outcome.CUT_SHORT.value) & budget.can_pause)


def places_in_pass(run: Run, budget: Budget, paused: Iterable[int]) -> Indices:
    """The tasks that the pass works on. Paused ones are always among them, as their counts may lag."""
    tasks = run.tasks
    is_due = tasks["allowance"] != _calls(tasks)
    is_due[list(paused)] = True
    return np.flatnonzero(unfinished(run, budget) & is_due)


def left_over(run: Run, budget: Budget) -> int:
    """The calls that have neither been made nor been promised to a task."""
    promised = run.tasks["allowance"] * unfinished(run, budget)
    return budget.limit - run.spent - sum(np.maximum(_calls(run.tasks), promised).tolist())


def funded_parts(run: Run, budget: Budget, places: Indices) -> Iterator[Indices]:
    """The tasks of a pass, for an executor that finishes each part before it asks for the next."""
    allowances = run.tasks["allowance"]
    further = places[is_further := allowances[places] < 0]
    if len(further) < len(places):
        yield places[~is_further]
    while len(further) and (count := left_over(run, budget) // -allowances[further[0]]) > 0:
        part, further = further[:count], further[count:]
        allowances[part] *= -1
        yield part


def resume_pass(run: Run, budget: Budget) -> None:
    """Let a stored pass go on as it would have, unless it has promised more calls than are now left."""
    tasks, is_open = run.tasks, unfinished(run, budget)
    calls = _calls(tasks)
    finished = max(run.nfev + tasks["nfev"][~is_open].sum(), run.ncev + tasks["ncev"][~is_open].sum())
    promised = sum(np.maximum(calls, tasks["allowance"])[is_open].tolist())
    if budget.limit < UNLIMITED and promised > budget.limit - int(finished):
        tasks["allowance"] = calls * (tasks["outcome"] != Outcome.PENDING)
