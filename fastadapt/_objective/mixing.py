"""Whether a vectorized function keeps its points apart. A sum without its axis has the right shape too."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .interpreted import unmasked
from .objective import Objective
from .values import probe_points

MOST_POINTS = 12  # that the test takes
# Shares of the differences between points. Less than the first is rounding. Up to the second it may be an
# adaptive solver that shares its steps among the columns, which a run can take as noise.
_SLIGHT, _GROSS = 1e-6, 1e-2
_DEVIATIONS = 10


class Mixing(NamedTuple):
    points: int  # that were evaluated
    words: str = ""
    is_gross: bool = False


def mixing(function: Objective, noise: float) -> Mixing:
    """Evaluate one point twice, in other company."""
    vectorized = function.vectorized
    if vectorized is None or vectorized.fewest_mixed < 2:
        return Mixing(0)
    k = vectorized.fewest_mixed
    points = function.box.from_unit(probe_points(function.box.dim, 2 * k - 1))

    def beside(others: Array) -> Array:
        return np.array(unmasked(vectorized.values(np.vstack([points[0], others]))[0]), float, ndmin=2)

    one, other = beside(points[1:k]), beside(points[k:])
    both = np.hstack([one, other])
    with np.errstate(invalid="ignore", over="ignore"):
        change = np.abs(one[:, 0] - other[:, 0]) - _DEVIATIONS * noise
        spread = np.where(np.isfinite(both), np.abs(both - one[:, :1]), 0.0).max(axis=1)
        shares = np.where(np.isfinite(change) & (change > 0), change / np.maximum(spread, 1e-300), 0.0)
    worst = int(shares.argmax())
    if shares[worst] <= _SLIGHT:
        return Mixing(2 * k)
    if beside(points[1:k])[worst, 0] != one[worst, 0]:  # it has random noise
        return Mixing(3 * k)
    words = (
        f"gave {one[worst, 0]:.9g} and then {other[worst, 0]:.9g} at one point, as the other columns of x "
        "changed. Give every sum, mean and norm its axis; or, if a solver shares its steps among the "
        "columns, tighten its tolerance or give noise"
    )
    return Mixing(3 * k, words, bool(shares[worst] > _GROSS))
