"""Leaving out the maps that follow from others, by listing the images of a random point."""

import functools
from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from .._objective.box import Box
from .._objective.values import probe_points
from .maps import Map, dense

_MOST_IMAGES = 500  # a map that is not among so many products of the others is kept
_BINS = 1e5  # to a side of the box, within which images are one


def _codes(points: Array, spans: Array, is_periodic: Array) -> list[bytes]:
    shares = points / spans
    return [
        row.tobytes() for row in np.rint(np.where(is_periodic, shares % 1, shares) * _BINS).astype(np.int64)
    ]


@functools.lru_cache(16)
def _kept(maps: tuple[Map, ...], spans: tuple[float, ...], is_periodic: tuple[bool, ...]) -> tuple[Map, ...]:
    x, kept = probe_points(len(spans), 1) * spans, list[Map]()

    def images(points: Array, some: Sequence[Map]) -> dict[bytes, Array]:
        moved = np.concatenate(
            [points[:, at] * by + shifts for at, by, shifts in (dense(m, len(spans)) for m in some)]
        )
        return dict(zip(_codes(moved, np.array(spans), np.array(is_periodic)), moved, strict=True))

    for moves in maps:
        (wanted,), orbit = images(x, [moves]), dict[bytes, Array]()
        new = images(x, kept) if kept and len(moves) > 1 else {}
        while new and wanted not in new and len(orbit := orbit | new) < _MOST_IMAGES:
            new = {
                code: y for code, y in images(np.array([*new.values()]), kept).items() if code not in orbit
            }
        kept += [moves] * (wanted not in new)
    return tuple(kept)


def without_redundant(maps: Sequence[Map], box: Box) -> tuple[Map, ...]:
    """Those that move one variable or two come first."""
    ordered = sorted(
        dict.fromkeys(maps), key=lambda moves: (len(moves) > 2, len(moves) > 1, moves * (len(moves) <= 2))
    )
    return _kept(tuple(ordered), tuple(box.span.tolist()), tuple(box.is_periodic.tolist()))
