"""A point of the unit cube with its value and gradient."""

import math

from .._compile.hints import Vector
from .._compile.jit import inlined
from .._compile.struct import Struct
from .._linalg.vectors import copy, new_vectors
from .evaluator import Evaluator
from .gradient import evaluate


class Point(Struct):
    x: Vector
    grad: Vector
    value: float

    def __init__(self, dim: int) -> None:
        self.x, self.grad = new_vectors(2, dim)


@inlined
def copy_point(point: Point, out: Point) -> None:
    copy(point.x, out.x)
    copy(point.grad, out.grad)
    out.value = point.value


@inlined
def evaluate_point(evaluator: Evaluator, point: Point) -> bool:
    """Set the value and the gradient from `x`; False where the objective is undefined."""
    point.value = evaluate(evaluator, point.x, point.grad)
    return point.value < math.inf
