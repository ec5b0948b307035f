"""Following a path through the unit cube by predictor and corrector (Allgower and Georg, 1990).

The tracker keeps its heading, so it goes through folds and round closed curves. It does not know what defines
the path. After `start`, its owner repeats three things: `predict` a point, correct that onto the path by any
means, and `update` the tracker with the result. The predictor is the parabola through the last three points,
and the size of each correction sets the length of the next step.

A step can land on another path that lies straight ahead, as beside a branch point. An owner that can tell,
say by the sign of a determinant, should report such a point as off the path.
"""

from enum import IntEnum

from .._compile import Struct, Vector, kernel
from .._linalg.vectors import (
    add_scaled,
    clear,
    copy,
    distance,
    dot,
    give_vectors,
    move_within_cube,
    norm,
    scale,
)
from .._tuning.paths import MOST_SAG, STALE, USUAL_SAG


class Tracking(IntEnum):
    """What became of a step."""

    MOVED = 0
    REFUSED = 1  # The next step is shorter.
    AT_BOUND = 2  # The path leaves the cube, within the least step.
    LOST = 3  # The path ends or has a corner, within the least step.


class Tracker(Struct):
    least_step: float
    most_step: float
    step: float  # the length of the next step
    here: Vector  # the last point on the path; the owner may shift it by a period
    heading: Vector  # the unit vector along the last step
    last_step: float  # its length, or 0 after `start`
    bend: Vector  # the second divided difference of the last three points, by arc length
    planned: float  # the length of the step in hand
    predicted: Vector  # where it ends
    is_cut: bool  # A bound has cut it short.

    def __init__(self, dim: int, least_step: float, most_step: float) -> None:
        self.least_step, self.most_step, self.step = least_step, most_step, most_step
        give_vectors(self, dim, "here", "heading", "bend", "predicted")


@kernel
def start(tracker: Tracker, x: Vector, tangent: Vector) -> None:
    """Stand at x, and face along a tangent of any length. `step` stays as it is."""
    copy(x, tracker.here)
    scale(1 / norm(tangent), tangent, tracker.heading)
    clear(tracker.bend)
    tracker.last_step = 0.0


@kernel
def predict(tracker: Tracker, limit: float, out: Vector) -> float:
    """Set `out` to a guess at the next point. Returns the length of that step, which is at most `limit`."""
    length = tracker.planned = min(tracker.step, limit)
    add_scaled(tracker.heading, length + tracker.last_step, tracker.bend, out)
    move_within_cube(tracker.here, length, out, tracker.predicted)
    add_scaled(tracker.here, length, out, out)
    tracker.is_cut = distance(out, tracker.predicted) > 0
    copy(tracker.predicted, out)
    return length


@kernel
def update(tracker: Tracker, corrected: Vector, is_on_path: bool) -> Tracking:
    """Move to the corrected point, unless the corrector failed or went too far. Then adapt the step."""
    length, chord = distance(corrected, tracker.here), tracker.predicted
    sag = distance(corrected, tracker.predicted) / tracker.planned
    add_scaled(corrected, -1.0, tracker.here, chord)
    if not (is_on_path and sag < MOST_SAG and length > 0.5 * tracker.planned):
        # The heading of a far longer step may be what is wrong, and no shorter step would mend that.
        is_ahead = is_on_path and sag < 1 and dot(chord, tracker.heading) > 0
        if is_ahead and tracker.planned < STALE * tracker.last_step:
            start(tracker, tracker.here, chord)
        tracker.step = 0.5 * tracker.planned
        if tracker.step >= tracker.least_step:
            return Tracking.REFUSED
        return Tracking.AT_BOUND if tracker.is_cut else Tracking.LOST
    scale(1 / length, chord, chord)
    add_scaled(chord, -1.0, tracker.heading, tracker.bend)
    scale(1 / (length + tracker.last_step), tracker.bend, tracker.bend)
    copy(chord, tracker.heading)
    copy(corrected, tracker.here)
    growth = USUAL_SAG / min(max(sag, 0.5 * USUAL_SAG), 2 * USUAL_SAG)
    tracker.step = min(max(growth * tracker.planned, tracker.least_step), tracker.most_step)
    tracker.last_step = length
    return Tracking.MOVED
