"""The answers of the user's functions during one step of a search; see `_local.pausing`."""

import numpy as np

from .._compile import IntegerMatrix, Integers, Struct, Vector, inlined
from .._compile.native import float_bits
from .._compile.regions import pack, unpack

_CAPACITY = 2**22  # These words take 32 MiB, but only when used. Calls that do not fit are made again.

# A call that waits is a row of words: its search's slot, its offset in the journal, and then its entry.
SLOT, OFFSET, ENTRY = range(3)


class Journal(Struct):
    """An entry is a key for what was asked, the user's x, and then all that the call wrote.

    A blank, for a call that has no answer yet, bears the complement of its key.
    """

    STATE = ()

    words: Integers
    length: int
    cursor: int  # the next entry to replay; at `length` there is none

    def __init__(self) -> None:
        self.words = np.zeros(_CAPACITY, np.int64)


@inlined
def entry_words(x: Vector, outputs: IntegerMatrix) -> int:
    words = 1 + len(x)
    for k in range(len(outputs)):
        words += outputs[k, 1]
    return words


@inlined
def is_next(journal: Journal, key: int, x: Vector, outputs: IntegerMatrix) -> bool:
    at, words = journal.cursor, journal.words
    is_same = at + entry_words(x, outputs) <= journal.length and words[at] == key
    for i in range(len(x) if is_same else 0):
        is_same &= words[at + 1 + i] == float_bits(x[i])
    return is_same


@inlined
def replays(journal: Journal, key: int, x: Vector, outputs: IntegerMatrix) -> bool:
    """Write the outputs of the next entry, if it is this very call."""
    if not is_next(journal, key, x, outputs):
        return False
    unpack(outputs, journal.words, journal.cursor + 1 + len(x))
    journal.cursor += entry_words(x, outputs)
    return True


@inlined
def open_entry(journal: Journal, key: int, x: Vector, outputs: IntegerMatrix) -> bool:
    """Insert a blank at the cursor unless it is there, before a call that may change x. False if full."""
    if is_next(journal, ~key, x, outputs):
        return True
    words, size = journal.words, entry_words(x, outputs)
    if journal.length + size > len(words):
        return False
    for at in range(journal.length - 1, journal.cursor - 1, -1):  # Move the later entries up.
        words[at + size] = words[at]
    words[journal.cursor], journal.length = ~key, journal.length + size
    for i in range(len(x)):
        words[journal.cursor + 1 + i] = float_bits(x[i])
    return True


@inlined
def close_entry(journal: Journal, key: int, x: Vector, outputs: IntegerMatrix) -> None:
    """Fill in the blank after the call. A call that raises thus leaves its blank."""
    pack(outputs, journal.words, journal.cursor + 1 + len(x))
    journal.words[journal.cursor] = key
    journal.cursor += entry_words(x, outputs)
