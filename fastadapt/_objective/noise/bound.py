"""A bound on the rounding noise near a point, for the checks that go down to it."""

import math

import numpy as np

from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel, rare
from ..._compile.struct import Struct
from ..._linalg.vectors import copy, give_vectors, move_within_cube
from ..._numerics.sampling import Stream, random_direction
from ..evaluator import Evaluator, close_stencil, open_stencil, value_at
from ..point import Point

_POINTS = 12  # eight differences remain, so their median survives a kink among the points
_ORDER = 4  # differences of this order remove the smooth part of the values
_COARSEST_SPACING = 1e-3  # of the box: over longer steps the function itself would pass for noise
# A line that crosses a valley climbs to where values are noisier than on its floor, so it is kept short.
# Rounding on a coarser grid shows along the valley.
_SPACING_ACROSS, _SPACING_ALONG = 1.1e-13, 1.1e-9
_PLACEMENT = 1 / 8  # of the least step: no point can be placed more finely
_QUANTA = 4  # fourth differences of rounded values, in units of their last place


class NoiseGauge(Struct):
    direction: Vector
    x: Vector
    table: Vector

    def __init__(self, dim: int) -> None:
        self.table = np.zeros(_POINTS)
        give_vectors(self, dim, "direction", "x")


@kernel
def _tabulate(gauge: NoiseGauge, evaluator: Evaluator, point: Point, spacing: float) -> tuple[int, float]:
    """Take values on a line that starts off the point: how many differ from the last, and by how little."""
    table, changes, least = gauge.table, 0, math.inf
    was_open = open_stencil(evaluator, _POINTS)
    for k in range(_POINTS):
        move_within_cube(point.x, (_POINTS // 2 + k) * spacing, gauge.direction, gauge.x)
        table[k] = value_at(evaluator, gauge.x)
    close_stencil(evaluator, was_open)
    for k in range(_POINTS):
        if table[k] == math.inf:
            return -1, 0.0
        if k and table[k] != table[k - 1]:
            changes, least = changes + 1, min(least, abs(table[k] - table[k - 1]))
    return changes, least


@kernel
def _scatter(table: Vector) -> float:
    """About eight standard deviations, from a difference table (after Moré and Wild, 2011)."""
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
    return median


@kernel
def _noise_across(gauge: NoiseGauge, evaluator: Evaluator, point: Point, stream: Stream) -> float:
    """Rounded values do not change at all over short distances, so the spacing grows until they do."""
    random_direction(stream, evaluator.dim, gauge.direction)
    for axis in range(evaluator.dim):
        if min(point.x[axis], 1 - point.x[axis]) < 2 * _POINTS * _COARSEST_SPACING:
            gauge.direction[axis] = math.copysign(gauge.direction[axis], 0.5 - point.x[axis])
    # No whole multiple of the least step, so that the rounding of x differs among the points.
    spacing, quantum = max(_SPACING_ACROSS, 1.1 * evaluator.least_step), math.inf
    is_rounded = False
    while spacing < 1.5 * _COARSEST_SPACING:
        changes, least = _tabulate(gauge, evaluator, point, spacing)
        if changes < 0:
            break
        quantum = min(quantum, least)
        if 2 * changes > _POINTS:
            return min(_scatter(gauge.table), _QUANTA * quantum if is_rounded else math.inf)
        # In longer strides while nothing changes at all.
        spacing, is_rounded = spacing * (10 if changes else 100), True
    return 0.0


@rare
def noise_along(gauge: NoiseGauge, evaluator: Evaluator, point: Point, way: Vector, spacing: float) -> float:
    """A bound on the noise at points that are this multiple of `way` apart."""
    copy(way, gauge.direction)
    return _scatter(gauge.table) if _tabulate(gauge, evaluator, point, spacing)[0] > 0 else 0.0


@inlined
def _placement_error(gauge: NoiseGauge, evaluator: Evaluator, point: Point) -> float:
    """From the change over the least step. No share of that is taken at the edge of the domain.

    A function may rise from there like a square root, and so by nearly as much over a fraction of the step.
    """
    inward, largest, is_at_edge = 0.0, 0.0, False
    for axis in range(evaluator.dim):
        for side in (1.0, -1.0):
            copy(point.x, gauge.x)
            gauge.x[axis] += side * math.copysign(evaluator.least_step, 0.5 - point.x[axis])
            change = abs(value_at(evaluator, gauge.x) - point.value) if 0 <= gauge.x[axis] <= 1 else 0.0
            if change == math.inf:
                is_at_edge = True
            else:
                inward, largest = max(inward, change if side > 0 else 0.0), max(largest, change)
    return largest if is_at_edge else _PLACEMENT * inward


@kernel
def measure_noise(
    gauge: NoiseGauge, evaluator: Evaluator, point: Point, stream: Stream, soft: Vector
) -> float:
    """A bound on the noise of values near the point, on the floor of any valley that runs along `soft`."""
    noise = _noise_across(gauge, evaluator, point, stream)
    noise = max(noise, _placement_error(gauge, evaluator, point))
    spacing = max(_SPACING_ALONG, 1.1 * evaluator.least_step)
    return max(noise, noise_along(gauge, evaluator, point, soft, spacing))
