"""The descent to a root. The usual solver checks it, once the noise is known."""

from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import dot
from ..._numerics.sampling import random_direction
from ..._objective.noise.level import measure_noise
from ..._tuning import descents as tuned
from ..marquardt.at_root import is_placed, is_worth_testing, widen_slopes
from ..marquardt.equations import Equations
from ..marquardt.iteration import RADIUS_FACTOR, Ending
from ..marquardt.root_descent import RootDescent, begin_descent, leaps
from ..searcher import FINE_STEP, Searcher
from ..solver import Stage
from .context import Context, hand_over, inspect_noise, remedy, suit_noise
from .secant import Secant, keep_values, refresh, secant_step, widen_and_refresh


class RootSearch(Struct):
    context: Context
    descent: RootDescent
    secant: Secant

    def __init__(self, context: Context) -> None:
        self.context, self.descent = context, RootDescent(context.noise.evaluator)
        self.secant = Secant(context, self.descent.marquardt)


@kernel
def begin(searcher: Searcher, own: RootSearch) -> Stage:
    own.descent.marquardt.tolerance, radius = own.context.tolerance, RADIUS_FACTOR * searcher.first_step
    stage = begin_descent(searcher.evaluator, searcher.point, own.descent, radius, searcher.capture_reach)
    keep_values(own.secant)
    return stage


@inlined
def _is_within(equations: Equations, distance: float, errors: float) -> bool:
    """Whether each equation is this near to its zero, but for so many times its noise."""
    for i in range(len(equations.values)):
        if not abs(equations.values[i]) <= distance * equations.slopes[i] + errors * equations.placement[i]:
            return False
    return True


@kernel
def step(searcher: Searcher, own: RootSearch) -> Stage:
    context, marquardt, equations = own.context, own.descent.marquardt, own.descent.equations
    progress, finding, point = marquardt.progress, searcher.finding, searcher.point
    if leaps(searcher, own.descent):
        own.secant.is_stale = False
        return refresh(searcher, own.secant)
    is_noisy, stage = suit_noise(context, point.value) > 0, secant_step(searcher, own.secant)
    if stage != Stage.CHECK:
        return stage
    is_down = _is_within(equations, tuned.NEAR_ROOT, 1.0)
    is_down &= marquardt.ending == Ending.CONVERGED or (is_noisy and is_placed(equations))
    if not is_down and is_worth_testing(equations) and remedy(searcher, context, True, equations.linear.step):
        return widen_and_refresh(searcher, own.secant)
    if not (
        _is_within(equations, tuned.NEAR_ROOT, tuned.ROOT_ERRORS)
        or progress.is_walled
        or marquardt.ending == Ending.BROKEN
    ):
        widen_slopes(searcher, equations, point.x)
        if not _is_within(equations, tuned.NEAR_ROOT, tuned.ROOT_ERRORS):
            return Stage.UNWANTED
    context.is_settled = finding.has_bowl = is_down
    finding.x_error = min(3 * progress.length, tuned.MOST_ROOT_ERROR) if is_down and is_noisy else 0.0
    finding.x_error = max(finding.x_error, min(3 * progress.length, context.tolerance))
    finding.f_error = 4 * point.value + dot(equations.placement, equations.placement)
    return Stage.CHECK


@kernel
def check(searcher: Searcher, own: RootSearch) -> Stage:
    point, finding = searcher.point, searcher.finding
    random_direction(searcher.stream, searcher.dim, finding.soft)
    if suit_noise(own.context, point.value) and not own.context.noise.law.is_rough:
        # Each equation's own differs by place.
        measure_noise(own.context.noise, point.x, point.value, searcher.stream)
    inspect_noise(searcher, own.context, False)
    stage = hand_over(searcher, own.context)
    searcher.first_step = max(FINE_STEP, finding.x_error, searcher.evaluator.noise_step)
    return stage
