"""The critical cone: the feasible directions along which the objective does not rise, to first order.

Where more constraints meet than there are variables, that cone is too thin for a descent by values to find.
Any way that stays level or leads down begins in it (Nocedal and Wright, 2006, section 12.5).
"""

import math

from ..._compile.jit import rare
from ..._linalg.vectors import TINY, add_scaled, copy, distance, move_within_cube, norm, scale
from ..._numerics.sampling import random_direction
from ..._objective.constraint_rows import measure
from ..._objective.evaluator import value_at
from ..solver import Searcher
from .restoration import RETURNS, place, restore, snap
from .subproblem import Sqp, forget, solve_subproblem

RADIUS = 1e-3  # of the box: the length of a probe
_TILT = 1e-3  # of the gradient: far above its error, and far below the slope of a constraint that holds
_PROBES = 6  # in opposite pairs, of which one has a part in any cone
_SHORTEST = 1e-2  # of the radius: a shorter step lies in no cone


@rare
def probe_critical_cone(searcher: Searcher, sqp: Sqp, least_slope: float) -> bool:
    """Step as the quadratic subproblem would if the gradient were tilted a little at random.

    True if the point has moved to a lower place. Otherwise `soft` becomes the way that rises least, if any
    has a mean slope below this.
    """
    point, other, finding, tilt = searcher.point, searcher.beside, searcher.finding, searcher.lookup.way
    for probe in range(_PROBES if place(point, sqp) else 0):
        if probe % 2:
            scale(-1.0, tilt, tilt)
        else:
            random_direction(searcher.stream, searcher.dim, tilt)
        force = max(_TILT * norm(point.grad), TINY)
        copy(point.x, other.x)
        add_scaled(point.grad, -force, tilt, other.grad)
        forget(sqp, math.sqrt(RADIUS / force))
        if not (measure(sqp.rows, point.x, True) and solve_subproblem(sqp, other)):
            continue
        move_within_cube(point.x, RADIUS / max(norm(sqp.step), RADIUS), sqp.step, other.x)
        snap(other.x, searcher.dim)
        value = value_at(searcher.evaluator, other.x) if restore(sqp, other.x, RETURNS) else math.inf
        length = distance(other.x, point.x)
        if value < point.value - finding.f_error:
            copy(other.x, point.x)
            point.value = value
            return True
        if length > _SHORTEST * RADIUS and value - point.value < least_slope * length:
            least_slope = (value - point.value) / length
            add_scaled(other.x, -1.0, point.x, finding.soft)
            scale(1 / length, finding.soft, finding.soft)
    return False
