"""The minima of several runs as one list."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._archive import matching
from .._arrays import Array, Indices, Mask
from .._objective.box import Box
from .._results.result import Result
from .._tuning.sameness import WIDEST_ERROR
from .._tuning.sweeps import ERRORS_APART, SAME_LEVEL

_ERRORS_IN_NOISE = 2  # In noise the errors are measured, so two rows may differ by one error for each.


class Minima(NamedTuple):
    """The minima of several runs, lowest first. `runs` counts the runs that found each."""

    xl: Array
    funl: Array
    isolated: Mask
    runs: Indices


def _merge(box: Box, known: Minima, result: Result, radius: float) -> Minima:
    def place(points: Array) -> Array:
        return box.to_unit(points) if box.dim else points

    by_place = result.isolated & (result._setup["key"] is None)  # Any member may stand for a class.
    matches, rows = np.full(len(result.xl), -1), np.flatnonzero(known.isolated)
    if len(rows):
        points = place(result.xl[by_place])
        found = (
            matching.matches(place(known.xl[rows]), points, radius, box)[0]
            if box.dim
            else np.zeros(len(points), int)
        )
        matches[by_place] = np.where(found >= 0, rows[found], -1)
    errors = (_ERRORS_IN_NOISE if result.noise else ERRORS_APART) * result._errors
    errors += SAME_LEVEL * np.ptp(result.funl if len(result.xl) else 0.0)
    for i in np.flatnonzero(~by_place):  # A flat set or a class has no fixed point, so its value is compared.
        level = np.abs(known.funl - result.funl[i]) <= errors[i]
        free = np.setdiff1d(np.flatnonzero(level & (known.isolated == result.isolated[i])), matches)
        if len(free):
            distances = np.linalg.norm(place(known.xl[free]) - place(result.xl[i : i + 1]), axis=1)
            matches[i] = free[distances.argmin()]
    known.runs[matches[matches >= 0]] += 1
    theirs = (result.xl, result.funl, result.isolated, np.ones(len(result.xl), int))
    return Minima(*(np.concatenate([old, new[matches < 0]]) for old, new in zip(known, theirs, strict=True)))


def union(bounds: Array, results: Iterable[Result], xtol: float) -> Minima:
    box = Box(bounds)
    known = Minima(np.zeros((0, len(box.low))), np.zeros(0), np.zeros(0, bool), np.zeros(0, int))
    radius = max(xtol, WIDEST_ERROR)
    for result in results:
        radius = max(radius, _ERRORS_IN_NOISE * result._blur)
        known = _merge(box, known, result, radius)
    order = np.argsort(known.funl, kind="stable")
    return Minima._make(column[order] for column in known)
