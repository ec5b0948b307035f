"""Which images a round tries."""

import math

from ..._archive.archive import NO_ROW, copy_shown, has_classes, is_wanted, to_nearest_image
from ..._archive.sameness import same_minimum
from ..._compile.jit import inlined, kernel
from ..._linalg.vectors import copy, distance
from ..._numerics.sampling import GOLDEN, mix
from ..run import Answer, Origin, Outcome, Run
from .census import link, take_census
from .group import Standing, apply_map
from .imager import IS_SHOWN, MAP_PLACE, PARENT, Imager
from .quota import first_unused_row, n_trials, trials_left

_LEVEL = 1e-6  # of a typical fall: two rows that differ by more are no images of each other
_MOVED = 1e-3  # of the box: a row that a map moves by less says nothing of it
# Random points at which a map is tried, with one image and with all. A flaw changes the values over far more
# of the box than leads to any minimum that it makes, and a point costs two calls.
_SPOTS, _ALL_SPOTS = 3, 24
_BINS = 128  # to a side of the box: far wider than the error of a row


@inlined
def _has_images(run: Run, index: int) -> bool:
    """A row that stands for a continuous symmetry under a key stands for its images too."""
    row = run.archive.rows[index]
    return is_wanted(run.archive, row["value"]) and not (row["is_dead"] or row["is_symmetric"])


@inlined
def _is_repeat(run: Run, imager: Imager, parent: int, mask: int) -> bool:
    """Whether the round has the image already. If not, it is noted as the next task."""
    archive, code = run.archive, 0
    for axis in range(archive.tree.dim):
        code = mix(code, int(imager.image[axis] * _BINS + GOLDEN))
    reach = archive.xtol + archive.rows[parent]["x_error"]
    while imager.seen[code & mask]:
        if distance(imager.image, run.batch.start[imager.seen[code & mask] - 1]) <= reach:
            return True
        code = (code & mask) + 1
    imager.seen[code & mask] = run.batch.count + 1
    return False


@kernel
def _is_listed(run: Run, imager: Imager, parent: int) -> bool:
    """Whether the image is a row or a candidate. Both then join one orbit, if they have one value."""
    archive, row = run.archive, run.archive.rows[parent]
    index, _ = same_minimum(archive, imager.image, -math.inf, row["x_error"], 0.0, False, imager.query)
    if index == NO_ROW:
        return imager.joins_end is not None and imager.joins_end(run, parent, imager.image)
    other = archive.rows[index]
    gap = abs(row["shown_value"] - other["shown_value"]) - row["f_error"] - other["f_error"]
    if gap <= _LEVEL * (run.fall + abs(row["shown_value"])):
        link(run, parent, index)
    else:
        imager.group.is_broken = True
    return True


@kernel
def _issue(run: Run, imager: Imager, parent: int, k: int, after: int) -> None:
    """The task of the image under map k, which may come after the maps of another task.

    The task's `grad` says how the parent's axes are laid out there: the source, from 1, with the sign.
    """
    batch, group, task = run.batch, imager.group, run.batch.tasks[run.batch.count]
    task["origin"], task["ticket"], task["outcome"] = Origin.IMAGE.value, group.issued, Outcome.PENDING.value
    task["candidate"], task["lowest_value"] = 0, math.inf
    task["notes"][PARENT], task["notes"][MAP_PLACE] = parent, k
    task["is_trial"] = group.maps[k]["standing"] == Standing.ON_TRIAL
    task["n_spots"], task["is_off"] = _SPOTS * (group.n_spots < _ALL_SPOTS and not imager.is_tight), False
    group.n_spots += 0 if task["is_trial"] else task["n_spots"]  # most trials end before their spots
    is_shown = imager.answers[k] == Answer.YES and not run.tape_wrong
    task["notes"][IS_SHOWN] = is_shown and (after < 0 or batch.tasks[after]["notes"][IS_SHOWN] != 0)
    copy(imager.image, batch.start[batch.count])
    for axis in range(run.archive.tree.dim):
        source = group.sources[k, axis]
        earlier = batch.grad[after, source] if after >= 0 else source + 1.0
        batch.grad[batch.count, axis] = earlier if group.factors[k, axis] > 0 else -earlier
    batch.count, group.issued = batch.count + 1, group.issued + 1


@inlined
def _propose_trial(run: Run, imager: Imager, k: int) -> None:
    """On the next isolated row that the map moves, whether or not the image is a row."""
    archive, entry, batch, before = run.archive, imager.group.maps[k], run.batch, run.batch.count
    while entry["cursor"] < archive.tree.count and batch.count == before:
        index, entry["cursor"] = entry["cursor"], entry["cursor"] + 1
        copy_shown(archive, index, imager.parent)
        is_telling = _has_images(run, index) and archive.rows[index]["isolated"] != 0
        if is_telling and apply_map(imager.group, k, archive, imager.parent, imager.image):
            to_nearest_image(archive, imager.parent, imager.image)
            if distance(imager.parent, imager.image) > _MOVED + 2 * archive.rows[index]["x_error"]:
                _issue(run, imager, index, k, -1)


@kernel
def _propose_image(run: Run, imager: Imager, parent: int, k: int, after: int, mask: int) -> None:
    archive = run.archive
    x = run.batch.start[after] if after >= 0 else imager.parent
    if apply_map(imager.group, k, archive, x, imager.image):
        if not _is_listed(run, imager, parent) and not _is_repeat(run, imager, parent, mask):
            _issue(run, imager, parent, k, after)


@inlined
def _propose_orbits(run: Run, imager: Imager, end: int) -> None:
    """The images of rows, oldest first. With room to spare theirs follow, and an orbit takes one round."""
    archive, group, batch, size = run.archive, imager.group, run.batch, 2
    while size < 2 * (end - batch.count):
        size *= 2
    for slot in range(size):
        imager.seen[slot] = 0
    after = batch.count
    for index in range(first_unused_row(run, imager), archive.tree.count):
        copy_shown(archive, index, imager.parent)
        for k in group.trusted[: group.n_trusted]:
            if group.maps[k]["cursor"] == index and batch.count < end:
                group.maps[k]["cursor"] += 1
                if _has_images(run, index):
                    _propose_image(run, imager, index, k, -1, size - 1)
        if batch.count == end:
            return
    while after < batch.count < end and not has_classes(archive):  # under a key, most images are no new rows
        parent = batch.tasks[after]["notes"][PARENT]
        for k in group.trusted[: group.n_trusted if archive.rows[parent]["isolated"] else 0]:
            if batch.count < end:
                _propose_image(run, imager, parent, k, after, size - 1)
        after += 1


@kernel
def link_new_rows(run: Run, imager: Imager) -> None:
    """To their known images. A large round must not be planned on the belief that they were discoveries."""
    archive, group = run.archive, imager.group
    for index in range(group.rows_before, archive.tree.count):
        copy_shown(archive, index, imager.parent)
        for k in group.trusted[: group.n_trusted if _has_images(run, index) else 0]:
            if apply_map(group, k, archive, imager.parent, imager.image):
                _is_listed(run, imager, index)


@kernel
def propose_images(run: Run, quota: int, imager: Imager) -> None:
    """Add up to this many tasks to the round."""
    group, batch, first = imager.group, run.batch, run.batch.count
    orbits = quota - n_trials(run, imager)
    for turn in range(len(group.maps) if orbits < quota else 0):
        k = (turn + group.n_usual) % len(group.maps)  # the learnt ones first
        is_affordable = batch.count - first < min(
            trials_left(run, imager, k >= group.n_usual), quota - orbits
        )
        if group.maps[k]["standing"] == Standing.ON_TRIAL and is_affordable:
            _propose_trial(run, imager, k)
    if orbits > 0:
        _propose_orbits(run, imager, batch.count + orbits)
        take_census(run, imager.group)
