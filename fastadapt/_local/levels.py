"""How well the value of a new minimum is known, for an archive that compares the values of its rows."""

import math

from .._compile.jit import kernel
from .._linalg.vectors import scale
from .._numerics.sampling import uniform
from .._objective.evaluator import value_at, value_error
from .searcher import FINE_STEP, Searcher

_ROUNDINGS = 200  # the images of a minimum sum the same terms in other orders, and with cancellation
_PLACEMENT = 1e-8  # of the box: how far off a minimum on a kink may be; a smooth one is given ten times that


@kernel
def measure_value_error(searcher: Searcher) -> None:
    """How far the values of two members of a class may differ: rounding, and what their placement costs."""
    point, finding, evaluator = searcher.point, searcher.finding, searcher.evaluator
    is_rough = finding.x_error > 0 or not finding.isolated
    for axis in range(searcher.dim):
        # Random, so that no lattice matches it, and never near 0. A smooth rise is quadratic, and needs the
        # longer move.
        move = (_PLACEMENT if is_rough else 10 * _PLACEMENT) * (0.2 + uniform(searcher.stream))
        is_held = not is_rough and min(point.x[axis], 1 - point.x[axis]) == 0
        # Off a bound that holds the rise is linear, and the point has no error but rounding.
        searcher.beside.x[axis] = point.x[axis] + math.copysign(
            1e-5 * move if is_held else move, 0.5 - point.x[axis]
        )
    rise = abs(value_at(evaluator, searcher.beside.x) - point.value)
    finding.f_error = max(
        finding.f_error,
        max(
            _ROUNDINGS * value_error(evaluator, point.value) if not is_rough else 0.0,
            rise if rise < math.inf else 0.0,
        ),
    )


@kernel
def describe_class_member(searcher: Searcher) -> None:
    """A flat set then counts as one class, with its softest direction as the symmetry."""
    finding = searcher.finding
    measure_value_error(searcher)
    if not finding.isolated:
        finding.isolated, finding.is_symmetric, finding.x_error = True, True, FINE_STEP
        # Well beyond the error of x, so that a key which changes along the set shows it.
        scale(10 * FINE_STEP, finding.soft, finding.soft)
