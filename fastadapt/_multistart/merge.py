"""The outcomes of a round enter the archive and the counts, in the order of the tasks."""

import math

from .._archive.archive import NO_ROW, Archive, is_wanted, n_wanted, to_nearest_image
from .._archive.orbits import leader_of
from .._archive.sameness import Admission, admit, doubtful_reach
from .._compile.jit import inlined, kernel
from .._linalg.nearest import Query
from .._linalg.vectors import copy, distance
from .._tuning.sameness import ROUGH_REACH
from .run import Origin, Outcome, Run, enqueue

_ERRORS_APART = 8  # of its place: in noise, another end point of one minimum may lie this far off


@inlined
def read_finding(run: Run, place: int) -> None:
    finding, task = run.finding, run.batch.tasks[place]
    finding.x_error, finding.f_error, finding.label = task["x_error"], task["f_error"], task["label"]
    finding.isolated, finding.is_dead = task["isolated"] != 0, task["is_dead"] != 0
    finding.has_bowl, finding.is_symmetric = task["has_bowl"] != 0, task["is_symmetric"] != 0


@inlined
def register(run: Run, place: int, rows_before: int, query: Query) -> Admission:
    """Give the task the row of a minimum that was unknown when the round began, or NO_ROW."""
    archive, task, end = run.archive, run.batch.tasks[place], run.batch.end[place]
    read_finding(run, place)
    finding, has_room = run.finding, n_wanted(archive) < run.max_minima
    reach = doubtful_reach(finding, task["njev"] > 0)
    if run.is_frugal:
        is_placed = finding.isolated and (finding.has_bowl or finding.x_error < ROUGH_REACH)
        reach = max(reach, _ERRORS_APART * finding.x_error if is_placed else math.inf)
    row, admission = admit(archive, end, task["value"], finding, reach, rows_before, has_room, query)
    task["row"], task["is_new"] = row, admission == Admission.NEW
    for k in range(
        archive.active.shape[1] if admission == Admission.NEW or admission == Admission.SHOWN else 0
    ):
        archive.active[row, k] = run.batch.active[place, k]
    return admission


@kernel
def _is_above_isolated(archive: Archive, value: float) -> bool:
    for row in archive.rows[: archive.tree.count]:
        if row["isolated"] and row["value"] < value:
            return True
    return False


@inlined
def is_discovery(archive: Archive, row: int) -> bool:
    """A flat set above an isolated minimum is a plateau or the fringe of a dead zone, and prolongs no run."""
    return archive.rows[row]["isolated"] != 0 or not _is_above_isolated(archive, archive.rows[row]["value"])


@inlined
def credit(run: Run, archive: Archive, place: int, is_audit: bool) -> None:
    """Count the task towards its row of this archive."""
    task = run.batch.tasks[place]
    row = archive.rows[task["row"]]
    to_nearest_image(archive, run.batch.start[place], archive.tree.points[task["row"]])
    apart = distance(run.batch.start[place], archive.tree.points[task["row"]])
    leader = archive.rows[leader_of(archive, task["row"])]
    leader["radius"], leader["count"] = max(leader["radius"], apart), leader["count"] + 1
    if task["outcome"] != Outcome.SKIPPED:
        row["hits"] += 1
        row["audit_hits"] += is_audit
    if task["is_new"]:
        row["found_at"], row["found_by_audit"] = run.nfev, run.n_audits if is_audit else 0


@inlined
def count_calls(run: Run, place: int) -> bool:
    """False if the task came to nothing, or is an image, which has a merge of its own."""
    task = run.batch.tasks[place]
    task["is_new"], outcome = False, task["outcome"]
    if outcome != Outcome.KNOWN and outcome != Outcome.SKIPPED:
        task["row"] = NO_ROW
    if outcome == Outcome.PENDING or outcome == Outcome.VOID:
        return False
    run.nfev += task["nfev"]
    run.njev += task["njev"]
    run.ncev += task["ncev"]
    run.n_nonfinite += task["n_nonfinite"]
    if outcome == Outcome.TAPE_WRONG:
        run.tape_wrong, run.wrong_jacs = True, run.wrong_jacs | task["wrong_jacs"]
    if outcome == Outcome.UNCONVERGED:
        run.failed_level = min(run.failed_level, task["value"] + task["f_error"])
    if task["lowest_value"] < run.lowest_value:
        run.lowest_value = task["lowest_value"]
        copy(run.batch.lowest[place], run.lowest)
    return task["origin"] != Origin.IMAGE


@inlined
def count_sample(run: Run, place: int, is_whole: bool) -> bool:
    """Once the task has its row. Returns whether it is an audit."""
    task = run.batch.tasks[place]
    outcome, origin = task["outcome"], task["origin"]
    run.nit += origin != Origin.CHOSEN
    run.nlocal += outcome >= Outcome.KNOWN
    run.n_unconverged += outcome == Outcome.UNCONVERGED
    is_audit = run.audit_origins >> origin & 1 != 0
    is_audit &= is_whole and outcome >= Outcome.UNDEFINED and outcome != Outcome.TAPE_WRONG
    is_audit &= outcome != Outcome.FOUND or task["row"] != NO_ROW
    run.n_audits += is_audit
    run.n_failed_audits += is_audit and outcome == Outcome.UNCONVERGED
    return is_audit


@inlined
def is_whole_round(run: Run) -> bool:
    """Discoveries take longest, so a round that was cut short would make the box look better explored."""
    is_whole = n_wanted(run.archive) < run.max_minima
    for task in run.batch.tasks[: run.batch.count]:
        is_whole &= task["outcome"] != Outcome.PENDING and task["outcome"] != Outcome.CUT_SHORT
    return is_whole


@inlined
def _requeue(run: Run, place: int) -> None:
    """A search that was cut short goes on from where it stood."""
    batch, task = run.batch, run.batch.tasks[place]
    has_moved = task["outcome"] == Outcome.CUT_SHORT and task["value"] < task["start_value"] < math.inf
    queued = enqueue(run, Origin.GIVEN.value, batch.end[place] if has_moved else batch.start[place])
    run.queue.tasks[queued]["lowest_value"] = task["value"] if has_moved else math.inf


@kernel
def merge(run: Run, query: Query) -> None:
    """Enter the round's outcomes in the archive and the counts. Archive and queue must have room."""
    batch, rows_before, is_whole = run.batch, run.archive.tree.count, is_whole_round(run)
    run.cut_at = run.cut_at if run.queue.count else 0
    for place in range(batch.count):
        task = batch.tasks[place]
        if not count_calls(run, place):
            continue
        if task["outcome"] == Outcome.FOUND and not is_wanted(run.archive, task["value"]):
            task["outcome"] = Outcome.UNWANTED.value
        outcome = task["outcome"]
        if outcome == Outcome.FOUND and register(run, place, rows_before, query) == Admission.DOUBTFUL:
            enqueue(run, Origin.GIVEN.value, batch.end[place])
        if outcome == Outcome.TAPE_WRONG or outcome == Outcome.CUT_SHORT:
            _requeue(run, place)
        if outcome == Outcome.CUT_SHORT:
            run.cut_at = run.allowance
        is_audit = count_sample(run, place, is_whole)
        if task["row"] != NO_ROW:
            credit(run, run.archive, place, is_audit)
        if task["is_new"] and is_discovery(run.archive, task["row"]):
            run.last_discovery = run.archive.rows[task["row"]]["sample"] = run.nit
