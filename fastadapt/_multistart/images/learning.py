"""Learning maps from the minima: two orbits of one value suggest the map that takes one to the other.

That finds what the box does not suggest, such as a mirror about any plane, or one that comes with a swap.
"""

import math

import numpy as np

from ..._archive.archive import Archive, copy_shown
from ..._compile import inlined, kernel
from ..._linalg.kdtree import PERIOD
from ..._objective.evaluator import ROUNDING
from ..._tuning import symmetry as tuned
from ..run import FormulaSays, Run
from .group import Imager, Standing, list_trusted
from .proposals import first_unused_row, has_usual_trials, trials_left

_NO_PLACE = -1


@inlined
def _free_place(imager: Imager) -> int:
    """A place for a new map: an empty one, or that of a map which was of no use; or _NO_PLACE."""
    maps = imager.group.maps
    for k in range(imager.group.n_usual, len(maps)):
        is_given_up = maps[k]["standing"] == Standing.DROPPED and not maps[k]["passes"]
        if is_given_up or maps[k]["standing"] == Standing.VACANT or maps[k]["standing"] == Standing.IMPLIED:
            return k
    return _NO_PLACE


@kernel
def _fits(imager: Imager, k: int, axis: int, source: int, sign: float, shift: float, error: float) -> bool:
    """Whether this signed shift takes the parent's `source` to the image's `axis`. Map k gets it anyway."""
    group, origin, width = imager.group, imager.origin, imager.width
    group.sources[k, axis], group.factors[k, axis] = source, sign * width[source] / width[axis]
    group.offsets[k, axis] = (sign * origin[source] + shift - origin[axis]) / width[axis]
    gap = group.offsets[k, axis] + group.factors[k, axis] * imager.parent[source] - imager.image[axis]
    if imager.kinds[axis] == 2:
        gap = gap - PERIOD * np.rint(gap / PERIOD) if width[source] == width[axis] else math.inf
    is_free = imager.kinds[source] == imager.kinds[axis] and not imager.parts[source]
    if is_free and abs(gap) <= error * (1 + abs(group.factors[k, axis])):
        imager.parts[source] = True
        return True
    return False


@inlined
def _finds_source(imager: Imager, k: int, axis: int, error: float) -> bool:
    """Find a variable that maps to this axis as it is, or mirrored about 0 or about the centre."""
    dim, centre = len(imager.parts), imager.origin[axis] + imager.width[axis] / 2
    for turn in range(dim):
        for sign, shift in ((1.0, 0.0), (-1.0, 0.0), (-1.0, 2 * centre)):
            if _fits(imager, k, axis, (axis + turn) % dim, sign, shift, error):
                return True
    return False


@kernel
def _open_trial(imager: Imager, k: int, parent: int, error: float) -> None:
    entry = imager.group.maps[k]
    entry["standing"], entry["cursor"], entry["error"] = Standing.ON_TRIAL.value, parent, error
    entry["passes"], entry["failures"], imager.answers[k] = 0, 0, FormulaSays.UNASKED.value


@inlined
def _add_single_mirrors(imager: Imager, parent: int, error: float) -> None:
    """Try singly the mirrors that were learnt together. `planes` holds twice the plane of each."""
    group, dim = imager.group, len(imager.parts)
    for mirrored in range(dim):
        k = _free_place(imager)
        if k != _NO_PLACE and not math.isnan(imager.planes[mirrored]):
            for axis in range(dim):
                group.sources[k, axis], group.factors[k, axis], group.offsets[k, axis] = axis, 1.0, 0.0
            group.factors[k, mirrored], group.offsets[k, mirrored] = -1.0, imager.planes[mirrored]
            _open_trial(imager, k, parent, error)


@kernel
def _learn(archive: Archive, imager: Imager, one: int, other: int) -> bool:
    """Put the map from one row to the other on trial; False if they suggest none."""
    group, k, dim, learnt = imager.group, _free_place(imager), archive.tree.dim, 0
    if k == _NO_PLACE:
        return False
    error = tuned.PLACED + archive.rows[one]["x_error"] + archive.rows[other]["x_error"]
    reach = tuned.FIT_ERRORS * error
    copy_shown(archive, one, imager.parent)
    copy_shown(archive, other, imager.image)
    for axis in range(dim):  # `parts` marks the sources that are taken, and `planes` the axes that lack one
        imager.parts[axis] = False
        imager.planes[axis] = math.nan if _fits(imager, k, axis, axis, 1.0, 0.0, reach) else 0.0
    for axis in range(dim):
        if imager.planes[axis] == 0 and _finds_source(imager, k, axis, reach):
            imager.planes[axis] = math.nan
    for axis in range(dim):
        if imager.planes[axis] == 0:
            x, y = imager.parent[axis], imager.image[axis]
            if imager.parts[axis] or min(min(x, y), 1 - max(x, y)) <= 0:
                return False
            group.sources[k, axis], group.factors[k, axis] = axis, -1.0
            group.offsets[k, axis] = imager.planes[axis] = x + y
            learnt += 1
    if learnt > 1 and not imager.has_values:  # any two roots would suggest such a map
        return False
    _open_trial(imager, k, one, error if learnt else 0.0)
    if learnt > 1:
        _add_single_mirrors(imager, one, error)
    return True


@inlined
def _have_one_value(run: Run, imager: Imager, one: int, other: int) -> bool:
    a, b = run.archive.rows[one], run.archive.rows[other]
    error = a["f_error"] + b["f_error"] + tuned.LEARNT_LEVEL * run.fall + 16 * ROUNDING * abs(a["value"])
    is_level = abs(a["shown_value"] - b["shown_value"]) <= error or not imager.has_values
    return is_level and a["isolated"] != 0 and b["isolated"] != 0 and not a["is_symmetric"]


@kernel
def learn_maps(run: Run, imager: Imager) -> None:
    """Learn a map from one more pair of orbits, once the trusted maps have explained all that they can."""
    archive, group = run.archive, imager.group
    if group.twins_cursor == archive.tree.count or trials_left(run, imager, True) <= 0:
        return
    unused, newest = first_unused_row(run, imager), archive.n_orbits
    if unused < group.rows_before or has_usual_trials(run, imager):
        return
    while newest and archive.leaders[newest - 1] >= group.twins_cursor:
        newest -= 1
    for rank in range(newest, archive.n_orbits):
        other = archive.leaders[rank]
        if other >= unused:
            break
        group.twins_cursor = other + 1
        for one in archive.leaders[max(rank - tuned.COMPARED_ORBITS, 0) : rank]:
            if _have_one_value(run, imager, one, other) and _learn(archive, imager, one, other):
                list_trusted(imager)
                return
    group.twins_cursor = max(group.twins_cursor, unused)
