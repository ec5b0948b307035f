"""The linear model of the residuals, and the Levenberg-Marquardt step in a trust region (Moré, 1978)."""

import math

from ..._compile import Matrix, Struct, Vector, inlined, kernel
from ..._linalg.qr import append_rows, solve_transposed, solve_upper
from ..._linalg.vectors import clear, dot, give_vectors, multiply, new_vectors, norm, pushed_outward, scale
from ..._objective.residuals import Residuals
from ..._tuning import marquardt as tuned


class Linear(Struct):
    STATE = (
        "weights",
        "scales",
        "metric",
        "factor",
        "size",
        "grad",
        "is_sketch",
        "free",
        "damped",
        "is_damped",
        "step",
    )

    dim: int
    weights: Vector  # of the residuals
    scales: Vector  # of the variables, in which the model and its steps are measured
    metric: Vector  # of the trust region: what a step along each variable counts for
    columns: Matrix  # work space: the weighted Jacobian, then the residuals
    factor: Matrix  # R, then Q'r
    size: float  # of R
    grad: Vector  # of the weighted sum of squares
    is_sketch: bool  # The residuals were folded into fewer rows, so only `grad` is exact.
    free: Vector  # 1 or 0 for each variable
    stacked: Matrix  # work space: the factor by columns
    damped: Matrix  # the factor among the free variables, with the damping
    is_damped: bool  # The trust region limits the step.
    step: Vector
    work: Vector

    def __init__(self, dim: int, rows: int) -> None:
        self.dim, self.weights, self.columns = dim, new_vectors(1, rows)[0], new_vectors(dim + 1, rows)
        self.factor, self.damped = new_vectors(dim, dim + 1), new_vectors(dim, dim + 1)
        self.stacked, self.weights[:rows] = new_vectors(dim + 1, dim), 1.0
        give_vectors(self, dim, "scales", "metric", "grad", "free", "step", "work")
        self.scales[:dim] = self.metric[:dim] = 1.0


@kernel
def factorise(linear: Linear, residuals: Residuals) -> None:
    dim, size = linear.dim, 0.0
    multiply(residuals.values, linear.weights, linear.columns[dim])
    for axis in range(dim):
        multiply(residuals.jacobian[axis], linear.weights, linear.columns[axis])
        linear.grad[axis] = 2 * dot(linear.columns[axis], linear.columns[dim])
        size += dot(linear.columns[axis], linear.columns[axis])
        clear(linear.factor[axis])
    linear.size, linear.is_sketch = math.sqrt(size), False
    append_rows(linear.factor, linear.columns)


@kernel
def _damped_step(linear: Linear, damping: float) -> None:
    dim, damped, step = linear.dim, linear.damped, linear.step
    for j in range(dim + 1):
        for i in range(dim):
            linear.stacked[j, i] = linear.factor[i, j] if j == dim or linear.free[j] else 0.0
    for i in range(dim):
        clear(damped[i])
        # The tiny term keeps a zero Jacobian from giving a zero pivot.
        damped[i, i] = math.sqrt(damping) * linear.metric[i] if linear.free[i] else linear.size + 1e-150
    append_rows(damped, linear.stacked)
    for i in range(dim):
        step[i] = -0.5 * linear.grad[i] * linear.free[i] if linear.is_sketch else -damped[i, dim]
    if linear.is_sketch:
        solve_transposed(damped, step)
    solve_upper(damped, step)


@kernel
def bound_force(linear: Linear, axis: int) -> float:
    """The model's slope along an axis after the step."""
    force = 0.0
    for i in range(axis + 1):
        left = linear.factor[i, linear.dim]
        for j in range(i, linear.dim):
            left += linear.factor[i, j] * linear.step[j]
        force += 2 * linear.factor[i, axis] * left
    return force


@kernel
def _release(linear: Linear, x: Vector) -> bool:
    """Free each variable that its bound would not hold after the step, as happens in a narrow valley."""
    is_released = False
    for axis in range(linear.dim):
        if not linear.free[axis] and pushed_outward(x[axis], -bound_force(linear, axis)):
            linear.free[axis], is_released = 1.0, True
    return is_released


@inlined
def _length(linear: Linear) -> float:
    multiply(linear.step, linear.metric, linear.work)
    return norm(linear.work)


@kernel
def trust_region_step(linear: Linear, x: Vector, radius: float) -> float:
    """Set `step`, which leaves no bound that x is on, and return its length."""
    step, length, may_release = linear.step, 0.0, not linear.is_sketch
    for axis in range(linear.dim):
        linear.free[axis] = not pushed_outward(x[axis], linear.grad[axis])
    for _ in range(2 * linear.dim + 2):
        damping, linear.is_damped = (tuned.LEAST_DAMPING * linear.size) ** 2 + 1e-300, False
        for _ in range(tuned.DAMPINGS):
            _damped_step(linear, damping)
            length = _length(linear)
            if not tuned.SLACK * radius < length < math.inf:
                break
            multiply(linear.work, linear.metric, linear.work)
            scale(1 / length, linear.work, linear.work)
            solve_transposed(linear.damped, linear.work)
            damping += (length / radius - 1) / dot(linear.work, linear.work)  # Hebden's iteration
            linear.is_damped = True
        is_blocked = False
        for axis in range(linear.dim):
            if linear.free[axis] and pushed_outward(x[axis], -step[axis]):
                linear.free[axis], is_blocked = 0.0, True
        if not is_blocked:
            if not (may_release and _release(linear, x)):
                break
            may_release = False
    if length > tuned.SLACK * radius:
        scale(radius / length, step, step)
    return _length(linear)


@kernel
def expected_fall(linear: Linear, step: Vector) -> float:
    fall = -dot(linear.grad, step)
    for i in range(linear.dim):
        change = 0.0
        for j in range(i, linear.dim):
            change += linear.factor[i, j] * step[j]
        fall -= change * change
    return fall


@kernel
def softest(linear: Linear, direction: Vector) -> float:
    """Turn a direction into the one that changes the residuals least, and return by how much it does.

    It needs an undamped `trust_region_step`.
    """
    growth = 0.0
    for _ in range(tuned.INVERSE_ITERATIONS):
        multiply(direction, linear.free, direction)
        solve_transposed(linear.damped, direction)
        scale(1 / norm(direction), direction, direction)
        solve_upper(linear.damped, direction)
        growth = norm(direction)
        scale(1 / growth, direction, direction)
    if 0 < growth < math.inf:
        return 1 / growth
    # A pivot is zero, or no variable is free. Later steps move along the direction, so it must stay finite.
    weakest = 0
    for axis in range(linear.dim):
        weakest = axis if linear.damped[axis, axis] < linear.damped[weakest, weakest] else weakest
    clear(direction)
    direction[weakest] = 1.0
    return 0.0
