"""Values of the user's own function outside a run: for plots, and to recognise a stored run's objective."""

import functools
from typing import Any

import numpy as np

from .._arrays import Array
from .._compile.hints import Matrix, Vector
from .._compile.jit import kernel
from .._linalg.vectors import new_vectors
from .evaluator import Evaluator, own_value_at
from .noise.level import value_deviation
from .objective import Objective

_AT_ONCE = 256  # points in one kernel call; Ctrl-C gets through between calls
PROBES = 6  # stored minima, and as many other points, whose values an objective must reproduce
# Room for another machine's rounding. The second is for a value that has cancelled to nearly 0.
_SHARE_OF_VALUE, _SHARE_OF_SPREAD = 1e-11, 1e-7
SINGLE_ERROR = 1e-5  # of a value in single precision, from one batch to another: about a hundred roundings
_REPEATS, _DEVIATIONS = 4, 20  # so few measure a spread poorly, and a false refusal would cost a whole run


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


def _noise_of_batches(count: int, deviation: float, stored: Array) -> Array:
    """Coarse rounding repeats itself at one point, but not in another batch."""
    sizes = np.where(np.isfinite(stored), np.abs(stored), 0.0)
    own = np.array([value_deviation(count, deviation, size) for size in sizes.tolist()])
    return _DEVIATIONS * own + SINGLE_ERROR * sizes


def changed_value(
    objective: Objective, points: Array, stored: Array, slack: Array | float = 0.0, noise: float = 0.0
) -> str:
    """Words for the first stored value that the objective does not reproduce; or nothing.

    `noise` is the deviation that the stored run knew of.
    """
    finite = stored[np.isfinite(stored)]
    allowed = slack + _SHARE_OF_SPREAD * (np.ptp(finite) if len(finite) else 0.0)
    if noise > 0 and objective.vectorized is not None:
        allowed = allowed + _noise_of_batches(objective.count, noise, stored)
    values = values_at(objective, points)
    changed = np.flatnonzero(~np.isclose(values, stored, _SHARE_OF_VALUE, allowed))
    if len(changed) and not np.array_equal(again := values_at(objective, points), values):
        with np.errstate(invalid="ignore"):  # it has random noise, which may grow with the value
            repeats = np.array([values, again, *(values_at(objective, points) for _ in range(_REPEATS - 2))])
            spread = np.nan_to_num(repeats.std(axis=0, ddof=1))
        allowed = allowed + _DEVIATIONS * np.maximum(spread, np.median(spread))
        changed = np.flatnonzero(~np.isclose(values, stored, _SHARE_OF_VALUE, allowed))
    return (
        f"a value that was {stored[changed[0]]:.9g} is now {values[changed[0]]:.9g}" if len(changed) else ""
    )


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
