"""Measuring the errors of fits: the calls that this takes, and the last digits that it adds to them."""

import math
from typing import cast

import numpy as np

from .._arrays import Array, Mask, Table
from .._linalg.vectors import new_vectors
from .._objective.constraint_rows import measure
from .._objective.evaluator import Source
from .._objective.model import Model
from .._objective.vector import VectorObjective
from .covariance import Limits, Spread, spread_of
from .differences import CALLS, Differences
from .sampler import Sampler

_TRIES = 3  # of other steps for the differences
# They are tried until the errors are good to one part in so many.
_CLEARANCE, _CLEARANCE_IN_NOISE = 1e5, 100.0
_ON_BOUND = 1e-7  # of the box: as near as a row on a kink is placed
# A search places a fit to a share of the box, which may be far wider than the fit's own size. So a step is
# worth its call if it changes a variable or the sum of squares by this share of itself;
_WORTH_A_CALL = 1e-8
_WORTH_A_JACOBIAN = 1e-6  # and after a step of this share, the errors are measured again,
_POLISHES = 3  # so many times at most.
_LONGEST_POLISH = 1e-4  # of the box: a longer step is not the rest of the search's way


def record_type(size: int) -> np.dtype[np.void]:
    """What is kept of a fit in so many variables, in the user's units."""
    return np.dtype(
        [
            ("x", "f8", (size,)),
            ("value", "f8"),
            ("slack", "f8"),  # how far that may be above the minimum's
            ("rank", "i8"),
            ("misfit", "f8"),  # the value as the kernels see it, with any gain on the residuals
            ("stderr", "f8", (size,)),  # if those have the deviation 1
            ("correlation", "f8", (size, size)),
        ]
    )


def price_of(model: Model) -> int:
    """The calls that a fit takes as a rule, of the function or of the constraints."""
    dim = model.box.dim
    own = {Source.TAPE: 0, Source.DIFFERENCES: 1 + CALLS * dim}.get(model.objective.source, 1)
    return max(own, (1 + 2 * dim) * bool(model.constraint_functions)) * (dim > 0)


class Assessment:
    """`noise` is the deviation of a residual, as the kernels see it."""

    def __init__(self, model: Model) -> None:
        self._model, self._box = model, model.box
        self._sampler = Sampler(cast(VectorObjective, model.objective))
        self.gate = self._sampler.evaluator  # it counts the calls
        self._loss = model.objective.loss.times(model.objective.gain)
        self._constraints = model.constraints and model.constraints.new_rows(self.gate)
        self._limit, self._noise = 0, 0.0

    @property
    def _room(self) -> int:
        return self._limit - self.gate.nfev

    def _scales(self, xl: Array) -> Array:
        """The derivatives of the user's free variables by the cube's."""
        return self._box.width * np.where(self._box.is_log, xl[:, self._box.axes], 1.0)

    def _limits(self, points: Array, active: Mask) -> Limits:
        dim, rows, constraints = self._box.dim, self._constraints, self._model.constraints
        on_bounds = np.eye(dim) * (np.minimum(points, 1 - points) <= _ON_BOUND)[:, None]
        if rows is None or constraints is None:
            return Limits(on_bounds, np.zeros(dim, bool))
        normals, (x,) = np.zeros((len(points), rows.count, dim)), new_vectors(1, dim)
        for k in np.flatnonzero(active.any(axis=1)):
            x[:dim], self.gate.stopped = points[k], False
            is_measured = measure(rows, x, True)
            normals[k] = (
                rows.normals[constraints.as_given, :dim] * active[k, :, None] if is_measured else np.nan
            )
        self.gate.stopped = False
        is_equality = (rows.low == rows.high)[constraints.as_given]
        return Limits(np.concatenate([on_bounds, normals], 1), np.r_[np.zeros(dim, bool), is_equality])

    def _spread(self, points: Array, sizes: Array, is_flat: Mask, active: Mask) -> Spread:
        normals, is_equality = self._limits(points, active)
        is_unknown = ~np.isfinite(normals).all(axis=(1, 2))
        normals[is_unknown] = 0.0
        facts = self._loss, Limits(normals, is_equality), sizes, is_flat, self._noise
        spread, price = None, len(points) * (1 + CALLS * self._box.dim)
        if self._model.objective.source != Source.DIFFERENCES:
            spread = spread_of(self._sampler.exact_slopes(points), *facts)
        # Differences also stand in where a slope is infinite.
        if spread is None or (np.isnan(spread.root).any() and price <= self._room):
            differences = Differences(self._sampler, points, sizes, self._noise)
            differences.measure(self._room - price + len(points))
            for tries_left in range(_TRIES, -1, -1):
                spread = spread_of(differences.slopes, *facts)
                rough = np.flatnonzero(
                    spread.clearance < (_CLEARANCE_IN_NOISE if self._noise else _CLEARANCE)
                )
                if not (tries_left and differences.improve(rough, self._room)):
                    break
        assert spread is not None
        spread.root[is_unknown] = math.nan
        return spread

    def _write(self, fits: Table, spread: Spread) -> None:
        axes, lengths = self._box.axes, np.hypot.reduce(spread.root, axis=2)
        units = spread.root / np.where(lengths > 0, lengths, 1.0)[..., None]
        fits["stderr"][:, axes] = np.where(spread.is_free, math.inf, lengths * self._scales(fits["x"]))
        fits["correlation"][:, axes[:, None], axes] = units @ units.swapaxes(1, 2)
        fits["rank"], fits["misfit"] = spread.rank, spread.misfit
        fits["slack"] = self._model.objective.in_own_units(2 * spread.fall + spread.rounding)

    def _polish(self, fits: Table, points: Array, spread: Spread, shares: Array, may_move: Mask) -> Mask:
        """Take the steps that are worth it and lower the value. `shares` are theirs of the variables."""
        objective, ends = self._model.objective, points + spread.step
        is_due = may_move & ((shares > _WORTH_A_CALL) | (spread.fall > _WORTH_A_CALL * spread.misfit))
        is_due &= (spread.fall > spread.rounding) & (np.abs(spread.step).max(axis=1) < _LONGEST_POLISH)
        is_due &= (
            (np.minimum(ends, 1 - ends) > _ON_BOUND) == (np.minimum(points, 1 - points) > _ON_BOUND)
        ).all(1)
        rows, has_moved = np.flatnonzero(is_due)[: max(self._room, 0)], np.zeros(len(fits), bool)
        if len(rows):
            ends = np.where(np.minimum(points, 1 - points) > _ON_BOUND, ends, points)
            softened = self._loss.softened(self._sampler.vectors(ends[rows]))
            misfits = np.square(softened).sum(axis=1)
            has_moved[rows] = is_lower = misfits < spread.misfit[rows]
            fits["x"][has_moved], fits["misfit"][has_moved] = (
                self._box.from_unit(ends[has_moved]),
                misfits[is_lower],
            )
            fits["value"][has_moved] = objective.in_own_units(misfits[is_lower])
        return has_moved

    def _assess(self, fits: Table, is_flat: Mask, active: Mask, polishes: int) -> None:
        points = self._box.to_unit(fits["x"])
        sizes = np.abs(fits["x"][:, self._box.axes]) / self._scales(fits["x"])
        spread = self._spread(points, sizes, is_flat, active)
        self._write(fits, spread)
        if not polishes:
            return
        # A variable that is nearly 0 is measured by its error.
        errors = np.hypot.reduce(spread.root, axis=2) * np.sqrt(spread.misfit)[:, None]
        shares = np.nan_to_num(np.abs(spread.step) / np.maximum(sizes, 1e-3 * errors)).max(axis=1)
        has_moved = self._polish(fits, points, spread, shares, ~is_flat & ~spread.is_free.any(axis=1))
        rows = np.flatnonzero(has_moved & (shares > _WORTH_A_JACOBIAN))
        if len(rows) and len(rows) * price_of(self._model) <= self._room:
            again = fits[rows]
            self._assess(again, is_flat[rows], active[rows], polishes - 1)
            fits[rows] = again

    def of(self, xl: Array, funl: Array, is_flat: Mask, active: Mask, noise: float, room: int) -> Table:
        """Their records, within so many calls, which must cover the price."""
        fits = np.zeros(len(xl), record_type(xl.shape[1]))
        fits["x"], fits["value"], self._noise = xl, funl, noise
        self._limit = self.gate.nfev + room
        self.gate.allowance = max(self.gate.nfev, self.gate.ncev) + room + 1
        may_polish = not noise and self._constraints is None
        if self._box.dim:
            with np.errstate(all="ignore"):
                self._assess(fits, is_flat, active, _POLISHES * may_polish)
        return fits
