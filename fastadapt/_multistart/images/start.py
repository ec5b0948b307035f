"""The task of an image: compare the function there with the function at its parent, which is a row.

Equal values say only that the image is worth the check that any other row gets. That check is left out only
where the formula shows the symmetry, since the parent's check then holds for the image too.
"""

import math
from collections.abc import Callable

from ..._archive.archive import copy_shown
from ..._archive.finding import reset
from ..._compile import Struct, Vector, inlined, kernel
from ..._linalg.vectors import copy, distance, give_vectors
from ..._local.solver import Searcher
from ..._numerics.sampling import uniform
from ..._objective.evaluator import own_value_at, value_error
from ..._tuning import symmetry as tuned
from ..._tuning.descents import NEWTON_RANGE
from ..run import Outcome, Run
from ..work import evaluate_start
from .group import IS_SHOWN, PARENT, reach_of_image


class ImageStart(Struct):
    """One thread's work space. It keeps nothing between calls, so a task that pauses just begins again."""

    STATE = ()

    searcher: Searcher
    prepare: Callable[[float], None] | None  # where checks wait, it assumes the noise at a value
    parent: Vector
    own: Vector  # a test point, whose image is `other`
    other: Vector

    def __init__(self, searcher: Searcher) -> None:
        self.searcher = searcher
        give_vectors(self, searcher.dim, "parent", "own", "other")


@inlined
def _draw_pair(start: ImageStart, layout: Vector, share: float) -> None:
    """Draw a point and its image, this share of the way from the parent to a random point of the box."""
    searcher, width, image = start.searcher, start.searcher.evaluator.units.width, start.searcher.point.x
    for axis in range(searcher.dim):
        source, period = int(abs(layout[axis])) - 1, searcher.archive.tree.period[axis]
        factor, origin = math.copysign(width[source] / width[axis], layout[axis]), start.parent[source]
        ends = (origin - image[axis] / factor, 1 / factor)
        low, high = max(ends[0] + min(ends[1], 0.0), 0.0), min(ends[0] + max(ends[1], 0.0), 1.0)
        place = uniform(searcher.stream)
        move = share * ((place - 0.5) * period if period else low + place * (high - low) - origin)
        start.own[source] = min(max(origin + move, 0.0), 1.0)
        start.other[axis] = min(max(image[axis] + factor * move, 0.0), 1.0)


@kernel
def _differs_elsewhere(start: ImageStart, layout: Vector, share: float, error: float) -> bool:
    """Whether the values at a random point and its image differ, though those at the two minima agree."""
    _draw_pair(start, layout, share)
    evaluator, level = start.searcher.evaluator, start.searcher.point.value
    own, other = own_value_at(evaluator, start.own), own_value_at(evaluator, start.other)
    lower = min(own, other)
    error = max(error, value_error(evaluator, lower))
    return own != other and not abs(own - other) <= 2 * error + tuned.GROSS * abs(lower - level)


@inlined
def _is_feasible(start: ImageStart, reach: float) -> bool:
    searcher = start.searcher
    copy(searcher.point.x, start.other)
    return searcher.make_feasible is None or (
        searcher.make_feasible(start.other) and distance(start.other, searcher.point.x) <= reach
    )


@kernel
def start_image(run: Run, place: int, start: ImageStart) -> Outcome:
    """Returns PENDING for a search from the image, or FOUND to make it a row or a candidate at once."""
    searcher, task, layout = start.searcher, run.batch.tasks[place], run.batch.grad[place]
    evaluator, point, parent = searcher.evaluator, searcher.point, task["notes"][PARENT]
    row = run.archive.rows[parent]
    copy_shown(run.archive, parent, start.parent)
    copy(run.batch.start[place], point.x)
    if start.prepare is not None:
        start.prepare(row["shown_value"])
    reset(searcher.finding)
    searcher.finding.f_error = row["f_error"]

    point.value = own_value_at(evaluator, point.x)
    gap, error = abs(point.value - row["shown_value"]), value_error(evaluator, row["shown_value"])
    error = max(error, row["f_error"]) if evaluator.least_noise else tuned.ROUNDINGS * error
    if not gap <= error + tuned.GROSS * run.fall:
        return Outcome.REFUTED
    for _ in range(tuned.TRIAL_PAIRS * task["is_trial"]):
        if _differs_elsewhere(start, layout, tuned.TRIAL_SHARE, error):
            return Outcome.UNLIKE
    if not _is_feasible(start, reach_of_image(row["x_error"])):
        return Outcome.UNDEFINED
    is_off = False
    for _ in range(task["n_spots"]):
        is_off = is_off or _differs_elsewhere(start, layout, 1.0, error)
    task["is_off"] = is_off
    if not row["isolated"]:  # only a search can tell whether it lies in another flat set
        return Outcome.POSTPONED
    is_shown = task["notes"][IS_SHOWN] and row["is_exact"] and gap <= error + tuned.SLIGHT * run.fall
    if is_shown or start.prepare is not None:
        return Outcome.FOUND
    searcher.first_step = max(NEWTON_RANGE, row["x_error"])
    return evaluate_start(searcher)
