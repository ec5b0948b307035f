"""What a search found."""

from enum import IntEnum

from .._compile.hints import Vector
from .._compile.struct import Struct
from .._linalg.vectors import give_vectors

LEVEL = 8  # values count as level within this many times their noise


class Outcome(IntEnum):
    """What became of a sample. Checkpoints store these numbers."""

    PENDING = 0
    VOID = 1  # no sample was drawn after all
    SKIPPED = 2  # taken to lie in the basin of `row`
    DEFERRED = 3  # evaluated; the method chooses among the whole round
    UNDEFINED = 4  # the objective is not finite at the start
    KNOWN = 5  # searched, like all that follow; it ended in `row`
    FOUND = 6  # at a minimum that was unknown when the round began
    UNCONVERGED = 7
    TAPE_WRONG = 8  # at a point where the derivative tape and the function disagree
    CUT_SHORT = 9  # by the budget
    UNWANTED = 10  # at a minimum above the window, or one that is no root


class Finding(Struct):
    """What the checks have learnt of an end point."""

    isolated: bool
    is_dead: bool  # it lies in a dead zone
    is_symmetric: bool  # under a key: the value is the same after the move that `soft` then holds
    blur: float  # how far off its place may be; 0 for a smooth minimum
    level: float  # how far off its value may be
    soft: Vector  # the direction of least curvature

    def __init__(self, dim: int) -> None:
        give_vectors(self, dim, "soft")
