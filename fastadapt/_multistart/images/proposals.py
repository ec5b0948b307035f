"""How many images and trials of maps a round can afford, and which it tries."""

import math

from ..._archive.archive import (
    NO_ROW,
    copy_shown,
    has_ceiling,
    has_classes,
    is_wanted,
    n_wanted,
    to_nearest_image,
)
from ..._archive.sameness import same_minimum
from ..._compile import inlined, kernel
from ..._linalg.vectors import copy, distance
from ..._numerics.sampling import GOLDEN, mix
from ..._tuning import symmetry as tuned
from ..run import FormulaSays, Origin, Outcome, Run
from .group import IS_SHOWN, MAP_PLACE, MOST_IMAGES, PARENT, Imager, Standing, apply_map
from .review import link_rows, measure_orbits


@inlined
def _price(run: Run, imager: Imager) -> int:
    """The calls that an image takes: one, or about one for each variable where a search follows at once."""
    is_searched = False
    for k in imager.group.trusted[: imager.group.n_trusted]:
        is_searched |= imager.answers[k] != FormulaSays.YES
    return run.archive.tree.dim + tuned.SEARCH_CALLS if is_searched and imager.add_candidate is None else 1


@inlined
def _calls_left(run: Run, imager: Imager) -> float:
    group, own = imager.group, run.nfev - imager.group.calls
    allowed = tuned.TIGHT_SHARE * own if imager.is_tight else max(tuned.SHARE * own, imager.advance)
    allowed += max(2 * group.repeats - own, 0)
    return min(allowed, tuned.MOST_SHARE * own * _price(run, imager)) - (group.calls - group.wasted)


@kernel
def trials_left(run: Run, imager: Imager, is_learnt: bool) -> int:
    group, earned = imager.group, run.nfev // tuned.LOOK_SHARE
    allowed = min(tuned.FIRST_LOOK + earned, tuned.LONGEST_LOOK) + tuned.LEARNT_LOOK * is_learnt
    left = allowed + (tuned.REWARD * group.n_trusted + earned if group.n_trusted else 0) - group.wasted
    return min(left, math.ceil(_calls_left(run, imager) / tuned.TRIAL_CALLS)) if imager.is_tight else left


@kernel
def first_unused_row(run: Run, imager: Imager) -> int:
    """The first row whose images are still to be tried, or else the number of rows."""
    group, first = imager.group, run.archive.tree.count
    for k in group.trusted[: group.n_trusted]:
        first = min(first, group.maps[k]["cursor"])
    return first


@kernel
def _due_trials(run: Run, imager: Imager, is_learnt: bool) -> int:
    group, count, most = imager.group, 0, trials_left(run, imager, is_learnt)
    if most <= 0 or not run.fall:
        return 0
    for entry in group.maps[group.n_usual :] if is_learnt else group.maps[: group.n_usual]:
        count += entry["standing"] == Standing.ON_TRIAL and entry["cursor"] < run.archive.tree.count
    return min(count, most)


@inlined
def has_usual_trials(run: Run, imager: Imager) -> bool:
    return _due_trials(run, imager, False) > 0


@inlined
def n_trials(run: Run, imager: Imager) -> int:
    return _due_trials(run, imager, False) + _due_trials(run, imager, True)


@kernel
def image_quota(run: Run, is_forced: bool, imager: Imager) -> int:
    """The most tasks that `propose_images` may add. Once sampling has ended, `is_forced` lifts the cap."""
    affordable = MOST_IMAGES if is_forced else max(_calls_left(run, imager), 0.0) / _price(run, imager)
    unused = run.archive.tree.count - first_unused_row(run, imager)
    most_rows = run.max_minima // (tuned.PARTS_OF_ROWS if has_ceiling(run.archive) and not is_forced else 1)
    count = int(min(affordable, MOST_IMAGES, most_rows - n_wanted(run.archive))) if unused else 0
    return min(max(count, 0) + n_trials(run, imager), MOST_IMAGES)


@inlined
def _has_images(run: Run, index: int) -> bool:
    """Whether to try a row's images. One that stands for a continuous symmetry covers them already."""
    row = run.archive.rows[index]
    return is_wanted(run.archive, row["value"]) and not (row["is_dead"] or row["is_symmetric"])


@inlined
def _is_repeat(run: Run, imager: Imager, parent: int, mask: int) -> bool:
    """Whether the round has the image already. If not, the hash table records it as the next task."""
    archive, code = run.archive, 0
    for axis in range(archive.tree.dim):
        code = mix(code, int(imager.image[axis] * tuned.BINS + GOLDEN))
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
    if gap <= tuned.LINKED_LEVEL * (run.fall + abs(row["shown_value"])):
        link_rows(run, parent, index)
    else:
        imager.group.is_broken = True
    return True


@kernel
def _issue(run: Run, imager: Imager, parent: int, k: int, after: int) -> None:
    """Add the task of a row's image under map k, applied to the image of task `after` unless that is -1.

    For each axis, the task's `grad` holds the parent's axis that lands there, from 1, with its sign.
    """
    batch, group, task = run.batch, imager.group, run.batch.tasks[run.batch.count]
    task["origin"], task["ticket"], task["outcome"] = Origin.IMAGE.value, group.issued, Outcome.PENDING.value
    task["candidate"], task["lowest_value"] = 0, math.inf
    task["notes"][PARENT], task["notes"][MAP_PLACE] = parent, k
    task["is_trial"] = group.maps[k]["standing"] == Standing.ON_TRIAL
    task["n_spots"] = tuned.SPOTS * (group.n_spots < tuned.ALL_SPOTS and not imager.is_tight)
    task["is_off"] = False
    group.n_spots += 0 if task["is_trial"] else task["n_spots"]  # most trials end before their spots
    is_shown = imager.answers[k] == FormulaSays.YES and not run.tape_wrong
    task["notes"][IS_SHOWN] = is_shown and (after < 0 or batch.tasks[after]["notes"][IS_SHOWN] != 0)
    copy(imager.image, batch.start[batch.count])
    for axis in range(run.archive.tree.dim):
        source = group.sources[k, axis]
        earlier = batch.grad[after, source] if after >= 0 else source + 1.0
        batch.grad[batch.count, axis] = earlier if group.factors[k, axis] > 0 else -earlier
    batch.count, group.issued = batch.count + 1, group.issued + 1


@inlined
def _propose_trial(run: Run, imager: Imager, k: int) -> None:
    """Try map k on the next isolated row that it moves, whether or not the image is a row."""
    archive, entry, batch, before = run.archive, imager.group.maps[k], run.batch, run.batch.count
    while entry["cursor"] < archive.tree.count and batch.count == before:
        index, entry["cursor"] = entry["cursor"], entry["cursor"] + 1
        copy_shown(archive, index, imager.parent)
        is_telling = _has_images(run, index) and archive.rows[index]["isolated"] != 0
        if is_telling and apply_map(imager.group, k, archive, imager.parent, imager.image):
            to_nearest_image(archive, imager.parent, imager.image)
            if distance(imager.parent, imager.image) > tuned.LEAST_MOVE + 2 * archive.rows[index]["x_error"]:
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
    """Propose the images of rows, oldest first, and with room to spare the images of those too."""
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
    """Link new rows to their known images, so that no large round is planned as if they were discoveries."""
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
        affordable = min(trials_left(run, imager, k >= group.n_usual), quota - orbits)
        if group.maps[k]["standing"] == Standing.ON_TRIAL and batch.count - first < affordable:
            _propose_trial(run, imager, k)
    if orbits > 0:
        _propose_orbits(run, imager, batch.count + orbits)
        measure_orbits(run, imager.group)
