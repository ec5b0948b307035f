"""The solver for roots, and the check of their kind: simple, multiple, or one of a connected set."""

import math
from enum import IntEnum

from ..._archive.archive import NO_ROW, to_canonical, to_nearest_image
from ..._archive.flat_sets import Continuation, dip_in_flat_set, same_flat_set
from ..._archive.lookup import is_known
from ..._compile import Struct, Vector, bound, inlined, kernel, rare
from ..._linalg.vectors import (
    add_scaled,
    clear,
    copy,
    distance,
    dot,
    give_vectors,
    move_within_cube,
    multiply,
    norm,
    scale,
)
from ..._numerics.sampling import random_direction
from ..._objective.differences import use_differences
from ..._objective.evaluator import value_at
from ..._objective.point import Point, copy_point, evaluate_point
from ..._objective.residuals import HUGE
from ..._tuning import roots as tuned
from ..._tuning.descents import FORWARD_STEP
from ..._tuning.kinks import ASLANT, NEAREST_PROFILE, RUNG, RUNG_IN_NOISE, RUNGS
from ..._tuning.marquardt import RADIUS_FACTOR
from ..._tuning.noise import EQUATION_UNDERESTIMATE
from ..solver import Searcher, Solver, Stage, first_reach
from .asymptotes import is_on_asymptote
from .at_root import is_at_rounding
from .equations import Equations, linearise, merit_of, read_equations, unscale
from .iteration import iterate, relinearise
from .linear import factorise, softest, trust_region_step
from .multiple_roots import is_root_on_average
from .root_descent import RootDescent, begin_descent, leaps, reaches_root, settle


class _Rounding(IntEnum):
    """What the rounding errors do along a set of roots."""

    EVEN = 0
    RISES = 1  # They rise steeply.
    FALLS_TO_FACE = 2  # They fall steeply, until the set meets a bound or an inequality.
    FALLS_TO_END = 3  # They fall steeply, until the set ends by itself.
    UNSEEN = 4  # A bound or an inequality lies just ahead.


class _Corrector(Struct):
    searcher: Searcher
    descent: RootDescent


class _Roots(Struct):
    descent: RootDescent
    path: Continuation
    here: Point  # These four serve the steps along a set of roots.
    end: Point
    heading: Vector
    earlier: Vector  # `Equations.placement` at the last of them

    def __init__(self, searcher: Searcher) -> None:
        corrector = _Corrector()
        self.descent = corrector.descent = RootDescent(searcher.evaluator)
        self.path = Continuation(searcher.archive, searcher.evaluator, searcher.stream, goes_by_value=False)
        self.path.correct, corrector.searcher = bound(_return_to_roots, corrector), searcher
        self.here, self.end = Point(searcher.dim), Point(searcher.dim)
        give_vectors(self, searcher.dim, "heading")
        give_vectors(self, searcher.evaluator.residuals.rows, "earlier")


@rare
def _return_to_roots(point: Point, here: Vector, level: float, length: float, corrector: _Corrector) -> None:
    """The corrector for paths along a set of roots."""
    searcher, evaluator = corrector.searcher, corrector.searcher.evaluator
    use_differences(evaluator, False, FORWARD_STEP)
    is_root = evaluate_point(evaluator, point) and reaches_root(searcher, point, corrector.descent, length)
    to_nearest_image(searcher.archive, point.x, here)
    point.value = searcher.point.value if is_root else math.inf


@kernel
def _has_root_ahead(searcher: Searcher, roots: _Roots, point: Point, radius: float) -> bool:
    """Whether the plane this far along `soft` holds a root nearby. If so, `soft` then points to it."""
    evaluator, equations, end = searcher.evaluator, roots.descent.equations, roots.end
    soft, short = searcher.finding.soft, tuned.SHORT_SHARE * abs(radius)
    move_within_cube(point.x, radius, soft, end.x)
    use_differences(evaluator, False, min(FORWARD_STEP, tuned.DIFFERENCE_SHARE * abs(radius)))
    if distance(end.x, point.x) < short or not evaluate_point(evaluator, end):
        return False
    unscale(equations)
    is_root = linearise(evaluator, equations, end.x, True) and is_at_rounding(searcher, equations, end.x)
    if not is_root and searcher.dim > 1:
        add_scaled(end.x, -1.0, point.x, equations.pin)
        evaluate_point(evaluator, end)
        is_root = reaches_root(searcher, end, roots.descent, short)
        clear(equations.pin)
    to_nearest_image(searcher.archive, end.x, point.x)
    # A root much nearer is this one again; one much farther lies on another set.
    apart = distance(end.x, point.x) / abs(radius)
    if not (is_root and tuned.SAME_ROOT < apart < ASLANT * math.sqrt(searcher.dim)):
        return False
    add_scaled(end.x, -1.0, point.x, soft)
    scale(1 / norm(soft), soft, soft)
    return True


@inlined
def _has_root_around(searcher: Searcher, roots: _Roots, radius: float) -> bool:
    for attempt in range(min(tuned.HEADINGS, 2 * searcher.dim - 1)):
        if attempt:
            random_direction(searcher.stream, searcher.dim, searcher.finding.soft)
        for side in (1.0, -1.0):
            if _has_root_ahead(searcher, roots, searcher.point, side * radius):
                return True
    return False


@inlined
def _meets_inequality(searcher: Searcher, x: Vector, reach: float) -> bool:
    """Whether an inequality is broken within this reach of x along `soft`."""
    residuals, is_broken = searcher.evaluator.residuals, False
    if residuals.append_violations is None:
        return False
    for share in tuned.AHEAD_SHARES:
        move_within_cube(x, share * reach, searcher.finding.soft, searcher.beside.x)
        is_broken |= not residuals.append_violations(searcher.beside.x, False)
        for i in range(residuals.count, residuals.rows):
            is_broken |= residuals.values[i] != 0 and not residuals.is_equation[i]
    return is_broken


@kernel
def _follow_rounding(searcher: Searcher, roots: _Roots) -> _Rounding:
    """Follow the set along `soft` for as long as some rounding error falls steeply."""
    evaluator, equations = searcher.evaluator, roots.descent.equations
    here, soft, stride = roots.here, searcher.finding.soft, tuned.STRIDE
    copy_point(searcher.point, here)
    unscale(equations)
    use_differences(evaluator, False, FORWARD_STEP)
    if not (evaluate_point(evaluator, here) and linearise(evaluator, equations, here.x, True)):
        return _Rounding.EVEN
    copy(equations.placement, roots.earlier)
    at_face = _Rounding.UNSEEN
    for _ in range(tuned.STRIDES):
        if not _has_root_ahead(searcher, roots, here, stride):
            stride /= tuned.STRIDE_CUT
            if stride > tuned.LEAST_STRIDE:
                continue
            # The steps have shrunk to nothing. A face of the box explains that, if one lies just ahead.
            reach = tuned.LOOK_AHEAD * stride
            for axis in range(searcher.dim):
                if not 0 <= here.x[axis] + reach * soft[axis] <= 1 and abs(soft[axis]) > tuned.ALONG_BOUND:
                    return at_face
            return at_face if _meets_inequality(searcher, here.x, reach) else _Rounding.FALLS_TO_END
        is_falling, is_rising, factor = False, False, math.exp(tuned.STEEP * stride)
        for i in range(min(evaluator.residuals.rows, evaluator.residuals.count)):
            is_falling |= equations.placement[i] * factor < roots.earlier[i]
            is_rising |= equations.placement[i] > factor * roots.earlier[i]
        if not is_falling:
            return _Rounding.RISES if is_rising else _Rounding.EVEN
        at_face = _Rounding.FALLS_TO_FACE
        copy(equations.placement, roots.earlier)
        copy_point(roots.end, here)
        to_canonical(searcher.archive, here.x)
    return _Rounding.EVEN


@inlined
def _judge_set(searcher: Searcher, roots: _Roots) -> Stage:
    """Where huge terms cancel, rounding hides what is left, and a whole curve passes for roots.

    Such a curve ends where the terms are smaller, and a true one goes on. If the box ends first, nothing can
    tell them apart, unless there are too few equations for isolated roots.
    """
    soft = searcher.finding.soft
    copy(soft, roots.heading)
    ahead = _follow_rounding(searcher, roots)
    scale(-1.0, roots.heading, soft)
    behind = _follow_rounding(searcher, roots)
    copy(roots.heading, soft)
    if ahead == _Rounding.FALLS_TO_END or behind == _Rounding.FALLS_TO_END:
        return Stage.UNWANTED
    is_steep = ahead != behind and ahead != _Rounding.EVEN and behind != _Rounding.EVEN
    return Stage.FAILED if is_steep and searcher.evaluator.residuals.count >= searcher.dim else Stage.PASSED


@kernel
def _is_linear(searcher: Searcher, equations: Equations, least: float, reach: float) -> bool:
    """Whether the model holds along the softest direction. At a singular root, the slope there is noise."""
    residuals, soft, x = searcher.evaluator.residuals, searcher.finding.soft, searcher.beside.x
    multiply(soft, equations.linear.scales, equations.direction)
    for length in (reach, -reach, max(tuned.FARTHER_REACH, reach)):
        add_scaled(searcher.point.x, length, equations.direction, x)
        move_within_cube(x, 0.0, soft, x)
        value_at(searcher.evaluator, x)
        read_equations(searcher.evaluator, x)
        add_scaled(residuals.values, -1.0, equations.values, residuals.values)
        for axis in range(searcher.dim):
            move = (x[axis] - searcher.point.x[axis]) / equations.linear.scales[axis]
            add_scaled(residuals.values, -move, residuals.jacobian[axis], residuals.values)
        if not merit_of(equations, residuals.values) < (tuned.NONLINEAR * least * length) ** 2:
            return False
    return True


@kernel
def _is_simple(searcher: Searcher, descent: RootDescent) -> bool:
    """Whether the Jacobian at the root has full rank, and holds around it. That sets `soft`."""
    equations, linear, soft = descent.equations, descent.equations.linear, searcher.finding.soft
    if searcher.note_active is not None:  # An inequality ends a set of roots, and makes none simple.
        multiply(linear.weights, searcher.evaluator.residuals.is_equation, linear.weights)
        factorise(linear, searcher.evaluator.residuals)
    for axis in range(searcher.dim):  # At a root no bound holds.
        linear.grad[axis] = linear.factor[axis, searcher.dim] = 0.0
    trust_region_step(linear, searcher.point.x, math.inf)
    random_direction(searcher.stream, searcher.dim, soft)
    least = softest(linear, soft)
    blur = math.sqrt(merit_of(equations, equations.errors)) / least
    if searcher.evaluator.least_noise:
        searcher.finding.x_error, searcher.finding.has_bowl = 2 * blur, True
        reach = max(tuned.LINEAR_REACH, tuned.BLURS * blur)
        return reach < tuned.LONGEST_REACH and _is_linear(searcher, equations, least, reach)
    contraction = descent.marquardt.progress.contraction
    is_regular = least > tuned.SINGULAR and contraction < tuned.CONTRACTION and blur < tuned.SHARP
    return is_regular and _is_linear(searcher, equations, least, tuned.LINEAR_REACH)


@inlined
def _blur(equations: Equations) -> float:
    """The way over which noise hides the flattest equation, within limits."""
    most = NEAREST_PROFILE
    for i in range(len(equations.values)):
        most = max(most, equations.errors[i] / equations.slopes[i]) if equations.slopes[i] else most
    return min(most, tuned.FARTHEST_IN_NOISE / RUNG_IN_NOISE**3)


@inlined
def _is_isolated(searcher: Searcher, roots: _Roots) -> bool:
    """Whether the roots around a singular one end somewhere. That sets `x_error`."""
    finding, equations = searcher.finding, roots.descent.equations
    nearest, factor, rungs = NEAREST_PROFILE, float(RUNG), RUNGS
    if searcher.evaluator.least_noise:
        rungs = max(int(math.log(tuned.FARTHEST_IN_NOISE / _blur(equations)) / math.log(RUNG_IN_NOISE)), 1)
        nearest, factor = tuned.FARTHEST_IN_NOISE / RUNG_IN_NOISE ** (rungs - 1), RUNG_IN_NOISE
    for rung in range(rungs):
        finding.x_error = nearest * factor**rung
        if not _has_root_around(searcher, roots, finding.x_error):
            finding.x_error *= 2
            return rung < rungs - 1 or searcher.point.value != 0  # So wide a zone of zeros is a flat set.
    return False


@kernel
def _start(searcher: Searcher, descent: RootDescent) -> Stage:
    evaluator, point = searcher.evaluator, searcher.point
    if not evaluator.nfev:  # The start was evaluated in an earlier round, so its residuals are gone.
        evaluate_point(evaluator, point)
    radius = RADIUS_FACTOR * first_reach(searcher)
    return begin_descent(evaluator, point, descent, radius, searcher.capture_reach)


@kernel
def _step(searcher: Searcher, descent: RootDescent) -> Stage:
    if leaps(searcher, descent):
        evaluate_point(searcher.evaluator, searcher.point)
        return relinearise(searcher.evaluator, searcher.point, descent.marquardt)
    return iterate(searcher, searcher.point, descent.marquardt)


@rare
def _check_singular(searcher: Searcher, roots: _Roots) -> Stage:
    point, finding, errors = searcher.point, searcher.finding, roots.descent.equations.errors
    finding.has_bowl, equations = False, roots.descent.equations
    if is_on_asymptote(searcher, equations):
        return Stage.UNWANTED
    if searcher.evaluator.least_noise:
        if not is_root_on_average(searcher, equations):
            return Stage.UNWANTED
        point.value = value_at(searcher.evaluator, point.x)
    # Rounding is measured roughly, and a point may have passed by luck. Its neighbours are granted as much,
    # or it would stand alone among points that are as good.
    copy(equations.noise if searcher.evaluator.least_noise else errors, equations.granted)
    is_isolated = _is_isolated(searcher, roots)
    clear(equations.granted)
    if is_isolated:
        return Stage.PASSED
    finding.isolated, finding.x_error, searcher.evaluator.noise = False, 0.0, finding.f_error
    stage = Stage.PASSED if searcher.evaluator.least_noise else _judge_set(searcher, roots)
    if stage != Stage.PASSED:
        return stage
    searcher.lookup.row = same_flat_set(roots.path, point)
    if searcher.lookup.row == NO_ROW and searcher.evaluator.least_noise:
        searcher.lookup.row = dip_in_flat_set(roots.path, point)
    return Stage.PASSED if searcher.lookup.row == NO_ROW else Stage.KNOWN


@kernel
def _check(searcher: Searcher, roots: _Roots) -> Stage:
    point, finding, errors = searcher.point, searcher.finding, roots.descent.equations.errors
    stage = settle(searcher, point, roots.descent)
    if stage != Stage.PASSED:
        return stage
    finding.f_error = min(EQUATION_UNDERESTIMATE**2 * dot(errors, errors), HUGE)
    if is_known(searcher.lookup, searcher.evaluator, point, finding, False):
        return Stage.KNOWN
    stage = Stage.PASSED if _is_simple(searcher, roots.descent) else _check_singular(searcher, roots)
    if stage == Stage.PASSED and searcher.note_active is not None and not searcher.note_active(point.x):
        return Stage.FAILED
    return stage


def root_solver(searcher: Searcher) -> Solver:
    roots = _Roots(searcher)
    return Solver(bound(_start, roots.descent), bound(_step, roots.descent), bound(_check, roots))
