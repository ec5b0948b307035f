"""Values of the user's own function outside a run: for plots, and to recognise a stored run's objective."""

import functools
from typing import Any

import numpy as np

from .._arrays import Array
from .._compile.hints import Matrix, Vector
from .._compile.jit import kernel
from .._linalg.vectors import new_vectors
from .evaluator import Evaluator, own_value_at
from .objective import Objective

_AT_ONCE = 256  # points in one kernel call; Ctrl-C gets through between calls
PROBES = 6  # stored minima, and as many other points, whose values an objective must reproduce
SINGLE_ERROR = 1e-5  # of a value in single precision, from one batch to another: about a hundred roundings


@kernel
def own_value(evaluator: Evaluator, x: Vector) -> float:
    return own_value_at(evaluator, x)


@kernel
def _own_values(evaluator: Evaluator, points: Matrix, out: Vector) -> None:
    for k in range(len(points)):
        out[k] = own_value_at(evaluator, points[k])


def values_at(objective: Objective, points: Array) -> Array:
    """At rows of the unit cube; infinite where the function is undefined."""
    if objective.vectorized is not None and len(points) > 1:
        batches = objective.vectorized.batches(len(points))
        return np.concatenate([objective.batch_values(points[batch]) for batch in batches])
    evaluator, values = objective.new_evaluator(), np.empty(len(points))
    evaluator.allowance = len(points)
    rows = new_vectors(min(_AT_ONCE, len(points)), evaluator.dim)
    for first in range(0, len(points), _AT_ONCE):
        part = points[first : first + _AT_ONCE]
        rows[: len(part), : part.shape[1]] = part
        _own_values(evaluator, rows[: len(part)], values[first:])
    return values


def spread_over(count: int, most: int = PROBES) -> list[int]:
    """The places of a few items among this many, the first and last included."""
    return np.linspace(0, count - 1, min(most, count)).astype(int).tolist()


@functools.lru_cache(16)
def _frozen_stream(length: int) -> Array:
    """Seeding it takes as long as dozens of cheap calls."""
    return np.random.RandomState(1).random_sample(length)


def probe_points(dim: int, count: int = 3) -> Array:
    """Where an objective is sampled to be recognised. The stream is frozen, so later releases agree."""
    return _frozen_stream(count * dim).reshape(count, dim).copy()


def vectors_at(objective: Any, points: Array) -> Array:
    """As `values_at`, with a row of residuals for each point."""
    evaluator, x = objective.new_evaluator(), new_vectors(1, objective.box.dim)[0]
    evaluator.allowance, vectors = len(points), np.empty((len(points), objective.count))
    for point, vector in zip(points, vectors, strict=True):
        x[: len(point)] = point
        own_value(evaluator, x)
        vector[:] = evaluator.residuals.raw
    return vectors
