"""BFGS, Levenberg-Marquardt for fits and roots, and SQP. Each descends only as far as the noise allows."""

import math

from ..._compile import Struct, Vector, bound, inlined, kernel
from ..._linalg.vectors import TINY, clear, dot, give_vectors, multiply, norm, scale
from ..._numerics.sampling import random_direction
from ..._objective.evaluator import Evaluator, value_at, value_error
from ..._objective.noise.level import measure_noise
from ..._objective.point import Point, evaluate_point
from ..._tuning import descents as tuned
from ..._tuning.marquardt import RADIUS_FACTOR
from ..bfgs import descent as bfgs
from ..bfgs.linesearch import Line, line_search, recall_trial, search_by_values
from ..bfgs.model import BfgsModel, hold
from ..marquardt import iteration
from ..marquardt.at_root import is_placed, is_worth_testing, widen_slopes
from ..marquardt.equations import Equations
from ..marquardt.fits import fit_iteration
from ..marquardt.iteration import Ending
from ..marquardt.linear import Linear, expected_fall
from ..marquardt.root_descent import RootDescent, begin_descent, leaps
from ..solver import Searcher, Stage
from ..sqp import solver as sqp_solver
from ..sqp.cheap_restoration import CheapRestoration, land_cheaply, reset_restoration, restore_cheaply
from ..sqp.subproblem import Sqp
from .context import (
    Curvature,
    SparingContext,
    adapt_to_noise,
    adopt_hessian,
    differentiate,
    end_descent,
    hand_over,
    has_settled,
    inspect_noise,
    is_first_descent,
    make_isotropic,
    slopes_by_values,
    suit_noise,
)
from .secant import Secant, keep_values, refine_step, refresh, secant_step, widen_and_refresh


class MinimumDescent(Struct):
    context: SparingContext
    bfgs: bfgs.Descent
    crawls: int  # the steps in a row that stayed under the tolerance
    is_trusted: bool  # the model foresaw how long the last step would be

    def __init__(self, context: SparingContext) -> None:
        self.context, model = context, context.curvature.model
        self.bfgs = bfgs.Descent(model, tuned.LONGEST_STEP * math.sqrt(model.dim))
        self.bfgs.search_line = bound(_search_line, context)
        self.bfgs.capture_miss, self.bfgs.capture_steps = tuned.CAPTURE_MISS, tuned.CAPTURE_STEPS


@kernel
def _search_line(
    line: Line, evaluator: Evaluator, point: Point, least_step: float, context: SparingContext
) -> bool:
    """Where a gradient takes many calls, the search goes by values, and takes a gradient only at its end."""
    if not slopes_by_values(context):
        return line_search(line, evaluator, point, least_step)
    if not search_by_values(line, evaluator, point, least_step):
        return False
    if not (evaluator.least_noise and context.curvature.model.exists):
        recall_trial(line, evaluator)
    differentiate(context, line.trial)
    return True


@kernel
def begin_minimum(searcher: Searcher, own: MinimumDescent) -> Stage:
    """Begin at a point that has its gradient, with whatever curvature is known."""
    descent, own.crawls, own.is_trusted = own.bfgs, 0, False
    if not descent.model.exists:
        bfgs.forget(descent, searcher.first_step)
    descent.retries = descent.model.exists  # until its first step, the model may be that of another minimum
    descent.line.reach, descent.line.share = searcher.first_step, searcher.first_share
    bfgs.resume(descent, tuned.LEAST_STEP_SHARE * own.context.tolerance, searcher.capture_reach)
    descent.iterations_left = tuned.SPARING_ITERATIONS + tuned.SPARING_ITERATIONS_PER_VARIABLE * searcher.dim
    return Stage.DESCENT


@inlined
def _is_level_in_noise(searcher: Searcher, model: BfgsModel) -> bool:
    """Whether the slope is too slight for differences to show it, as at a saddle."""
    evaluator, slope = searcher.evaluator, searcher.beside.x
    multiply(searcher.point.grad, model.free, slope)
    change = tuned.LEVEL_STEPS * evaluator.noise_step * norm(slope)
    return 0 < change < value_error(evaluator, searcher.point.value)


@kernel
def step_to_minimum(searcher: Searcher, own: MinimumDescent) -> Stage:
    context, descent, model, point = own.context, own.bfgs, own.bfgs.model, searcher.point
    deviation = suit_noise(context, point.value)
    is_forward = slopes_by_values(context) and not context.is_central
    floor = deviation * (tuned.FORWARD_FLOOR * searcher.dim if is_forward else tuned.CENTRAL_FLOOR)
    descent.tolerance = context.tolerance if own.is_trusted else TINY
    descent.least_fall = floor if own.is_trusted or slopes_by_values(context) else 0.0
    clear(model.step)
    stage = bfgs.step(searcher, descent)
    descent.retries = False
    if stage == Stage.DESCENT:
        moved, (least, most) = norm(model.step), tuned.FORESEEN_LENGTH
        own.is_trusted = least * descent.length < moved < most * descent.length
        own.crawls = own.crawls + 1 if moved < context.tolerance else 0
        stage = Stage.DESCENT if own.crawls < tuned.CRAWLS else Stage.CHECK
    if stage != Stage.CHECK:
        return stage
    length, fall = (descent.length, descent.fall) if norm(model.free) else (0.0, 0.0)  # none in a corner
    context.is_settled = fall < descent.least_fall or has_settled(searcher, context, length, fall)
    is_stalled = not (context.is_settled or _is_level_in_noise(searcher, model))
    if descent.iterations_left and length > context.tolerance:
        if adapt_to_noise(searcher, context, is_stalled, descent.line.direction):
            if is_stalled:
                bfgs.forget(descent, max(descent.line.reach, searcher.first_step))
            own.crawls, descent.idle = 0, 0
            point.value = value_at(searcher.evaluator, point.x)  # The line search kept its luckiest value.
            if point.value < math.inf:
                differentiate(context, point)
            return Stage.DESCENT
    return end_descent(searcher, context, length, fall)


class FitDescent(Struct):
    """Levenberg-Marquardt, and then BFGS if the residuals are too large for that."""

    context: SparingContext
    secant: Secant
    bfgs: MinimumDescent
    slopes: Vector  # the recent sizes of the Jacobian's columns
    has_switched: bool

    def __init__(self, context: SparingContext) -> None:
        marquardt = fit_iteration(context.noise.evaluator)
        marquardt.max_stalls, marquardt.capture_miss = tuned.POOR_STEPS, tuned.FIT_CAPTURE_MISS
        self.context, self.secant, self.bfgs = context, Secant(context, marquardt), MinimumDescent(context)
        give_vectors(self, context.curvature.dim, "slopes")
        marquardt.refine = bound(refine_step, self.secant) if self.secant.may_update else None


@kernel
def begin_fit(searcher: Searcher, own: FitDescent) -> Stage:
    marquardt, radius = own.secant.marquardt, RADIUS_FACTOR * searcher.first_step * searcher.first_share
    marquardt.tolerance, own.has_switched = own.context.tolerance, False
    reach, iterations = searcher.capture_reach, tuned.FIT_ITERATIONS
    stage = iteration.begin(searcher.evaluator, searcher.point, marquardt, radius, reach, iterations)
    keep_values(own.secant)
    clear(own.slopes)
    return stage


@inlined
def _shape_trust_region(own: FitDescent) -> None:
    """Steps are shorter in the variables whose slopes have lately been steeper (after Moré, 1978)."""
    linear, jacobian = own.secant.marquardt.linear, own.context.noise.evaluator.residuals.jacobian
    steepest, mean = TINY, 0.0
    for axis in range(linear.dim):
        own.slopes[axis] = max(tuned.SLOPE_MEMORY * own.slopes[axis], norm(jacobian[axis]))
        steepest = max(steepest, own.slopes[axis])
    for axis in range(linear.dim):
        linear.metric[axis] = math.sqrt(max(own.slopes[axis] / steepest, tuned.LEAST_SLOPE))
        mean += math.log(linear.metric[axis]) / linear.dim
    scale(math.exp(-mean), linear.metric, linear.metric)


@kernel
def _adopt_gauss_newton(curvature: Curvature, linear: Linear) -> None:
    for i in range(linear.dim):
        for j in range(i + 1):
            total = 0.0
            for k in range(j + 1):
                total += 2 * linear.factor[k, i] * linear.factor[k, j]
            curvature.hessian[i, j] = curvature.hessian[j, i] = total
    adopt_hessian(curvature)
    for axis in range(linear.dim):
        if not linear.free[axis]:
            hold(curvature.model, axis)


@kernel
def step_to_fit(searcher: Searcher, own: FitDescent) -> Stage:
    if own.has_switched:
        return step_to_minimum(searcher, own.bfgs)
    context, secant, marquardt = own.context, own.secant, own.secant.marquardt
    linear, progress = marquardt.linear, marquardt.progress
    _shape_trust_region(own)
    floor, stage = tuned.FIT_FLOOR * suit_noise(context, searcher.point.value), secant_step(searcher, secant)
    is_in_noise = stage == Stage.DESCENT and 0 < progress.expected < floor and not secant.is_stale
    if stage != Stage.CHECK and not is_in_noise:
        return stage
    _adopt_gauss_newton(context.curvature, linear)
    context.is_settled = not linear.is_damped and (is_in_noise or marquardt.ending == Ending.CONVERGED)
    is_stalled = linear.is_damped and (is_in_noise or not progress.length > marquardt.tolerance)
    if not context.is_settled and not is_stalled:
        own.has_switched, searcher.first_share = True, 1.0
        searcher.first_step = max(2 * progress.radius, tuned.LEAST_FIRST_STEP)
        return begin_minimum(searcher, own.bfgs)
    if (is_in_noise or is_stalled) and adapt_to_noise(searcher, context, is_stalled, linear.step):
        return widen_and_refresh(searcher, secant)
    fall = progress.expected if is_in_noise else expected_fall(linear, linear.step)
    fall = tuned.FALL_LEFT_AFTER_LAST * progress.expected if secant.is_last else fall
    return end_descent(searcher, context, 0.0 if is_in_noise else progress.length, fall)


class ConstrainedDescent(Struct):
    context: SparingContext
    descent: sqp_solver.SqpDescent
    restoration: CheapRestoration

    def __init__(self, context: SparingContext, sqp: Sqp) -> None:
        self.context, self.descent = context, sqp_solver.SqpDescent(sqp)
        self.restoration = restoration = CheapRestoration(sqp)
        context.prepare = bound(reset_restoration, restoration)
        if any(function.gradient_calls for function in sqp.rows.functions):
            sqp.shortcut, sqp.land = bound(restore_cheaply, restoration), bound(land_cheaply, restoration)


@kernel
def begin_constrained(searcher: Searcher, own: ConstrainedDescent) -> Stage:
    own.descent.tolerance, own.restoration.is_on = own.context.tolerance, True
    own.restoration.is_fine = not is_first_descent(own.context)
    return sqp_solver.start(searcher, own.descent)


@kernel
def step_constrained(searcher: Searcher, own: ConstrainedDescent) -> Stage:
    context, point, sqp = own.context, searcher.point, own.descent.sqp
    suit_noise(context, point.value)
    stage, trace = sqp_solver.step(searcher, own.descent), 0.0
    if own.descent.iterations > 1:  # the mean curvature will do, as the check finds the rest
        for k in range(searcher.dim):
            trace += dot(sqp.root[k], sqp.root[k])
        make_isotropic(context.curvature, searcher.dim / trace)
    if stage != Stage.CHECK:
        return stage
    length, fall = norm(sqp.step), abs(dot(point.grad, sqp.step))
    context.is_settled = has_settled(searcher, context, length, fall)
    if length > context.tolerance and adapt_to_noise(searcher, context, not context.is_settled, sqp.step):
        suit_noise(context, point.value)
        if evaluate_point(searcher.evaluator, point):
            return Stage.DESCENT if context.is_settled else sqp_solver.start(searcher, own.descent)
    own.restoration.is_on = False
    return end_descent(searcher, context, length, fall)


class NoisyRootDescent(Struct):
    context: SparingContext
    descent: RootDescent
    secant: Secant

    def __init__(self, context: SparingContext) -> None:
        self.context, self.descent = context, RootDescent(context.noise.evaluator)
        self.secant = Secant(context, self.descent.marquardt)


@kernel
def begin_root(searcher: Searcher, own: NoisyRootDescent) -> Stage:
    own.descent.marquardt.tolerance, radius = own.context.tolerance, RADIUS_FACTOR * searcher.first_step
    stage = begin_descent(searcher.evaluator, searcher.point, own.descent, radius, searcher.capture_reach)
    keep_values(own.secant)
    return stage


@inlined
def _is_within(equations: Equations, distance: float, errors: float) -> bool:
    """Whether each equation is within this distance of its zero, allowing this many times its noise."""
    for i in range(len(equations.values)):
        if not abs(equations.values[i]) <= distance * equations.slopes[i] + errors * equations.placement[i]:
            return False
    return True


@kernel
def step_to_root(searcher: Searcher, own: NoisyRootDescent) -> Stage:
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
    if not is_down and is_worth_testing(equations):
        if adapt_to_noise(searcher, context, True, equations.linear.step):
            return widen_and_refresh(searcher, own.secant)
    is_blocked = progress.is_walled or marquardt.ending == Ending.BROKEN
    if not (is_blocked or _is_within(equations, tuned.NEAR_ROOT, tuned.ROOT_ERRORS)):
        widen_slopes(searcher, equations, point.x)
        if not _is_within(equations, tuned.NEAR_ROOT, tuned.ROOT_ERRORS):
            return Stage.UNWANTED
    context.is_settled = finding.has_bowl = is_down
    error = tuned.STEPS_OF_ERROR * progress.length
    finding.x_error = min(error, tuned.MOST_ROOT_ERROR) if is_down and is_noisy else 0.0
    finding.x_error = max(finding.x_error, min(error, context.tolerance))
    finding.f_error = 4 * point.value + dot(equations.placement, equations.placement)
    return Stage.CHECK


@kernel
def check_root(searcher: Searcher, own: NoisyRootDescent) -> Stage:
    """Measure the noise, and hand over to the usual solver for the check itself."""
    point, finding = searcher.point, searcher.finding
    random_direction(searcher.stream, searcher.dim, finding.soft)
    if suit_noise(own.context, point.value) and not own.context.noise.law.is_rough:
        # The noise of each equation differs from place to place.
        measure_noise(own.context.noise, point.x, point.value, searcher.stream)
    inspect_noise(searcher, own.context, False)
    stage = hand_over(searcher, own.context)
    searcher.first_step = max(tuned.FINE_STEP, finding.x_error, searcher.evaluator.noise_step)
    return stage
