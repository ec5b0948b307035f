"""The descent to a fit: Levenberg-Marquardt, and then BFGS where the residuals are too large for that."""

import math

from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import TINY, clear, copy, give_vectors, norm, scale
from ..._objective.evaluator import Source
from ..._objective.point import evaluate_point
from ..marquardt import iteration
from ..marquardt.fits import fit_iteration
from ..marquardt.iteration import RADIUS_FACTOR, Ending
from ..marquardt.linear import expected_fall
from ..searcher import Searcher
from ..solver import Stage
from . import descent as bfgs
from .context import Context, describe_end, remedy, suit_noise
from .curvature import factorise_free
from .descent import Descent
from .secant import Secant, keep_values, refresh, secant_step

_ITERATIONS = 300
_POOR_STEPS = 2  # after these, BFGS takes over
_RETURN = 0.02  # of the value: once BFGS has gained this much, it hands back
_MEMORY, _LEAST_WEIGHT = 0.7, 0.01  # what a slope keeps from step to step, and of the largest at least
_FLOOR = 0.2  # of the value's deviation. Residuals show a fall that the noise of their sum would hide


class FitDescent(Struct):
    context: Context
    secant: Secant
    bfgs: Descent
    sizes: Vector  # of the Jacobian's columns
    has_switched: bool
    switched_at: float  # the value there

    def __init__(self, context: Context) -> None:
        marquardt = fit_iteration(context.noise.evaluator)
        marquardt.max_stalls, marquardt.capture_miss = _POOR_STEPS, 0.5
        self.context, self.secant, self.bfgs = context, Secant(context, marquardt), Descent(context)
        give_vectors(self, context.curvature.dim, "sizes")


@kernel
def begin(searcher: Searcher, own: FitDescent) -> Stage:
    marquardt, own.has_switched = own.secant.marquardt, False
    marquardt.tolerance, radius = (
        own.context.tolerance,
        RADIUS_FACTOR * searcher.first_step * searcher.first_share,
    )
    stage = iteration.begin(
        searcher.evaluator, searcher.point, marquardt, radius, searcher.capture_reach, _ITERATIONS
    )
    keep_values(own.secant)
    clear(own.sizes)
    return stage


@inlined
def _shape_trust_region(own: FitDescent) -> None:
    """Steps are shorter in the variables whose slopes have lately been steeper (after Moré, 1978)."""
    linear, jacobian, mean = own.secant.marquardt.linear, own.context.noise.evaluator.residuals.jacobian, 0.0
    largest = TINY
    for axis in range(linear.dim):
        own.sizes[axis] = max(_MEMORY * own.sizes[axis], norm(jacobian[axis]))
        largest = max(largest, own.sizes[axis])
    for axis in range(linear.dim):
        linear.metric[axis] = math.sqrt(max(own.sizes[axis] / largest, _LEAST_WEIGHT))
        mean += math.log(linear.metric[axis]) / linear.dim
    scale(math.exp(-mean), linear.metric, linear.metric)


@kernel
def _adopt_gauss_newton(own: FitDescent) -> None:
    curvature, linear = own.context.curvature, own.secant.marquardt.linear
    for i in range(linear.dim):
        for j in range(i + 1):
            total = 0.0
            for k in range(j + 1):
                total += 2 * linear.factor[k, i] * linear.factor[k, j]
            curvature.hessian[i, j] = curvature.hessian[j, i] = total
    copy(linear.free, curvature.free)
    curvature.exists, curvature.updates = factorise_free(curvature), 1


@inlined
def _step_by_bfgs(searcher: Searcher, own: FitDescent) -> Stage:
    """A large fall shows that the fit was not near after all (Fletcher and Xu, 1987)."""
    stage, point = bfgs.step(searcher, own.bfgs), searcher.point
    if (
        stage != Stage.DESCENT
        or searcher.evaluator.least_noise
        or point.value > (1 - _RETURN) * own.switched_at
    ):
        return stage
    if searcher.evaluator.source != Source.DIFFERENCES:
        evaluate_point(searcher.evaluator, point)
    searcher.first_step, searcher.first_share = own.bfgs.line.reach / RADIUS_FACTOR, 1.0
    return begin(searcher, own)


@kernel
def step(searcher: Searcher, own: FitDescent) -> Stage:
    if own.has_switched:
        return _step_by_bfgs(searcher, own)
    context, secant, marquardt = own.context, own.secant, own.secant.marquardt
    linear, progress = marquardt.linear, marquardt.progress
    _shape_trust_region(own)
    floor, stage = _FLOOR * suit_noise(context, searcher.point.value), secant_step(searcher, secant)
    is_in_noise = stage == Stage.DESCENT and 0 < progress.expected < floor and not secant.is_stale
    if stage != Stage.CHECK and not is_in_noise:
        return stage
    _adopt_gauss_newton(own)
    is_down = not linear.is_damped and (is_in_noise or marquardt.ending == Ending.CONVERGED)
    is_stalled = linear.is_damped and (is_in_noise or not progress.length > marquardt.tolerance)
    if not is_down and not is_stalled:
        own.has_switched, own.switched_at = True, searcher.point.value
        searcher.first_step, searcher.first_share = max(2 * progress.radius, 0.01), 1.0
        return bfgs.begin(searcher, own.bfgs)
    if (is_in_noise or is_stalled) and remedy(searcher, context, is_stalled, linear.step):
        progress.radius, progress.stalls = max(progress.radius, searcher.first_step), 0
        return refresh(searcher, secant)
    context.is_settled = is_down
    fall = progress.expected if is_in_noise or secant.is_last else expected_fall(linear, linear.step)
    describe_end(
        searcher, context, progress.length * (not is_in_noise), fall * (0.1 if secant.is_last else 1.0)
    )
    return Stage.CHECK
