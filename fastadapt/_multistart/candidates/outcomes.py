"""What the merge does where checks wait: a descent adds a candidate, and a check settles its fate."""

import math

from ..._archive.archive import NO_ROW, has_classes, improve, to_nearest_image
from ..._archive.sameness import same_minimum
from ..._compile.callbacks import bound
from ..._compile.jit import inlined, kernel
from ..._linalg.nearest import Query
from ..._linalg.vectors import copy, distance
from ..._tuning import candidates as tuned
from ..merge import Deferral, is_discovery, read_finding
from ..run import Outcome, Run
from .table import QUICK, THOROUGH, Candidates, Fate, add_end, is_waiting


@inlined
def _keep_notes(run: Run, place: int, end: int, candidates: Candidates) -> None:
    task, note = run.batch.tasks[place], candidates.ends[end]
    if not task["candidate"]:
        copy(run.batch.grad[place], candidates.curvatures[end])
    if not math.isnan(task["noise"]):
        note["noise"], note["is_rough"] = task["noise"], task["is_rough"]


@kernel
def _move(run: Run, place: int, end: int, candidates: Candidates) -> None:
    """Move the end point to where the task ended."""
    task, row = run.batch.tasks[place], candidates.archive.rows[end]
    improve(candidates.archive, end, run.batch.end[place], task["value"], run.finding)
    row["f_error"], row["is_exact"] = max(row["f_error"], task["f_error"]), False
    _keep_notes(run, place, end, candidates)


@kernel
def _add_candidate(run: Run, place: int, query: Query, candidates: Candidates) -> None:
    archive, task, x = candidates.archive, run.batch.tasks[place], run.batch.end[place]
    read_finding(run, place)
    end, is_better = same_minimum(archive, x, task["value"], task["x_error"], task["f_error"], False, query)
    fate = Fate.FAILED.value if end == NO_ROW else candidates.ends[end]["fate"]
    if is_waiting(fate) and is_better:
        _move(run, place, end, candidates)
    elif not is_waiting(fate) and end != NO_ROW:
        # A check says nothing of a lower point, nor of what lies close beside anything but a bowl.
        is_below_row = fate < 0 or task["value"] + task["f_error"] < run.archive.rows[fate]["shown_value"]
        is_beside = not archive.rows[end]["has_bowl"] and distance(x, archive.tree.points[end]) > archive.xtol
        end = NO_ROW if (is_better and is_below_row) or is_beside else end
    if end == NO_ROW:
        end, task["is_new"] = add_end(candidates, x, task["value"], run.finding, run.nit + 1), True
        _keep_notes(run, place, end, candidates)
    task["row"] = end


@kernel
def _pass_on(run: Run, fate: int, hits: int, audit_hits: int) -> None:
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
    _pass_on(run, fate, row["hits"], row["audit_hits"])


@kernel
def _count_descent(run: Run, place: int, is_audit: bool, candidates: Candidates) -> None:
    task = run.batch.tasks[place]
    if task["row"] != NO_ROW:
        _pass_on(run, candidates.ends[task["row"]]["fate"], task["outcome"] != Outcome.SKIPPED, is_audit)
    task["is_new"] = task["is_new"] and task["has_bowl"]  # the method is not to seek out places to stall
    if task["outcome"] >= Outcome.KNOWN:
        candidates.drought = 0 if task["is_new"] else candidates.drought + 1
    share = min(tuned.CHECK_SHARE * (1 + candidates.drought), 1.0)
    candidates.credit += share * max(task["nfev"], task["ncev"])


@inlined
def _date_row(run: Run, end: int, index: int, is_new: bool, candidates: Candidates) -> None:
    """A row was discovered when the first descent reached it, whichever candidate was checked first."""
    row = run.archive.rows[index]
    if is_new or end < row["end"]:
        row["end"], row["found_by_audit"] = end, candidates.archive.rows[end]["found_by_audit"]
    if is_new:
        row["found_at"] = run.nfev
        if is_discovery(run.archive, index):
            row["sample"] = candidates.ends[end]["sample"]
            run.last_discovery = max(run.last_discovery, row["sample"])


@inlined
def _is_borne_out(run: Run, place: int, x_error: float) -> bool:
    """Whether a check has found its row where the candidate was, which then goes on capturing descents."""
    archive, task, start = run.archive, run.batch.tasks[place], run.batch.start[place]
    if task["row"] == NO_ROW:
        return False
    if has_classes(archive):  # the row may show another member
        return distance(start, run.batch.end[place]) <= tuned.CANDIDATE_ERRORS * x_error
    reach = min(tuned.CANDIDATE_ERRORS * x_error, tuned.CANDIDATE_REACH)
    to_nearest_image(archive, start, archive.tree.points[task["row"]])
    return distance(start, archive.tree.points[task["row"]]) <= max(
        reach, archive.rows[task["row"]]["x_error"]
    )


@inlined
def _show_if_lower(run: Run, place: int) -> None:
    """Noise leaves a flat set or a shallow valley ill placed. Its lowest member is the best guess."""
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
    is_in_flat_set = fate >= 0 and not run.archive.rows[fate]["isolated"]  # later checks seek a way to it
    if is_doubtful or is_in_flat_set or (outcome == Outcome.POSTPONED and task["value"] < math.inf):
        _move(run, place, end, candidates)
    elif outcome == Outcome.FOUND:
        _keep_notes(run, place, end, candidates)
    if task["row"] != NO_ROW:
        _show_if_lower(run, place)
    if (
        outcome != Outcome.CUT_SHORT
        and fate != Fate.WAITING
        and not _is_borne_out(run, place, own["x_error"])
    ):
        own["has_bowl"], own["is_false_end"] = False, not (is_waiting(fate) or task["is_new"])
    task["is_new"] = False
    settle_fate(run, end, fate, candidates)


def defer_checks(candidates: Candidates) -> Deferral:
    deferral = Deferral()
    deferral.add_candidate = bound(_add_candidate, candidates)
    deferral.count_descent = bound(_count_descent, candidates)
    deferral.conclude_check = bound(_conclude_check, candidates)
    return deferral
