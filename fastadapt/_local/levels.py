"""How well the value of a new minimum is known, for an archive that compares the values of its rows."""

import math

from .._compile import inlined, kernel
from .._linalg.vectors import scale
from .._numerics.sampling import uniform
from .._objective.evaluator import value_at, value_error
from .._tuning import checks as tuned
from .._tuning.descents import FINE_STEP
from .solver import Searcher


@inlined
def random_length(searcher: Searcher, usual: float) -> float:
    """About this long, but random, so that no lattice of minima matches it."""
    return usual * (tuned.LEAST_RANDOM_MOVE + uniform(searcher.stream))


@kernel
def measure_value_error(searcher: Searcher) -> None:
    """Raise `f_error` to how far the values of two members of a class may differ, by rounding and place."""
    point, finding, evaluator = searcher.point, searcher.finding, searcher.evaluator
    is_rough = finding.x_error > 0 or not finding.isolated
    for axis in range(searcher.dim):
        x = point.x[axis]
        usual = tuned.BOUND_PLACEMENT if min(x, 1 - x) == 0 else tuned.SMOOTH_PLACEMENT
        move = random_length(searcher, tuned.KINK_PLACEMENT if is_rough else usual)
        searcher.beside.x[axis] = x + math.copysign(move, 0.5 - x)
    rise = abs(value_at(evaluator, searcher.beside.x) - point.value)
    rounding = 0.0 if is_rough else tuned.CLASS_ROUNDINGS * value_error(evaluator, point.value)
    finding.f_error = max(finding.f_error, rounding, rise if rise < math.inf else 0.0)


@kernel
def describe_class_member(searcher: Searcher) -> None:
    """Measure the value's error. A flat set becomes a class, whose symmetry is its softest direction."""
    finding = searcher.finding
    measure_value_error(searcher)
    if not finding.isolated:
        finding.isolated, finding.is_symmetric, finding.x_error = True, True, FINE_STEP
        # The move goes well beyond the error of x, so that a key which changes along the set shows it.
        scale(10 * FINE_STEP, finding.soft, finding.soft)
