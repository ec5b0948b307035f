"""The check under a key, where directions that leave the value alone are symmetry.

A Cholesky factorisation that takes the stiffest variable first stops where only such directions are left.
The variables left over pin the frame. The others must then form a strict minimum, and form one of the
same value when the frame is moved.
"""

import math

from ..._compile.hints import Matrix
from ..._compile.jit import inlined, kernel
from ..._linalg.vectors import add_scaled, copy, move_within_cube, norm
from ..._numerics.sampling import uniform
from ..._objective.evaluator import Source, value_at, value_error
from ..newton import (
    DIFFERENCE_ACCURACY,
    DIFFERENCE_STEP,
    EXACT_ACCURACY,
    Check,
    Newton,
    apply_inverse,
    measure_hessian,
    polish,
)
from ..point import copy_point, evaluate_point
from ..searcher import Searcher

# The step between exact gradients; and the share of the largest curvature that may be error, by source.
_EXACT_STEP, _EXACT_NULL, _DIFFERENCE_NULL = 1e-8, 1e-5, 1e-3
_FRAME_MOVE, _MAX_RETURNS = 5e-4, 25
_ROUNDINGS, _PLACEMENT = 200, 1e-8


@inlined
def _swap(newton: Newton, matrix: Matrix, size: int, i: int, j: int) -> None:
    newton.free_axes[i], newton.free_axes[j] = newton.free_axes[j], newton.free_axes[i]
    for k in range(size):
        matrix[i, k], matrix[j, k] = matrix[j, k], matrix[i, k]
    for k in range(size):
        matrix[k, i], matrix[k, j] = matrix[k, j], matrix[k, i]


@kernel
def _factorise_stiff_part(newton: Newton, size: int, null_share: float) -> int:
    """Returns the rank; or -1 if what is left over is not small."""
    matrix, least = newton.factor, 0.0
    for i in range(size):
        least = max(least, null_share * matrix[i, i])
        for j in range(i):
            matrix[i, j] = matrix[j, i] = 0.5 * (matrix[i, j] + matrix[j, i])
    for k in range(size):
        best, largest = k, 0.0
        for i in range(k, size):
            best = i if matrix[i, i] > matrix[best, best] else best
        if not matrix[best, best] > least:
            for i in range(k, size):
                for j in range(k, size):
                    largest = max(largest, abs(matrix[i, j]))
            return k if largest <= 4 * least else -1
        _swap(newton, matrix, size, k, best)
        matrix[k, k] = math.sqrt(matrix[k, k])
        for i in range(k + 1, size):
            matrix[i, k] = matrix[k, i] = matrix[i, k] / matrix[k, k]
        for i in range(k + 1, size):
            for j in range(k + 1, size):
                matrix[i, j] -= matrix[i, k] * matrix[k, j]
    return size


@kernel
def measure_level(searcher: Searcher) -> None:
    """How far the values of two members of a class may differ: rounding, and what their placement costs."""
    point, finding, evaluator = searcher.point, searcher.finding, searcher.evaluator
    is_rough = finding.blur > 0 or not finding.isolated
    for axis in range(searcher.dim):
        move = (_PLACEMENT if is_rough else 10 * _PLACEMENT) * (0.2 + uniform(searcher.stream))
        is_held = not is_rough and min(point.x[axis], 1 - point.x[axis]) == 0
        searcher.beside.x[axis] = point.x[axis] + math.copysign(
            1e-5 * move if is_held else move, 0.5 - point.x[axis]
        )
    rise = abs(value_at(evaluator, searcher.beside.x) - point.value)
    finding.level = max(
        finding.level,
        max(
            _ROUNDINGS * value_error(evaluator, point.value) if not is_rough else 0.0,
            rise if rise < math.inf else 0.0,
        ),
    )


@kernel
def _is_level_in_another_frame(searcher: Searcher, size: int, accuracy: float) -> bool:
    """Leaves `beside` at the last point tried."""
    newton, point, other = searcher.newton, searcher.point, searcher.beside
    copy(point.x, other.x)
    for axis in newton.free_axes[newton.size : size]:
        move = _FRAME_MOVE * (0.2 + uniform(searcher.stream)) / math.sqrt(size - newton.size)
        other.x[axis] += math.copysign(move, 0.5 - point.x[axis])
    for _ in range(_MAX_RETURNS):
        if not evaluate_point(searcher.evaluator, other):
            return False
        apply_inverse(newton, other.grad, newton.step)
        if norm(newton.step) <= 30 * accuracy:
            return abs(other.value - point.value) <= searcher.finding.level
        move_within_cube(other.x, -1.0, newton.step, other.x)
    return False


@kernel
def certify_with_symmetry(searcher: Searcher) -> int:
    """As `certify`. FAILED also means that there is no symmetry to see."""
    newton, evaluator, point, finding = searcher.newton, searcher.evaluator, searcher.point, searcher.finding
    exact = evaluator.source != Source.DIFFERENCES
    accuracy = EXACT_ACCURACY if exact else DIFFERENCE_ACCURACY
    size = measure_hessian(
        newton, evaluator, point, max(_EXACT_STEP if exact else DIFFERENCE_STEP, 4 * evaluator.least_step)
    )
    newton.size = (
        _factorise_stiff_part(newton, size, _EXACT_NULL if exact else _DIFFERENCE_NULL) if size > 0 else -1
    )
    if newton.size == size:
        return Check.FAILED.value
    if newton.size <= 0 or not polish(newton, evaluator, point, accuracy):
        return Check.UNPOLISHED.value
    measure_level(searcher)
    if not _is_level_in_another_frame(searcher, size, accuracy):
        if searcher.beside.value < point.value - finding.level and evaluate_point(evaluator, searcher.beside):
            copy_point(searcher.beside, point)
        return Check.UNPOLISHED.value
    add_scaled(searcher.beside.x, -1.0, point.x, finding.soft)
    finding.is_symmetric = True
    return Check.PASSED.value
