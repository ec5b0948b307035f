"""Compiled loops around single kernels, so that Python's call overhead stays out of their times."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

import fastadapt
from fastadapt._archive.archive import Archive, Settings
from fastadapt._kinds import Minima
from fastadapt._linalg.kdtree import Tree, extend
from fastadapt._linalg.nearest import EVERY_LEAF, Query, nearest
from fastadapt._linalg.vectors import copy, new_vectors, scale
from fastadapt._local.bfgs.linesearch import Line, line_search
from fastadapt._local.bfgs.model import update_inverse
from fastadapt._local.solver import Searcher, prepare
from fastadapt._multistart.methods.published import phi
from fastadapt._objective.point import evaluate_point
from testbed.truth import lattice

COUNT = 20_000  # calls in a loop
TREES = {"529 in 2-D": (23, 2), "1,024 in 10-D": (2, 10), "59,049 in 10-D": (3, 10)}

Loop = Callable[[], Any]


def random_points(count: int, dim: int, seed: int = 0) -> Any:
    points = new_vectors(count, dim)
    points[:, :dim] = np.random.default_rng(seed).random((count, dim))
    return points


def tree_points(name: str, layout: str) -> Any:
    """At random, or on a lattice as Shubert's minima are."""
    side, dim = TREES[name]
    if layout == "random":
        return random_points(side**dim, dim, seed=1)[:, :dim]
    return np.random.default_rng(1).permutation(lattice((np.arange(side) + 0.5) / side, dim))


def _warmed(loop: Any, *arguments: Any) -> Loop:
    loop(*arguments)
    return lambda: loop(*arguments)


@numba.njit
def _queries(tree: Any, places: Any, query: Any) -> int:
    total = 0
    for i in range(len(places)):
        nearest(tree, places[i], 1, math.inf, EVERY_LEAF, query)
        total += query.index[0]
    return total


def nearest_loop(points: Any, places: Any) -> Loop:
    tree = Tree(points.shape[1])
    tree.reserve(len(points))
    tree.points[: len(points), : tree.dim] = points
    extend(tree, len(points))
    return _warmed(_queries, tree, places, Query())


@numba.njit
def _phis(shares: Any) -> float:
    total = 0.0
    for i in range(len(shares)):
        total += phi(shares[i], 1 + i % 8)
    return total


def phi_loop() -> Loop:
    return _warmed(_phis, np.random.default_rng(0).random(COUNT))


@numba.njit
def _updates(inverse: Any, steps: Any, work: Any) -> None:
    for i in range(len(steps)):
        update_inverse(inverse, steps[i], steps[i], work)


def bfgs_loop(dim: int) -> Loop:
    inverse = new_vectors(dim, dim)
    inverse[:, :dim] = np.eye(dim)
    return _warmed(_updates, inverse, random_points(COUNT, dim), new_vectors(1, dim)[0])


@numba.njit
def _line_searches(searcher: Any, line: Any, starts: Any) -> None:
    for i in range(len(starts)):
        copy(starts[i], searcher.point.x)
        evaluate_point(searcher.evaluator, searcher.point)
        scale(-1.0, searcher.point.grad, line.direction)
        line.reach, line.share = 0.05, 1.0
        line_search(line, searcher.evaluator, searcher.point, 1e-6)


def line_search_loop(dim: int) -> Loop:
    model = Minima.of(fastadapt.problems.get("shubert", dim))
    searcher = Searcher(model.objective.new_evaluator(), Archive(Settings(model.box.is_periodic, 1e-6)))
    searcher.evaluator.allowance = 2**62
    prepare(searcher)
    return _warmed(_line_searches, searcher, Line(dim, searcher.max_reach), random_points(COUNT, dim))


def call_loop(func: Any, bounds: Any, count: int = COUNT) -> Loop:
    """Bare calls of ``func(x, grad)`` at random points of the box."""

    @numba.njit
    def calls(points: Any, grad: Any) -> float:
        total = 0.0
        for i in range(count):
            total += func(points[i % len(points)], grad) + grad.sum()
        return total

    points = np.random.default_rng(0).uniform(*np.transpose(bounds), (2048, len(bounds)))
    return _warmed(calls, points, np.zeros(len(bounds)))
