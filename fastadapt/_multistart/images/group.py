"""The maps that a run tries or trusts, and which of them follow from the others."""

import functools
import math
from collections.abc import Callable
from enum import IntEnum
from typing import Annotated

import numba
import numpy as np

from ..._archive.archive import Archive, to_canonical
from ..._arrays import Arrays, Table
from ..._compile import IntegerMatrix, Integers, Matrix, Struct, Vector, inlined, kernel
from ..._linalg.nearest import Query
from ..._linalg.vectors import give_vectors
from ..._objective.box import Box
from ..._symmetry.maps import Map, cube_origin, from_cube, in_cube
from ..._symmetry.usual import Range, ranges_of, usual_maps
from ..._tuning import symmetry as tuned
from ..run import Run

ON_FACE = 1e-11  # a point within this share of the box of a bound is on it, as in Newton's check
MOST_IMAGES = 4096  # a round holds at most this many images
PARENT, MAP_PLACE, IS_SHOWN = range(3)  # the notes of an image's task
_LEAST_SPARE, _MOST_SPARE = 8, 128  # learnt maps get two places for each variable, within these limits


class Standing(IntEnum):
    """The state of a place in the table of maps. Checkpoints store these numbers."""

    VACANT = 0
    ON_TRIAL = 1
    TRUSTED = 2
    DROPPED = 3  # the function does not confirm it, or too seldom
    IMPLIED = 4  # it follows from trusted maps, and so needs neither a trial nor a name


MAP = np.dtype(
    [
        ("standing", "i8"),
        ("cursor", "i8"),  # the next row to which it is applied
        ("passes", "i8"),  # the number of its images that the function has confirmed
        ("failures", "i8"),
        ("error", "f8"),  # how far off its planes may be, as a share of the box, if they were learnt
    ]
)
Maps = Annotated[Table, numba.from_dtype(MAP)[::1]]


class Group(Struct):
    """A checkpoint keeps it. Map k takes x to ``offsets[k] + factors[k] * x[sources[k]]``, in the cube."""

    maps: Maps
    sources: IntegerMatrix
    factors: Matrix
    offsets: Matrix
    n_usual: int  # the first maps are those that the box suggests, and the learnt ones follow
    trusted: Integers  # the places of the trusted maps
    n_trusted: int

    issued: int  # the tasks of images so far
    rows_before: int  # the number of rows before the round in hand
    calls: int  # the calls of all those tasks
    wasted: int  # the calls of those that confirmed no map
    repeats: int  # the calls of samples that found nothing new
    n_spots: int  # the random points at which maps have been tested
    twins_cursor: int  # the next row from which a map may be learnt
    is_broken: bool  # the function has refuted a trusted map, at an image or at such a point

    def __init__(self, box: Box) -> None:
        for name, array in _usual_table(_Hashed(box)).items():
            setattr(self, name, array.copy())
        self.n_usual = int(np.count_nonzero(self.maps["standing"]))
        self.trusted = np.zeros(len(self.maps), np.int64)

    def used(self, box: Box) -> list[Map]:
        is_used = (self.maps["passes"] > 0) & (self.maps["standing"] != Standing.IMPLIED.value)
        return [
            from_cube(self.sources[k], self.factors[k], self.offsets[k], box, self.maps["error"][k] + ON_FACE)
            for k in np.flatnonzero(is_used)
        ]


class _Hashed(tuple[Range, ...]):
    """A box, as the key of a cache."""

    box: Box

    def __new__(cls, box: Box) -> "_Hashed":
        self = super().__new__(cls, ranges_of(box))
        self.box = box
        return self


@functools.lru_cache(16)
def _usual_table(key: _Hashed) -> Arrays:
    usual, dim = usual_maps(tuple(key)), key.box.dim
    count = len(usual) + min(max(2 * dim, _LEAST_SPARE), _MOST_SPARE)
    maps, sources = np.zeros(count, MAP), np.zeros((count, dim), np.int64)
    factors, offsets = np.zeros((2, count, dim))
    for k, moves in enumerate(usual):
        maps["standing"][k], (sources[k], factors[k], offsets[k]) = Standing.ON_TRIAL, in_cube(moves, key.box)
    return {"maps": maps, "sources": sources, "factors": factors, "offsets": offsets}


@kernel
def apply_map(group: Group, k: int, archive: Archive, x: Vector, out: Vector) -> bool:
    """Write the image of x. False if that lies outside the box, or x lies on a bound and its image not."""
    near = ON_FACE + group.maps[k]["error"]
    for axis in range(archive.tree.dim):
        own = x[group.sources[k, axis]]
        out[axis] = group.offsets[k, axis] + group.factors[k, axis] * own
        if not archive.tree.period[axis]:
            room = min(out[axis], 1 - out[axis])
            to_face = out[axis] if (own <= 0) == (group.factors[k, axis] > 0) else 1 - out[axis]
            if room < -near or (min(own, 1 - own) <= 0 and to_face > near):
                return False
            out[axis] = np.rint(out[axis]) if room <= near else out[axis]
    to_canonical(archive, out)
    return True


@inlined
def is_identity_on(group: Group, k: int, axis: int) -> bool:
    is_in_place = group.sources[k, axis] == axis and group.factors[k, axis] > 0
    return is_in_place and abs(group.offsets[k, axis]) < ON_FACE


class Imager(Struct):
    """The group of a run, with the work space of the kernels that use it between rounds."""

    group: Group
    advance: float  # the calls that images may take while samples still find new minima
    is_tight: bool  # the budget is so small that images may take hardly any of it
    has_values: bool  # values tell minima apart, as they do not tell roots apart
    answers: Integers  # whether each map is a symmetry, as a `FormulaSays`; a resumed run asks again

    # Where checks wait, `review` supplies these.
    joins_end: Callable[[Run, int, Vector], bool] | None
    add_candidate: Callable[[Run, int], None] | None
    parent_of_checked: Callable[[Run, int], int] | None

    origin: Vector  # these three describe the box, as in `cube_origin`
    width: Vector
    kinds: Integers

    query: Query
    seen: Integers  # a hash table of the places, from 1, of the images in the round
    image: Vector
    parent: Vector
    parts: Integers  # variables that trusted swaps can exchange have the same number here
    planes: Vector  # the plane in which each variable alone is mirrored, or NaN

    def __init__(self, box: Box, has_values: bool) -> None:
        self.group, self.has_values, self.advance = Group(box), has_values, math.inf
        self.origin, self.width = cube_origin(box), box.width
        self.kinds = box.is_log + 2 * box.is_periodic.astype(np.int64)
        self.query, self.seen = Query(), np.empty(2 * MOST_IMAGES, np.int64)
        self.parts, self.answers = np.zeros(box.dim, np.int64), np.zeros(len(self.group.maps), np.int64)
        give_vectors(self, box.dim, "image", "parent", "planes")


@inlined
def reach_of_image(x_error: float) -> float:
    """A minimum that lies farther from the image of a row with this error is not that image."""
    return max(tuned.IMAGE_REACH, tuned.IMAGE_ERRORS * x_error)


@kernel
def _is_implied(imager: Imager, k: int) -> bool:
    """Whether a map follows from the trusted mirrors of one variable and swaps of two."""
    group, parts, planes = imager.group, imager.parts, imager.planes
    for axis in range(len(parts)):
        source, factor, offset = group.sources[k, axis], group.factors[k, axis], group.offsets[k, axis]
        if factor > 0:  # the user's x is passed on as it is
            shift = offset * imager.width[axis] + imager.origin[axis] - imager.origin[source]
            gap = shift / imager.width[axis]
        else:
            gap = offset + factor * planes[source] - planes[axis]
        if parts[source] != parts[axis] or not abs(gap) < tuned.SAME_PLANE:
            return False
    return True


@inlined
def _add_generator(imager: Imager, k: int) -> bool:
    """Enter a mirror of one variable or a swap of two; False for any other map, or if it adds nothing."""
    group, parts, moved, last = imager.group, imager.parts, 0, 0
    for axis in range(len(parts)):
        if not is_identity_on(group, k, axis):
            moved, last = moved + 1, axis
    source, is_mirrored = group.sources[k, last], group.factors[k, last] < 0
    if moved == 1 and is_mirrored and math.isnan(imager.planes[last]):
        imager.planes[last] = group.offsets[k, last] / 2
        return True
    if moved != 2 or is_mirrored or group.factors[k, source] < 0 or parts[source] == parts[last]:
        return False
    old, new = parts[last], parts[source]
    for axis in range(len(parts)):
        parts[axis] = new if parts[axis] == old else parts[axis]
    return True


@kernel
def list_trusted(imager: Imager) -> None:
    """List the trusted maps and mark the implied ones. It must follow any change of a map's standing."""
    group, maps = imager.group, imager.group.maps
    for axis in range(len(imager.parts)):
        imager.parts[axis], imager.planes[axis] = axis, math.nan
    for k in range(len(maps)):  # until the next loop, `trusted` flags the generators
        group.trusted[k] = maps[k]["standing"] == Standing.TRUSTED and _add_generator(imager, k)
    group.n_trusted = 0
    for k in range(len(maps)):
        is_open = maps[k]["standing"] == Standing.TRUSTED or maps[k]["standing"] == Standing.ON_TRIAL
        if is_open and not group.trusted[k] and _is_implied(imager, k):
            maps[k]["standing"] = Standing.IMPLIED.value
        if maps[k]["standing"] == Standing.TRUSTED:
            group.trusted[group.n_trusted] = k
            group.n_trusted += 1
