"""The maps that a run tries or trusts."""

import functools
from enum import IntEnum
from typing import Annotated

import numba
import numpy as np

from ..._archive.archive import Archive, to_canonical
from ..._arrays import Arrays, Table
from ..._compile.hints import IntegerMatrix, Integers, Matrix, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._objective.box import Box
from ..._symmetry.maps import Map, from_cube, in_cube
from ..._symmetry.usual import Range, ranges_of, usual_maps

ON_FACE = 1e-11  # of the box: a point this near a bound is on it, as in Newton's check
_LEAST_SPARE, _MOST_SPARE = 8, 128  # places for maps that are learnt: two for each variable, within these


class Standing(IntEnum):
    """Checkpoints store these numbers."""

    VACANT = 0
    ON_TRIAL = 1
    TRUSTED = 2
    DROPPED = 3  # the function does not bear it out, or too seldom
    IMPLIED = 4  # by trusted ones


MAP = np.dtype(
    [
        ("standing", "i8"),
        ("cursor", "i8"),  # the next row to which it is applied
        ("passes", "i8"),  # of its images
        ("failures", "i8"),
        ("error", "f8"),  # of the box: how far off its planes may be, if they were learnt from two rows
    ]
)
Maps = Annotated[Table, numba.from_dtype(MAP)[::1]]


class Group(Struct):
    """A checkpoint keeps it. Map k takes x to ``offsets[k] + factors[k] * x[sources[k]]``, in the cube."""

    maps: Maps
    sources: IntegerMatrix
    factors: Matrix
    offsets: Matrix
    n_usual: int  # the learnt ones follow
    trusted: Integers  # their places
    n_trusted: int

    issued: int  # tasks so far
    rows_before: int  # the round in hand
    calls: int  # of all those tasks,
    wasted: int  # and of those that bore out no map
    repeats: int  # the calls of samples that found nothing
    n_spots: int  # random points at which maps have been tried
    twins_cursor: int  # the next row that is compared with those before it
    is_broken: bool  # the function has refuted a trusted map, at an image or at such a point

    def __init__(self, box: Box) -> None:
        for name, array in _usual_table(_Hashed(box)).items():
            setattr(self, name, array.copy())
        self.n_usual, self.trusted = (
            int(np.count_nonzero(self.maps["standing"])),
            np.zeros(len(self.maps), np.int64),
        )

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
    maps, sources, (factors, offsets) = (
        np.zeros(count, MAP),
        np.zeros((count, dim), np.int64),
        np.zeros((2, count, dim)),
    )
    for k, moves in enumerate(usual):
        maps["standing"][k], (sources[k], factors[k], offsets[k]) = Standing.ON_TRIAL, in_cube(moves, key.box)
    return {"maps": maps, "sources": sources, "factors": factors, "offsets": offsets}


@kernel
def apply_map(group: Group, k: int, archive: Archive, x: Vector, out: Vector) -> bool:
    """False if the image lies outside the box; or lacks a bound that may be what holds x."""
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
    return (
        group.sources[k, axis] == axis
        and group.factors[k, axis] > 0
        and abs(group.offsets[k, axis]) < ON_FACE
    )
