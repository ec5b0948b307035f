"""The steps that open and close a round. The method, the rule and the search for symmetry supply them."""

from collections.abc import Callable

from .._compile.jit import kernel
from .._compile.struct import Struct
from .._local.solver import Searcher
from .._tuning import rounds as tuned
from .budget import Budget
from .merge import Deferral, merge
from .run import Answer, Origin, Outcome, Run


class Schedule(Struct):
    budget: Budget
    deferral: Deferral
    min_round: int

    # `Method.take_part` describes these.
    round_size: Callable[[Run], int]
    lull_size: Callable[[Run], int] | None
    propose: Callable[[Run, int], None]
    propose_audits: Callable[[Run, int], None]
    select: Callable[[Run, Searcher], None] | None
    review: Callable[[Run], None] | None

    # `Rule.take_part` describes these.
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
    """The one step that ends a round. There must be room for a row and two queued starts for each task."""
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
    """The size of the next round, and the largest that the rule is sure to let the run finish."""
    largest = max(tuned.LARGEST_ROUND, run.archive.tree.count // tuned.LARGEST_ROUND_SHARE)
    ahead = 0.0 if schedule.samples_ahead is None else schedule.samples_ahead(run)
    lull = 0 if schedule.lull_size is None else schedule.lull_size(run)
    size = min(max(schedule.round_size(run), int(min(lull, ahead))), largest)
    return max(size, schedule.min_round), min(ahead, largest)


@kernel
def awaits_formula(run: Run, schedule: Schedule) -> bool:
    """Whether Python is to consult the traced formula before the next round."""
    is_due = run.is_smooth == Answer.UNASKED and run.archive.tree.count >= tuned.ROWS_WORTH_A_TRACE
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
    """The tasks of the round that may add a row, or two starts to the queue. Most have met what is known."""
    count = 0
    for task in run.batch.tasks[: run.batch.count]:
        outcome = task["outcome"]
        is_idle = outcome == Outcome.KNOWN or outcome == Outcome.SKIPPED or outcome == Outcome.VOID
        count += not is_idle or task["origin"] == Origin.IMAGE or task["candidate"] > 0
    return count
