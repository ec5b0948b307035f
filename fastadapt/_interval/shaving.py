"""Shaving (Lhomme, 1993): cutting slices off the ends of each side, by the signs of the equations."""

from .._compile import inlined, kernel
from .._compile.simd import WIDTH, lane, lanes_below, load, splat, store, with_lane
from .._tuning.pruning import SHAVED_FROM, SLICE
from .batch import Batch
from .contractors import BatchContractor
from .enclosure import SLOT, enclose


@inlined
def _empty_lanes(batch: Batch) -> int:
    """The lanes in which some equation keeps its sign, and the box misses the face that is downhill."""
    cell, ends, empty = batch.cell, batch.enclosure.ends, 0
    unknown = splat(0.0)  # It becomes NaN in a lane where any end is not finite.
    for place in batch.values:
        unknown = unknown + (load(ends, place) + load(ends, place + WIDTH)) * 0.0
    for i in range(cell.dim):
        least, most = load(ends, batch.equations[i]), load(ends, batch.equations[i] + WIDTH)
        unknown = unknown + (least + most) * 0.0
        empty |= lanes_below(0.0, least) & lanes_below(cell.lower_face[i], load(ends, SLOT * i))
        empty |= lanes_below(most, 0.0) & lanes_below(load(ends, SLOT * i + WIDTH), cell.upper_face[i])
    return empty & lanes_below(unknown, 1.0) & ~batch.enclosure.jumps


@kernel
def _shave(batch: Batch) -> int:
    enclosure, ends = batch.enclosure, batch.enclosure.ends
    for end in range(2 * batch.cell.dim):
        outer, inner = WIDTH * end, WIDTH * (end ^ 1)
        edge, other = load(ends, outer), load(ends, inner)
        cut = edge + (other - edge) * SLICE
        store(cut, ends, inner)
        enclosure.jumps = 0
        enclose(enclosure, enclosure.values_start, enclosure.slopes_start)
        empty = _empty_lanes(batch)
        for k in range(WIDTH):
            edge = with_lane(edge, k, lane(cut, k) if empty >> k & 1 else lane(edge, k))
        store(edge, ends, outer)
        store(other, ends, inner)
    return 0


def shaving(dim: int) -> tuple[BatchContractor, ...]:
    """The contractor, if it pays in this many variables."""
    return (BatchContractor(_shave, passes=2 * dim),) if dim >= SHAVED_FROM else ()
