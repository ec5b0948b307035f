"""The steps that open and close a round, and a compiled loop that repeats them without Python."""

from collections.abc import Callable

import numpy as np

from .._archive.archive import n_wanted
from .._compile import Integers, Struct, inlined, kernel
from .._compile.native import fetch_add, pause, peek
from .._compile.simd import WIDTH
from .._local.solver import Searcher
from .._tuning import rounds as tuned
from .budget import Budget, allot
from .merge import Deferral, merge
from .run import FormulaSays, Origin, Outcome, Run
from .work import Worker, work


class Schedule(Struct):
    """The kernels that the method, the stopping rule and the search for symmetry add to each round."""

    budget: Budget
    deferral: Deferral
    min_round: int

    # `Method.register` describes these.
    round_size: Callable[[Run], int]
    lull_size: Callable[[Run], int] | None
    propose: Callable[[Run, int], None]
    propose_audits: Callable[[Run, int], None]
    select: Callable[[Run, Searcher], None] | None
    review: Callable[[Run], None] | None

    # `Rule.register` describes these.
    observe: Callable[[Run], None] | None
    samples_ahead: Callable[[Run], float] | None

    # `images` supplies these, if the run looks for symmetry.
    image_quota: Callable[[Run, bool], int] | None
    propose_images: Callable[[Run, int], None]
    draw_fixed_points: Callable[[Run], None] | None
    review_images: Callable[[Run], None] | None
    has_unasked_maps: Callable[[Run], bool] | None

    def __init__(self, min_round: int) -> None:
        self.budget, self.deferral = Budget(), Deferral()
        self.min_round = self.budget.least_tasks = min_round


@kernel
def end_round(run: Run, searcher: Searcher, schedule: Schedule) -> None:
    """Merge the round, and let each part see it. Each task needs room for a row and two queued starts."""
    if schedule.select is not None:
        schedule.select(run, searcher)
    merge(run, searcher.lookup.query, schedule.deferral)
    if schedule.review is not None:
        schedule.review(run)
    if schedule.review_images is not None:
        schedule.review_images(run)
    if schedule.observe is not None:
        schedule.observe(run)


@kernel
def plan_round(run: Run, schedule: Schedule) -> tuple[int, float]:
    """The size of the next round, and the largest size that the rule is sure to need in full."""
    largest = max(tuned.LARGEST_ROUND, run.archive.tree.count // tuned.LARGEST_ROUND_SHARE)
    ahead = 0.0 if schedule.samples_ahead is None else schedule.samples_ahead(run)
    lull = 0 if schedule.lull_size is None else schedule.lull_size(run)
    size = min(max(schedule.round_size(run), int(min(lull, ahead))), largest)
    return max(size, schedule.min_round), min(ahead, largest)


@kernel
def awaits_formula(run: Run, schedule: Schedule) -> bool:
    """Whether Python is to consult the traced formula before the next round."""
    is_due = run.is_smooth == FormulaSays.UNASKED and run.archive.tree.count >= tuned.ROWS_WORTH_A_TRACE
    return is_due or (schedule.has_unasked_maps is not None and schedule.has_unasked_maps(run))


@kernel
def image_quota(run: Run, schedule: Schedule, is_forced: bool) -> int:
    """The most images that the next round may hold. Each takes at least one call."""
    quota = 0 if schedule.image_quota is None else schedule.image_quota(run, is_forced)
    return max(min(quota, schedule.budget.limit - max(run.nfev, run.ncev)), 0)


@kernel
def propose_samples(run: Run, size: int, schedule: Schedule) -> None:
    schedule.propose(run, size)
    if schedule.draw_fixed_points is not None:
        schedule.draw_fixed_points(run)


@kernel
def most_additions(run: Run) -> int:
    """The number of tasks that may add a row, or two starts to the queue. Most have met a known row."""
    count = 0
    for task in run.batch.tasks[: run.batch.count]:
        outcome = task["outcome"]
        is_idle = outcome == Outcome.KNOWN or outcome == Outcome.SKIPPED or outcome == Outcome.VOID
        count += not is_idle or task["origin"] == Origin.IMAGE or task["candidate"] > 0
    return count


class Team(Struct):
    """One thread leads the compiled loop over rounds, and any others help with the tasks.

    They wait for each other by spinning, since waking a thread from Python costs as much as a hundred quick
    searches. A thread that has spun for long goes back to Python, and waits there.
    """

    turn: Integers  # counts up as the leader opens a pass to the helpers, and as it shuts one: odd if open
    inside: Integers  # the number of helpers at work in the pass
    is_over: Integers  # not zero once any thread has left
    claim: int  # the tasks that a thread claims at a time
    largest: int  # Python arranges any round of more tasks than this
    n_tasks: int  # the tasks of all the rounds so far

    def __init__(self, claim: int, largest: int) -> None:
        self.turn, self.inside, self.is_over = np.zeros((5, WIDTH), np.int64)[1:4]  # a cache line each
        self.claim, self.largest = claim, largest


@inlined
def _wait_for_helpers(team: Team) -> bool:
    for _ in range(tuned.MOST_SPINS):
        if not peek(team.inside):
            return True
        pause()
    return False


@inlined
def _close_round(run: Run, searcher: Searcher, schedule: Schedule) -> bool:
    """Merge a finished round and leave an empty one in its place; False if Python must do that."""
    count = most_additions(run)
    has_room = run.archive.tree.count + count <= len(run.archive.rows) and 2 * count <= len(run.queue.tasks)
    if schedule.budget.is_spent or run.queue.count or not has_room:
        return False
    end_round(run, searcher, schedule)
    run.batch.count = 0
    return True


@inlined
def _open_round(run: Run, schedule: Schedule, largest: int) -> bool:
    """Fill the next round, and allot its first pass; False if Python must decide or make room."""
    (size, ahead), quota = plan_round(run, schedule), image_quota(run, schedule, False)
    may_end = ahead <= 0 or max(run.nfev, run.ncev) >= schedule.budget.limit
    may_end |= not 0 < n_wanted(run.archive) < run.max_minima
    needs_python = run.queue.count > 0 or run.tape_wrong or awaits_formula(run, schedule)
    if may_end or needs_python or size + quota > min(len(run.batch.tasks), largest):
        return False
    if quota:
        schedule.propose_images(run, quota)
    propose_samples(run, size, schedule)
    return allot(run, schedule.budget)


@kernel
def lead(run: Run, worker: Worker, schedule: Schedule, team: Team) -> None:
    """Work on the open round, and on further ones until Python has something to decide.

    Helpers may still be at work when this returns. It always leaves a round open, though that may be empty,
    so that an interrupt finds the state that it expects.
    """
    searcher, horizon = worker.search.searcher, run.nit + tuned.MOST_SAMPLES_IN_LOOP
    while True:
        run.cursor[0] = 0
        fetch_add(team.turn, 1)
        work(run, worker, team.claim)
        fetch_add(team.turn, 1)
        if not _wait_for_helpers(team) or searcher.evaluator.halt or peek(team.is_over):
            return
        if allot(run, schedule.budget):
            continue
        team.n_tasks += run.batch.count
        if not _close_round(run, searcher, schedule):
            return
        if run.nit > horizon or not _open_round(run, schedule, team.largest):
            return


@kernel
def assist(run: Run, worker: Worker, team: Team) -> None:
    """Work on the passes that the leader opens. The leader waits for no helper that has not come in."""
    done, spins = 0, 0
    while spins < tuned.MOST_SPINS and not peek(team.is_over):
        turn, spins = peek(team.turn), spins + 1
        if turn & 1 and turn != done:
            fetch_add(team.inside, 1)
            if peek(team.turn) == turn:  # otherwise the leader may have seen nobody inside
                work(run, worker, team.claim)
            fetch_add(team.inside, -1)
            done, spins = turn, 0
        pause()
    fetch_add(team.is_over, 1)
