"""How rounds share `max_evals`, so that it is exact and the answer does not depend on the workers.

A round's tasks are cut into chunks of equal length. Each chunk gets an equal allowance from what is left,
and its tasks spend that in order. Most tasks are cheap and a few are long, so an allowance for each task
would leave nearly all of it unspent, in ever smaller rounds that keep no workers busy.
"""

import math

from .run import Run

_RETRY_FACTOR = 8  # a search that was cut short gets this many times its allowance, except near the end
_FIRST_GUESS, _SAMPLES_A_SEARCH = 10, 20  # price a search, in gradients, while none or few have been made
_SEARCHES_A_CHUNK = 3  # its allowance pays for this many, so that most of it goes to searches that end
_BUDGET_SEARCHES_A_CHUNK = 12  # the end cuts one search short in each chunk, so their number is limited
_LAST_ROUND_SHARE = 4  # it may spend one part in this many of the budget, without learning on the way


def _search_cost(run: Run) -> float:
    guess = 1 if run.nlocal else _FIRST_GUESS * (run.archive.tree.dim + 1)
    return max(run.spent / max(run.nlocal, run.nit / _SAMPLES_A_SEARCH, 1), guess)


def chunk_count(run: Run, budget: int) -> int:
    left = budget - run.spent
    if run.cut_at and left > budget // _RETRY_FACTOR:  # such as the long search that ends at a cusp
        return max(left // (_RETRY_FACTOR * run.cut_at), 1)
    share = max(left / _SEARCHES_A_CHUNK, min(left, budget / _BUDGET_SEARCHES_A_CHUNK))
    return max(int(share / _search_cost(run)), 1)


def affordable_size(run: Run, budget: int, size: int, idle_size: float) -> int:
    """A round of samples should leave half of what is left, or else spend all of it.

    To spend all, it may grow from `size` up to `idle_size`.
    """
    left = budget - run.spent
    tasks_left = left * (max(sum(run.tickets.tolist()), 1) / max(run.spent, 1))
    if not run.nlocal or size <= tasks_left / 2:
        return size
    if left > budget // _LAST_ROUND_SHARE:
        return math.ceil(tasks_left / 2)
    return max(size, math.ceil(min(2 * tasks_left, idle_size)))
