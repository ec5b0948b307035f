"""The noise that a search assumes: what it has measured itself, or else what its run knows.

A *deviation* is the standard deviation of the error in a value, or in each residual.
"""

import math

import numpy as np

from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.vectors import add_scaled, copy, give_vectors, norm, scale
from ..._numerics.sampling import Stream
from ..evaluator import ROUNDING, Evaluator
from .jumps import Jumps, find_jumps, is_rounding, tabulate
from .scatter import Fit, lay_random_line, measure_scatter, scatter_about_polynomial
from .transect import Transect, sample

DEVIATIONS = 5  # two values that differ by fewer cannot be told apart
FAR = 0.03  # of the box: the change over this distance gives the function's scale
_NEGLIGIBLE = 1e-10  # of that change: less noise moves no minimum by xtol
# Half the lengths of the tables that look for jumps. The first reaches across a shallow dip; the others show
# jumps that its smooth part hides.
_REACHES = (0.05, 2e-3, 5e-5)
_FAINTEST = 1e-5  # of the range of a table: a smaller jump could hide no dip on that scale
_SCATTERS = 20  # deviations: a known scatter can spoil a parabola by about half as much
_SLIGHT = 1e-3  # of the range of the widest table: a lone jump that is larger may be meant
_MOST_JUMP = 0.2  # of the fall of a descent: larger jumps are the function's shape, however many there are
_UNSEEN = 2.0  # times the scatter of the widest table: the most noise that it can have missed
_WIGGLES = 3  # jumps: between them a solver's error swings by no more than this
_QUIETER = 0.5  # a scatter of a dozen values is seldom this far off
_FAR_ABOVE = 30  # deviations
TYPICAL_WIDTH = 0.1  # of a basin, where nothing is known of the curvature


class NoiseLaw(Struct):
    """What a run knows. Noise often grows with the value, so it keeps a low and a high measurement."""

    STATE = ()

    is_given: bool  # by the user; then nothing is measured
    low_value: float
    low: float
    high_value: float
    high: float
    is_rough: bool  # jumps have been found
    hunts: int  # for them, so far
    wants_hunt: bool  # the next checks should make one, even without a sign of any
    fall: float  # of a typical descent
    shape: Vector  # each equation's deviation over their root mean square

    def __init__(self, size: int = 1) -> None:
        self.shape, self.low_value = np.ones(size), math.inf

    @property
    def is_noisy(self) -> bool:
        return self.low > 0 or self.high > 0


class Noise(Struct):
    """One search's."""

    law: NoiseLaw
    evaluator: Evaluator
    count: int  # of the residuals; 0 for a value
    is_system: bool  # each of them has its own scale
    is_measured: bool  # then these two hold, and not the law
    deviation: float
    shape: Vector
    measured_at: float  # the value there
    adopted_at: float  # and where it last changed
    imposed: float  # one more deviation of the value, which comes from the constraints
    is_rough: bool
    is_of_floor: bool  # it was measured where it matters, and no table across the walls overrules it
    has_hunted: bool
    owes_hunt: bool  # it is among those that the run wants one of

    transect: Transect
    fit: Fit
    jumps: Jumps
    found: Vector  # these two are work space
    change: Vector

    def __init__(self, evaluator: Evaluator, law: NoiseLaw, is_system: bool = False) -> None:
        self.law, self.evaluator, self.is_system = law, evaluator, is_system
        self.transect, self.fit = Transect(evaluator), Fit()
        self.count = evaluator.residuals.count if self.transect.is_vector else 0
        self.jumps = Jumps(self.transect.size, evaluator.dim)
        give_vectors(self, self.transect.size, "shape", "found", "change")
        self.measured_at = math.nan


@kernel
def by_law(law: NoiseLaw, value: float) -> float:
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
    """Of a sum of the squares of so many residuals, if there are any."""
    if not count:
        return deviation
    return deviation * (2 * math.sqrt(value if value < math.inf else 0.0) + math.sqrt(2 * count) * deviation)


@kernel
def assume_noise(noise: Noise, value: float) -> float:
    """Tell the evaluator of the noise at this value, and return the deviation that is not imposed."""
    evaluator, deviation = noise.evaluator, deviation_at(noise, value)
    own = value_deviation(noise.count, deviation, value)
    evaluator.noise = evaluator.least_noise = DEVIATIONS * (own + noise.imposed)
    for entry in range(min(noise.transect.size, noise.count)):
        shape = noise.shape[entry] if noise.is_measured else noise.law.shape[entry]
        evaluator.residuals.deviations[entry] = deviation * (shape if noise.is_system else 1.0)
    return own


@inlined
def _root_mean_square(noise: Noise, deviations: Vector) -> float:
    """Folding keeps the sum of the squares."""
    return norm(deviations) / math.sqrt(max(noise.count, 1))


@kernel
def _adopt(noise: Noise, deviations: Vector, value: float) -> None:
    noise.is_measured, noise.measured_at, noise.deviation = True, value, _root_mean_square(noise, deviations)
    noise.adopted_at, noise.is_of_floor = value, False
    if noise.deviation > 0:
        scale(1 / noise.deviation, deviations, noise.shape)


@kernel
def lower_noise(noise: Noise, value: float, share: float) -> bool:
    """To this share, as seen on a valley's floor. That overrules only jumps, which vary by place."""
    if share > _QUIETER or not (noise.is_rough or noise.law.is_rough):
        return False
    noise.deviation, noise.measured_at, noise.adopted_at = share * deviation_at(noise, value), value, value
    noise.is_measured = noise.is_rough = noise.is_of_floor = True
    return True


@kernel
def is_outdated(noise: Noise, value: float) -> bool:
    """Whether the jumps that it knows of were met far above this value."""
    is_far = noise.adopted_at - value > _FAR_ABOVE * value_deviation(noise.count, noise.deviation, value)
    return noise.is_measured and noise.is_rough and is_far


@kernel
def _exceeds_negligible(noise: Noise) -> bool:
    """After a table. It leaves in `change` how the outputs differ further along the line."""
    transect, found, change = noise.transect, noise.found, noise.change
    first = transect.slots[0]
    if not sample(transect, FAR):
        return True
    add_scaled(transect.outputs[transect.count - 1], -1.0, transect.outputs[first], change)
    for entry in range(transect.size if noise.is_system else 0):
        found[entry] *= found[entry] > _NEGLIGIBLE * abs(change[entry])
    return norm(found) > (0.0 if noise.is_system else _NEGLIGIBLE * norm(change))


@kernel
def measure(noise: Noise, x: Vector, value: float, stream: Stream) -> None:
    """The scatter near a point. Where none shows, what was known stays, unless equations prove smooth."""
    transect, dim = noise.transect, noise.evaluator.dim
    if noise.law.is_given or not dim:
        return
    lay_random_line(transect, x, stream)
    noise.found[0] = math.nan
    if measure_scatter(noise.fit, transect, noise.found) and _exceeds_negligible(noise):
        if not (noise.is_rough and _root_mean_square(noise, noise.found) < noise.deviation):
            _adopt(noise, noise.found, value)
    elif noise.is_system and noise.found[0] == 0 and not (noise.is_rough or noise.law.is_rough):
        _adopt(noise, noise.found, value)  # noise from elsewhere could swamp an equation that is small here
    noise.measured_at = value


@kernel
def _lay_line(transect: Transect, x: Vector, direction: Vector, reach: float) -> tuple[float, float]:
    """Along the bounds that x is on, if it can. Returns the ends of a stretch about x that is in the cube."""
    dim, way = transect.evaluator.dim, transect.direction
    copy(x, transect.origin)
    copy(direction, way)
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
    first = max(low, min(-0.93 * reach, high - 2 * reach))  # off centre, so that x is no point of a table
    return first, min(high, first + 2 * reach)


@inlined
def _rounding_at(noise: Noise, value: float) -> float:
    """Along a flat set, a table holds nothing else, and that is no roughness."""
    size = _NEGLIGIBLE * noise.law.fall + 100 * ROUNDING * abs(value)
    return math.sqrt(_NEGLIGIBLE * size / noise.count) if noise.count else size


@kernel
def hunt(noise: Noise, x: Vector, value: float, direction: Vector, tables: int) -> None:
    """Look for jumps along a line, in this many ever shorter tables."""
    transect, jumps, law, widest = noise.transect, noise.jumps, noise.law, 0.0
    if is_outdated(noise, value) and law.is_rough:
        noise.is_measured = noise.is_of_floor = False
    if noise.is_of_floor:
        return
    noise.has_hunted, ceiling = True, math.inf
    for reach in _REACHES[0], _REACHES[1], _REACHES[2]:
        if law.is_given or not tables or not transect.evaluator.dim:
            break
        low, high = _lay_line(transect, x, direction, reach)
        extent, tables = tabulate(jumps, transect, low, high, noise.is_system), tables - 1
        if not extent > 0:
            continue
        scatter_about_polynomial(noise.fit, transect, 4, noise.found)
        scatter = 0.0 if law.is_rough or noise.is_rough else deviation_at(noise, value)
        least = max(_FAINTEST * extent, _SCATTERS * scatter * norm(jumps.weights))
        widest, (count, size) = max(widest, extent), find_jumps(jumps, transect, least)
        if reach == _REACHES[0]:
            ceiling = _UNSEEN * _root_mean_square(noise, noise.found)
            copy(noise.found, noise.change)
        if not (count > 1 or (count and (law.is_rough or size < _SLIGHT * widest))):
            continue
        for entry in range(transect.size):
            jump = abs(jumps.largest[entry])
            noise.found[entry] = max(0.5 * jump, min(noise.found[entry], _WIGGLES * jump))
        deviation = _root_mean_square(noise, noise.found)
        if deviation <= _rounding_at(noise, value):
            continue
        if noise.is_system and not (law.is_rough or noise.is_rough) and is_rounding(jumps, transect):
            continue
        if not noise.is_system and value_deviation(noise.count, deviation, value) > _MOST_JUMP * law.fall:
            continue
        if deviation < 2 * deviation_at(noise, value) and not (law.is_rough and not noise.is_measured):
            return
        noise.is_rough = True
        _adopt(noise, noise.found, value)
        return
    if law.is_rough and ceiling < deviation_at(noise, value):  # it is quieter here than elsewhere
        scale(_UNSEEN * (ceiling > _rounding_at(noise, value)), noise.change, noise.change)
        _adopt(noise, noise.change, value)
