"""The covariance of a fit, from its Jacobian. Every array has a first axis for the fits.

Each variable is measured in the unit that gives its column an error of length 1. Then one threshold on the
singular values tells which directions the data leave free, whatever the variables' scales.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, Mask
from .._linalg.vectors import TINY
from .._objective.evaluator import ROUNDING
from .._objective.losses import Loss
from .._tuning.fit_errors import MARGIN, ROW_ERROR, VAST
from .sampler import Slopes

_FORMULA_ERROR = 1e-14  # An exact column of the Jacobian has this relative error, some tens of roundings.
_DEPENDENT = 1e-9  # Unit normals do not hold a direction in which their singular value is below this.


class Limits(NamedTuple):
    """The bounds and the constraints that each fit lies on, or very near."""

    normals: Array  # (k, c, n). They point inwards, in the unit cube, and are zero for a limit that is far.
    slacks: Array  # (k, c). How far inside each limit the fit is, in the units of its normal.
    is_equality: Mask  # (c,)


class Spread(NamedTuple):
    """How well the data fix k fits, in the unit cube, if each residual has the variance 1."""

    root: Array  # (k, n, n). Times its transpose it is the covariance, without the free directions.
    is_free: Mask  # (k, n). The data do not fix this variable.
    free_ways: Array  # (k, n, n). Its columns that are not zero span the directions which are free.
    holds: Mask  # (k, c). This limit keeps the fit from going on.
    lengths: Array  # (k, n). The length of each column of the Jacobian.
    rank: Indices  # The number of directions that the data fix.
    clearance: Array  # The least singular value over the Jacobian's error, or 0 if a column is unknown.
    step: Array  # (k, n). The Gauss-Newton step, along the limits that hold.
    fall: Array  # How much that step promises to lower the sum of squares.
    misfit: Array  # The sum of squares, or of the loss.
    rounding: Array  # The rounding error of that sum.


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def _tangents(normals: Array) -> tuple[Array, Mask]:
    """An orthonormal basis in columns, and which of those the normals leave open. The others are zero."""
    count, _, dim = normals.shape
    if not normals.any():
        return np.broadcast_to(np.eye(dim), (count, dim, dim)), np.ones((count, dim), bool)
    _, sizes, basis = np.linalg.svd(normals, full_matrices=False)
    is_open = sizes < _DEPENDENT
    # Rounding would leave a trace of a variable that is held.
    basis = np.where(np.abs(basis) < ROUNDING, 0.0, basis)
    return _transposed(basis) * is_open[:, None], is_open


def _inverse_root(factor: Array, normals: Array) -> tuple[Array, Array, Indices, Array]:
    """Invert the Jacobian's triangular factor, along the directions that the normals leave open.

    Returns the root of the covariance, the same for the free directions as if they were just fixed, the rank,
    and the least singular value.
    """
    tangents, is_open = _tangents(normals)
    reduced = factor @ tangents
    if not is_open.all():  # A direction that is held must not count as free.
        stiff = np.abs(factor).max(axis=(1, 2), keepdims=True) + 2 * MARGIN
        reduced = np.concatenate([reduced, stiff * np.eye(factor.shape[2]) * ~is_open[:, None]], 1)
    _, sizes, directions = np.linalg.svd(reduced, full_matrices=False)
    is_fixed = sizes[:, None] > MARGIN
    root = tangents @ _transposed(directions) / np.maximum(sizes, MARGIN)[:, None]
    return root * is_fixed, root * ~is_fixed, is_open.sum(axis=1) - (~is_fixed).sum(axis=(1, 2)), sizes[:, -1]


def _holding(factor: Array, limits: Limits, gradient: Array, pull: Array, scatter: Array) -> Mask:
    """Which limits keep the fit from going beyond them. One that a flat set merely reaches does not.

    Each is tested along the direction that leaves it, stays on the other limits, and fits best otherwise.
    """
    root, ways = _inverse_root(factor, limits.normals)[0], np.linalg.pinv(limits.normals, _DEPENDENT)
    ways = ways - root @ (_transposed(factor @ root) @ (factor @ ways))
    changes = np.linalg.norm(factor @ ways, axis=1)
    doubt = pull[:, None] * np.linalg.norm(ways, axis=1) + scatter[:, None] * changes
    # This is the force on the limit itself.
    force = (gradient[:, None] @ ways)[:, 0] - limits.slacks * changes**2
    return (force > MARGIN * doubt) | limits.is_equality


def spread_of(
    slopes: Slopes, loss: Loss, limits: Limits, sizes: Array, is_flat: Mask, noise: float
) -> Spread:
    """`sizes` are those of the variables in the cube, and `noise` is the deviation of a residual."""
    residuals, jacobian, errors = slopes
    (count, dim, length), is_known = jacobian.shape, np.isfinite(errors.sum(axis=1))
    if not is_known.all():
        residuals = np.where(is_known[:, None], residuals, 0.0)
        jacobian = np.where(is_known[:, None, None], jacobian, 0.0)
    pulls = loss.pulls(residuals)
    gradient, pull = (jacobian @ pulls[..., None])[..., 0], np.linalg.norm(pulls, axis=1)
    weighted = jacobian * np.sqrt(loss.stiffness(residuals))[:, None] if loss.is_robust else jacobian
    factor = np.zeros((count, dim, dim))
    factor[:, :length] = np.linalg.qr(_transposed(weighted), mode="r")
    lengths = np.linalg.norm(factor, axis=1)
    # The residuals round as their terms do, and each term is about a variable times its slope.
    blur = ROUNDING * (pull + (lengths * sizes).sum(axis=1))
    # A direction is free if its error is vast. Where the search has found a flat set, the box is vast enough.
    deviation = pull / math.sqrt(length)
    least = deviation / VAST / MARGIN + blur + TINY
    flat = np.maximum(deviation, ROW_ERROR * np.linalg.norm(lengths, axis=1)) / MARGIN
    units = np.maximum(np.where(is_known[:, None], errors, 1.0), _FORMULA_ERROR * lengths)
    units = np.maximum(units, np.maximum(least, flat * is_flat)[:, None])
    factor, gradient = factor / units[:, None], gradient / units

    normals = limits.normals * (units.min(axis=1, keepdims=True) / units)[:, None]
    holds = np.zeros(limits.slacks.shape, bool)
    if normals.any():
        norms = np.linalg.norm(normals, axis=2) + TINY
        slacks = limits.slacks * units.min(axis=1, keepdims=True) / norms
        limits = Limits(normals / norms[..., None], slacks, limits.is_equality)
        holds = _holding(factor, limits, gradient, pull, noise + blur / math.sqrt(length))
        normals = limits.normals * holds[..., None]
    root, free_root, rank, clearance = _inverse_root(factor, normals)
    # The Jacobian's error tilts a free direction into a variable by as much as that variable's own error.
    is_free = np.linalg.norm(free_root, axis=2) > np.linalg.norm(root, axis=2) + ROUNDING / MARGIN**2
    along = (gradient[:, None] @ root)[:, 0]
    root = np.where(is_known[:, None, None], root / units[..., None], math.nan)
    step, fall = -(root @ along[..., None])[..., 0], np.square(along).sum(axis=1)
    rounding = blur * (2 * pull / math.sqrt(length) + blur) + ROUNDING * pull**2
    misfit = np.square(loss.softened(residuals)).sum(axis=1)
    is_free &= is_known[:, None]
    ways = free_root / units[..., None]
    return Spread(
        root, is_free, ways, holds, lengths, rank, clearance * is_known, step, fall, misfit, rounding
    )
