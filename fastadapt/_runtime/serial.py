"""A round on the calling thread, which compiled code hands back to Python twenty times a second."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._local.searcher import Searcher
from .._multistart.equipment import new_searcher
from .._multistart.methods.method import Method
from .._multistart.rounds import Screen, work
from .._multistart.run import Run
from .._objective.constraints import inner_evaluators
from .._objective.evaluator import Evaluator, Linkage
from .._objective.objective import Objective

TICK = 0.05  # seconds


def note_point(error: BaseException, evaluator: Evaluator) -> None:
    busy = [inner for inner in inner_evaluators(evaluator) if inner.nfev]
    who, evaluator = ("a constraint", busy[0]) if busy else ("the objective", evaluator)
    if isinstance(error, Exception):
        error.add_note(f"fastadapt: {who} was last called at x = {evaluator.user_x.tolist()}")
    if isinstance(error, ZeroDivisionError) and evaluator.linkage != Linkage.PYTHON:
        error.args = (
            f'{error}; under numba.njit(error_model="numpy") it would give inf or NaN, which is allowed',
        )


def take_counts(evaluator: Evaluator) -> Any:
    """The evaluator's nfev, njev, ncev and n_nonfinite, which start again from zero."""
    counts = np.array([evaluator.nfev, evaluator.njev, evaluator.ncev, evaluator.n_nonfinite])
    evaluator.nfev = evaluator.njev = evaluator.ncev = evaluator.n_nonfinite = 0
    for rank, inner in enumerate(inner_evaluators(evaluator)):  # an exception has kept these from the count
        counts[2], inner.nfev = counts[2] + inner.nfev * (rank == 0), 0
    return counts


class Lane(NamedTuple):
    """What one thread works with."""

    searcher: Searcher
    screen: Screen


class Serial:
    """The simplest backend, and the base of the others.

    `tick` is called on this thread, between two evaluations, and returns True to halt the round. Being
    Python, it also lets Ctrl-C through.
    """

    def __init__(self, run: Run, objective: Objective, method: Method, tick: Callable[[], bool]) -> None:
        self.run, self.objective, self.method, self.tick = run, objective, method, tick
        self.lane, self.constraints = self.new_lane(), objective.constraints
        self.searcher = self.lane.searcher
        evaluator = self.searcher.evaluator

        def poll() -> None:
            evaluator.halt |= tick()

        self._poll, evaluator.poll_hook = poll, id(poll)
        self._ticker: tuple[threading.Thread, threading.Event] | None = None

    def new_lane(self) -> Lane:
        return Lane(new_searcher(self.objective, self.run.archive), self.method.new_screen(self.run))

    def start_ticker(self) -> None:
        if self._ticker is not None:
            return
        evaluator, done = self.searcher.evaluator, threading.Event()

        def keep_ticking() -> None:
            while not done.wait(TICK):
                evaluator.poll_due = True

        thread = threading.Thread(target=keep_ticking, name="fastadapt-ticker", daemon=True)
        thread.start()
        self._ticker = thread, done

    def stop_ticker(self) -> None:
        if self._ticker is not None:
            (thread, done), self._ticker = self._ticker, None
            done.set()
            thread.join()

    def work_with(self, lane: Lane, claim: int) -> None:
        try:
            work(self.run, lane.searcher, lane.screen, claim)
        except BaseException as error:
            note_point(error, lane.searcher.evaluator)
            raise

    def work(self) -> bool:
        """Perform the round's pending tasks; False if it was halted."""
        self.run.cursor[0] = 0
        return self.perform(lambda: work(self.run, *self.lane, max(self.run.batch.count, 1)))

    def perform(self, call: Callable[[], None]) -> bool:
        """As `work`, for a call that works with this backend's lane."""
        self.start_ticker()
        try:
            call()
        except BaseException as error:
            note_point(error, self.searcher.evaluator)
            raise
        return not self.searcher.evaluator.halt

    def stray_counts(self) -> Any:
        """Take the counts of evaluations that belong to no finished task."""
        return take_counts(self.searcher.evaluator)

    def close(self) -> None:
        self.stop_ticker()
