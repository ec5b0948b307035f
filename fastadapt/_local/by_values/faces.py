"""The check by values within bounds: which variables are free, and whether the others are firmly held."""

import math
from enum import IntEnum

import numpy as np

from ..._compile.callbacks import bound
from ..._compile.hints import Integers, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import clear, copy, give_vectors
from ..._objective.evaluator import value_at
from ..noisy.context import SparingContext
from ..solver import Searcher
from .check import FeasibleSet
from .stencils import LONG_ARM, SHORTEST_ARM, CheckResult, Stencil

_NEARER = 4  # the second step into the box is shorter by this. A slope keeps a quarter of its rise,
_FIRM = 0.17  # and a parabola a sixteenth; above this share the slope is the larger part,
_JUMP = 0.6  # and above this one the bound has a jump or a cusp
_SHORTFALL = 0.9  # of one rise: such a kink takes two off their sum
_RISE, _LEAST_RISE = 100, 40  # deviations: what the longer step aims for, and what will do
_LONGEST, _TRIES = 0.25, 6


class Hold(IntEnum):
    """Of a variable on a bound."""

    PRESUMED = 0
    LOOSE = 1  # its slope is too slight to tell, so the quadratic must
    CONFIRMED = 2  # that has its lowest point outside the box


class _Faces(Struct):
    stencil: Stencil
    holds: Integers
    slopes: Vector  # of the variables that were found firm, inward; else 0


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
    """A goal that is outside by more than the noise explains gives the search a new bound."""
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
        out[axis] = 1.0 * (x[axis] < LONG_ARM) - 1.0 * (x[axis] > 1 - LONG_ARM)


@kernel
def _rise_inward(searcher: Searcher, axis: int, length: float) -> float:
    x = searcher.beside.x
    copy(searcher.point.x, x)
    x[axis] = abs(x[axis] - length)
    return value_at(searcher.evaluator, x) - searcher.point.value


@inlined
def _slopes_add_up(searcher: Searcher, slopes: Vector, rise: float) -> bool:
    """A kink that runs from a corner into the box rises along each axis, though it may lead down."""
    x, count = searcher.beside.x, 0
    copy(searcher.point.x, x)
    for axis in range(searcher.dim):
        if slopes[axis]:
            x[axis], count = abs(x[axis] - rise / slopes[axis]), count + 1
    return count < 2 or value_at(searcher.evaluator, x) - searcher.point.value >= (count - _SHORTFALL) * rise


@kernel
def _test_holds(searcher: Searcher, deviation: float, is_noisy: bool, faces: _Faces) -> CheckResult:
    result, shortest = CheckResult.PASSED, max(SHORTEST_ARM, 16 * searcher.evaluator.least_step)
    least_rise = math.inf
    clear(faces.slopes)
    for axis in range(searcher.dim):
        if 0 < searcher.point.x[axis] < 1 or faces.holds[axis] != Hold.PRESUMED:
            continue
        length = min(max(shortest, searcher.evaluator.noise_step), _LONGEST)
        rise = _rise_inward(searcher, axis, length)
        for _ in range(_TRIES):
            if not abs(rise) < _LEAST_RISE * deviation or length == _LONGEST:
                break
            length = min(length * min(_RISE * deviation / max(abs(rise), deviation), 8.0), _LONGEST)
            rise = _rise_inward(searcher, axis, length)
        is_clear = _LEAST_RISE * deviation <= rise < math.inf
        nearer = _rise_inward(searcher, axis, length / _NEARER) if is_clear else 0.0
        if is_clear and _FIRM * rise <= nearer <= _JUMP * rise:
            faces.slopes[axis], least_rise = nearer * _NEARER / length, min(least_rise, nearer)
        elif is_noisy:
            faces.holds[axis], result = Hold.LOOSE.value, CheckResult.AGAIN
        else:
            return CheckResult.FAILED
    rise = max(least_rise, _LEAST_RISE * deviation)
    return (
        CheckResult.FAILED
        if result == CheckResult.PASSED and not _slopes_add_up(searcher, faces.slopes, rise)
        else result
    )


def box_set(context: SparingContext) -> FeasibleSet:
    faces, feasible_set = _Faces(), FeasibleSet()
    faces.holds = np.zeros(context.curvature.dim, np.int64)
    give_vectors(faces, context.curvature.dim, "slopes")
    faces.stencil = feasible_set.stencil = Stencil(context)
    feasible_set.stencil.settle, feasible_set.reset = bound(_settle, faces), bound(_reset, faces)
    feasible_set.stencil.point_inward = bound(_point_inward, faces)
    feasible_set.find_directions, feasible_set.test_holds = (
        bound(_find_directions, faces),
        bound(_test_holds, faces),
    )
    return feasible_set
