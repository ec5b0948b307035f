"""Every distinct end point of a descent, and what has become of it.

End points have an archive of their own. So they capture descents and guide the method at once, long before a
check gives them a row.
"""

import math
from enum import IntEnum
from typing import Annotated

import numba
import numpy as np

from ..._archive.archive import Archive, add
from ..._archive.finding import Finding
from ..._arrays import Indices, Table
from ..._compile.hints import Matrix, Vector
from ..._compile.jit import inlined
from ..._compile.struct import Struct

_NO_CEILING = 1e300  # a window so high that an unchecked value never sets its ceiling; the rows set it


class Fate(IntEnum):
    """These stand in for the row of an end point that has none. Checkpoints store the numbers."""

    WAITING = -2
    HARD = -3  # it waits for a thorough check, as the quick one could not tell
    FAILED = -4
    UNWANTED = -5


END = np.dtype(
    [
        ("fate", "i8"),  # its row, or a `Fate`
        ("sample", "i8"),  # `Run.nit` when it was reached, or NO_SAMPLE
        ("noise", "f8"),  # the deviation that was measured there, or NaN
        ("is_rough", "i8"),  # that noise consists of jumps
        ("parent", "i8"),  # if it leads an orbit: the number, from 1, of a row of that orbit; or 0
    ]
)
Ends = Annotated[Table, numba.from_dtype(END)[::1]]
NO_SAMPLE = 0  # the end point is the image of a row, and so no discovery

QUICK, THOROUGH = range(2)  # the kinds of check
TURN = 0  # this note of a check is its number in its round, which, unlike its place, is the same on a worker


class Candidates(Struct):
    STATE = ()

    archive: Archive
    ends: Ends  # one for each row of that archive
    curvatures: Matrix  # for each of those, the diagonal of its Hessian; or zeros
    credit: float  # the calls that checks may spend
    drought: int  # the descents since one reached a new bowl
    checks: Vector  # the number of checks so far, by kind
    check_calls: Vector  # the calls that they took

    def __init__(self, rows: Archive) -> None:
        within = _NO_CEILING if rows.settings.within < np.inf else np.inf
        self.archive = Archive(rows.settings._replace(within=within, n_constraints=0))
        self.ends, (self.checks, self.check_calls) = np.zeros(1, END), np.zeros((2, 2))
        self.curvatures = np.zeros_like(self.archive.tree.points)

    def reserve(self, more: int) -> None:
        """Make room for this many more end points."""
        self.archive.reserve(len(self.archive) + more)
        self.grow(len(self.archive) + more, "ends", "curvatures")

    def waiting(self) -> Indices:
        """The end points that wait for a check, lowest first."""
        fates = self.ends["fate"][: len(self.archive)]
        waiting = ((fates == Fate.WAITING.value) | (fates == Fate.HARD.value)).nonzero()[0]
        return waiting[np.argsort(self.archive.rows["shown_value"][waiting], kind="stable")]


@inlined
def is_waiting(fate: int) -> bool:
    return fate == Fate.WAITING or fate == Fate.HARD


@inlined
def add_end(candidates: Candidates, x: Vector, value: float, finding: Finding, sample: int) -> int:
    end = add(candidates.archive, x, value, finding)
    note = candidates.ends[end]
    note["fate"], note["sample"], note["noise"] = Fate.WAITING.value, sample, math.nan
    return end
