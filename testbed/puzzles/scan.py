"""The minima and zeros of a function on [0, 1], from a dense grid. It must take arrays."""

from typing import Any

import numpy as np

_GRID = np.linspace(0, 1, 100_001)
_APART = 2e-3  # the least distance between two features
_FAINT = 1e-7  # of the range of the values: a smaller change over that distance may be no feature


class Unclear(Exception):
    """A scan cannot be trusted here; draw another problem."""


def _values(function: Any) -> Any:
    with np.errstate(all="ignore"):
        values = function(_GRID)
    if np.shape(values) != _GRID.shape or not np.isfinite(values).all():
        raise Unclear
    return values


def _check_apart(places: Any) -> None:
    if np.diff(np.r_[0, places, 1]).min() < _APART:
        raise Unclear


def _zoomed(function: Any, places: Any) -> Any:
    """The lowest point beside each place."""
    for reach in (1e-5, 1e-7):
        grids = (places[:, None] + np.linspace(-reach, reach, 201)).clip(0, 1)
        places = np.array([grid[np.argmin(function(grid))] for grid in grids])
    return places


def minima_by_scan(function: Any, is_periodic: bool = False) -> Any:
    values = _values(function)
    rises, span = np.diff(values), round(_APART * len(values))
    _check_apart(_GRID[1:-1][(rises[1:] > 0) != (rises[:-1] > 0)])
    travel = np.cumsum(np.abs(rises))
    if (travel[span:] - travel[:-span]).min() <= _FAINT * np.ptp(values) + 1e-9 * np.abs(values).max():
        raise Unclear
    is_minimum = np.r_[not is_periodic, rises < 0] & np.r_[rises >= 0, not is_periodic]
    return _zoomed(function, _GRID[is_minimum])


def zeros_by_scan(function: Any) -> Any:
    values = _values(function)
    places = _GRID[1:][(values[1:] > 0) != (values[:-1] > 0)]
    _check_apart(places)
    away = np.abs(_GRID[:, None] - np.r_[-1, places]).min(axis=1) > _APART / 2
    if np.abs(values[away]).min() <= 100 * _FAINT * np.abs(values).max():  # a touch, or a multiple zero
        raise Unclear
    return _zoomed(lambda y: np.abs(function(y)), places)
