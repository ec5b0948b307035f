"""Drives a run through its rounds and its proof, and makes a result however it ends."""

import contextlib
import math
import threading

import numpy as np

from .._compile.clock import clock
from .._interrupts import attach_partial, exposed, held, release
from .._multistart.stopping.unexplored import unexplored
from .._multistart.work import NO_TASK, Worker
from .._progress import Bar
from .._results.display import counted, percent
from .._results.result import Result
from .._results.status import Status, status_after
from .._runtime.engine import Engine
from .._runtime.state import State
from .._runtime.workers import fit_for
from . import fit_errors
from .checkpoint import Checkpoint
from .proving import Prover, is_wanted
from .report import Conclusion, has_failed_below_rows, is_below_archive, is_below_rows, result_of, rows_of

_PROOF_CHECKS = 3  # a proof needs this many evaluations before it begins


class Driver:
    """Another thread may set `cancel` to end the run as if its time were up."""

    def __init__(
        self, state: State, cancel: threading.Event | None = None, worker: Worker | None = None
    ) -> None:
        self.state, self.options, self._cancel = state, state.options, cancel
        self.prover = Prover(state) if is_wanted(state.model, self.options) else None
        self._conclusion: Conclusion | None = None  # it is set early if a proof makes the search needless
        self._has_concluded = False
        self._result: Result | None = None
        self.checkpoint: Checkpoint | None = None
        if self.options.checkpoint:
            self.checkpoint = Checkpoint(self.options.checkpoint, state, self.prover)
            self.checkpoint.resume()
        if self.options.prove and self.prover is not None:
            self.prover.begin()
        self.options.workers = fit_for(self.options.workers, state.model)
        self.engine = Engine(state, self._tick, worker)
        self.bar = Bar(self.options.progress, " evals", self.options.max_evals, self._describe, clock=clock)
        state.began = clock()

    def _describe(self) -> tuple[int, str]:
        run, proof = self.state.run, self.prover and self.prover.proof
        found = counted(run.archive.n_wanted, *self.state.model.nouns)
        proving = f", proof {proof.progress:.1%}" if proof else ""
        waiting = f", {self.state.n_waiting:,} unchecked" * bool(self.state.n_waiting)
        lowest = self.state.model.objective.in_own_units(np.array(run.lowest_value))
        best = f", best {lowest:.6g}" if lowest < math.inf else ""
        seconds = self.state.time_left()
        left = f", {max(seconds, 0):.0f} s left" if seconds < math.inf else ""
        calls_for_errors = 0 if self.state.errors is None else self.state.errors.counts[0]
        calls = run.nfev + self._calls_in_hand() + calls_for_errors
        return calls, f"{found}{waiting}{best}, unexplored {percent(unexplored(run))}{proving}{left}"

    def _calls_in_hand(self) -> int:
        """The calls of the open round, during all of which the bar would otherwise stand still."""
        state, batch = self.state, self.state.run.batch
        if not state.round_is_open or not state.traits.is_pausable:
            return 0
        busy = [worker for worker in self.engine.executor.workers if worker.place != NO_TASK]
        done = np.delete(batch.tasks["nfev"][: batch.count], [worker.place for worker in busy]).sum()
        done += 0 if self.engine.executor.lockstep is None else self.engine.executor.lockstep.calls_in_hand
        return int(done) + sum(worker.search.searcher.evaluator.nfev for worker in busy)

    def _tick(self) -> bool:
        release()
        self.bar.update()
        if self.checkpoint is not None:
            self.checkpoint.write_if_due(self.engine.executor)
        return self.state.time_left() <= 0 or (self._cancel is not None and self._cancel.is_set())

    def _must_search_from_lowest(self) -> bool:
        """Whether a point that a search only passed by, or that a test met, lies below every row."""
        state, run = self.state, self.state.run
        if not (len(run.archive) and run.lowest_value < run.searched_lowest and is_below_archive(run)):
            return False
        result = rows_of(state)
        return is_below_rows(state, result) and not has_failed_below_rows(run, result)

    def ending(self) -> Status | None:
        """Why the run ends after the last round, if it does. CONVERGED says only that its rule is met."""
        state, run = self.state, self.state.run
        if run.archive.n_wanted >= run.max_minima and state.model.box.dim:
            return Status.MAX_MINIMA
        if state.keys is not None and state.keys.is_spent:
            return Status.MAX_EVALS
        if state.is_complete():
            if not self._must_search_from_lowest():
                return Status.CONVERGED
            state.search_from_lowest()
        if run.spent >= state.budget:
            return Status.MAX_EVALS
        return Status.MAX_TIME if state.time_left() <= 0 else None

    def _prove(self, is_bounded: bool) -> bool:
        """Work on the proof, if there is one; False if time ran out first."""
        state, prover, began = self.state, self.prover, clock()
        self.engine.executor.ticker.stop()
        is_too_late = state.budget - state.run.spent < _PROOF_CHECKS
        if prover is None or (prover.proof is None and is_too_late) or not prover.begin():
            return True
        state.began += clock() - began  # tracing and compiling are not on the clock
        return prover.work(self._tick, is_bounded)

    def _search_and_prove(self) -> Status:
        """With `prove=True` a quick proof comes first, as it may make the search needless."""
        prover = self.prover
        if prover is not None and self.options.prove and not self.state.run.nit:
            if not self._prove(is_bounded=True):
                return Status.MAX_TIME
            if prover.may_settle_all():
                conclusion = prover.conclude(rows_of(self.state))
                if conclusion.result.proven or conclusion.is_cut:
                    self._conclusion = conclusion
                    return Status.CONVERGED
        status = self._loop()
        if status is Status.CONVERGED and not self._prove(is_bounded=not self.options.prove):
            return Status.MAX_TIME if self.options.prove else status
        return status

    def _measure_errors(self) -> None:
        if fit_errors.are_due(self.state):
            fit_errors.measure(self.state, rows_of(self.state), is_final=False)

    def _loop(self) -> Status:
        state, callback = self.state, self.options.callback
        if not state.is_checked:
            is_exact = self.prover is not None and self.prover.shows_no_noise
            self.engine.check(state.budget - state.run.spent, is_exact)
        self._measure_errors()  # a stored run may have stopped while it measured them
        while state.round_is_open or (status := self.ending()) is None:
            if self._tick() or not self.engine.step():
                return Status.MAX_EVALS if self.engine.is_spent else Status.MAX_TIME
            self._measure_errors()
            if callback is not None:
                so_far = result_of(state, Status.RUNNING)
                try:
                    exposed(callback, so_far)
                except StopIteration:
                    return Status.CALLBACK
        return status

    def _finish(self, status: Status) -> Result:
        """Make the result, which includes any unfinished round. The checkpoint leaves that round open."""
        state, executor = self.state, self.engine.executor
        executor.close()
        taken = self.checkpoint and self.checkpoint.snapshot(executor.searches_under_way())
        if state.round_is_open:
            with contextlib.suppress(Exception):  # the user's code there may be what ended the run
                state.label_findings()
            state.close_round(executor.searcher)
        state.count(*executor.stray_counts())
        for worker in executor.workers:
            state.note_lowest(worker.search.searcher.evaluator)
        if self.prover is not None and self._conclusion is None and not self._has_concluded:
            self._has_concluded = True  # it calls the user's functions, and must not raise a second time
            with contextlib.suppress(*[Exception] * (status is Status.ERROR)):
                self._conclusion = self.prover.conclude(rows_of(state))
        conclusion = self._conclusion or Conclusion(rows_of(state))
        try:
            may_call = status not in (Status.ERROR, Status.INTERRUPTED)
            fit_errors.measure(state, conclusion.result, is_final=True, may_call=may_call)
        except BaseException as error:
            status = status_after(error)
            raise
        finally:
            self._result = result_of(state, status, conclusion)
            if self.checkpoint and taken:
                self.checkpoint.try_to_write(taken, self._result)
            self.bar.close(is_done=status not in (Status.ERROR, Status.INTERRUPTED))
        return self._result

    def drive(self) -> Result:
        try:
            status = self._search_and_prove()
            with held:
                return self._finish(status)
        except BaseException as error:
            with held:
                attach_partial(error, self._result or self._finish(status_after(error)))
            raise
        finally:
            del self.engine, self.bar  # they refer back to the driver, and would keep the archive alive
