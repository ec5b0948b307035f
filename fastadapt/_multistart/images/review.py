"""After the merge: checked images become rows, orbits unite, and each map gets its due."""

import math

from ..._archive.archive import NO_ROW, has_classes, is_wanted
from ..._archive.sameness import Admission
from ..._compile.jit import inlined, kernel, rare
from ..._numerics.sampling import mix
from ..merge import register
from ..run import Origin, Outcome, Run, enqueue
from .census import link, take_census
from .group import Standing
from .imager import MAP_PLACE, PARENT, Imager
from .implied import list_trusted

_FAILURES = 4  # more than its passes: then a trusted map costs more than it saves
_BESIDE = 1e-3  # of the box
_FADING = 0.1  # the weight of one descent in the typical fall


@inlined
def _enter(run: Run, place: int, imager: Imager) -> Admission:
    archive, batch, task = run.archive, run.batch, run.batch.tasks[place]
    parent = task["notes"][PARENT]
    for k in range(batch.active.shape[1]):
        batch.active[place, k] = archive.active[parent, batch.active[place, k] - 1] * (
            batch.active[place, k] > 0
        )
    admission = register(run, place, imager.group.rows_before, imager.query)
    if task["is_new"]:
        archive.rows[task["row"]]["found_at"] = run.nfev
    if task["row"] != NO_ROW:
        if imager.enter is not None:
            imager.enter(run, place, admission)
        link(run, parent, task["row"])
    return admission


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
def _search_beside(run: Run, place: int) -> None:
    """On both sides of an image, since a flaw may have moved its minimum, or split it in two."""
    ticket, archive = run.batch.tasks[place]["ticket"], run.archive
    for side in (-_BESIDE, _BESIDE):
        x = run.queue.start[enqueue(run, Origin.GIVEN.value, run.batch.start[place])]
        for axis in range(archive.tree.dim):
            share = mix(mix(run.stream_key, ticket), axis) / 2.0**63
            x[axis] = min(max(x[axis] + side * share, 0.0), 1.0)


@inlined
def _review_image(run: Run, place: int, imager: Imager) -> bool:
    """Returns whether a map's standing has changed."""
    group, archive, task = imager.group, run.archive, run.batch.tasks[place]
    outcome, parent, k = task["outcome"], task["notes"][PARENT], task["notes"][MAP_PLACE]
    is_trusted, is_open = group.maps[k]["standing"] == Standing.TRUSTED, outcome == Outcome.POSTPONED
    is_borne_out = is_open or outcome == Outcome.FOUND
    is_undone = outcome == Outcome.PENDING or outcome == Outcome.VOID or outcome == Outcome.CUT_SHORT
    group.calls += 0 if outcome == Outcome.PENDING else task["nfev"]
    if outcome == Outcome.FOUND and is_wanted(archive, task["value"]):
        admission = _enter(run, place, imager)
        is_open, is_undone = admission == Admission.DOUBTFUL, admission == Admission.REFUSED
    if is_undone:
        for other in group.trusted[: group.n_trusted if is_trusted else 0]:
            group.maps[other]["cursor"] = min(group.maps[other]["cursor"], parent)
        group.maps[k]["cursor"] = min(group.maps[k]["cursor"], parent)
        return False
    if has_classes(archive) and not task["is_new"]:  # the key knows this symmetry already
        is_borne_out = is_open = False
    is_refuted = outcome == Outcome.REFUTED or outcome == Outcome.UNLIKE
    group.is_broken |= (is_trusted and is_refuted) or (is_borne_out and task["is_off"] != 0)
    group.n_spots += task["n_spots"] * (is_borne_out and task["is_trial"] != 0)
    if is_open:
        enqueue(run, Origin.GIVEN.value, run.batch.start[place])
    elif is_trusted and is_refuted and task["value"] < math.inf:
        _search_beside(run, place)
    return _judge_map(imager, k, is_borne_out, task["nfev"])


@kernel
def review_images(run: Run, imager: Imager) -> None:
    group, has_changed = imager.group, False
    for place in range(run.batch.count):
        task = run.batch.tasks[place]
        if task["origin"] == Origin.IMAGE:
            has_changed |= _review_image(run, place, imager)
        elif task["outcome"] >= Outcome.SKIPPED and not task["candidate"]:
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
