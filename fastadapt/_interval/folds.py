"""The symmetries of a block that follow from its graph, and the part of its box that they leave to search.

A mirror of one variable *folds* the box: one side of its plane is left, and the face on the other side if
that has no image in the box. Other maps must take the box onto itself. Of each orbit under those, one point
makes w.x largest, for fixed weights w. So only points with w.x >= w.g(x) are left, which is Dirichlet's
domain.
"""

import itertools
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._ad.ops import Op
from .._arrays import Array, Indices
from .._objective.values import probe_points
from .._symmetry.maps import Map, dense, mirror
from .._symmetry.usual import Range, usual_maps
from .._tuning.proofs import MOST_LOOSE_FACES, MOST_PLANES, MOST_WALLS
from .blocks import Block
from .normal_form import NormalForms
from .program import Program

# The search goes this share of the range past a mirror, so that a solution on it lies inside.
_OVERLAP = 1e-9
_ALIKE = 1e-9  # A map that changes a value by more than this share is no symmetry, and needs no normal form.


class Fold(NamedTuple):
    axis: int
    plane: float
    side: int  # The side that is searched: 1 for above the plane, and -1 for below.
    is_even: bool  # The range is symmetric about the plane.


class Folding(NamedTuple):
    folds: tuple[Fold, ...] = ()
    maps: tuple[Map, ...] = ()  # These are the other symmetries. They have no shift, so they round nothing.

    @property
    def used(self) -> list[Map]:
        return [*(mirror([(fold.axis, fold.plane)]) for fold in self.folds), *self.maps]

    def parts(self, low: Array, high: Array, has_faces: Array) -> Array:
        """The boxes that the folds leave, as (box, end, axis)."""
        sides = [[ends] for ends in zip(low.tolist(), high.tolist(), strict=True)]
        for axis, plane, side, is_even in self.folds:
            near, far = (low[axis], high[axis])[::side]
            edge = np.clip(plane - side * _OVERLAP * (high[axis] - low[axis]), low[axis], high[axis])
            sides[axis] = [(edge, far)[::side], *[(near, near)] * bool(has_faces[axis] and not is_even)]
        return np.array([*itertools.product(*sides)]).transpose(0, 2, 1)

    def walls(self, dim: int) -> Array:
        """Rows a, such that a.x >= 0 in Dirichlet's domain. They are whole numbers."""
        weights, generators = (dim - np.arange(dim)) ** 2, [dense(moves, dim) for moves in self.maps]
        images = [weights.astype(float)]
        for image in images:  # The list grows into the orbit of w. The maps are orthogonal, so that will do.
            for sources, signs, _ in generators if len(images) <= MOST_WALLS else ():
                if not any(np.array_equal(new := signs * image[sources], old) for old in images):
                    images.append(new)
        return (weights - np.array(images))[1:]


def _suggested_mirrors(block: Block) -> list[Map]:
    """A mirror of x about c, wherever the graph holds x - c."""
    nodes, planes = block.graph.nodes, dict[int, dict[float, None]]()
    for op, left, right in nodes:
        for variable, other in ((left, right), (right, left)) if op in (Op.ADD, Op.SUBTRACT) else ():
            if nodes[variable][0] == Op.INPUT and nodes[other][0] == Op.CONSTANT:
                planes.setdefault(variable, {})[nodes[other][1] * (-1 if op == Op.ADD else 1)] = None
    return [mirror([(axis, c)]) for axis, own in planes.items() if len(own) <= MOST_PLANES for c in own]


def _plausible(
    maps: list[Map], program: Program, ranges: tuple[Range, ...], mixes_outputs: bool
) -> list[Map]:
    """The maps that keep the graph's values at one point. If it has no values there, all maps pass."""
    low, high = np.array([r[1:] for r in ranges]).T
    x = low + probe_points(len(low), 1)[0] * (high - low)
    points = np.array(
        [x, *(signs * x[sources] + shifts for sources, signs, shifts in (dense(m, len(x)) for m in maps))]
    )
    with np.errstate(all="ignore"):
        ends = program.over(points, points, program.values)
        values, errors = ends.mean(axis=2), np.ptp(ends, axis=2)
        if mixes_outputs:
            values, errors = np.sort(np.abs(values), axis=1), errors.max(axis=1, keepdims=True)
        differs = np.abs(values - values[0]) > errors + errors[0] + _ALIKE * np.abs(values[0])
    return list(itertools.compress(maps, ~differs[1:].any(axis=1)))


def _fold(moves: Map, ranges: tuple[Range, ...]) -> Fold | None:
    """None unless the map mirrors a single variable, about a plane inside its range."""
    (axis, _, sign, shift), *others = moves
    kind, low, high = ranges[axis]
    if others or sign > 0 or kind == "log" or not low < shift / 2 < high:
        return None
    excess = Fraction(low) + Fraction(high) - Fraction(shift)
    return Fold(axis, shift / 2, -1 if excess < 0 else 1, excess == 0)


def _keeps_what_is_left(moves: Map, ranges: tuple[Range, ...], folds: dict[int, Fold]) -> bool:
    """Whether the map takes the part of the box that the folds leave onto itself."""

    def part(axis: int, sign: int) -> object:
        kind, low, high = ranges[axis]
        return kind, *(sign * low, sign * high)[::sign], (sign, *folds[axis][1:]) if axis in folds else ()

    return all(not shift and part(source, sign) == part(axis, 1) for axis, source, sign, shift in moves)


def _is_implied(moves: Map, parts: Indices) -> bool:
    """Whether the map is a product of known swaps. Variables that those connect have equal `parts`."""
    return all(move.sign > 0 and parts[move.axis] == parts[move.source] for move in moves)


def folding_of(block: Block, program: Program, ranges: tuple[Range, ...], mixes_outputs: bool) -> Folding:
    """`ranges` are in the user's own units, as the graph is."""
    maps = _plausible(
        [*dict.fromkeys([*usual_maps(ranges), *_suggested_mirrors(block)])], program, ranges, mixes_outputs
    )
    if not maps:
        return Folding()
    forms, folds, others = NormalForms(block, mixes_outputs), dict[int, Fold](), []
    parts = np.arange(len(ranges))
    for moves in maps:
        fold = _fold(moves, ranges)
        if fold is not None and fold.axis not in folds:
            has_room = fold.is_even or sum(not other.is_even for other in folds.values()) < MOST_LOOSE_FACES
            if has_room and forms.is_invariant(moves):
                folds[fold.axis] = fold
    for moves in sorted(maps, key=len):
        if _keeps_what_is_left(moves, ranges, folds) and not _is_implied(moves, parts):
            if forms.is_invariant(moves):
                others.append(moves)
                if len(moves) == 2 and moves[0].sign == moves[1].sign == 1:
                    parts[parts == parts[moves[0].axis]] = parts[moves[1].axis]
    return Folding(tuple(sorted(folds.values())), tuple(others))
