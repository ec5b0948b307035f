"""Working on the tasks of a round.

A task reads the archive as it stood when the round began and draws its own random numbers, so its
outcome does not depend on who works on it or when.
"""

import math
from collections.abc import Callable

from .._archive.lookup import find_nearest_rows
from .._archive.sameness import doubtful_reach
from .._compile import Struct, inlined, kernel
from .._compile.native import fetch_add, publish
from .._linalg.vectors import copy
from .._local.search import Search, advance
from .._local.solver import Searcher, Stage, prepare
from .._numerics.sampling import mix
from .._objective.evaluator import Evaluator
from .._objective.point import copy_point, evaluate_point
from .._tuning.rounds import DIAGONAL_SHARE, SPACING_SHARE
from .run import FormulaSays, Origin, Outcome, Run

NO_TASK = -1  # stands in for a task's place in its round

Screen = Callable[[Run, Searcher, int], Outcome]


class Worker(Struct):
    """What one thread works with."""

    search: Search
    descent: Search  # serves the tasks that check no candidate; it is `search` unless checks wait
    screen: Screen  # see `Method`
    place: int  # the place of the task in hand
    # `briefing` supplies these two. The first replaces `draw_start`, and the second adds to a task's record.
    draw: Callable[[Run, int], Outcome] | None
    note: Callable[[Run, int, Outcome], None] | None
    start_image: Callable[[Run, int], Outcome] | None  # see `images`
    # `lanes` supplies these two. One takes over the task in hand if it can, and one frees a lane or all.
    enter_lane: Callable[[Run, int], bool] | None
    free_lanes: Callable[[Run, bool], None] | None

    def __init__(self, search: Search, screen: Screen) -> None:
        self.search, self.descent, self.screen, self.place = search, search, screen, NO_TASK


@inlined
def locate_start(searcher: Searcher, max_leaves: int) -> float:
    """Return the distance from the start to the nearest row, and scale the first step to the spacing."""
    apart, spacing = find_nearest_rows(searcher.lookup, searcher.point.x, max_leaves)
    if spacing < math.inf:
        searcher.first_step = min(SPACING_SHARE * spacing, DIAGONAL_SHARE * math.sqrt(searcher.dim))
    return apart


@inlined
def evaluate_start(searcher: Searcher) -> Outcome:
    """Evaluate the start. Returns PENDING, which asks for a search, or UNDEFINED."""
    if searcher.make_feasible is not None and not searcher.make_feasible(searcher.point.x):
        searcher.point.value = math.inf
        return Outcome.UNDEFINED
    return Outcome.PENDING if evaluate_point(searcher.evaluator, searcher.point) else Outcome.UNDEFINED


@kernel
def take_from_queue(run: Run, size: int) -> None:
    batch, queue = run.batch, run.queue
    while batch.count < size and queue.count:
        queue.count -= 1
        batch.tasks[batch.count] = queue.tasks[queue.count]
        copy(queue.start[queue.count], batch.start[batch.count])
        copy(queue.grad[queue.count], batch.grad[batch.count])
        batch.count += 1


@inlined
def _clear_counts(evaluator: Evaluator) -> None:
    evaluator.nfev = evaluator.njev = evaluator.ncev = evaluator.n_nonfinite = 0


@inlined
def seed_task(run: Run, searcher: Searcher, place: int) -> None:
    task = run.batch.tasks[place]
    searcher.stream.state = mix(mix(run.stream_key, task["origin"]), task["ticket"])
    prepare(searcher)


@inlined
def draw_start(run: Run, searcher: Searcher, screen: Screen, place: int) -> Outcome:
    if run.batch.tasks[place]["origin"] == Origin.GIVEN:
        copy(run.batch.start[place], searcher.point.x)
        return evaluate_start(searcher)
    return screen(run, searcher, place)


@inlined
def _outcome_of(stage: Stage) -> Outcome:
    if stage == Stage.KNOWN or stage == Stage.FOUND:
        return Outcome.KNOWN if stage == Stage.KNOWN else Outcome.FOUND
    if stage == Stage.UNWANTED or stage == Stage.POSTPONED:
        return Outcome.UNWANTED if stage == Stage.UNWANTED else Outcome.POSTPONED
    return Outcome.TAPE_WRONG if stage == Stage.TAPE_WRONG else Outcome.UNCONVERGED


@inlined
def _search_for(run: Run, worker: Worker, place: int) -> Search:
    return worker.search if run.batch.tasks[place]["candidate"] else worker.descent


@inlined
def _record_outcome(run: Run, worker: Worker, place: int, outcome: Outcome) -> None:
    search, worker.place = _search_for(run, worker, place), NO_TASK
    batch, task, searcher = run.batch, run.batch.tasks[place], search.searcher
    evaluator, finding, task["start_value"] = searcher.evaluator, searcher.finding, search.start.value
    if search.stage != Stage.IDLE:  # else func has raised before there was a start
        copy(search.start.x, batch.start[place])
    copy(searcher.point.x, batch.end[place])
    task["row"], task["value"], task["label"] = searcher.lookup.row, searcher.point.value, 0
    task["x_error"], task["f_error"], task["isolated"] = finding.x_error, finding.f_error, finding.isolated
    task["is_dead"], task["is_symmetric"] = finding.is_dead, finding.is_symmetric
    task["has_bowl"] = finding.has_bowl
    task["lowest_value"], task["wrong_jacs"] = math.inf, searcher.wrong_jacs
    task["reach"] = doubtful_reach(finding, evaluator.njev > 0)
    if evaluator.lowest_value < run.lowest_value:
        task["lowest_value"] = evaluator.lowest_value
        copy(evaluator.lowest, batch.lowest[place])
    if outcome == Outcome.DEFERRED:
        copy(search.start.grad, batch.grad[place])
    if outcome == Outcome.FOUND and finding.is_symmetric:
        copy(finding.soft, batch.grad[place])
    for row in range(len(searcher.active) if outcome == Outcome.FOUND else 0):
        batch.active[place, row] = searcher.active[row]
    task["nfev"], task["njev"], task["ncev"] = evaluator.nfev, evaluator.njev, evaluator.ncev
    task["n_nonfinite"] = evaluator.n_nonfinite
    _clear_counts(evaluator)
    if worker.note is not None:
        worker.note(run, place, outcome)
    publish()
    task["outcome"] = outcome.value


@kernel
def cut_short(run: Run, worker: Worker) -> None:
    """Record the task in hand as cut short where it stands."""
    _record_outcome(run, worker, worker.place, Outcome.CUT_SHORT)


@inlined
def _begin_task(run: Run, worker: Worker, place: int) -> None:
    search, evaluator = _search_for(run, worker, place), worker.search.searcher.evaluator
    _clear_counts(evaluator)
    search.stage, evaluator.lowest_value = Stage.IDLE, run.lowest_value
    if search.commit is not None:
        search.commit()


@kernel
def continue_task(run: Run, worker: Worker, place: int) -> None:
    """Finish a task from wherever its search stands. A task that halts or waits for a call stays in hand."""
    search, evaluator = _search_for(run, worker, place), worker.search.searcher.evaluator
    worker.place, evaluator.allowance, evaluator.stopped = place, run.batch.tasks[place]["allowance"], False
    search.may_have_kinks, outcome = run.is_smooth != FormulaSays.YES or run.tape_wrong, Outcome.PENDING
    if search.stage == Stage.IDLE:
        seed_task(run, search.searcher, place)
        if run.batch.tasks[place]["origin"] == Origin.IMAGE and worker.start_image is not None:
            outcome = worker.start_image(run, place)
        elif worker.draw is None:
            outcome = draw_start(run, search.searcher, worker.screen, place)
        else:
            outcome = worker.draw(run, place)
        copy_point(search.searcher.point, search.start)
        search.stage = Stage.START
        if outcome == Outcome.PENDING and worker.enter_lane is not None and worker.enter_lane(run, place):
            worker.place = NO_TASK
            return
    if outcome == Outcome.PENDING:
        if search.stage != Stage.KNOWN:
            advance(search)
        outcome = _outcome_of(search.stage)
    if not (evaluator.stopped and (evaluator.halt or evaluator.is_waiting)):
        _record_outcome(run, worker, place, Outcome.CUT_SHORT if evaluator.stopped else outcome)


@kernel
def take_turn(run: Run, worker: Worker, place: int, is_new: bool) -> None:
    """Work on a task within its allowance, from its start or from a paused search that was restored."""
    if is_new:
        _begin_task(run, worker, place)
    continue_task(run, worker, place)


@kernel
def work(run: Run, worker: Worker, claim: int) -> None:
    """Claim tasks, this many at a time, and perform those of the pass until none is left.

    After a halt or an exception, the evaluator's counts are those of the task that was left unfinished.
    """
    batch, evaluator, end = run.batch, worker.search.searcher.evaluator, 0
    while end < batch.count:
        first = fetch_add(run.cursor, claim)
        end = min(first + claim, batch.count)
        for place in range(first, end):
            if evaluator.halt:
                return
            if batch.tasks[place]["outcome"] == Outcome.PENDING and batch.tasks[place]["allowance"] > 0:
                _begin_task(run, worker, place)
                continue_task(run, worker, place)
                if worker.free_lanes is not None:
                    worker.free_lanes(run, False)
    if worker.free_lanes is not None:
        worker.free_lanes(run, True)
