"""Newton's method for the last stretch to a multiple root, where a descent on a merit function stalls.

There the residuals fall like a power of the distance, so short differences show only rounding, and the merit
has a bent valley that no straight step can follow. Newton's method needs no merit: it gains a fixed share a
step however the equations are mixed (Griewank and Osborne, 1983). Its differences shrink with its steps.

A root on the edge of the domain, as of a square root, stalls a descent too: each step overshoots. Here such a
step is brought back to the edge.
"""

import math

from ..._compile import Vector, inlined, kernel, rare
from ..._linalg.qr import append_rows
from ..._linalg.vectors import TINY, add_scaled, clear, copy, move_within_cube, scale
from ..._numerics.sampling import uniform
from ..._objective.evaluator import ROUNDING, value_at
from ..._objective.point import Point
from ..._tuning import roots as tuned
from ..solver import Searcher
from .equations import (
    Equations,
    add_placement,
    factorise_model,
    merit_of,
    read_equations,
    unscale,
)
from .linear import trust_region_step


@kernel
def _mean_residuals(searcher: Searcher, x: Vector, calls: int, out: Vector) -> bool:
    """Average this many calls at a point. Returns False where the equations are undefined."""
    evaluator, near = searcher.evaluator, searcher.lookup.x
    clear(out)
    for _ in range(calls):
        copy(x, near)
        for axis in range(searcher.dim if calls > 1 else 0):
            near[axis] += math.copysign(tuned.DITHER * uniform(searcher.stream), 0.5 - x[axis])
        if value_at(evaluator, near) == math.inf or not read_equations(evaluator, near):
            return False
        add_scaled(out, 1 / calls, evaluator.residuals.values, out)
    return True


@inlined
def _measure_jacobian(searcher: Searcher, equations: Equations, x: Vector, length: float, calls: int) -> None:
    """Take central differences. The point itself stands in for an end that has no value."""
    jacobian, aside, end = searcher.evaluator.residuals.jacobian, equations.weighted, searcher.beside.x
    for axis in range(searcher.dim):
        width = 0.0
        clear(jacobian[axis])
        copy(x, end)
        for side in (1.0, -1.0):
            end[axis] = min(max(x[axis] + side * length, 0.0), 1.0)
            if end[axis] != x[axis] and _mean_residuals(searcher, end, calls, aside):
                add_scaled(aside, -1.0, equations.values, aside)
                add_scaled(jacobian[axis], side, aside, jacobian[axis])
                width += abs(end[axis] - x[axis])
        scale(1 / width if width else 0.0, jacobian[axis], jacobian[axis])


@inlined
def _weigh_by_errors(searcher: Searcher, equations: Equations, x: Vector, noise: Vector) -> bool:
    """Make each equation's error its unit. Returns whether all are within one unit of zero."""
    evaluator, is_root = searcher.evaluator, True
    copy(noise, equations.errors)
    add_placement(evaluator, x, equations.errors)
    for i in range(evaluator.residuals.rows):
        error = equations.errors[i] + ROUNDING * abs(equations.values[i])
        is_met = not (evaluator.residuals.is_equation[i] or equations.values[i])
        equations.linear.weights[i] = 0.0 if is_met else 1 / (error + TINY)
        is_root &= abs(equations.values[i]) <= equations.errors[i]
    return is_root


@inlined
def _plan_step(searcher: Searcher, equations: Equations, x: Vector, difference: float) -> float:
    """Plan a Newton step. Returns its length, or 0 if the slopes cannot account for the residuals.

    A slope that changes a residual by less than its error over one difference is unknown. Damping of just
    that size keeps the step out of such directions.
    """
    linear, residuals = equations.linear, searcher.evaluator.residuals
    copy(equations.values, residuals.values)
    factorise_model(equations, residuals)
    for j in range(linear.dim + 1):
        clear(linear.stacked[j])
        if j < linear.dim:
            linear.stacked[j, j] = 0.5 / difference
    append_rows(linear.factor, linear.stacked)
    length = trust_region_step(linear, x, tuned.LONGEST_STEP)
    for axis in range(linear.dim):
        add_scaled(residuals.values, linear.step[axis], residuals.jacobian[axis], residuals.values)
    left = merit_of(equations, residuals.values)
    return length if left < tuned.EXPLAINED * merit_of(equations, equations.values) else 0.0


@inlined
def _is_defined(searcher: Searcher, x: Vector, length: float, way: Vector) -> bool:
    move_within_cube(x, length, way, searcher.beside.x)
    return value_at(searcher.evaluator, searcher.beside.x) < math.inf


@rare
def _returns_to_edge(searcher: Searcher, x: Vector, reach: float, way: Vector) -> bool:
    """Move x, which is outside the domain, to the last float inside; False if there is none within reach."""
    inward = searcher.lookup.way
    clear(inward)
    for axis in range(searcher.dim):
        clear(way)
        way[axis] = 1.0
        is_above, is_below = _is_defined(searcher, x, reach, way), _is_defined(searcher, x, -reach, way)
        inward[axis] = 1.0 * is_above - 1.0 * is_below
    outside, inside = 0.0, reach
    if not _is_defined(searcher, x, inside, inward):
        return False
    finest = tuned.EDGE_SHARE * searcher.evaluator.least_step
    while inside - outside > finest and not searcher.evaluator.stopped:
        middle = (outside + inside) / 2
        outside, inside = (outside, middle) if _is_defined(searcher, x, middle, inward) else (middle, inside)
    move_within_cube(x, inside, inward, x)
    return True


@rare
def close_in(searcher: Searcher, point: Point, equations: Equations, noise: Vector, calls: int) -> bool:
    """Move `point.x` until each residual is within this noise of zero; False if that cannot be done.

    Each value is the mean of so many calls.
    """
    evaluator, last, setbacks = searcher.evaluator, math.inf, 0
    difference = max(tuned.FIRST_DIFFERENCE, evaluator.noise_step, evaluator.least_step)
    longest = max(tuned.LONGEST_DIFFERENCE, tuned.RESIZING * difference)
    is_defined = _mean_residuals(searcher, point.x, calls, equations.values)
    for _ in range(tuned.MULTIPLE_ITERATIONS):
        if not is_defined or evaluator.stopped or setbacks == tuned.SETBACKS or difference > longest:
            break
        _measure_jacobian(searcher, equations, point.x, difference, calls)
        if _weigh_by_errors(searcher, equations, point.x, noise):
            return difference <= tuned.LOCAL or evaluator.least_noise > 0
        length = _plan_step(searcher, equations, point.x, difference)
        if not length:
            difference *= tuned.RESIZING
            continue
        move_within_cube(point.x, 1.0, equations.linear.step, point.x)
        is_defined = _mean_residuals(searcher, point.x, calls, equations.values)
        setbacks, last = setbacks + (length > tuned.SETBACK * last), length
        # A difference of half the last step stays short of the root.
        difference = max(length / 2, difference / tuned.RESIZING, evaluator.least_step)
        difference = min(difference, longest)
        if not is_defined and _returns_to_edge(searcher, point.x, 2 * length, equations.direction):
            # A square root's slope at its edge shows only over the shortest differences.
            is_defined = _mean_residuals(searcher, point.x, calls, equations.values)
            difference = max(length**2 / 2, evaluator.least_step, evaluator.noise_step)
    return False


@rare
def is_root_on_average(searcher: Searcher, equations: Equations) -> bool:
    """Whether the mean of repeated calls vanishes, since in noise a near miss passes for a multiple root.

    This moves the point. An equation whose errors repeat, as those of a solver do, keeps its tolerance.
    """
    point, table = searcher.point, equations.table.outputs
    deviations = searcher.evaluator.residuals.deviations
    for k in range(len(table)):
        _mean_residuals(searcher, point.x, k + 1, table[k])
    is_random = False
    for i in range(len(deviations)):
        changes = 0
        for k in range(1, len(table)):
            changes += abs(table[k, i] - table[k - 1, i]) > tuned.REPEATS * deviations[i] > 0
        mean_error = tuned.STANDARD_ERRORS * deviations[i] / math.sqrt(tuned.CALLS)
        equations.noise[i] = mean_error if changes > 1 else equations.errors[i]
        is_random |= changes > 1
    unscale(equations)
    return not is_random or close_in(searcher, point, equations, equations.noise, tuned.CALLS)
