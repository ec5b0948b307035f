"""A convex problem under a limit with corners, in plain Python, and its answer in closed form."""

from typing import Any

import numpy as np

import fastadapt

TARGETS = {"a face": (1.0, 1.0, 1.0), "an edge": (1.0, 0.6, 0.1), "a vertex": (2.0, 0.3, 0.1)}


def within_l1_ball(target: Any, **options: Any) -> fastadapt.Result:
    limit = {"type": "ineq", "fun": lambda x: 1 - np.abs(x).sum()}
    box = [(-2, 2)] * len(target)
    return fastadapt.solve(
        lambda x: np.sum((x - target) ** 2), box, constraints=limit, progress=False, **options
    )


def nearest_in_l1_ball(target: Any) -> Any:
    """For a target outside it: every size shrinks by the same amount, but not below zero."""
    sizes = np.sort(np.abs(target))[::-1]
    shrinkage = ((np.cumsum(sizes) - 1) / np.arange(1, len(sizes) + 1)).max()
    return np.sign(target) * np.maximum(np.abs(target) - shrinkage, 0)
