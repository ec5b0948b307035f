"""A round on the calling thread, which compiled code hands back to Python twenty times a second."""

import functools
import math
import threading
import time
from collections.abc import Callable, Iterator

import numpy as np

from .._arrays import Indices
from .._interrupts import TICK
from .._local.pausing import Paused, Pauser
from .._multistart.budget import Budget, funded_parts, places_in_pass
from .._multistart.lanes import abandon_lanes
from .._multistart.run import Outcome
from .._multistart.schedule import Schedule, Team, lead
from .._multistart.work import NO_TASK, Worker, cut_short, take_turn, work
from .._objective.answers import Answerer, where_called
from .._objective.evaluator import Evaluator
from .._tuning import executors as tuned
from .lockstep import Lockstep
from .pipeline import Pipeline
from .servers import Server
from .survey import Survey


class Ticker:
    """Has compiled code call `tick` at intervals that a thread keeps, however long each call takes."""

    def __init__(self, evaluator: Evaluator, tick: Callable[[], bool]) -> None:
        self._evaluator, self._tick = evaluator, tick
        self._thread: tuple[threading.Thread, threading.Event] | None = None
        evaluator.poll_hook = id(self)

    def __call__(self) -> None:
        self._evaluator.halt |= self._tick()

    def start(self) -> None:
        if self._thread is not None:
            return
        evaluator, done = self._evaluator, threading.Event()

        def keep_ticking() -> None:
            while not done.wait(TICK):
                evaluator.poll_in = 1

        thread = threading.Thread(target=keep_ticking, name="fastadapt-ticker", daemon=True)
        thread.start()
        self._thread = thread, done

    def stop(self) -> None:
        if self._thread is not None:
            (thread, done), self._thread = self._thread, None
            done.set()
            thread.join()
        self._evaluator.poll_in = 0


class CallCounter(Ticker):
    """Keeps the intervals by counting calls of even length, as a thread would slow a small run down."""

    _calls, _since = tuned.FIRST_POLL, 0.0

    def __call__(self) -> None:
        spent = time.monotonic() - self._since
        self._calls = max(int(self._calls * TICK / max(spent, TICK / tuned.POLL_GROWTH)), 1)
        self.start()
        super().__call__()

    def start(self) -> None:
        if self._evaluator.poll_in <= 0:
            self._evaluator.poll_in, self._since = self._calls, time.monotonic()


_ALL_TASKS = 2**40  # more than any round holds


def note_point(error: BaseException, evaluator: Evaluator) -> None:
    busy = [inner for inner in evaluator.inner if inner.nfev]
    evaluator = busy[0] if busy else evaluator
    if isinstance(error, Exception) and not np.isnan(evaluator.units.x).all():  # else there was no call
        error.add_note(where_called(bool(busy), evaluator.units.x[None]))
    if isinstance(error, ZeroDivisionError) and (evaluator.direct or evaluator.adapter):
        hint = 'under numba.njit(error_model="numpy") it would give inf or NaN, which is allowed'
        error.args = (f"{error}; {hint}",)


def _take_counts(worker: Worker) -> list[int]:
    """Return a worker's nfev, njev, ncev and n_nonfinite, and set them to zero."""
    evaluator, (nfev, njev) = worker.search.searcher.evaluator, abandon_lanes(worker)
    counts = [evaluator.nfev + nfev, evaluator.njev + njev, evaluator.ncev, evaluator.n_nonfinite]
    evaluator.nfev = evaluator.njev = evaluator.ncev = evaluator.n_nonfinite = 0
    for rank, inner in enumerate(evaluator.inner):  # an exception has kept these from the count
        counts[2], inner.nfev = counts[2] + inner.nfev * (rank == 0), 0
    return counts


class Serial:
    """The simplest executor, and the base of the others. An executor performs the tasks of one pass.

    `tick` is called on this thread, between two evaluations, and returns True to halt the round. Being
    Python, it also lets Ctrl-C through. `worker` may be one that an earlier run has used.
    """

    capacity = 1  # the calls that its workers can make at once
    sending_time = math.inf  # the seconds that it takes to send a worker one call
    loops: tuple[Callable[..., None], ...] = (lead,)  # the kernels of `work_on_rounds`; none if it lacks that

    def __init__(
        self, pipeline: Pipeline, budget: Budget, tick: Callable[[], bool], worker: Worker | None = None
    ) -> None:
        self.pipeline, self.run, self.model = pipeline, pipeline.run, pipeline.model
        self.budget, self.tick = budget, tick
        self.workers: list[Worker] = [] if worker is None else [worker]  # the first is this thread's
        self.paused: dict[int, Paused] = {}  # the searches of the round that wait, by their tasks' places
        self._pausers: dict[Worker, Pauser] = {}
        self._turns: Iterator[int] = iter(())
        self.worker = worker or self.add_worker()
        self.searcher = self.worker.search.searcher
        is_even = self.model.objective.takes_even_time and self.model.constraints is None
        ticker = CallCounter if is_even and not self._pausers else Ticker
        self.ticker = ticker(self.searcher.evaluator, tick)
        self.call_time = 0.0  # the seconds that a call takes, as far as that is known
        self.lockstep: Lockstep | None = None

    def add_worker(self) -> Worker:
        worker, pauser = self.pipeline.new_worker()
        self.workers.append(worker)
        if pauser is not None:
            self._pausers[worker] = pauser
        return worker

    def call(self, worker: Worker, action: Callable[..., None], *args: object) -> None:
        """Run an action that uses this worker, and note on any exception where the function was called."""
        try:
            action(*args)
        except BaseException as error:
            note_point(error, worker.search.searcher.evaluator)
            raise

    def perform(self, action: Callable[[], None]) -> bool:
        """Run an action that uses this thread's worker; False if it was halted."""
        self.ticker.start()
        self.call(self.worker, action)
        return not self.searcher.evaluator.halt

    def survey(self, stream_key: int, budget: int) -> bool:
        """Fill in what a run knows of the noise at first; False if it was halted."""
        evaluator, began = self.searcher.evaluator, time.perf_counter()
        evaluator.allowance = budget
        survey = Survey(self.model.objective, self.searcher, self.pipeline.law)
        whole = self.perform(lambda: survey.take(stream_key))
        self.call_time = (time.perf_counter() - began) / max(evaluator.nfev, 1)
        return whole

    @functools.cached_property
    def server(self) -> Server:
        return Server(Answerer(self.model))

    def _deals_out_calls(self) -> bool:
        """Whether workers get single calls, and not whole tasks. That keeps a pool busier."""
        objective = self.model.objective
        is_slow = self.call_time > self.sending_time * max(self.capacity, tuned.LEAST_WORKERS)
        return objective.vectorized is not None or (is_slow and not objective.is_compiled)

    def _work_in_lockstep(self, places: Indices) -> bool:
        self.ticker.stop()
        if self.lockstep is None:
            pauser = self._pausers[self.worker]
            self.lockstep = Lockstep(self.run, self.budget, self.model, self.worker, pauser, self.tick)
        if misfits := [place for place, one in self.paused.items() if not self.lockstep.can_take_up(one)]:
            if (is_misfit := np.isin(places, misfits)).any():
                return self.work_on_tasks(places[is_misfit]) and self._work_in_lockstep(places[~is_misfit])
        whole = self.lockstep.work(places, self.paused, self.server)
        self.call_time = self.lockstep.call_time or self.call_time
        return whole

    def work(self) -> bool:
        """Perform the tasks of the pass; False if it was halted."""
        places = places_in_pass(self.run, self.budget, self.paused)
        if self._pausers and self._deals_out_calls():
            return self._work_in_lockstep(places)
        return all(map(self.work_on_tasks, funded_parts(self.run, self.budget, places)))

    def work_on_rounds(self, schedule: Schedule) -> bool:
        """Perform the open round, and any further ones that need no Python."""
        return self.perform(lambda: lead(self.run, self.worker, schedule, self._alone))

    @functools.cached_property
    def _alone(self) -> Team:
        return Team(claim=_ALL_TASKS, largest=_ALL_TASKS)

    def work_on_tasks(self, places: Indices) -> bool:
        self.offer(places)
        return self.perform(lambda: self.take_tasks(self.worker, _ALL_TASKS))

    def calls_of(self, places: Indices) -> int:
        return int(self.run.batch.tasks["nfev"][places].sum())

    def offer(self, places: Indices) -> None:
        self.run.cursor[0], self._turns = 0, iter(places.tolist() if self._pausers else ())

    def take_tasks(self, worker: Worker, claim: int) -> None:
        """Perform tasks until none is left on offer. Python must store a search that pauses."""
        if not self._pausers:
            work(self.run, worker, claim)
        while not worker.search.searcher.evaluator.halt and (place := next(self._turns, NO_TASK)) != NO_TASK:
            self._take_turn(worker, place)

    def _take_turn(self, worker: Worker, place: int) -> None:
        """Work on one task, and store its search if that stops early for any reason."""
        run, pauser, tasks = self.run, self._pausers[worker], self.run.batch.tasks
        try:
            is_new = place not in self.paused or not pauser.take_up(self.paused[place])
            take_turn(run, worker, place, is_new)
        finally:
            if worker.place != NO_TASK:
                cut_short(run, worker)
            if tasks["outcome"][place] == Outcome.CUT_SHORT:
                self.paused[place] = pauser.paused()
            else:
                self.paused.pop(place, None)

    def searches_under_way(self) -> dict[int, Paused]:
        """The paused searches, and this thread's own. Another thread's cannot be read while it works."""
        if self.lockstep is not None and (waiting := self.lockstep.under_way()) is not None:
            return self.paused | waiting
        is_busy = self._pausers and self.worker.place != NO_TASK
        return self.paused | ({self.worker.place: self._pausers[self.worker].paused()} if is_busy else {})

    def stray_counts(self) -> Indices:
        """Take the counts of evaluations that belong to no finished task."""
        counts = map(_take_counts, self.workers)
        return np.array([*map(sum, zip(*counts, strict=True))])

    def close(self) -> None:
        self.ticker.stop()
        if self.lockstep is not None:
            self.lockstep.close()
