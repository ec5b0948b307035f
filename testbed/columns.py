"""Formulas that take one point or a column for each of many, in NumPy or in JAX: `xp` is either."""

from typing import Any

import numpy as np

_TERMS = np.arange(1.0, 6.0)
_RANDOM = np.random.RandomState(0)
_LAYERS = [(_RANDOM.normal(0, 2 / np.sqrt(m), (m, 64)), _RANDOM.normal(0, 1, 64)) for m in (4, 64, 64)]


def camel(xp: Any, x: Any) -> Any:
    u, v = x[0], x[1]
    return (4 - 2.1 * u**2 + u**4 / 3) * u**2 + u * v + (4 * v**2 - 4) * v**2


def himmelblau(xp: Any, x: Any) -> Any:
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def rosenbrock(xp: Any, x: Any) -> Any:
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def rastrigin(xp: Any, x: Any) -> Any:
    return xp.sum(x**2 - 10 * xp.cos(2 * np.pi * x) + 10, axis=0)


def shubert(xp: Any, x: Any) -> Any:
    return -xp.sum(_TERMS * xp.sin((_TERMS + 1) * x[..., None] + _TERMS), axis=(0, -1))


def griewank(xp: Any, x: Any) -> Any:
    roots = np.sqrt(np.arange(1.0, len(x) + 1))
    return xp.sum(x**2, axis=0) / 200 - xp.prod(xp.cos(x.T / roots), axis=-1) + 1


def ackley(xp: Any, x: Any) -> Any:
    """With its tip rounded off."""
    cone = xp.exp(-0.2 * xp.sqrt(xp.mean(x**2, axis=0) + 0.01))
    return 20 + np.e - 20 * cone - xp.exp(xp.mean(xp.cos(2 * np.pi * x), axis=0))


def torsions(xp: Any, x: Any) -> Any:
    """A chain of angles, each with three states and a pull towards its neighbour."""
    own = 1.4 * (1 + xp.cos(x)) - 0.3 * (1 - xp.cos(2 * x)) + 3 * (1 + xp.cos(3 * x))
    return xp.sum(own, axis=0) + xp.sum(0.6 * xp.cos(x[1:] - x[:-1]) + 0.2 * xp.sin(x[1:] + x[:-1]), axis=0)


def network(xp: Any, x: Any) -> Any:
    """Three layers of 64 units with random weights, in a bowl."""
    units = x.T
    for weights, biases in _LAYERS:
        units = xp.tanh(units @ weights + biases)
    return xp.sum(units, axis=-1) + xp.sum(x**2, axis=0)


CASES = {
    "camel": (camel, [(-3, 3), (-2, 2)]),
    "rastrigin": (rastrigin, [(-5.12, 5.12)] * 2),
    "shubert": (shubert, [(-10, 10)] * 2),
    "ackley, 3-D": (ackley, [(-3.3, 3.3)] * 3),
    "griewank, 5-D": (griewank, [(-5, 5)] * 5),
    "torsions, 6-D": (torsions, [(0.3, 6.0)] * 6),
    "network, 4-D": (network, [(-2, 2)] * 4),
}
SMALL = {"himmelblau": (himmelblau, [(-5, 5)] * 2), "rosenbrock": (rosenbrock, [(-2, 2)] * 2)}
