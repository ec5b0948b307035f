"""Taking a run through its rounds, on the backend that its workers call for."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from .._compile.clock import clock
from .._compile.jit import wish_for
from .._interrupts import held, release
from .._multistart.frugal.passes import unfinished
from .._multistart.schedule import end_round, most_additions, plan_round
from .._multistart.work import Worker, set_aside, take_turn, work
from .._objective.evaluator import Source
from .._warn import warn
from .checks import check_columns, check_functions, check_tape
from .remote import Remote
from .serial import Serial
from .state import State
from .survey import Survey, needs_survey
from .threads import Threads


class Engine:
    """`tick` is as in `Serial`. A run on one thread may bring its `worker`."""

    def __init__(
        self, state: State, tick: Callable[[], bool] = release, worker: Worker | None = None
    ) -> None:
        self.state, self._tick = state, tick
        self.backend = self._new_backend(worker)
        self.is_spent = False  # the budget has run out within a round

    def _new_backend(self, worker: Worker | None = None) -> Serial:
        state = self.state
        workers, parts = state.options.workers, (state.run, state.model, state.method)
        if workers == 1:
            backend = Serial(*parts, state.ledger, self._tick, worker)
        elif isinstance(workers, int | ThreadPoolExecutor):
            backend = Threads(workers, *parts, state.ledger, self._tick)
        else:
            backend = Remote(workers, state, self._tick)
        backend.paused = state.paused
        wish_for(end_round, plan_round, most_additions, *backend.loops * (not state.needs_python))
        wish_for(*[work] if state.ledger is None else [take_turn, set_aside])
        return backend

    def _follow_state(self) -> None:
        """A backend is made for one source of gradients, and is frugal or not."""
        state, backend, began = self.state, self.backend, clock()
        wanted = state.model.objective.source, state.model.constraints, state.ledger
        if (backend.searcher.evaluator.source, backend.constraints, backend.ledger) != wanted:
            backend.close()
            self.backend = self._new_backend()
            state.began += clock() - began

    def check(self, budget: int, is_exact: bool = False) -> None:
        """Test the tape, survey the noise, and test any derivatives, in at most this many evaluations."""
        state, backend, searcher, key = (
            self.state,
            self.backend,
            self.backend.searcher,
            self.state.run.stream_key,
        )
        objective, law = state.model.objective, state.new_law() if state.ledger is None else state.ledger.law
        searcher.evaluator.lowest_value = math.inf

        if objective.source == Source.TAPE and not backend.perform(
            lambda: check_tape(objective, searcher, key, budget)
        ):
            return
        if objective.vectorized is not None and not self._check_columns(budget):
            return
        if needs_survey(objective, law, budget) and not is_exact and not backend.survey(law, key, budget):
            return
        if backend.perform(
            lambda: check_functions(state.model, Survey(objective, searcher, law), key, budget)
        ):
            with held:
                state.count(*backend.stray_counts())
                state.note_lowest(searcher.evaluator)
                state.is_checked = True
                if state.ledger is None and (law.is_noisy or state.model.constraint_noise):
                    if law.is_noisy and objective.source == Source.TAPE:
                        objective.give_up_tape("func rounds its values, and a tape would find them level")
                    state.become_frugal(law)
                self._follow_state()

    def _check_columns(self, budget: int) -> bool:
        """False if it was halted."""
        state, backend = self.state, self.backend
        return check_columns(
            state.model, backend.server, backend.searcher.evaluator, state.options.noise, budget, self._tick
        )

    def _work(self) -> bool:
        state, backend = self.state, self.backend
        if state.planner is not None:
            for places in state.planner.passes(lambda: state.budget, state.paused):
                if not backend.work(places):
                    return False
            self.is_spent = len(unfinished(state.run)) > 0
            return not self.is_spent
        if backend.loops and not state.needs_python:
            state.match_archive()
            return backend.work_on_rounds(state.schedule)
        return backend.work()

    def step(self) -> bool:
        """Do one round, or several where Python has nothing to decide; False if it was left open."""
        state, run, objective = self.state, self.state.run, self.state.model.objective
        if not state.round_is_open:
            with held:
                state.open_round(self.backend.worker.descent.searcher)
        if state.run.batch.count and not self._work():
            return False
        state.label_findings()
        with held:
            state.close_round(self.backend.searcher)
            if run.wrong_jacs:
                names, run.wrong_jacs, run.tape_wrong = state.model.give_up_jacs(run.wrong_jacs), 0, False
                self._follow_state()
                for name in names:
                    warn(f"jac disagrees with {name} near a minimum; differences are used instead")
            elif run.tape_wrong and objective.source == Source.TAPE:
                objective.give_up_tape("the traced function and func disagree at a minimum")
                self._follow_state()
        return True
