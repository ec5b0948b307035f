"""Telling whether two certificates are of the same solution.

An array of certificates has the shape (k, 4, n). Each has the two ends of a box that holds exactly one
solution, a centre, and the reach from that centre within which the solution lies.
"""

import numpy as np

from .._arrays import Array, Indices, Mask
from .cell import HIGH, LOW, N_VECTORS
from .clusters import hulls, labels_of

REACH = N_VECTORS  # The reach follows the vectors of a stored box.


def tight_boxes(certificates: Array) -> Array:
    """For each certificate, the smallest box that is known to hold its solution."""
    low, high, centre, reach = certificates.transpose(1, 0, 2)
    reach = np.where(reach > 0, reach + 4 * np.spacing(np.abs(centre)), 0.0)
    return np.stack([np.maximum(centre - reach, low), np.minimum(centre + reach, high)], 1)


def are_same_solution(some: Array, others: Array) -> Mask:
    """For each pair, whether one's solution lies in the other's box, where there is no second."""
    is_same = np.zeros(len(some), bool)
    for inner, outer in ((tight_boxes(some), others), (tight_boxes(others), some)):
        is_same |= np.all((outer[:, LOW] <= inner[:, LOW]) & (inner[:, HIGH] <= outer[:, HIGH]), axis=1)
    return is_same


def clustered(certificates: Array, ranks: Array) -> tuple[Indices, Indices, Mask]:
    """Group the certificates whose tight boxes touch.

    Returns the cluster of each certificate, the member of least rank in each cluster, and whether each
    certificate is known to be of the same solution as that member.
    """
    labels = labels_of(tight_boxes(certificates))
    order = np.lexsort((ranks, labels))
    best = order[np.flatnonzero(np.diff(labels[order], prepend=-1))]
    return labels, best, are_same_solution(certificates, certificates[best[labels]])


def distinct(certificates: Array) -> tuple[Array, Array]:
    """One certificate for each solution, and boxes around clusters whose number of solutions is unclear."""
    labels, best, is_same = clustered(certificates, certificates[:, REACH].sum(axis=1))
    is_clear = np.bincount(labels, ~is_same) == 0
    return certificates[best[is_clear]], hulls(tight_boxes(certificates), labels)[~is_clear]
