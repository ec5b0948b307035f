"""What the checks have learnt of an end point, which the archive needs in order to give it a row."""

from .._compile import Struct, Vector, inlined
from .._linalg.vectors import give_vectors


class Finding(Struct):
    isolated: bool
    is_dead: bool  # The point lies in a dead zone.
    is_symmetric: bool  # The point stands for a class, and the move in `soft` leaves its value the same.
    has_bowl: bool  # A quadratic describes the minimum, in spite of an `x_error`.
    x_error: float  # how far off the point may be; 0 for a smooth minimum
    f_error: float  # how far off its value may be
    label: int  # the number of its class, where a key function defines the classes
    soft: Vector  # the direction of least curvature

    def __init__(self, dim: int) -> None:
        give_vectors(self, dim, "soft")


@inlined
def reset(finding: Finding) -> None:
    """Make the finding that of a smooth, strict minimum."""
    finding.isolated, finding.is_dead, finding.is_symmetric, finding.has_bowl = True, False, False, False
    finding.x_error, finding.f_error, finding.label = 0.0, 0.0, 0


@inlined
def is_strict(finding: Finding) -> bool:
    """Whether the check that the point has passed was Newton's."""
    return finding.isolated and finding.x_error == 0
