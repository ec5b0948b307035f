"""Covering many boxes by a few. An array of boxes has the shape (k, 2, n), with the lower ends first."""

import numpy as np

from .._arrays import Array, Indices

MOST_LISTED = 100  # A result lists this many unresolved boxes at most, and the nearest are merged to fit.


def labels_of(boxes: Array, gap: Array | float = 0.0) -> Indices:
    """The cluster of each box. Clusters are parted wherever they leave more than this gap along some axis."""
    count, dim = len(boxes), boxes.shape[2]
    labels, gaps, idle, axis = np.zeros(count, np.int64), np.broadcast_to(gap, dim), 0, 0
    while count > 1 and idle < dim:
        ranks = np.unique(
            np.concatenate([boxes[:, 0, axis], boxes[:, 1, axis] + gaps[axis]]), return_inverse=True
        )[1]
        lows, highs = ranks.reshape(2, count) + labels * 2 * count
        order, before = np.argsort(lows, kind="stable"), labels.max()
        labels[order] = np.cumsum(np.r_[False, lows[order][1:] > np.maximum.accumulate(highs[order])[:-1]])
        idle, axis = 1 if labels.max() > before else idle + 1, (axis + 1) % dim
    return labels


def hulls(boxes: Array, labels: Indices) -> Array:
    """For each label, the smallest box that holds all the boxes which have it."""
    if not len(boxes):
        return boxes
    order = np.argsort(labels, kind="stable")
    firsts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    return np.stack(
        [np.minimum.reduceat(boxes[order, 0], firsts), np.maximum.reduceat(boxes[order, 1], firsts)], 1
    )


def merged(boxes: Array, width: Array, most: int) -> Array:
    """Cover the boxes by at most `most` others. `width` has the ranges of the variables."""
    # The gap starts at about the size of a certificate, so that no more is merged than must be.
    gap = 1e-9
    while True:
        boxes = hulls(boxes, labels_of(boxes, gap * width))
        if len(boxes) <= most:
            return boxes
        gap *= 8
