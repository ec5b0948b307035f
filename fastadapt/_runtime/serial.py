"""A round on the calling thread, which compiled code hands back to Python twenty times a second."""

import threading
from collections.abc import Callable

import numpy as np

from .._arrays import Indices
from .._kinds import ProblemKind
from .._local.pausing import Paused, Pauser
from .._multistart.methods.method import Method
from .._multistart.run import Outcome, Run
from .._multistart.work import NO_TASK, Worker, go_on, work
from .._objective.evaluator import Evaluator
from .interrupts import installed_guard

TICK = 0.05  # seconds: Ctrl-C then seems to act at once


def note_point(error: BaseException, evaluator: Evaluator) -> None:
    busy = [inner for inner in evaluator.inner if inner.nfev]
    who, evaluator = ("a constraint", busy[0]) if busy else ("the objective", evaluator)
    if isinstance(error, Exception):
        error.add_note(f"fastadapt: {who} was last called at x = {evaluator.user_x.tolist()}")
    if isinstance(error, ZeroDivisionError) and (evaluator.direct or evaluator.adapter):
        error.args = (
            f'{error}; under numba.njit(error_model="numpy") it would give inf or NaN, which is allowed',
        )


def _take_counts(evaluator: Evaluator) -> Indices:
    """The evaluator's nfev, njev, ncev and n_nonfinite, which start again from zero."""
    counts = np.array([evaluator.nfev, evaluator.njev, evaluator.ncev, evaluator.n_nonfinite])
    evaluator.nfev = evaluator.njev = evaluator.ncev = evaluator.n_nonfinite = 0
    for rank, inner in enumerate(evaluator.inner):  # an exception has kept these from the count
        counts[2], inner.nfev = counts[2] + inner.nfev * (rank == 0), 0
    return counts


class Serial:
    """The simplest backend, and the base of the others.

    `tick` is called on this thread, between two evaluations, and returns True to halt the round. Being
    Python, it also lets Ctrl-C through.
    """

    def __init__(
        self, run: Run, model: ProblemKind, method: Method, tick: Callable[[], bool], may_pause: bool = False
    ) -> None:
        self.run, self.model, self.method, self.tick, self._may_pause = run, model, method, tick, may_pause
        self.workers: list[Worker] = []  # the first is this thread's
        self._pausers: list[Pauser] = []
        self.worker, self.constraints = self.add_worker(), model.constraints
        self.searcher = self.worker.search.searcher
        evaluator = self.searcher.evaluator

        def poll() -> None:
            evaluator.halt |= tick()

        self._poll, evaluator.poll_hook = poll, id(poll)
        self._ticker: tuple[threading.Thread, threading.Event] | None = None

    def add_worker(self) -> Worker:
        worker = Worker(self.model.new_search(self.run.archive), self.method.new_screen(self.run))
        self.workers.append(worker)
        if self._may_pause:
            self._pausers.append(Pauser(worker.search))
        return worker

    def start_ticker(self) -> None:
        if self._ticker is not None:
            return
        evaluator, done = self.searcher.evaluator, threading.Event()

        def keep_ticking() -> None:
            while not done.wait(TICK):
                evaluator.poll_due = True

        thread = threading.Thread(target=keep_ticking, name="fastadapt-ticker", daemon=True)
        with installed_guard():
            thread.start()
            self._ticker = thread, done

    def stop_ticker(self) -> None:
        if self._ticker is not None:
            (thread, done), self._ticker = self._ticker, None
            done.set()
            thread.join()

    def call(self, worker: Worker, action: Callable[[], None]) -> None:
        try:
            action()
        except BaseException as error:
            note_point(error, worker.search.searcher.evaluator)
            raise

    def perform(self, action: Callable[[], None]) -> bool:
        """Anything that uses this thread's worker; False if it was halted."""
        self.start_ticker()
        self.call(self.worker, action)
        return not self.searcher.evaluator.halt

    def work(self) -> bool:
        """Perform the round's pending tasks; False if it was halted."""
        self.run.cursor[0] = 0
        return self.perform(lambda: work(self.run, self.worker, max(self.run.batch.count, 1)))

    def paused(self, are_all_idle: bool) -> dict[int, Paused]:
        """The searches in hand, by the places of their tasks. A thread's cannot be read while it works."""
        pairs = zip(self.workers, self._pausers if are_all_idle else self._pausers[:1], strict=False)
        outcomes = self.run.batch.tasks["outcome"]
        return {
            worker.place: pauser.paused()
            for worker, pauser in pairs
            if worker.place != NO_TASK and outcomes[worker.place] == Outcome.PENDING
        }

    def finish_search(self, place: int, paused: Paused) -> bool:
        """False if it was halted. A search that cannot be taken up is left to start again."""
        if not (self._pausers and self._pausers[0].take_up(paused)):
            return True
        earlier = self.run.batch.tasks[place - place % self.run.chunk : place]
        left = self.run.allowance - int(np.maximum(earlier["nfev"], earlier["ncev"]).sum())
        return self.perform(lambda: go_on(self.run, self.worker, place, left))

    def stray_counts(self) -> Indices:
        """Take the counts of evaluations that belong to no finished task."""
        return np.sum([_take_counts(worker.search.searcher.evaluator) for worker in self.workers], axis=0)

    def close(self) -> None:
        self.stop_ticker()
