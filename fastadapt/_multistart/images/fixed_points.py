"""Starts at the fixed points of a symmetry.

A minimum with few images is no easier to meet by chance than it would be without symmetry. But it is a fixed
point of many products of the maps, and among the fixed points of such a product its basin is large. A
descent stays among those points (Palais, 1979).
"""

import math

from ..._archive.archive import to_canonical
from ..._compile import Integers, Struct, Vector, inlined, kernel
from ..._linalg.vectors import give_vectors
from ..._numerics.sampling import GOLDEN, Stream, below, mix, uniform
from ..._tuning import symmetry as tuned
from ..methods.default.shares import Sampler
from ..run import Run
from .group import Group, Imager


class FixedPoints(Struct):
    group: Group
    stream: Stream
    sources: Integers  # these three describe the product in hand, as `Group` describes a map
    factors: Vector
    offsets: Vector

    def __init__(self, imager: Imager) -> None:
        self.group, self.stream, self.sources = imager.group, Stream(), imager.parts.copy()
        give_vectors(self, len(self.sources), "factors", "offsets")


@kernel
def _multiply(own: FixedPoints, k: int) -> None:
    group = own.group
    for axis in range(len(own.sources)):
        source = own.sources[axis]
        own.offsets[axis] += own.factors[axis] * group.offsets[k, source]
        own.factors[axis] *= group.factors[k, source]
        own.sources[axis] = group.sources[k, source]


@inlined
def _draw_product(own: FixedPoints, of_all_swaps: bool) -> None:
    """Draw a random product of maps, or else that of all swaps, which fixes only what each of them fixes."""
    group, dim = own.group, len(own.sources)
    for axis in range(dim):
        own.sources[axis], own.factors[axis], own.offsets[axis] = axis, 1.0, 0.0
    for k in group.trusted[: group.n_trusted if of_all_swaps else 0]:
        is_swap = True
        for axis in range(dim):
            is_swap &= group.factors[k, axis] > 0
        if is_swap:
            _multiply(own, k)
    is_random = group.n_trusted > 0 and not of_all_swaps
    for _ in range(1 + below(own.stream, tuned.LONGEST_PRODUCT * group.n_trusted) if is_random else 0):
        _multiply(own, group.trusted[below(own.stream, group.n_trusted)])


@inlined
def _fix_cycle(own: FixedPoints, first: int, period: float, share: float, x: Vector) -> int:
    """Set the variables in the cycle of the permutation that holds `first`, so that the product fixes them.

    Returns the degrees of freedom that this takes away; or a large negative number, if nothing is fixed.
    """
    factor, offset, axis, length = own.factors[first], own.offsets[first], own.sources[first], 1
    while axis != first:
        factor, offset = factor * own.factors[axis], offset + factor * own.offsets[axis]
        axis, length = own.sources[axis], length + 1
    if factor < 0:
        x[first] = offset / 2 + period / 2 * (share < 0.5)
    else:
        wide = share * (1 + 2 * tuned.MARGIN) - tuned.MARGIN
        x[first] = share * period if period else min(max(wide, 0.0), 1.0)
    while own.sources[axis] != first:
        x[own.sources[axis]], axis = (x[axis] - own.offsets[axis]) / own.factors[axis], own.sources[axis]
    shift = (offset + period / 2) % period - period / 2 if period else offset
    return length if factor < 0 else length - 1 if abs(shift) < tuned.SAME_SHIFT else -len(own.sources)


@kernel
def _draw_fixed_point(run: Run, own: FixedPoints, diagonal: int, x: Vector) -> bool:
    """Draw x. Returns False if the product fixes all points or none, though x is a valid start even then.

    `diagonal` is the number, from 1, of a point that all swaps are to fix; or 0 for a random product.
    """
    periods, dim, n_bound = run.archive.tree.period, len(own.sources), 0
    _draw_product(own, diagonal > 0)
    for axis in range(dim):
        x[axis] = math.nan
    for axis in range(dim):
        if math.isnan(x[axis]):
            share = diagonal * GOLDEN % 1 if diagonal and not axis else uniform(own.stream)
            n_bound += _fix_cycle(own, axis, periods[axis], share, x)
    for axis in range(dim):
        x[axis] += tuned.JITTER * (uniform(own.stream) - 0.5)
        x[axis] = x[axis] if periods[axis] else abs(1 - abs(1 - min(max(x[axis], -1.0), 2.0)))
    to_canonical(run.archive, x)
    return n_bound > 0


@kernel
def draw_fixed_points(run: Run, own: FixedPoints) -> None:
    """Draw the starts of the round's FIXED_POINT tasks."""
    batch = run.batch
    for place in range(batch.count):
        if batch.tasks[place]["origin"] == Sampler.FIXED_POINT:
            ticket = batch.tasks[place]["ticket"]
            own.stream.state = mix(mix(run.stream_key, -Sampler.FIXED_POINT.value), ticket)
            diagonal = ticket // 2 + 1 if ticket % 2 == 0 and ticket < 2 * tuned.DIAGONALS else 0
            for attempt in range(tuned.PRODUCT_TRIES):
                if _draw_fixed_point(run, own, 0 if attempt else diagonal, batch.start[place]):
                    break
