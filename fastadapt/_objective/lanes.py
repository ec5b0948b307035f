"""A traced function at eight points at once. Its callers count the calls, and keep the budget."""

from .._ad.lane_sweeps import backward_in_lanes, forward_in_lanes
from .._compile.hints import Matrix
from .._compile.jit import kernel
from .._compile.simd import WIDTH, Pack, load, lower_of, multiply_add, splat, store
from .._linalg.lanes import finite_lanes, row, set_row
from .evaluator import Evaluator


@kernel
def evaluate_lanes(evaluator: Evaluator, x: Matrix, lanes: int, grad: Matrix) -> tuple[Pack, int]:
    """Return the values, and write the gradients. `x` and `grad` have a row for each variable of the cube.

    `lanes` has a bit for each point that is in use. The bits that come back mark the finite answers.
    """
    tape, axes = evaluator.tape, evaluator.axes
    for i in range(len(evaluator.template) if evaluator.dim < len(evaluator.template) else 0):
        store(splat(evaluator.template[i]), tape.lane_value, WIDTH * i)
    for axis in range(evaluator.dim):
        inside = lower_of(row(x, axis) * evaluator.width[axis] + evaluator.low[axis], evaluator.high[axis])
        store(inside, tape.lane_value, WIDTH * axes[axis])
    values, sums = forward_in_lanes(tape, lanes), splat(0.0)
    backward_in_lanes(tape)
    for axis in range(evaluator.dim):
        slopes = load(tape.lane_adjoint, WIDTH * axes[axis]) * evaluator.width[axis]
        set_row(grad, axis, slopes)
        sums = multiply_add(slopes, slopes, sums)
    return values, lanes & finite_lanes(values) & finite_lanes(sums)
