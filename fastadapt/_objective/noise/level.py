"""The noise that a search assumes: what it has measured itself, or else what its run knows.

A *deviation* is the standard deviation of the error in a value, or in each residual. A *hunt* is a search for
jumps along a line, and a function in which one has found jumps is *rough*.
"""

import math

import numpy as np

from ..._compile import Struct, Vector, inlined, kernel
from ..._linalg.vectors import add_scaled, clear, copy, give_vectors, norm, scale
from ..._numerics.sampling import Stream
from ..._tuning import noise as tuned
from ..evaluator import ROUNDING, Evaluator
from ..jacobian import read_values
from .jumps import Jumps, find_jumps, is_rounding, tabulate_for_jumps
from .scatter import QUARTIC, Scatter, choose_line, measure_scatter, scatter_about_polynomial
from .table import NoiseTable, lay_line, sample

_CAPACITY = (
    64  # A table for jumps, and the bisections of its suspect intervals, take up to this many samples.
)


class NoiseLaw(Struct):
    """What a run knows. Noise often grows with the value, so it keeps a low and a high measurement."""

    STATE = ()

    is_given: bool  # The user gave the noise, so nothing is measured.
    low_value: float  # the value at which `low` was measured
    low: float  # a deviation
    high_value: float  # the value at which `high` was measured
    high: float
    is_rough: bool
    hunts: int  # the number so far
    wants_hunt: bool  # The next checks should hunt, even without a sign of jumps.
    fall: float  # how far the value falls in a typical descent
    shape: Vector  # each equation's deviation, over the root mean square of them all

    def __init__(self, size: int = 1) -> None:
        self.shape, self.low_value = np.ones(size), math.inf

    @property
    def is_noisy(self) -> bool:
        return self.low > 0 or self.high > 0


@kernel
def _read_residuals(evaluator: Evaluator, x: Vector) -> bool:
    read_values(evaluator)
    return True


class Noise(Struct):
    """What one search knows of the noise, and the means to measure it."""

    law: NoiseLaw
    evaluator: Evaluator
    count: int  # the number of residuals, or 0 for a function that returns a value
    is_system: bool  # The residuals are equations, and each has its own scale.
    is_measured: bool  # `deviation` and `shape` hold, in place of the law's.
    deviation: float
    shape: Vector
    measured_at: float  # the value at which the noise was last measured
    adopted_at: float  # the value at which `deviation` last changed
    imposed: float  # a further deviation of the value, which comes from noisy constraints
    is_rough: bool
    is_of_floor: bool  # `deviation` was measured on a valley's floor, and no hunt on its walls overrules it.
    has_hunted: bool
    owes_hunt: bool  # The run wants a hunt from this search.

    table: NoiseTable
    scatter: Scatter
    jumps: Jumps
    found: Vector  # These two are work space.
    change: Vector

    def __init__(self, evaluator: Evaluator, law: NoiseLaw, is_system: bool = False) -> None:
        self.law, self.evaluator, self.is_system = law, evaluator, is_system
        if evaluator.difference_jacobian is None:
            self.table = NoiseTable(evaluator.dim, _CAPACITY)
        else:
            self.table = NoiseTable(evaluator.dim, _CAPACITY, evaluator.residuals.rows, _read_residuals)
            self.count = evaluator.residuals.count
        self.scatter, self.jumps = Scatter(self.table, evaluator), Jumps(self.table, evaluator)
        give_vectors(self, self.table.size, "shape", "found", "change")
        self.measured_at = math.nan


@kernel
def by_law(law: NoiseLaw, value: float) -> float:
    """The deviation at this value, by interpolation between the run's two measurements."""
    if law.low_value == math.inf or not value < law.high_value:
        return max(law.high, law.low)
    share = max(value - law.low_value, 0.0) / (law.high_value - law.low_value)
    return law.low + (share if 0 <= share <= 1 else 0.0) * max(law.high - law.low, 0.0)


@inlined
def forget_noise(noise: Noise) -> None:
    noise.is_measured = noise.is_rough = noise.is_of_floor = noise.has_hunted = False
    noise.measured_at = math.nan


@kernel
def deviation_at(noise: Noise, value: float) -> float:
    return noise.deviation if noise.is_measured else by_law(noise.law, value)


@inlined
def value_deviation(count: int, deviation: float, value: float) -> float:
    """The deviation of a value. Unless `count` is 0, the value is a sum of so many squared residuals."""
    if not count:
        return deviation
    return deviation * (2 * math.sqrt(value if value < math.inf else 0.0) + math.sqrt(2 * count) * deviation)


@kernel
def assume_noise(noise: Noise, value: float) -> float:
    """Tell the evaluator of the noise at this value, and return the value's deviation without `imposed`."""
    evaluator, deviation = noise.evaluator, deviation_at(noise, value)
    own = value_deviation(noise.count, deviation, value)
    evaluator.noise = evaluator.least_noise = tuned.DEVIATIONS * (own + noise.imposed)
    for entry in range(min(noise.table.size, noise.count)):
        shape = noise.shape[entry] if noise.is_measured else noise.law.shape[entry]
        evaluator.residuals.deviations[entry] = deviation * (shape if noise.is_system else 1.0)
    return own


@inlined
def _root_mean_square(noise: Noise, deviations: Vector) -> float:
    """Over all the residuals. Folding them into fewer rows keeps the sum of their squares."""
    return norm(deviations) / math.sqrt(max(noise.count, 1))


@kernel
def _adopt(noise: Noise, deviations: Vector, value: float) -> None:
    noise.is_measured, noise.measured_at, noise.deviation = True, value, _root_mean_square(noise, deviations)
    noise.adopted_at, noise.is_of_floor = value, False
    if noise.deviation > 0:
        scale(1 / noise.deviation, deviations, noise.shape)


@inlined
def _least_deviation(noise: Noise, value: float) -> float:
    """A smaller deviation may be mere rounding, which is all that a table along a flat set holds."""
    size = tuned.NEGLIGIBLE * noise.law.fall + tuned.ROUNDINGS_OF_JUMP * ROUNDING * abs(value)
    return math.sqrt(tuned.NEGLIGIBLE * size / noise.count) if noise.count else size


@kernel
def lower_noise(noise: Noise, value: float, share: float) -> bool:
    """Lower the deviation to this share, as seen on a valley's floor. Only jumps vary by place like that."""
    if share > tuned.QUIETER or not (noise.is_rough or noise.law.is_rough):
        return False
    noise.deviation, noise.measured_at, noise.adopted_at = share * deviation_at(noise, value), value, value
    noise.is_measured = noise.is_rough = noise.is_of_floor = True
    return True


@kernel
def is_outdated(noise: Noise, value: float) -> bool:
    """Whether the jumps that the search knows of were met far above this value, and the run knows others."""
    is_far = noise.adopted_at - value > tuned.FAR_ABOVE * value_deviation(noise.count, noise.deviation, value)
    return noise.law.is_rough and noise.is_measured and noise.is_rough and is_far


@kernel
def _exceeds_negligible(noise: Noise) -> bool:
    """Whether the scatter in `found` matters beside the outputs' change along the line, which is set too."""
    table, found, change = noise.table, noise.found, noise.change
    if noise.is_system and not (noise.law.low or noise.law.high):
        # Equations hardly change at a multiple root, so there even their rounding errors would stand out.
        if _root_mean_square(noise, found) <= _least_deviation(noise, 0.0):
            clear(found)
            return False
    if not sample(table, noise.evaluator, tuned.FAR):
        return True
    add_scaled(table.outputs[table.latest], -1.0, table.outputs[0], change)
    for entry in range(table.size if noise.is_system else 0):
        found[entry] *= found[entry] > tuned.NEGLIGIBLE * abs(change[entry])
    return norm(found) > (0.0 if noise.is_system else tuned.NEGLIGIBLE * norm(change))


@kernel
def measure_noise(noise: Noise, x: Vector, value: float, stream: Stream) -> None:
    """Measure the scatter near x. If none shows, what was known stays, unless equations prove smooth."""
    if noise.law.is_given or not noise.table.dim:
        return
    choose_line(noise.scatter, x, stream)
    noise.found[0] = math.nan
    if measure_scatter(noise.scatter, noise.found) and _exceeds_negligible(noise):
        if not (noise.is_rough and _root_mean_square(noise, noise.found) < noise.deviation):
            _adopt(noise, noise.found, value)
    elif noise.is_system and noise.found[0] == 0 and not (noise.is_rough or noise.law.is_rough):
        _adopt(noise, noise.found, value)  # Noise from elsewhere could swamp an equation that is small here.
    noise.measured_at = value


@kernel
def _lay_line_through(table: NoiseTable, x: Vector, direction: Vector, reach: float) -> tuple[float, float]:
    """The line keeps to the bounds that x is on, if it can. Returns the ends of a stretch in the cube."""
    dim, way = table.dim, table.direction
    lay_line(table, x, direction)
    for axis in range(dim):
        way[axis] *= 0 < x[axis] < 1
    for axis in range(dim if norm(way) == 0 else 0):
        way[axis] = 0.5 - x[axis]
    scale(1 / norm(way), way, way)
    low, high = -2 * reach, 2 * reach
    for axis in range(dim):
        if way[axis]:
            ends = -x[axis] / way[axis], (1 - x[axis]) / way[axis]
            low, high = max(low, min(ends)), min(high, max(ends))
    first = max(low, min(-tuned.OFF_CENTRE * reach, high - 2 * reach))
    return first, min(high, first + 2 * reach)


@kernel
def hunt(noise: Noise, x: Vector, value: float, direction: Vector, tables: int) -> None:
    """Look for jumps along a line, in up to this many ever shorter tables, and adopt their size as noise."""
    table, jumps, law, widest = noise.table, noise.jumps, noise.law, 0.0
    if is_outdated(noise, value):
        noise.is_measured = noise.is_of_floor = False
    if noise.is_of_floor:
        return
    noise.has_hunted, ceiling, jumps.count = True, math.inf, 0
    for reach in tuned.JUMP_REACHES:
        if law.is_given or not tables or not table.dim:
            break
        if reach == tuned.JUMP_REACHES[2]:
            if not jumps.count:
                continue
            tables += 1
        low, high = _lay_line_through(table, x, direction, reach)
        extent, tables = tabulate_for_jumps(jumps, low, high, noise.is_system), tables - 1
        if not extent > 0:
            continue
        scatter_about_polynomial(noise.scatter, QUARTIC, noise.found)
        scatter = 0.0 if law.is_rough or noise.is_rough else deviation_at(noise, value)
        least = max(tuned.FAINTEST_JUMP * extent, tuned.ABOVE_SCATTER * scatter * norm(jumps.weights))
        widest, size = max(widest, extent), find_jumps(jumps, least)
        if reach == tuned.JUMP_REACHES[0]:
            ceiling = tuned.UNSEEN * _root_mean_square(noise, noise.found)
            copy(noise.found, noise.change)
        if not (size and (jumps.count > 1 or law.is_rough or size < tuned.SLIGHT_JUMP * widest)):
            continue
        for entry in range(table.size):
            jump = abs(jumps.largest[entry])
            noise.found[entry] = max(0.5 * jump, min(noise.found[entry], tuned.WIGGLES * jump))
        deviation = _root_mean_square(noise, noise.found)
        if deviation <= _least_deviation(noise, value):
            continue
        if noise.is_system and not (law.is_rough or noise.is_rough) and is_rounding(jumps):
            continue
        if (
            not noise.is_system
            and value_deviation(noise.count, deviation, value) > tuned.MOST_JUMP * law.fall
        ):
            continue
        if deviation < tuned.LOUDER * deviation_at(noise, value) and not (
            law.is_rough and not noise.is_measured
        ):
            return
        noise.is_rough = True
        _adopt(noise, noise.found, value)
        return
    if law.is_rough and ceiling < deviation_at(noise, value):  # The function is quieter here than elsewhere.
        scale(tuned.UNSEEN * (ceiling > _least_deviation(noise, value)), noise.change, noise.change)
        _adopt(noise, noise.change, value)
