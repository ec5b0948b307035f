"""The steps of a round that belong to the method and the rule, and a compiled loop over rounds."""

from collections.abc import Callable

from .._archive.archive import n_wanted
from .._compile.jit import inlined, kernel
from .._compile.struct import Struct
from .._linalg.nearest import Query
from .._local.searcher import Searcher
from .run import Answer, Origin, Outcome, Run
from .work import Worker, work

# Tasks; or, if more, one for this many minima. A larger round would search for many of them twice.
_LARGEST_ROUND, _LARGEST_ROUND_SHARE = 4096, 8
_ROWS_WORTH_A_TRACE = 16  # for fewer, testing each for a kink takes hardly any calls
MOST_SAMPLES = 50_000  # so that Python gets its turn even where nothing is evaluated


class Schedule(Struct):
    """`Method` and `Rule` say what each of their steps does."""

    round_size: Callable[[Run], int]
    lull_size: Callable[[Run], int] | None
    propose: Callable[[Run, int], None]
    propose_audits: Callable[[Run, int], None]
    select: Callable[[Run, Searcher], None] | None
    merge: Callable[[Run, Query], None]
    review: Callable[[Run], None] | None

    observe: Callable[[Run], None] | None
    samples_ahead: Callable[[Run], float] | None

    # Those of `images`, if the run looks for symmetry.
    image_quota: Callable[[Run, bool], int] | None
    propose_images: Callable[[Run, int], None]
    draw_fixed_points: Callable[[Run], None] | None
    review_images: Callable[[Run], None] | None
    has_unasked_maps: Callable[[Run], bool] | None

    min_round: int


@kernel
def end_round(run: Run, searcher: Searcher, schedule: Schedule) -> None:
    """The one step that ends a round. There must be room for a row and two queued starts for each task."""
    if schedule.select is not None:
        schedule.select(run, searcher)
    schedule.merge(run, searcher.lookup.query)
    if schedule.review is not None:
        schedule.review(run)
    if schedule.review_images is not None:
        schedule.review_images(run)
    if schedule.observe is not None:
        schedule.observe(run)


@kernel
def plan_round(run: Run, schedule: Schedule) -> tuple[int, float]:
    """The size of the next round, and the largest that the rule is sure to let the run finish."""
    largest = max(_LARGEST_ROUND, run.archive.tree.count // _LARGEST_ROUND_SHARE)
    ahead = 0.0 if schedule.samples_ahead is None else schedule.samples_ahead(run)
    lull = 0 if schedule.lull_size is None else schedule.lull_size(run)
    size = min(max(schedule.round_size(run), int(min(lull, ahead))), largest)
    return max(size, schedule.min_round), min(ahead, largest)


@kernel
def awaits_formula(run: Run, schedule: Schedule) -> bool:
    """Whether Python is to consult it before the next round. A frugal run goes by calls alone."""
    is_due = run.is_smooth == Answer.UNASKED and run.archive.tree.count >= _ROWS_WORTH_A_TRACE
    is_due |= schedule.has_unasked_maps is not None and schedule.has_unasked_maps(run)
    return is_due and not run.is_frugal


@kernel
def propose_samples(run: Run, size: int, schedule: Schedule) -> None:
    schedule.propose(run, size)
    if schedule.draw_fixed_points is not None:
        schedule.draw_fixed_points(run)


@kernel
def most_additions(run: Run) -> int:
    """The tasks of the round that may add a row, or two starts to the queue. Most have met what is known."""
    count = 0
    for task in run.batch.tasks[: run.batch.count]:
        outcome = task["outcome"]
        is_idle = outcome == Outcome.KNOWN or outcome == Outcome.SKIPPED or outcome == Outcome.VOID
        count += not is_idle or task["origin"] == Origin.IMAGE
    return count


@inlined
def _has_room(run: Run, additions: int) -> bool:
    return run.archive.tree.count + additions <= len(run.archive.rows) and 2 * additions <= len(
        run.queue.tasks
    )


@inlined
def close_round(run: Run, searcher: Searcher, schedule: Schedule) -> bool:
    """Leave an empty round in place of one that is done; False if that is for Python to do."""
    if searcher.evaluator.halt or run.queue.count or not _has_room(run, most_additions(run)):
        return False
    end_round(run, searcher, schedule)
    run.batch.count = 0
    return True


@inlined
def open_round(run: Run, schedule: Schedule, horizon: int, largest: int) -> bool:
    """False if Python must decide or make room."""
    size, ahead = plan_round(run, schedule)
    is_plain = 0 < n_wanted(run.archive) < run.max_minima and not run.queue.count and not run.tape_wrong
    is_plain &= not awaits_formula(run, schedule)
    quota = 0 if schedule.image_quota is None else schedule.image_quota(run, False)
    if ahead <= 0 or run.nit > horizon or not is_plain or size + quota > min(len(run.batch.tasks), largest):
        return False
    if quota:
        schedule.propose_images(run, quota)
    propose_samples(run, size, schedule)
    return True


@kernel
def run_rounds(run: Run, worker: Worker, schedule: Schedule) -> None:
    """Work on the open round, and on further ones until Python is needed.

    It always leaves a round open, though that may be empty, so that an interrupt finds the state it expects.
    """
    searcher, horizon, room = worker.search.searcher, run.nit + MOST_SAMPLES, len(run.batch.tasks)
    while True:
        run.cursor[0] = 0
        work(run, worker, max(run.batch.count, 1))
        if not close_round(run, searcher, schedule) or not open_round(run, schedule, horizon, room):
            return
