"""The values of the user's own function outside a run, such as for plots or to recognise it again."""

import functools

import numpy as np

from .._arrays import Array
from .._compile import Matrix, Vector, kernel
from .._linalg.vectors import new_vectors
from .._tuning import inputs as tuned
from .evaluator import Evaluator, own_value_at
from .objective import Objective

_AT_ONCE = 256  # points in one call of a kernel; Ctrl-C gets through between calls
SINGLE_ERROR = 1e-5  # of a value in single precision, from one batch to another: about a hundred roundings


@kernel
def own_value(evaluator: Evaluator, x: Vector) -> float:
    """`own_value_at`, for Python to call."""
    return own_value_at(evaluator, x)


@kernel
def _own_values(evaluator: Evaluator, points: Matrix, out: Vector) -> None:
    for k in range(len(points)):
        out[k] = own_value_at(evaluator, points[k])


def padded_rows(points: Array) -> Array:
    """A copy of some points of the unit cube, as kernels take them."""
    rows = new_vectors(*points.shape)
    rows[:, : points.shape[1]] = points
    return rows


def _batch_values(objective: Objective, points: Array) -> Array:
    with np.errstate(over="ignore"):
        values = objective.batch_vectors(points)
        if objective.is_vector:
            values = np.square(objective.loss.times(objective.gain).softened(values)).sum(axis=1)
    return np.where(np.isfinite(values), values, np.inf)


def values_at(objective: Objective, points: Array) -> Array:
    """The values at rows of the unit cube, which are infinite where the function is undefined."""
    if objective.vectorized is not None and len(points) > 1:
        batches = objective.vectorized.batches(len(points))
        return np.concatenate([_batch_values(objective, points[batch]) for batch in batches])
    evaluator, values = objective.new_evaluator(), np.empty(len(points))
    evaluator.allowance = len(points)
    for first in range(0, len(points), _AT_ONCE):
        _own_values(evaluator, padded_rows(points[first : first + _AT_ONCE]), values[first:])
    return values


def vectors_at(objective: Objective, points: Array) -> Array:
    """As `values_at`, with a row of residuals for each point."""
    evaluator, vectors = objective.new_evaluator(), np.empty((len(points), objective.count))
    evaluator.allowance = len(points)
    for x, vector in zip(padded_rows(points), vectors, strict=True):
        own_value(evaluator, x)
        vector[:] = evaluator.residuals.raw
    return vectors


def spread_over(count: int, most: int = tuned.STORED_POINTS) -> list[int]:
    """The places of a few items among this many, the first and last included."""
    return np.linspace(0, count - 1, min(most, count)).astype(int).tolist()


@functools.lru_cache(16)
def _frozen_stream(length: int) -> Array:
    """The numbers are cached, since seeding a generator takes as long as dozens of cheap calls."""
    return np.random.RandomState(1).random_sample(length)


def probe_points(dim: int, count: int = 3) -> Array:
    """Random points of the unit cube that are the same in every release, so files can hold their values."""
    return _frozen_stream(count * dim).reshape(count, dim).copy()
