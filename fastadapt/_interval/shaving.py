"""Shaving (Lhomme, 1993): cutting slices off the ends of each variable, by the signs of the equations."""

from .._compile.hints import Integers
from .._compile.jit import inlined, kernel
from .._compile.simd import WIDTH, lane, lanes_below, load, splat, store, with_lane
from .cell import Cell
from .enclosure import SLOT, Enclosure, enclose

SHAVED_FROM = 5  # variables; it costs two enclosures for each, and the splits it saves grow exponentially
_SLICE = 0.3  # of a side: a thinner slice gains little, and a thicker one is seldom empty


@inlined
def _empty_lanes(enclosure: Enclosure, cell: Cell, values: Integers, equations: Integers) -> int:
    ends, empty, unknown = enclosure.ends, 0, splat(0.0)
    for place in values:
        unknown = unknown + (load(ends, place) + load(ends, place + WIDTH)) * 0.0
    for i in range(cell.dim):
        least, most = load(ends, equations[i]), load(ends, equations[i] + WIDTH)
        unknown = unknown + (least + most) * 0.0
        empty |= lanes_below(0.0, least) & lanes_below(cell.floor[i], load(ends, SLOT * i))
        empty |= lanes_below(most, 0.0) & lanes_below(load(ends, SLOT * i + WIDTH), cell.ceiling[i])
    return empty & lanes_below(unknown, 1.0) & ~enclosure.jumps


@kernel
def shave(enclosure: Enclosure, cell: Cell, starts: Integers, values: Integers, equations: Integers) -> None:
    """The eight boxes are in the slots of the variables."""
    ends = enclosure.ends
    for side in range(2 * cell.dim):
        outer, inner = WIDTH * side, WIDTH * (side ^ 1)
        edge, other = load(ends, outer), load(ends, inner)
        cut = edge + (other - edge) * _SLICE
        store(cut, ends, inner)
        enclosure.jumps = 0
        enclose(enclosure, starts[0], starts[1])
        empty = _empty_lanes(enclosure, cell, values, equations)
        for k in range(WIDTH):
            edge = with_lane(edge, k, lane(cut, k) if empty >> k & 1 else lane(edge, k))
        store(edge, ends, outer)
        store(other, ends, inner)
