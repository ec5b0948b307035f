"""A Jacobian by differences of the fourth order, each column with a step of its own and a measured error.

Five points give the slope, and their fourth difference its error: that shows noise and truncation alike.
"""

import math

import numpy as np

from .._arrays import Array, Indices
from .sampler import Sampler, Slopes

CALLS = 4  # for a column
_OFFSETS = np.arange(-2, 3)
_THIRD, _FOURTH = np.array([-0.5, 1, 0, -1, 0.5]), np.array([1.0, -4, 6, -4, 1])
# Of a variable's own size: truncation is then near 1e-12 for a model that changes over that size, and
# rounding is as small. In noise the step must be longer.
_FIRST_STEP, _FIRST_STEP_IN_NOISE = 1e-4, 5e-3
_SIZE_OF_ZERO = 1e-3  # of the box: that of a variable which is 0
_LONGEST_STEP = 0.05  # of the box, so that a stencil fits in beside any point
_FACTOR = 12  # between two tries: truncation changes by its cube
_LEAST_STEPS = 4  # of those that the user's floats resolve
_FINE = 1e-11  # a relative error that no other step would lower by much
_COARSE = 0.03  # with this much, the step spans a feature of the model, unless noise is known to explain it


def _weights(offsets: Array) -> Array:
    """That give the slope at 0 from the values at each row of offsets."""
    unit = np.abs(offsets).max(axis=1, keepdims=True)
    powers = (offsets / unit)[:, None, :] ** np.arange(len(_OFFSETS))[:, None]
    return np.linalg.inv(powers)[:, :, 1] / unit


class Differences:
    """At rows of the cube. `sizes` are those of the variables, in the cube; `noise` is a residual's."""

    def __init__(self, sampler: Sampler, points: Array, sizes: Array, noise: float) -> None:
        self._sampler, self._points, self._noise = sampler, points, noise
        self._shortest = min(_LEAST_STEPS * sampler.evaluator.least_step, _LONGEST_STEP)
        first = _FIRST_STEP_IN_NOISE if noise else _FIRST_STEP
        self._steps = (first * np.where(sizes > 0, sizes.clip(max=1), _SIZE_OF_ZERO)).clip(self._shortest)
        self._factors = np.ones(points.shape)  # for the next try; 1 where there is to be none
        self._has_turned = np.zeros(points.shape, bool)
        self.scatter = np.full(len(points), math.inf)  # the least that any stencil has shown in a residual
        residuals = sampler.vectors(points)
        jacobian = np.zeros((*points.shape, residuals.shape[1]))
        self.slopes = Slopes(residuals, jacobian, np.full(points.shape, math.inf))

    def _stencils(self, rows: Indices, axis: int, steps: Array, shifts: Array) -> tuple[Array, Array]:
        """The offsets as the user's floats round them, and the changes of the residuals there."""
        box, offsets = self._sampler.objective.box, (_OFFSETS + shifts[:, None]) * steps[:, None]
        points = np.repeat(self._points[rows, None], len(_OFFSETS), 1)
        points[..., axis] = (points[..., axis] + offsets).clip(0, 1)
        values = np.repeat(self.slopes.residuals[rows, None], len(_OFFSETS), 1)
        values[offsets != 0] = self._sampler.vectors(points[offsets != 0])
        values -= self.slopes.residuals[rows, None]
        if not (box.is_log[axis] or box.is_periodic[axis]):
            own = box.from_unit(points.reshape(-1, box.dim))[:, box.axes[axis]].reshape(offsets.shape)
            rounded = (own - own[offsets == 0][:, None]) / box.width[axis]
            offsets = np.where((np.diff(rounded) > 0).all(axis=1, keepdims=True), rounded, offsets)
        return offsets, values

    def _try(self, rows: Indices, axis: int, steps: Array, spare: float) -> None:
        """Keep the columns that are better than before, and plan the next try. It may add `spare` calls."""
        x = self._points[rows, axis]
        shifts = 2 * (x < 2 * steps) - 2 * (1 - x < 2 * steps)
        offsets, changes = self._stencils(rows, axis, steps, shifts)
        # Beyond a constraint the function may be undefined.
        is_defined = np.isfinite(changes.sum(axis=2))
        sides = np.asarray(2 * is_defined[:, 3:].all(axis=1) - 2 * is_defined[:, :2].all(axis=1))
        again = np.flatnonzero((shifts == 0) & (sides != 0) & (np.abs(x + 2 * sides * steps - 0.5) <= 0.5))
        if 0 < CALLS * len(again) <= spare:
            offsets[again], changes[again] = self._stencils(rows[again], axis, steps[again], sides[again])
        weights = _weights(offsets)
        columns = np.einsum("kp,kpm->km", weights, changes)
        third, fourth = (np.linalg.norm(row @ changes, axis=1) for row in (_THIRD, _FOURTH))
        # A function that rounds coarsely may not have changed at all.
        known = self._noise * math.sqrt(changes.shape[2])
        scatter = np.nan_to_num(fourth / np.linalg.norm(_FOURTH), nan=math.inf, posinf=math.inf)
        errors = np.where(scatter > 0, scatter, known) * np.linalg.norm(weights, axis=1)
        shown = np.where(third > 0, scatter, math.inf) / math.sqrt(changes.shape[2])
        self.scatter[rows] = np.minimum(self.scatter[rows], shown)
        sizes = np.linalg.norm(columns, axis=1)
        is_too_long = (fourth < 0.5 * third) | (~(errors <= _COARSE * sizes) & ~(scatter < 10 * known))
        self._enter(rows, axis, steps, columns, errors, np.where(is_too_long, 1 / _FACTOR, _FACTOR))

    def _enter(
        self, rows: Indices, axis: int, steps: Array, columns: Array, errors: Array, ways: Array
    ) -> None:
        """Steps go on changing the way that helps. If the first change does not, the other way is tried."""
        _, jacobian, best = self.slopes
        factors, before = self._factors[rows, axis], np.linalg.norm(jacobian[rows, axis], axis=1)
        sizes, is_first = np.linalg.norm(columns, axis=1), factors == 1
        is_better = (errors < math.inf) & ((before == 0) | (errors * before < best[rows, axis] * sizes))
        kept = rows[is_better]
        jacobian[kept, axis], best[kept, axis] = columns[is_better], errors[is_better]
        moves_on = is_better | (best[rows, axis] == math.inf)
        self._steps[rows[moves_on], axis] = steps[moves_on]
        turned = np.where(self._has_turned[rows, axis], 1.0, 1 / factors)
        factors = np.where(is_first, ways, np.where(moves_on, factors, turned))
        self._has_turned[rows, axis] |= ~is_first
        following = self._steps[rows, axis] * factors
        is_done = (errors < _FINE * sizes) | (following < self._shortest) | (following > _LONGEST_STEP)
        self._factors[rows, axis] = np.where(is_done, 1.0, factors)

    def measure(self, spare: int) -> None:
        """Every column once, in `CALLS` each and at most `spare` more."""
        rows, evaluator = np.arange(len(self._points)), self._sampler.evaluator
        for axis in range(self._points.shape[1]):
            before = evaluator.nfev + CALLS * len(rows)
            self._try(rows, axis, self._steps[:, axis].copy(), spare)
            spare -= evaluator.nfev - before

    def improve(self, rows: Indices, room: int) -> bool:
        """Try other steps at these rows, within so many calls. False if none is left to try."""
        evaluator, began = self._sampler.evaluator, self._sampler.evaluator.nfev
        for axis in range(self._points.shape[1]):
            own = rows[self._factors[rows, axis] != 1]
            spare = room - (evaluator.nfev - began) - CALLS * len(own)
            if len(own) and spare >= 0:
                self._try(own, axis, self._steps[own, axis] * self._factors[own, axis], spare)
        return evaluator.nfev > began
