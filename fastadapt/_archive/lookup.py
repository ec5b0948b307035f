"""What a search asks the archive on its way: is this point known, will it be, and does it matter?"""

import math

from .._compile import Struct, Vector, inlined, kernel
from .._linalg.nearest import EVERY_LEAF, Query, nearest
from .._linalg.vectors import (
    distance,
    give_vectors,
    move_within_cube,
    multiply,
    norm,
    slope_towards,
)
from .._objective.evaluator import Evaluator, value_error
from .._objective.noise.rounding import table_for_values
from .._objective.noise.table import NoiseTable
from .._objective.point import Point
from .._tuning import sameness as tuned
from .._tuning.trees import NEAR_LEAVES
from .archive import NO_ROW, Archive, is_wanted, to_canonical, to_nearest_image
from .finding import Finding, is_strict
from .sameness import same_minimum


class Lookup(Struct):
    """One thread's access to the archive."""

    archive: Archive
    query: Query
    row: int  # the nearest row while a search runs, and then the row that it has reached
    table: NoiseTable  # These three are work space.
    x: Vector
    way: Vector

    def __init__(self, archive: Archive) -> None:
        self.archive, self.query, self.table = archive, Query(), table_for_values(archive.tree.dim)
        give_vectors(self, archive.tree.dim, "x", "way")


@kernel
def find_nearest_rows(lookup: Lookup, x: Vector, max_leaves: int) -> tuple[float, float]:
    """Set `row` to the row nearest to x. Returns the distances to the nearest two, or infinities."""
    archive, query = lookup.archive, lookup.query
    to_canonical(archive, x)
    found = nearest(archive.tree, x, 2, math.inf, max_leaves, query)
    lookup.row = query.index[0] if found else NO_ROW
    if not found:
        return math.inf, math.inf
    to_nearest_image(archive, x, archive.tree.points[lookup.row])
    return math.sqrt(query.distance_sq[0]), math.sqrt(query.distance_sq[1]) if found == 2 else math.inf


@inlined
def has_row_within(lookup: Lookup, x: Vector, reach: float) -> bool:
    """Whether a row lies within reach of x. If so, `query` holds the nearest."""
    return nearest(lookup.archive.tree, x, 1, reach, EVERY_LEAF, lookup.query) > 0


@inlined
def is_known(lookup: Lookup, evaluator: Evaluator, point: Point, finding: Finding, is_checked: bool) -> bool:
    """Whether the point belongs to a row, and is no better than the point that the row has."""
    f_error = max(finding.f_error, value_error(evaluator, point.value))
    is_exact = is_checked and is_strict(finding)
    lookup.row, is_better = same_minimum(
        lookup.archive, point.x, point.value, finding.x_error, f_error, is_exact, lookup.query
    )
    return lookup.row != NO_ROW and not is_better


@inlined
def aims_at_bowl(lookup: Lookup, x: Vector, step: Vector, miss: float) -> bool:
    """Whether a step ends within `miss` of a smooth minimum. If so, that is `Lookup.row`."""
    archive, goal = lookup.archive, lookup.x
    points = archive.tree.points
    move_within_cube(x, 1.0, step, goal)
    if lookup.row == NO_ROW or distance(goal, points[lookup.row]) > miss:
        if not nearest(archive.tree, goal, 1, miss, NEAR_LEAVES, lookup.query):
            return False
        lookup.row = lookup.query.index[0]
    to_nearest_image(archive, x, points[lookup.row])
    return not archive.rows[lookup.row]["x_error"] or archive.rows[lookup.row]["has_bowl"] != 0


@inlined
def is_captured(
    lookup: Lookup,
    x: Vector,
    grad: Vector,
    step: Vector,
    miss: float,
    value: float,
    error: float,
    ends_at_zero: bool,
) -> bool:
    """Whether both a descent's model and its values say that x lies in a known minimum's bowl.

    With `ends_at_zero`, the value and the gradient are those of a merit function that is 0 at every row.
    """
    if not aims_at_bowl(lookup, x, step, miss):
        return False
    tree = lookup.archive.tree
    height = value if ends_at_zero else value - tree.values[lookup.row]
    # A quadratic bowl rises from its bottom by half of what its slope at x would give over that way.
    bowl = -0.5 * slope_towards(grad, x, tree.points[lookup.row])
    return bowl / tuned.BOWL_FACTOR - error <= height <= bowl * tuned.BOWL_FACTOR + error


@inlined
def stays_unwanted(lookup: Lookup, point: Point, free: Vector, length: float) -> bool:
    """Whether a descent will end above the window.

    This goes by the slope in the free variables, and not by a model, which a kink or a valley would mislead.
    """
    if length >= tuned.NEAR_BOTTOM or is_wanted(lookup.archive, point.value):
        return False
    multiply(point.grad, free, lookup.x)
    return not is_wanted(lookup.archive, point.value - tuned.BOWL_WIDTH * norm(lookup.x))
