"""The loop over rounds, and what happens however it ends."""

import contextlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .._compile.jit import kernel_address
from .._multistart.loop import largest_round, size_between, stretch
from .._multistart.merge import merge
from .._multistart.rounds import work
from .._multistart.stopping.patience import samples_ahead
from .._multistart.stopping.unexplored import unexplored
from .._objective.evaluator import Source
from .._progress import Bar
from .._results.display import NOUNS, counted, percent
from .._results.result import Result
from .._results.status import Status
from .._runtime.checks import check_objective
from .._runtime.interrupts import InterruptGuard, attach_partial
from .._runtime.remote import Remote
from .._runtime.serial import Serial, note_point
from .._runtime.threads import Threads
from .._runtime.workers import fit_for
from .checkpoint import Checkpoint, snapshot
from .proving import Conclusion
from .state import UNLIMITED, State

_PROOF_CHECKS = 3  # evaluations


class Driver:
    """Another thread may set `cancel` to end the run as if its time were up."""

    def __init__(self, state: State, cancel: threading.Event | None = None) -> None:
        self.state, self.options, self._cancel = state, state.options, cancel
        self.guard = InterruptGuard()
        self._conclusion: Conclusion | None = None  # of a proof that has made the search needless
        self._has_concluded = False
        self.checkpoint = Checkpoint(self.options.checkpoint, state) if self.options.checkpoint else None
        if self.checkpoint is not None:
            self.checkpoint.resume()
        options = self.options
        is_usual = (options.method, options.stop, state.budget) == ("fastadapt", "auto", UNLIMITED)
        self._may_stretch = is_usual and all(
            part is None for part in (options.callback, options.max_unexplored, state.keys, state.active)
        )
        own = (samples_ahead, largest_round, size_between, *[stretch] * self._may_stretch)
        for step in (work, merge, *state.method.kernels, *own):
            kernel_address(step)  # compiling is not on the clock
        if self.options.prove and state.prover is not None:
            state.prover.begin(state.budget - state.run.spent)
        self.backend = self._hire()
        self.bar = Bar(self.options.progress, " evals", self.options.max_evals, self._describe)
        state.began = time.monotonic()

    def _hire(self) -> Serial:
        state = self.state
        workers = fit_for(self.options.workers, state.objective)
        solo = (state.run, state.objective, state.method, self._tick)
        if workers == 1:
            return Serial(*solo)
        if isinstance(workers, int | ThreadPoolExecutor):
            return Threads(workers, *solo)
        return Remote(workers, self.options.method, state.time_left, *solo)

    def _describe(self) -> tuple[int, str]:
        run, proof = self.state.run, getattr(self.state.prover, "proof", None)
        found = counted(run.archive.n_wanted, *NOUNS[self.state.objective.seeks])
        proving = "" if proof is None else f", proof {proof.progress:.1%}"
        return run.nfev, f"{found}, unexplored {percent(unexplored(run))}{proving}"

    def _tick(self) -> bool:
        self.bar.update()
        if self.checkpoint is not None:
            self.checkpoint.write_if_due()
        return self.state.time_left() <= 0 or (self._cancel is not None and self._cancel.is_set())

    def _follow_gradient(self) -> None:
        """A backend's evaluators are made for one source of gradients."""
        objective = self.state.objective
        if (self.backend.searcher.evaluator.source, self.backend.constraints) != (
            objective.source,
            objective.constraints,
        ):
            self.backend.close()
            self.backend = self._hire()

    def check(self, budget: int) -> None:
        """Test the gradient against the values, in at most this many evaluations."""
        state, searcher = self.state, self.backend.searcher
        self.backend.start_ticker()
        try:
            state.warning = check_objective(state.objective, searcher, state.run.key, budget)
        except BaseException as error:
            note_point(error, searcher.evaluator)
            raise
        if not searcher.evaluator.halt:
            with self.guard:
                state.count(*self.backend.stray_counts())
                state.is_checked = True
                self._follow_gradient()

    def _work(self) -> bool:
        state, backend = self.state, self.backend
        if not self._may_stretch or type(backend) is not Serial:
            return backend.work()
        run, memory, is_dear = state.run, state.method.memory, state.rule.is_dear
        with self.guard:
            run.archive.reserve(len(run.archive) + run.batch.count)
            run.queue.reserve(len(run.batch.tasks))
        return backend.perform(lambda: stretch(run, *backend.lane, memory, is_dear, self.options.min_round))

    def step(self) -> bool:
        """Do one round; False if time ran out first."""
        state = self.state
        if not state.round_is_open:
            with self.guard:
                state.open_round()
        if state.run.batch.count and not self._work():
            return False
        if state.keys is not None:
            state.keys.label(state.run)
        with self.guard:
            state.close_round(self.backend.searcher)
            if state.run.tape_wrong and state.objective.source == Source.TAPE:
                state.objective.give_up_tape("the traced function and func disagree at a minimum")
                self._follow_gradient()
        return True

    def _prove(self, is_bounded: bool) -> bool:
        """False if time ran out first."""
        state, prover, began = self.state, self.state.prover, time.monotonic()
        self.backend.stop_ticker()
        left = state.budget - state.run.spent
        if prover is None or (prover.proof is None and left < _PROOF_CHECKS) or not prover.begin(left):
            return True
        state.began += time.monotonic() - began  # tracing and compiling are not on the clock
        lowest = state.result(Status.RUNNING).xl[:1] if self.options.within is not None else None
        return prover.work(self._tick, self.guard, state.run.nfev if is_bounded else None, lowest)

    def _search_and_prove(self) -> Status:
        """With `prove=True` a quick proof comes first, as it may make the search needless."""
        state, prover = self.state, self.state.prover
        if prover is not None and self.options.prove and not state.run.nit:
            if not self._prove(is_bounded=True):
                return Status.MAX_TIME
            if prover.may_settle_all(state.run.max_minima):
                conclusion = state.conclusion()
                if conclusion.result.proven or conclusion.is_cut:
                    self._conclusion = conclusion
                    return Status.CONVERGED
        status = self._loop()
        if status is Status.CONVERGED and not self._prove(is_bounded=not self.options.prove):
            return Status.MAX_TIME if self.options.prove else status
        return status

    def _loop(self) -> Status:
        state, callback = self.state, self.options.callback
        if not state.is_checked:
            self.check(state.budget - state.run.spent)
        while state.round_is_open or (status := state.ending()) is None:
            if self._tick() or not self.step():
                return Status.MAX_TIME
            if callback is not None:
                so_far = state.result(Status.RUNNING)
                try:
                    callback(so_far)
                except StopIteration:
                    return Status.CALLBACK
        return status

    def _finish(self, status: Status) -> Result:
        """The result takes in an unfinished round; the checkpoint leaves that round open."""
        state = self.state
        self.backend.close()
        taken = snapshot(state) if self.checkpoint is not None else None
        if state.round_is_open:
            with contextlib.suppress(Exception):  # the key may be what ended the run
                if state.keys is not None:
                    state.keys.label(state.run)
            state.close_round(self.backend.searcher)
        state.count(*self.backend.stray_counts())
        if self._conclusion is None and not self._has_concluded:
            self._has_concluded = True  # it calls the user's functions, and must not raise a second time
            with contextlib.suppress(*[Exception] * (status is Status.ERROR)):
                self._conclusion = state.conclusion()
        result = state.result(status, self._conclusion)
        if self.checkpoint is not None and taken is not None:
            self.checkpoint.try_to_write(taken, result)
        self.bar.close(is_done=status not in (Status.ERROR, Status.INTERRUPTED))
        return result

    def drive(self) -> Result:
        result: Any = None
        try:
            self.guard.install()
            status = self._search_and_prove()
            with self.guard:
                result = self._finish(status)
            return result
        except BaseException as error:
            with self.guard:
                if result is None:
                    result = self._finish(
                        Status.ERROR if isinstance(error, Exception) else Status.INTERRUPTED
                    )
                attach_partial(error, result)
            raise
        finally:
            self.guard.remove()
            del self.backend, self.bar  # they refer back to the driver, and would keep the archive alive
