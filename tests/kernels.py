"""What the tests of single kernels share."""

import numpy as np

from fastadapt._archive.archive import Archive, Settings
from fastadapt._kinds import Minima
from fastadapt._linalg.vectors import new_vectors
from fastadapt._local.solver import Searcher, prepare
from fastadapt._objective.point import evaluate_point

RNG = np.random.default_rng


def padded(rows):
    rows = np.atleast_2d(rows)
    out = new_vectors(*rows.shape)
    out[:, : rows.shape[1]] = rows
    return out


def positive_definite(dim, seed):
    root = RNG(seed).normal(size=(dim, dim))
    return root @ root.T + np.eye(dim)


def searcher_at(func, x, jac=True):
    model = Minima.of(func, [(0, 1)] * len(x), jac=jac)
    searcher = Searcher(model.objective.new_evaluator(), Archive(Settings(model.box.is_periodic, 1e-6)))
    searcher.evaluator.allowance = 1000
    prepare(searcher)
    searcher.point.x[: len(x)] = x
    evaluate_point(searcher.evaluator, searcher.point)
    return searcher
