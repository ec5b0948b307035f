"""A Jacobian by differences of the fourth order, each column with a step of its own and a measured error.

Five points give the slope, and their fourth difference its error: that shows noise and truncation alike.
"""

import math

import numpy as np

from .._arrays import Array, Indices, Mask
from .._tuning import fit_errors as tuned
from .sampler import Sampler, Slopes

CALLS = 4  # One column takes this many calls.
_OFFSETS = np.arange(-2, 3)
# These weights give the third and the fourth difference of the five values.
_THIRD, _FOURTH = np.array([-0.5, 1, 0, -1, 0.5]), np.array([1.0, -4, 6, -4, 1])


def _weights(offsets: Array) -> Array:
    """For each row of offsets, the weights that turn the values there into the slope at 0."""
    unit = np.abs(offsets).max(axis=1, keepdims=True)
    powers = (offsets / unit)[:, None, :] ** np.arange(len(_OFFSETS))[:, None]
    return np.linalg.inv(powers)[:, :, 1] / unit


class Differences:
    """The Jacobians at some points of the unit cube.

    `sizes` has the magnitude of each variable, as a share of its range. `noise` is that of one residual.
    """

    def __init__(self, sampler: Sampler, points: Array, sizes: Array, noise: float) -> None:
        self._sampler, self._points, self._noise = sampler, points, noise
        self._shortest = min(tuned.LEAST_STEPS * sampler.evaluator.least_step, tuned.LONGEST_STEP)
        first = tuned.FIRST_STEP_IN_NOISE if noise else tuned.FIRST_STEP
        sizes = np.where(sizes > 0, sizes.clip(max=1), tuned.SIZE_OF_ZERO)
        self._steps = (first * sizes).clip(self._shortest)
        self._factors = np.ones(points.shape)  # Each next step is the last times this; 1 means no next try.
        residuals = sampler.vectors(points)
        jacobian = np.zeros((*points.shape, residuals.shape[1]))
        self.slopes = Slopes(residuals, jacobian, np.full(points.shape, math.inf))

    def _stencils(self, rows: Indices, axis: int, steps: Array, shifts: Array) -> tuple[Array, Array]:
        """Call the function. Returns the offsets as the user's floats round them, and the changes there."""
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
        """Measure one column at these rows. Up to `spare` further calls may avoid undefined values."""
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
        sizes = np.linalg.norm(columns, axis=1)
        is_coarse = ~(errors <= tuned.COARSE * sizes) & ~(scatter < tuned.EXPLAINED_BY_NOISE * known)
        self._enter(rows, axis, steps, columns, errors, is_coarse | (fourth < tuned.SMOOTH_RATIO * third))

    def _enter(
        self, rows: Indices, axis: int, steps: Array, columns: Array, errors: Array, is_too_long: Mask
    ) -> None:
        """Keep the columns that are better than before, and plan the next try.

        The first try says whether a shorter or a longer step is due. Steps go on that way while it helps.
        """
        _, jacobian, best = self.slopes
        factors, before = self._factors[rows, axis], np.linalg.norm(jacobian[rows, axis], axis=1)
        sizes = np.linalg.norm(columns, axis=1)
        is_better = (errors < math.inf) & ((before == 0) | (errors * before < best[rows, axis] * sizes))
        kept = rows[is_better]
        jacobian[kept, axis], best[kept, axis] = columns[is_better], errors[is_better]
        factors = np.where(factors == 1, tuned.STEP_FACTOR ** np.where(is_too_long, -1.0, 1.0), factors)
        goes_on = is_better | (best[rows, axis] == math.inf)
        goes_on &= (self._shortest <= steps * factors) & (steps * factors <= tuned.LONGEST_STEP)
        self._steps[rows, axis], self._factors[rows, axis] = steps, np.where(goes_on, factors, 1.0)

    def measure(self, spare: int) -> None:
        """Measure every column once. That takes `CALLS` calls for each, and at most `spare` more in all."""
        rows, evaluator = np.arange(len(self._points)), self._sampler.evaluator
        for axis in range(self._points.shape[1]):
            before = evaluator.nfev + CALLS * len(rows)
            self._try(rows, axis, self._steps[:, axis].copy(), spare)
            spare -= evaluator.nfev - before

    def improve(self, rows: Indices, room: int) -> bool:
        """Try other steps at these rows, within `room` calls. Returns False if none was left to try."""
        evaluator, began = self._sampler.evaluator, self._sampler.evaluator.nfev
        for axis in range(self._points.shape[1]):
            own = rows[self._factors[rows, axis] != 1]
            spare = room - (evaluator.nfev - began) - CALLS * len(own)
            if len(own) and spare >= 0:
                self._try(own, axis, self._steps[own, axis] * self._factors[own, axis], spare)
        return evaluator.nfev > began
