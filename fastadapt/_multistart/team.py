"""The compiled loop over rounds on several threads, which wait for each other by spinning.

Waking a thread from Python costs as much as a hundred quick searches. Nobody spins for long, though: whoever
tires goes back to Python, and waits there.
"""

import numpy as np

from .._compile.hints import Integers
from .._compile.jit import inlined, kernel
from .._compile.native import fetch_add, pause, peek
from .._compile.simd import WIDTH
from .._compile.struct import Struct
from .run import Run
from .schedule import MOST_SAMPLES, Schedule, close_round, open_round
from .work import Worker, work

_MOST_SPINS = 100_000  # a few milliseconds


class Team(Struct):
    turn: Integers  # counts up as the leader opens a round to the helpers, and as it shuts one: odd if open
    inside: Integers  # the helpers at work in the round
    is_over: Integers  # not zero once anybody has left
    claim: int  # tasks at a time
    largest: int  # a round of more tasks is for Python to arrange
    n_tasks: int  # in all the rounds so far

    def __init__(self, claim: int, largest: int) -> None:
        self.turn, self.inside, self.is_over = np.zeros((5, WIDTH), np.int64)[1:4]  # a cache line each
        self.claim, self.largest = claim, largest

    def dismiss(self) -> None:
        """The helpers leave once they have done their tasks."""
        self.is_over[0] = 1


@inlined
def _is_left_alone(team: Team) -> bool:
    for _ in range(_MOST_SPINS):
        if not peek(team.inside):
            return True
        pause()
    return False


@kernel
def lead(run: Run, worker: Worker, schedule: Schedule, team: Team) -> None:
    """As `run_rounds`. Helpers may still be at work when it returns."""
    searcher, horizon = worker.search.searcher, run.nit + MOST_SAMPLES
    while True:
        run.cursor[0] = 0
        team.n_tasks += run.batch.count
        fetch_add(team.turn, 1)
        work(run, worker, team.claim)
        fetch_add(team.turn, 1)
        if not _is_left_alone(team) or not close_round(run, searcher, schedule):
            return
        if peek(team.is_over) or not open_round(run, schedule, horizon, team.largest):
            return


@kernel
def assist(run: Run, worker: Worker, team: Team) -> None:
    """Work on the rounds that the leader opens. It waits for no helper that has not come in."""
    done, spins = 0, 0
    while spins < _MOST_SPINS and not peek(team.is_over):
        turn, spins = peek(team.turn), spins + 1
        if turn & 1 and turn != done:
            fetch_add(team.inside, 1)
            if peek(team.turn) == turn:  # else the leader may have seen nobody inside
                work(run, worker, team.claim)
            fetch_add(team.inside, -1)
            done, spins = turn, 0
        pause()
    fetch_add(team.is_over, 1)
