"""Newton's check where directions that leave the value alone are a symmetry, such as a molecule's rotation.

A pivoted Cholesky factorisation stops where only such directions are left. The variables left over pin the
frame. The others must then form a strict minimum, and form one of the same value when the frame is moved.
"""

import math

from ..._compile import inlined, kernel
from ..._linalg.cholesky import factorise_pivoted
from ..._linalg.vectors import add_scaled, copy, move_within_cube, norm
from ..._objective.point import copy_point, evaluate_point, gradient_error
from ..._tuning import checks as tuned
from ..levels import measure_value_error, random_length
from ..newton import Newton, NewtonResult, accuracy_of, apply_inverse, polish
from ..solver import Searcher
from .check import measure_free_hessian


@inlined
def _is_level_in_another_frame(searcher: Searcher, newton: Newton, size: int) -> bool:
    """Move the variables that pin the frame, and let the others follow. `beside` keeps the last point."""
    point, other = searcher.point, searcher.beside
    copy(point.x, other.x)
    for axis in newton.axes[newton.size : size]:
        move = random_length(searcher, tuned.FRAME_MOVE) / math.sqrt(size - newton.size)
        other.x[axis] += math.copysign(move, 0.5 - point.x[axis])
    for _ in range(tuned.FRAME_RETURNS):
        if not evaluate_point(searcher.evaluator, other):
            return False
        apply_inverse(newton, other.grad, newton.step)
        if norm(newton.step) <= tuned.FRAME_ACCURACY * accuracy_of(searcher.evaluator):
            return abs(other.value - point.value) <= searcher.finding.f_error
        move_within_cube(other.x, -1.0, newton.step, other.x)
    return False


@kernel
def check_with_symmetry(searcher: Searcher, newton: Newton) -> NewtonResult:
    """Polish the point, and test it for a minimum with a symmetry. FAILED means that none shows."""
    evaluator, point, finding = searcher.evaluator, searcher.point, searcher.finding
    error = gradient_error(evaluator)
    step = max(tuned.SYMMETRY_STEP, error / tuned.SYMMETRY_ERROR, tuned.LEAST_STEPS * evaluator.least_step)
    if not measure_free_hessian(newton, evaluator, point, step):
        return NewtonResult.FAILED
    size, null_share = newton.size, tuned.NULL_ERRORS * math.sqrt(error)
    newton.size = factorise_pivoted(newton.factor, newton.axes, size, null_share) if size else -1
    if newton.size == size:
        return NewtonResult.FAILED
    if newton.size <= 0 or not polish(newton, evaluator, point, accuracy_of(evaluator)):
        return NewtonResult.UNPOLISHED
    measure_value_error(searcher)
    if not _is_level_in_another_frame(searcher, newton, size):
        is_lower = searcher.beside.value < point.value - finding.f_error
        if is_lower and evaluate_point(evaluator, searcher.beside):
            copy_point(searcher.beside, point)
        return NewtonResult.UNPOLISHED
    add_scaled(searcher.beside.x, -1.0, point.x, finding.soft)
    finding.is_symmetric = True
    return NewtonResult.PASSED
