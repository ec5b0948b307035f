"""The phases into which a mixture of three liquids splits, from its free energy on the simplex."""

import numba
import numpy as np
from scipy.optimize import LinearConstraint

import fastadapt

DISLIKE = 3.0  # between unlike molecules, in units of kT


@numba.njit
def free_energy(fractions: np.ndarray) -> float:
    """Of a regular solution. The three are alike, so its minima share a tangent plane and can coexist."""
    a, b, c = fractions
    return np.sum(fractions * np.log(fractions)) + DISLIKE * (a * b + b * c + c * a)


def phases() -> fastadapt.Result:
    bounds = dict.fromkeys("abc", (0, 1))
    return fastadapt.solve(free_energy, bounds, constraints=LinearConstraint([1, 1, 1], 1, 1), rng=0)


if __name__ == "__main__":
    print(phases())
