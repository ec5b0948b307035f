"""The symmetries that a box suggests before anything is known of the function, likeliest first."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Indices
from .._objective.box import Box
from .._tuning.symmetry_guesses import LARGEST_BLOCK, MOST_EXTRAS, MOST_GUESSES, MOST_PAIRED
from .maps import Map, Move, mirror, permutation


class Range(NamedTuple):
    """The range of a free variable. As in a `Move`, that of a Log variable is in its logarithm."""

    kind: str
    low: float
    high: float


def ranges_of(box: Box) -> tuple[Range, ...]:
    lows, highs = box.origin, np.where(box.is_log, box.origin + box.span, box.high[box.axes])
    return tuple(map(Range, (box.kinds[axis] for axis in box.axes), lows.tolist(), highs.tolist()))


def _may_swap(one: Range, other: Range) -> bool:
    if "periodic" in (one.kind, other.kind):
        return one.kind == other.kind and one.high - one.low == other.high - other.low
    return one.kind == other.kind and max(one.low, other.low) < min(one.high, other.high)


def _mirrors(ranges: Sequence[Range]) -> list[list[Map]]:
    """Families of mirrors, about 0 and about the centre, of each variable and of all; and of half turns."""
    zeros = [(k, 0.0) for k, r in enumerate(ranges) if r.low < 0 < r.high or r.kind == "periodic"]
    centres = [(k, 0.0 if r.kind == "periodic" else (r.low + r.high) / 2) for k, r in enumerate(ranges)]
    families = [
        family
        for planes in (zeros, centres)
        for family in ([mirror([plane]) for plane in planes], [mirror(planes)])
    ]
    turns = [Move(k, k, 1, (r.high - r.low) / 2) for k, r in enumerate(ranges) if r.kind == "periodic"]
    return [*families, [tuple(turns), *((turn,) for turn in turns)]]


def _side_by_side(ranges: Sequence[Range]) -> Iterator[Indices]:
    """Layouts of equal blocks in a row, as (height, centre, height, centre). A layout has a row a block."""
    dim = len(ranges)
    for extras, size in itertools.product(range(MOST_EXTRAS + 1), range(1, LARGEST_BLOCK + 1)):
        for first in range(extras + 1):
            end = dim - extras + first
            if (end - first) % size or end - first < 2 * size:
                continue
            is_alike = all(ranges[k] == ranges[k + size] for k in range(first, end - size))
            goes_on = (first > 0 and ranges[first - 1] == ranges[first - 1 + size]) or (
                end < dim and ranges[end] == ranges[end - size]
            )
            if is_alike and not (goes_on and extras >= size):
                yield np.arange(first, end).reshape(-1, size)


def _interleaved(ranges: Sequence[Range]) -> Iterator[Indices]:
    """Layouts of equal blocks that are sorted by role, as (height, height, centre, centre)."""
    runs = [list(run) for _, run in itertools.groupby(range(len(ranges)), ranges.__getitem__)]
    for count in range(max(map(len, runs)), 1, -1):
        axes = [axis for run in runs if len(run) % count == 0 for axis in run]
        if count < len(axes) <= LARGEST_BLOCK * count:
            yield np.reshape(axes, (-1, count)).T


def _exchanges(blocks: Indices) -> list[list[Map]]:
    """Three families: the swaps of neighbouring blocks, their cyclic shift, and their reversal."""

    def reordered(order: Sequence[int]) -> Map:
        return permutation(blocks.ravel().tolist(), blocks[list(order)].ravel().tolist())

    count = len(blocks)
    swaps = [
        permutation(pair.ravel().tolist(), pair[::-1].ravel().tolist())
        for pair in (blocks[k : k + 2] for k in range(min(count - 1, MOST_GUESSES)))
    ]
    return [swaps, [reordered([*range(1, count), 0])], [reordered(range(count)[::-1])]]


@functools.lru_cache(64)
def usual_maps(ranges: tuple[Range, ...]) -> tuple[Map, ...]:
    """The first of each family comes before the second of any, since a family tends to hold or fail whole."""
    layouts = [*_side_by_side(ranges), *_interleaved(ranges)] if ranges else []
    # A layout whose blocks hold unlike ranges is unlikely to be chance, so the first of those leads.
    is_telling = [len({ranges[axis] for axis in blocks[0]}) > 1 for blocks in layouts]
    telling, others = (
        [family for blocks in itertools.compress(layouts, chosen) for family in _exchanges(blocks)]
        for chosen in (is_telling, np.logical_not(is_telling))
    )
    families = [*telling[:3], *_mirrors(ranges), *others, *telling[3:]]
    pairs = sorted(
        itertools.combinations(range(min(len(ranges), MOST_PAIRED)), 2), key=lambda pair: pair[1] - pair[0]
    )
    maps = itertools.chain(
        (moves for family in families for moves in family[:1]),
        (moves for family in families for moves in family[1:]),
        (permutation((i, j), (j, i)) for i, j in pairs if _may_swap(ranges[i], ranges[j])),
    )
    return tuple(dict.fromkeys(filter(None, maps)))[:MOST_GUESSES]
