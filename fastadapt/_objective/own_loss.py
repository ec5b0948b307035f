"""A loss that the user gives as a function, as SciPy takes it.

It gets the vector z of scaled squares, and returns three rows: rho(z) and its first two derivatives.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array

LossFunction = Callable[[Array], Any]

_CANCELLATION = 1e-15  # of rho's slope: what a formula such as sqrt(1 + z) - 1 loses near 0
_NEWTON_STEPS = 100  # far from a loss that levels off, each step only doubles z
_SETTLED = 1e-13  # of rho


def _of_vector(function: LossFunction, z: Array) -> Array:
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


def rho_of(function: LossFunction, z: Array) -> Array:
    """Its three rows, along a new first axis. The function gets one vector at a time, from z's last axis."""
    if z.ndim == 1:
        return _of_vector(function, z)
    return np.stack([_of_vector(function, row) for row in z], 1)


def check_start(function: LossFunction, count: int) -> None:
    """A residual counts as the root of its loss, which must therefore vanish with it."""
    if (start := rho_of(function, np.zeros(count))[0]).any():
        raise ValueError(
            f"loss must give rho(0) = 0, not {start[start != 0][0]:g}; subtract that, which moves no fit"
        )


def slopes_of_roots(function: LossFunction, levels: Array) -> Array:
    """The derivative of sqrt(rho) by sqrt(z), where rho has these values. Newton's method finds z."""
    z, low, high = levels, np.zeros(levels.shape), np.full(levels.shape, np.inf)
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            rho, slope, _ = rho_of(function, z)
            is_open = np.abs(rho - levels) > _SETTLED * levels
            if not is_open.any():
                break
            low, high = np.where(rho < levels, z, low), np.where(rho > levels, z, high)
            step, halved = z + (levels - rho) / slope, np.minimum((low + high) / 2, 4 * z)
            z = np.where(is_open, np.where((low < step) & (step < high), step, halved), z)
        has_levelled = rho_of(function, 2 * z)[0] <= (1 + _SETTLED) * levels  # the true z may be far larger
        return np.where(rho > 0, slope * np.sqrt(z / rho) * ~has_levelled, np.sqrt(slope))
