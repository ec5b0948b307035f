"""Taking a run through its rounds, on the executor that its workers call for."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import ArrayLike

from .._archive.archive import NO_ROW
from .._arrays import Indices
from .._compile import wish_for
from .._compile.clock import clock
from .._interrupts import held, release
from .._kinds import ProblemKind
from .._multistart.budget import allot
from .._multistart.run import Origin
from .._multistart.schedule import end_round, image_quota, most_additions, plan_round, propose_samples
from .._multistart.work import Worker, cut_short, take_turn, work
from .._objective.evaluator import UNLIMITED
from .._tuning.survey import LEAST_BUDGET
from .._warn import warn
from .checks import check_columns, check_functions, check_tape, one_point_budget
from .options import Options
from .remote import Remote
from .serial import Serial
from .state import State
from .survey import Survey, needs_survey
from .threads import Threads
from .traits import Traits


class Engine:
    """`tick` and `worker` are as in `Serial`."""

    def __init__(
        self, state: State, tick: Callable[[], bool] = release, worker: Worker | None = None
    ) -> None:
        self.state, self._tick = state, tick
        self.executor = self._new_executor(worker)
        self.is_spent = False  # the budget has run out within a round

    def _new_executor(self, worker: Worker | None = None) -> Serial:
        state, workers = self.state, self.state.options.workers
        if workers == 1:
            executor = Serial(state, state.schedule.budget, self._tick, worker)
        elif isinstance(workers, int | ThreadPoolExecutor):
            executor = Threads(workers, state, state.schedule.budget, self._tick)
        else:
            executor = Remote(workers, state, self._tick)
        executor.paused, self._made_for = state.paused, self._needs()
        wish_for(end_round, plan_round, image_quota, propose_samples, allot, most_additions)
        wish_for(*[take_turn, cut_short] if state.traits.is_pausable else [work])
        wish_for(*executor.loops * (not state.needs_python))
        return executor

    def _needs(self) -> tuple[object, ...]:
        return self.state.model.objective.gradient, self.state.model.constraints, self.state.traits

    def _follow_state(self) -> None:
        """Make a new executor if the source of gradients, the constraints or the traits have changed."""
        if self._made_for != self._needs():
            began = clock()
            self.executor.close()
            self.executor = self._new_executor()
            self.state.began += clock() - began

    def check(self, budget: int, is_exact: bool = False) -> None:
        """Test the tape, survey the noise, and test any derivatives, in at most this many evaluations."""
        state, executor, searcher = self.state, self.executor, self.executor.searcher
        objective, law, key = state.model.objective, state.law, state.run.stream_key
        searcher.evaluator.lowest_value = math.inf
        if objective.has_tape and not executor.perform(lambda: check_tape(objective, searcher, key, budget)):
            return
        if objective.vectorized is not None:
            noise = state.options.noise
            if not check_columns(state.model, executor.server, searcher.evaluator, noise, budget, self._tick):
                return
        if (
            needs_survey(objective, law)
            and not is_exact
            and (budget >= LEAST_BUDGET or state.must_know_noise)
        ):
            if not executor.survey(key, budget):
                return
            if state.must_know_noise and searcher.evaluator.stopped:
                state.count(*executor.stray_counts())
                return
        survey = Survey(objective, searcher, law)
        if not executor.perform(lambda: check_functions(state.model, survey, key, budget)):
            return
        with held:
            state.count(*executor.stray_counts())
            state.note_lowest(searcher.evaluator)
            state.is_checked = True
            if law.is_noisy and not law.is_given and objective.has_tape:
                objective.give_up_tape("func rounds its values, and a tape would find them level")
            if (traits := Traits.of(state.model, law)) != state.traits and not state.run.nit:
                state.use_traits(traits)
            self._follow_state()

    def _work(self) -> bool:
        """Perform the passes of the open round; False if it was halted, or the budget ran out."""
        state, executor = self.state, self.executor
        if has_loop := bool(executor.loops) and not state.needs_python:
            state.make_room(0)
        while executor.work_on_rounds(state.schedule) if has_loop else executor.work():
            if not state.allot():
                self.is_spent = state.schedule.budget.is_spent
                return not self.is_spent
        return False

    def step(self) -> bool:
        """Do one round, or several where Python has nothing to decide; False if it was left open."""
        state, run, objective = self.state, self.state.run, self.state.model.objective
        if not state.round_is_open:
            with held:
                state.open_round(self.executor.worker.descent.searcher)
        if state.run.batch.count and not self._work():
            return False
        state.label_findings()
        with held:
            state.close_round(self.executor.searcher)
            if run.wrong_jacs:
                names, run.wrong_jacs, run.tape_wrong = state.model.give_up_jacs(run.wrong_jacs), 0, False
                self._follow_state()
                for name in names:
                    warn(f"jac disagrees with {name} near a minimum; differences are used instead")
            elif run.tape_wrong and objective.has_tape:
                objective.give_up_tape("the traced function and func disagree at a minimum")
                self._follow_state()
        return True


def descend_from(model: ProblemKind, starts: ArrayLike) -> tuple[State, Indices]:
    """Search from each start. Returns the state, and the row that each start led to or NO_ROW."""
    state = State(model, Options(method="multistart", x0=starts, max_minima=None, rng=0, progress=False))
    run, engine = state.run, Engine(state)
    rows = np.full(run.tickets[Origin.GIVEN], NO_ROW)
    try:
        engine.check(UNLIMITED if model.objective.has_tape else one_point_budget(model.box.dim))
        while run.queue.count:
            engine.step()
            tasks = run.tasks
            tasks = tasks[tasks["ticket"] < len(rows)]  # later tickets are second tries
            rows[tasks["ticket"]] = tasks["row"]
    finally:
        engine.executor.close()
    return state, rows
