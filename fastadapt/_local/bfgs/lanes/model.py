"""The BFGS model in lanes."""

import math

from ...._compile.hints import Matrix
from ...._compile.jit import inlined, kernel
from ...._compile.simd import Pack, blend, lanes_below, lanes_equal, multiply_add, splat, square_root
from ...._linalg.lanes import dots, row, set_in, set_row
from ..model import LEAST_COSINE
from .state import Lanes


@kernel
def inverse_times(lanes: Lanes, vector: Matrix, out: Matrix) -> None:
    """Two entries at a time, so that neither sum waits for its last term."""
    dim, inverse = lanes.dim, lanes.inverse
    for j in range(0, dim, 2):
        one, other, next_j = splat(0.0), splat(0.0), min(j + 1, dim - 1)
        for i in range(dim):
            one = multiply_add(row(inverse, i * dim + j), row(vector, i), one)
            other = multiply_add(row(inverse, i * dim + next_j), row(vector, i), other)
        set_row(out, j, one)
        set_row(out, next_j, other)


@inlined
def _begin_or_rescale(lanes: Lanes, learners: int, curvature: Pack) -> None:
    dim, inverse, fresh = lanes.dim, lanes.inverse, learners & ~lanes.exists
    if lanes.rescales and learners != fresh:
        inverse_times(lanes, lanes.change, lanes.product)
        growth = curvature / dots(lanes.change, lanes.product, dim)
        growing = learners & ~fresh & lanes_below(1.0, growth) & lanes_below(growth, math.inf)
        for at in range(dim * dim if growing else 0):
            set_in(growing, inverse, at, row(inverse, at) * growth)
    for at in range(dim * dim if fresh else 0):
        set_in(fresh, inverse, at, splat(0.0))
    for i in range(dim if fresh else 0):
        set_in(fresh, inverse, i * dim + i, lanes.typical_inverse * row(lanes.free, i))
    lanes.exists |= fresh


@kernel
def learn(lanes: Lanes, moved: int, change_sq: Pack) -> None:
    """From `step` and `change`."""
    dim, inverse, step, change, work = lanes.dim, lanes.inverse, lanes.step, lanes.change, lanes.product
    curvature = dots(step, change, dim)
    least = square_root(change_sq * dots(step, step, dim)) * LEAST_COSINE
    typical, ratio = curvature / change_sq, 1.0 / curvature
    learners = moved & lanes_below(least, curvature) & lanes_below(ratio, math.inf)
    learners &= lanes_below(0.0, typical) & lanes_below(typical, math.inf)
    lanes.typical_inverse = blend(learners, typical, lanes.typical_inverse)
    _begin_or_rescale(lanes, learners, curvature)
    inverse_times(lanes, change, work)
    weight = ratio * 0.5 * (ratio * dots(change, work, dim) + 1.0)
    for i in range(dim):
        set_row(work, i, multiply_add(row(step, i), weight, row(work, i) * (ratio * -1.0)))
    for i in range(dim):
        steps, works = row(step, i), row(work, i)
        for j in range(dim):
            partial = multiply_add(row(work, j), steps, row(inverse, i * dim + j))
            set_in(learners, inverse, i * dim + j, multiply_add(row(step, j), works, partial))


@kernel
def _hold(lanes: Lanes, holders: int, axis: int) -> None:
    dim, inverse, column = lanes.dim, lanes.inverse, lanes.product
    for j in range(dim):
        set_row(column, j, row(inverse, axis * dim + j))
    pivots = holders & lanes_below(0.0, row(column, axis))
    for i in range(dim):
        factor = row(column, i) * -1.0 / row(column, axis)
        for j in range(dim):
            set_in(
                pivots, inverse, i * dim + j, multiply_add(row(column, j), factor, row(inverse, i * dim + j))
            )
        set_in(holders, inverse, i * dim + axis, splat(0.0))
    for j in range(dim):
        set_in(holders, inverse, axis * dim + j, splat(0.0))


@inlined
def update_held(lanes: Lanes, moved: int) -> None:
    inside = moved
    for axis in range(lanes.dim):
        inside &= lanes_below(0.0, row(lanes.x, axis)) & lanes_below(row(lanes.x, axis), 1.0)
    for axis in range(lanes.dim if inside != moved else 0):
        x, slope, held = row(lanes.x, axis), row(lanes.grad, axis), lanes_equal(row(lanes.free, axis), 0.0)
        pushed = ~lanes_below(0.0, x) & lanes_below(0.0, slope) | ~lanes_below(x, 1.0) & lanes_below(
            slope, 0.0
        )
        changing = moved & ~inside & (pushed ^ held)
        if changing:
            set_in(changing, lanes.free, axis, blend(pushed, 0.0, 1.0))
            set_in(changing & held, lanes.inverse, axis * lanes.dim + axis, lanes.typical_inverse)
            if changing & pushed & lanes.exists:
                _hold(lanes, changing & pushed & lanes.exists, axis)
