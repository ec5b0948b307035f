"""What the checks have learnt of an end point, and what the archive needs to place it."""

from .._compile.hints import Vector
from .._compile.jit import inlined
from .._compile.struct import Struct
from .._linalg.vectors import give_vectors

LEVEL = 8  # values are level within this many times their noise, so that an underestimate splits no row


class Finding(Struct):
    isolated: bool
    is_dead: bool  # it lies in a dead zone
    # It stands for a class, and the value is the same after the move that `soft` then holds.
    is_symmetric: bool
    has_bowl: bool  # a quadratic describes it, in spite of an `x_error`
    x_error: float  # how far off its place may be; 0 for a smooth minimum
    f_error: float  # how far off its value may be
    label: int  # of its class, where a function gives those
    soft: Vector  # the direction of least curvature

    def __init__(self, dim: int) -> None:
        give_vectors(self, dim, "soft")


@inlined
def reset(finding: Finding) -> None:
    """To that of a smooth, strict minimum."""
    finding.isolated, finding.is_dead, finding.is_symmetric, finding.has_bowl = True, False, False, False
    finding.x_error, finding.f_error, finding.label = 0.0, 0.0, 0


@inlined
def is_strict(finding: Finding) -> bool:
    """For a point that has passed a check: whether that was Newton's."""
    return finding.isolated and finding.x_error == 0
