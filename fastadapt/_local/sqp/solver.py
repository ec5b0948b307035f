"""One search under constraints: slide down, then find out what the end point is."""

import math

from ..._compile.hints import Vector
from ..._compile.jit import kernel
from ..._linalg import cholesky
from ..._linalg.nearest import EVERY_LEAF, nearest
from ..._linalg.quadratic_program import split
from ..._linalg.vectors import (
    TINY,
    add_scaled,
    clear,
    copy,
    distance,
    dot,
    move_within_cube,
    norm,
    scale,
    slope_towards,
)
from ..._numerics.sampling import random_direction
from ..._objective.evaluator import Source, value_at, value_error
from ..._objective.gradient import CENTRAL_STEP, use_differences
from ..._objective.limits import mark_active, measure
from ..barrier import doubtful_reach, joins_a_row
from ..bfgs.descent import Ending
from ..finding import Outcome
from ..nonsmooth.solver import is_known, rough_search
from ..point import Point, copy_point, evaluate_point
from ..searcher import Searcher
from .descent import Slider, forget, lagrangian_slope, plan_step, restore, slide, snap, step_off_bounds

_HANDOVER, _FINE_REACH, _RETURNS, _MAX_ESCAPES = 1e-6, 1e-3, 60, 20
_FIRM = 1e-5  # the least share of the gradient with which a constraint holds a point
_NEAR, _LANDED, _LANDINGS = 1e-4, 1e-13, 4
_PROBED = 4  # blurs: the probes of a point have gone this far
_FEELERS, _FEELER = 4, 0.01
_FEELING, _SHORTFALL = 1e-7, 0.02  # values this near may be below the tangent plane by this share of its rise
_STEPS, _ACCURACIES = (1e-6, 2e-5), (1e-10, 1e-9)  # by source, exact first
_TEST_STEPS, _TEST_ERROR = 16, 0.3
_CANCELLED = 1e-4  # of the objective's own curvature: what is left of it may be the multipliers' error


@kernel
def _place(searcher: Searcher, slider: Slider, point: Point) -> bool:
    """Make the point feasible, and evaluate it."""
    snap(point.x, searcher.dim)
    return restore(slider, point.x, _RETURNS, searcher.evaluator.least_step) and evaluate_point(
        searcher.evaluator, point
    )


@kernel
def _find_tangents(searcher: Searcher, slider: Slider) -> int:
    """Set the multipliers, and a basis of the directions that the firmly held constraints leave free."""
    point, polyhedron, dim = searcher.point, slider.polyhedron, searcher.dim
    steepness = max(norm(point.grad), TINY)
    forget(slider, math.sqrt(_NEAR / steepness))
    if not plan_step(slider, point):
        return -1
    held = 0
    for k in range(polyhedron.size):
        row = polyhedron.active[k]
        force = abs(slider.multipliers[row]) * slider.lengths[row] / slider.root[0, 0]
        if force > _FIRM * steepness or polyhedron.low[row] == polyhedron.high[row]:
            held += split(polyhedron, polyhedron.normals[row], 1.0, held) > 1e-6
    size = 0
    for _ in range(dim - held):
        random_direction(searcher.stream, dim, slider.change)
        split(polyhedron, slider.change, 1.0, held + size)
        copy(polyhedron.basis[held + size], slider.tangents[size])
        size += 1
    return size


@kernel
def _land(searcher: Searcher, slider: Slider) -> int:
    """Close the gap to the constraints that hold the point. Returns the number of tangents, or -1."""
    for _ in range(_LANDINGS):
        size = _find_tangents(searcher, slider)
        for k in range(size):
            add_scaled(slider.step, -dot(slider.step, slider.tangents[k]), slider.tangents[k], slider.step)
        if size < 0 or norm(slider.step) <= max(_LANDED, searcher.evaluator.least_step):
            return size
        move_within_cube(searcher.point.x, 1.0, slider.step, slider.end.x)
        if not _place(searcher, slider, slider.end):
            break
        copy_point(slider.end, searcher.point)
    return -1


@kernel
def _reduced_change(searcher: Searcher, slider: Slider, size: int, length: float) -> bool:
    """Set `change` to that of the Lagrangian's slope along each tangent, for a unit move along `step`."""
    other = slider.end
    for signed in (length, -length):
        move_within_cube(searcher.point.x, signed, slider.step, other.x)
        if _place(searcher, slider, other):
            add_scaled(other.x, -1.0, searcher.point.x, slider.back)
            add_scaled(slider.back, -signed, slider.step, slider.back)
            if norm(slider.back) < 0.01 * length:  # no weakly held constraint is in the way
                lagrangian_slope(slider, other.grad, slider.back)
                add_scaled(slider.back, -1.0, slider.slope, slider.back)
                clear(slider.change)
                for k in range(size):
                    slider.change[k] = dot(slider.tangents[k], slider.back) / signed
                return True
    return False


@kernel
def _along_tangents(slider: Slider, size: int) -> None:
    """Turn `z`, in the basis of the tangents, into `step`."""
    clear(slider.step)
    for k in range(size):
        add_scaled(slider.step, slider.z[k], slider.tangents[k], slider.step)


@kernel
def _slope_holds_around(searcher: Searcher, slider: Slider) -> bool:
    """A kink, or a branch taken on a bound alone, gives a gradient that says nothing of the points beside."""
    point, other, evaluator = searcher.point, slider.end, searcher.evaluator
    reach = max(_FEELING, 100 * evaluator.least_step)
    allowed = _SHORTFALL * reach * norm(point.grad) + 10 * value_error(evaluator, point.value)
    for feeler in range(searcher.dim + _FEELERS):  # off each bound, then at random
        random_direction(searcher.stream, searcher.dim, slider.step)
        for axis in range(searcher.dim):
            is_on_bound = min(point.x[axis], 1 - point.x[axis]) < reach
            size = slider.step[axis] if feeler >= searcher.dim else 1.0 * (axis == feeler and is_on_bound)
            slider.step[axis] = math.copysign(size, 0.5 - point.x[axis]) if is_on_bound else size
        move_within_cube(point.x, reach, slider.step, other.x)
        if norm(slider.step) and restore(slider, other.x, _RETURNS, evaluator.least_step):
            rise = value_at(evaluator, other.x) - point.value
            if slope_towards(point.grad, point.x, other.x) - rise > allowed:
                return False
    return measure(slider.limits, point.x, True)


@kernel
def _certify(searcher: Searcher, slider: Slider) -> bool:
    """Whether the point, once polished, is stationary, and the Lagrangian curves up along every tangent."""
    point, source = searcher.point, int(searcher.evaluator.source == Source.DIFFERENCES)
    step, accuracy = (
        max(_STEPS[source], 4 * searcher.evaluator.least_step),
        max(_ACCURACIES[source], searcher.evaluator.least_step),
    )
    size = _land(searcher, slider)
    if size <= 0:
        return size == 0
    lagrangian_slope(slider, point.grad, slider.slope)
    noise = 1e-14 * norm(point.grad) / step + (
        value_error(searcher.evaluator, point.value) / CENTRAL_STEP / step if source else 0.0
    )
    for k in range(size):
        copy(slider.tangents[k], slider.step)
        if not _reduced_change(searcher, slider, size, step):
            return False
        copy(slider.change, slider.hessian[k])
        add_scaled(slider.end.grad, -1.0, point.grad, slider.back)
        slider.hessian[k, k] -= 10 * noise + _CANCELLED * norm(slider.back) / step * (size < searcher.dim)
    if not cholesky.factorise(slider.hessian, size):
        return False
    random_direction(searcher.stream, size, slider.z)
    for attempt in range(3):  # the softest direction, and twice where the Hessian then predicts worst
        for _ in range(0 if attempt else 2):
            scale(slider.hessian[0, 0] ** 2, slider.z, slider.z)
            cholesky.solve_factored(slider.hessian, size, slider.z)
        for k in range(size, searcher.dim):
            slider.z[k] = 0.0
        scale(1 / max(norm(slider.z), TINY), slider.z, slider.z)
        _along_tangents(slider, size)
        if not attempt:
            copy(slider.step, searcher.finding.soft)
        if norm(slider.z) and not _reduced_change(searcher, slider, size, _TEST_STEPS * step):
            return False
        cholesky.solve_factored(slider.hessian, size, slider.change)
        add_scaled(slider.z, -1.0 if norm(slider.z) else 0.0, slider.change, slider.z)
        if not norm(slider.z) <= _TEST_ERROR:
            return False
    last = 1e-3
    while True:
        for k in range(size):
            slider.z[k] = -dot(slider.tangents[k], slider.slope)
        cholesky.solve_factored(slider.hessian, size, slider.z)
        _along_tangents(slider, size)
        length = norm(slider.step)
        if length <= accuracy or not length < 0.2 * last:
            return (
                length <= 100 * accuracy
                and _place(searcher, slider, point)
                and _land(searcher, slider) == size
            )
        move_within_cube(point.x, 1.0, slider.step, slider.end.x)
        if not _place(searcher, slider, slider.end):
            return False
        copy_point(slider.end, point)
        lagrangian_slope(slider, point.grad, slider.slope)
        last = length


@kernel
def _hand_over(searcher: Searcher, slider: Slider) -> None:
    """To the unconstrained checks, on the function that `penalised` gives."""
    rough, point = slider.rough, searcher.point
    slider.steepness = 2 * norm(point.grad)
    for _ in range(_FEELERS):  # the slope at the point itself may be 0
        random_direction(searcher.stream, searcher.dim, slider.step)
        move_within_cube(point.x, _FEELER, slider.step, slider.end.x)
        slider.steepness = max(
            slider.steepness, norm(slider.end.grad) if _place(searcher, slider, slider.end) else 0.0
        )
    slider.steepness = (
        slider.steepness if slider.steepness > TINY else max(abs(point.value), 1.0 * (point.value == 0))
    )
    copy_point(point, rough.point)
    rough.stream.state, rough.evaluator.halt, rough.evaluator.stopped = searcher.stream.state, False, False
    rough.finding.isolated, rough.finding.is_dead, rough.finding.blur = True, False, 0.0
    random_direction(rough.stream, searcher.dim, rough.finding.soft)


@kernel
def _joins_a_row(searcher: Searcher, slider: Slider) -> bool:
    """For a point that has passed the strict check."""
    rough, reach = slider.rough, doubtful_reach(True, searcher.evaluator.source != Source.DIFFERENCES)
    if not nearest(searcher.archive.tree, searcher.point.x, 1, reach, EVERY_LEAF, searcher.query):
        return False
    _hand_over(searcher, slider)
    rough.finding.level = rough.evaluator.noise = 0.0
    is_joined = joins_a_row(rough, reach)
    searcher.row, searcher.finding.blur = rough.row, rough.finding.blur
    measure(slider.limits, searcher.point.x, True)
    return is_joined


@kernel
def _go_rough(searcher: Searcher, slider: Slider) -> int:
    """PENDING after moving on."""
    rough, point = slider.rough, searcher.point
    _hand_over(searcher, slider)
    slider.lowest.value = math.inf
    outcome = rough_search(rough)
    is_near = distance(slider.lowest.x, rough.point.x) < _PROBED * rough.finding.blur
    if outcome == Outcome.FOUND and is_near and slider.lowest.value < rough.point.value - rough.finding.level:
        copy(slider.lowest.x, rough.point.x)  # the penalty has hidden it from the probes
        outcome = Outcome.PENDING.value
    if outcome == Outcome.FOUND and joins_a_row(rough, doubtful_reach(False, False)):
        outcome = Outcome.KNOWN.value
    copy(rough.point.x, point.x)
    copy(rough.finding.soft, searcher.finding.soft)
    searcher.row, searcher.stream.state = rough.row, rough.stream.state
    if outcome == Outcome.FOUND:
        searcher.finding.isolated, searcher.finding.is_dead = rough.finding.isolated, rough.finding.is_dead
        searcher.finding.blur, searcher.finding.level = rough.finding.blur, rough.finding.level
    return (
        outcome if outcome == Outcome.KNOWN or _place(searcher, slider, point) else Outcome.UNCONVERGED.value
    )


@kernel
def penalised(x: Vector, grad: Vector, gradient_only: bool, slider: Slider) -> float:
    """The objective where x lands on the feasible set, plus a multiple of the way there.

    Its minima are exactly the constrained ones, for any positive multiple. This has an adapter's signature.
    """
    end, start, evaluator = slider.end.x, slider.slope, slider.evaluator
    for axis in range(len(x)):
        start[axis] = end[axis] = x[axis]
    is_feasible = restore(slider, end, _RETURNS, evaluator.least_step)
    value = value_at(evaluator, end) if is_feasible else math.inf
    if is_feasible and value == math.inf and step_off_bounds(end, len(x), evaluator.least_step):
        value = value_at(evaluator, end)
    if value < slider.lowest.value:
        copy(end, slider.lowest.x)
        slider.lowest.value = value
    slider.rough.evaluator.halt = evaluator.stopped
    return value + slider.steepness * distance(start, end)


@kernel
def search_feasible(searcher: Searcher, slider: Slider) -> int:
    evaluator, point, reach = searcher.evaluator, searcher.point, 3 * searcher.descent.line.reach
    if not restore(slider, point.x, _RETURNS, evaluator.least_step):
        return Outcome.UNCONVERGED.value
    for _ in range(_MAX_ESCAPES):
        if slide(searcher, slider, point, reach, _HANDOVER, searcher.capture_reach) == Ending.CAPTURED:
            return Outcome.KNOWN.value
        if evaluator.stopped or is_known(searcher, False):
            return Outcome.KNOWN.value
        use_differences(evaluator, True, CENTRAL_STEP)
        is_strict = _place(searcher, slider, point) and _certify(searcher, slider)
        is_strict = is_strict and (not slider.polyhedron.size or _slope_holds_around(searcher, slider))
        if is_strict and not is_known(searcher, True) and _joins_a_row(searcher, slider):
            return Outcome.KNOWN.value
        outcome = Outcome.FOUND.value if is_strict else _go_rough(searcher, slider)
        if outcome == Outcome.FOUND:
            mark_active(slider.limits)
        if outcome != Outcome.PENDING:
            return outcome
        reach = _FINE_REACH
    return Outcome.UNCONVERGED.value
