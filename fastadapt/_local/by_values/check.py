"""The quick check of an end point for a minimum. It hands over a point that lies in no plain bowl."""

import math
from collections.abc import Callable

from ..._archive.archive import NO_ROW
from ..._archive.chords import aims_at_row, falls_to_row, is_dip_beside_row
from ..._archive.finding import reset
from ..._archive.flat_sets import dip_in_flat_set, same_flat_set
from ..._archive.sameness import class_ahead
from ..._compile import Struct, inlined, kernel
from ..._linalg.vectors import TINY, distance
from ..._objective.evaluator import ROUNDING, value_at
from ..._objective.noise.level import is_outdated, lower_noise
from ..._objective.point import Point, copy_point, gradient_at
from ..._tuning import by_values as tuned
from ..._tuning.descents import CLASS_TOLERANCE, FINE_STEP, FURTHER, USUAL_XTOL
from ..._tuning.noise import TYPICAL_WIDTH
from ..._tuning.sameness import LEVEL
from ..noisy.context import SparingContext, hand_over, inspect_noise, make_isotropic, read_model, suit_noise
from ..noisy.known_ends import joins_flat_set, joins_via_waypoint
from ..solver import Action, Searcher, Stage
from .floors import Floor, Walk, walk_floor
from .stencils import CheckResult, Stencil, check_curvature, softest_curvature


class QuickCheck(Struct):
    """`faces` or `tangents` sets the callbacks through which the box or the constraints enter the check."""

    context: SparingContext
    stencil: Stencil
    descend: Action  # begins a descent
    reset: Callable[[], None] | None
    find_directions: Callable[[Searcher], int]  # fills the stencil's basis; returns its size, or -1
    # Tests whether the active limits hold the point, given the deviation and whether that is beyond rounding.
    test_holds: Callable[[Searcher, float, bool], CheckResult]
    exact_check: Callable[[Searcher], CheckResult] | None  # replaces the check by values if there is no noise
    rounds: int
    origin: Point  # the point where the check began
    walk: Walk
    walks: int
    has_inspected: bool  # `inspect_noise` has been called
    has_failed: bool

    def __init__(self, stencil: Stencil) -> None:
        self.context, self.stencil = stencil.context, stencil
        self.origin, self.walk = Point(stencil.context.curvature.dim), Walk(stencil)


@kernel
def start_check(check: QuickCheck) -> None:
    check.rounds, check.walks, check.has_inspected, check.has_failed = 0, 0, False, False
    if check.reset is not None:
        check.reset()


@kernel
def _descend(searcher: Searcher, check: QuickCheck, tolerance: float) -> Stage:
    context, point, evaluator = check.context, searcher.point, searcher.evaluator
    context.tolerance, context.adaptations, point.value = tolerance, 0, value_at(evaluator, point.x)
    if point.value == math.inf:
        return Stage.FAILED
    context.is_central = evaluator.least_noise > 0 or tolerance < USUAL_XTOL
    suit_noise(context, point.value)
    gradient_at(evaluator, point.x, point.value, point.grad)
    searcher.first_step, searcher.first_share = tuned.FIRST_STEPS * max(FINE_STEP, evaluator.noise_step), 1.0
    return check.descend(searcher)


@inlined
def _by_values(searcher: Searcher, check: QuickCheck, noise: float) -> CheckResult:
    stencil, finding, curvature = check.stencil, searcher.finding, check.context.curvature
    deviation = max(noise, 0.5 * ROUNDING * abs(searcher.point.value), TINY)
    if not read_model(curvature):
        make_isotropic(curvature, max(check.context.noise.law.fall, deviation) / TYPICAL_WIDTH**2)
    stencil.size = check.find_directions(searcher)
    if stencil.size < 0:
        return CheckResult.FAILED
    result = check_curvature(searcher, stencil, deviation, noise > 0) if stencil.size else CheckResult.PASSED
    if result == CheckResult.PASSED:
        result = check.test_holds(searcher, deviation, noise > 0)
    least = softest_curvature(stencil, finding.soft)
    if result == CheckResult.PASSED:
        reset(finding)
        blur = math.sqrt(2 * LEVEL * deviation / least)
        if noise or blur > USUAL_XTOL:
            finding.x_error = min(max(blur, USUAL_XTOL), tuned.MOST_ERROR)
            finding.f_error, finding.has_bowl = LEVEL * deviation, True
    return result


@kernel
def joins_row(searcher: Searcher, context: SparingContext) -> bool:
    """Whether a way without a barrier leads to a known row. Trying that costs less than any check."""
    lookup, evaluator, point = searcher.lookup, searcher.evaluator, searcher.point
    if context.falls_within_constraints is not None:  # A straight way may leave the feasible set.
        is_aimed = not evaluator.least_noise and aims_at_row(lookup, point, context.is_settled)
        return is_aimed and context.falls_within_constraints(searcher)
    if evaluator.least_noise and is_dip_beside_row(lookup, evaluator, point):
        return True
    if evaluator.least_noise and joins_via_waypoint(searcher, context.known_ends):
        return True
    if joins_flat_set(searcher, context.known_ends):
        return True
    is_aimed = not evaluator.least_noise and aims_at_row(lookup, point, context.is_settled)
    return is_aimed and falls_to_row(lookup, evaluator, point, searcher.stream, context.is_settled)


@kernel
def _judge_floor(searcher: Searcher, check: QuickCheck, noise: float, is_bowl: bool) -> Stage:
    """Walk the floor of the valley that a point in noise may lie in, even if it has passed for a bowl."""
    context, finding, check.walks = check.context, searcher.finding, check.walks + 1
    if not is_bowl and joins_row(searcher, context):
        return Stage.KNOWN
    if check.walks > tuned.WALKS:
        return hand_over(searcher, context)
    context.is_central = True
    suit_noise(context, searcher.point.value)
    value = searcher.point.value
    # One free direction cannot bend, but on a constraint its curvature rests on a noisy multiplier.
    is_sure = is_bowl and check.stencil.size <= (1 if searcher.make_feasible is None else 0)
    floor = walk_floor(searcher, check.walk, noise, not is_sure)
    is_quieter = lower_noise(context.noise, value, check.walk.deviation / noise)
    if floor == Floor.FALLS or is_quieter:
        check.rounds = 1
        return _descend(searcher, check, context.tolerance)
    searcher.lookup.row = check.walk.row
    if searcher.lookup.row != NO_ROW:
        return Stage.KNOWN
    if floor == Floor.RISES:
        # A limit that cuts across a level floor makes a poorly placed point look like a sharp bowl.
        finding.x_error = max(finding.x_error, min(0.5 * check.walk.longest, tuned.MOST_ERROR))
        return Stage.PASSED if is_bowl else hand_over(searcher, context)
    searcher.lookup.row = same_flat_set(context.known_ends.path, searcher.point)
    if searcher.lookup.row == NO_ROW and floor == Floor.LEVEL:
        searcher.lookup.row = dip_in_flat_set(context.known_ends.path, searcher.point)
    reset(finding)
    finding.isolated, finding.f_error = floor == Floor.SAGS, LEVEL * noise
    finding.x_error = finding.isolated * 0.5 * check.walk.bottom_share * check.walk.length
    return Stage.PASSED if searcher.lookup.row == NO_ROW else Stage.KNOWN


@kernel
def check_minimum(searcher: Searcher, check: QuickCheck) -> Stage:
    """Make one round of the check. The first round only looks for a known row, and inspects the noise."""
    context, point = check.context, searcher.point
    noise = suit_noise(context, point.value)
    if not check.rounds and not check.has_inspected:
        is_precise = noise > 0 or context.tolerance <= CLASS_TOLERANCE
        fall = searcher.finding.f_error * (1.0 if is_precise else tuned.STILL_TO_FALL)
        searcher.lookup.row = class_ahead(searcher.archive, point.x, point.value, fall)
        if searcher.lookup.row != NO_ROW and not is_precise:
            return _descend(searcher, check, CLASS_TOLERANCE)
        if searcher.lookup.row != NO_ROW and context.is_settled:
            return Stage.KNOWN
        if joins_row(searcher, context):
            return Stage.KNOWN
    if not check.has_inspected:
        check.has_inspected = True
        copy_point(point, check.origin)
        is_louder = inspect_noise(searcher, context, False)
        suit_noise(context, point.value)
        return Stage.KNOWN if is_louder and joins_row(searcher, context) else Stage.CHECK

    check.rounds += 1
    if noise or check.exact_check is None:
        result = _by_values(searcher, check, noise)
    else:
        reset(searcher.finding)
        result = check.exact_check(searcher)
    if result == CheckResult.PASSED:
        may_bend = noise > 0 and searcher.dim > 1
        return _judge_floor(searcher, check, noise, True) if may_bend else Stage.PASSED
    if result != CheckResult.FAILED and check.rounds < (tuned.ROUNDS_IN_NOISE if noise else tuned.ROUNDS):
        is_near = result == CheckResult.AGAIN
        return Stage.CHECK if is_near else _descend(searcher, check, FURTHER * context.tolerance)
    if not check.has_failed or is_outdated(context.noise, point.value):
        check.has_failed = True
        if inspect_noise(searcher, context, True):
            check.rounds = 1
            return _descend(searcher, check, context.tolerance)
    context.is_settled, noise = False, suit_noise(context, point.value)
    if not noise and distance(point.x, check.origin.x) < tuned.BLURRED * tuned.SHORTEST_ARM:
        copy_point(check.origin, point)  # the stencils may have blurred finer detail, such as a close pair
    if noise and searcher.dim > 1:
        return _judge_floor(searcher, check, noise, False)
    return Stage.KNOWN if joins_row(searcher, context) else hand_over(searcher, context)
