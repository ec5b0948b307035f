"""Taking a run through its rounds, on the backend that its workers call for."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from .._compile.jit import kernel_address
from .._multistart.schedule import end_round, plan_round, run_rounds
from .._multistart.work import work
from .._objective.evaluator import Source
from .checks import check_functions
from .interrupts import InterruptGuard
from .remote import Remote
from .serial import Serial
from .state import State
from .threads import Threads
from .workers import fit_for


class Engine:
    """`tick` is as in `Serial`."""

    def __init__(self, state: State, tick: Callable[[], bool] = lambda: False) -> None:
        self.state, self._tick, self.guard = state, tick, InterruptGuard()
        self.backend = self._new_backend()
        for step in (work, end_round, plan_round, *[run_rounds] * self._stays_compiled):
            kernel_address(step)  # compiling is not on the clock

    def _new_backend(self) -> Serial:
        state = self.state
        workers = fit_for(state.options.workers, state.model.objective)
        # A compiled search that is cut is simply made again, which costs less than being able to pause.
        may_pause = state.options.checkpoint is not None and state.run.is_interpreted
        if workers == 1:
            return Serial(state.run, state.model, state.method, self._tick, may_pause)
        if isinstance(workers, int | ThreadPoolExecutor):
            return Threads(workers, state.run, state.model, state.method, self._tick, may_pause)
        return Remote(workers, state, self._tick)

    @property
    def _stays_compiled(self) -> bool:
        return type(self.backend) is Serial and not self.state.needs_python

    def _follow_gradient(self) -> None:
        """A backend's evaluators are made for one source of gradients."""
        model, backend = self.state.model, self.backend
        if (backend.searcher.evaluator.source, backend.constraints) != (
            model.objective.source,
            model.constraints,
        ):
            backend.close()
            self.backend = self._new_backend()

    def check(self, budget: int) -> None:
        """Test the derivatives against the values, in at most this many evaluations."""
        state = self.state

        def test() -> None:
            state.warning = check_functions(state.model, self.backend.searcher, state.run.stream_key, budget)

        if self.backend.perform(test):
            with self.guard:
                state.count(*self.backend.stray_counts())
                state.is_checked = True
                self._follow_gradient()

    def _work(self) -> bool:
        state, backend = self.state, self.backend
        while state.paused:
            if not backend.finish_search(*state.paused.popitem()):
                return False
        if self._stays_compiled:
            return backend.perform(lambda: run_rounds(state.run, backend.worker, state.schedule))
        return backend.work()

    def step(self) -> bool:
        """Do one round, or several where Python has nothing to decide; False if `tick` halted it."""
        state, objective = self.state, self.state.model.objective
        if not state.round_is_open:
            with self.guard:
                state.open_round()
        if state.run.batch.count and not self._work():
            return False
        state.label_findings()
        with self.guard:
            state.close_round(self.backend.searcher)
            if state.run.tape_wrong and objective.source == Source.TAPE:
                objective.give_up_tape("the traced function and func disagree at a minimum")
                self._follow_gradient()
        return True
