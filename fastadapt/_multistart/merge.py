"""The merge: the outcomes of a round enter the archive and the counts, in the order of the tasks."""

import math
from collections.abc import Callable

from .._archive.archive import NO_ROW, Archive, is_wanted, leader_of, n_wanted, to_nearest_image
from .._archive.sameness import Admission, admit
from .._compile import Struct, inlined, kernel
from .._linalg.nearest import Query
from .._linalg.vectors import copy, distance
from .run import Origin, Outcome, Run, enqueue


class Deferral(Struct):
    """The further steps of the merge where checks wait; see `candidates`. Otherwise they are None."""

    add_candidate: Callable[[Run, int, Query], None] | None  # takes in the end point of a descent
    count_descent: Callable[[Run, int, bool], None] | None  # its flag says that the descent was an audit
    conclude_check: Callable[[Run, int, bool], None]  # its flag says that the end point may be a known row


@inlined
def read_finding(run: Run, place: int) -> None:
    finding, task = run.finding, run.batch.tasks[place]
    finding.x_error, finding.f_error, finding.label = task["x_error"], task["f_error"], task["label"]
    finding.isolated, finding.is_dead = task["isolated"] != 0, task["is_dead"] != 0
    finding.has_bowl, finding.is_symmetric = task["has_bowl"] != 0, task["is_symmetric"] != 0


@inlined
def admit_task(run: Run, place: int, rows_before: int, query: Query) -> Admission:
    """Admit the task's checked end point to the archive, and set the task's row, which may be NO_ROW."""
    archive, task, end = run.archive, run.batch.tasks[place], run.batch.end[place]
    read_finding(run, place)
    value, has_room = task["value"], n_wanted(archive) < run.max_minima
    row, admission = admit(archive, end, value, run.finding, task["reach"], rows_before, has_room, query)
    task["row"], task["is_new"] = row, admission == Admission.NEW
    if admission == Admission.NEW or admission == Admission.SHOWN:
        for k in range(archive.active.shape[1]):
            archive.active[row, k] = run.batch.active[place, k]
    return admission


@kernel
def is_discovery(archive: Archive, index: int) -> bool:
    """Whether a new row prolongs the run. A flat set above an isolated minimum is a plateau, and does not."""
    for row in archive.rows[: 0 if archive.rows[index]["isolated"] else archive.tree.count]:
        if row["isolated"] and row["value"] < archive.rows[index]["value"]:
            return False
    return True


@inlined
def _count_calls(run: Run, place: int) -> None:
    task = run.batch.tasks[place]
    run.nfev += task["nfev"]
    run.njev += task["njev"]
    run.ncev += task["ncev"]
    run.n_nonfinite += task["n_nonfinite"]
    if task["outcome"] == Outcome.TAPE_WRONG:
        run.tape_wrong, run.wrong_jacs = True, run.wrong_jacs | task["wrong_jacs"]
    if task["outcome"] == Outcome.UNCONVERGED:
        run.failed_level = min(run.failed_level, task["value"] + task["f_error"])
    if task["lowest_value"] < run.lowest_value:
        run.lowest_value = task["lowest_value"]
        copy(run.batch.lowest[place], run.lowest)


@inlined
def _count_sample(run: Run, place: int, may_be_audit: bool) -> bool:
    """Count a task that has been given its row. Returns whether it is an audit."""
    task = run.batch.tasks[place]
    outcome, origin = task["outcome"], task["origin"]
    run.nit += origin != Origin.CHOSEN
    run.nlocal += outcome >= Outcome.KNOWN
    run.n_unconverged += outcome == Outcome.UNCONVERGED
    is_audit = may_be_audit and run.audit_origins >> origin & 1 != 0
    is_audit &= outcome >= Outcome.UNDEFINED and outcome != Outcome.TAPE_WRONG
    is_audit &= outcome != Outcome.FOUND or task["row"] != NO_ROW
    run.n_audits += is_audit
    run.n_failed_audits += is_audit and outcome == Outcome.UNCONVERGED
    return is_audit


@inlined
def _credit_row(run: Run, place: int, is_audit: bool) -> None:
    """Count a sample towards its row in the guide."""
    guide, task, start = run.guide, run.batch.tasks[place], run.batch.start[place]
    row, leader = guide.rows[task["row"]], guide.rows[leader_of(guide, task["row"])]
    to_nearest_image(guide, start, guide.tree.points[task["row"]])
    leader["radius"] = max(leader["radius"], distance(start, guide.tree.points[task["row"]]))
    leader["count"] += 1
    if task["outcome"] != Outcome.SKIPPED:
        row["hits"] += 1
        row["audit_hits"] += is_audit
    if task["is_new"]:
        row["found_at"], row["found_by_audit"] = run.nfev, run.n_audits if is_audit else 0


@inlined
def _requeue(run: Run, place: int) -> None:
    """Queue an unfinished search again. One that was cut short goes on from where it stood."""
    batch, task = run.batch, run.batch.tasks[place]
    has_point = task["outcome"] == Outcome.CUT_SHORT and task["value"] <= task["start_value"] < math.inf
    queued = enqueue(run, Origin.GIVEN.value, batch.end[place] if has_point else batch.start[place])
    run.queue.tasks[queued]["lowest_value"] = task["value"] if has_point else math.inf
    if task["outcome"] == Outcome.CUT_SHORT:
        run.cut_at = max(run.cut_at, task["allowance"])


@kernel
def merge(run: Run, query: Query, deferral: Deferral) -> None:
    """Enter the round's outcomes in the archive and the counts. The archives and the queue must have room.

    Discoveries take longest, so they are the likeliest to be unfinished. No task after an unfinished one
    counts as an audit, or the box would look better explored than it is.
    """
    rows_before, may_be_audit = run.archive.tree.count, n_wanted(run.archive) < run.max_minima
    run.cut_at = run.cut_at if run.queue.count else 0
    for place in range(run.batch.count):
        task = run.batch.tasks[place]
        task["is_new"], outcome, is_doubtful = False, task["outcome"], False
        may_be_audit &= outcome != Outcome.PENDING and outcome != Outcome.CUT_SHORT
        if outcome != Outcome.KNOWN and outcome != Outcome.SKIPPED:
            task["row"] = NO_ROW
        if outcome == Outcome.PENDING or outcome == Outcome.VOID:
            continue
        _count_calls(run, place)
        if task["origin"] == Origin.IMAGE:  # `images.review` handles the rest of these
            continue
        if outcome == Outcome.FOUND:
            if deferral.add_candidate is not None and not task["candidate"]:
                deferral.add_candidate(run, place, query)
            elif is_wanted(run.archive, task["value"]):
                is_doubtful = admit_task(run, place, rows_before, query) == Admission.DOUBTFUL
            else:
                task["outcome"] = Outcome.UNWANTED.value
        if task["candidate"]:
            deferral.conclude_check(run, place, is_doubtful)
            continue
        if is_doubtful:
            enqueue(run, Origin.GIVEN.value, run.batch.end[place])
        if outcome == Outcome.TAPE_WRONG or outcome == Outcome.CUT_SHORT:
            _requeue(run, place)
        is_audit = _count_sample(run, place, may_be_audit)
        if task["row"] != NO_ROW:
            _credit_row(run, place, is_audit)
        if deferral.count_descent is not None:
            deferral.count_descent(run, place, is_audit)
        elif task["is_new"] and is_discovery(run.archive, task["row"]):
            run.last_discovery = run.archive.rows[task["row"]]["sample"] = run.nit
    run.guide.ceiling = run.archive.ceiling
