"""The residuals of a fit and their Jacobian, in full and before any loss, at points of the unit cube."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._compile import Matrix, kernel
from .._linalg.vectors import new_vectors
from .._objective.evaluator import UNLIMITED, Evaluator, own_value_at
from .._objective.jacobian import exact_jacobian_at
from .._objective.vector import VectorObjective

_MOST_KEPT = 2**20  # The kept answers go into checkpoints, so they have at most this many floats.


class Slopes(NamedTuple):
    """The residuals and their Jacobian at k points, with m residuals and n variables."""

    residuals: Array  # (k, m)
    jacobian: Array  # (k, n, m)
    errors: Array  # (k, n). The length of each column's error, which is infinite if it is unknown.


@kernel
def _read_vectors(evaluator: Evaluator, points: Matrix, out: Matrix) -> None:
    for k in range(len(points)):
        is_defined = own_value_at(evaluator, points[k]) < math.inf
        for i in range(out.shape[1]):
            out[k, i] = evaluator.residuals.raw[i] if is_defined else math.nan


@kernel
def _read_slopes(evaluator: Evaluator, points: Matrix, out: Matrix) -> None:
    """For each point, write a row of residuals, and then a row of slopes for each variable."""
    residuals, dim = evaluator.residuals, evaluator.dim
    for k in range(len(points)):
        exact_jacobian_at(evaluator, points[k])
        for row in range(dim + 1):
            read = residuals.jacobian[row - 1] if row else residuals.values
            for i in range(out.shape[1]):
                out[k * (dim + 1) + row, i] = read[i]


class Sampler:
    """Calls the function, and counts the calls in `evaluator`. The caller must see to the budget.

    What a plain Python function returns is kept in `answers`, by point. A resumed run reads those in place of
    calling again, and counts them as calls, so that its counts are those of an unbroken run.
    """

    def __init__(self, objective: VectorObjective, answers: dict[bytes, Array]) -> None:
        self.objective, self._answers = objective.without_loss(), answers
        self.evaluator = self.objective.new_evaluator(objective.count)
        self.evaluator.allowance = UNLIMITED

    def _padded(self, points: Array) -> Array:
        rows = new_vectors(*points.shape)
        rows[:, : points.shape[1]] = points
        return rows

    def _ask(self, point: Array, out: Array) -> None:
        if (key := point.tobytes()) in self._answers:
            out[0] = self._answers[key]
            self.evaluator.nfev += 1
            self.evaluator.njev += self.objective.gradients_a_call
            return
        _read_vectors(self.evaluator, self._padded(point[None]), out)
        if (len(self._answers) + 1) * out.size <= _MOST_KEPT:
            self._answers[key] = out[0].copy()

    def vectors(self, points: Array) -> Array:
        """The function's own residuals, in a row for each point. Undefined ones are not finite."""
        objective, evaluator = self.objective, self.evaluator
        out = np.empty((len(points), objective.count))
        if objective.vectorized is None and not objective.is_compiled:
            for k, point in enumerate(points):
                self._ask(point, out[k : k + 1])
            return out
        if objective.vectorized is None:
            _read_vectors(evaluator, self._padded(points), out)
            return out
        for batch in objective.vectorized.batches(len(points)):
            evaluator.nfev += len(points[batch])
            evaluator.njev += len(points[batch]) * objective.gradients_a_call
            out[batch] = objective.batch_vectors(points[batch])
        return out

    def exact_slopes(self, points: Array) -> Slopes:
        """Read the tape or the user's `jac`. A tape may reorder or negate residuals, with their slopes."""
        out = np.empty((len(points), 1 + points.shape[1], self.objective.count))
        _read_slopes(self.evaluator, self._padded(points), out.reshape(-1, out.shape[2]))
        return Slopes(out[:, 0], out[:, 1:], np.where(np.isfinite(out[:, 1:]).all(axis=2), 0.0, math.inf))
