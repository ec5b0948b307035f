import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastadapt._linalg.kdtree import LEAF_SIZE, NO_CHILDREN, Tree, extend
from fastadapt._linalg.nearest import EVERY_LEAF, Query, nearest
from fastadapt._linalg.vectors import new_vectors


def grown(points, stride=1):
    tree = Tree(points.shape[1])
    for count in [*range(stride, len(points), stride), len(points)]:
        tree.reserve(count)
        tree.points[tree.count : count, : tree.dim] = points[tree.count : count]
        extend(tree, count)
    return tree


def depth(tree, node=0):
    child = tree.nodes["children"][node]
    return 0 if child == NO_CHILDREN else 1 + max(depth(tree, child), depth(tree, child + 1))


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    dim=st.integers(1, 19),
    count=st.integers(0, 700),
    levels=st.sampled_from([1, 2, 5, 10**9]),  # few levels make lattices and exact ties
    is_sorted=st.booleans(),
    wanted=st.integers(1, 8),
    radius=st.sampled_from([1e-3, 0.3, math.inf]),
    seed=st.integers(0, 2**32),
)
def test_queries_match_brute_force(dim, count, levels, is_sorted, wanted, radius, seed):
    rng = np.random.default_rng(seed)
    points = rng.integers(levels, size=(count, dim)) / levels
    points = points[np.lexsort(points.T)] if is_sorted else points
    tree, query, x = grown(points, stride=37), Query(), new_vectors(1, dim)[0]
    for place in [*rng.uniform(-0.2, 1.2, (8, dim)), *points[:2]]:
        x[:dim] = place
        apart = np.linalg.norm(points - x[:dim], axis=1)
        expected = np.sort(apart[apart < radius])[:wanted]
        found = nearest(tree, x, wanted, radius, EVERY_LEAF, query)
        assert len(set(query.index[:found])) == len(expected)
        assert apart[query.index[:found]] == pytest.approx(expected)
        assert np.sqrt(query.distance_sq[:found]) == pytest.approx(expected)


def test_every_point_is_found_though_ties_have_put_it_beyond_a_cut():
    rng = np.random.default_rng(0)
    points = (rng.random((600, 6)) < 0.04) + 1e-12 * rng.integers(3, size=(600, 6))
    tree, query = grown(points), Query()
    assert (tree.nodes["parts"] == 0)[: tree.n_nodes][tree.nodes["children"][: tree.n_nodes] > 0].any()
    assert all(nearest(tree, x, 1, 1e-13, EVERY_LEAF, query) for x in tree.points[: len(points)])


@pytest.mark.parametrize(
    "points",
    [
        np.linspace(0, 1, 30_000)[:, None],
        np.geomspace(1e-12, 1, 30_000)[:, None] * [1, 1],
        np.array(list(itertools.product(np.linspace(0, 1, 170), repeat=2))),
        np.array(list(itertools.product([0.2, 0.5, 0.8], repeat=9))),
    ],
    ids=["sorted", "geometric", "plane lattice", "9-D lattice"],
)
def test_the_tree_stays_balanced(points):
    assert depth(grown(points, stride=1000)) <= 2 * math.log2(len(points) / LEAF_SIZE) + 2


def test_the_shape_does_not_depend_on_how_points_are_batched():
    points = np.random.default_rng(0).random((2000, 3))
    one, other = grown(points, 1), grown(points, 2000)
    assert np.array_equal(one.nodes[: one.n_nodes], other.nodes[: other.n_nodes])
