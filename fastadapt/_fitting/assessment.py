"""Measuring the errors of fits. On the way, Gauss-Newton steps *polish* each fit to its last digits."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from .._arrays import Array, Mask, Table
from .._linalg.vectors import new_vectors
from .._objective.constraint_rows import measure
from .._objective.instance import Instance
from .._objective.vector import VectorObjective
from .._tuning import fit_errors as tuned
from .covariance import Limits, Spread, spread_of
from .differences import CALLS, Differences
from .drains import FlatSet
from .sampler import Sampler, Slopes


def record_type(size: int) -> np.dtype[np.void]:
    """The record of a fit in `size` variables, in the user's units. Checkpoints store these."""
    return np.dtype(
        [
            ("x", "f8", (size,)),
            ("value", "f8"),
            ("slack", "f8"),  # How far the value may be above the true minimum.
            ("rank", "i8"),
            ("is_on_bound", "?"),
            ("matters", "?", (size,)),  # The fit would be much worse with this variable at 0.
            ("misfit", "f8"),  # The value as the kernels see it, with any gain on the residuals.
            ("stderr", "f8", (size,)),  # These hold if each of those residuals has the deviation 1.
            ("correlation", "f8", (size, size)),
        ]
    )


def price_of(model: Instance) -> int:
    """The calls that measuring one fit usually takes, of the function or of the constraints."""
    dim = model.box.dim
    own = 0 if model.objective.has_tape else 1 + CALLS * model.objective.gradient_calls
    return max(own, (1 + 2 * dim) * bool(model.constraint_functions)) * (dim > 0)


class Assessment:
    """Measures fits within a given number of calls. `answers` are as in `Sampler`."""

    def __init__(self, model: Instance, answers: dict[bytes, Array]) -> None:
        self._model, self._box = model, model.box
        self._sampler = Sampler(cast(VectorObjective, model.objective), answers)
        self.gate = self._sampler.evaluator  # It counts the calls.
        self._loss = model.objective.loss.times(model.objective.gain)
        self._constraints = None if model.constraints is None else model.constraints.new_rows(self.gate)
        self._limit, self._noise = 0, 0.0
        self._free_ways: dict[bytes, Array] = {}  # The free directions at each flat row, in the unit cube.

    @property
    def _room(self) -> int:
        return self._limit - self.gate.nfev

    @property
    def may_be_cut(self) -> bool:
        """Whether a larger budget might have changed the last records."""
        return self._room < max(price_of(self._model), 1 + CALLS * self._box.dim)

    def _scales(self, xl: Array) -> Array:
        """The derivatives of the user's free variables by the cube's."""
        return self._box.width * np.where(self._box.is_log, xl[:, self._box.axes], 1.0)

    def _limits(self, points: Array, active: Mask) -> Limits:
        """The bounds and constraints at each point. A constraint that is undefined has NaN as its normal."""
        dim, rows, constraints = self._box.dim, self._constraints, self._model.constraints
        gaps = np.minimum(points, 1 - points)
        is_near = gaps <= tuned.ROW_ERROR
        bounds, gaps = np.eye(dim) * (np.sign(0.5 - points) * is_near)[:, None], gaps * is_near
        if rows is None or constraints is None:
            return Limits(bounds, gaps, np.zeros(dim, bool))
        normals, slacks = np.zeros((len(points), rows.count, dim)), np.zeros((len(points), rows.count))
        (x,), order = new_vectors(1, dim), constraints.as_given
        for k in np.flatnonzero(active.any(axis=1)):
            x[:dim] = points[k]
            is_measured, self.gate.stopped = measure(rows, x, True), False
            above, below = (rows.values - rows.low)[order], (rows.high - rows.values)[order]
            signs = (
                np.where(above < below, 1.0, -1.0) * active[k] if is_measured else np.full(rows.count, np.nan)
            )
            normals[k], slacks[k] = rows.normals[order, :dim] * signs[:, None], np.minimum(above, below)
        return Limits(
            np.concatenate([bounds, normals], 1),
            np.concatenate([gaps, np.where(active, slacks, 0.0)], 1),
            np.r_[np.zeros(dim, bool), (rows.low == rows.high)[order]],
        )

    def _by_differences(self, points: Array, sizes: Array, judge: Callable[[Slopes], Spread]) -> Spread:
        differences = Differences(self._sampler, points, sizes, self._noise)
        differences.measure(self._room - CALLS * points.size)
        spread = judge(differences.slopes)
        wanted = tuned.CLEARANCE_IN_NOISE if self._noise else tuned.CLEARANCE
        for _ in range(tuned.MOST_RETRIES):
            if not differences.improve(np.flatnonzero(spread.clearance < wanted), self._room):
                break
            spread = judge(differences.slopes)
        return spread

    def _spread(self, points: Array, sizes: Array, is_flat: Mask, active: Mask) -> Spread:
        limits = self._limits(points, active)
        is_unknown = ~np.isfinite(limits.normals).all(axis=(1, 2))
        limits.normals[is_unknown] = limits.slacks[is_unknown] = 0.0

        def judge(slopes: Slopes) -> Spread:
            return spread_of(slopes, self._loss, limits, sizes, is_flat, self._noise)

        if self._model.objective.gradient_calls:
            spread = self._by_differences(points, sizes, judge)
        else:
            spread = judge(self._sampler.exact_slopes(points))
            # Differences stand in where an exact slope is infinite.
            if np.isnan(spread.root).any() and len(points) + CALLS * points.size <= self._room:
                spread = self._by_differences(points, sizes, judge)
        spread.root[is_unknown] = math.nan
        return spread

    def _write(self, fits: Table, spread: Spread, sizes: Array) -> None:
        axes, lengths = self._box.axes, np.hypot.reduce(spread.root, axis=2)
        units = spread.root / np.where(lengths > 0, lengths, 1.0)[..., None]
        fits["stderr"][:, axes] = np.where(spread.is_free, math.inf, lengths * self._scales(fits["x"]))
        fits["correlation"][:, axes[:, None], axes] = units @ units.swapaxes(1, 2)
        fits["rank"], fits["misfit"] = spread.rank, spread.misfit
        terms = sizes * spread.lengths
        slight = tuned.SLIGHT_TERM * (np.sqrt(spread.misfit) + terms.max(axis=1))
        fits["matters"][:, axes] = terms > slight[:, None]
        is_near = np.abs(spread.step).max(axis=1) < tuned.LONGEST_POLISH
        fits["slack"] = self._model.objective.in_own_units(2 * spread.fall * is_near + spread.rounding)

    def _misfits(self, points: Array) -> Array:
        return np.square(self._loss.softened(self._sampler.vectors(points))).sum(axis=1)

    def _is_feasible(self, point: Array) -> bool:
        if (rows := self._constraints) is None:
            return True
        (x,) = new_vectors(1, len(point))
        x[: len(point)] = point
        is_measured, self.gate.stopped = measure(rows, x, False), False
        return is_measured and bool(((rows.low <= rows.values) & (rows.values <= rows.high)).all())

    def _values(self, points: Array) -> Array:
        """The values in the user's units. They are NaN at infeasible points, and once no call is left."""
        values = np.full(len(points), math.nan)
        rows = np.flatnonzero([self._is_feasible(point) for point in points[: max(self._room, 0)]])
        if len(rows):
            values[rows] = self._model.objective.in_own_units(self._misfits(points[rows]))
        return values

    def _polish(self, fits: Table, points: Array, spread: Spread, is_due: Mask) -> Mask:
        """Take the steps that are short, cross no bound and raise no value. Returns which fits moved."""
        ends, has_moved = points + spread.step, np.zeros(len(fits), bool)
        is_slight = spread.fall < tuned.SLIGHT_GAIN * spread.misfit / self._model.objective.count
        longest = np.where(is_slight, tuned.LONGEST_SLIGHT_POLISH, tuned.LONGEST_POLISH)[:, None]
        is_sound = (np.abs(spread.step) < longest) & (ends >= 0) & (ends <= 1)
        rows = np.flatnonzero(is_due & is_sound.all(axis=1))[: max(self._room, 0)]
        if len(rows):
            misfits = self._misfits(ends[rows])
            has_moved[rows] = is_lower = misfits < (spread.misfit + spread.rounding)[rows]
            fits["x"][has_moved] = self._box.from_unit(ends[has_moved])
            fits["misfit"][has_moved] = misfits[is_lower]
            fits["value"][has_moved] = self._model.objective.in_own_units(misfits[is_lower])
        return has_moved

    def _assess(self, fits: Table, is_flat: Mask, active: Mask, polishes: int) -> None:
        points = self._box.to_unit(fits["x"])
        sizes = np.abs(fits["x"][:, self._box.axes]) / self._scales(fits["x"])
        spread = self._spread(points, sizes, is_flat, active)
        self._write(fits, spread, sizes)
        is_on_bound = spread.holds[:, : self._box.dim] | (np.minimum(points, 1 - points) == 0)
        fits["is_on_bound"] = is_flat | is_on_bound.any(axis=1)
        for k in np.flatnonzero(is_flat):
            ways = spread.free_ways[k].T[spread.free_ways[k].any(axis=0)]
            ways = ways / np.hypot.reduce(ways, axis=1)[:, None]
            # Where several directions are free, a mixture of them may leave a set that each axis stays on.
            axes = np.eye(self._box.dim)[spread.is_free[k] & (len(ways) > 1)]
            self._free_ways[fits["x"][k].tobytes()] = np.concatenate([axes, ways])
        if not polishes:
            return
        # `shares` bounds how much the step changes any variable, relative to its size or to its error.
        lengths = np.hypot.reduce(spread.root, axis=2)
        deviations = np.sqrt(spread.misfit / self._model.objective.count)[:, None]
        reach = np.nan_to_num(lengths / np.maximum(sizes, lengths * deviations)).max(axis=1)
        shares = np.sqrt(spread.fall) * reach
        is_due = shares > tuned.WORTH_A_CALL
        is_due |= spread.fall > tuned.WORTH_A_CALL * spread.misfit + spread.rounding
        is_due &= ~is_flat & ~spread.is_free.any(axis=1)
        has_moved = self._polish(fits, points, spread, is_due)
        rows = np.flatnonzero(has_moved & (shares > tuned.WORTH_A_JACOBIAN))
        if len(rows) and len(rows) * price_of(self._model) <= self._room:
            again = fits[rows]
            self._assess(again, is_flat[rows], active[rows], polishes - 1)
            fits[rows] = again

    def of(self, xl: Array, funl: Array, is_flat: Mask, active: Mask, noise: float, room: int) -> Table:
        """Measure these rows within `room` calls, which must cover their price, and return their records.

        `noise` is the deviation of one residual, as the kernels see it.
        """
        fits = np.zeros(len(xl), record_type(xl.shape[1]))
        fits["x"], fits["value"], self._noise = xl, funl, noise
        self.gate.allowance = self._limit = self.gate.nfev + room
        may_polish = self._constraints is None and not noise
        if self._box.dim:
            with np.errstate(all="ignore"):
                self._assess(fits, is_flat, active, tuned.MOST_POLISHES if may_polish else 0)
        return fits

    def drains(self, x: Array, value: float, error: float, best: Array, room: int) -> bool:
        """Whether the flat set of a row that has been assessed is seen to drain, within `room` calls."""
        self.gate.allowance = self._limit = self.gate.nfev + room
        point, target = self._box.to_unit(np.array([x, best]))
        ways = self._free_ways.get(x.tobytes(), np.zeros((0, len(point))))
        with np.errstate(all="ignore"):
            return FlatSet(self._values, point, value, error).drains(ways, target)
