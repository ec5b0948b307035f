"""Whether a point is a root: every residual must be down to its own rounding error there.

That is its change over the least step of each variable (Oettli and Prager, 1964), plus the measured noise.
"""

import math

from ..._compile import Vector, inlined, kernel, rare
from ..._linalg.vectors import add_scaled, copy
from ..._numerics.sampling import random_direction
from ..._objective.evaluator import value_at
from ..._objective.noise.rounding import (
    raise_to_rounding_of_sums,
    rounding_of_equations,
    slow_rounding_of_equations,
)
from ..._tuning import roots as tuned
from ..._tuning.noise import EQUATION_UNDERESTIMATE
from ..solver import Searcher
from .equations import Equations, read_equations


@kernel
def is_worth_testing(equations: Equations) -> bool:
    """Whether every equation is near enough to its zero for noise to explain the rest."""
    for i in range(len(equations.values)):
        if not abs(equations.values[i]) <= tuned.WORTH_TESTING * equations.slopes[i]:
            return False
    return True


@kernel
def widen_slopes(searcher: Searcher, equations: Equations, x: Vector) -> None:
    """Raise each slope to that of a long chord, since at a multiple root it vanishes or is rounded off."""
    evaluator, end = searcher.evaluator, searcher.beside.x
    random_direction(searcher.stream, searcher.dim, equations.direction)
    for axis in range(searcher.dim):
        end[axis] = x[axis] + math.copysign(tuned.WORTH_TESTING * equations.direction[axis], 0.5 - x[axis])
    if value_at(evaluator, end) < math.inf and read_equations(evaluator, end):
        for i in range(evaluator.residuals.rows):
            change = abs(evaluator.residuals.values[i] - equations.values[i])
            equations.slopes[i] = max(equations.slopes[i], change / tuned.WORTH_TESTING)


@inlined
def _is_within_errors(equations: Equations) -> bool:
    for i in range(len(equations.values)):
        if not abs(equations.values[i]) <= equations.errors[i]:
            return False
    return True


@kernel
def is_placed(equations: Equations) -> bool:
    """Whether the point is a root before any rounding has been measured. That sets `errors`."""
    copy(equations.placement, equations.errors)
    return _is_within_errors(equations)


@kernel
def is_at_rounding(searcher: Searcher, equations: Equations, x: Vector) -> bool:
    """After `linearise`: whether x is a root, with its rounding measured if need be. That sets `errors`."""
    if is_placed(equations) or searcher.evaluator.least_noise:
        return is_placed(equations)
    evaluator, table, scales = searcher.evaluator, equations.table, equations.linear.scales
    rounding, sizes = equations.weighted, equations.direction
    if not rounding_of_equations(table, evaluator, x, searcher.stream, scales, rounding, equations.errors):
        return False
    if equations.is_scaled:
        for axis in range(searcher.dim):
            sizes[axis] = scales[axis] / tuned.SIZES_A_SCALE if scales[axis] < tuned.TINY_SCALE else 0.0
        raise_to_rounding_of_sums(table, evaluator, x, sizes, equations.values, rounding)
    add_scaled(equations.placement, EQUATION_UNDERESTIMATE, rounding, equations.errors)
    return _is_within_errors(equations)


@rare
def is_at_slow_rounding(searcher: Searcher, equations: Equations, x: Vector) -> bool:
    """After `is_at_rounding` has failed: add to `errors` the rounding that only longer tables show."""
    evaluator, table, noise, work = searcher.evaluator, equations.table, equations.noise, equations.weighted
    if not slow_rounding_of_equations(table, evaluator, x, searcher.stream, equations.values, noise, work):
        return False
    add_scaled(equations.errors, EQUATION_UNDERESTIMATE, equations.noise, equations.errors)
    return _is_within_errors(equations)
