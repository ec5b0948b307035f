"""The search for a root, and the judgement of whether a point is one.

Each equation is weighted by its own slope, so that its scale does not matter. A point is a root when
Newton's method has brought every residual down to its own rounding error, which is measured there.
"""

import math

from .._compile.hints import Matrix, Vector
from .._compile.jit import inlined, kernel
from .._compile.struct import Struct
from .._minima.kdtree import bring_near, wrap
from .._minima.nearest import nearest
from .._minima.registry import NO_ROW
from .._numerics.sampling import random_direction
from .._numerics.vectors import (
    TINY,
    add_scaled,
    copy,
    distance,
    dot,
    give_vectors,
    move_within_cube,
    multiply,
    new_vectors,
)
from .._objective.evaluator import value_at
from .._objective.gradient import FORWARD_STEP, gradient_at, use_differences
from .._objective.jacobian import read_jacobian, read_values
from .._objective.residuals import HUGE
from .._search.finding import Outcome
from .._search.flat import same_flat_set
from .._search.point import Point, copy_point, evaluate_point
from .._search.rough import is_known
from .._search.searcher import Searcher
from .linear import Linear, best_step, expected_fall, factorise, next_radius, softest

_ITERATIONS, _REWEIGHED, _BOLDNESS = 400, 8, 3
_STALLS, _SLOW = 5, 0.03  # so many steps in a row that gain less than this share end a search
_MISS = 0.25  # of the residuals: a known root that the model misses by less captures the search
_WORTH_TESTING, _MARGIN = 1e-2, 8
_NOISE_POINTS, _NOISE_SPACING = 4, 37.3  # in least steps
_SINGULAR, _LINEAR_REACH = 1e-5, 3e-6
_NEAREST_PROBE, _RUNG, _RUNGS = 1e-6, 8, 6


class Rooter(Struct):
    linear: Linear
    values: Vector  # the residuals at the point,
    slopes: Vector  # the sizes of their gradients,
    errors: Vector  # and how far they may be from 0 at a root
    weighted: Vector
    table: Matrix
    contraction: float  # of the last Newton step that was far above the rounding
    end: Point
    direction: Vector

    def __init__(self, dim: int, rows: int) -> None:
        self.linear, self.table, self.end = Linear(dim, rows), new_vectors(_NOISE_POINTS, rows), Point(dim)
        give_vectors(self, rows, "values", "slopes", "errors", "weighted")
        give_vectors(self, dim, "direction")


@kernel
def _linearise(searcher: Searcher, rooter: Rooter, point: Point, reweighs: bool) -> bool:
    residuals = searcher.evaluator.residuals
    if not read_jacobian(searcher.evaluator, point.x):
        return False
    copy(residuals.values, rooter.values)
    for i in range(residuals.rows):
        slope = 0.0
        for axis in range(searcher.dim):
            slope += abs(residuals.jacobian[axis, i])
        rooter.slopes[i] = slope
        if reweighs:
            rooter.linear.weights[i] = 1 / (slope + abs(residuals.values[i]) + TINY)
    factorise(rooter.linear, residuals)
    return True


@inlined
def _merit(rooter: Rooter, values: Vector) -> float:
    multiply(values, rooter.linear.weights, rooter.weighted)
    return dot(rooter.weighted, rooter.weighted)


@kernel
def _is_captured(searcher: Searcher, rooter: Rooter, point: Point, length: float, merit: float) -> bool:
    tree, linear = searcher.registry.tree, rooter.linear
    move_within_cube(point.x, 1.0, linear.step, rooter.direction)
    if not nearest(tree, rooter.direction, 1, _MISS * length, 2, searcher.query):
        return False
    searcher.row = searcher.query.index[0]
    bring_near(tree, point.x, tree.points[searcher.row])
    add_scaled(tree.points[searcher.row], -1.0, point.x, rooter.direction)
    is_simple = searcher.registry.rows[searcher.row]["is_exact"] != 0
    return is_simple and merit - expected_fall(linear, rooter.direction) <= _MISS**2 * merit


@kernel
def _is_at_rounding(searcher: Searcher, rooter: Rooter, point: Point, is_near_root: bool) -> bool:
    """Noise shows in third differences. They are taken on both sides, since one may hold a jump."""
    evaluator, table, rows = searcher.evaluator, rooter.table, searcher.evaluator.residuals.rows
    is_placed = True
    for i in range(rows):
        rooter.errors[i] = math.inf
        if not (is_near_root or abs(rooter.values[i]) <= _WORTH_TESTING * rooter.slopes[i]):
            return False
        is_placed &= abs(rooter.values[i]) <= rooter.slopes[i] * evaluator.least_step
    random_direction(searcher.stream, searcher.dim, rooter.direction)
    for side in range(0 if is_placed else 2):
        for i in range(rows):
            rooter.weighted[i] = 0.0
        for stretch in (1.0, 2.7, 61.0):
            spacing = (1 - 2 * side) * stretch * _NOISE_SPACING * evaluator.least_step
            for k in range(_NOISE_POINTS):
                move_within_cube(point.x, (k + 2) * spacing, rooter.direction, searcher.beside.x)
                if value_at(evaluator, searcher.beside.x) == math.inf:
                    return False
                read_values(evaluator)
                copy(evaluator.residuals.values, table[k])
            for i in range(rows):
                third = table[3, i] - table[0, i] - 3 * (table[2, i] - table[1, i])
                rooter.weighted[i] = max(rooter.weighted[i], abs(third))
        for i in range(rows):
            rooter.errors[i] = min(rooter.errors[i], rooter.weighted[i])
    for i in range(rows):
        rooter.errors[i] = rooter.slopes[i] * evaluator.least_step + (
            0.0 if is_placed else _MARGIN * rooter.errors[i]
        )
        if not abs(rooter.values[i]) <= rooter.errors[i]:
            return False
    return True


@kernel
def _solve(searcher: Searcher, rooter: Rooter, point: Point, radius: float, capture_reach: float) -> int:
    """Move a point, which has just been evaluated, to a root (FOUND or KNOWN) or to where it is stuck."""
    evaluator, linear, trial = searcher.evaluator, rooter.linear, searcher.descent.line.trial
    stalls, is_new, last, most = 0, True, math.inf, _BOLDNESS * searcher.descent.line.max_reach
    rooter.contraction = 0.0
    for iteration in range(_ITERATIONS):
        if is_new and not _linearise(searcher, rooter, point, iteration < _REWEIGHED or not linear.is_damped):
            return Outcome.UNCONVERGED.value
        wrap(searcher.registry.tree, point.x)
        length, merit = best_step(linear, point.x, radius), _merit(rooter, rooter.values)
        if (
            not linear.is_damped
            and length <= capture_reach
            and _is_captured(searcher, rooter, point, length, merit)
        ):
            return Outcome.KNOWN.value
        if is_new and length > 1e3 * evaluator.least_step:
            rooter.contraction = length / last
        if not length > 0.2 * evaluator.least_step or stalls >= _STALLS or evaluator.stopped:
            return (
                Outcome.FOUND.value
                if _is_at_rounding(searcher, rooter, point, False)
                else Outcome.UNWANTED.value
            )
        move_within_cube(point.x, 1.0, linear.step, trial.x)
        add_scaled(trial.x, -1.0, point.x, linear.step)
        trial.value, expected, fall = (
            value_at(evaluator, trial.x),
            expected_fall(linear, linear.step),
            -math.inf,
        )
        if trial.value < math.inf:
            read_values(evaluator)
            fall = merit - _merit(rooter, evaluator.residuals.values)
        ratio, before = fall / expected if expected > 0 else -1.0, radius
        radius, is_new = next_radius(radius, length, ratio, most), ratio > 1e-4
        stalls = (
            0
            if fall > _SLOW * merit
            else stalls + (radius <= before and (is_new or expected < 0.3 * merit or length < 1e-6))
        )
        if is_new:  # near a multiple root, differences must be shorter than the way to it
            use_differences(
                evaluator,
                False,
                min(FORWARD_STEP, max(0.05 * length, 16 * evaluator.least_step))
                if fall < 0.99 * merit
                else evaluator.step,
            )
            gradient_at(evaluator, trial.x, trial.value, trial.grad)
            copy_point(trial, point)
            last = length
    return Outcome.UNCONVERGED.value


@kernel
def _has_root_at(searcher: Searcher, rooter: Rooter, radius: float) -> bool:
    """Whether a search from this far along the softest direction stays that far, at a root."""
    point, end, soft = searcher.point, rooter.end, searcher.finding.soft
    for side in (1.0, -1.0):
        move_within_cube(point.x, side * radius, soft, end.x)
        use_differences(searcher.evaluator, False, min(FORWARD_STEP, 0.05 * radius))
        if distance(end.x, point.x) > 0.3 * radius and evaluate_point(searcher.evaluator, end):
            if _linearise(searcher, rooter, end, True) and _is_at_rounding(searcher, rooter, end, True):
                return True
            evaluate_point(searcher.evaluator, end)
            is_root = _solve(searcher, rooter, end, 0.3 * radius, 0.0) == Outcome.FOUND
            bring_near(searcher.registry.tree, end.x, point.x)
            if is_root and 0.3 * radius < distance(end.x, point.x) < 2 * radius:
                return True
    return False


@kernel
def _is_linear(searcher: Searcher, rooter: Rooter, least: float) -> bool:
    """Along the softest direction. At a multiple root, the slope that was measured is noise."""
    for length in (_LINEAR_REACH, -_LINEAR_REACH):
        move_within_cube(searcher.point.x, length, searcher.finding.soft, searcher.beside.x)
        if distance(searcher.beside.x, searcher.point.x) > 0.99 * _LINEAR_REACH:
            value_at(searcher.evaluator, searcher.beside.x)
            read_values(searcher.evaluator)
            if not 0.5 < _merit(rooter, searcher.evaluator.residuals.values) / (least * length) ** 2 < 2:
                return False
    return True


@kernel
def settle_on_roots(searcher: Searcher, rooter: Rooter, length: float) -> None:
    """For a walk along a curve of roots."""
    point = searcher.walk.next
    use_differences(searcher.evaluator, False, FORWARD_STEP)
    is_root = (
        evaluate_point(searcher.evaluator, point)
        and _solve(searcher, rooter, point, length, 0.0) == Outcome.FOUND
    )
    bring_near(searcher.registry.tree, point.x, searcher.walk.here)
    point.value = searcher.point.value if is_root else math.inf


@kernel
def search_root(searcher: Searcher, rooter: Rooter) -> int:
    evaluator, point, finding, line = (
        searcher.evaluator,
        searcher.point,
        searcher.finding,
        searcher.descent.line,
    )
    if not evaluator.nfev:  # it was evaluated in an earlier round
        evaluate_point(evaluator, point)
    outcome = _solve(searcher, rooter, point, _BOLDNESS * line.reach, searcher.capture_reach)
    if outcome != Outcome.FOUND:
        return outcome
    finding.level = min(_MARGIN**2 * dot(rooter.errors, rooter.errors), HUGE)
    if is_known(searcher, False):
        return Outcome.KNOWN.value
    for axis in range(searcher.dim):  # at a root no bound holds
        rooter.linear.grad[axis] = rooter.linear.factor[axis, searcher.dim] = 0.0
    best_step(rooter.linear, point.x, math.inf)
    random_direction(searcher.stream, searcher.dim, finding.soft)
    least = softest(rooter.linear, finding.soft)
    doubt = math.sqrt(_merit(rooter, rooter.errors)) / least
    if (
        least > _SINGULAR
        and rooter.contraction < 0.2
        and doubt < 0.1 * _NEAREST_PROBE
        and _is_linear(searcher, rooter, least)
    ):
        return Outcome.FOUND.value
    for rung in range(_RUNGS):
        finding.blur = _NEAREST_PROBE * _RUNG**rung
        if not _has_root_at(searcher, rooter, finding.blur):
            finding.blur *= 2
            return Outcome.FOUND.value
    finding.isolated, finding.blur, evaluator.noise = False, 0.0, finding.level
    searcher.row = same_flat_set(searcher.walk, searcher.dilation, evaluator, point, searcher.stream)
    return Outcome.FOUND.value if searcher.row == NO_ROW else Outcome.KNOWN.value
