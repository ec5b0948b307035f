"""The check by values within bounds: which variables are free, and whether the others are firmly held."""

import math
from enum import IntEnum

import numpy as np

from ..._archive.archive import has_classes
from ..._compile import Integers, Struct, Vector, bound, inlined, kernel
from ..._linalg.vectors import clear, copy, give_vectors
from ..._objective.evaluator import value_at
from ..._objective.point import evaluate_point
from ..._tuning import by_values as tuned
from ..bfgs.check import check_within_bounds, newton_on_axes
from ..bfgs.invariance import check_with_symmetry
from ..newton import Newton, NewtonResult
from ..noisy.context import SparingContext
from ..solver import Searcher
from .check import QuickCheck
from .stencils import CheckResult, Stencil


class Hold(IntEnum):
    """What is known of whether a bound holds the variable that lies on it."""

    PRESUMED = 0
    LOOSE = 1  # the slope is too slight to tell, so the variable is left free for the stencil
    CONFIRMED = 2  # the stencil's quadratic has its lowest point outside the box


class _Faces(Struct):
    stencil: Stencil
    holds: Integers
    slopes: Vector  # the inward slope of each variable that is firmly held; else 0


@kernel
def _reset(faces: _Faces) -> None:
    for axis in range(len(faces.holds)):
        faces.holds[axis] = Hold.PRESUMED.value


@kernel
def _find_directions(searcher: Searcher, faces: _Faces) -> int:
    basis, size, x = faces.stencil.basis, 0, searcher.point.x
    for axis in range(searcher.dim):
        if 0 < x[axis] < 1 or faces.holds[axis] == Hold.LOOSE:
            clear(basis[size])
            basis[size, axis], size = 1.0, size + 1
    return size


@kernel
def _settle(x: Vector, deviation: float, faces: _Faces) -> CheckResult:
    """Clip a goal to the box. If it was outside by more than the noise explains, the check starts again."""
    hessian, result = faces.stencil.context.curvature.hessian, CheckResult.PASSED
    for axis in range(len(hessian)):
        excess, x[axis] = max(-x[axis], x[axis] - 1), min(max(x[axis], 0.0), 1.0)
        if excess > 0 and 0.5 * hessian[axis, axis] * excess * excess > deviation:
            result = CheckResult.AGAIN
            if faces.holds[axis] == Hold.LOOSE:
                faces.holds[axis] = Hold.CONFIRMED.value
    return result


@kernel
def _point_inward(x: Vector, out: Vector, faces: _Faces) -> None:
    """In noise, a bound that lies within an arm of the stencil may hold the point too."""
    for axis in range(len(faces.holds)):
        out[axis] = 1.0 * (x[axis] < tuned.LONG_ARM) - 1.0 * (x[axis] > 1 - tuned.LONG_ARM)


@kernel
def _rise_inward(searcher: Searcher, axis: int, length: float) -> float:
    x = searcher.beside.x
    copy(searcher.point.x, x)
    x[axis] = abs(x[axis] - length)
    return value_at(searcher.evaluator, x) - searcher.point.value


@inlined
def _slopes_add_up(searcher: Searcher, slopes: Vector, rise: float) -> bool:
    """Whether the inward rises add up. A kink from a corner may lead down, though each axis rises."""
    x, count = searcher.beside.x, 0
    copy(searcher.point.x, x)
    for axis in range(searcher.dim):
        if slopes[axis]:
            x[axis], count = abs(x[axis] - rise / slopes[axis]), count + 1
    least = (count - tuned.SHORTFALL) * rise
    return count < 2 or value_at(searcher.evaluator, x) - searcher.point.value >= least


@kernel
def _test_holds(searcher: Searcher, deviation: float, is_noisy: bool, faces: _Faces) -> CheckResult:
    result, least_rise, clear_rise = CheckResult.PASSED, math.inf, tuned.LEAST_INWARD_RISE * deviation
    shortest = max(tuned.SHORTEST_ARM, tuned.LEAST_INWARD_STEPS * searcher.evaluator.least_step)
    clear(faces.slopes)
    for axis in range(searcher.dim):
        if 0 < searcher.point.x[axis] < 1 or faces.holds[axis] != Hold.PRESUMED:
            continue
        length = min(max(shortest, searcher.evaluator.noise_step), tuned.LONGEST_ARM)
        rise = _rise_inward(searcher, axis, length)
        for _ in range(tuned.INWARD_TRIES):
            if not abs(rise) < clear_rise or length == tuned.LONGEST_ARM:
                break
            growth = tuned.WANTED_INWARD_RISE * deviation / max(abs(rise), deviation)
            length = min(length * min(growth, tuned.INWARD_GROWTH), tuned.LONGEST_ARM)
            rise = _rise_inward(searcher, axis, length)
        is_clear = clear_rise <= rise < math.inf
        nearer = _rise_inward(searcher, axis, length / tuned.NEARER) if is_clear else 0.0
        if is_clear and tuned.FIRM_SHARE * rise <= nearer <= tuned.JUMP_SHARE * rise:
            faces.slopes[axis], least_rise = nearer * tuned.NEARER / length, min(least_rise, nearer)
        elif is_noisy:
            faces.holds[axis], result = Hold.LOOSE.value, CheckResult.AGAIN
        else:
            return CheckResult.FAILED
    if result == CheckResult.AGAIN or _slopes_add_up(searcher, faces.slopes, max(least_rise, clear_rise)):
        return result
    return CheckResult.FAILED


@kernel
def _by_gradient(searcher: Searcher, newton: Newton) -> CheckResult:
    """With an exact gradient and no noise, Newton's check takes fewer calls than one by values."""
    if not evaluate_point(searcher.evaluator, searcher.point):
        return CheckResult.FAILED
    result = check_with_symmetry(searcher, newton) if has_classes(searcher.archive) else NewtonResult.FAILED
    result = check_within_bounds(searcher, newton) if result == NewtonResult.FAILED else result
    if result == NewtonResult.UNPOLISHED:
        return CheckResult.DESCEND
    return CheckResult.PASSED if result == NewtonResult.PASSED else CheckResult.FAILED


def check_in_box(searcher: Searcher, context: SparingContext) -> QuickCheck:
    faces, check = _Faces(), QuickCheck(Stencil(context))
    faces.stencil, faces.holds = check.stencil, np.zeros(searcher.dim, np.int64)
    give_vectors(faces, searcher.dim, "slopes")
    check.stencil.settle, check.stencil.point_inward = bound(_settle, faces), bound(_point_inward, faces)
    check.find_directions, check.test_holds = bound(_find_directions, faces), bound(_test_holds, faces)
    check.reset = bound(_reset, faces)
    if not searcher.evaluator.gradient_calls:
        check.exact_check = bound(_by_gradient, newton_on_axes(searcher.evaluator))
    return check
