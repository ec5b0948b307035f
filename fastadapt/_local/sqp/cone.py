"""The critical cone: the feasible directions along which the objective does not rise, to first order.

Where more constraints meet than there are variables, that cone is too thin for a descent by values to find.
Any way that stays level or leads down begins in it (Nocedal and Wright, 2006, section 12.5).
"""

import math

from ..._compile import rare
from ..._linalg.vectors import TINY, add_scaled, copy, distance, move_within_cube, norm, scale
from ..._numerics.sampling import random_direction
from ..._objective.constraint_rows import measure
from ..._objective.evaluator import value_at
from ..._tuning import constraints as tuned
from ..._tuning.restoration import RETURNS
from ..solver import Searcher
from .restoration import place, restore, snap
from .subproblem import Sqp, forget, solve_subproblem


@rare
def probe_critical_cone(searcher: Searcher, sqp: Sqp, least_slope: float) -> bool:
    """Step as the quadratic subproblem would if the gradient were tilted a little at random.

    True if the point has moved to a lower place. Otherwise `soft` becomes the way that rises least, if any
    has a mean slope below this.
    """
    point, other, finding, tilt = searcher.point, searcher.beside, searcher.finding, searcher.lookup.way
    for probe in range(tuned.CONE_PROBES if place(point, sqp) else 0):
        if probe % 2:
            scale(-1.0, tilt, tilt)
        else:
            random_direction(searcher.stream, searcher.dim, tilt)
        force = max(tuned.CONE_TILT * norm(point.grad), TINY)
        copy(point.x, other.x)
        add_scaled(point.grad, -force, tilt, other.grad)
        forget(sqp, math.sqrt(tuned.CONE_RADIUS / force))
        if not (measure(sqp.rows, point.x, True) and solve_subproblem(sqp, other)):
            continue
        move_within_cube(
            point.x, tuned.CONE_RADIUS / max(norm(sqp.step), tuned.CONE_RADIUS), sqp.step, other.x
        )
        snap(other.x, searcher.dim)
        value = value_at(searcher.evaluator, other.x) if restore(sqp, other.x, RETURNS) else math.inf
        length = distance(other.x, point.x)
        if value < point.value - finding.f_error:
            copy(other.x, point.x)
            point.value = value
            return True
        if length > tuned.CONE_SHORTEST * tuned.CONE_RADIUS and value - point.value < least_slope * length:
            least_slope = (value - point.value) / length
            add_scaled(other.x, -1.0, point.x, finding.soft)
            scale(1 / length, finding.soft, finding.soft)
    return False
