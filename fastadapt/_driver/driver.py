"""The loop over rounds, and what happens however it ends."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .._compile.jit import kernel_address
from .._objective.evaluator import Source
from .._parallel.remote import Remote
from .._parallel.solo import Solo, note_point
from .._parallel.threads import Threads
from .._parallel.workers import fit_for
from .._progress import Bar
from .._results.display import counted, percent
from .._results.result import Result
from .._results.status import Status
from .._rounds.merge import merge
from .._rounds.rounds import work
from .._stopping.unexplored import unexplored
from .checkpoint import Checkpoint, snapshot
from .checks import check_objective
from .interrupts import Shield, attach_partial
from .state import State


class Driver:
    """Another thread may set `cancel` to end the run as if its time were up."""

    def __init__(self, state: State, cancel: threading.Event | None = None) -> None:
        self.state, self.options, self._cancel = state, state.options, cancel
        self.shield = Shield()
        self.checkpoint = Checkpoint(self.options.checkpoint, state) if self.options.checkpoint else None
        if self.checkpoint is not None:
            self.checkpoint.resume()
        for step in (work, merge, *state.method.kernels):
            kernel_address(step)  # compiling is not on the clock
        self.crew = self._hire()
        self.bar = Bar(self.options.progress, " evals", self.options.max_evals, self._describe)
        state.began = time.monotonic()

    def _hire(self) -> Solo:
        state = self.state
        workers = fit_for(self.options.workers, state.objective)
        solo = (state.run, state.objective, state.method, self._tick)
        if workers == 1:
            return Solo(*solo)
        if isinstance(workers, int | ThreadPoolExecutor):
            return Threads(workers, *solo)
        return Remote(workers, self.options.method, state.time_left, *solo)

    def _describe(self) -> tuple[int, str]:
        run = self.state.run
        return (
            run.nfev,
            f"{counted(len(run.registry), 'minimum', 'minima')}, unexplored {percent(unexplored(run))}",
        )

    def _tick(self) -> bool:
        self.bar.update()
        if self.checkpoint is not None:
            self.checkpoint.write_if_due()
        return self.state.time_left() <= 0 or (self._cancel is not None and self._cancel.is_set())

    def _follow_gradient(self) -> None:
        """A crew's evaluators are made for one source of gradients."""
        if self.crew.searcher.evaluator.source != self.state.objective.source:
            self.crew.close()
            self.crew = self._hire()

    def check(self, budget: int) -> None:
        """Test the gradient against the values, in at most this many evaluations."""
        state, searcher = self.state, self.crew.searcher
        self.crew.start_ticker()
        try:
            check_objective(state.objective, searcher, state.run.key, budget)
        except BaseException as error:
            note_point(error, searcher.evaluator)
            raise
        if not searcher.evaluator.halt:
            with self.shield:
                state.count(*self.crew.stray_counts())
                state.is_checked = True
                self._follow_gradient()

    def step(self) -> bool:
        """Do one round; False if time ran out first."""
        state = self.state
        if not state.round_is_open:
            with self.shield:
                state.open_round()
        if not self.crew.work():
            return False
        with self.shield:
            state.close_round(self.crew.searcher)
            if state.run.tape_wrong and state.objective.source == Source.TAPE:
                state.objective.give_up_tape("the traced function and func disagree at a minimum")
                self._follow_gradient()
        return True

    def _loop(self) -> Status:
        state, callback = self.state, self.options.callback
        if not state.is_checked:
            self.check(state.budget)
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
        self.crew.close()
        taken = snapshot(state) if self.checkpoint is not None else None
        if state.round_is_open:
            state.close_round(self.crew.searcher)
        state.count(*self.crew.stray_counts())
        result = state.result(status)
        if self.checkpoint is not None and taken is not None:
            self.checkpoint.try_to_write(taken, result)
        self.bar.close(is_done=status not in (Status.ERROR, Status.INTERRUPTED))
        return result

    def drive(self) -> Result:
        result: Any = None
        try:
            self.shield.install()
            status = self._loop()
            with self.shield:
                result = self._finish(status)
            return result
        except BaseException as error:
            with self.shield:
                if result is None:
                    result = self._finish(
                        Status.ERROR if isinstance(error, Exception) else Status.INTERRUPTED
                    )
                attach_partial(error, result)
            raise
        finally:
            self.shield.remove()
            del self.crew, self.bar  # they refer back to the driver, and would keep the registry alive
