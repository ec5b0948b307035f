"""The gradients that measure a Hessian, eight axes at a time."""

from ...._compile.hints import Matrix, Vector
from ...._compile.jit import kernel
from ...._compile.simd import WIDTH, blend, lane, splat, square_root
from ...._compile.struct import Struct
from ...._linalg.lanes import dots, get_lane, give_lanes, lanes_in_range, row, set_row
from ...._objective.evaluator import Evaluator, is_halted
from ...._objective.lanes import evaluate_lanes
from ...._objective.point import Point


class Stencil(Struct):
    evaluator: Evaluator
    x: Matrix
    grad: Matrix

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        give_lanes(self, evaluator.dim, "x", "grad")


@kernel
def measure_in_lanes(changes: Vector, hessian: Matrix, point: Point, step: float, stencil: Stencil) -> bool:
    """As `measure_hessian` along every axis. If it returns False, it has counted nothing."""
    evaluator = stencil.evaluator
    dim, x, change = evaluator.dim, stencil.x, stencil.grad
    if evaluator.nfev + dim > evaluator.allowance or evaluator.stopped or is_halted(evaluator):
        return False
    for first in range(0, dim, WIDTH):
        count, multiples = min(dim - first, WIDTH), splat(step)
        for i in range(dim):
            bit, multiple = (
                1 << i - first if 0 <= i - first < WIDTH else 0,
                step if point.x[i] < 0.5 else -step,
            )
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
