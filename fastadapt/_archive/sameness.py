"""Which row an end point belongs to, as far as places, values and labels can tell. This takes no call."""

import math
from enum import IntEnum

from .._compile import Vector, inlined, kernel
from .._linalg.nearest import EVERY_LEAF, Query, nearest
from .._linalg.vectors import distance
from .._tuning import sameness as tuned
from .archive import NO_ROW, Archive, add, has_classes, improve, to_nearest_image
from .finding import Finding, is_strict
from .selection import Key


class Admission(IntEnum):
    """What became of an end point that was unknown when its round began."""

    NEW = 0
    SHOWN = 1  # It belongs to a row, and is better than the point that the row had.
    JOINED = 2
    REFUSED = 3  # The archive has no room, or the point has no label.
    DOUBTFUL = 4  # Only a search from it can tell whether it belongs to a row of the same round.


@inlined
def doubtful_reach(finding: Finding, is_sharp: bool) -> float:
    """How far off a row may be the same minimum. `is_sharp` means that gradients and rows are all exact."""
    return tuned.ROUGH_REACH if not is_strict(finding) else 0.0 if is_sharp else tuned.STRICT_REACH


@kernel
def same_minimum(
    archive: Archive, x: Vector, value: float, x_error: float, f_error: float, is_exact: bool, query: Query
) -> tuple[int, bool]:
    """The row within `xtol` of x, or within the errors of both, or NO_ROW; and whether x is better.

    x is better if it is lower by more than noise, or passed the strict check where the row did not.
    """
    radius = max(archive.xtol, archive.widest_error, x_error)
    if not nearest(archive.tree, x, 1, radius, EVERY_LEAF, query):
        return NO_ROW, False
    index = query.index[0]
    row = archive.rows[index]
    shown = archive.shown[index] if row["moved"] else archive.tree.points[index]
    to_nearest_image(archive, x, shown)
    apart = distance(x, shown)
    height, f_error = value - row["shown_value"], max(f_error, row["f_error"])
    # The profiles that passed x may have stepped right over the row.
    reach = max(archive.xtol, min(x_error, tuned.WIDEST_ERROR))
    x_error = max(x_error, 0.0 if row["is_exact"] else row["x_error"])
    is_at_first_point = not has_classes(archive) and query.distance_sq[0] <= archive.xtol**2
    if apart > reach and not is_at_first_point and not (apart <= x_error and height <= f_error):
        return NO_ROW, False
    is_sharper = is_exact and not row["is_exact"] and height <= f_error
    return index, apart > tuned.SAME_POINT and row["isolated"] != 0 and (height < -f_error or is_sharper)


@kernel
def _same_class(archive: Archive, value: float, below: float, above: float, label: int) -> int:
    """The row with this label. Without a label, the row nearest in value, within `below` and `above`."""
    best, least = NO_ROW, math.inf
    for index in range(archive.tree.count):
        row = archive.rows[index]
        gap = value - row["value"]
        if label and row["label"] == label:
            return index
        if not label and -above - row["f_error"] <= gap <= below + row["f_error"] and abs(gap) < least:
            best, least = index, abs(gap)
    return best


@kernel
def _shows_better(archive: Archive, index: int, x: Vector) -> bool:
    """Whether x lies inside the box, where the row's own member of their class does not."""
    row, mine, its = archive.rows[index], 1.0, 1.0
    shown = archive.shown[index] if row["moved"] else archive.tree.points[index]
    for axis in range(archive.tree.dim):
        if not archive.tree.period[axis]:
            mine, its = min(mine, min(x[axis], 1 - x[axis])), min(its, min(shown[axis], 1 - shown[axis]))
    return its <= tuned.SAME_POINT < mine


@inlined
def class_ahead(archive: Archive, x: Vector, value: float, fall: float) -> int:
    """The row of the class that an unchecked point will join if it falls by at most this much; or NO_ROW."""
    row = _same_class(archive, value, fall, 0.0, 0) if archive.key == Key.VALUE else NO_ROW
    return NO_ROW if row != NO_ROW and _shows_better(archive, row, x) else row


@inlined
def is_level_with(archive: Archive, index: int, value: float, finding: Finding, margin: int) -> bool:
    row = archive.rows[index]
    return abs(row["value"] - value) <= margin * (finding.f_error + row["f_error"])


@inlined
def _row_of_dead_zone(archive: Archive, value: float, finding: Finding) -> int:
    """Any flat row at its level stands for all the pieces of a dead zone. Returns that, or NO_ROW."""
    for index in archive.flat_rows[: archive.n_flat if finding.is_dead and not has_classes(archive) else 0]:
        if is_level_with(archive, index, value, finding, 1):
            return index
    return NO_ROW


@inlined
def _may_share_flat_set(archive: Archive, value: float, finding: Finding, first_new: int) -> bool:
    """Whether a row that the search has not seen lies on the finding's level, and either of them is flat."""
    has_new_flat = archive.n_flat > 0 and archive.flat_rows[archive.n_flat - 1] >= first_new
    for index in range(first_new, archive.tree.count if has_new_flat or not finding.isolated else 0):
        are_isolated = finding.isolated and archive.rows[index]["isolated"] != 0
        if not are_isolated and is_level_with(archive, index, value, finding, tuned.RISING):
            return True
    return False


@kernel
def admit(
    archive: Archive,
    x: Vector,
    value: float,
    finding: Finding,
    reach: float,
    first_new: int,
    has_room: bool,
    query: Query,
) -> tuple[int, Admission]:
    """Enter a checked end point, whose search saw the rows before `first_new`. Returns its row, or NO_ROW.

    A later row within `reach` leaves the point in doubt.
    """
    index, is_better = same_minimum(
        archive, x, value, finding.x_error, finding.f_error, is_strict(finding), query
    )
    is_better &= finding.isolated
    if index == NO_ROW and has_classes(archive):
        if archive.key == Key.FUNCTION and not finding.label:
            return NO_ROW, Admission.REFUSED
        index = _same_class(archive, value, finding.f_error, finding.f_error, finding.label)
        is_better = index != NO_ROW and _shows_better(archive, index, x)
    if is_better:
        improve(archive, index, x, value, finding)
    if index != NO_ROW:
        return index, Admission.SHOWN if is_better else Admission.JOINED
    if not has_room:
        return NO_ROW, Admission.REFUSED

    index = _row_of_dead_zone(archive, value, finding)
    if index != NO_ROW:
        row = archive.rows[index]
        row["is_dead"], row["f_error"] = True, row["f_error"] + abs(row["value"] - value)
        return index, Admission.JOINED
    if reach and not has_classes(archive) and _may_share_flat_set(archive, value, finding, first_new):
        return NO_ROW, Admission.DOUBTFUL
    if reach and nearest(archive.tree, x, 1, reach, EVERY_LEAF, query) and query.index[0] >= first_new:
        row = archive.rows[query.index[0]]
        is_alike = abs(row["value"] - value) <= tuned.ALIKE * (finding.f_error + row["f_error"])
        if is_strict(finding) or is_alike:
            return NO_ROW, Admission.DOUBTFUL
    return add(archive, x, value, finding), Admission.NEW
