"""Measuring the errors of fits: the calls that this takes, and the last digits that it adds to them."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from .._arrays import Array, Mask, Table
from .._linalg.vectors import new_vectors
from .._objective.constraint_rows import measure
from .._objective.evaluator import GradientSource
from .._objective.instance import Instance
from .._objective.vector import VectorObjective
from .covariance import Limits, Spread, spread_of
from .differences import CALLS, Differences
from .drains import FlatSet
from .sampler import Sampler, Slopes

_TRIES = 3  # of other steps for the differences
# They are tried until the errors are good to one part in so many.
_CLEARANCE, _CLEARANCE_IN_NOISE = 1e5, 100.0
_NEAR_BOUND = 1e-7  # of the box, as near as a row on a kink is placed: such a bound may hold it
_SLIGHT = 1e-3  # of the residuals and the largest term: a variable whose term is smaller is as good as 0
# A search places a fit to a share of the box, which may be far wider than the fit's own size. So a step is
# worth its call if it may change a variable or the sum of squares by this share of itself;
_WORTH_A_CALL = 1e-8
_WORTH_A_JACOBIAN = 1e-6  # and after a step of this share, the errors are measured again,
_POLISHES = 5  # so many times at most.
# Of the box: a longer step is not the rest of the search's way. That way may be longer in noise, or where it
# gains no more than this share of a residual's variance, as when the range of another variable is vast.
_LONGEST_POLISH, _LONGEST_SLIGHT_POLISH, _SLIGHT_GAIN = 1e-4, 1e-2, 0.1
_QUIET = 0.01  # of the run's noise: jumps elsewhere have set that, and the model is smooth at this fit


def record_type(size: int) -> np.dtype[np.void]:
    """What is kept of a fit in so many variables, in the user's units."""
    return np.dtype(
        [
            ("x", "f8", (size,)),
            ("value", "f8"),
            ("slack", "f8"),  # how far that may be above the minimum's
            ("rank", "i8"),
            ("is_on_bound", "?"),
            ("matters", "?", (size,)),  # the fit would be much worse with 0 in its place
            ("misfit", "f8"),  # the value as the kernels see it, with any gain on the residuals
            ("stderr", "f8", (size,)),  # if those have the deviation 1
            ("correlation", "f8", (size, size)),
        ]
    )


def price_of(model: Instance) -> int:
    """The calls that a fit takes as a rule, of the function or of the constraints."""
    dim = model.box.dim
    own = {GradientSource.TAPE: 0, GradientSource.DIFFERENCES: 1 + CALLS * dim}.get(model.objective.source, 1)
    return max(own, (1 + 2 * dim) * bool(model.constraint_functions)) * (dim > 0)


class Assessment:
    """`answers` are as in `Sampler`. `noise` is the deviation of a residual, as the kernels see it."""

    def __init__(self, model: Instance, answers: dict[bytes, Array]) -> None:
        self._model, self._box = model, model.box
        self._sampler = Sampler(cast(VectorObjective, model.objective), answers)
        self.gate = self._sampler.evaluator  # it counts the calls
        self._loss = model.objective.loss.times(model.objective.gain)
        self._constraints = None if model.constraints is None else model.constraints.new_rows(self.gate)
        self._limit, self._noise = 0, 0.0
        self._free_ways: dict[bytes, Array] = {}  # at each flat row, in the cube

    @property
    def _room(self) -> int:
        return self._limit - self.gate.nfev

    @property
    def may_be_cut(self) -> bool:
        """Whether more room might have changed the last records."""
        return self._room < max(price_of(self._model), 1 + CALLS * self._box.dim)

    def _scales(self, xl: Array) -> Array:
        """The derivatives of the user's free variables by the cube's."""
        return self._box.width * np.where(self._box.is_log, xl[:, self._box.axes], 1.0)

    def _limits(self, points: Array, active: Mask) -> Limits:
        """The normals of a constraint that is undefined are NaN."""
        dim, rows, constraints = self._box.dim, self._constraints, self._model.constraints
        gaps = np.minimum(points, 1 - points)
        is_near = gaps <= _NEAR_BOUND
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

    def _by_differences(
        self, points: Array, sizes: Array, judge: Callable[[Slopes], Spread]
    ) -> tuple[Spread, Array]:
        """And the scatter of the residuals around each point."""
        differences = Differences(self._sampler, points, sizes, self._noise)
        differences.measure(self._room - CALLS * points.size)
        spread, wanted = judge(differences.slopes), _CLEARANCE_IN_NOISE if self._noise else _CLEARANCE
        for _ in range(_TRIES):
            if not differences.improve(np.flatnonzero(spread.clearance < wanted), self._room):
                break
            spread = judge(differences.slopes)
        return spread, differences.scatter

    def _spread(self, points: Array, sizes: Array, is_flat: Mask, active: Mask) -> tuple[Spread, Mask]:
        """And whether the values are sure enough for a step."""
        limits = self._limits(points, active)
        is_unknown = ~np.isfinite(limits.normals).all(axis=(1, 2))
        limits.normals[is_unknown] = limits.slacks[is_unknown] = 0.0

        def judge(slopes: Slopes) -> Spread:
            return spread_of(slopes, self._loss, limits, sizes, is_flat, self._noise)

        if self._model.objective.source == GradientSource.DIFFERENCES:
            spread, scatter = self._by_differences(points, sizes, judge)
        else:
            spread, scatter = judge(self._sampler.exact_slopes(points)), np.full(len(points), math.inf)
            if np.isnan(spread.root).any() and len(points) + CALLS * points.size <= self._room:
                spread, scatter = self._by_differences(points, sizes, judge)  # a slope is infinite
        spread.root[is_unknown] = math.nan
        return spread, (scatter < _QUIET * self._noise) | (not self._noise)

    def _write(self, fits: Table, spread: Spread, sizes: Array) -> None:
        axes, lengths = self._box.axes, np.hypot.reduce(spread.root, axis=2)
        units = spread.root / np.where(lengths > 0, lengths, 1.0)[..., None]
        fits["stderr"][:, axes] = np.where(spread.is_free, math.inf, lengths * self._scales(fits["x"]))
        fits["correlation"][:, axes[:, None], axes] = units @ units.swapaxes(1, 2)
        fits["rank"], fits["misfit"] = spread.rank, spread.misfit
        terms = sizes * spread.lengths
        fits["matters"][:, axes] = terms > _SLIGHT * (np.sqrt(spread.misfit) + terms.max(axis=1))[:, None]
        is_near = np.abs(spread.step).max(axis=1) < _LONGEST_POLISH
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
        """In the user's units. They are NaN beyond a constraint, and beyond the room."""
        values = np.full(len(points), math.nan)
        rows = np.flatnonzero([self._is_feasible(point) for point in points[: max(self._room, 0)]])
        if len(rows):
            values[rows] = self._model.objective.in_own_units(self._misfits(points[rows]))
        return values

    def _polish(self, fits: Table, points: Array, spread: Spread, is_due: Mask) -> Mask:
        """Take the steps that are short, cross no bound and raise no value."""
        ends, has_moved = points + spread.step, np.zeros(len(fits), bool)
        is_slight = spread.fall < _SLIGHT_GAIN * spread.misfit / self._model.objective.count
        longest = np.where(is_slight | (self._noise > 0), _LONGEST_SLIGHT_POLISH, _LONGEST_POLISH)[:, None]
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
        spread, is_smooth = self._spread(points, sizes, is_flat, active)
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
        # The most that a step with this fall can change a variable: of its size, or of its error if larger.
        lengths = np.hypot.reduce(spread.root, axis=2)
        deviations = np.sqrt(spread.misfit / self._model.objective.count)[:, None]
        reach = np.nan_to_num(lengths / np.maximum(sizes, lengths * deviations)).max(axis=1)
        shares = np.sqrt(spread.fall) * reach
        is_due = (shares > _WORTH_A_CALL) | (spread.fall > _WORTH_A_CALL * spread.misfit + spread.rounding)
        is_due &= is_smooth & ~is_flat & ~spread.is_free.any(axis=1)
        has_moved = self._polish(fits, points, spread, is_due)
        rows = np.flatnonzero(has_moved & (shares > _WORTH_A_JACOBIAN))
        if len(rows) and len(rows) * price_of(self._model) <= self._room:
            again = fits[rows]
            self._assess(again, is_flat[rows], active[rows], polishes - 1)
            fits[rows] = again

    def of(self, xl: Array, funl: Array, is_flat: Mask, active: Mask, noise: float, room: int) -> Table:
        """Their records, within so many calls, which must cover the price."""
        fits = np.zeros(len(xl), record_type(xl.shape[1]))
        fits["x"], fits["value"], self._noise = xl, funl, noise
        self.gate.allowance = self._limit = self.gate.nfev + room
        if self._box.dim:
            with np.errstate(all="ignore"):
                self._assess(fits, is_flat, active, _POLISHES * (self._constraints is None))
        return fits

    def drains(self, x: Array, value: float, error: float, best: Array, room: int) -> bool:
        """Whether the flat set of a row that has been assessed is seen to drain, within so many calls."""
        self.gate.allowance = self._limit = self.gate.nfev + room
        point, target = self._box.to_unit(np.array([x, best]))
        ways = self._free_ways.get(x.tobytes(), np.zeros((0, len(point))))
        with np.errstate(all="ignore"):
            return FlatSet(self._values, point, value, error).drains(ways, target)
