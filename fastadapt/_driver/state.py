"""A run with its method and rule, and the two steps that move it on: opening a round and closing it."""

import math
import time

import numpy as np

from .._methods import METHODS
from .._objective.objective import Objective
from .._options import Options, fresh_seed
from .._results.result import Result
from .._results.status import MESSAGES, NOWHERE_DEFINED, Status
from .._rounds.merge import merge
from .._rounds.rounds import take_from_queue
from .._rounds.run import Origin, Run
from .._search.searcher import Searcher
from .._stopping import RULES
from .._stopping.rule import WARM_UP, NoRule
from .._stopping.unexplored import minima_remaining, unexplored
from .budget import affordable_size, strand_count

UNLIMITED = 2**62
_LARGEST_ROUND, _LARGEST_ROUND_SHARE = 4096, 8  # tasks; or, if more, one for this many minima
_HOPELESS = 20_000  # evaluations without any minimum


class State:
    def __init__(self, objective: Objective, options: Options) -> None:
        self.objective, self.options = objective, options
        self.method = METHODS[options.method](objective.box.dim)
        self.rule = RULES[options.stop]() if options.stop else NoRule()
        self.starts = (
            np.zeros((0, objective.box.dim)) if options.x0 is None else objective.box.starts(options.x0)
        )
        self.seed = fresh_seed() if options.rng is None else options.rng
        key = np.random.SeedSequence(self.seed).generate_state(1, np.uint64).view(np.int64)[0]
        self.run = Run(objective.box.dim, options.xtol, int(key), self.method.n_origins)
        self.run.audit_origins = sum(1 << origin for origin in self.method.audit_origins)
        self.run.max_minima = min(options.max_minima or UNLIMITED, UNLIMITED)
        self.budget = min(options.max_evals or UNLIMITED, UNLIMITED)
        self.round_is_open = False
        self.is_checked = False  # the gradient, against the values
        self.earlier_time, self.began = 0.0, time.monotonic()
        self._queue_starts(self.starts if objective.box.dim else np.zeros((1, 0)))

    def _queue_starts(self, starts: np.ndarray) -> None:
        queue, count = self.run.queue, len(starts)
        queue.reserve(count)
        queue.start[:count, : starts.shape[1]] = starts[::-1]
        queue.tasks["ticket"][:count] = np.arange(count)[::-1]
        queue.count = self.run.tickets[Origin.GIVEN] = count

    def time_left(self) -> float:
        return (self.options.max_time or math.inf) - (time.monotonic() - self.began)

    def elapsed(self) -> float:
        return self.earlier_time + time.monotonic() - self.began

    def _round_size(self) -> int:
        """From the history and the options alone: never from the clock or the number of workers."""
        run, method = self.run, self.method
        largest = max(_LARGEST_ROUND, len(run.registry) // _LARGEST_ROUND_SHARE)
        ahead = 0.0 if self.options.max_unexplored is not None else self.rule.samples_ahead(run)
        if method.generation_size() and not run.queue.count:
            size = method.generation_size()
        else:
            size = max(method.round_size(run), int(min(method.lull_size(run), ahead)))
            size = max(min(size, largest), self.options.min_round)
        if self.budget == UNLIMITED:
            return size
        if run.queue.count or method.generation_size():  # these tasks need an allowance each
            return min(size, strand_count(run, self.budget))
        return affordable_size(run, self.budget, size, min(ahead, largest))

    def open_round(self) -> None:
        run, size = self.run, self._round_size()
        run.batch.reserve(size)
        run.batch.count = 0
        if run.queue.count:
            take_from_queue(run, size)
        else:
            self.method.propose(run, size)
        count = run.batch.count
        run.strand = 1 if self.budget == UNLIMITED else math.ceil(count / strand_count(run, self.budget))
        run.allowance = (self.budget - run.nfev) // run.n_strands
        self.round_is_open = True

    def close_round(self, searcher: Searcher) -> None:
        run = self.run
        run.registry.reserve(len(run.registry) + run.batch.count)
        run.queue.reserve(run.queue.count + run.batch.count)
        self.method.select(run, searcher)
        merge(run, searcher.query)
        self.method.review(run)
        self.rule.observe(run)
        self.round_is_open = False

    def count(self, nfev: int, njev: int, n_nonfinite: int) -> None:
        """Enter evaluations that no task accounts for."""
        self.run.nfev += nfev
        self.run.njev += njev
        self.run.n_nonfinite += n_nonfinite

    def _unexplored(self) -> float:
        return 0.0 if self.objective.box.dim == 0 and len(self.run.registry) else unexplored(self.run)

    def _is_complete(self) -> bool:
        run, bound = self.run, self.options.max_unexplored
        if run.queue.count or self.objective.box.dim == 0:
            return not run.queue.count
        if self.options.stop is None and bound is None:
            return False
        if not len(run.registry):
            return run.nfev >= _HOPELESS and run.nit >= WARM_UP
        return self.rule.is_met(run) and (bound is None or unexplored(run) <= bound)

    def ending(self) -> Status | None:
        """Why the run ends after the last round, if it does."""
        run = self.run
        if len(run.registry) >= run.max_minima and self.objective.box.dim:
            return Status.MAX_MINIMA
        if self._is_complete():
            return Status.CONVERGED if len(run.registry) else Status.NO_MINIMUM
        if run.nfev >= self.budget:
            return Status.MAX_EVALS
        return Status.MAX_TIME if self.time_left() <= 0 else None

    def result(self, status: Status) -> Result:
        run, objective = self.run, self.objective
        points, rows = run.registry.snapshot().values()
        order = np.argsort(rows["value"], kind="stable")
        points = points[order]
        is_undefined = 0 < run.nit and not run.nlocal and run.n_nonfinite >= run.nit
        return Result(
            xl=objective.box.from_unit(points),
            funl=rows["value"][order],
            hits=rows["hits"][order],
            on_boundary=np.count_nonzero((points <= 0) | (points >= 1), axis=1) > 0,
            isolated=rows["isolated"][order] != 0,
            found_at=rows["found_at"][order],
            unexplored=self._unexplored(),
            remaining=minima_remaining(run),
            **{name: getattr(run, name) for name in ("nfev", "njev", "nit", "nlocal")},
            n_nonfinite=run.n_nonfinite,
            n_unconverged=run.n_unconverged,
            status=status,
            message=NOWHERE_DEFINED if is_undefined and status is Status.NO_MINIMUM else MESSAGES[status],
            gradient=objective.gradient,
            gradient_reason=objective.fd_reason,
            seed=self.seed,
            bounds=objective.box.bounds.copy(),
            method=self.options.method,
            stop=self.options.stop,
            elapsed=self.elapsed(),
            _drawn=objective,
        )
