"""A pass in which the searches advance together, and their calls are made in batches or sent to a pool."""

import collections
import math
import statistics
from collections.abc import Callable

import numpy as np

from .._arrays import Indices
from .._compile import wish_for
from .._interrupts import held
from .._local.pausing import Paused, Pauser
from .._multistart.budget import Budget, left_over, unfinished
from .._multistart.run import Outcome, Run
from .._multistart.slots import NO_SLOT, clear_slots, deliver, lengthen_journals, new_slots, take_turns
from .._multistart.work import NO_TASK, Worker, cut_short
from .._objective.answers import Answerer
from .._objective.evaluator import N_REQUESTS
from .._objective.instance import Instance
from .._objective.journal import ENTRY
from .._tuning import executors as tuned
from .servers import Server


class Lockstep:
    """Searches get the same answers here as they would one by one. `paused` is shared with the executor."""

    def __init__(
        self,
        run: Run,
        budget: Budget,
        model: Instance,
        worker: Worker,
        pauser: Pauser,
        tick: Callable[[], bool],
    ) -> None:
        self._run, self._budget, self._worker, self._pauser, self._tick = run, budget, worker, pauser, tick
        self._gate = gate = worker.search.searcher.evaluator
        self._slots = new_slots(pauser.commit, gate)
        self._slots.poll_hook, self._in_batches = gate.poll_hook, model.objective.vectorized is not None
        functions = [function.vectorized for function in model.functions.values()]
        self._queues = [
            (queue, queue.calls, functions[key // N_REQUESTS])
            for key, queue in enumerate(self._slots.queues)
            if len(queue.calls)
        ]
        self._paused: dict[int, Paused] = {}
        self._resumed: collections.deque[int] = collections.deque()
        self._times: collections.deque[float] = collections.deque(maxlen=tuned.RECENT_CALLS)
        self.calls_in_hand = 0  # the calls of the objective that no task shows yet
        wish_for(take_turns, deliver)

    @property
    def call_time(self) -> float | None:
        return statistics.median(self._times) if self._times else None

    def can_take_up(self, paused: Paused) -> bool:
        return len(paused.journal) <= self._slots.longest_journal and self._pauser.fits(paused)

    def _search_in(self, slot: int, journal: Indices) -> Paused:
        slots, state = self._slots, self._pauser.commit.words.copy()
        is_check = self._run.batch.tasks["candidate"][slots.places[slot]] > 0
        words = self._pauser.commit.ends[int(is_check), 1]
        state[:words] = slots.states[slot, :words]
        return Paused(self._pauser.layout, state, journal.copy())

    def under_way(self) -> dict[int, Paused] | None:
        """The searches that wait for calls; or None between passes."""
        slots = self._slots
        if not slots.is_open:
            return None
        return {
            place: self._search_in(slot, slots.journals[slot, : slots.lengths[slot]])
            for slot, place in enumerate(slots.places.tolist())
            if place != NO_TASK and slot != slots.in_hand
        }

    def _resume(self) -> None:
        slots = self._slots
        for slot in np.flatnonzero(slots.places[: slots.count] == NO_TASK)[: len(self._resumed)]:
            state, journal = self._paused[self._resumed[0]][1:]
            lengthen_journals(slots, len(journal))
            slots.states[slot], slots.journals[slot, : len(journal)] = state, journal
            slots.lengths[slot], slots.places[slot] = len(journal), self._resumed.popleft()

    def _pause_search_in_hand(self) -> None:
        slots, run, commit, slot = self._slots, self._run, self._pauser.commit, self._slots.in_hand
        with held:
            if self._worker.place != NO_TASK:
                cut_short(run, self._worker)
            if commit.is_fresh:
                slots.states[slot] = commit.words
            place, journal = int(slots.places[slot]), commit.journal.words[: commit.journal.length]
            task = run.batch.tasks[place]
            if task["nfev"] or task["ncev"] or not slots.is_closing:
                self._paused[place] = self._search_in(slot, journal)
            else:
                task["outcome"] = Outcome.PENDING
            slots.in_hand, slots.places[slot], slots.unanswered[slot] = NO_SLOT, NO_TASK, 0

    def _take_turns(self) -> None:
        slots = self._slots
        while not self._gate.halt:
            if self._resumed:
                self._resume()
            take_turns(self._run, self._worker, slots)
            if slots.in_hand != NO_SLOT:
                self._pause_search_in_hand()
            elif slots.wants_room:
                lengthen_journals(slots, slots.journals.shape[1] + slots.widest_entry)
                slots.wants_room = False
            elif not self._resumed or (slots.places[: slots.count] != NO_TASK).all():
                return

    def _order(self, server: Server) -> int:
        """Send the waiting calls to the server. Returns the number of jobs."""
        jobs = 0
        for queue, calls, vectorized in self._queues:
            if count := queue.count:
                size, end = (1, count) if vectorized is None else vectorized.wave(count)
                for first in range(0, end, size):
                    server.order(Answerer.answer, calls[first : first + size].copy())
                if end < count:
                    calls[: count - end] = calls[end:count]
                queue.count, jobs = count - end, jobs + end // size
        return jobs

    def _deliver(self, calls: Indices, seconds: float) -> None:
        deliver(self._slots, calls)
        self._times.append(seconds)
        self.calls_in_hand += 0 if calls.item(ENTRY) else len(calls)

    def _serve(self, server: Server) -> bool:
        """Make the calls on a server. Batches go in waves, so that the clock never decides their points."""
        self._take_turns()
        unanswered = self._order(server)
        for answer in server.answers(lambda: self._gate.halt or self._tick()):
            self._deliver(*answer())
            unanswered -= 1
            if not (unanswered and (self._in_batches or server.has_answers)):
                self._take_turns()
                unanswered += self._order(server)
        return not unanswered and not self._gate.halt

    def _serve_in_place(self, answerer: Answerer) -> bool:
        """Make the same waves of calls on this thread, as a server would cost more than a cheap batch."""
        gate, tick, is_busy = self._gate, self._tick, True
        while is_busy and not gate.halt:
            self._take_turns()
            is_busy = False
            for queue, calls, vectorized in self._queues:
                if vectorized is None or not (count := queue.count):
                    continue
                (size, end), is_busy = vectorized.wave(count), True
                for first in range(0, end, size):
                    if gate.halt or tick():
                        return False
                    answerer.fill(batch := calls[first : first + size])
                    queue.n_answered = first + size
                    self.calls_in_hand += 0 if batch.item(ENTRY) else size
        return not gate.halt

    def _close(self) -> None:
        """Record each search as far as its calls were answered."""
        slots, gate = self._slots, self._gate
        if slots.in_hand != NO_SLOT:
            self._pause_search_in_hand()
        self._resumed.clear()
        for queue, calls, _ in self._queues:
            deliver(slots, calls[: queue.n_answered])
            queue.count = queue.n_answered = 0
        slots.is_closing, slots.n_started, slots.unanswered[:] = True, len(slots.new_places), 0
        gate.halt = False
        self._take_turns()

    def work(self, places: Indices, paused: dict[int, Paused], server: Server) -> bool:
        """Perform these tasks, within their allowances; False if it was halted.

        A pool gets few more searches than keep it busy, so that a run which is stopped has finished most.
        """
        slots, self._paused, whole = self._slots, paused, False
        clear_slots(slots, len(places) if self._in_batches else tuned.SEARCHES_A_WORKER * server.capacity)
        tasks = self._run.batch.tasks
        is_further = tasks["allowance"][places] < 0
        slots.left_over = left_over(self._run, self._budget) if is_further.any() else 0
        turns = np.where(is_further, math.inf, tasks["origin"][places])
        places = places[np.argsort(turns, kind="stable")]  # long tasks first, and those of a wide pass last
        is_resumed = np.isin(places, list(paused)) if paused else np.zeros(len(places), bool)
        self._resumed.extend(places[is_resumed].tolist())
        slots.new_places, slots.n_started = places[~is_resumed].astype(np.int64), 0
        slots.is_open, slots.is_closing = True, False
        try:
            is_alone = self._in_batches and type(server) is Server
            whole = self._serve_in_place(server.answerer) if is_alone else self._serve(server)
        finally:
            with held:
                for answer in server.rest():
                    self._deliver(*answer)
                if not whole:
                    self._close()
                slots.is_open, self.calls_in_hand = False, 0
                is_open = unfinished(self._run, self._budget)
                for place in [place for place in paused if not is_open[place]]:
                    del paused[place]
        return whole

    def close(self) -> None:
        """Free the large arrays now. The slots and the worker form a cycle, which only a collection frees."""
        for queue, _, _ in self._queues:
            queue.calls = queue.calls[:0].copy()
        self._queues, self._slots.states = [], self._slots.states[:0].copy()
        self._slots.journals = self._slots.journals[:0].copy()
