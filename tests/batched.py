"""Functions of a column for each point, which the tests of batches share."""

import numpy as np

BATCHES = {"vectorized": True, "rng": 0}


def equations(x):
    return np.array([x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7])


def jacobian(x):
    return np.array([[2 * x[0], 1 + 0 * x[0]], [1 + 0 * x[0], 2 * x[1]]])


def gradient(x):
    return 2 * np.einsum("ijk,ik->jk", jacobian(x), equations(x))


def ripples(x):
    return np.sum(x * x - 10 * np.cos(2 * np.pi * x), axis=0)


class Logged:
    def __init__(self, func):
        self.func, self.batches = func, []

    def __call__(self, x, *rest):
        self.batches.append(x)
        return self.func(x, *rest)

    @property
    def sizes(self):
        return [x.shape[1] for x in self.batches]
