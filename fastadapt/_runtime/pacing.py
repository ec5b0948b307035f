"""The size of a round, where calls are spared. Small rounds learn sooner; large ones fill batches and pools.

A run must not depend on its workers, so one thread strikes the same balance as a pool. Rounds start small.
They grow fast through the samples that the run is sure to need, unless its searches prove hard.
"""

import math

import numpy as np

from .._multistart.stopping.rule import Rule
from .._multistart.stopping.unexplored import audits_ahead
from .._tuning import rounds as tuned
from .options import Options
from .pipeline import Pipeline


class Pacer:
    def __init__(self, pipeline: Pipeline, rule: Rule, options: Options) -> None:
        self._run, self._method, self._candidates = pipeline.run, pipeline.method, pipeline.candidates
        self._rule, self._options, objective = rule, options, pipeline.model.objective
        budget, self.pace = options.max_evals or math.inf, None
        if objective.vectorized is not None:
            price = tuned.GRADIENTS_A_SEARCH * (1 + objective.gradient_calls)
            samples = tuned.FIRST_ROUND_SHARE * budget / price
            first = int(min(max(samples, tuned.FEW_SAMPLES), tuned.PACE_IN_BATCHES.first))
            self.pace = tuned.PACE_IN_BATCHES._replace(first=first)
        elif budget > tuned.TIGHT_BUDGET:
            self.pace = tuned.PACE_POINTWISE

    @property
    def may_grow_fast(self) -> bool:
        """Whether descents end in bowls that each make a row, and no discovery is about to end the run."""
        run, ends, candidates = self._run, self._run.guide.rows[: len(self._run.guide)], self._candidates
        stalls = 0 if candidates is None else ends["hits"][ends["has_bowl"] == 0].sum()
        n_checked = len(ends) - (0 if candidates is None else len(candidates.waiting()))
        return bool(
            self.pace is not None
            and not run.archive.has_classes
            and (len(run.archive) or run.nlocal <= self.pace.first)
            and n_checked <= tuned.END_POINTS_A_ROW * (len(run.archive) + 1)
            and stalls + run.n_unconverged <= tuned.MOST_STALLS * run.nlocal
            and run.max_minima - len(ends) > tuned.ROWS_TO_SPARE
        )

    def least_size(self, own: int, ahead: float) -> int:
        """The least size of a round, given the method's own size and the samples that the rule asks for."""
        run, pace = self._run, self.pace
        size = min(1 + run.nit // tuned.SAMPLES_A_TASK, tuned.LARGEST_ROUND) if self._method.is_paced else own
        size = size if pace is None else max(size, min(pace.first + run.nit, pace.floor))
        size = min(size, math.ceil(ahead)) if ahead > 0 and not run.queue.count else size
        return max(size, self._options.min_round)

    def _samples_ahead(self) -> float:
        """The samples that the run is sure to need."""
        ahead, most = self._rule.samples_ahead(self._run), self._options.max_unexplored
        if most is None:
            return ahead
        return max(ahead if self._options.stop else 0.0, audits_ahead(self._run, most))

    def fast_size(self) -> int:
        """The tasks of a round that may grow fast; or 0, if the method keeps to its own sizes."""
        run, pace = self._run, self.pace
        assert pace is not None
        if run.queue.count:
            return min(pace.first + int(pace.growth * run.nit), pace.searches)
        if not self._method.is_paced:
            return 0
        samples, ahead = float(pace.first), tuned.LAST_ROUND_MARGIN * self._samples_ahead()
        if run.nlocal:
            growth = pace.growth * min(pace.price * run.nlocal / max(run.spent, 1), 1.0)
            samples = run.nit * max(1 / tuned.SAMPLES_A_TASK, min(growth, pace.searches / run.nlocal))
        if run.nlocal > tuned.FEW_SAMPLES:
            # The chance that a sample makes a discovery is about the share that were met once (Good, 1953).
            met_once, (few, share) = (
                np.count_nonzero(run.guide.rows["hits"][: len(run.guide)] == 1),
                pace.discoveries,
            )
            samples = min(samples, max(few, share * len(run.guide)) * run.nit / max(int(met_once), 1))
        if run.nit and ahead < tuned.LAST_ROUND_STRETCH * samples:
            samples = ahead
        return math.ceil(min(samples * self._method.tasks_per_sample(run), tuned.LARGEST_ROUND))
