"""Which candidates are checked now: the lowest first and images last, as far as that is worth its price."""

import numpy as np

from ..._archive.selection import Key
from ..._arrays import Array, Indices, Mask
from ..run import Origin, Outcome, Run
from .candidates import NO_SAMPLE, QUICK, THOROUGH, TURN, Candidates, Fate
from .merge import LEAST_SHARE, settle

_TRIFLE = 300  # a check that costs less than one part in this many of the run so far is made at once
_LEVERAGE = 1.5  # the best point of all may have its check when the credit covers one part in this many
_THOROUGH = 15  # times the price of a quick check, until one has been made


def _prices(run: Run, candidates: Candidates, has_differences: bool, waiting: Indices) -> Array:
    """The mean so far, with a guess as the first of them."""
    dim = run.archive.tree.dim
    guess = 4 * dim + dim * (dim - 1) / 2 + 4 if has_differences else dim + 6
    means = (candidates.check_calls + np.array([guess, _THOROUGH * guess])) / (candidates.checks + 1)
    return np.where(candidates.ends["fate"][waiting] == Fate.HARD.value, means[THOROUGH], means[QUICK])


def _repeat_a_level(run: Run, candidates: Candidates, waiting: Indices) -> Mask:
    """Which of these, given lowest first, have the value of a row or of one before."""
    ends, rows = candidates.archive.rows[waiting], run.archive.rows[: len(run.archive)]
    values, errors = ends["shown_value"], ends["f_error"]
    is_twin = np.r_[False, np.diff(values) <= errors[1:] + errors[:-1]][: len(values)]
    levels = np.r_[-np.inf, np.sort(rows["shown_value"]), np.inf]
    above = np.searchsorted(levels, values)
    gaps = np.minimum(levels[above] - values, values - levels[above - 1])
    return is_twin | (gaps <= errors + rows["f_error"].min(initial=np.inf) if len(rows) else False)


def twins(run: Run, candidates: Candidates, waiting: Indices) -> Mask:
    """Those that need no check under key="value"."""
    if run.archive.key != Key.VALUE:
        return np.zeros(len(waiting), bool)
    return _repeat_a_level(run, candidates, waiting)


def _images_last(run: Run, candidates: Candidates, waiting: Indices) -> Indices:
    """The first row of an orbit brings all the others, so likely images wait too, ahead of known ones."""
    is_image = candidates.ends["sample"][waiting] == NO_SAMPLE
    return waiting[np.lexsort((_repeat_a_level(run, candidates, waiting), is_image))]


def lowest_first(candidates: Candidates) -> Indices:
    waiting = candidates.waiting()
    return waiting[np.argsort(candidates.archive.rows["shown_value"][waiting], kind="stable")]


def take_stock(run: Run, candidates: Candidates, has_differences: bool) -> None:
    """After a round: drop the bowls that lie above the window, and price the rest."""
    waiting = candidates.waiting()
    if run.archive.ceiling < np.inf:
        ends = candidates.archive.rows[waiting]
        is_above = (ends["shown_value"] - 10 * ends["f_error"] > run.archive.ceiling) & (
            ends["has_bowl"] != 0
        )
        for end in waiting[is_above]:
            settle(run, end, Fate.UNWANTED.value, candidates)
        waiting = waiting[~is_above]
    run.backlog = _prices(run, candidates, has_differences, waiting).sum() if len(waiting) else 0.0


def due_checks(
    run: Run, candidates: Candidates, has_differences: bool, calls_ahead: float, is_forced: bool
) -> Indices:
    """They come first in their round, and draw on what so many of its calls are sure to earn."""
    waiting = lowest_first(candidates)
    waiting = _images_last(run, candidates, waiting) if run.guide.n_orbits < len(run.guide) else waiting
    is_twin = twins(run, candidates, waiting)
    if is_forced or not len(waiting):
        return waiting if is_twin.all() else waiting[~is_twin]
    prices = _prices(run, candidates, has_differences, waiting)
    is_due, credit = _TRIFLE * prices <= run.spent, candidates.credit + LEAST_SHARE * calls_ahead
    lowest_row = run.archive.rows["shown_value"][: len(run.archive)].min(initial=np.inf)
    is_best = candidates.archive.rows["shown_value"][waiting[0]] < lowest_row and not is_twin[0]
    if is_best and prices[0] <= _LEVERAGE * credit:
        is_due[0], credit = True, credit - prices[0]
    open_to_credit = np.flatnonzero(~is_due & ~is_twin & (prices <= credit))
    is_due[open_to_credit[np.cumsum(prices[open_to_credit]) <= credit]] = True
    return waiting[is_due]


def with_few_hard(candidates: Candidates, ends: Indices) -> Indices:
    """Hard ones may lie in one flat set, where a first row makes the others cheap. So they start few."""
    is_hard = candidates.ends["fate"][ends] == Fate.HARD.value
    return ends[~is_hard | (np.cumsum(is_hard) <= 2 + candidates.checks[THOROUGH])]


def issue_checks(run: Run, ends: Indices) -> None:
    """As the first tasks of a round, which must have room."""
    tasks, run.batch.count = run.batch.tasks[: len(ends)], len(ends)
    tasks["origin"], tasks["outcome"], tasks["candidate"] = Origin.GIVEN, Outcome.PENDING, ends + 1
    tasks["notes"][:, TURN] = turns = np.arange(len(ends))
    tasks["ticket"] = run.tickets[Origin.GIVEN] + turns
    run.tickets[Origin.GIVEN] += len(ends)
