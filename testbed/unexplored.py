"""The bound on the unexplored share beside the truth, which a long multistart run measures."""

from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from fastadapt import Problem, Result

from .sampling import solve


def bounds_and_truths(problem: Problem, budget: int | None, seeds: range, reference: Result) -> Any:
    """Each run's `unexplored`, the share of the reference's searches that it lacks, and `remaining`."""
    pairs = []
    for seed in seeds:
        result = solve(problem, rng=seed, **({"stop": None, "max_evals": budget} if budget else {}))
        lacking = cKDTree(result.xl).query(reference.xl)[0] > 1e-4
        pairs.append(
            (
                result.unexplored,
                reference.hits[lacking].sum() / reference.nit,
                result.remaining / len(reference.xl),
            )
        )
    return np.array(pairs)


def reference_run(problem: Problem, evaluations: int) -> Result:
    return solve(problem, method="multistart", stop=None, max_evals=evaluations, rng=10**6, workers=-1)
