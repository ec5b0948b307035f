"""A traced function and its gradient at eight points at once."""

from .._ad.lane_sweeps import backward_in_lanes, forward_in_lanes
from .._compile import Matrix, Struct, Vector, kernel
from .._compile.simd import WIDTH, Pack, blend, lane, load, lower_of, multiply_add, splat, square_root, store
from .._linalg.lanes import dots, finite_lanes, get_lane, give_lanes, lanes_in_range, row, set_row
from .evaluator import Evaluator, is_halted
from .point import Point


@kernel
def evaluate_lanes(evaluator: Evaluator, x: Matrix, lanes: int, grad: Matrix) -> tuple[Pack, int]:
    """Return the values, and write the gradients. The caller counts the calls, and keeps the budget.

    `x` and `grad` have a row for each variable of the cube. `lanes` has a bit for each point that is in use,
    and the bits that come back mark the finite answers.
    """
    tape, units, axes = evaluator.tape, evaluator.units, evaluator.units.axes
    for i in range(len(units.template) if evaluator.dim < len(units.template) else 0):
        store(splat(units.template[i]), tape.lane_value, WIDTH * i)
    for axis in range(evaluator.dim):
        inside = lower_of(row(x, axis) * units.width[axis] + units.low[axis], units.high[axis])
        store(inside, tape.lane_value, WIDTH * axes[axis])
    values, sums = forward_in_lanes(tape, lanes), splat(0.0)
    backward_in_lanes(tape)
    for axis in range(evaluator.dim):
        slopes = load(tape.lane_adjoint, WIDTH * axes[axis]) * units.width[axis]
        set_row(grad, axis, slopes)
        sums = multiply_add(slopes, slopes, sums)
    return values, lanes & finite_lanes(values) & finite_lanes(sums)


class LanePoints(Struct):
    evaluator: Evaluator
    x: Matrix
    grad: Matrix

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        give_lanes(self, evaluator.dim, "x", "grad")


@kernel
def measure_in_lanes(changes: Vector, hessian: Matrix, point: Point, step: float, points: LanePoints) -> bool:
    """Do what `measure_hessian` does, eight axes at a time. If this returns False, it has counted no call."""
    evaluator = points.evaluator
    dim, x, change = evaluator.dim, points.x, points.grad
    if evaluator.nfev + dim > evaluator.allowance or evaluator.stopped or is_halted(evaluator):
        return False
    for first in range(0, dim, WIDTH):
        count, multiples = min(dim - first, WIDTH), splat(step)
        for i in range(dim):
            bit = 1 << i - first if 0 <= i - first < WIDTH else 0
            multiple = step if point.x[i] < 0.5 else -step
            set_row(x, i, blend(bit, point.x[i] + multiple, point.x[i]))
            multiples = blend(bit, multiple, multiples)
        values, measured = evaluate_lanes(evaluator, x, (1 << count) - 1, change)
        for i in range(dim):
            set_row(change, i, row(change, i) - point.grad[i])
        squares = dots(change, change, dim)
        if measured & lanes_in_range(squares) != (1 << count) - 1:
            return False
        sizes, inverses = square_root(squares), 1.0 / multiples
        for i in range(dim):
            set_row(change, i, row(change, i) * inverses)
        for k in range(count):
            changes[first + k] = lane(sizes, k)
            get_lane(change, dim, k, hessian[first + k])
            if lane(values, k) < evaluator.lowest_value:
                evaluator.lowest_value = lane(values, k)
                get_lane(x, dim, k, evaluator.lowest)
    evaluator.nfev, evaluator.njev = evaluator.nfev + dim, evaluator.njev + dim
    return True
