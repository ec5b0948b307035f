"""Many searches under way on one worker, each in a slot, where it waits for the calls that it has asked for.

A search that needs a call leaves a blank entry in its journal and a copy in a queue, and stops. Once that is
answered it takes its step again, as after any pause (see `_local.pausing`), and gets further.
"""

import math

import numpy as np

from .._compile import IntegerMatrix, Integers, Struct, bound, inlined, kernel
from .._compile.native import address_of, call_python, copy_words, float_bits
from .._compile.regions import pack, unpack
from .._linalg.vectors import clear
from .._local.pausing import Commit
from .._objective.evaluator import (
    N_REQUESTS,
    UNLIMITED,
    Evaluator,
    Request,
    call_through_journal,
    journal_key,
    possible_requests,
    undo_counts,
)
from .._objective.journal import ENTRY, OFFSET, SLOT, open_entry, replays
from .run import Outcome, Run
from .work import NO_TASK, Worker, take_turn

NO_SLOT = -1


class CallQueue(Struct):
    """The calls that wait for one function and one kind of request, oldest first."""

    count: int
    n_answered: int  # the first calls, which have been answered in place and are yet to be delivered
    calls: IntegerMatrix


class Slots(Struct):
    commit: Commit  # where the worker stores its search between two steps
    evaluators: tuple[Evaluator, ...]  # the objective's, and then those of the constraints
    queues: tuple[CallQueue, ...]  # one for each `journal_key`

    count: int  # the number of slots in use
    places: Integers  # for each slot, the place of its task, or NO_TASK
    unanswered: Integers  # for each slot, the number of calls that it waits for
    states: IntegerMatrix
    journals: IntegerMatrix
    lengths: Integers  # the length of each slot's journal
    widest_entry: int
    longest_journal: int  # beyond this length a search makes its calls itself, until its step ends

    new_places: Integers  # the places of the tasks that are to start
    n_started: int
    left_over: int  # as in `budget`
    in_hand: int  # the slot whose search the worker holds
    wants_room: bool  # a search needs a longer journal
    is_open: bool  # a pass is under way; at other times the worker makes its calls itself
    is_closing: bool  # no more calls will be answered, so a search that lacks one is cut short
    poll_hook: int


class _Asker(Struct):
    STATE = ()

    slots: Slots
    evaluator: Evaluator


@inlined
def _enqueue(slots: Slots, evaluator: Evaluator, key: int) -> bool:
    """Queue the evaluator's call; False if the queue or the journal is full."""
    queue, journal, x = slots.queues[key], evaluator.journal, evaluator.units.x
    if queue.count == len(queue.calls) or not open_entry(journal, key, x, evaluator.outputs):
        return False
    call = queue.calls[queue.count]
    entry = call[ENTRY:]
    entry[0] = key
    for i in range(len(x)):
        entry[1 + i] = float_bits(x[i])
    pack(evaluator.outputs, entry, 1 + len(x))  # a call may read the outputs of the last one
    call[SLOT], call[OFFSET] = slots.in_hand, journal.cursor
    queue.count, journal.cursor = queue.count + 1, journal.cursor + len(entry)
    slots.unanswered[slots.in_hand] += 1
    return True


@kernel
def _ask(request: Request, asker: _Asker) -> float:
    slots, evaluator = asker.slots, asker.evaluator
    journal, gate, key = evaluator.journal, slots.evaluators[0], journal_key(evaluator, request)
    if not slots.is_open:
        return call_through_journal(request, evaluator)
    evaluator.has_stand_in = False
    if replays(journal, key, evaluator.units.x, evaluator.outputs):
        return evaluator.returned
    if slots.is_closing:
        undo_counts(evaluator, request)
        evaluator.stopped = True
        return math.inf
    length = journal.length + slots.widest_entry
    if length > slots.longest_journal and not gate.is_waiting:
        call_python(slots.poll_hook)
        return call_through_journal(request, evaluator)
    has_room = length <= slots.journals.shape[1]
    slots.wants_room |= not has_room and length <= slots.longest_journal
    is_dropped = gate.is_waiting and (gate.stopped or evaluator.stopped)  # the step is about to be dropped
    is_asked = has_room and not is_dropped and _enqueue(slots, evaluator, key)
    gate.is_waiting = evaluator.is_waiting = True
    evaluator.stopped |= not (is_asked and evaluator.in_stencil)
    evaluator.has_stand_in = request != Request.GRADIENT
    clear(evaluator.units.padded_grad)
    return math.inf if evaluator.stopped else 0.0


@inlined
def _restore_slot(slots: Slots, slot: int, n_regions: int) -> None:
    commit, journal = slots.commit, slots.commit.journal
    unpack(commit.regions[:n_regions], slots.states[slot], 0)
    commit.is_fresh, journal.length, journal.cursor = False, slots.lengths[slot], 0
    copy_words(address_of(slots.journals[slot], 0), address_of(journal.words, 0), journal.length)


@inlined
def _store_slot(slots: Slots, slot: int, n_words: int) -> None:
    commit, journal = slots.commit, slots.commit.journal
    if commit.is_fresh:
        copy_words(address_of(commit.words, 0), address_of(slots.states[slot], 0), n_words)
    slots.lengths[slot] = journal.length
    copy_words(address_of(journal.words, 0), address_of(slots.journals[slot], 0), journal.length)


@kernel
def deliver(slots: Slots, calls: IntegerMatrix) -> None:
    for k in range(len(calls)):
        slot = calls[k, SLOT]
        target = address_of(slots.journals[slot], calls[k, OFFSET])
        copy_words(address_of(calls[k], ENTRY), target, calls.shape[1] - ENTRY)
        slots.unanswered[slot] -= 1


@inlined
def _deliver_from(slots: Slots, queue: CallQueue) -> None:
    calls, done = queue.calls, queue.n_answered
    deliver(slots, calls[:done])
    for k in range(done, queue.count if done else 0):
        copy_words(address_of(calls[k], 0), address_of(calls[k - done], 0), calls.shape[1])
    queue.count, queue.n_answered = queue.count - done, 0


@inlined
def _start_next_task(run: Run, slots: Slots, slot: int) -> bool:
    """Give a free slot to the next task, if there is one and it can have its allowance."""
    if slots.n_started == len(slots.new_places):
        return False
    place = slots.new_places[slots.n_started]
    task = run.batch.tasks[place]
    wanted = max(-task["allowance"], 0)
    if wanted and wanted > slots.left_over:
        return False
    task["allowance"], slots.left_over = abs(task["allowance"]), slots.left_over - wanted
    slots.places[slot], slots.n_started = place, slots.n_started + 1
    return True


@kernel
def take_turns(run: Run, worker: Worker, slots: Slots) -> None:
    """Move on each search whose calls are answered, and start tasks in the free slots.

    It returns early, with the search in hand, if one is cut short or halted.
    """
    gate = slots.evaluators[0]
    for queue in slots.queues:
        _deliver_from(slots, queue)
    for slot in range(slots.count):
        while not slots.unanswered[slot]:
            is_new = slots.places[slot] == NO_TASK
            if is_new and not _start_next_task(run, slots, slot):
                break
            slots.in_hand, place = slot, slots.places[slot]
            task = run.batch.tasks[place]
            n_regions, n_words = slots.commit.ends[min(task["candidate"], 1)]
            if not is_new:
                _restore_slot(slots, slot, n_regions)
            for evaluator in slots.evaluators:
                evaluator.is_waiting = evaluator.in_stencil = evaluator.has_stand_in = False
            take_turn(run, worker, place, is_new)
            if gate.is_waiting:
                _store_slot(slots, slot, n_words)
                slots.in_hand, worker.place = NO_SLOT, NO_TASK
                break
            if worker.place != NO_TASK or task["outcome"] == Outcome.CUT_SHORT:
                return
            slots.in_hand, slots.places[slot] = NO_SLOT, NO_TASK
            if task["allowance"] < UNLIMITED:
                slots.left_over += max(task["allowance"] - max(task["nfev"], task["ncev"]), 0)


_MOST_SLOTS = 256  # these fill two batches, and more would outgrow the processor's cache
_MOST_WORDS = 2**25  # 256 MiB, for the states and the journals of all slots
_QUEUE_ENTRIES, _QUEUE_WORDS = 4096, 2**23  # a queue holds at most this many entries and words
# A step is repeated for each call that it waits for, so it may wait for no more calls than this.
_LONGEST_STEP = 1000


def _new_queue(words: int, is_used: bool) -> CallQueue:
    queue, room = CallQueue(), max(min(_QUEUE_ENTRIES, _QUEUE_WORDS // words), 1) * is_used
    queue.calls = np.empty((room, ENTRY + words), np.int64)
    return queue


def new_slots(commit: Commit, gate: Evaluator) -> Slots:
    """As many slots as the memory allows, for a worker that can pause."""
    slots, evaluators, dim = Slots(), (gate, *gate.inner), gate.dim
    widths = [1 + len(one.units.x) + int(one.outputs[:, 1].sum()) for one in evaluators]
    slots.commit, slots.evaluators = commit, evaluators
    slots.in_hand, slots.widest_entry = NO_SLOT, max(widths)
    slots.queues = tuple(
        _new_queue(words, is_used)
        for one, words in zip(evaluators, widths, strict=True)
        for is_used in possible_requests(one)
    )
    assert len(slots.queues) == N_REQUESTS * len(evaluators)
    usual_step = max(widths) * (4 * dim + 16)
    most = max(min(_MOST_SLOTS, _MOST_WORDS // (len(commit.words) + usual_step)), 1)
    room = min(max(_MOST_WORDS // most - len(commit.words), 0), len(commit.journal.words))
    slots.longest_journal = min(max(widths) * (_LONGEST_STEP + 2 * dim**2), room)
    slots.places, slots.unanswered, slots.lengths, slots.new_places = np.zeros((4, most), np.int64)
    slots.states = np.empty((most, len(commit.words)), np.int64)
    slots.journals = np.empty((most, min(usual_step, slots.longest_journal)), np.int64)
    for one in evaluators:
        asker = _Asker()
        asker.slots, asker.evaluator = slots, one
        one.journalled = bound(_ask, asker)
    return slots


def clear_slots(slots: Slots, count: int) -> None:
    """Empty the slots, and put this many of them in use, or all that there are."""
    count = min(count, len(slots.places))
    slots.count, slots.places[:], slots.unanswered[:] = count, NO_TASK, 0
    for queue in slots.queues:
        queue.count = queue.n_answered = 0


def lengthen_journals(slots: Slots, words: int) -> None:
    old = slots.journals
    if words > old.shape[1]:
        new = np.empty((len(old), min(max(words, 2 * old.shape[1]), slots.longest_journal)), np.int64)
        new[:, : old.shape[1]] = old
        slots.journals = new
