"""An incremental KD-tree with wide, column-major leaves: its layout, and how it grows.

Every node keeps the bounding box of its points, which prunes far better than cutting planes on the
lattices that minima tend to form. A subtree is rebuilt each time it has doubled, so the tree stays
balanced in any order of arrival, at O(log^2 n) a point. `nearest` holds the queries.
"""

import math
from typing import Annotated

import numba
import numpy as np

from .._arrays import Mask, Table
from .._compile import Integers, Matrix, Struct, Vector, inlined, kernel
from .._compile.simd import WIDTH, higher_of, load, lower_of, padded, store
from .._tuning.trees import LEAST_PART, MEDIAN_POWER
from .vectors import copy

LEAF_SIZE = 4 * WIDTH  # Four packs stay in registers while a leaf is scanned.
MAX_DEPTH = 256  # A child has at most 7/8 of a node's points, so no tree that fits in memory is deeper.
NO_CHILDREN = -1  # This stands in place of a node's number.
PERIOD = 0.5  # This is the period of an axis that wraps, since the unit cube holds two of its periods.
_CUT_SAMPLE = LEAF_SIZE + 1  # A cut is chosen from as many points as a leaf has when it splits.

_NODE = np.dtype(
    [
        ("children", "i8"),  # The first of two adjacent nodes, or NO_CHILDREN in a leaf.
        ("leaf", "i8"),
        ("size", "i8"),
        ("built_size", "i8"),
        ("axis", "i8"),
        ("cut", "f8"),
        ("first", "i8"),  # Where the node's points start in `Tree.order`, while it is being built.
        ("parts", "f8"),  # 1 if the cut separates the points of the two children, and else 0.
    ]
)
Nodes = Annotated[Table, numba.from_dtype(_NODE)[::1]]


class Tree(Struct):
    dim: int
    count: int
    version: int  # It grows with every change.
    emptied_at: int  # The version when the tree was last emptied. Since then it has only gained points.
    wraps: bool
    period: Vector  # The period of each axis, or 0 for one that does not wrap.
    points: Matrix  # A padded row for each point, in the order of arrival.
    values: Vector  # A number for each point, for queries that want only lower points.
    nodes: Nodes
    low: Matrix  # This and `high` have a padded row for each node, with the corners of its box.
    high: Matrix
    columns: Matrix  # Each leaf's coordinates, axis by axis. They are infinite in empty places.
    members: Integers  # The point in each place of each leaf.
    n_nodes: int
    n_leaves: int
    spare_pairs: Integers  # These four fields list the nodes and leaves that a rebuild has freed.
    n_spare_pairs: int
    spare_leaves: Integers
    n_spare_leaves: int
    order: Integers  # The rest is work space for a rebuild.
    stack: Integers
    sample: Vector

    def __init__(self, dim: int, wraps: Mask | None = None) -> None:
        self.dim = dim
        self.points, self.low, self.high = (np.zeros((1, padded(dim))) for _ in range(3))
        self.period = np.zeros(padded(dim))
        if wraps is not None and wraps.any():
            self.wraps, self.period[:dim] = True, PERIOD * wraps
        self.values, self.sample = np.zeros(1), np.zeros(_CUT_SAMPLE)
        self.nodes = np.zeros(1, _NODE)
        self.columns = np.zeros((1, max(dim, 1) * LEAF_SIZE))
        self.members, self.stack = np.zeros(LEAF_SIZE, np.int64), np.zeros(MAX_DEPTH, np.int64)
        self.spare_pairs, self.spare_leaves, self.order = (np.zeros(1, np.int64) for _ in range(3))
        self.empty()

    def empty(self) -> None:
        """Remove all points, but keep the memory."""
        self.nodes[0], self.emptied_at = (NO_CHILDREN, 0, 0, 0, 0, 0.0, 0, 0.0), self.version
        self.count, self.n_nodes, self.n_leaves, self.n_spare_pairs, self.n_spare_leaves = 0, 1, 1, 0, 0

    def reserve(self, capacity: int) -> None:
        """Make room for this many points in all. Pages that are never written cost no memory."""
        self.grow(capacity, "points", "values", "order")
        leaves = len(self.points) // (LEAF_SIZE // 8) + 1  # No cut leaves under an eighth on a side.
        self.grow(leaves, "columns", "spare_pairs", "spare_leaves")
        self.grow(leaves * LEAF_SIZE, "members")
        self.grow(2 * leaves, "nodes", "low", "high")


@inlined
def _widen_box(tree: Tree, node: int, point: Vector) -> None:
    low, high = tree.low[node], tree.high[node]
    for at in range(0, len(point), WIDTH):
        store(lower_of(load(low, at), load(point, at)), low, at)
        store(higher_of(load(high, at), load(point, at)), high, at)


@inlined
def _place(tree: Tree, leaf: int, place: int, index: int) -> None:
    tree.members[leaf * LEAF_SIZE + place] = index
    column, point = tree.columns[leaf], tree.points[index]
    for axis in range(tree.dim):
        column[axis * LEAF_SIZE + place] = point[axis]


@kernel
def _dissolve(tree: Tree, root: int) -> int:
    """Free everything under a node, list its points in `tree.order` and return their number."""
    count, depth = 0, 1
    tree.stack[0] = root
    while depth:
        depth -= 1
        node = tree.nodes[tree.stack[depth]]
        if node["children"] == NO_CHILDREN:
            for place in range(node["size"]):
                tree.order[count + place] = tree.members[node["leaf"] * LEAF_SIZE + place]
            count += node["size"]
            tree.spare_leaves[tree.n_spare_leaves] = node["leaf"]
            tree.n_spare_leaves += 1
        else:
            tree.spare_pairs[tree.n_spare_pairs] = node["children"]
            tree.n_spare_pairs += 1
            tree.stack[depth], tree.stack[depth + 1] = node["children"], node["children"] + 1
            depth += 2
    return count


@kernel
def _choose_cut(tree: Tree, first: int, size: int, axis: int) -> float:
    """The middle of a wide gap near the median, so that a cut falls between the planes of a lattice."""
    sample = tree.sample
    for k in range(_CUT_SAMPLE):
        coordinate = tree.points[tree.order[first + k * size // _CUT_SAMPLE], axis]
        while k > 0 and sample[k - 1] > coordinate:
            sample[k] = sample[k - 1]
            k -= 1
        sample[k] = coordinate
    cut, best = 0.0, -1.0
    for k in range(_CUT_SAMPLE // LEAST_PART, _CUT_SAMPLE - _CUT_SAMPLE // LEAST_PART + 1):
        score = (sample[k] - sample[k - 1]) * float(k * (_CUT_SAMPLE - k)) ** MEDIAN_POWER
        if score > best:
            cut, best = 0.5 * (sample[k] + sample[k - 1]), score
    return cut


@kernel
def _partition(tree: Tree, index: int) -> int:
    """Cut a node across its longest side, and return how many of its points go to the first child."""
    node, order = tree.nodes[index], tree.order
    first, size = node["first"], node["size"]
    low, high = tree.low[index], tree.high[index]
    axis = 0
    for other in range(1, tree.dim):
        if high[other] - low[other] > high[axis] - low[axis]:
            axis = other
    cut = _choose_cut(tree, first, size, axis)
    node["axis"], node["cut"] = axis, cut
    below = 0
    for k in range(first, first + size):
        if tree.points[order[k], axis] < cut:
            order[first + below], order[k] = order[k], order[first + below]
            below += 1
    # Ties can leave one side nearly empty. They are then evened out, and queries trust the boxes alone.
    least = (size + 7) // 8
    is_even = least <= below <= size - least
    node["parts"] = 1.0 if is_even and not tree.wraps else 0.0
    return below if is_even else size // 2


@kernel
def _fill_leaf(tree: Tree, index: int) -> None:
    node = tree.nodes[index]
    if tree.n_spare_leaves:
        tree.n_spare_leaves -= 1
        leaf = tree.spare_leaves[tree.n_spare_leaves]
    else:
        leaf = tree.n_leaves
        tree.n_leaves += 1
    node["children"], node["leaf"] = NO_CHILDREN, leaf
    column = tree.columns[leaf]
    for at in range(len(column)):
        column[at] = math.inf
    for place in range(node["size"]):
        _place(tree, leaf, place, tree.order[node["first"] + place])


@kernel
def _rebuild(tree: Tree, root: int, newcomer: int) -> None:
    nodes = tree.nodes
    count = _dissolve(tree, root)
    tree.order[count] = newcomer
    nodes[root]["first"], nodes[root]["size"] = 0, count + 1
    tree.stack[0], depth = root, 1
    while depth:
        depth -= 1
        index = tree.stack[depth]
        node = nodes[index]
        first, size = node["first"], node["size"]
        node["built_size"] = size
        copy(tree.points[tree.order[first]], tree.low[index])
        copy(tree.low[index], tree.high[index])
        for k in range(first + 1, first + size):
            _widen_box(tree, index, tree.points[tree.order[k]])
        if size <= LEAF_SIZE:
            _fill_leaf(tree, index)
            continue
        if tree.n_spare_pairs:
            tree.n_spare_pairs -= 1
            child = tree.spare_pairs[tree.n_spare_pairs]
        else:
            child = tree.n_nodes
            tree.n_nodes += 2
        below = _partition(tree, index)
        node["children"] = child
        nodes[child]["first"], nodes[child]["size"] = first, below
        nodes[child + 1]["first"], nodes[child + 1]["size"] = first + below, size - below
        tree.stack[depth], tree.stack[depth + 1] = child, child + 1
        depth += 2


@kernel
def extend(tree: Tree, count: int) -> None:
    """Take in the rows of `tree.points` up to `count`. The shape depends on their order alone."""
    for newcomer in range(tree.count, count):
        point, index = tree.points[newcomer], 0
        while True:
            node = tree.nodes[index]
            is_leaf = node["children"] == NO_CHILDREN
            if newcomer == 0 or node["size"] >= (LEAF_SIZE if is_leaf else 2 * node["built_size"]):
                _rebuild(tree, index, newcomer)
                break
            _widen_box(tree, index, point)
            node["size"] += 1
            if is_leaf:
                _place(tree, node["leaf"], node["size"] - 1, newcomer)
                break
            index = node["children"] + (point[node["axis"]] >= node["cut"])
    tree.count, tree.version = count, tree.version + 1
