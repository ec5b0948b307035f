"""What the default method remembers."""

from enum import IntEnum

import numpy as np

from ...._compile.hints import Integers, Matrix
from ...._compile.jit import inlined
from ...._compile.struct import Struct


class Source(IntEnum):
    """Its own origins of starts. Checkpoints store these numbers."""

    AUDIT = 3
    SCOUT = 4
    NEIGHBOUR = 5
    PATTERN = 6
    HYBRID = 7
    FIXED_POINT = 8  # a point that a symmetry leaves in place; it is drawn before the round


class Part(IntEnum):
    """A benchmark leaves these out, one at a time, to show what each is worth."""

    PATTERNS = 1
    NEIGHBOURS = 2
    STEERING = 4
    SKIPPING = 8
    CAPTURE = 16
    MARGIN = 32
    SOBOL = 64


# With more minima the tree outgrows the processor's cache, and a lookup costs several times as much.
_CACHED_MINIMA, _GREAT_EFFORT = 30_000, 8
N_ORIGINS = max(Source) + 1
TASKS, EVALUATIONS, DISCOVERIES = range(3)  # the columns of the tally
# A pattern's notes: the row nearest to its vacancy; that vacancy's bit there; the further voids it stood for.
BESIDE, VACANCY, EXTRA = range(3)


class Memory(Struct):
    tally: Matrix  # by origin; it fades
    tried: Integers  # for each row, a bit for each direction in which a vacancy was searched in vain
    voids: int  # patterns that found no vacancy, since the last discovery
    extra_patterns: float  # that sweeps stood for; it fades with the tally
    left_out: int  # a sum of `Part`s

    def __init__(self) -> None:
        self.tally, self.tried = np.zeros((N_ORIGINS, 3)), np.zeros(1024, np.int64)


@inlined
def pattern_effort(minima: int) -> int:
    """A multiple of the usual tries. In a tree that outgrows the cache, a new centre is the dear part."""
    return _GREAT_EFFORT if minima > _CACHED_MINIMA else 1


@inlined
def uses(memory: Memory, part: int) -> bool:
    return not memory.left_out & part
