"""Whether a flat set *drains*: whether a way leads down from some point of it, without crossing a ridge.

A circular orbit is the model case. Its angle is free, and for half of all angles any eccentricity makes the
fit worse, so a search ends there. For the other half it makes the fit better. Such a set is the rim of a
better fit, and no second answer.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Array
from .._tuning.fit_errors import BISECTIONS, SIDESTEP, STATIONS, USUAL_WALKS


def usual_calls(dim: int) -> int:
    """The calls for a few walks along one flat set."""
    return USUAL_WALKS * STATIONS * (dim + 1)


class FlatSet:
    """`values` calls the function at points of the unit cube. It gives NaN once no call is left."""

    def __init__(self, values: Callable[[Array], Array], point: Array, level: float, error: float) -> None:
        self._values, self._point, self._level, self._error = values, point, level, error

    def _height(self, point: Array) -> float:
        """How far the function lies above the set's level, in units of that level's error."""
        return float((self._values(point[None])[0] - self._level) / self._error)

    def _falls_beside(self, point: Array, best: Array) -> bool:
        """Whether a short step towards `best` goes down. It moves one variable, as others could rise."""
        sidesteps = point + SIDESTEP * np.diag(best - point)[best != point]
        return bool((self._values(sidesteps) < self._level - 3 * self._error).any())

    def _ends_in_a_fall(self, level: Array, lower: Array) -> bool:
        """Whether no ridge lies between a point of the set and a lower one."""
        for _ in range(BISECTIONS):
            height = self._height(middle := (level + lower) / 2)
            if not height <= 1:
                return False
            level, lower = (level, middle) if height < -1 else (middle, lower)
        return True

    def _drains_along(self, direction: Array, best: Array) -> bool:
        with np.errstate(all="ignore"):
            reaches = np.where(direction > 0, 1 - self._point, self._point) / np.abs(direction)
        # A variable on a bound must not end the walk if the direction hardly moves it.
        reach, last = reaches[np.abs(direction) > 1e-6].min(), self._point
        for share in np.arange(1, 1 + STATIONS * (reach > 0)) / STATIONS:
            height = self._height(station := (self._point + share * reach * direction).clip(0, 1))
            if not abs(height) <= 1:
                return height < 0 and self._ends_in_a_fall(last, station)
            if self._falls_beside(last := station, best):
                return True
        return False

    def drains(self, directions: Array, best: Array) -> bool:
        """Walk both ways along each unit vector. A straight walk may leave a curved set too soon to tell."""
        return any(self._drains_along(sign * way, best) for way in directions for sign in (1, -1))
