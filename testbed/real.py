"""A fit and a cluster, as users write them, and with gradients by hand."""

import math
from typing import Any

import numba
import numpy as np

FIT_BOX = [(0.1, 5), (0, 2), (0.5, 6), (-3, 3)]


def fit_data(count: int) -> tuple[Any, Any]:
    t = np.linspace(0, 10, count)
    return t, 2 * np.exp(-0.3 * t) * np.sin(2.5 * t + 0.4) + np.random.default_rng(0).normal(0, 0.05, count)


def fit_residuals(x: Any, t: Any, y: Any) -> Any:
    return x[0] * np.exp(-x[1] * t) * np.sin(x[2] * t + x[3]) - y


def fit_with_arrays(x: Any, t: Any, y: Any) -> float:
    return np.sum((x[0] * np.exp(-x[1] * t) * np.sin(x[2] * t + x[3]) - y) ** 2)


def fit_with_loop(x: Any, t: Any, y: Any) -> float:
    total = 0.0
    for i in range(len(t)):
        total += (x[0] * math.exp(-x[1] * t[i]) * math.sin(x[2] * t[i] + x[3]) - y[i]) ** 2
    return total


@numba.njit
def fit_by_hand(x: Any, grad: Any, t: Any, y: Any) -> float:
    total = by_a = by_b = by_c = by_d = 0.0
    a, b, c, d = x[0], x[1], x[2], x[3]
    for i in range(len(t)):
        decay, sine, cosine = math.exp(-b * t[i]), math.sin(c * t[i] + d), math.cos(c * t[i] + d)
        residual = a * decay * sine - y[i]
        total += residual * residual
        by_a += residual * decay * sine
        by_b -= residual * decay * sine * t[i]
        by_c += residual * decay * cosine * t[i]
        by_d += residual * decay * cosine
    grad[0], grad[1], grad[2], grad[3] = 2 * by_a, 2 * a * by_b, 2 * a * by_c, 2 * a * by_d
    return total


def cluster_box(atoms: int) -> list[tuple[float, float]]:
    return [(-2.5, 2.5)] * (3 * atoms)


@numba.njit(error_model="numpy")
def cluster(x: Any) -> float:
    """The Lennard-Jones energy."""
    total = 0.0
    for i in range(0, len(x), 3):
        for j in range(0, i, 3):
            apart_sq = (x[i] - x[j]) ** 2 + (x[i + 1] - x[j + 1]) ** 2 + (x[i + 2] - x[j + 2]) ** 2
            attraction = 1 / apart_sq**3
            total += 4 * attraction * (attraction - 1)
    return total


@numba.njit(error_model="numpy")
def cluster_by_hand(x: Any, grad: Any) -> float:
    total = 0.0
    grad[:] = 0.0
    for i in range(0, len(x), 3):
        for j in range(0, i, 3):
            u, v, w = x[i] - x[j], x[i + 1] - x[j + 1], x[i + 2] - x[j + 2]
            inverse = 1 / (u * u + v * v + w * w)
            attraction = inverse**3
            total += 4 * attraction * (attraction - 1)
            pull = 24 * attraction * (1 - 2 * attraction) * inverse
            for k, gap in enumerate((u, v, w)):
                grad[i + k] += pull * gap
                grad[j + k] -= pull * gap
    return total


def is_shape(x: Any) -> bool:
    """By the gradient written by hand: it vanishes, and the Hessian is positive but for six rigid motions."""

    def gradient(at: Any) -> Any:
        cluster_by_hand(at, grad := np.zeros(len(at)))
        return grad

    hessian = np.array([gradient(x + step) - gradient(x - step) for step in 1e-5 * np.eye(len(x))]) / 2e-5
    curvatures = np.linalg.eigvalsh(hessian)
    return bool(np.abs(gradient(x)).max() < 1e-4 and curvatures[0] > -1e-3 and curvatures[6] > 1e-3)
