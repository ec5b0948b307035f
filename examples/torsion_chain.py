"""Every conformation of a chain molecule, from the energy of its torsion angles (Lavor and Maculan, 2004)."""

import math

import numba
import numpy as np

import fastadapt

BONDS = 8


@numba.njit
def energy(angles: np.ndarray) -> float:
    total = 0.0
    for i, angle in enumerate(angles):
        apart = math.sqrt(10.60099896 - 4.141720682 * math.cos(angle))
        total += 1 + math.cos(3 * angle) + (-1) ** (i + 1) / apart
    return total


def conformations() -> fastadapt.Result:
    bounds = {f"torsion{i + 1}": fastadapt.Periodic(0, 2 * math.pi) for i in range(BONDS)}
    return fastadapt.solve(energy, bounds, rng=0)


if __name__ == "__main__":
    print(conformations())
