"""The outcomes of a round enter the archive and the counts, in the order of the tasks."""

from .._archive.archive import NO_ROW, is_wanted, n_wanted, to_nearest_image
from .._archive.sameness import Admission, admit
from .._compile.jit import inlined, kernel
from .._linalg.nearest import Query
from .._linalg.vectors import copy, distance
from .run import Origin, Outcome, Run, enqueue


@inlined
def _register(run: Run, place: int, rows_before: int, query: Query) -> int:
    """The row of a minimum that was unknown when the round began, or NO_ROW if it must go without."""
    archive, finding, task, end = run.archive, run.finding, run.batch.tasks[place], run.batch.end[place]
    finding.x_error, finding.f_error, finding.label = task["x_error"], task["f_error"], task["label"]
    finding.isolated, finding.is_dead = task["isolated"] != 0, task["is_dead"] != 0
    has_room = n_wanted(archive) < run.max_minima
    row, admission = admit(
        archive, end, task["value"], finding, task["njev"] > 0, rows_before, has_room, query
    )
    task["is_new"] = admission == Admission.NEW
    if admission == Admission.DOUBTFUL:
        enqueue(run, Origin.GIVEN.value, end)
    for k in range(
        archive.active.shape[1] if admission == Admission.NEW or admission == Admission.SHOWN else 0
    ):
        archive.active[row, k] = run.batch.active[place, k]
    return row


@kernel
def _is_above_isolated(run: Run, value: float) -> bool:
    """Such flat sets are plateaus and the fringes of dead zones. They are listed, but prolong no run."""
    for row in run.archive.rows[: run.archive.tree.count]:
        if row["isolated"] and row["value"] < value:
            return True
    return False


@inlined
def _credit(run: Run, place: int, is_audit: bool) -> None:
    task = run.batch.tasks[place]
    row = run.archive.rows[task["row"]]
    to_nearest_image(run.archive, run.batch.start[place], run.archive.tree.points[task["row"]])
    apart = distance(run.batch.start[place], run.archive.tree.points[task["row"]])
    row["radius"] = max(row["radius"], apart)
    row["count"] += 1
    if task["outcome"] != Outcome.SKIPPED:
        row["hits"] += 1
        row["audit_hits"] += is_audit
    if task["is_new"]:
        row["found_at"], row["found_by_audit"] = run.nfev, run.n_audits if is_audit else 0
        if task["isolated"] or not _is_above_isolated(run, task["value"]):
            run.last_discovery = run.nit


@inlined
def _note_lowest(run: Run, place: int) -> None:
    task = run.batch.tasks[place]
    if task["outcome"] == Outcome.UNCONVERGED:
        run.failed_level = min(run.failed_level, task["value"] + task["f_error"])
    if task["value"] < run.lowest_value:
        run.lowest_value = task["value"]
        copy(run.batch.end[place], run.lowest)


@kernel
def merge(run: Run, query: Query) -> None:
    """Enter the round's outcomes in the archive and the counts. Archive and queue must have room."""
    batch, rows_before = run.batch, run.archive.tree.count
    run.cut_at = run.cut_at if run.queue.count else 0
    # Discoveries take longest, so a round that was cut short would make the box look better explored.
    is_whole = n_wanted(run.archive) < run.max_minima
    for task in batch.tasks[: batch.count]:
        is_whole &= task["outcome"] != Outcome.PENDING and task["outcome"] != Outcome.CUT_SHORT
    for place in range(batch.count):
        task = batch.tasks[place]
        outcome, origin = task["outcome"], task["origin"]
        task["is_new"] = False
        if outcome == Outcome.PENDING or outcome == Outcome.VOID:
            task["row"] = NO_ROW
            continue
        run.nfev += task["nfev"]
        run.njev += task["njev"]
        run.ncev += task["ncev"]
        run.n_nonfinite += task["n_nonfinite"]
        run.nit += origin != Origin.CHOSEN
        run.nlocal += outcome >= Outcome.KNOWN
        run.n_unconverged += outcome == Outcome.UNCONVERGED
        if outcome == Outcome.FOUND and not is_wanted(run.archive, task["value"]):
            outcome = task["outcome"] = Outcome.UNWANTED.value
        if outcome == Outcome.FOUND:
            task["row"] = _register(run, place, rows_before, query)
        elif outcome != Outcome.KNOWN and outcome != Outcome.SKIPPED:
            task["row"] = NO_ROW
        run.tape_wrong |= outcome == Outcome.TAPE_WRONG
        if outcome == Outcome.TAPE_WRONG or outcome == Outcome.CUT_SHORT:
            enqueue(run, Origin.GIVEN.value, batch.start[place])
        if outcome == Outcome.CUT_SHORT:
            run.cut_at = run.allowance
        is_audit = run.audit_origins >> origin & 1 != 0
        is_audit &= is_whole and outcome >= Outcome.UNDEFINED and outcome != Outcome.TAPE_WRONG
        is_audit &= outcome != Outcome.FOUND or task["row"] != NO_ROW
        run.n_audits += is_audit
        run.n_failed_audits += is_audit and outcome == Outcome.UNCONVERGED
        if outcome == Outcome.UNCONVERGED or outcome == Outcome.CUT_SHORT:
            _note_lowest(run, place)
        if task["row"] != NO_ROW:
            _credit(run, place, is_audit)
