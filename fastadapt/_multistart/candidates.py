"""End points that wait for their checks.

A check may cost as much as the descent before it. Where calls are spared, a descent therefore ends at a
*candidate*, and its check is a task of a later round. Only checks add rows.

The end points of descents have an archive of their own. So they capture descents and guide the method at
once, long before a check gives them a row.
"""

import math
from enum import IntEnum
from typing import Annotated

import numba
import numpy as np

from .._archive.archive import NO_ROW, Archive, add, has_classes, improve, to_nearest_image
from .._archive.finding import Finding
from .._archive.sameness import same_minimum
from .._archive.selection import Key
from .._arrays import Array, Indices, Mask, Table
from .._compile import Matrix, Struct, Vector, bound, inlined, kernel
from .._linalg.nearest import Query
from .._linalg.vectors import copy, distance
from .._tuning import candidates as tuned
from .merge import Deferral, is_discovery, read_finding
from .run import Origin, Outcome, Run

_NO_CEILING = 1e300  # under so high a window, no unchecked value sets the ceiling; the rows set it


class Fate(IntEnum):
    """The state of an end point that has no row. Checkpoints store the numbers."""

    WAITING = -2
    HARD = -3  # it waits for a thorough check, as the quick one could not tell
    FAILED = -4
    UNWANTED = -5


END = np.dtype(
    [
        ("fate", "i8"),  # its row, or a `Fate`
        ("sample", "i8"),  # `Run.nit` when it was reached, or NO_SAMPLE
        ("noise", "f8"),  # the deviation that was measured there, or NaN
        ("is_rough", "i8"),  # that noise consists of jumps
        ("parent", "i8"),  # if it leads an orbit: the number, from 1, of a row of that orbit; or 0
    ]
)
Ends = Annotated[Table, numba.from_dtype(END)[::1]]
NO_SAMPLE = 0  # marks an end point that is the image of a row, and so no discovery

QUICK, THOROUGH = range(2)  # the kinds of check
TURN = 0  # the note with a check's number in its round, which unlike its place is the same in any process


class Candidates(Struct):
    STATE = ()

    archive: Archive
    ends: Ends  # one for each row of that archive
    curvatures: Matrix  # for each end point, the diagonal of its Hessian; or zeros
    credit: float  # the calls that checks may spend
    drought: int  # the descents since one reached a new bowl
    checks: Vector  # the number of checks so far, by kind
    check_calls: Vector  # the calls that they took

    def __init__(self, rows: Archive) -> None:
        within = _NO_CEILING if rows.settings.within < np.inf else np.inf
        self.archive = Archive(rows.settings._replace(within=within, n_constraints=0))
        self.ends, (self.checks, self.check_calls) = np.zeros(1, END), np.zeros((2, 2))
        self.curvatures = np.zeros_like(self.archive.tree.points)

    def reserve(self, more: int) -> None:
        """Make room for this many more end points."""
        self.archive.reserve(len(self.archive) + more)
        self.grow(len(self.archive) + more, "ends", "curvatures")

    def waiting(self) -> Indices:
        """The end points that wait for a check, lowest first."""
        fates = self.ends["fate"][: len(self.archive)]
        waiting = ((fates == Fate.WAITING.value) | (fates == Fate.HARD.value)).nonzero()[0]
        return waiting[np.argsort(self.archive.rows["shown_value"][waiting], kind="stable")]


@inlined
def is_waiting(fate: int) -> bool:
    return fate == Fate.WAITING or fate == Fate.HARD


@inlined
def add_end(candidates: Candidates, x: Vector, value: float, finding: Finding, sample: int) -> int:
    end = add(candidates.archive, x, value, finding)
    note = candidates.ends[end]
    note["fate"], note["sample"], note["noise"] = Fate.WAITING.value, sample, math.nan
    return end


@inlined
def _store_notes(run: Run, place: int, end: int, candidates: Candidates) -> None:
    task, note = run.batch.tasks[place], candidates.ends[end]
    if not task["candidate"]:
        copy(run.batch.grad[place], candidates.curvatures[end])
    if not math.isnan(task["noise"]):
        note["noise"], note["is_rough"] = task["noise"], task["is_rough"]


@kernel
def _move_end(run: Run, place: int, end: int, candidates: Candidates) -> None:
    """Move the end point to where the task ended."""
    task, row = run.batch.tasks[place], candidates.archive.rows[end]
    improve(candidates.archive, end, run.batch.end[place], task["value"], run.finding)
    row["f_error"], row["is_exact"] = max(row["f_error"], task["f_error"]), False
    _store_notes(run, place, end, candidates)


@kernel
def _add_candidate(run: Run, place: int, query: Query, candidates: Candidates) -> None:
    archive, task, x = candidates.archive, run.batch.tasks[place], run.batch.end[place]
    read_finding(run, place)
    end, is_better = same_minimum(archive, x, task["value"], task["x_error"], task["f_error"], False, query)
    fate = Fate.FAILED.value if end == NO_ROW else candidates.ends[end]["fate"]
    if is_waiting(fate) and is_better:
        _move_end(run, place, end, candidates)
    elif not is_waiting(fate) and end != NO_ROW:
        # A check does not cover a lower point, nor a point close by unless what it checked was a bowl.
        is_below_row = fate < 0 or task["value"] + task["f_error"] < run.archive.rows[fate]["shown_value"]
        is_beside = not archive.rows[end]["has_bowl"] and distance(x, archive.tree.points[end]) > archive.xtol
        end = NO_ROW if (is_better and is_below_row) or is_beside else end
    if end == NO_ROW:
        end, task["is_new"] = add_end(candidates, x, task["value"], run.finding, run.nit + 1), True
        _store_notes(run, place, end, candidates)
    task["row"] = end


@kernel
def _credit_hits(run: Run, fate: int, hits: int, audit_hits: int) -> None:
    """Count searches towards what has become of their end point."""
    if fate >= 0:
        row = run.archive.rows[fate]
        row["hits"], row["audit_hits"] = row["hits"] + hits, row["audit_hits"] + audit_hits
    elif is_waiting(fate):
        run.n_waiting_audits += audit_hits
    elif fate == Fate.FAILED:
        run.n_unconverged += hits
        run.n_failed_audits += audit_hits


@kernel
def settle_fate(run: Run, end: int, fate: int, candidates: Candidates) -> None:
    """Give a waiting candidate its fate, along with the searches that have ended there."""
    row, candidates.ends[end]["fate"] = candidates.archive.rows[end], fate
    run.n_waiting_audits -= row["audit_hits"]
    _credit_hits(run, fate, row["hits"], row["audit_hits"])


@kernel
def _count_descent(run: Run, place: int, is_audit: bool, candidates: Candidates) -> None:
    task = run.batch.tasks[place]
    if task["row"] != NO_ROW:
        _credit_hits(run, candidates.ends[task["row"]]["fate"], task["outcome"] != Outcome.SKIPPED, is_audit)
    task["is_new"] = task["is_new"] and task["has_bowl"]  # or the method would seek out places to stall
    if task["outcome"] >= Outcome.KNOWN:
        candidates.drought = 0 if task["is_new"] else candidates.drought + 1
    share = min(tuned.CHECK_SHARE * (1 + candidates.drought), 1.0)
    candidates.credit += share * max(task["nfev"], task["ncev"])


@inlined
def _date_row(run: Run, end: int, index: int, is_new: bool, candidates: Candidates) -> None:
    """Date a row by the first descent that reached it, whichever candidate was checked first."""
    row = run.archive.rows[index]
    if is_new or end < row["end"]:
        row["end"], row["found_by_audit"] = end, candidates.archive.rows[end]["found_by_audit"]
    if is_new:
        row["found_at"] = run.nfev
        if is_discovery(run.archive, index):
            row["sample"] = candidates.ends[end]["sample"]
            run.last_discovery = max(run.last_discovery, row["sample"])


@inlined
def _confirms_place(run: Run, place: int, x_error: float) -> bool:
    """Whether a check has found its row where the candidate was, which then goes on capturing descents."""
    archive, task, start = run.archive, run.batch.tasks[place], run.batch.start[place]
    if task["row"] == NO_ROW:
        return False
    if has_classes(archive):  # the row may show another member
        return distance(start, run.batch.end[place]) <= tuned.CANDIDATE_ERRORS * x_error
    found, row = archive.tree.points[task["row"]], archive.rows[task["row"]]
    reach = min(tuned.CANDIDATE_ERRORS * x_error, tuned.CANDIDATE_REACH)
    to_nearest_image(archive, start, found)
    return distance(start, found) <= max(reach, row["x_error"])


@inlined
def _show_if_lower(run: Run, place: int) -> None:
    """Show a row by the task's end if that is lower, where noise leaves the row's place vague."""
    archive, task = run.archive, run.batch.tasks[place]
    row = archive.rows[task["row"]]
    is_vague = not row["isolated"] or (row["x_error"] > tuned.VAGUE_PLACE and not row["has_bowl"])
    is_lower = task["value"] < row["shown_value"] - tuned.SLIGHTLY_LOWER * row["f_error"]
    if is_vague and is_lower and not has_classes(archive) and not archive.active.shape[1]:
        run.finding.x_error = max(row["x_error"], tuned.VAGUE_PLACE)
        improve(archive, task["row"], run.batch.end[place], task["value"], run.finding)


@kernel
def _conclude_check(run: Run, place: int, is_doubtful: bool, candidates: Candidates) -> None:
    task, end = run.batch.tasks[place], run.batch.tasks[place]["candidate"] - 1
    outcome, fate, own = task["outcome"], candidates.ends[end]["fate"], candidates.archive.rows[end]
    kind, calls = THOROUGH if fate == Fate.HARD else QUICK, max(task["nfev"], task["ncev"])
    candidates.checks[kind] += 1
    candidates.check_calls[kind] += calls
    candidates.credit -= calls
    read_finding(run, place)
    if outcome == Outcome.UNWANTED:
        fate = Fate.UNWANTED.value
    elif outcome == Outcome.UNCONVERGED or outcome == Outcome.POSTPONED:
        fate = Fate.FAILED.value if outcome == Outcome.UNCONVERGED else Fate.HARD.value
    elif task["row"] != NO_ROW:
        fate = task["row"]
        _date_row(run, end, fate, task["is_new"] != 0, candidates)
    is_in_flat_set = fate >= 0 and not run.archive.rows[fate]["isolated"]  # later checks seek a path to it
    if is_doubtful or is_in_flat_set or (outcome == Outcome.POSTPONED and task["value"] < math.inf):
        _move_end(run, place, end, candidates)
    elif outcome == Outcome.FOUND:
        _store_notes(run, place, end, candidates)
    if task["row"] != NO_ROW:
        _show_if_lower(run, place)
    is_decided = outcome != Outcome.CUT_SHORT and fate != Fate.WAITING
    if is_decided and not _confirms_place(run, place, own["x_error"]):
        own["has_bowl"], own["is_false_end"] = False, not (is_waiting(fate) or task["is_new"])
    task["is_new"] = False
    settle_fate(run, end, fate, candidates)


def defer_checks(candidates: Candidates) -> Deferral:
    """The steps of the merge by which a descent adds a candidate, and a check settles its fate."""
    deferral = Deferral()
    deferral.add_candidate = bound(_add_candidate, candidates)
    deferral.count_descent = bound(_count_descent, candidates)
    deferral.conclude_check = bound(_conclude_check, candidates)
    return deferral


def repeats_a_class(run: Run, candidates: Candidates, waiting: Indices) -> Mask:
    """With key="value", which of these sorted candidates have the value of a row or of an earlier one."""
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
    """Chooses the candidates that a round checks: the lowest first, as far as descents have earned calls."""

    def __init__(self, run: Run, candidates: Candidates, gradient_calls: int) -> None:
        self._run, self._candidates, dim = run, candidates, run.archive.tree.dim
        quick_price = 4 * dim + dim * (dim - 1) / 2 + 4 if gradient_calls else dim + 6
        self._first_prices = np.array([quick_price, tuned.THOROUGH_PRICE * quick_price])

    def _is_hard(self, ends: Indices) -> Mask:
        return self._candidates.ends["fate"][ends] == Fate.HARD.value

    def _prices(self, ends: Indices) -> Array:
        """The mean calls so far of the kind of check that each end point needs, beginning with a guess."""
        means = (self._candidates.check_calls + self._first_prices) / (self._candidates.checks + 1)
        return np.where(self._is_hard(ends), means[THOROUGH], means[QUICK])

    def update(self) -> None:
        """After a round, drop the bowls that lie above the window, and price the other candidates."""
        run, waiting = self._run, self._candidates.waiting()
        ends = self._candidates.archive.rows[waiting]
        is_above = (ends["shown_value"] - run.archive.ceiling) / tuned.CANDIDATE_ERRORS > ends["f_error"]
        is_above &= ends["has_bowl"] != 0
        for end in waiting[is_above]:
            settle_fate(run, end, Fate.UNWANTED.value, self._candidates)
        run.backlog = self._prices(waiting[~is_above]).sum()

    def due(self, calls_ahead: float, is_forced: bool) -> Indices:
        """The candidates to check now. Checks may spend what `calls_ahead` calls of descents will earn."""
        run, candidates, waiting = self._run, self._candidates, self._candidates.waiting()
        # The first row of an orbit brings all the others, so images go last.
        waiting = waiting[np.argsort(candidates.ends["sample"][waiting] == NO_SAMPLE, kind="stable")]
        is_repeat = repeats_a_class(run, candidates, waiting)
        if is_forced or not len(waiting):
            return waiting if is_repeat.all() else waiting[~is_repeat]
        prices, credit = self._prices(waiting), candidates.credit + tuned.CHECK_SHARE * calls_ahead
        lowest_row = run.archive.rows["shown_value"][: len(run.archive)].min(initial=np.inf)
        is_best = candidates.archive.rows["shown_value"][waiting[0]] < lowest_row and not is_repeat[0]
        is_due = prices <= tuned.TRIFLE * run.spent
        if is_best and prices[0] <= tuned.LEVERAGE * credit:
            is_due[0], credit = True, credit - prices[0]
        affordable = np.flatnonzero(~is_due & ~is_repeat & (prices <= credit))
        is_due[affordable[np.cumsum(prices[affordable]) <= credit]] = True
        return waiting[is_due]

    def with_few_hard(self, ends: Indices) -> Indices:
        """Limit the hard candidates. They may lie in one flat set, whose first row makes the others cheap."""
        is_hard = self._is_hard(ends)
        return ends[~is_hard | (np.cumsum(is_hard) <= tuned.FIRST_HARD + self._candidates.checks[THOROUGH])]


def issue_checks(run: Run, ends: Indices) -> None:
    """Make the checks of these end points the first tasks of a round, which must have room."""
    run.batch.count, turns = len(ends), np.arange(len(ends))
    tasks = run.tasks
    tasks["origin"], tasks["outcome"], tasks["candidate"] = Origin.GIVEN, Outcome.PENDING, ends + 1
    tasks["notes"][:, TURN], tasks["ticket"] = turns, run.tickets[Origin.GIVEN] + turns
    run.tickets[Origin.GIVEN] += len(ends)
