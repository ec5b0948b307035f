"""Every way in which an arm with a turning base, a shoulder and an elbow reaches a point."""

import math

import numba
import numpy as np

import fastadapt

UPPER_ARM, FOREARM = 1.0, 0.8
TARGET = np.array([0.9, 0.6, 0.5])


@numba.njit
def hand(angles: np.ndarray) -> np.ndarray:
    base, shoulder, elbow = angles
    reach = UPPER_ARM * math.cos(shoulder) + FOREARM * math.cos(shoulder + elbow)
    height = UPPER_ARM * math.sin(shoulder) + FOREARM * math.sin(shoulder + elbow)
    return np.array([reach * math.cos(base), reach * math.sin(base), height])


@numba.njit
def miss(angles: np.ndarray, target: np.ndarray) -> np.ndarray:
    return hand(angles) - target


def poses() -> np.ndarray:
    joints = dict.fromkeys(("base", "shoulder", "elbow"), fastadapt.Periodic(-math.pi, math.pi))
    result = fastadapt.roots(miss, joints, args=(TARGET,), rng=0)
    print(result)
    return result.xl


if __name__ == "__main__":
    print("Base, shoulder and elbow, in degrees:", np.degrees(poses()).round(2), sep="\n")
