"""The default method's steps, put together."""

import functools

from ...._compile.callbacks import bound
from ...._local.solver import Searcher
from ...run import Run
from ...schedule import Schedule
from ...work import Screen
from ..method import Method
from .guesses import Guesser
from .hops import hop
from .memory import N_ORIGINS, Memory, Source
from .repeats import drop_repeats
from .shares import lull_size, propose, propose_audits, review, round_size, tasks_a_sample
from .starts import screen


class Default(Method):
    default_rule = "auto"
    lets_checks_wait = takes_images = is_paced = True
    n_origins = N_ORIGINS
    audit_origins = (Source.AUDIT,)
    memory: Memory

    def __init__(self, dim: int) -> None:
        self.dim, self.memory = dim, Memory()

    def new_screen(self, run: Run) -> Screen:
        guesser = Guesser(self.dim, self.memory)
        if run.archive.is_selective:
            guesser.hop = bound(hop, guesser)
        return bound(screen, guesser)

    def take_part(self, schedule: Schedule) -> None:
        schedule.round_size, schedule.lull_size = round_size, lull_size
        schedule.propose_audits = propose_audits
        schedule.propose, schedule.review = bound(propose, self.memory), bound(review, self.memory)

    def tasks_a_sample(self, run: Run) -> float:
        return tasks_a_sample(run, self.memory)

    @functools.cached_property
    def _guesser(self) -> Guesser:
        return Guesser(self.dim, self.memory)

    def thin_out(self, run: Run, searcher: Searcher) -> None:
        if not run.archive.is_selective:  # else hops take the place of patterns
            drop_repeats(run, searcher, self._guesser)

    def reserve(self, capacity: int) -> None:
        self.memory.grow(capacity, "tried")
