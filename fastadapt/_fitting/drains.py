"""Whether a flat set drains: whether a way leads down from some point of it, and over no ridge.

A circular orbit is the model case. Its angle is free, and for half of all angles any eccentricity makes the
fit worse, so a search ends there. For the other half it makes the fit better. Such a set is the rim of a
better fit, and no second answer.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Array

_STATIONS = 4  # on a way along the set to the edge of the box: no half turn of an angle lies between two
_SIDESTEP = 0.02  # of the way to the best fit: long enough to show a fall, too short to cross a ridge
_BISECTIONS = 10  # that tell a set which ends in a fall from one which ends in a ridge


def usual_calls(dim: int) -> int:
    """Enough for a few ways along one set."""
    return 8 * _STATIONS * (dim + 1)


class FlatSet:
    """`values` gives the value at rows of the cube, and NaN where there is none or no call is left."""

    def __init__(self, values: Callable[[Array], Array], point: Array, level: float, error: float) -> None:
        self._values, self._point, self._level, self._error = values, point, level, error

    def _height(self, point: Array) -> float:
        """Above the set, in errors of its level."""
        return float((self._values(point[None])[0] - self._level) / self._error)

    def _falls_beside(self, point: Array, best: Array) -> bool:
        """One variable moves at a time, as the rise from another could hide the fall."""
        sidesteps = point + _SIDESTEP * np.diag(best - point)[best != point]
        return bool((self._values(sidesteps) < self._level - 3 * self._error).any())

    def _ends_in_a_fall(self, level: Array, lower: Array) -> bool:
        for _ in range(_BISECTIONS):
            height = self._height(middle := (level + lower) / 2)
            if not height <= 1:
                return False
            level, lower = (level, middle) if height < -1 else (middle, lower)
        return True

    def _drains_along(self, direction: Array, best: Array) -> bool:
        with np.errstate(all="ignore"):
            reaches = np.where(direction > 0, 1 - self._point, self._point) / np.abs(direction)
        # A trace of a variable that lies on a bound must not bar the way.
        reach, last = reaches[np.abs(direction) > 1e-6].min(), self._point
        for share in np.arange(1, 1 + _STATIONS * (reach > 0)) / _STATIONS:
            height = self._height(station := (self._point + share * reach * direction).clip(0, 1))
            if not abs(height) <= 1:
                return height < 0 and self._ends_in_a_fall(last, station)
            if self._falls_beside(last := station, best):
                return True
        return False

    def drains(self, directions: Array, best: Array) -> bool:
        """By straight ways along these unit vectors, which may leave a curved set too soon to tell."""
        return any(self._drains_along(sign * way, best) for way in directions for sign in (1, -1))
