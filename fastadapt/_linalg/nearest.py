"""Nearest-neighbour queries on the KD-tree."""

import math

import numpy as np

from .._compile import Integers, Struct, Vector, inlined, kernel
from .._compile.native import lowest_bit
from .._compile.simd import (
    WIDTH,
    Pack,
    higher_of,
    lanes_below,
    least,
    load,
    lower_of,
    magnitude,
    multiply_add,
    only_above,
    round_down,
    splat,
    total,
)
from .kdtree import LEAF_SIZE, MAX_DEPTH, NO_CHILDREN, PERIOD, Tree

MAX_NEIGHBOURS = 32  # No method asks for more at once.
EVERY_LEAF = 2**62  # As `max_leaves`, this is more than any tree has.


class Query(Struct):
    """One thread's work space, and the answer to its last query."""

    STATE = ()

    index: Integers  # The points that were found, nearest first.
    distance_sq: Vector
    found: int
    bound_sq: float  # Only points within this squared distance can still enter the answer.
    ceiling: float  # Only points whose value is lower count.
    takes_any: bool  # The query asks only whether any point lies within the radius.
    stack: Integers
    stack_sq: Vector

    def __init__(self) -> None:
        self.index, self.distance_sq = np.zeros(MAX_NEIGHBOURS, np.int64), np.zeros(MAX_NEIGHBOURS)
        self.stack, self.stack_sq = np.zeros(MAX_DEPTH, np.int64), np.zeros(MAX_DEPTH)
        self.ceiling = math.inf


@inlined
def _shortest(gap: Pack, period: Pack) -> Pack:
    return magnitude(gap - period * round_down(gap * (1 / PERIOD) + 0.5))


@kernel
def _wrapped_box_distance_sq(tree: Tree, node: int, x: Vector) -> float:
    sums, first = splat(0.0), node * len(x)
    for at in range(0, len(x), WIDTH):
        low, high = load(tree.low, first + at), load(tree.high, first + at)
        gap = higher_of(
            _shortest(load(x, at) - (low + high) * 0.5, load(tree.period, at)) - (high - low) * 0.5, 0.0
        )
        sums = multiply_add(gap, gap, sums)
    # The factor keeps this a lower bound, in spite of the rounding of the box's centre.
    return total(sums) * (1 - 1e-9)


@kernel
def _wrapped_distances_sq(tree: Tree, leaf: int, x: Vector, pack: int) -> Pack:
    sums, first = splat(0.0), pack * WIDTH
    for axis in range(tree.dim):
        gap = _shortest(
            load(tree.columns[leaf], axis * LEAF_SIZE + first) - x[axis], splat(tree.period[axis])
        )
        sums = multiply_add(gap, gap, sums)
    return only_above(sums, -1.0)  # An empty place gives NaN, which this turns into infinity.


@inlined
def _box_distance_sq(tree: Tree, node: int, x: Vector) -> float:
    if tree.wraps:
        return _wrapped_box_distance_sq(tree, node, x)
    sums, first = splat(0.0), node * len(x)
    for at in range(0, len(x), WIDTH):
        here = load(x, at)
        gap = higher_of(higher_of(load(tree.low, first + at) - here, here - load(tree.high, first + at)), 0.0)
        sums = multiply_add(gap, gap, sums)
    return total(sums)


@inlined
def _distances_sq(tree: Tree, leaf: int, x: Vector) -> tuple[Pack, Pack, Pack, Pack]:
    column = tree.columns[leaf]
    a = b = c = d = splat(0.0)
    if tree.wraps:
        a, b = _wrapped_distances_sq(tree, leaf, x, 0), _wrapped_distances_sq(tree, leaf, x, 1)
        return a, b, _wrapped_distances_sq(tree, leaf, x, 2), _wrapped_distances_sq(tree, leaf, x, 3)
    for axis in range(tree.dim):
        at, here = axis * LEAF_SIZE, splat(x[axis])
        gap_a, gap_b = load(column, at) - here, load(column, at + WIDTH) - here
        gap_c, gap_d = load(column, at + 2 * WIDTH) - here, load(column, at + 3 * WIDTH) - here
        a, b = multiply_add(gap_a, gap_a, a), multiply_add(gap_b, gap_b, b)
        c, d = multiply_add(gap_c, gap_c, c), multiply_add(gap_d, gap_d, d)
    return a, b, c, d


@inlined
def _scan_leaf(tree: Tree, leaf: int, x: Vector, wanted: int, query: Query) -> None:
    index, distance_sq, found, bound_sq = query.index, query.distance_sq, query.found, query.bound_sq
    a, b, c, d = _distances_sq(tree, leaf, x)
    if query.takes_any:
        query.found = int(lanes_below(lower_of(lower_of(a, b), lower_of(c, d)), bound_sq) != 0)
        query.bound_sq = 0.0 if query.found else bound_sq
        return
    while True:  # The nearest come first, so that few points enter only to be pushed out again.
        apart_sq = least(lower_of(lower_of(a, b), lower_of(c, d)))
        if not apart_sq < bound_sq:
            break
        farther = lanes_below(apart_sq, a) | lanes_below(apart_sq, b) << WIDTH
        farther |= lanes_below(apart_sq, c) << 2 * WIDTH | lanes_below(apart_sq, d) << 3 * WIDTH
        tied = farther ^ (1 << LEAF_SIZE) - 1
        a, b = only_above(a, apart_sq), only_above(b, apart_sq)
        c, d = only_above(c, apart_sq), only_above(d, apart_sq)
        while tied and apart_sq < bound_sq:
            member = tree.members[leaf * LEAF_SIZE + lowest_bit(tied)]
            tied &= tied - 1
            if query.ceiling < math.inf and tree.values[member] >= query.ceiling:
                continue
            found = min(found + 1, wanted)
            rank = found - 1
            while rank > 0 and distance_sq[rank - 1] > apart_sq:
                index[rank], distance_sq[rank] = index[rank - 1], distance_sq[rank - 1]
                rank -= 1
            index[rank], distance_sq[rank] = member, apart_sq
            if found == wanted:
                bound_sq = distance_sq[found - 1]
    query.found, query.bound_sq = found, bound_sq


@kernel
def nearest(tree: Tree, x: Vector, wanted: int, radius: float, max_leaves: int, query: Query) -> int:
    """Find up to `wanted` points nearer than `radius`, and return how many.

    The answer is exact with ``max_leaves=EVERY_LEAF``; otherwise it is the best in that many leaves.
    """
    query.found, query.bound_sq = 0, radius * radius
    if tree.count == 0:
        return 0
    nodes, stack, stack_sq = tree.nodes, query.stack, query.stack_sq
    # The first leaf is found by the cuts alone. Of the boxes beyond those, the near ones are measured later.
    node, depth, bound_sq = np.int64(0), 0, query.bound_sq
    while nodes[node]["children"] != NO_CHILDREN:
        child, here, cut = nodes[node]["children"], x[nodes[node]["axis"]], nodes[node]["cut"]
        is_second, gap_sq = int(here >= cut), nodes[node]["parts"] * (here - cut) ** 2
        node, stack[depth], stack_sq[depth] = child + is_second, child + 1 - is_second, gap_sq
        depth += gap_sq < bound_sq
    _scan_leaf(tree, nodes[node]["leaf"], x, wanted, query)
    if max_leaves == 1 or (query.takes_any and query.found):
        return query.found
    max_leaves, passed, bound_sq = max_leaves - 1, 0, query.bound_sq
    for level in range(depth):
        stack[passed] = stack[level]
        passed += stack_sq[level] < bound_sq
    depth = 0
    for level in range(passed):
        stack[depth], stack_sq[depth] = stack[level], _box_distance_sq(tree, stack[level], x)
        depth += stack_sq[depth] < query.bound_sq
    while depth and max_leaves:
        depth -= 1
        node, node_sq = stack[depth], stack_sq[depth]
        while node_sq < query.bound_sq:
            child = nodes[node]["children"]
            if child == NO_CHILDREN:
                _scan_leaf(tree, nodes[node]["leaf"], x, wanted, query)
                max_leaves -= 1
                break
            first_sq, second_sq = _box_distance_sq(tree, child, x), _box_distance_sq(tree, child + 1, x)
            second_is_nearer = second_sq < first_sq
            node, node_sq = child + second_is_nearer, min(first_sq, second_sq)
            stack[depth], stack_sq[depth] = child + 1 - second_is_nearer, max(first_sq, second_sq)
            depth += stack_sq[depth] < query.bound_sq
    return query.found
