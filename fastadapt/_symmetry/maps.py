"""Maps of the variables that may be symmetries: permutations, mirrors and shifts."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices
from .._linalg.kdtree import PERIOD
from .._objective.box import Box


class Move(NamedTuple):
    """The variable on `axis` becomes ``sign * x[source] + shift``. A Log variable moves in its logarithm."""

    axis: int
    source: int
    sign: int = 1
    shift: float = 0.0


Map = tuple[Move, ...]  # A map has a move for each free variable that it changes, in their order.


def mirror(planes: Iterable[tuple[int, float]]) -> Map:
    """The map that mirrors all these axes at once, each about its own plane."""
    return tuple(Move(axis, axis, -1, 2 * plane) for axis, plane in planes)


def permutation(axes: Iterable[int], sources: Iterable[int]) -> Map:
    return tuple(sorted(Move(a, s) for a, s in zip(axes, sources, strict=True) if a != s))


def dense(moves: Map, dim: int) -> tuple[Indices, Array, Array]:
    """A map as three arrays, with the source, the sign and the shift of every axis."""
    sources, signs, shifts = np.arange(dim), np.ones(dim), np.zeros(dim)
    for axis, source, sign, shift in moves:
        sources[axis], signs[axis], shifts[axis] = source, sign, shift
    return sources, signs, shifts


def cube_origin(box: Box) -> Array:
    """A point u of the cube stands for ``origin + u * box.width``, in the scale of a `Move`."""
    return box.origin - np.where(box.is_periodic, PERIOD / 2 * box.width, 0.0)


def in_cube(moves: Map, box: Box) -> tuple[Indices, Array, Array]:
    """As `dense`, for points of the cube: sources, factors and offsets."""
    (sources, signs, shifts), origin = dense(moves, box.dim), cube_origin(box)
    offsets = (signs * origin[sources] + shifts - origin) / box.width
    return sources, signs * box.width[sources] / box.width, offsets


def from_cube(sources: Indices, factors: Array, offsets: Array, box: Box, error: float) -> Map:
    """Undo `in_cube`. A shift of less than `error` times the variable's range becomes 0."""
    signs, origin = np.sign(factors), cube_origin(box)
    shifts = offsets * box.width + origin - signs * origin[sources]
    shifts -= np.where(box.is_periodic, box.span * np.floor(shifts / box.span + error), 0.0)
    shifts[np.abs(shifts) <= error * box.width] = 0.0
    moves = map(Move, range(box.dim), sources.tolist(), signs.astype(int).tolist(), shifts.tolist())
    return tuple(move for move in moves if move != Move(move.axis, move.axis))


def on_axes(moves: Map, axes: Sequence[int]) -> Map:
    """Renumber a map of some of the variables. `axes` has their places among all."""
    return tuple(move._replace(axis=axes[move.axis], source=axes[move.source]) for move in moves)
