"""The lowest point of a cross-section of a noisy valley.

Each direction across the valley gets a parabola through three values, with arms that rise far above the
noise. That places the floor to a fraction of a deviation, where a gradient would be lost in the noise.
"""

import math

from ..._compile.hints import Matrix, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.eigen import diagonalise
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
from ..._objective.evaluator import value_at
from ..._objective.point import Point
from ..noisy.curvature import read_model
from ..searcher import Searcher
from .stencils import Bowl, corner_arm

# In deviations: the rise that an arm aims for, the least that shows a parabola, and a fall that is no chance.
_WANTED_RISE, _LEAST_RISE, _CLEAR_FALL = 30, 8, 3
_LONGEST_ARM, _RESIZING = 0.08, 3.0  # a share of the box; and the largest factor by which an arm changes
_FARTHEST = 2  # arms that one move may take
_BLOCKED = 0.1  # a move that keeps no more than this share of its length has met a bound or a constraint
_SWEEPS = 8  # over all the directions; a floor that needs more is left in doubt


class Section(Struct):
    STATE = ()

    bowl: Bowl  # it knows the curvature, and the way back to the feasible set
    across: Matrix  # orthonormal, with the heading as the last row
    arms: Vector
    hessian: Matrix  # these two are work space
    trial: Vector

    def __init__(self, bowl: Bowl) -> None:
        self.bowl, dim = bowl, bowl.context.curvature.dim
        self.across, self.hessian = new_vectors(dim, dim), new_vectors(dim, dim)
        give_vectors(self, dim, "arms", "trial")


@kernel
def turn_to(section: Section, heading: Vector) -> None:
    """Turn the directions as little as keeps them across this heading, which is a unit vector."""
    across, last = section.across, len(section.across) - 1
    scale(math.copysign(1.0, dot(across[last], heading)), across[last], section.trial)
    add_scaled(section.trial, 1.0, heading, section.trial)  # the normal of a mirror between the two headings
    scale(1 / norm(section.trial), section.trial, section.trial)
    for k in range(last):
        add_scaled(across[k], -2 * dot(across[k], section.trial), section.trial, across[k])
    copy(heading, across[last])


@kernel
def lay_across(section: Section, heading: Vector, deviation: float) -> None:
    """Along the principal axes of the known curvature, less the one that is nearest to the heading."""
    curvature, across, nearest = section.bowl.context.curvature, section.across, 0
    read_model(curvature)
    for axis in range(curvature.dim):
        copy(curvature.hessian[axis], section.hessian[axis])
        clear(across[axis])
        across[axis, axis] = 1.0
    diagonalise(section.hessian, curvature.dim, across)
    for k in range(curvature.dim):
        arm = math.sqrt(2 * _WANTED_RISE * deviation / max(section.hessian[k, k], TINY))
        section.arms[k] = min(arm, _LONGEST_ARM, corner_arm(section.bowl, deviation))
        nearest = k if abs(dot(across[k], heading)) > abs(dot(across[nearest], heading)) else nearest
    copy(across[nearest], section.trial)
    copy(across[curvature.dim - 1], across[nearest])
    copy(section.trial, across[curvature.dim - 1])
    section.arms[nearest] = section.arms[curvature.dim - 1]
    turn_to(section, heading)


@kernel
def feasible_value(searcher: Searcher, section: Section, x: Vector) -> float:
    """Under constraints, x is first moved onto the feasible set."""
    if section.bowl.land is not None and not section.bowl.land(x):
        return math.inf
    return value_at(searcher.evaluator, x)


@inlined
def _value_aside(searcher: Searcher, section: Section, point: Point, k: int, length: float) -> float:
    move_within_cube(point.x, length, section.across[k], section.trial)
    return feasible_value(searcher, section, section.trial)


@inlined
def _is_settled_along(searcher: Searcher, section: Section, point: Point, k: int, deviation: float) -> bool:
    """Move the point by one parabola. False if another may still gain more than the noise."""
    arm = section.arms[k]
    ahead = _value_aside(searcher, section, point, k, arm) - point.value
    moved = distance(section.trial, point.x)
    behind = _value_aside(searcher, section, point, k, -arm) - point.value
    if moved + distance(section.trial, point.x) < _BLOCKED * arm:
        return True  # it runs across an equality, and a longer arm could land on another part of that
    rise = (ahead + behind) / 2
    resizing = math.sqrt(_WANTED_RISE * deviation / rise) if rise > 0 else _RESIZING
    section.arms[k] = min(arm * min(max(resizing, 1 / _RESIZING), _RESIZING), _LONGEST_ARM)
    if _LEAST_RISE * deviation < rise < math.inf:
        share = min(max((behind - ahead) / (4 * rise), -_FARTHEST), _FARTHEST)
        is_settled = rise * share**2 < deviation and resizing > 1 / _RESIZING
    elif min(ahead, behind) < -_CLEAR_FALL * deviation:
        share, is_settled = math.copysign(1.0, behind - ahead), False
    else:
        return arm == _LONGEST_ARM or rise == math.inf
    value = _value_aside(searcher, section, point, k, share * arm)
    is_settled |= distance(section.trial, point.x) < _BLOCKED * abs(share) * arm
    if value < point.value + 2 * _CLEAR_FALL * deviation:
        is_settled &= value > point.value - _CLEAR_FALL * deviation
        copy(section.trial, point.x)
        point.value = value
    return is_settled


@kernel
def sink_to_floor(searcher: Searcher, section: Section, point: Point, deviation: float) -> bool:
    """Move the point across the heading. The value that it ends with was not chosen for being low.

    False if it may still be above the floor.
    """
    for _ in range(_SWEEPS):
        if point.value == math.inf or searcher.evaluator.stopped:
            break
        is_settled = True
        for k in range(searcher.dim - 1):
            is_settled &= _is_settled_along(searcher, section, point, k, deviation)
        if is_settled:
            return True
    return False
