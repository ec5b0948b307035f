"""SciPy's robust losses. A residual r counts as C² rho(z) in place of r², where z = (r / C)².

It is *softened* to the number with its sign whose square that is. So a robust fit is still a sum of squares,
and needs no search of its own.

The user may also give a loss as a function. As in SciPy, it gets the vector z and returns three rows: rho(z)
and its first two derivatives.
"""

import math
import types
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._ad.functions import FUNCTIONS
from .._ad.tracer import Tracer
from .._arrays import Array
from .._checks import check_name, positive

LossFunction = Callable[[Array], Any]

_CANCELLATION = 1e-15  # near 0, a formula such as sqrt(1 + z) - 1 loses this share of its slope
_NEWTON_STEPS = 100  # many may be needed, as each only doubles z where a loss levels off
_SETTLED = 1e-13  # Newton's method ends when rho is within this share of its target


def _of_vector(function: LossFunction, z: Array) -> Array:
    """Call the user's loss on one vector, and check its three rows."""
    with np.errstate(all="ignore"):
        rows = np.array(function(z.copy()), float)
        if rows.shape != (3, len(z)):
            raise ValueError(
                f"loss must return rho and its two derivatives, in the shape {(3, len(z))}, not {rows.shape}"
            )
        rho, slope, curvature = rows
        # The series keeps the digits of a small rho. Where it is no good, it disagrees by more than rounding.
        series = z * (slope - z * curvature / 2)
        np.copyto(rho, series, where=np.abs(series - rho) <= _CANCELLATION * slope)
    rows[:, ~np.isfinite(z)] = np.nan  # a loss that levels off would hide an undefined residual
    if (rho < 0).any() or (slope < -_CANCELLATION).any():
        raise ValueError(
            "loss must give a rho(z) that starts at 0 and never falls, but it is negative or falls"
        )
    return rows


def _rho_of(function: LossFunction, z: Array) -> Array:
    """The three rows of the user's loss, along a new first axis. z is one vector, or several rows."""
    if z.ndim == 1:
        return _of_vector(function, z)
    return np.stack([_of_vector(function, row) for row in z], 1)


def check_start(function: LossFunction, count: int) -> None:
    """Refuse a loss that is not 0 at 0, since the softened residual would jump there."""
    if (start := _rho_of(function, np.zeros(count))[0]).any():
        raise ValueError(
            f"loss must give rho(0) = 0, not {start[start != 0][0]:g}; subtract that, which moves no fit"
        )


def _slopes_of_roots(function: LossFunction, levels: Array) -> Array:
    """The derivative of sqrt(rho) by sqrt(z), where rho has these values. Newton's method finds z."""
    z, low, high = levels, np.zeros(levels.shape), np.full(levels.shape, np.inf)
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            rho, slope, _ = _rho_of(function, z)
            is_open = np.abs(rho - levels) > _SETTLED * levels
            if not is_open.any():
                break
            low, high = np.where(rho < levels, z, low), np.where(rho > levels, z, high)
            step, halved = z + (levels - rho) / slope, np.minimum((low + high) / 2, 4 * z)
            z = np.where(is_open, np.where((low < step) & (step < high), step, halved), z)
        has_levelled = _rho_of(function, 2 * z)[0] <= (1 + _SETTLED) * levels  # the true z may be far larger
        return np.where(rho > 0, slope * np.sqrt(z / rho) * ~has_levelled, np.sqrt(slope))


# A formula takes a float, an array or a tracer, and the module that has the functions for it.
Formula = Callable[[Any, Any], Any]

_TRACED = types.SimpleNamespace(**FUNCTIONS)
_NEAR_ZERO = 1e-100  # added to z, it turns 0 / 0 into its limit and changes nothing else


class Shape(NamedTuple):
    """The formulas of one named loss. They are functions of z, unless their comments say otherwise."""

    rho: Formula  # a function of r / C, for proofs; so its slope must not jump at any `maximum`
    # The root of rho(z) / z, by which a residual is softened. Where z overflows it must be NaN, and not 0.
    factor: Formula
    slope: Formula  # the derivative of the softened residual by the plain one, as a function of rho
    pull: Formula  # rho'
    stiffness: Formula  # rho' + 2 z rho'', or 0 where that is negative


SHAPES = {
    "soft_l1": Shape(
        lambda u, xp: 2 * (xp.sqrt(1 + u**2) - 1),
        lambda z, xp: xp.sqrt(2 * xp.sqrt(1 + z) / (1 + z + xp.sqrt(1 + z))),
        lambda rho, xp: xp.sqrt(1 + rho / 4) / (1 + rho / 2),
        lambda z, xp: (1 + z) ** -0.5,
        lambda z, xp: (1 + z) ** -1.5,
    ),
    "huber": Shape(
        lambda u, xp: u**2 - xp.maximum(u - 1, 0.0) ** 2 - xp.maximum(-u - 1, 0.0) ** 2,
        lambda z, xp: xp.sqrt((2 * xp.sqrt(xp.maximum(z, 1.0)) - 1) / xp.maximum(z, 1.0)),
        lambda rho, xp: 1 / xp.sqrt(xp.maximum(rho, 1.0)),
        lambda z, xp: xp.maximum(z, 1.0) ** -0.5,
        lambda z, xp: 1.0 * (z <= 1),
    ),
    "cauchy": Shape(
        lambda u, xp: xp.log1p(u**2),
        lambda z, xp: xp.sqrt(xp.log1p(z + _NEAR_ZERO) / (z + _NEAR_ZERO)),
        lambda rho, xp: xp.sqrt(-xp.exp(-rho) * xp.expm1(-rho - _NEAR_ZERO) / (rho + _NEAR_ZERO)),
        lambda z, xp: 1 / (1 + z),
        lambda z, xp: xp.maximum(1 - z, 0.0) / (1 + z) ** 2,
    ),
    "arctan": Shape(
        lambda u, xp: xp.arctan(u**2),
        lambda z, xp: xp.sqrt(xp.arctan(z + _NEAR_ZERO) * xp.sqrt(z + 1) / (z + _NEAR_ZERO) / xp.sqrt(z + 1)),
        lambda rho, xp: xp.sqrt(xp.abs(xp.cos(rho)) ** 3 * xp.sinc(rho / math.pi)),
        lambda z, xp: 1 / (1 + z**2),
        lambda z, xp: (1 - 3 * xp.minimum(z, 1.0) ** 2).clip(0) / (1 + z**2) ** 2,
    ),
}
NAMES = ("linear", *SHAPES)
OWN = "a function"  # the name of a loss that the user gives as one


class Loss(NamedTuple):
    """A loss with its scale. A *term* is what one residual adds to the sum: C² rho(z)."""

    name: str = "linear"
    scale: float = 1.0  # C
    function: LossFunction | None = None  # the user's own, which a file does not hold

    @property
    def is_robust(self) -> bool:
        return self.name != "linear"

    @property
    def _own(self) -> LossFunction:
        if self.function is None:
            raise ValueError(
                "this fit's loss is a function, which a file does not hold; give a Problem with it"
            )
        return self.function

    def times(self, gain: float) -> "Loss":
        """The same loss, for residuals that are multiplied by this gain."""
        return self._replace(scale=self.scale * gain)

    def _of_square(self, formula: Formula, residuals: Any) -> Any:
        with np.errstate(all="ignore"):
            return formula((residuals / self.scale) ** 2, _TRACED if type(residuals) is Tracer else np)

    def softened(self, residuals: Any) -> Any:
        """The softened residuals, of an array or of a tracer."""
        if not self.is_robust:
            return residuals
        with np.errstate(invalid="ignore"):
            if self.name == OWN:
                rho = self._of_square(lambda z, _: _rho_of(self._own, z)[0], residuals)
                return np.copysign(self.scale * np.sqrt(rho), residuals)
            return residuals * self._of_square(SHAPES[self.name].factor, residuals)

    def term(self, residual: Tracer) -> Tracer:
        """The term of a traced residual, in a form that has narrow enclosures."""
        if not self.is_robust:
            return residual**2
        return SHAPES[self.name].rho(residual / self.scale, _TRACED) * self.scale * self.scale

    def slopes(self, softened: Array) -> Array:
        """The derivatives of these softened residuals by the plain ones."""
        if self.name == OWN:
            return self._of_square(lambda rho, _: _slopes_of_roots(self._own, rho), softened)
        return self._of_square(SHAPES[self.name].slope, softened)

    def pulls(self, residuals: Array) -> Array:
        """Half the slope of each term."""
        if self.name == OWN:
            return residuals * self._of_square(lambda z, _: _rho_of(self._own, z)[1], residuals)
        return residuals * self._of_square(SHAPES[self.name].pull, residuals) if self.is_robust else residuals

    def stiffness(self, residuals: Array) -> Array:
        """Half the curvature of each term, where that is positive."""
        if self.name == OWN:
            _, slope, curvature = _rho_of(self._own, z := (residuals / self.scale) ** 2)
            return np.fmax(slope + 2 * np.where(z > 0, z * curvature, 0.0), 0.0)
        return self._of_square(SHAPES[self.name].stiffness, residuals)


LINEAR = Loss()


def checked_loss(name: Any, f_scale: object) -> Loss:
    if not callable(name):
        check_name("loss", name, NAMES)
    meaning = "a finite size of residual above 0, at which an outlier begins"
    scale = positive("f_scale", f_scale, np.finfo(float).max.item(), meaning)
    return Loss(OWN, scale, name) if callable(name) else Loss(name, scale) if name in SHAPES else LINEAR
