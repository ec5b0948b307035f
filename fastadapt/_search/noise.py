"""How noisy the objective's values are near a point, and the difference step that suits that."""

import math

import numpy as np

from .._compile.hints import Vector
from .._compile.jit import kernel
from .._compile.struct import Struct
from .._numerics.sampling import Stream, random_direction
from .._numerics.vectors import give_vectors, move_within_cube
from .._objective.evaluator import Evaluator, Source, value_at, value_error
from .._objective.gradient import use_differences
from .point import Point

_POINTS = 12
_ORDER = 4  # differences of this order remove the smooth part of the values
_FINEST_SPACING, _COARSEST_SPACING = 1e-9, 1e-3
_FINEST_STEP, _COARSEST_STEP = 1e-11, 3e-3
_SIGNAL_TO_NOISE = 300


class NoiseGauge(Struct):
    direction: Vector
    x: Vector
    table: Vector

    def __init__(self, dim: int) -> None:
        self.table = np.zeros(_POINTS)
        give_vectors(self, dim, "direction", "x")


@kernel
def _inward_direction(stream: Stream, x: Vector, dim: int, out: Vector) -> None:
    random_direction(stream, dim, out)
    for axis in range(dim):
        if min(x[axis], 1 - x[axis]) < 2 * _POINTS * _COARSEST_SPACING:
            out[axis] = math.copysign(out[axis], 0.5 - x[axis])


@kernel
def _value_along(gauge: NoiseGauge, evaluator: Evaluator, point: Point, length: float) -> float:
    move_within_cube(point.x, length, gauge.direction, gauge.x)
    return value_at(evaluator, gauge.x)


@kernel
def _noise(gauge: NoiseGauge, evaluator: Evaluator, point: Point) -> float:
    """A bound on the noise, from a difference table (after More and Wild, 2011) that starts off the point.

    Values that were rounded do not change at all over short distances, so the spacing grows until they do.
    """
    table = gauge.table
    spacing = max(_FINEST_SPACING, evaluator.least_step)
    while True:
        changes = 0
        for k in range(_POINTS):
            table[k] = _value_along(gauge, evaluator, point, (_POINTS // 2 + k) * spacing)
            if table[k] == math.inf:
                return 0.0
            changes += k > 0 and table[k] != table[k - 1]
        if 2 * changes > _POINTS:
            break
        spacing *= 10 if changes else 100
        if spacing > 1.5 * _COARSEST_SPACING:
            return 0.0
    for order in range(1, _ORDER + 1):
        for k in range(_POINTS - order):
            table[k] = table[k + 1] - table[k]
    size, median = _POINTS - _ORDER, math.inf  # the median ignores a kink that the table crosses
    for k in range(size):
        no_larger = 0
        for other in range(size):
            no_larger += abs(table[other]) <= abs(table[k])
        if 2 * no_larger > size + 2:
            median = min(median, abs(table[k]))
    return median  # about eight standard deviations


@kernel
def adapt_to_noise(gauge: NoiseGauge, evaluator: Evaluator, point: Point, stream: Stream) -> None:
    """Measure the noise, and take the shortest difference step that sees the shape above it."""
    _inward_direction(stream, point.x, evaluator.dim, gauge.direction)
    evaluator.noise = _noise(gauge, evaluator, point)
    if evaluator.source != Source.DIFFERENCES:
        return
    signal = _SIGNAL_TO_NOISE * value_error(evaluator, point.value)
    step = max(_FINEST_STEP, evaluator.least_step)
    while step < _COARSEST_STEP:
        bend = _value_along(gauge, evaluator, point, step)
        bend = bend + _value_along(gauge, evaluator, point, -step) - 2 * point.value
        if not abs(bend) <= signal:
            break
        step *= 5
    use_differences(evaluator, True, min(step, _COARSEST_STEP))
