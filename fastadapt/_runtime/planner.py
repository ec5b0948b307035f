"""What goes into a frugal round: how many samples, and which checks."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .._arrays import Indices
from .._multistart.frugal.agenda import due_checks, issue_checks, with_few_hard
from .._multistart.frugal.candidates import Candidates
from .._multistart.frugal.passes import allot, interrupted_pass
from .._multistart.frugal.rounds import Pace, brisk_size, is_plain_sailing, latest_price, pace_for
from .._multistart.methods.method import Method
from .._multistart.run import Run
from .._multistart.stopping.rule import Rule
from .._multistart.stopping.unexplored import audits_ahead
from .._objective.evaluator import UNLIMITED
from .._objective.objective import Objective
from .options import Options


class Planner:
    """A round has the method's own size, or is brisk: see `frugal.rounds`."""

    def __init__(
        self,
        run: Run,
        candidates: Candidates | None,
        method: Method,
        rule: Rule,
        objective: Objective,
        options: Options,
    ) -> None:
        self._run, self._candidates, self._method, self._rule = run, candidates, method, rule
        self._objective, self._options, self._is_new = objective, options, True
        price = objective.box.dim + 1 if objective.gradient == "fd" else 1
        self._pace = pace_for(objective.vectorized is not None, options.max_evals, price)

    @property
    def n_waiting(self) -> int:
        return 0 if self._candidates is None else len(self._candidates.waiting())

    def brisk_pace(self) -> Pace | None:
        """If rounds may grow fast as things stand."""
        pace = self._pace
        return pace if pace is not None and is_plain_sailing(self._run, pace, self.n_waiting) else None

    def least_size(self, size: int, ahead: float) -> int:
        """From the method's own, with no more samples than the rule asks for."""
        run, pace = self._run, self._pace
        size = size if pace is None else max(size, min(pace.first + run.nit, pace.floor))
        is_near_end = ahead > 0 and not run.queue.count
        return max(min(size, math.ceil(ahead)), self._options.min_round) if is_near_end else size

    def _brisk_size(self, pace: Pace, least: int) -> int:
        run, most = self._run, self._options.max_unexplored
        if run.queue.count:
            return max(least, min(pace.first + int(pace.growth * run.nit), pace.searches))
        if (outlook := self._method.outlook(run)) is None:
            return least
        ahead = self._rule.least_samples(run, latest_price(run))
        if most is not None:
            ahead = max(ahead if self._options.stop else 0.0, audits_ahead(run, most))
        return max(least, brisk_size(run, pace, outlook, least, ahead))

    def begin_round(self, least: int, checks_are_forced: bool, n_images: int) -> int:
        """Empty the table and issue the checks that are due. Returns the number of samples."""
        run, candidates, pace = self._run, self._candidates, self.brisk_pace()
        size = least if pace is None else self._brisk_size(pace, least)
        due = np.zeros(0, np.int64)
        if candidates is not None and self.n_waiting:
            calls_ahead = 0.0 if pace is None else size * run.spent / max(int(run.tickets.sum()), 1)
            due = due_checks(
                run, candidates, self._objective.gradient == "fd", calls_ahead, checks_are_forced
            )
            due = due if self._pace is None else with_few_hard(candidates, due)
            due = due[:least] if pace is None else due
        run.batch.empty(len(due) + n_images + size)
        if len(due):
            issue_checks(run, due)
        return size

    def passes(self, budget: Callable[[], int], paused: Iterable[int]) -> Iterator[Indices]:
        """Of the open round: the tasks of each, with their allowances set."""
        run, width = self._run, 0 if self._pace is None else self._pace.width
        run.allowance, may_be_stored, self._is_new = (limit := budget()) - run.spent, self._is_new, False
        if may_be_stored and limit < UNLIMITED and len(places := interrupted_pass(run, limit, paused)):
            yield places
        while len(places := allot(run, limit := budget(), self._options.min_round, width)):
            run.allowance = limit - run.spent
            yield places
