"""The stable shapes of a cluster of seven argon-like atoms, from their Lennard-Jones energy."""

import numba
import numpy as np

import fastadapt

ATOMS = 7


@numba.njit
def energy(x: np.ndarray) -> float:
    atoms, total = x.reshape(-1, 3), 0.0
    for i in range(len(atoms)):
        for j in range(i):
            attraction = np.sum((atoms[i] - atoms[j]) ** 2) ** -3
            total += 4 * (attraction**2 - attraction)
    return total


def shapes() -> np.ndarray:
    """Moving, turning or renumbering the atoms leaves the energy alone, so the energy tells shapes apart."""
    result = fastadapt.solve(energy, [(-2.5, 2.5)] * (3 * ATOMS), key="value", rng=0)
    print(result)
    return result.funl


if __name__ == "__main__":
    print("The lowest is the pentagonal bipyramid. The energies are", shapes())
