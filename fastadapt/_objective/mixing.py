"""Whether a vectorized function keeps its points apart. A sum without its axis has the right shape too."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .objective import Objective
from .returns import unmasked
from .values import probe_points

_ROUNDING = 1e-6  # of the differences between points: a smaller change is put down to rounding
_DEVIATIONS = 10
_OUTWARD = 0.49  # of the box, from its centre: on a face itself, a function may have no value


class Mixing(NamedTuple):
    points: int  # that were evaluated
    words: str = ""


def _shares(one: Array, other: Array, rest: Array, noise: float) -> Array:
    """For each output: its change beyond the noise, as a share of its spread over the other points."""
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        change = np.where(np.isfinite(other), np.abs(other - one) - _DEVIATIONS * noise, np.inf)
        spread = np.where(np.isfinite(rest), np.abs(rest - one[:, None]), 0.0).max(axis=1)
        shares = change / np.where(spread > 0, spread, np.abs(one))
    return np.where(np.isfinite(one) & (change > 0), shares, 0.0)


def _near_corners(dim: int) -> Array:
    """A penalty is often zero but near the walls."""
    signs = np.array([np.ones(dim), -np.ones(dim), (-1.0) ** np.arange(dim), -((-1.0) ** np.arange(dim))])
    return 0.5 + _OUTWARD * signs


def mixing(function: Objective, noise: float, tries: int, most: int) -> Mixing:
    """Evaluate one point twice, in other company. It keeps its column, as rounding may depend on that.

    So many batches, of about `most` points, may be tried for a point with a value.
    """
    vectorized = function.vectorized
    if vectorized is None or (k := vectorized.size_near(most)) < 2:
        return Mixing(0)
    box, counts = function.box, []
    others, *batches = probe_points(box.dim, k * (tries + 1)).reshape(tries + 1, k, -1)

    def values(points: Array) -> Array:
        counts.append(len(points))
        return np.array(unmasked(vectorized.values(box.from_unit(points))[0]), float, ndmin=2)

    for first in batches:
        if np.isfinite(one := values(first)).any():
            break
    else:
        return Mixing(sum(counts))
    # Near the middle, so that a running sum from either end reaches it.
    kept = int((k * np.isfinite(one).sum(axis=0) - np.abs(np.arange(k) - k // 2)).argmax())
    corners = _near_corners(box.dim)[: k - 1]
    others[: len(corners)] = corners
    other = values(np.insert(others[:-1], kept, first[kept], axis=0))
    shares = _shares(one[:, kept], other[:, kept], np.delete(one, kept, 1), noise)
    worst = int(shares.argmax())
    if shares[worst] <= _ROUNDING or values(first)[worst, kept] != one[worst, kept]:  # or it has random noise
        return Mixing(sum(counts))
    words = (
        f"gave {one[worst, kept]:.9g} and then {other[worst, kept]:.9g} at one point, as the other columns "
        "of x changed. Give every sum, mean and norm its axis, and put a network in eval mode. If a solver "
        "shares its steps among the columns, tighten its tolerance, or pass its error as noise=..."
    )
    return Mixing(sum(counts), words)
