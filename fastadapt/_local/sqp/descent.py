"""Descending along constraints.

Every trial point is first moved back to the feasible set. So the objective alone judges a step, no weight
sets it against a constraint, and it is not evaluated outside. Each constraint is divided by its own slope.
"""

import math

import numpy as np

from ..._compile.hints import Matrix, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.kdtree import wrap
from ..._linalg.nearest import nearest
from ..._linalg.quadratic_program import QuadraticProgram, project
from ..._linalg.vectors import (
    TINY,
    add_scaled,
    clear,
    copy,
    distance,
    dot,
    give_vectors,
    move_within_cube,
    new_vectors,
    norm,
    scale,
)
from ..._objective.evaluator import Evaluator, value_at, value_error
from ..._objective.gradient import gradient_at
from ..._objective.limits import Limits, measure
from ..bfgs.descent import Ending
from ..point import Point, copy_point
from ..searcher import Searcher

_MARGIN, _MET, NEARLY_MET = (
    3e-15,
    1e-14,
    1e-11,
)  # distances in the cube; the first keeps inside an inequality
_RETURNS, _FIRST_RETURNS, _HALVINGS = 50, 80, 30
_ITERATIONS, _ITERATIONS_PER_VARIABLE = 300, 30
_OFF_BOUND = 2e-13  # just beyond what `snap` puts back
_SHORT, _KINK = 1e-2, 0.2  # a normal that turns by this share of itself over so short a step has a kink
_MISS = 0.3  # of a step: a known minimum this near its goal, with a height to match, captures the descent


class Slider(Struct):
    limits: Limits
    polyhedron: QuadraticProgram  # a row for each constraint, then one for each variable's bounds
    lengths: Vector  # by which its rows were divided
    weights: Vector
    kept_values: Vector  # of the constraints, before a step back to the feasible set
    kept_normals: Matrix
    multipliers: Vector  # of the last step, for each constraint times its unit
    units: Vector  # these give each gradient the length 1, so that no multiplier overflows
    unit_normal: Vector
    root: Matrix  # the inverse Hessian of the Lagrangian is the sum of the squares of these rows
    tangents: Matrix  # these two serve the check
    hessian: Matrix
    z: Vector  # the step, in the basis of `root`
    step: Vector
    slope: Vector  # of the Lagrangian
    change: Vector
    back: Vector  # a move to the feasible set,
    landing: Vector  # and where it ends
    end: Point
    lowest: Point  # these four serve `penalised`: the lowest feasible point that it has met
    evaluator: Evaluator
    rough: Searcher
    steepness: float

    def __init__(self, limits: Limits) -> None:
        dim, count = limits.dim, limits.count + limits.dim
        self.limits, self.polyhedron, self.end = limits, QuadraticProgram(dim, count), Point(dim)
        self.lengths, self.weights, self.multipliers, self.units, self.kept_values = np.zeros((5, count))
        self.kept_normals, self.lowest = new_vectors(limits.count, dim), Point(dim)
        self.root, self.tangents, self.hessian = (new_vectors(dim, dim) for _ in range(3))
        give_vectors(self, dim, "z", "step", "slope", "change", "back", "landing", "unit_normal")


@kernel
def linearise(slider: Slider, x: Vector, in_root: bool, share: float) -> None:
    """The steps from x that the measured constraints allow, if they mend this share of any violation."""
    limits, polyhedron = slider.limits, slider.polyhedron
    for row in range(limits.count + limits.dim):
        normal, axis, unit = polyhedron.normals[row], row - limits.count, 1.0
        if axis < 0 and in_root:
            slope = norm(limits.normals[row])
            unit = slider.units[row] = 1 / slope if slope > TINY else 1.0
            scale(unit, limits.normals[row], slider.unit_normal)
        for k in range(limits.dim):
            if axis >= 0:
                normal[k] = slider.root[k, axis] if in_root else k == axis
            else:
                normal[k] = dot(slider.root[k], slider.unit_normal) if in_root else limits.normals[row, k]
        if axis >= 0:
            low, high = -x[axis], 1 - x[axis]
        else:
            low, high = limits.low[row] - limits.values[row], limits.high[row] - limits.values[row]
            margin = 0.0 if in_root else min(_MARGIN * norm(normal), (high - low) / 2)
            low, high = low + margin, high - margin
            low, high = share * low if low > 0 else low, share * high if high < 0 else high
            if limits.low[row] == limits.high[row]:
                low = high = share * (limits.low[row] - limits.values[row])
        length = slider.lengths[row] = norm(normal) if norm(normal) else 1.0
        scale(1 / length, normal, normal)
        polyhedron.low[row], polyhedron.high[row] = unit * low / length, unit * high / length


@kernel
def _violation(slider: Slider, reweighs: bool) -> tuple[float, bool]:
    """As a distance; and whether an inequality is among the violated."""
    limits, total, is_outside = slider.limits, 0.0, False
    for row in range(limits.count):
        if reweighs:
            slider.weights[row] = 1 / max(norm(limits.normals[row]), TINY)
        excess = max(max(limits.low[row] - limits.values[row], limits.values[row] - limits.high[row]), 0.0)
        total += min(excess * slider.weights[row], 1e150) ** 2
        is_outside |= excess > 0 and limits.low[row] < limits.high[row]
    return math.sqrt(total), is_outside


@kernel
def _blend_across_kinks(slider: Slider) -> bool:
    """After a short step that failed: if a normal has jumped, take the shortest mean of it and the last one.

    That runs along the kink (Wolfe, 1975). The constraints then stand as measured before the step.
    """
    limits, jump, has_jumped = slider.limits, slider.landing, False
    for row in range(limits.count):
        add_scaled(limits.normals[row], -1.0, slider.kept_normals[row], jump)
        has_jumped |= norm(jump) > _KINK * norm(slider.kept_normals[row])
    for row in range(limits.count if has_jumped else 0):
        kept = slider.kept_normals[row]
        add_scaled(limits.normals[row], -1.0, kept, jump)
        size = max(norm(jump), TINY)
        scale(1 / size, jump, jump)
        add_scaled(kept, min(max(-dot(kept, jump), 0.0), size), jump, limits.normals[row])
        limits.values[row] = slider.kept_values[row]
    return has_jumped


@kernel
def step_off_bounds(x: Vector, dim: int, least_step: float) -> bool:
    """For what is undefined on a bound alone, as x log x is. False if x is on none."""
    has_moved, gap = False, max(_OFF_BOUND, least_step)
    for axis in range(dim):
        has_moved |= min(x[axis], 1 - x[axis]) == 0
        x[axis] = gap if x[axis] == 0 else 1 - gap if x[axis] == 1 else x[axis]
    return has_moved


@kernel
def _measure_near(limits: Limits, x: Vector, least_step: float) -> bool:
    return measure(limits, x, True) or (
        step_off_bounds(x, limits.dim, least_step) and measure(limits, x, True)
    )


@kernel
def restore(slider: Slider, x: Vector, most: int, least_step: float) -> bool:
    """Move x to the feasible set by Newton's method, and leave the constraints measured there."""
    limits, back, polishes, blends, last = slider.limits, slider.back, 0, 0, math.inf
    if not _measure_near(limits, x, least_step):
        return False
    for _ in range(most):
        violation, is_outside = _violation(slider, True)
        is_near = violation <= max(NEARLY_MET, least_step)
        polishes, last = polishes + (is_near and violation > 0.7 * last), violation
        if (violation <= _MET and not is_outside) or polishes > 1:
            return True
        share = 1.0
        for _ in range(4):
            linearise(slider, x, False, share)
            clear(back)
            if project(slider.polyhedron, back):
                break
            share /= 4
        else:
            return is_near
        length = min(1.0, 0.5 / norm(back))
        for row in range(limits.count):
            copy(limits.normals[row], slider.kept_normals[row])
            slider.kept_values[row] = limits.values[row]
        for _ in range(6):
            move_within_cube(x, length, back, slider.landing)
            is_defined = _measure_near(limits, slider.landing, least_step)
            if is_defined and (is_near or _violation(slider, False)[0] < violation):
                copy(slider.landing, x)
                blends = 0
                break
            is_short = length * norm(back) < _SHORT and blends <= limits.dim
            if is_defined and is_short and _blend_across_kinks(slider):
                blends += 1
                break
            length /= 3
        else:
            return False
    return _violation(slider, True)[0] <= max(NEARLY_MET, least_step)


@kernel
def move_start(searcher: Searcher, slider: Slider) -> bool:
    return restore(slider, searcher.point.x, _FIRST_RETURNS, searcher.evaluator.least_step)


@kernel
def lagrangian_slope(slider: Slider, grad: Vector, out: Vector) -> None:
    copy(grad, out)
    for row in range(slider.limits.count):
        scale(slider.units[row], slider.limits.normals[row], slider.unit_normal)
        add_scaled(out, -slider.multipliers[row], slider.unit_normal, out)


@kernel
def forget(slider: Slider, size: float) -> None:
    for k in range(slider.limits.dim):
        clear(slider.root[k])
        slider.root[k, k] = size


@kernel
def plan_step(slider: Slider, point: Point) -> bool:
    """Solve the quadratic programme, for the step and the multipliers."""
    polyhedron, dim = slider.polyhedron, slider.limits.dim
    linearise(slider, point.x, True, 0.0)
    for k in range(dim):
        slider.z[k] = -dot(slider.root[k], point.grad)
    size = max(norm(slider.z), TINY)  # its tolerances are for a point of length 1
    scale(1 / size, slider.z, slider.z)
    for row in range(len(polyhedron.low)):
        polyhedron.low[row], polyhedron.high[row], slider.multipliers[row] = (
            polyhedron.low[row] / size,
            polyhedron.high[row] / size,
            0.0,
        )
    if not project(polyhedron, slider.z):
        return False
    scale(size, slider.z, slider.z)
    for k in range(polyhedron.size):
        row = polyhedron.active[k]
        slider.multipliers[row] = size * polyhedron.signs[k] * polyhedron.multipliers[k] / slider.lengths[row]
    clear(slider.step)
    for k in range(dim):
        add_scaled(slider.step, slider.z[k], slider.root[k], slider.step)
    return True


@kernel
def _learn(slider: Slider, multiple: float, is_first: bool) -> None:
    """Powell's damped BFGS update, on the square root."""
    z, change, dim = slider.z, slider.change, slider.limits.dim
    for k in range(dim):
        change[k] = dot(slider.root[k], slider.slope) / multiple
    length_sq, curvature = dot(z, z), dot(z, change)
    if is_first and curvature > 0:
        forget(slider, slider.root[0, 0] * math.sqrt(length_sq / curvature))
        return
    if curvature < 0.2 * length_sq:
        weight = 0.8 * length_sq / (length_sq - curvature)
        scale(weight, change, change)
        add_scaled(change, 1 - weight, z, change)
        curvature = 0.2 * length_sq
    for k in range(dim):
        factor = z[k] / math.sqrt(length_sq) / math.sqrt(curvature) - change[k] / curvature
        add_scaled(slider.root[k], factor if math.isfinite(factor) else 0.0, slider.step, slider.root[k])


@inlined
def snap(x: Vector, dim: int) -> None:
    for axis in range(dim):
        x[axis] = 0.0 if x[axis] < 1e-13 else 1.0 if x[axis] > 1 - 1e-13 else x[axis]


@kernel
def _is_captured(searcher: Searcher, slider: Slider, point: Point, length: float, error: float) -> bool:
    tree, fall = searcher.archive.tree, -dot(point.grad, slider.step)
    move_within_cube(point.x, 1.0, slider.step, slider.landing)
    if not nearest(tree, slider.landing, 1, _MISS * length + searcher.archive.xtol, 2, searcher.query):
        return False
    searcher.row = searcher.query.index[0]
    height = point.value - tree.values[searcher.row]
    return (
        searcher.archive.rows[searcher.row]["is_exact"] != 0
        and 0.4 * fall - error <= height <= 1.1 * fall + error
    )


@kernel
def slide(
    searcher: Searcher, slider: Slider, point: Point, reach: float, tolerance: float, capture_reach: float
) -> int:
    """Move a feasible point down until steps are this short. The gradient and constraints are measured."""
    evaluator, trial, is_fresh = searcher.evaluator, searcher.descent.line.trial, True
    forget(slider, math.sqrt(reach / max(norm(point.grad), TINY)))
    for _ in range(_ITERATIONS + _ITERATIONS_PER_VARIABLE * searcher.dim):
        wrap(searcher.archive.tree, point.x)
        if not plan_step(slider, point):
            return Ending.SETTLED.value
        length, error = norm(slider.step), value_error(evaluator, point.value)
        if (
            length <= min(capture_reach, reach)
            and (not is_fresh or length < 1e-3 * reach)
            and _is_captured(searcher, slider, point, length, error)
        ):
            return Ending.CAPTURED.value
        if not length > (1e-14 if is_fresh else tolerance):
            return Ending.SETTLED.value
        lagrangian_slope(slider, point.grad, slider.slope)
        multiple, slope = min(1.0, reach / length), dot(point.grad, slider.step)
        for _ in range(_HALVINGS):
            move_within_cube(point.x, multiple, slider.step, trial.x)
            snap(trial.x, searcher.dim)
            trial.value = (
                value_at(evaluator, trial.x)
                if restore(slider, trial.x, _RETURNS, evaluator.least_step)
                else math.inf
            )
            is_lower = trial.value < point.value + 1e-4 * multiple * slope + (
                error if -slope < 100 * error else 0.0
            )
            is_lower &= distance(trial.x, point.x) < 2 * multiple * length + NEARLY_MET
            if is_lower or multiple * length < 0.1 * tolerance or evaluator.stopped:
                break
            multiple *= 0.3
        if not is_lower:
            measure(slider.limits, point.x, True)
            return Ending.SETTLED.value
        gradient_at(evaluator, trial.x, trial.value, trial.grad)
        lagrangian_slope(slider, trial.grad, slider.change)
        add_scaled(slider.change, -1.0, slider.slope, slider.slope)
        _learn(slider, multiple, is_fresh)
        is_fresh, reach = False, min(max(reach, 2 * multiple * length), searcher.descent.line.max_reach)
        copy_point(trial, point)
    return Ending.UNFINISHED.value
