"""After the merge: images become rows or candidates, orbits unite, and each map gets its due."""

import math

from ..._archive.archive import NO_ROW, has_classes, is_wanted, to_nearest_image
from ..._archive.sameness import Admission
from ..._compile.jit import inlined, kernel, rare
from ..._linalg.vectors import distance
from ..._numerics.sampling import mix
from ..merge import admit_task
from ..run import Origin, Outcome, Run, enqueue
from .census import link, take_census
from .group import Standing
from .imager import MAP_PLACE, PARENT, Imager, reach_of_image
from .implied import list_trusted

_FAILURES = 4  # more than its passes: then a trusted map costs more than it saves
_BESIDE = 1e-3  # of the box
_FADING = 0.1  # the weight of one descent in the typical fall


@inlined
def _has_stayed(run: Run, place: int, x_error: float) -> bool:
    """Whether the search or the check of an image has ended where it began."""
    start, end = run.batch.start[place], run.batch.end[place]
    to_nearest_image(run.archive, start, end)
    return distance(start, end) <= reach_of_image(max(x_error, run.batch.tasks[place]["x_error"]))


@inlined
def _enter(run: Run, place: int, imager: Imager) -> Admission:
    """A minimum that the task has found becomes a row; or, where checks wait, a candidate."""
    archive, task = run.archive, run.batch.tasks[place]
    if imager.add_candidate is None:
        admission = admit_task(run, place, imager.group.rows_before, imager.query)
        if task["is_new"]:
            archive.rows[task["row"]]["found_at"] = run.nfev
        return admission
    for row in archive.rows[: archive.tree.count if has_classes(archive) else 0]:
        if row["label"] == task["label"]:
            return Admission.JOINED
    imager.add_candidate(run, place)
    return Admission.NEW


@inlined
def _judge_map(imager: Imager, k: int, is_borne_out: bool, calls: int) -> bool:
    """Returns whether its standing has changed."""
    entry, before = imager.group.maps[k], imager.group.maps[k]["standing"]
    entry["passes"] += is_borne_out
    entry["failures"] += not is_borne_out
    imager.group.wasted += 0 if is_borne_out else calls
    if before == Standing.ON_TRIAL:
        entry["standing"], entry["cursor"] = (
            Standing.TRUSTED.value if is_borne_out else Standing.DROPPED.value,
            0,
        )
    elif before == Standing.TRUSTED and entry["failures"] > entry["passes"] + _FAILURES:
        entry["standing"] = Standing.DROPPED.value
    return entry["standing"] != before


@rare
def _note_flaw(run: Run, place: int, imager: Imager) -> None:
    """An image is no minimum. Search on both sides, as the flaw may have moved it, or split it in two."""
    task, archive, imager.group.is_broken = run.batch.tasks[place], run.archive, True
    if task["row"] != NO_ROW and not archive.rows[task["row"]]["sample"]:
        run.last_discovery = archive.rows[task["row"]]["sample"] = run.nit
    if task["start_value"] == math.inf:
        return
    for side in (-_BESIDE, _BESIDE):
        x = run.queue.start[enqueue(run, Origin.GIVEN.value, run.batch.start[place])]
        for axis in range(archive.tree.dim):
            share = mix(mix(run.stream_key, task["ticket"]), axis) / 2.0**63
            x[axis] = min(max(x[axis] + side * share, 0.0), 1.0)


@inlined
def _review_image(run: Run, place: int, imager: Imager) -> bool:
    """Returns whether a map's standing has changed."""
    group, archive, task = imager.group, run.archive, run.batch.tasks[place]
    outcome, parent, k = task["outcome"], task["notes"][PARENT], task["notes"][MAP_PLACE]
    is_trusted, is_open = group.maps[k]["standing"] == Standing.TRUSTED, outcome == Outcome.POSTPONED
    is_undone = outcome == Outcome.PENDING or outcome == Outcome.VOID or outcome == Outcome.CUT_SHORT
    group.calls += 0 if outcome == Outcome.PENDING else task["nfev"]
    admission = Admission.JOINED
    if outcome == Outcome.FOUND and is_wanted(archive, task["value"]):
        admission = _enter(run, place, imager)
        run.last_image = run.nit if admission == Admission.NEW else run.last_image
    if is_undone or outcome == Outcome.TAPE_WRONG or admission == Admission.REFUSED:
        for other in group.trusted[: group.n_trusted if is_trusted else 0]:
            group.maps[other]["cursor"] = min(group.maps[other]["cursor"], parent)
        group.maps[k]["cursor"] = min(group.maps[k]["cursor"], parent)
        return False
    is_minimum = outcome == Outcome.FOUND or outcome == Outcome.KNOWN
    is_borne_out = is_open or (is_minimum and _has_stayed(run, place, archive.rows[parent]["x_error"]))
    if is_borne_out and task["row"] != NO_ROW:
        link(run, parent, task["row"])
    if is_trusted and not is_borne_out and outcome != Outcome.UNDEFINED:  # that one breaks a constraint
        _note_flaw(run, place, imager)
    elif has_classes(archive) and admission != Admission.NEW:  # the key knows this symmetry already
        is_borne_out = False
    elif is_open or admission == Admission.DOUBTFUL:
        enqueue(run, Origin.GIVEN.value, run.batch.end[place])
    group.is_broken |= is_borne_out and task["is_off"] != 0
    group.n_spots += task["n_spots"] * (is_borne_out and task["is_trial"] != 0)
    return _judge_map(imager, k, is_borne_out, task["nfev"])


@inlined
def _review_check(run: Run, place: int, imager: Imager) -> None:
    """The check of a candidate matters here only if that is an image."""
    task, end = run.batch.tasks[place], run.batch.tasks[place]["candidate"] - 1
    parent = NO_ROW if imager.parent_of_checked is None else imager.parent_of_checked(run, place)
    if parent == NO_ROW or task["outcome"] < Outcome.KNOWN or task["outcome"] == Outcome.CUT_SHORT:
        return
    if task["outcome"] == Outcome.UNCONVERGED or not _has_stayed(run, place, run.guide.rows[end]["x_error"]):
        _note_flaw(run, place, imager)
    elif task["row"] != NO_ROW:
        link(run, parent, task["row"])


@kernel
def review_images(run: Run, imager: Imager) -> None:
    group, has_changed = imager.group, False
    for place in range(run.batch.count):
        task = run.batch.tasks[place]
        if task["origin"] == Origin.IMAGE:
            has_changed |= _review_image(run, place, imager)
        elif task["candidate"]:
            _review_check(run, place, imager)
        elif task["outcome"] >= Outcome.SKIPPED:
            group.repeats += 0 if task["is_new"] else task["nfev"]
            fall = task["start_value"] - task["value"]
            if run.audit_origins >> task["origin"] & 1 and 0 < fall < math.inf:
                run.fall = run.fall * (fall / run.fall) ** _FADING if run.fall else fall
    if has_changed:
        list_trusted(imager)
    if has_changed or group.n_trusted:
        take_census(run, group)
        run.has_whole_orbits = group.n_trusted > 0 and not run.queue.count
        for entry in group.maps:
            if entry["passes"] and entry["standing"] != Standing.IMPLIED:
                run.has_whole_orbits &= entry["cursor"] == run.archive.tree.count and not entry["failures"]
