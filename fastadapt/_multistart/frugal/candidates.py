"""Every distinct end point of a descent, and what has become of it.

They have an archive of their own. So they capture descents and guide the method at once, long before a check
gives them a row.
"""

from enum import IntEnum
from typing import Annotated

import numba
import numpy as np

from ..._archive.archive import Archive
from ..._arrays import Indices, Table
from ..._compile.hints import Integers, Matrix, Vector
from ..._compile.jit import inlined
from ..._compile.simd import padded
from ..._compile.struct import Struct

_CURVATURE_WORDS = 2**20  # 8 MiB in all; the latest end points keep theirs
_NO_CEILING = 1e300  # a window whose ceiling is that of the rows, and never follows from an unchecked value


class Fate(IntEnum):
    """In place of the row that an end point has turned out to belong to. Checkpoints store these numbers."""

    WAITING = -2
    HARD = -3  # it waits for a thorough check, as the quick one could not tell
    FAILED = -4
    UNWANTED = -5


END = np.dtype(
    [
        ("fate", "i8"),
        ("sample", "i8"),  # nit when it was reached, or NO_SAMPLE
        ("noise", "f8"),  # the deviation that was measured there, or NaN
        ("is_rough", "i8"),
    ]
)
Ends = Annotated[Table, numba.from_dtype(END)[::1]]
NO_SAMPLE = 0  # it is the image of a row, and no discovery
QUICK, THOROUGH = range(2)  # the kinds of check
TURN = 0  # in the notes of a check: its number in its round. Unlike its place, no worker changes that


class Candidates(Struct):
    STATE = ()

    archive: Archive
    ends: Ends  # beside the rows of that
    curvatures: Matrix  # a ring: each end point has the slot of its number, modulo `most_slots`
    owners: Integers  # for each slot, that number from 1
    most_slots: int
    credit: float  # calls that checks may spend
    drought: int  # descents since one reached a new bowl
    checks: Vector  # so far, by kind,
    check_calls: Vector  # and what they cost

    def __init__(self, rows: Archive) -> None:
        settings, dim = rows.settings, rows.tree.dim
        within = _NO_CEILING if settings.within < np.inf else np.inf
        self.archive = Archive(settings._replace(within=within, n_constraints=0))
        self.ends, self.curvatures = np.zeros(1, END), np.zeros((1, dim * padded(dim)))
        self.owners = np.zeros(1, np.int64)
        self.checks, self.check_calls = np.zeros((2, 2))
        self.most_slots = max(_CURVATURE_WORDS // max(self.curvatures.shape[1], 1), 4)

    def reserve(self, more: int) -> None:
        """For this many more end points."""
        count = len(self.archive) + more
        self.archive.reserve(count)
        self.grow(count, "ends")
        self.grow(min(count, self.most_slots), "curvatures", "owners")

    def waiting(self) -> Indices:
        fates = self.ends["fate"][: len(self.archive)]
        return ((fates == Fate.WAITING.value) | (fates == Fate.HARD.value)).nonzero()[0]


@inlined
def is_waiting(fate: int) -> bool:
    return fate == Fate.WAITING or fate == Fate.HARD


@inlined
def slot_of(candidates: Candidates, end: int) -> int:
    """Where its curvature is kept, or -1."""
    slot = end % candidates.most_slots
    return slot if end >= 0 and candidates.owners[slot] == end + 1 else -1
