"""After the merge: images become rows or candidates, their orbits unite, and each map is judged."""

import math

from ..._archive.archive import (
    NO_ROW,
    Archive,
    has_classes,
    is_wanted,
    leader_of,
    list_leaders,
    to_nearest_image,
    unite,
)
from ..._archive.sameness import Admission, same_minimum
from ..._compile import Struct, Vector, inlined, kernel, rare
from ..._linalg.nearest import Query
from ..._linalg.vectors import distance
from ..._numerics.sampling import mix
from ..._tuning import symmetry as tuned
from ..candidates import NO_SAMPLE, Candidates, Fate, add_end, is_waiting
from ..merge import admit_task, read_finding
from ..run import Origin, Outcome, Run, enqueue
from .group import MAP_PLACE, PARENT, Group, Imager, Standing, list_trusted, reach_of_image


@kernel
def link_rows(run: Run, one: int, other: int) -> None:
    """Unite the orbits of two rows that are images of each other."""
    run.is_dated &= not unite(run.archive, one, other)
    unite(run.guide, run.archive.rows[one]["end"], run.archive.rows[other]["end"])


@inlined
def _samples_in(run: Run, archive: Archive, index: int) -> int:
    return run.guide.rows[leader_of(run.guide, archive.rows[index]["end"])]["count"]


@inlined
def _unevenness(run: Run, archive: Archive) -> float:
    """How unequal the basins are, by Simpson's index, with an orbit's samples shared among its members."""
    samples = members = pairs = 0.0
    for index in archive.leaders[: min(archive.n_orbits, tuned.COUNTED_ORBITS)]:
        count, size = _samples_in(run, archive, index), archive.rows[index]["n_images"] + 1
        samples, members, pairs = samples + count, members + size, pairs + count * (count - 1) / size
    excess = pairs * members / max(samples * (samples - 1), 1.0)
    return min(math.log(max(excess / tuned.EVEN, 1.0)) / math.log(tuned.UNEVEN_STEP), tuned.MOST_UNEVENNESS)


@kernel
def _orbit_size(run: Run, index: int) -> int:
    """The size of a row's orbit. Candidates count, as most of its images may still be among them."""
    return run.guide.rows[leader_of(run.guide, run.archive.rows[index]["end"])]["n_images"] + 1


@inlined
def _typical_size(run: Run, archive: Archive) -> float:
    """The harmonic mean size of the orbits that audits met. Among even basins, that is the mean of all."""
    audits, orbits = 1.0, archive.n_orbits / archive.tree.count
    for index in range(min(archive.tree.count, tuned.COUNTED_ROWS)):
        hits = archive.rows[index]["audit_hits"]
        if hits:
            audits, orbits = audits + hits, orbits + hits / _orbit_size(run, index)
    return audits / orbits


@kernel
def measure_orbits(run: Run, group: Group) -> None:
    """Update what the stopping rule knows of the orbits. It must follow each round, and any new links."""
    archive = run.archive
    list_leaders(archive)
    list_leaders(run.guide)
    if not run.is_dated:
        run.is_dated, run.last_discovery = True, 0
        for index in archive.leaders[: archive.n_orbits]:
            run.last_discovery = max(run.last_discovery, archive.rows[index]["sample"])
    is_symmetric = group.n_trusted > 0 and not group.is_broken and not has_classes(archive)
    run.orbit_size = _typical_size(run, archive) if is_symmetric else 1.0
    run.unevenness, run.n_singletons = _unevenness(run, archive) if group.n_trusted else 0.0, 0
    for index in archive.leaders[max(archive.n_orbits - tuned.COUNTED_ORBITS, 0) : archive.n_orbits]:
        row = archive.rows[index]
        is_counted = row["sample"] > 0 and is_wanted(archive, row["value"])
        run.n_singletons += is_counted and _samples_in(run, archive, index) == 1


class ImageCandidates(Struct):
    """Where checks wait, an image becomes a candidate. It guides descents at once, until it is checked."""

    candidates: Candidates
    query: Query


@inlined
def _unite_ends(run: Run, parent: int, end: int, ends: ImageCandidates) -> None:
    """Unite two orbits of end points. Their leader notes the row that the others join once checked."""
    unite(run.guide, run.archive.rows[parent]["end"], end)
    ends.candidates.ends[leader_of(run.guide, end)]["parent"] = parent + 1


@kernel
def joins_end(run: Run, parent: int, image: Vector, ends: ImageCandidates) -> bool:
    """Whether this image of a row is already a bowl or an image among the end points. It joins the orbit."""
    guide, own = ends.candidates.archive, run.archive.rows[parent]["end"]
    end, _ = same_minimum(guide, image, -math.inf, guide.rows[own]["x_error"], 0.0, False, ends.query)
    if end == NO_ROW:
        return False
    note = ends.candidates.ends[end]
    if note["sample"] != NO_SAMPLE and not guide.rows[end]["has_bowl"]:
        return False
    note["sample"] = NO_SAMPLE if is_waiting(note["fate"]) else note["sample"]
    _unite_ends(run, parent, end, ends)
    return True


@kernel
def add_candidate(run: Run, place: int, ends: ImageCandidates) -> None:
    """Add an image with the errors of its parent's end point. The image of a kink skips the quick check."""
    task, x, finding = run.batch.tasks[place], run.batch.end[place], run.finding
    guide, parent = ends.candidates.archive, run.archive.rows[task["notes"][PARENT]]
    if joins_end(run, task["notes"][PARENT], x, ends):
        return
    read_finding(run, place)
    own = guide.rows[parent["end"]]
    finding.x_error, finding.f_error, finding.label = own["x_error"], own["f_error"], 0
    finding.has_bowl = parent["is_exact"] != 0 or parent["has_bowl"] != 0
    end = add_end(ends.candidates, x, task["value"], finding, NO_SAMPLE)
    ends.candidates.ends[end]["fate"] = Fate.WAITING.value if finding.has_bowl else Fate.HARD.value
    for axis in range(guide.tree.dim):  # the task's `grad` says where each of the parent's axes has gone
        source = int(abs(run.batch.grad[place, axis])) - 1
        ends.candidates.curvatures[end, axis] = ends.candidates.curvatures[parent["end"], source]
    _unite_ends(run, task["notes"][PARENT], end, ends)


@kernel
def parent_of_checked(run: Run, place: int, ends: ImageCandidates) -> int:
    """If the task checks a candidate that is an image, return a row of its orbit; and otherwise NO_ROW."""
    end, notes = run.batch.tasks[place]["candidate"] - 1, ends.candidates.ends
    is_image = end >= 0 and notes[end]["sample"] == NO_SAMPLE
    return notes[leader_of(run.guide, end)]["parent"] - 1 if is_image else NO_ROW


@inlined
def _ended_at_start(run: Run, place: int, x_error: float) -> bool:
    """Whether the search or the check of an image has ended where it began."""
    start, end = run.batch.start[place], run.batch.end[place]
    to_nearest_image(run.archive, start, end)
    return distance(start, end) <= reach_of_image(max(x_error, run.batch.tasks[place]["x_error"]))


@inlined
def _admit_image(run: Run, place: int, imager: Imager) -> Admission:
    """Make the task's minimum a row, or a candidate where checks wait."""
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
def _judge_map(imager: Imager, k: int, is_confirmed: bool, calls: int) -> bool:
    """Count an image for or against its map. Returns whether the map's standing has changed."""
    entry, before = imager.group.maps[k], imager.group.maps[k]["standing"]
    entry["passes"] += is_confirmed
    entry["failures"] += not is_confirmed
    imager.group.wasted += 0 if is_confirmed else calls
    if before == Standing.ON_TRIAL:
        entry["standing"] = Standing.TRUSTED.value if is_confirmed else Standing.DROPPED.value
        entry["cursor"] = 0
    elif before == Standing.TRUSTED and entry["failures"] > entry["passes"] + tuned.MOST_FAILURES:
        entry["standing"] = Standing.DROPPED.value
    return entry["standing"] != before


@rare
def _note_flaw(run: Run, place: int, imager: Imager) -> None:
    """Search on both sides of an image that is no minimum, as a flaw may have moved or split the minimum."""
    task, archive, imager.group.is_broken = run.batch.tasks[place], run.archive, True
    if task["row"] != NO_ROW and not archive.rows[task["row"]]["sample"]:
        run.last_discovery = archive.rows[task["row"]]["sample"] = run.nit
    if task["start_value"] == math.inf:
        return
    for side in (-tuned.BESIDE_FLAW, tuned.BESIDE_FLAW):
        x = run.queue.start[enqueue(run, Origin.GIVEN.value, run.batch.start[place])]
        for axis in range(archive.tree.dim):
            share = mix(mix(run.stream_key, task["ticket"]), axis) / 2.0**63
            x[axis] = min(max(x[axis] + side * share, 0.0), 1.0)


@inlined
def _review_image(run: Run, place: int, imager: Imager) -> bool:
    """Take in the outcome of an image's task. Returns whether a map's standing has changed."""
    group, archive, task = imager.group, run.archive, run.batch.tasks[place]
    outcome, parent, k = task["outcome"], task["notes"][PARENT], task["notes"][MAP_PLACE]
    is_trusted, is_open = group.maps[k]["standing"] == Standing.TRUSTED, outcome == Outcome.POSTPONED
    is_undone = outcome == Outcome.PENDING or outcome == Outcome.VOID or outcome == Outcome.CUT_SHORT
    group.calls += 0 if outcome == Outcome.PENDING else task["nfev"]
    admission = Admission.JOINED
    if outcome == Outcome.FOUND and is_wanted(archive, task["value"]):
        admission = _admit_image(run, place, imager)
        run.last_image = run.nit if admission == Admission.NEW else run.last_image
    if is_undone or outcome == Outcome.TAPE_WRONG or admission == Admission.REFUSED:
        for other in group.trusted[: group.n_trusted if is_trusted else 0]:
            group.maps[other]["cursor"] = min(group.maps[other]["cursor"], parent)
        group.maps[k]["cursor"] = min(group.maps[k]["cursor"], parent)
        return False
    is_minimum = outcome == Outcome.FOUND or outcome == Outcome.KNOWN
    is_confirmed = is_open or (is_minimum and _ended_at_start(run, place, archive.rows[parent]["x_error"]))
    if is_confirmed and task["row"] != NO_ROW:
        link_rows(run, parent, task["row"])
    if is_trusted and not is_confirmed and outcome != Outcome.UNDEFINED:  # which breaks a constraint
        _note_flaw(run, place, imager)
    elif has_classes(archive) and admission != Admission.NEW:  # the key knows this symmetry already
        is_confirmed = False
    elif is_open or admission == Admission.DOUBTFUL:
        enqueue(run, Origin.GIVEN.value, run.batch.end[place])
    group.is_broken |= is_confirmed and task["is_off"] != 0
    group.n_spots += task["n_spots"] * (is_confirmed and task["is_trial"] != 0)
    return _judge_map(imager, k, is_confirmed, task["nfev"])


@inlined
def _review_check(run: Run, place: int, imager: Imager) -> None:
    """Take in the check of a candidate, if that is an image."""
    task, end = run.batch.tasks[place], run.batch.tasks[place]["candidate"] - 1
    parent = NO_ROW if imager.parent_of_checked is None else imager.parent_of_checked(run, place)
    if parent == NO_ROW or task["outcome"] < Outcome.KNOWN or task["outcome"] == Outcome.CUT_SHORT:
        return
    x_error = run.guide.rows[end]["x_error"]
    if task["outcome"] == Outcome.UNCONVERGED or not _ended_at_start(run, place, x_error):
        _note_flaw(run, place, imager)
    elif task["row"] != NO_ROW:
        link_rows(run, parent, task["row"])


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
                run.fall = run.fall * (fall / run.fall) ** tuned.FALL_WEIGHT if run.fall else fall
    if has_changed:
        list_trusted(imager)
    if has_changed or group.n_trusted:
        measure_orbits(run, group)
        run.has_whole_orbits = group.n_trusted > 0 and not run.queue.count
        for entry in group.maps:
            if entry["passes"] and entry["standing"] != Standing.IMPLIED:
                run.has_whole_orbits &= entry["cursor"] == run.archive.tree.count and not entry["failures"]
