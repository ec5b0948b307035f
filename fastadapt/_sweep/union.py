"""The minima of several runs as one list."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._objective.box import Array, Box
from .._results.result import Result

_WIDEST_BLUR = 3e-4  # of the box: how far apart two runs may place a kink or a flat bottom
_SAME_LEVEL = 1e-7


class Minima(NamedTuple):
    """Lowest first. `runs` counts the runs that found each."""

    xl: Array
    funl: Array
    isolated: Any
    runs: Any


def _match_isolated(known: Array, points: Array, radius: float) -> Any:
    """For each point its place in `known`, or -1. A run lists no minimum twice, so no two share a place."""
    from scipy.spatial import cKDTree

    apart, places = cKDTree(known).query(points, distance_upper_bound=radius)
    order = np.argsort(apart)
    claims = order[np.unique(places[order], return_index=True)[1]]
    matches = np.full(len(points), -1)
    matches[claims] = np.where(np.isfinite(apart[claims]), places[claims], -1)
    return matches


def _merge(box: Box, known: Minima, result: Result, xtol: float) -> Minima:
    def place(points: Array) -> Array:
        return box.to_unit(points) if box.dim else points

    matches, rows = np.full(len(result.xl), -1), np.flatnonzero(known.isolated)
    if len(rows):
        found = _match_isolated(
            place(known.xl[rows]), place(result.xl[result.isolated]), max(xtol, _WIDEST_BLUR)
        )
        matches[result.isolated] = np.where(found >= 0, rows[found], -1)
    for i in np.flatnonzero(~result.isolated):  # any point may stand for a flat set, so go by its level
        level = np.isclose(
            known.funl, result.funl[i], _SAME_LEVEL, _SAME_LEVEL * max(np.ptp(result.funl), 1e-3)
        )
        free = np.setdiff1d(np.flatnonzero(level & ~known.isolated), matches)
        if len(free):
            matches[i] = free[
                np.linalg.norm(place(known.xl[free]) - place(result.xl[i : i + 1]), axis=1).argmin()
            ]
    known.runs[matches[matches >= 0]] += 1
    theirs = (result.xl, result.funl, result.isolated, np.ones(len(result.xl), int))
    return Minima(*(np.concatenate([old, new[matches < 0]]) for old, new in zip(known, theirs, strict=True)))


def union(bounds: Array, results: Iterable[Result], xtol: float) -> Minima:
    box, known = (
        Box(bounds),
        Minima(np.zeros((0, len(bounds))), np.zeros(0), np.zeros(0, bool), np.zeros(0, int)),
    )
    for result in results:
        known = _merge(box, known, result, xtol)
    order = np.argsort(known.funl, kind="stable")
    return Minima(*(column[order] for column in known))
