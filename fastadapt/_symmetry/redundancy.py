"""Leaving out the maps that follow from others, by listing the images of a random point."""

import functools
from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from .._objective.box import Box
from .._objective.values import probe_points
from .._tuning.symmetry_guesses import MOST_IMAGE_ENTRIES, MOST_IMAGES
from .maps import Map, dense

_BINS = 1e5  # Images are compared on a grid with this many cells to a side of the box.


class _Products:
    """The images of one point under the maps that are kept, shortest products first."""

    def __init__(self, spans: Array, is_periodic: Array) -> None:
        self._spans, self._is_periodic, self._x = spans, is_periodic, probe_points(len(spans), 1) * spans
        self._entries_left = MOST_IMAGE_ENTRIES

    def _images(self, points: Array, moves: Map) -> dict[bytes, Array]:
        sources, signs, shifts = dense(moves, len(self._spans))
        moved = points[:, sources] * signs + shifts
        shares, self._entries_left = moved / self._spans, self._entries_left - moved.size
        codes = np.rint(np.where(self._is_periodic, shares % 1, shares) * _BINS).astype(np.int32)
        return {code.tobytes(): image for code, image in zip(codes, moved, strict=True)}

    def include(self, moves: Map, kept: Sequence[Map]) -> bool:
        """Whether a product of the kept maps equals this one. False also if the search gives up."""
        (wanted,), orbit, latest = self._images(self._x, moves), dict[bytes, Array](), self._x
        while len(latest) and len(orbit) < MOST_IMAGES:
            count = len(orbit)
            for other in kept:
                if self._entries_left <= 0:
                    return False
                orbit |= self._images(latest, other)
                if wanted in orbit:
                    return True
            latest = np.array([*orbit.values()][count:])
        return False


@functools.lru_cache(16)
def _kept(maps: tuple[Map, ...], spans: tuple[float, ...], is_periodic: tuple[bool, ...]) -> tuple[Map, ...]:
    """A map needs no search if it changes a variable, or links two, as no earlier map does."""
    products, kept = _Products(np.array(spans), np.array(is_periodic)), list[Map]()
    parts, is_changed = np.arange(len(spans)), np.zeros(len(spans), bool)
    for moves in maps:
        axes, sources = np.array([move[:2] for move in moves]).T
        is_new = len(moves) == 1 or not is_changed[axes].all() or (parts[axes] != parts[sources]).any()
        if is_new or not products.include(moves, kept):
            kept.append(moves)
            is_changed[axes] = True
            while len(apart := np.flatnonzero(parts[axes] != parts[sources])):
                parts[parts == parts[axes[apart[0]]]] = parts[sources[apart[0]]]
    return tuple(kept)


def without_redundant(maps: Sequence[Map], box: Box) -> tuple[Map, ...]:
    """Enough of the maps to generate the rest. Those that move one variable or two are preferred."""
    ordered = sorted(
        dict.fromkeys(maps), key=lambda moves: (len(moves) > 2, len(moves) > 1, moves * (len(moves) <= 2))
    )
    return _kept(tuple(ordered), tuple(box.span.tolist()), tuple(box.is_periodic.tolist()))
