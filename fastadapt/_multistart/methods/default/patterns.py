"""The vacant corner of a parallelogram, or the next point of a line, that near minima suggest.

Minima often repeat: by period, by symmetry, or because variables hardly interact. Where they do not, the
corner is still a gap among them.
"""

import math

import numpy as np

from ...._archive.archive import to_canonical, to_nearest_image
from ...._compile.hints import Integers, Vector
from ...._compile.jit import inlined, kernel
from ...._compile.native import lowest_bit
from ...._compile.simd import WIDTH, load, store
from ...._linalg.nearest import NEAR_LEAVES, nearest
from ...._linalg.neighbourhoods import MOST_AROUND, is_occupied, look_around
from ...._linalg.vectors import copy, distance, distance_sq, move_within_cube
from ...._local.solver import Searcher
from ...._numerics.sampling import below, mix, uniform
from ...run import Run
from .guesses import Guesser, rarely_met
from .memory import BESIDE, EXTRA, VACANCY, pattern_effort

_TRIES = 4  # for one centre, since its query is the dear part
# After so many voids a task sweeps all the pairs around its centre, and so stands for several.
# Not among very many minima, where a large round would find each vacancy many times.
_SWEEP_AFTER = 8
# Rounds a unit vector's entries to so few values that the directions of a lattice agree.
_DIRECTION_STEPS = 1.6
# The chance that a vacancy which was searched in vain is searched again, as two may share a bit.
_RETRY = 0.08
# Of its shorter side: how far outside the box a parallelogram may end, for a minimum on a face.
_OVERHANG = 0.5
_VACANT = 0.55  # of that side: the room around its last corner that must hold no minimum, about one basin
_PAIRS = 1 + np.column_stack(np.tril_indices(MOST_AROUND - 1))  # of ranks in a neighbourhood


@inlined
def _n_pairs(points: int) -> int:
    return points * (points + 1) >> 1


@inlined
def _direction_bit(origin: Vector, target: Vector, dim: int) -> int:
    """A bit that nearly equal directions share."""
    code, scale = 0, _DIRECTION_STEPS / distance(origin, target)
    for axis in range(dim):
        # Each rounded entry is a digit in base 7, and the hash picks one of a word's 64 bits.
        code = 7 * code + int((target[axis] - origin[axis]) * scale + _DIRECTION_STEPS + 0.5)
    return 1 << (mix(code, 0) & 63)


@inlined
def _move_to_corner(
    searcher: Searcher, guesser: Guesser, centre: Vector, one: Vector, other: Vector
) -> float:
    """The last of this parallelogram, or the nearest point of the box. Returns their distance, squared."""
    archive, corner, x = searcher.archive, guesser.corner, searcher.point.x
    if archive.tree.wraps:
        copy(one, guesser.one)
        copy(other, guesser.other)
        one, other = guesser.one, guesser.other
        to_nearest_image(archive, one, centre)
        to_nearest_image(archive, other, centre)
    for at in range(0, len(x), WIDTH):
        store(load(one, at) + (load(other, at) - load(centre, at)), corner, at)
    to_canonical(archive, corner)
    move_within_cube(corner, 0.0, corner, x)
    return distance_sq(corner, x)


@inlined
def _is_worth_a_search(searcher: Searcher, guesser: Guesser, notes: Integers) -> bool:
    """At the vacancy where the point is."""
    tree, x = searcher.archive.tree, searcher.point.x
    nearest(tree, x, 1, math.inf, NEAR_LEAVES, searcher.lookup.query)
    beside = searcher.lookup.query.index[0]
    to_nearest_image(searcher.archive, x, tree.points[beside])
    notes[BESIDE], notes[VACANCY] = beside, _direction_bit(tree.points[beside], x, searcher.dim)
    return not guesser.memory.tried[beside] & notes[VACANCY] or uniform(searcher.stream) < _RETRY


@kernel
def guess_pattern(run: Run, searcher: Searcher, guesser: Guesser, place: int) -> bool:
    """False if no try finds a vacancy, which costs no evaluation."""
    tree, known, centre = searcher.archive.tree, guesser.neighbourhoods, rarely_met(searcher)
    around = known.of_centres[look_around(known, tree, centre, min(3 + 2 * searcher.dim, MOST_AROUND))]
    others, points, notes = around["found"] - 1, tree.points, run.batch.tasks[place]["notes"][:]
    effort, n_pairs = pattern_effort(tree.count), _n_pairs(others)
    sweeps = guesser.memory.voids > _SWEEP_AFTER and effort == 1 and n_pairs > _TRIES
    tries = (1 << (n_pairs if sweeps else _TRIES * effort * (others > 0))) - 1  # a bit for each
    first = below(searcher.stream, n_pairs) if sweeps else 0
    if sweeps:
        tries &= ~(around["notes"] >> first | around["notes"] << n_pairs - first)
    while tries:
        turn, tries = lowest_bit(tries), tries & tries - 1
        if sweeps:
            pair = first + turn - n_pairs * (first + turn >= n_pairs)
        else:
            one, other = below(searcher.stream, others), below(searcher.stream, others)
            pair = _n_pairs(max(one, other)) + min(one, other)
        if around["notes"] >> pair & 1:
            continue
        far, near = _PAIRS[pair, 0], _PAIRS[pair, 1]
        one, other, side_sq = around["index"][near], around["index"][far], around["distance_sq"][near]
        overhang_sq = _move_to_corner(searcher, guesser, points[centre], points[one], points[other])
        if overhang_sq > _OVERHANG**2 * side_sq or is_occupied(
            known, tree, searcher.point.x, _VACANT**2 * side_sq
        ):
            around["notes"] |= 1 << pair
        elif _is_worth_a_search(searcher, guesser, notes):
            notes[EXTRA] = turn // _TRIES * sweeps
            return True
    notes[EXTRA] = (n_pairs // _TRIES - 1) * sweeps
    return False
