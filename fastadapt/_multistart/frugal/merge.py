"""The merge where checks wait: descents add candidates, and checks turn them into rows."""

import math

from ..._archive.archive import NO_ROW, add, has_classes, improve, is_wanted, to_nearest_image
from ..._archive.sameness import Admission, same_minimum
from ..._compile.jit import inlined, kernel
from ..._linalg.nearest import Query
from ..._linalg.vectors import copy, distance
from ..merge import count_calls, count_sample, credit, is_discovery, is_whole_round, read_finding, register
from ..run import Outcome, Run
from .candidates import QUICK, THOROUGH, Candidates, Fate, is_waiting

# A sample earns this share of its calls for checks, and as much again for each descent in a row that has
# found no new bowl. While they do find some, more descents are worth more than checks.
LEAST_SHARE = 0.08
_VAGUE, _SLIGHT = 0.04, 0.03  # of the box, beyond any profile of a kink; and of the error of a value
_ERRORS, _NEAR = 10, 0.01  # a candidate may be so many of its errors from its minimum, up to this far


@kernel
def _keep_notes(run: Run, place: int, end: int, candidates: Candidates) -> None:
    task, note = run.batch.tasks[place], candidates.ends[end]
    if not math.isnan(task["noise"]):
        note["noise"], note["is_rough"] = task["noise"], task["is_rough"]
    if task["has_curvature"]:
        slot = end % candidates.most_slots
        candidates.owners[slot] = end + 1
        copy(run.batch.curvature[place], candidates.curvatures[slot])


@kernel
def _move(run: Run, place: int, end: int, candidates: Candidates) -> None:
    """To where the task ended."""
    task, row = run.batch.tasks[place], candidates.archive.rows[end]
    improve(candidates.archive, end, run.batch.end[place], task["value"], run.finding)
    row["f_error"], row["is_exact"] = max(row["f_error"], task["f_error"]), False
    _keep_notes(run, place, end, candidates)


@inlined
def _enter_end(run: Run, place: int, query: Query, candidates: Candidates) -> None:
    archive, task, x = candidates.archive, run.batch.tasks[place], run.batch.end[place]
    read_finding(run, place)
    end, is_better = same_minimum(archive, x, task["value"], task["x_error"], task["f_error"], False, query)
    fate = Fate.FAILED.value if end == NO_ROW else candidates.ends[end]["fate"]
    if is_waiting(fate) and is_better:
        _move(run, place, end, candidates)
    elif not is_waiting(fate) and end != NO_ROW:
        # A check says nothing of a lower point, nor of what lies close beside anything but a bowl.
        is_lower = is_better and (
            fate < 0 or task["value"] + task["f_error"] < run.archive.rows[fate]["shown_value"]
        )
        is_beside = not archive.rows[end]["has_bowl"] and distance(x, archive.tree.points[end]) > archive.xtol
        end = NO_ROW if is_lower or is_beside else end
    if end == NO_ROW:
        end, task["is_new"] = add(archive, x, task["value"], run.finding), True
        note = candidates.ends[end]
        note["fate"], note["sample"], note["noise"] = Fate.WAITING.value, run.nit + 1, math.nan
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
def settle(run: Run, end: int, fate: int, candidates: Candidates) -> None:
    """For a candidate that has been waiting."""
    row, candidates.ends[end]["fate"] = candidates.archive.rows[end], fate
    run.n_waiting_audits -= row["audit_hits"]
    _pass_on(run, fate, row["hits"], row["audit_hits"])


@inlined
def _merge_descent(run: Run, place: int, is_whole: bool, query: Query, candidates: Candidates) -> None:
    task = run.batch.tasks[place]
    if task["outcome"] == Outcome.FOUND:
        _enter_end(run, place, query, candidates)
    is_audit = count_sample(run, place, is_whole)
    if task["row"] != NO_ROW:
        credit(run, candidates.archive, place, is_audit)
        _pass_on(run, candidates.ends[task["row"]]["fate"], task["outcome"] != Outcome.SKIPPED, is_audit)
    task["is_new"] = task["is_new"] and task["has_bowl"]  # the method is not to seek out places to stall
    if task["outcome"] >= Outcome.KNOWN:
        candidates.drought = 0 if task["is_new"] else candidates.drought + 1
    share = min(LEAST_SHARE * (1 + candidates.drought), 1.0)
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
def _is_own_bowl(run: Run, place: int, x_error: float) -> bool:
    """Whether a check has borne out its candidate, so that this may go on capturing descents."""
    archive, task, x = run.archive, run.batch.tasks[place], run.batch.end[place]
    if task["row"] == NO_ROW:
        return False
    if has_classes(archive):  # the row may show another member
        return distance(run.batch.start[place], x) <= _ERRORS * x_error
    to_nearest_image(archive, run.batch.start[place], archive.tree.points[task["row"]])
    apart = distance(run.batch.start[place], archive.tree.points[task["row"]])
    return apart <= max(min(_ERRORS * x_error, _NEAR), archive.rows[task["row"]]["x_error"])


@inlined
def _show_if_lower(run: Run, place: int) -> None:
    """Noise leaves a flat set or a shallow valley ill placed. Its lowest member is the best guess."""
    archive, task = run.archive, run.batch.tasks[place]
    row = archive.rows[task["row"]]
    is_vague = not row["isolated"] or (row["x_error"] > _VAGUE and not row["has_bowl"])
    is_lower = task["value"] < row["shown_value"] - _SLIGHT * row["f_error"]
    if is_vague and is_lower and not has_classes(archive) and not archive.active.shape[1]:
        run.finding.x_error = max(row["x_error"], _VAGUE)
        improve(archive, task["row"], run.batch.end[place], task["value"], run.finding)


@inlined
def _merge_check(run: Run, place: int, rows_before: int, query: Query, candidates: Candidates) -> None:
    task, end = run.batch.tasks[place], run.batch.tasks[place]["candidate"] - 1
    outcome, fate, own = task["outcome"], candidates.ends[end]["fate"], candidates.archive.rows[end]
    kind, calls = THOROUGH if fate == Fate.HARD else QUICK, max(task["nfev"], task["ncev"])
    candidates.checks[kind] += 1
    candidates.check_calls[kind] += calls
    candidates.credit -= calls
    read_finding(run, place)
    if outcome == Outcome.UNWANTED or (
        outcome == Outcome.FOUND and not is_wanted(run.archive, task["value"])
    ):
        fate = Fate.UNWANTED.value
    elif outcome == Outcome.UNCONVERGED or outcome == Outcome.POSTPONED:
        fate = Fate.FAILED.value if outcome == Outcome.UNCONVERGED else Fate.HARD.value
    elif outcome == Outcome.FOUND and register(run, place, rows_before, query) == Admission.DOUBTFUL:
        _move(run, place, end, candidates)
    if task["row"] != NO_ROW:
        fate = task["row"]
        _date_row(run, end, fate, task["is_new"] != 0, candidates)
    if outcome == Outcome.POSTPONED and task["value"] < math.inf:
        _move(run, place, end, candidates)
    elif fate >= 0 and not run.archive.rows[fate]["isolated"]:  # it marks the set for later checks
        _move(run, place, end, candidates)
    elif outcome == Outcome.FOUND:
        _keep_notes(run, place, end, candidates)
    if task["row"] != NO_ROW:
        _show_if_lower(run, place)
    if outcome != Outcome.CUT_SHORT and fate != Fate.WAITING and not _is_own_bowl(run, place, own["x_error"]):
        # Guesses beside a place where descents stall would only add more such places.
        own["has_bowl"], own["is_dead"] = False, not (is_waiting(fate) or task["is_new"])
    task["is_new"] = False
    settle(run, end, fate, candidates)


@kernel
def merge_candidates(run: Run, query: Query, candidates: Candidates) -> None:
    """Both archives must have room."""
    rows_before, is_whole = run.archive.tree.count, is_whole_round(run)
    for place in range(run.batch.count):
        if not count_calls(run, place):
            continue
        if run.batch.tasks[place]["candidate"]:
            _merge_check(run, place, rows_before, query, candidates)
        else:
            _merge_descent(run, place, is_whole, query, candidates)
    candidates.archive.ceiling = run.archive.ceiling
