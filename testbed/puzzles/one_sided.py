"""Symmetric wells, one of which is no minimum, since the function falls from it on one side alone.

The function is the lower of the wells and a convex pit, whose rim runs through that well's bottom. So its
value there is that of the other wells, and its minima are those others and the bottom of the pit.
"""

import itertools
from typing import Any

import numpy as np

import fastadapt

from .puzzle import Puzzle


def wells_and_pit(u: Any, heights: Any, reaches: Any, centres: Any, radius: float, steepness: float) -> float:
    """The pit is below 0 where two balls overlap."""
    wells = np.sum(heights * ((u - 0.5) ** 2 - reaches**2) ** 2)
    farther = max(np.sum((u - centres[0]) ** 2), np.sum((u - centres[1]) ** 2))
    return min(wells, steepness * (farther - radius**2))


def one_sided_kink(rng: np.random.Generator) -> Puzzle:
    """The fall fills a half space or a quadrant, along the axes or, in two variables, at any angle."""
    dim, has_swaps = int(rng.integers(2, 5)), rng.random() < 0.5
    heights, reaches = (
        np.resize(rng.uniform(low, high, 1 if has_swaps else dim), dim)
        for low, high in ((50, 400), (0.2, 0.35))
    )
    wells = 0.5 + reaches * np.array([*itertools.product((-1, 1), repeat=dim)])
    wells, is_quadrant = rng.permutation(wells), rng.random() < 0.5
    ways = rng.permutation(np.eye(dim)) * rng.choice((-1, 1), dim)
    if rng.random() < 0.5 and (dim == 2 or not is_quadrant):
        ways = np.linalg.qr(rng.normal(size=(dim, dim)))[0] * rng.choice((-1, 1), dim)
    radius = 10 ** rng.uniform(-2.5, -1.3)
    centres = wells[0] + radius * ways[[0, int(is_quadrant)]]
    steepness = 4 * np.max(heights * reaches**2) * rng.uniform(2, 30)
    answers = np.vstack([centres.mean(axis=0), wells[1:]])
    values = np.r_[-steepness * radius**2 * (0.5 if is_quadrant else 1.0), np.zeros(len(wells) - 1)]
    return Puzzle(
        fastadapt.solve, wells_and_pit, (heights, reaches, centres, radius, steepness), answers, values
    )
