"""Moving a point to a root."""

import math

from ..._compile.jit import kernel
from ..._linalg.kdtree import bring_near, wrap
from ..._linalg.nearest import nearest
from ..._linalg.vectors import TINY, add_scaled, copy, move_within_cube, multiply, norm
from ..._objective.evaluator import Evaluator, value_at
from ..._objective.gradient import FORWARD_STEP, gradient_at, use_differences
from ..._objective.jacobian import read_values
from ..finding import Outcome
from ..nonsmooth.solver import is_known
from ..point import Point, copy_point, evaluate_point
from ..searcher import Searcher
from .equations import Rooter, linearise, merit_of, own_scale, unscale
from .linear import expected_fall, next_radius, trust_region_step
from .rounding import is_at_rounding, is_placed, is_worth_testing

BOLDNESS = 3  # steps may be this many times as long as those of a descent
_ITERATIONS, _SCALED_ITERATIONS, _REWEIGHED = 400, 60, 8
_STALLS, _SLOW = 5, 0.03  # so many steps in a row that gain less than this share end a search
_MISS = 0.25  # of the residuals: a known root that the model misses by less captures the search
_KEPT_OFF = 0.1  # of the way to a bound on which the function is undefined
_SNAP = 1e3  # least steps: a variable this near to 0 is tried there


@kernel
def _is_captured(searcher: Searcher, rooter: Rooter, point: Point, length: float, merit: float) -> bool:
    tree, linear = searcher.archive.tree, rooter.linear
    move_within_cube(point.x, 1.0, linear.step, rooter.direction)
    if not nearest(tree, rooter.direction, 1, _MISS * length, 2, searcher.query):
        return False
    searcher.row = searcher.query.index[0]
    bring_near(tree, point.x, tree.points[searcher.row])
    add_scaled(tree.points[searcher.row], -1.0, point.x, rooter.direction)
    is_simple = searcher.archive.rows[searcher.row]["is_exact"] != 0
    return is_simple and merit - expected_fall(linear, rooter.direction) <= _MISS**2 * merit


@kernel
def _try_step(evaluator: Evaluator, rooter: Rooter, point: Point, trial: Point) -> bool:
    """Evaluate the trial, and leave the step that led there. True if a wall has shortened that."""
    step, is_shortened = rooter.linear.step, False
    multiply(step, rooter.scales, rooter.direction)
    move_within_cube(point.x, 1.0, rooter.direction, trial.x)
    for axis in range(evaluator.dim):
        x, planned = point.x[axis], trial.x[axis]
        if rooter.is_walled:
            trial.x[axis] = min(max(planned, _KEPT_OFF * x), 1 - _KEPT_OFF * (1 - x))
        is_shortened |= trial.x[axis] != planned
        step[axis] = (trial.x[axis] - x) / rooter.scales[axis]
    trial.value = value_at(evaluator, trial.x)
    for axis in range(evaluator.dim if trial.value == math.inf else 0):
        rooter.is_walled |= step[axis] != 0 and min(trial.x[axis], 1 - trial.x[axis]) == 0
    return is_shortened


@kernel
def _iterate(searcher: Searcher, rooter: Rooter, point: Point, radius: float, capture_reach: float) -> int:
    """Levenberg and Marquardt's method. PENDING where it gets no further."""
    evaluator, linear, trial = searcher.evaluator, rooter.linear, searcher.descent.line.trial
    stalls, is_new, last, most = 0, True, math.inf, BOLDNESS * searcher.descent.line.max_reach
    for iteration in range(_SCALED_ITERATIONS if rooter.is_scaled else _ITERATIONS):
        if is_new and not linearise(
            evaluator, rooter, point.x, iteration < _REWEIGHED or not linear.is_damped
        ):
            return Outcome.UNCONVERGED.value
        wrap(searcher.archive.tree, point.x)
        length, merit = trust_region_step(linear, point.x, radius), merit_of(rooter, rooter.values)
        if (
            not linear.is_damped
            and length <= capture_reach
            and _is_captured(searcher, rooter, point, length, merit)
        ):
            return Outcome.KNOWN.value
        if is_new and length > 1e3 * evaluator.least_step:
            rooter.contraction = length / last
        if not length > 0.2 * evaluator.least_step or stalls >= _STALLS or evaluator.stopped:
            return Outcome.PENDING.value
        is_shortened = _try_step(evaluator, rooter, point, trial)
        expected, fall = expected_fall(linear, linear.step), -math.inf
        if trial.value < math.inf:
            read_values(evaluator)
            fall = merit - merit_of(rooter, evaluator.residuals.values)
        ratio, before = fall / expected if expected > 0 else -1.0, radius
        radius, is_new = next_radius(radius, length, ratio, most), ratio > 1e-4
        if fall > _SLOW * merit or (is_shortened and is_new):  # a root may lie just before a pole
            stalls = 0
        else:
            stalls += radius <= before and (is_new or expected < 0.3 * merit or length < 1e-6)
        if is_new and fall < 0.99 * merit:  # differences must be shorter than the way to a multiple root
            step = max(0.05 * (norm(linear.step) if is_shortened else length), 16 * evaluator.least_step)
            use_differences(evaluator, False, min(FORWARD_STEP, step))
        if is_new:
            gradient_at(evaluator, trial.x, trial.value, trial.grad)
            copy_point(trial, point)
            last = length
    return Outcome.UNCONVERGED.value


@kernel
def _snaps_to_root(searcher: Searcher, rooter: Rooter, point: Point) -> bool:
    """Newton's method only comes ever nearer to a root at 0. The function may be undefined just there."""
    evaluator, trial = searcher.evaluator, searcher.descent.line.trial
    for zero in (0.0, TINY):
        copy(point.x, trial.x)
        for axis in range(searcher.dim):
            if point.x[axis] < _SNAP * evaluator.least_step and own_scale(evaluator, axis, 0.0) < 1:
                trial.x[axis] = zero
        if evaluate_point(evaluator, trial):
            is_root = linearise(evaluator, rooter, trial.x, True) and is_placed(rooter)
            if is_root:
                copy_point(trial, point)
            return is_root
    return False


@kernel
def _solve_in_scales(searcher: Searcher, rooter: Rooter, point: Point) -> int:
    evaluator = searcher.evaluator
    if _snaps_to_root(searcher, rooter, point):
        return Outcome.FOUND.value
    rooter.is_scaled = True
    use_differences(evaluator, False, FORWARD_STEP)
    if not (evaluate_point(evaluator, point) and linearise(evaluator, rooter, point.x, True)):
        return Outcome.UNCONVERGED.value
    evaluate_point(evaluator, point)  # again, as the steps of differences follow the scales
    outcome = _iterate(searcher, rooter, point, searcher.descent.line.max_reach, 0.0)
    is_root = outcome == Outcome.PENDING and is_at_rounding(searcher, rooter, point.x)
    return Outcome.FOUND.value if is_root else Outcome.UNWANTED.value


@kernel
def solve_from(searcher: Searcher, rooter: Rooter, point: Point, radius: float, capture_reach: float) -> int:
    """Move a point, which has just been evaluated, to a root (FOUND or KNOWN) or to where it is stuck."""
    evaluator, least_scale = searcher.evaluator, 1.0
    rooter.contraction, rooter.is_walled = 0.0, False
    unscale(rooter)
    outcome = _iterate(searcher, rooter, point, radius, capture_reach)
    if outcome != Outcome.PENDING or is_placed(rooter):
        return Outcome.FOUND.value if outcome == Outcome.PENDING else outcome
    for axis in range(searcher.dim):
        least_scale = min(least_scale, own_scale(evaluator, axis, point.x[axis]))
    if least_scale == 1 or not (rooter.is_walled or is_worth_testing(rooter)):
        is_root = is_worth_testing(rooter) and is_at_rounding(searcher, rooter, point.x)
        return Outcome.FOUND.value if is_root else Outcome.UNWANTED.value
    if capture_reach and is_known(searcher, False):
        return Outcome.KNOWN.value
    outcome = _solve_in_scales(searcher, rooter, point)
    for axis in range(searcher.dim):
        evaluator.residuals.scales[axis] = 1.0
    return outcome
