"""A compiled loop over rounds, which goes on until Python has something to decide.

One thread leads, and any others help with the tasks. They wait for each other by spinning, since waking a
thread from Python costs as much as a hundred quick searches. A thread that has spun for long goes back to
Python, and waits there.
"""

import numpy as np

from .._archive.archive import n_wanted
from .._compile.hints import Integers
from .._compile.jit import inlined, kernel
from .._compile.native import fetch_add, pause, peek
from .._compile.simd import WIDTH
from .._compile.struct import Struct
from .._local.solver import Searcher
from .budget import allot
from .run import Run
from .schedule import (
    Schedule,
    awaits_formula,
    end_round,
    image_quota,
    most_additions,
    plan_round,
    propose_samples,
)
from .work import Worker, work

_MOST_SPINS = 100_000  # they take a few milliseconds
_MOST_SAMPLES = 50_000  # after these Python gets its turn, even if nothing is evaluated


class Team(Struct):
    turn: Integers  # counts up as the leader opens a pass to the helpers, and as it shuts one: odd if open
    inside: Integers  # the number of helpers at work in the pass
    is_over: Integers  # not zero once any thread has left
    claim: int  # the tasks that a thread claims at a time
    largest: int  # a round of more tasks is for Python to arrange
    n_tasks: int  # the tasks of all the rounds so far

    def __init__(self, claim: int, largest: int) -> None:
        self.turn, self.inside, self.is_over = np.zeros((5, WIDTH), np.int64)[1:4]  # a cache line each
        self.claim, self.largest = claim, largest


@inlined
def _is_left_alone(team: Team) -> bool:
    for _ in range(_MOST_SPINS):
        if not peek(team.inside):
            return True
        pause()
    return False


@inlined
def _close_round(run: Run, searcher: Searcher, schedule: Schedule) -> bool:
    """Leave an empty round in place of one that is done; False if that is for Python to do."""
    count = most_additions(run)
    has_room = run.archive.tree.count + count <= len(run.archive.rows) and 2 * count <= len(run.queue.tasks)
    if schedule.budget.is_spent or run.queue.count or not has_room:
        return False
    end_round(run, searcher, schedule)
    run.batch.count = 0
    return True


@inlined
def _open_round(run: Run, schedule: Schedule, largest: int) -> bool:
    """Fill the next round, and allot its first pass; False if Python must decide or make room."""
    (size, ahead), quota = plan_round(run, schedule), image_quota(run, schedule, False)
    may_end = ahead <= 0 or max(run.nfev, run.ncev) >= schedule.budget.limit
    may_end |= not 0 < n_wanted(run.archive) < run.max_minima
    needs_python = run.queue.count > 0 or run.tape_wrong or awaits_formula(run, schedule)
    if may_end or needs_python or size + quota > min(len(run.batch.tasks), largest):
        return False
    if quota:
        schedule.propose_images(run, quota)
    propose_samples(run, size, schedule)
    return allot(run, schedule.budget)


@kernel
def lead(run: Run, worker: Worker, schedule: Schedule, team: Team) -> None:
    """Work on the open round, and on further ones. Helpers may still be at work when this returns.

    It always leaves a round open, though that may be empty, so that an interrupt finds the state it expects.
    """
    searcher, horizon = worker.search.searcher, run.nit + _MOST_SAMPLES
    while True:
        run.cursor[0] = 0
        fetch_add(team.turn, 1)
        work(run, worker, team.claim)
        fetch_add(team.turn, 1)
        if not _is_left_alone(team) or searcher.evaluator.halt or peek(team.is_over):
            return
        if allot(run, schedule.budget):
            continue
        team.n_tasks += run.batch.count
        if not _close_round(run, searcher, schedule):
            return
        if run.nit > horizon or not _open_round(run, schedule, team.largest):
            return


@kernel
def assist(run: Run, worker: Worker, team: Team) -> None:
    """Work on the passes that the leader opens. The leader waits for no helper that has not come in."""
    done, spins = 0, 0
    while spins < _MOST_SPINS and not peek(team.is_over):
        turn, spins = peek(team.turn), spins + 1
        if turn & 1 and turn != done:
            fetch_add(team.inside, 1)
            if peek(team.turn) == turn:  # otherwise the leader may have seen nobody inside
                work(run, worker, team.claim)
            fetch_add(team.inside, -1)
            done, spins = turn, 0
        pause()
    fetch_add(team.is_over, 1)
