"""Whether a vectorized function keeps its points apart.

One that sums over the whole batch, for want of an axis, may still return the right shape. So one point is
evaluated twice, among different others, and its value must stay the same.
"""

import numpy as np

from .._arrays import Array
from .._tuning import inputs as tuned
from .objective import Objective
from .values import probe_points


def _relative_changes(one: Array, other: Array, rest: Array, noise: float) -> Array:
    """For each entry: its change beyond the noise, as a share of its spread over the rest of the batch."""
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        change = np.where(np.isfinite(other), np.abs(other - one) - tuned.DEVIATIONS * noise, np.inf)
        spread = np.where(np.isfinite(rest), np.abs(rest - one), 0.0).max(axis=0)
        shares = change / np.where(spread > 0, spread, np.abs(one))
    return np.where(np.isfinite(one) & (change > 0), shares, 0.0)


def _near_corners(dim: int) -> Array:
    """Four points at which a penalty is likely to act. On a face itself, a function may have no value."""
    signs = np.array([np.ones(dim), -np.ones(dim), (-1.0) ** np.arange(dim), -((-1.0) ** np.arange(dim))])
    return 0.5 + 0.49 * signs


def mixing_fault(function: Objective, noise: float, allowance: int) -> tuple[str, int]:
    """Words if the function mixes its points, or nothing; and the number of points, about the allowance."""
    assert function.vectorized is not None
    # The search for a point with a value takes a batch for each try, and the comparison takes two more.
    size = tuned.PADDED_SIZES[0] if allowance >= tuned.PADDED_SIZES[0] * (tuned.MIXING_TRIES + 2) else 2
    tries, k = min(allowance // size - 2, tuned.MIXING_TRIES), function.vectorized.size_near(size)
    if tries < 1 or k < 2:
        return "", 0
    others, *batches = probe_points(function.box.dim, k * (tries + 1)).reshape(tries + 1, k, -1)
    count = 0

    def values(points: Array) -> Array:
        nonlocal count
        count += k
        return function.batch_vectors(points).reshape(k, -1) / function.gain

    for first in batches:
        if np.isfinite(one := values(first)).any():
            break
    else:
        return "", count
    # The point keeps its column, as rounding may depend on that. A running sum reaches one near the middle.
    kept = int((k * np.isfinite(one).sum(axis=1) - np.abs(np.arange(k) - k // 2)).argmax())
    corners = _near_corners(function.box.dim)[: k - 1]
    others[: len(corners)] = corners
    other = values(np.insert(others[:-1], kept, first[kept], axis=0))
    changes = _relative_changes(one[kept], other[kept], np.delete(one, kept, 0), noise)
    worst = kept, int(changes.argmax())
    # A function that does not even repeat the first batch has random noise.
    if changes.max() <= tuned.MIXING_ERROR or values(first)[worst] != one[worst]:
        return "", count
    words = (
        f"gave {one[worst]:.9g} and then {other[worst]:.9g} at one point, as the other columns "
        "of x changed. Give every sum, mean and norm its axis, and put a network in eval mode. If a solver "
        "shares its steps among the columns, tighten its tolerance, or pass its error as noise=..."
    )
    return words, count
