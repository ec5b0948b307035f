"""Which candidates the next round checks: the lowest first, as far as descents have earned the calls."""

import numpy as np

from ..._archive.selection import Key
from ..._arrays import Array, Indices, Mask
from ..._tuning import candidates as tuned
from ..run import Origin, Outcome, Run
from .outcomes import settle_fate
from .table import NO_SAMPLE, QUICK, THOROUGH, TURN, Candidates, Fate


def repeats_a_class(run: Run, candidates: Candidates, waiting: Indices) -> Mask:
    """Under key="value": which of these, given lowest first, have the value of a row or of one before."""
    if run.archive.key != Key.VALUE:
        return np.zeros(len(waiting), bool)
    ends, rows = candidates.archive.rows[waiting], run.archive.rows[: len(run.archive)]
    values, errors = ends["shown_value"], ends["f_error"]
    is_repeat = np.r_[False, np.diff(values) <= errors[1:] + errors[:-1]][: len(values)]
    levels = np.r_[-np.inf, np.sort(rows["shown_value"]), np.inf]
    above = np.searchsorted(levels, values)
    gaps = np.minimum(levels[above] - values, values - levels[above - 1])
    return is_repeat | (gaps <= errors + rows["f_error"].min(initial=np.inf) if len(rows) else False)


class Agenda:
    def __init__(self, run: Run, candidates: Candidates, has_differences: bool) -> None:
        self._run, self._candidates, dim = run, candidates, run.archive.tree.dim
        quick_price = 4 * dim + dim * (dim - 1) / 2 + 4 if has_differences else dim + 6
        self._first_prices = np.array([quick_price, tuned.THOROUGH_PRICE * quick_price])

    def _is_hard(self, ends: Indices) -> Mask:
        return self._candidates.ends["fate"][ends] == Fate.HARD.value

    def _prices(self, ends: Indices) -> Array:
        """The mean price so far of the kind of check that each needs. A guess counts as the first."""
        means = (self._candidates.check_calls + self._first_prices) / (self._candidates.checks + 1)
        return np.where(self._is_hard(ends), means[THOROUGH], means[QUICK])

    def take_stock(self) -> None:
        """After a round, drop the bowls that lie above the window, and price the other candidates."""
        run, waiting = self._run, self._candidates.waiting()
        ends = self._candidates.archive.rows[waiting]
        is_above = (ends["shown_value"] - run.archive.ceiling) / tuned.CANDIDATE_ERRORS > ends["f_error"]
        is_above &= ends["has_bowl"] != 0
        for end in waiting[is_above]:
            settle_fate(run, end, Fate.UNWANTED.value, self._candidates)
        run.backlog = self._prices(waiting[~is_above]).sum()

    def due(self, calls_ahead: float, is_forced: bool) -> Indices:
        """Checks come first in their round, and may draw on what this many of its calls are sure to earn."""
        run, candidates, waiting = self._run, self._candidates, self._candidates.waiting()
        # The first row of an orbit brings all the others, so images go last.
        waiting = waiting[np.argsort(candidates.ends["sample"][waiting] == NO_SAMPLE, kind="stable")]
        is_repeat = repeats_a_class(run, candidates, waiting)
        if is_forced or not len(waiting):
            return waiting if is_repeat.all() else waiting[~is_repeat]
        prices, credit = self._prices(waiting), candidates.credit + tuned.CHECK_SHARE * calls_ahead
        lowest_row = run.archive.rows["shown_value"][: len(run.archive)].min(initial=np.inf)
        is_best = candidates.archive.rows["shown_value"][waiting[0]] < lowest_row and not is_repeat[0]
        is_due = np.zeros(len(waiting), bool)
        if is_best and prices[0] <= tuned.LEVERAGE * credit:
            is_due[0], credit = True, credit - prices[0]
        affordable = np.flatnonzero(~is_due & ~is_repeat & (prices <= credit))
        is_due[affordable[np.cumsum(prices[affordable]) <= credit]] = True
        return waiting[is_due]

    def with_few_hard(self, ends: Indices) -> Indices:
        """Hard candidates may lie in one flat set, where a first row makes the others cheap to check."""
        is_hard = self._is_hard(ends)
        return ends[~is_hard | (np.cumsum(is_hard) <= 2 + self._candidates.checks[THOROUGH])]


def issue_checks(run: Run, ends: Indices) -> None:
    """Make them the first tasks of a round, which must have room."""
    run.batch.count, turns = len(ends), np.arange(len(ends))
    tasks = run.tasks
    tasks["origin"], tasks["outcome"], tasks["candidate"] = Origin.GIVEN, Outcome.PENDING, ends + 1
    tasks["notes"][:, TURN], tasks["ticket"] = turns, run.tickets[Origin.GIVEN] + turns
    run.tickets[Origin.GIVEN] += len(ends)
