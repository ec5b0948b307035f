"""A run with its method and rule, and the two steps that move it on: opening a round and closing it."""

import math
import time

import numpy as np

from .._archive.archive import Key
from .._local.searcher import Searcher
from .._multistart.budget import affordable_size, strand_count
from .._multistart.loop import largest_round, size_between
from .._multistart.merge import merge
from .._multistart.methods import METHODS
from .._multistart.rounds import take_from_queue
from .._multistart.run import Origin, Run
from .._multistart.stopping import RULES
from .._multistart.stopping.rule import NoRule
from .._multistart.stopping.unexplored import minima_remaining, undiscovered, unexplored
from .._objective.objective import Objective
from .._objective.vector import VectorObjective
from .._results.result import Result
from .._results.status import Status
from .._runtime.options import Options, fresh_seed
from .active import ActiveSets
from .ending import explained
from .keys import Keys
from .proving import Conclusion, Prover, is_wanted

UNLIMITED = 2**62
_SMOOTH_ACCURACY, _ROUGH_ACCURACY = 1e-10, 1e-7  # of a row's place, in the cube
# A run without any minimum gives up after this many evaluations, where a failed search counts for more.
_HOPELESS, _FAILURE_COST, _LEAST_SAMPLES = 20_000, 400, 12
_INFEASIBLE = 2000  # starts in a row from which no feasible point is reached


class State:
    def __init__(self, objective: Objective, options: Options) -> None:
        self.objective, self.options = objective, options
        self.method = METHODS[options.method](objective.box.dim)
        self.rule = RULES[options.stop]() if options.stop else NoRule()
        self.rule.is_dear = (
            objective.seeks != "minima" and not objective.is_compiled and objective.gradient == "fd"
        )
        self.rule.counts_searches = not self.method.judges_samples
        self.starts = (
            np.zeros((0, objective.box.dim)) if options.x0 is None else objective.box.starts(options.x0)
        )
        self.seed = fresh_seed() if options.rng is None else options.rng
        key = np.random.SeedSequence(self.seed).generate_state(1, np.uint64).view(np.int64)[0]
        self.run = Run(
            objective.box.dim, options.xtol, int(key), self.method.n_origins, objective.n_constraints
        )
        self._limit = min(options.max_evals or UNLIMITED, UNLIMITED)
        self.keys = Keys(options.key, objective, self._limit) if callable(options.key) else None
        kind = Key.NONE if options.key is None else Key.VALUE if self.keys is None else Key.FUNCTION
        self.run.archive.configure(objective.box.is_periodic, kind, math.inf)
        self.use_gain(objective.gain)
        self.prover = Prover(objective, options, self.keys) if is_wanted(objective, options) else None
        self.run.audit_origins = sum(1 << origin for origin in self.method.audit_origins)
        self.run.max_minima = min(options.max_minima or UNLIMITED, UNLIMITED)
        self.run.is_interpreted = not objective.is_compiled and objective.gradient != "ad"
        self.active = None if objective.constraints is None else ActiveSets(objective)
        self.count(
            objective.early_calls,
            objective.early_calls * (objective.jac is True),
            objective.constraints.early_calls if objective.constraints else 0,
            0,
        )
        self.round_is_open = False
        self.is_checked = False  # the gradient, against the values
        self.warning = ""  # if it failed
        self.earlier_time, self.began = 0.0, time.monotonic()
        self._queue_starts(self.starts if objective.box.dim else np.zeros((1, 0)))

    def use_gain(self, gain: float) -> None:
        """Before there are any rows. A stored run brings its own."""
        if isinstance(self.objective, VectorObjective):
            self.objective.use_gain(gain)
        within = self.options.within
        self.run.archive.within = math.inf if within is None else within * gain * gain

    def _queue_starts(self, starts: np.ndarray) -> None:
        queue, count = self.run.queue, len(starts)
        queue.reserve(count)
        queue.start[:count, : starts.shape[1]] = starts[::-1]
        queue.tasks["ticket"][:count] = np.arange(count)[::-1]
        queue.count = self.run.tickets[Origin.GIVEN] = count

    @property
    def budget(self) -> int:
        """For the search. A proof's calls are made again by a resumed run, so `run` does not count them."""
        is_shared = self._limit < UNLIMITED and self.prover is not None
        return self._limit - (self.prover.nfev if is_shared else 0)  # type: ignore[union-attr]

    def time_left(self) -> float:
        return (self.options.max_time or math.inf) - (time.monotonic() - self.began)

    def elapsed(self) -> float:
        return self.earlier_time + time.monotonic() - self.began

    def _round_size(self) -> int:
        """From the history and the options alone: never from the clock or the number of workers."""
        run, method = self.run, self.method
        largest = largest_round(run)
        ahead = 0.0 if self.options.max_unexplored is not None else self.rule.samples_ahead(run)
        if method.generation_size() and not run.queue.count:
            size = method.generation_size()
        else:
            size = size_between(
                method.round_size(run), method.lull_size(run), ahead, largest, self.options.min_round
            )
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
        run.allowance = (self.budget - run.spent) // run.n_strands
        self.round_is_open = True

    def close_round(self, searcher: Searcher) -> None:
        run = self.run
        run.archive.reserve(len(run.archive) + run.batch.count)
        run.queue.reserve(run.queue.count + run.batch.count)
        self.method.select(run, searcher)
        merge(run, searcher.query)
        if self.active is not None:
            self.active.take_in(run)
        self.method.review(run)
        self.rule.observe(run)
        self.round_is_open = False

    def count(self, nfev: int, njev: int, ncev: int, n_nonfinite: int) -> None:
        """Enter evaluations that no task accounts for."""
        self.run.nfev += nfev
        self.run.njev += njev
        self.run.ncev += ncev
        self.run.n_nonfinite += n_nonfinite

    def _unexplored(self) -> float:
        return 0.0 if self.objective.box.dim == 0 and len(self.run.archive) else unexplored(self.run)

    def _is_complete(self) -> bool:
        run, bound = self.run, self.options.max_unexplored
        if run.queue.count or self.objective.box.dim == 0:
            return not run.queue.count
        if self.objective.constraints is not None and not run.nlocal and run.nit >= _INFEASIBLE:
            return True
        if self.options.stop is None and bound is None:
            return False
        if not len(run.archive):
            return run.nfev + _FAILURE_COST * run.n_unconverged >= _HOPELESS and run.nit >= _LEAST_SAMPLES
        if bound is None or not self.rule.is_met(run):
            return self.rule.is_met(run)
        is_out_of_reach = run.n_failed_audits >= bound * run.n_audits
        return (undiscovered(run) if is_out_of_reach else unexplored(run)) <= bound

    def ending(self) -> Status | None:
        """Why the run ends after the last round, if it does. CONVERGED says only that its rule is met."""
        run = self.run
        if run.archive.n_wanted >= run.max_minima and self.objective.box.dim:
            return Status.MAX_MINIMA
        if self.keys is not None and self.keys.is_spent:
            return Status.MAX_EVALS
        if self._is_complete():
            return Status.CONVERGED
        if run.spent >= self.budget:
            return Status.MAX_EVALS
        return Status.MAX_TIME if self.time_left() <= 0 else None

    def conclusion(self) -> Conclusion:
        """The rows in the light of the proof, if there is one. This may call the user's functions."""
        result = self._rows()
        if self.prover is None:
            return Conclusion(result)
        return self.prover.conclude(result, self.run.max_minima, self.budget)

    def result(self, ending: Status, conclusion: Conclusion | None = None) -> Result:
        """Of the search alone, unless a conclusion is given."""
        result, remark, is_cut = conclusion or Conclusion(self._rows())
        ending = Status.MAX_MINIMA if is_cut and ending not in (Status.ERROR, Status.INTERRUPTED) else ending
        result.elapsed, remark = self.elapsed(), f"{remark} {self.warning}".strip()
        return explained(result, ending, self.run, self.objective, self.options.max_unexplored, remark)

    def _rows(self) -> Result:
        """A result that is yet to be explained."""
        run, objective = self.run, self.objective
        points, rows = run.archive.best()
        order = np.argsort(rows["shown_value"], kind="stable")
        order = order[rows["value"][order] <= run.archive.ceiling] if run.archive.n_above else order
        points = points[order]
        accuracy = np.where(rows["is_exact"], _SMOOTH_ACCURACY, _ROUGH_ACCURACY)[order, None]
        return Result(
            xl=objective.box.from_unit(points),
            funl=objective.in_own_units(rows["shown_value"][order]),
            hits=rows["hits"][order],
            on_boundary=np.count_nonzero(np.minimum(points, 1 - points) <= accuracy, axis=1) > 0,
            isolated=rows["isolated"][order] != 0,
            found_at=rows["found_at"][order],
            unexplored=self._unexplored(),
            remaining=minima_remaining(run),
            **{name: getattr(run, name) for name in ("nfev", "njev", "ncev", "nit", "nlocal")},
            nkev=0 if self.keys is None else self.keys.calls,
            n_nonfinite=run.n_nonfinite,
            n_unconverged=run.n_unconverged,
            status=Status.RUNNING,
            message="",
            gradient=objective.gradient,
            gradient_reason=objective.fd_reason,
            seed=self.seed,
            bounds=objective.box.bounds.copy(),
            method=self.options.method,
            stop=self.options.stop,
            elapsed=self.elapsed(),
            active=self.active and self.active.of(order),
            names=list(objective.box.names),
            _errors=objective.in_own_units(rows["level"][order]),
            _setup=self.options.setup(objective),
            _drawn=objective,
        )
