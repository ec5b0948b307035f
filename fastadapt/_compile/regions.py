"""Scattered pieces of memory, copied to one array and back. A row of regions is an address and its words."""

from collections.abc import Iterable

import numpy as np

from .hints import IntegerMatrix, Integers
from .jit import kernel
from .native import address_of, copy_words


def as_regions(pieces: Iterable[tuple[int, int]]) -> IntegerMatrix:
    """A piece that starts where the last one ends joins it."""
    rows: list[list[int]] = []
    for address, words in pieces:
        if rows and rows[-1][0] + 8 * rows[-1][1] == address:
            rows[-1][1] += words
        else:
            rows.append([address, words])
    return np.array(rows, np.int64).reshape(-1, 2)


@kernel
def pack(regions: IntegerMatrix, out: Integers, first: int) -> None:
    for k in range(len(regions)):
        copy_words(regions[k, 0], address_of(out, first), regions[k, 1])
        first += regions[k, 1]


@kernel
def unpack(regions: IntegerMatrix, words: Integers, first: int) -> None:
    for k in range(len(regions)):
        copy_words(address_of(words, first), regions[k, 0], regions[k, 1])
        first += regions[k, 1]
