"""Pairing the points of two lists."""

import numpy as np

from .._arrays import Array, Indices
from .._compile import Integers, Matrix, Vector, kernel
from .._linalg.kdtree import Tree, extend
from .._linalg.nearest import EVERY_LEAF, Query, nearest
from .._linalg.vectors import new_vectors
from .._objective.box import Box


@kernel
def _nearest_of_each(
    tree: Tree, points: Matrix, radius: float, query: Query, places: Integers, apart: Vector
) -> None:
    for k in range(len(points)):
        if nearest(tree, points[k], 1, radius, EVERY_LEAF, query):
            places[k], apart[k] = query.index[0], np.sqrt(query.distance_sq[0])


def matches(known: Array, points: Array, radius: float, box: Box) -> tuple[Indices, Array]:
    """For each point, the index of its match in `known` or -1, and its distance. No two share a match."""
    places, apart, dim = np.full(len(points), -1, np.int64), np.full(len(points), np.inf), box.dim
    if not len(known) or not len(points):
        return places, apart
    tree, rows = Tree(dim, box.is_periodic), new_vectors(len(points), dim)
    tree.reserve(len(known))
    tree.points[: len(known), :dim], rows[:, :dim] = known, points
    extend(tree, len(known))
    _nearest_of_each(tree, rows, radius, Query(), places, apart)
    order = np.argsort(apart, kind="stable")
    is_first = np.zeros(len(points), bool)
    is_first[order[np.unique(places[order], return_index=True)[1]]] = True
    return np.where(is_first, places, -1), apart
