"""Newton's check where directions that leave the value alone are a symmetry, such as a molecule's rotation.

A pivoted Cholesky factorisation stops where only such directions are left. The variables left over pin the
frame. The others must then form a strict minimum, and form one of the same value when the frame is moved.
"""

import math

from ..._compile.jit import inlined, kernel
from ..._linalg.cholesky import factorise_pivoted
from ..._linalg.vectors import add_scaled, copy, move_within_cube, norm
from ..._numerics.sampling import uniform
from ..._objective.evaluator import Source
from ..._objective.point import copy_point, evaluate_point
from ..levels import measure_value_error
from ..newton import DIFFERENCE_STEP, Newton, NewtonResult, accuracy_of, apply_inverse, polish
from ..searcher import Searcher
from .check import measure_free_hessian

# Shorter than usual, as a straight step along a rotation shows a curvature of its own size.
_EXACT_STEP = 1e-8
_EXACT_NULL, _DIFFERENCE_NULL = 1e-5, 1e-3  # of the largest curvature: the error of a Hessian, by its source
# Of the box: short enough for the Hessian to hold, and long enough to show a false symmetry.
_FRAME_MOVE = 5e-4
_MAX_RETURNS = 25  # Newton steps with that Hessian, which converge only linearly in the moved frame


@inlined
def _is_level_in_another_frame(searcher: Searcher, newton: Newton, size: int) -> bool:
    """Leaves `beside` at the last point tried."""
    point, other = searcher.point, searcher.beside
    copy(point.x, other.x)
    for axis in newton.axes[newton.size : size]:
        # Random, so that no lattice matches it, and never near 0.
        move = _FRAME_MOVE * (0.2 + uniform(searcher.stream)) / math.sqrt(size - newton.size)
        other.x[axis] += math.copysign(move, 0.5 - point.x[axis])
    for _ in range(_MAX_RETURNS):
        if not evaluate_point(searcher.evaluator, other):
            return False
        apply_inverse(newton, other.grad, newton.step)
        # The Hessian is that of another point, so full accuracy is not to be had.
        if norm(newton.step) <= 30 * accuracy_of(searcher.evaluator):
            return abs(other.value - point.value) <= searcher.finding.f_error
        move_within_cube(other.x, -1.0, newton.step, other.x)
    return False


@kernel
def check_with_symmetry(searcher: Searcher, newton: Newton) -> NewtonResult:
    """FAILED means that there is no symmetry to see."""
    evaluator, point, finding = searcher.evaluator, searcher.point, searcher.finding
    is_exact = evaluator.source != Source.DIFFERENCES
    step = max(_EXACT_STEP if is_exact else DIFFERENCE_STEP, 4 * evaluator.least_step)
    if not measure_free_hessian(newton, evaluator, point, step):
        return NewtonResult.FAILED
    size, null_share = newton.size, _EXACT_NULL if is_exact else _DIFFERENCE_NULL
    newton.size = factorise_pivoted(newton.factor, newton.axes, size, null_share) if size else -1
    if newton.size == size:
        return NewtonResult.FAILED
    if newton.size <= 0 or not polish(newton, evaluator, point, accuracy_of(evaluator)):
        return NewtonResult.UNPOLISHED
    measure_value_error(searcher)
    if not _is_level_in_another_frame(searcher, newton, size):
        if searcher.beside.value < point.value - finding.f_error and evaluate_point(
            evaluator, searcher.beside
        ):
            copy_point(searcher.beside, point)
        return NewtonResult.UNPOLISHED
    add_scaled(searcher.beside.x, -1.0, point.x, finding.soft)
    finding.is_symmetric = True
    return NewtonResult.PASSED
