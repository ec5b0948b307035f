"""The check of an image: is the function there what it is around the parent, which is a checked row?

The values at both must agree, and so must those at a random point beside the parent and at that point's
image. A term that breaks the symmetry shows in one of the two, whether it lifts the minimum, tilts it or
bends it over. But a bend hides within the error of the values if the probe's direction is nearly square to
it, so more and longer probes follow until that is unlikely. Equations and constraints may differ in scale
and may change places, so each is compared by itself too.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._archive.archive import NO_ROW, copy_shown
from ..._archive.finding import reset
from ..._archive.sameness import REACH_IN_NOISE, ROUGH_REACH, same_minimum
from ..._compile.hints import Matrix, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.nearest import EVERY_LEAF, nearest
from ..._linalg.vectors import copy, give_vectors, scale
from ..._local.searcher import Searcher
from ..._numerics.sampling import random_direction, uniform
from ..._objective.evaluator import ROUNDING, own_value_at, value_error
from ..._objective.noise.bound import noise_along
from ..._objective.point import Point
from ..run import Outcome, Run
from .imager import PARENT

CALLS = 3  # as a rule
_PROBE = 2e-4  # of the box: the rise over it is far above rounding, and few basins are smaller
_FAR_PROBE = 0.03  # for a map that is on trial
_RISK = 1e-3  # that all probes miss a bend which makes a saddle
# Each is twice as long as the last. If they fall short, a search decides.
_MOST_PROBES, _LONGEST_PROBE = 8, 0.1
_ERRORS_OUT = 4  # the first lies this many of the row's errors away, if that is farther
_ROUNDINGS = 8  # of a value, as an image sums the same terms in another order
_PLACEMENT = 4e-16  # of the box: the rounding of a map, and of the way from the cube to the user's x
_GROSS = 1e-5  # of a typical fall: a larger gap needs no second call to be told from rounding
_CLEAR = 3  # tolerances: a probe that rises by less shows nothing
_NOISE_SPACING = 1e-3  # of the probe's way
_ERRORS_APART = 8  # as in the merge

AT_PARENT, BESIDE_PARENT, AT_IMAGE, BESIDE_IMAGE = range(4)


class ImageCheck(Struct):
    """One thread's. It keeps nothing from call to call, so a task that pauses just begins again."""

    STATE = ()

    searcher: Searcher
    prepare: Callable[[float], None] | None  # in a frugal run: assume the noise at this value
    parent: Point
    step: Vector  # from the parent to its probe
    places: Matrix  # those two, the image and its probe
    # With equations or constraints: whether these allow the image to be a row; else the task's outcome.
    compare_equations: Callable[[float], Outcome] | None
    compare_constraints: Callable[[float], Outcome] | None
    entries: Matrix  # the residuals at those places, for equations

    def __init__(self, searcher: Searcher) -> None:
        self.searcher, self.parent = searcher, Point(searcher.dim)
        give_vectors(self, searcher.dim, "step")
        self.places, self.entries = np.zeros((4, len(self.step))), np.zeros((4, 0))


@kernel
def _value_at(check: ImageCheck, where: int) -> float:
    evaluator = check.searcher.evaluator
    value = own_value_at(evaluator, check.places[where])
    for k in range(check.entries.shape[1]):
        check.entries[where, k] = evaluator.residuals.raw[k]
    return value


@inlined
def _lay_probes(check: ImageCheck, layout: Vector, length: float) -> bool:
    """False if the box has no room for both."""
    searcher, step, places, width = check.searcher, check.step, check.places, check.searcher.evaluator.width
    random_direction(searcher.stream, searcher.dim, step)
    scale(length, step, step)
    for axis in range(searcher.dim):
        source = int(abs(layout[axis])) - 1
        factor = math.copysign(width[source] / width[axis], layout[axis])
        for attempt in range(3):
            own, other = (
                places[AT_PARENT, source] + step[source],
                places[AT_IMAGE, axis] + factor * step[source],
            )
            if 0 <= own <= 1 and 0 <= other <= 1:
                break
            if attempt:
                return False
            step[source] = -step[source]
        places[BESIDE_PARENT, source], places[BESIDE_IMAGE, axis] = own, other
    return True


@inlined
def _lay_spots(check: ImageCheck, layout: Vector) -> bool:
    """Probes at a random point of the box and at its image; False if no such pair was found."""
    searcher, places, width = check.searcher, check.places, check.searcher.evaluator.width
    for axis in range(searcher.dim):
        source, period = int(abs(layout[axis])) - 1, searcher.archive.tree.period[axis]
        factor = math.copysign(width[source] / width[axis], layout[axis])
        ends = (places[AT_PARENT, source] - places[AT_IMAGE, axis] / factor, 1 / factor)
        low, high = max(ends[0] + min(ends[1], 0.0), 0.0), min(ends[0] + max(ends[1], 0.0), 1.0)
        share = uniform(searcher.stream)
        own = places[AT_PARENT, source] + (share - 0.5) * period if period else low + share * (high - low)
        other = places[AT_IMAGE, axis] + factor * (own - places[AT_PARENT, source])
        places[BESIDE_PARENT, source], places[BESIDE_IMAGE, axis] = own, other
        if not (0 <= own <= 1 and 0 <= other <= 1):
            return False
    return True


@kernel
def _blur(
    check: ImageCheck, gap: float, error: float, drift: float, is_smooth: bool, softest: float
) -> float:
    """The share of the rise over the probe within which the two agree; infinite if they are not seen to.

    `gap` is between the two values, and `error` is theirs. A map is off by `drift` of the probe's way. Along
    its softest direction, the parent rises by `softest` at most.
    """
    evaluator, parent = check.searcher.evaluator, check.parent
    own, other = _value_at(check, BESIDE_PARENT), _value_at(check, BESIDE_IMAGE)
    if own == math.inf or other == math.inf:
        return math.inf
    rise = abs(own - parent.value)
    error = max(error, _ROUNDINGS * ROUNDING * abs(own))
    # At a smooth minimum a drift counts only in the second order, unless a bound holds it.
    excess = max(abs(own - other) - 4 * drift * rise, gap - 4 * drift * rise * (1e-3 if is_smooth else 1.0))
    if error < excess < _GROSS * rise + 1e3 * error and not evaluator.least_noise:  # terms may have cancelled
        error += noise_along(check.searcher.lookup.gauge, evaluator, parent, check.step, _NOISE_SPACING)
    is_alike = excess <= error and rise > _CLEAR * error
    return (error + 4 * drift * rise) / min(rise, softest) if is_alike else math.inf


@inlined
def _are_apart(check: ImageCheck, error: float) -> bool:
    """The values at the two probes, wherever they lie."""
    own, other = _value_at(check, BESIDE_PARENT), _value_at(check, BESIDE_IMAGE)
    lower = min(own, other)
    error = max(error, value_error(check.searcher.evaluator, lower))
    return own != other and not abs(own - other) <= 2 * error + _GROSS * abs(lower - check.parent.value)


@kernel
def _differs_far_off(check: ImageCheck, layout: Vector, error: float, is_anywhere: bool) -> bool:
    """Two minima may be alike close by, though the map is no symmetry; or is one with a flaw elsewhere."""
    is_laid = _lay_spots(check, layout) if is_anywhere else _lay_probes(check, layout, _FAR_PROBE)
    return is_laid and _are_apart(check, error)


@inlined
def _is_in_doubt(run: Run, searcher: Searcher, parent: int) -> bool:
    """Whether only a search can tell the image from a row."""
    archive, row, point, query = run.archive, run.archive.rows[parent], searcher.point, searcher.lookup.query
    if not row["isolated"]:
        return True
    reach = _ERRORS_APART * row["x_error"]
    reach = min(reach if row["has_bowl"] or not reach else max(reach, ROUGH_REACH), REACH_IN_NOISE)
    if not reach or not nearest(archive.tree, point.x, 1, reach, EVERY_LEAF, query):
        return False
    return (
        same_minimum(archive, point.x, point.value, row["x_error"], row["f_error"], False, query)[0] == NO_ROW
    )


@kernel
def check_image(run: Run, place: int, check: ImageCheck) -> Outcome:
    """FOUND, with the searcher's point and finding set; or why not."""
    searcher, task, places = check.searcher, run.batch.tasks[place], check.places
    evaluator, point, finding, parent = (
        searcher.evaluator,
        searcher.point,
        searcher.finding,
        task["notes"][PARENT],
    )
    row = run.archive.rows[parent]
    copy_shown(run.archive, parent, check.parent.x)
    copy(check.parent.x, places[AT_PARENT])
    copy(run.batch.start[place], places[AT_IMAGE])
    copy(places[AT_IMAGE], point.x)
    check.parent.value = row["shown_value"]
    if check.prepare is not None:
        check.prepare(check.parent.value)
    reset(finding)
    finding.isolated, finding.has_bowl = row["isolated"] != 0, row["has_bowl"] != 0
    finding.x_error, finding.f_error = row["x_error"], row["f_error"]

    point.value = _value_at(check, AT_IMAGE)
    gap, error = abs(point.value - check.parent.value), value_error(evaluator, check.parent.value)
    error = max(error, row["f_error"]) if evaluator.least_noise else _ROUNDINGS * error
    if not gap <= error + _GROSS * run.fall:
        return Outcome.REFUTED
    layout, length = (
        run.batch.grad[place],
        max(_PROBE, _ERRORS_OUT * row["x_error"], 100 * evaluator.least_step),
    )
    is_smooth, risk, drift = row["is_exact"] != 0 and searcher.make_feasible is None, 1.0, 0.0
    if task["is_trial"] and _differs_far_off(check, layout, error, False):
        return Outcome.UNLIKE
    for _ in range(_MOST_PROBES):
        length = min(length, _LONGEST_PROBE)
        drift = (task["map_error"] + max(_PLACEMENT, evaluator.least_step / 4)) / length
        softest = error * (length / row["x_error"]) ** 2 if row["x_error"] and error else math.inf
        is_laid = _lay_probes(check, layout, length)
        blur = _blur(check, gap, error, drift, is_smooth, softest) if is_laid else math.inf
        if blur == math.inf:
            return Outcome.UNLIKE
        # A random direction has about the root of 1 / dim along any given one.
        risk, length = risk * min(math.sqrt(searcher.dim * blur), 1.0), 2 * length
        if risk <= _RISK:
            break
    if check.entries.shape[1]:
        _value_at(check, AT_PARENT)
    outcome = Outcome.FOUND if check.compare_equations is None else check.compare_equations(drift)
    if outcome == Outcome.FOUND and check.compare_constraints is not None:
        outcome = check.compare_constraints(drift)
    if outcome != Outcome.FOUND:
        return outcome
    is_off = False
    for _ in range(task["n_spots"]):
        is_off = is_off or _differs_far_off(check, layout, error, True)
    task["is_off"] = is_off
    return Outcome.POSTPONED if risk > _RISK or _is_in_doubt(run, searcher, parent) else outcome
