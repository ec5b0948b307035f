"""Patterns: starts at the vacant corner of a parallelogram, or next on a line, that near minima suggest.

Minima often repeat: by period, by symmetry, or because variables hardly interact. Where they do not, the
corner is still a gap among them.
"""

import math

import numpy as np

from ...._archive.archive import to_canonical, to_nearest_image
from ...._compile import Integers, Vector, inlined, kernel
from ...._compile.native import lowest_bit
from ...._compile.simd import WIDTH, load, store
from ...._linalg.nearest import nearest
from ...._linalg.neighbourhoods import MOST_AROUND, is_occupied, look_around
from ...._linalg.vectors import copy, distance, distance_sq, move_within_cube
from ...._local.solver import Searcher
from ...._numerics.sampling import below, mix, uniform
from ...._tuning import starts as tuned
from ...._tuning.trees import NEAR_LEAVES
from ...run import Run
from ...work import seed_task
from .guesses import Guesser, rarely_met
from .shares import BESIDE, EXTRA, TASKS, VACANCY, Sampler, pattern_effort

_PAIRS = 1 + np.column_stack(np.tril_indices(MOST_AROUND - 1))  # the pairs of ranks in a neighbourhood


@inlined
def _n_pairs(points: int) -> int:
    return points * (points + 1) >> 1


@inlined
def _direction_bit(origin: Vector, target: Vector, dim: int) -> int:
    """A bit that nearly equal directions share."""
    code, scale = 0, tuned.DIRECTION_STEPS / distance(origin, target)
    for axis in range(dim):
        # Each rounded entry is a digit in base 7, and the hash picks one of a word's 64 bits.
        code = 7 * code + int((target[axis] - origin[axis]) * scale + tuned.DIRECTION_STEPS + 0.5)
    return 1 << (mix(code, 0) & 63)


@inlined
def _go_to_corner(searcher: Searcher, guesser: Guesser, centre: Vector, one: Vector, other: Vector) -> float:
    """Move to the parallelogram's last corner, clipped to the box. Returns the clipped distance, squared."""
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
    """Whether to search the vacancy at the searcher's point, which may have been searched in vain before."""
    tree, x = searcher.archive.tree, searcher.point.x
    nearest(tree, x, 1, math.inf, NEAR_LEAVES, searcher.lookup.query)
    beside = searcher.lookup.query.index[0]
    to_nearest_image(searcher.archive, x, tree.points[beside])
    notes[BESIDE], notes[VACANCY] = beside, _direction_bit(tree.points[beside], x, searcher.dim)
    return not guesser.memory.tried[beside] & notes[VACANCY] or uniform(searcher.stream) < tuned.RETRY


@kernel
def guess_pattern(run: Run, searcher: Searcher, guesser: Guesser, place: int) -> bool:
    """Draw a pattern; False if no try finds a vacancy, which costs no evaluation."""
    tree, known, centre = searcher.archive.tree, guesser.neighbourhoods, rarely_met(searcher)
    around = known.of_centres[look_around(known, tree, centre, min(3 + 2 * searcher.dim, MOST_AROUND))]
    others, points, notes = around["found"] - 1, tree.points, run.batch.tasks[place]["notes"][:]
    effort, n_pairs = pattern_effort(tree.count), _n_pairs(others)
    sweeps = guesser.memory.voids > tuned.SWEEP_AFTER and effort == 1 and n_pairs > tuned.PATTERN_TRIES
    tries = (1 << (n_pairs if sweeps else tuned.PATTERN_TRIES * effort * (others > 0))) - 1  # one bit a try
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
        overhang_sq = _go_to_corner(searcher, guesser, points[centre], points[one], points[other])
        is_outside = overhang_sq > tuned.OVERHANG**2 * side_sq
        if is_outside or is_occupied(known, tree, searcher.point.x, tuned.VACANT**2 * side_sq):
            around["notes"] |= 1 << pair
        elif _is_worth_a_search(searcher, guesser, notes):
            notes[EXTRA] = turn // tuned.PATTERN_TRIES * sweeps
            return True
    notes[EXTRA] = (n_pairs // tuned.PATTERN_TRIES - 1) * sweeps
    return False


@kernel
def drop_repeats(run: Run, searcher: Searcher, guesser: Guesser) -> None:
    """Remove the patterns of a large round that are void, or that point at the vacancy of an earlier one.

    Each is drawn here just as its task would draw it. The vacancies are listed in the round's `end`.
    """
    batch, memory, x, minima = run.batch, guesser.memory, searcher.point.x, run.guide.tree.count
    kept = vacancies = in_vain = 0
    for place in range(batch.count):
        if batch.tasks[place]["origin"] == Sampler.PATTERN:
            seed_task(run, searcher, place)
            has_hope = in_vain < tuned.IN_VAIN * minima + tuned.FEW_VOIDS
            is_new = has_hope and guess_pattern(run, searcher, guesser, place)
            reach, other = tuned.SAME_VACANCY * math.sqrt(searcher.lookup.query.distance_sq[0]), 0
            while is_new and other < vacancies:
                is_new, other = distance(x, batch.end[other]) >= reach, other + 1
            if not is_new:
                in_vain += 1
                memory.tally[Sampler.PATTERN.value, TASKS] += 1
                memory.voids += pattern_effort(minima)
                continue
            copy(x, batch.end[vacancies])
            vacancies, in_vain = vacancies + 1, 0
        copy(batch.start[place], batch.start[kept])
        batch.tasks[kept], kept = batch.tasks[place], kept + 1
    batch.count = kept
