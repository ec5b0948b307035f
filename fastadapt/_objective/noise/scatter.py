"""Noise that shows between near points: random errors, single precision and printed digits.

It is the scatter of a short table about a polynomial, as in Moré and Wild (2011). Rounded values do not
change at all over short distances, so the table is then stretched until they do.
"""

import math

from ..._compile.hints import Matrix, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import add_scaled, clear, copy, dot, new_vectors, norm, scale
from ..._numerics.sampling import GOLDEN, Stream, random_direction
from ..evaluator import ROUNDING, close_stencil, open_stencil
from .transect import Transect, output, sample, span

_GLANCE, _POINTS = 4, 11  # samples: enough to tell a smooth line, and to measure a scatter to about a quarter
_FINEST, _COARSEST = 1e-11, 0.01  # spacings. Over longer ones the function itself would pass for noise
_OFFSET = 1e-7  # from the origin, which may be the tip of a cusp
_FIRST_STRETCH, _STRETCH = 1e3, 8  # single precision first shows at about 1e-8
_ROUNDINGS = 25  # a sum of many terms is off by this many times the least error
_SMOOTH_SHARE = 0.01  # of the range of a table: a scatter below this leaves its slope plain to see
_EXPLAINED = 0.4  # one more degree leaves less of a true scatter once in a thousand tables
_SHRINKAGE, _SHRINKINGS = 4, 4
_REACH = _COARSEST * _POINTS  # the line must have this much room


class Fit(Struct):
    STATE = ()

    polynomials: Matrix  # orthonormal over the places of the samples
    rest: Vector

    def __init__(self) -> None:
        self.polynomials, self.rest = new_vectors(5, _POINTS), new_vectors(1, _POINTS)[0]


@kernel
def lay_random_line(transect: Transect, x: Vector, stream: Stream) -> None:
    """From x, with room for a table."""
    copy(x, transect.origin)
    random_direction(stream, transect.evaluator.dim, transect.direction)
    for axis in range(transect.evaluator.dim):
        if min(x[axis], 1 - x[axis]) < 2 * _REACH:
            transect.direction[axis] = math.copysign(transect.direction[axis], 0.5 - x[axis])


@kernel
def scatter_about_polynomial(fit: Fit, transect: Transect, degree: int, out: Vector) -> None:
    """The standard deviation of each output about its least-squares polynomial."""
    count, places, rows, rest = transect.count, transect.places, fit.polynomials, fit.rest
    for power in range(degree + 1):
        clear(rows[power])
        for k in range(count):
            rows[power, k] = (2 * (places[k] - places[0]) / (places[count - 1] - places[0]) - 1) ** power
        for lower in range(power):
            add_scaled(rows[power], -dot(rows[power], rows[lower]), rows[lower], rows[power])
        scale(1 / norm(rows[power]), rows[power], rows[power])
    for entry in range(transect.size):
        clear(rest)
        for k in range(count):
            rest[k] = output(transect, k, entry) - output(transect, 0, entry)
        for power in range(degree + 1):
            add_scaled(rest, -dot(rest, rows[power]), rows[power], rest)
        out[entry] = norm(rest) / math.sqrt(count - degree - 1)


@kernel
def _tabulate(transect: Transect, start: float, spacing: float, count: int) -> int:
    """Extend the table to this many samples. Returns how many differ from the one before, or -1."""
    was_open = open_stencil(transect.evaluator, count)
    for k in range(transect.count, count):
        sample(transect, start + spacing * (k + 0.6 * (k * GOLDEN % 1)))  # out of step with any grid
    close_stencil(transect.evaluator, was_open)
    if transect.count < count:
        return -1
    changes = 0
    for k in range(1, count):
        changes += _differ(transect, k - 1, k)
    return changes


@inlined
def _differ(transect: Transect, one: int, other: int) -> bool:
    for entry in range(transect.size):
        if transect.is_watched[entry] and output(transect, one, entry) != output(transect, other, entry):
            return True
    return False


@kernel
def _drop_rounding(transect: Transect, smooth_share: float, deviations: Vector) -> bool:
    """Clear those that double precision explains; False if none is left."""
    is_left = False
    for entry in range(transect.size):
        rounding = _ROUNDINGS * ROUNDING * abs(output(transect, 0, entry))
        if deviations[entry] <= rounding + smooth_share * span(transect, entry):
            deviations[entry] = 0.0
        is_left |= deviations[entry] > 0
    return is_left


@inlined
def _first_change(transect: Transect, finest: float) -> float:
    """A distance at which the outputs have changed, within a factor `_STRETCH` of the least; or infinity."""
    place = finest * _FIRST_STRETCH
    while place < _STRETCH * _COARSEST and sample(transect, _OFFSET + place):
        if _differ(transect, 0, transect.count - 1):
            return place
        place *= _STRETCH
    return math.inf


@inlined
def _of_rounded(fit: Fit, transect: Transect, finest: float, out: Vector) -> bool:
    start = _first_change(transect, finest)
    spacing = min(start / 2, _COARSEST)
    while start < math.inf:
        transect.count = 0
        changes = _tabulate(transect, min(start, _COARSEST), spacing, _POINTS)
        if 3 * changes > 2 * _POINTS:
            scatter_about_polynomial(fit, transect, 3, out)
            # Beyond the edge of a flat set, values change smoothly. Rounded ones are level on a slope too.
            middle = _POINTS // 2
            is_level = sample(transect, transect.places[middle] + finest)
            is_level = is_level and not _differ(transect, middle, middle + 1)
            return _drop_rounding(transect, 0.0 if is_level else math.inf, out)
        if changes < 0 or spacing == _COARSEST:
            break
        spacing = min(4 * spacing, _COARSEST)
    return False


@kernel
def scatter_at_spacing(fit: Fit, transect: Transect, spacing: float, out: Vector, spare: Vector) -> bool:
    """For outputs that are known to be noisy; False if none shows it. The origin may be a corner.

    What a polynomial of the next degree explains is the function's shape, and calls for a shorter table.
    """
    for _ in range(_SHRINKINGS):
        transect.count, has_shape = 0, False
        if _tabulate(transect, spacing, spacing, _POINTS) < 0:
            break
        scatter_about_polynomial(fit, transect, 3, out)
        scatter_about_polynomial(fit, transect, 4, spare)
        is_noisy = _drop_rounding(transect, 0.0, out)
        for entry in range(transect.size):
            has_shape |= transect.is_watched[entry] != 0 and spare[entry] < _EXPLAINED * out[entry]
        if not has_shape:
            return is_noisy
        spacing /= _SHRINKAGE
    return False


@kernel
def measure_scatter(fit: Fit, transect: Transect, out: Vector) -> bool:
    """Set the standard deviation of each output, if they vary; False if none shows but rounding."""
    finest, transect.count = max(_FINEST, 1.1 * transect.evaluator.least_step), 0
    changes = _tabulate(transect, _OFFSET, finest, _GLANCE)
    if changes > 1:
        scatter_about_polynomial(fit, transect, 1, out)
        if not _drop_rounding(transect, _SMOOTH_SHARE, out):
            return False
        if _tabulate(transect, _OFFSET, finest, _POINTS) < 0:
            return False
        scatter_about_polynomial(fit, transect, 1, out)
        return _drop_rounding(transect, _SMOOTH_SHARE, out)
    return changes >= 0 and _of_rounded(fit, transect, finest, out)
