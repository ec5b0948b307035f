"""Telling certificates apart. An array of them has the shape (k, 4, n): a box, a centre, and its reach."""

import numpy as np

from .._arrays import Array, Indices, Mask
from .clusters import hulls, labels_of

LOW, HIGH, CENTRE, REACH = range(4)


def tight_boxes(certificates: Array) -> Array:
    """Each holds its solution."""
    low, high, centre, reach = certificates.transpose(1, 0, 2)
    reach = np.where(reach > 0, reach + 4 * np.spacing(np.abs(centre)), 0.0)
    return np.stack([np.maximum(centre - reach, low), np.minimum(centre + reach, high)], 1)


def are_of_one(some: Array, others: Array) -> Mask:
    """For each pair, whether one's solution lies in the other's box, where there is no second."""
    is_same = np.zeros(len(some), bool)
    for inner, outer in ((tight_boxes(some), others), (tight_boxes(others), some)):
        is_same |= np.all((outer[:, LOW] <= inner[:, LOW]) & (inner[:, HIGH] <= outer[:, HIGH]), axis=1)
    return is_same


def clustered(certificates: Array, ranks: Array) -> tuple[Indices, Indices, Mask]:
    """The cluster of each; the one of least rank in each cluster; and whether each has that solution."""
    labels = labels_of(tight_boxes(certificates))
    order = np.lexsort((ranks, labels))
    best = order[np.flatnonzero(np.diff(labels[order], prepend=-1))]
    return labels, best, are_of_one(certificates, certificates[best[labels]])


def distinct(certificates: Array) -> tuple[Array, Array]:
    """One for each solution; and boxes where it is not clear whether two are of one."""
    labels, best, is_same = clustered(certificates, certificates[:, REACH].sum(axis=1))
    is_clear = np.bincount(labels, ~is_same) == 0
    return certificates[best[is_clear]], hulls(tight_boxes(certificates), labels)[~is_clear]
