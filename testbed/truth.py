"""The true minima of the built-in problems, and a result's score against them."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from fastadapt import problems

DATA = Path(__file__).parents[1] / "tests" / "data"
SHUBERT_AXIS = np.array([-0.491391, 0.576950, 1.563374, 2.543978])  # the one-variable minima on [-1, 3]
_SEPARABLE = {
    "rastrigin5": (-0.346924, 0, 0.346924),
    "shubert5": SHUBERT_AXIS[:2],
    "shubert10": SHUBERT_AXIS[:2],
}


def lattice(axis: Any, dim: int) -> Any:
    return np.array(list(itertools.product(axis, repeat=dim)))


def true_minima(name: str) -> Any:
    if name in _SEPARABLE:
        return lattice(_SEPARABLE[name], len(problems.get(name).bounds))
    return np.loadtxt(DATA / "minima" / f"{name}.csv", delimiter=",", skiprows=1)[:, :-1]


def count_shubert_minima(points: Any) -> int:
    """The distinct true ones among these, within [-1, 3]."""
    places = np.searchsorted((SHUBERT_AXIS[1:] + SHUBERT_AXIS[:-1]) / 2, points)
    is_true = np.abs(points - SHUBERT_AXIS[places]).max(axis=1) < 1e-5
    return len(np.unique(places[is_true] @ 4 ** np.arange(points.shape[1])))


def score(points: Any, truth: Any, tolerance: float = 1e-5) -> tuple[int, int]:
    """How many true minima are among the points, and how many points are false or repeated."""
    apart, nearest = cKDTree(truth).query(np.reshape(points, (-1, truth.shape[1])))
    found = len(set(nearest[apart < tolerance]))
    return found, len(apart) - found
