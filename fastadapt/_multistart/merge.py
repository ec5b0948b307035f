"""The end of a round: its outcomes enter the archive and the counts, in the order of the tasks."""

from .._archive.archive import NO_ROW, Key, add, improve, same_class, same_minimum, shows_better
from .._compile.jit import inlined, kernel
from .._linalg.kdtree import bring_near
from .._linalg.nearest import EVERY_LEAF, Query, nearest
from .._linalg.vectors import copy, distance
from .._local.barrier import doubtful_reach
from .._local.finding import Outcome
from .run import Origin, Run, enqueue

_ALIKE = 1000  # levels: noise may have stopped a search this far above its minimum


@kernel
def _register(run: Run, place: int, rows_before: int, query: Query) -> int:
    """The row of a minimum that was unknown when the round began, or NO_ROW if it must go without."""
    archive, task, end = run.archive, run.batch.tasks[place], run.batch.end[place]
    is_strict = task["isolated"] != 0 and task["blur"] == 0
    row, is_better = same_minimum(archive, end, task["value"], task["blur"], task["level"], is_strict, query)
    if is_better and task["isolated"]:
        improve(archive, row, end, task["value"], task["blur"])
    if row == NO_ROW and archive.key != Key.NONE:
        if archive.key == Key.FUNCTION and not task["label"]:
            return NO_ROW
        row = same_class(archive, task["value"], task["level"], task["level"], task["label"])
        if row != NO_ROW and shows_better(archive, row, end):
            improve(archive, row, end, task["value"], task["blur"])
    is_full = archive.tree.count - archive.n_above >= run.max_minima
    if row != NO_ROW or is_full:
        return row
    for rank in range(0 if task["isolated"] or archive.key != Key.NONE else archive.n_flat):
        other = archive.rows[archive.flat_rows[rank]]
        if abs(other["value"] - task["value"]) > task["level"] + other["level"]:
            continue
        if task["is_dead"]:
            other["is_dead"], other["level"] = True, other["level"] + abs(other["value"] - task["value"])
            return archive.flat_rows[rank]
        if archive.flat_rows[rank] >= rows_before:
            enqueue(run, Origin.GIVEN.value, end)  # only a search can tell whether it is the same set
            return NO_ROW
    reach = doubtful_reach(is_strict, task["njev"] > 0)
    if reach and nearest(archive.tree, end, 1, reach, EVERY_LEAF, query) and query.index[0] >= rows_before:
        other = archive.rows[query.index[0]]
        if is_strict or abs(other["value"] - task["value"]) <= _ALIKE * (task["level"] + other["level"]):
            enqueue(run, Origin.GIVEN.value, end)  # and whether a barrier parts the two
            return NO_ROW
    task["is_new"], archive.rows[archive.tree.count]["label"] = True, task["label"]
    return add(archive, end, task["value"], task["blur"], task["level"], task["isolated"] != 0)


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
    bring_near(run.archive.tree, run.batch.start[place], run.archive.tree.points[task["row"]])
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
        run.failed_level = min(run.failed_level, task["value"] + task["level"])
    if task["value"] < run.lowest_value:
        run.lowest_value = task["value"]
        copy(run.batch.end[place], run.lowest)


@kernel
def merge(run: Run, query: Query) -> None:
    """Enter the round's outcomes in the archive and the counts. Archive and queue must have room."""
    batch, rows_before = run.batch, run.archive.tree.count
    run.cut_at = run.cut_at if run.queue.count else 0
    # Discoveries take longest, so a round that was cut short would make the box look better explored.
    is_whole = run.archive.tree.count - run.archive.n_above < run.max_minima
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
        if outcome == Outcome.FOUND and task["value"] > run.archive.ceiling:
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
