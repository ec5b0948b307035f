"""Many boxes as a few: an array of boxes has the shape (k, 2, n), with the lows first."""

import numpy as np

from .._arrays import Array, Indices


def labels_of(boxes: Array, gap: Array | float = 0.0) -> Indices:
    """Number the groups that no plane across an axis can part by more than this gap."""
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
    if not len(boxes):
        return boxes
    order = np.argsort(labels, kind="stable")
    firsts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    return np.stack(
        [np.minimum.reduceat(boxes[order, 0], firsts), np.maximum.reduceat(boxes[order, 1], firsts)], 1
    )


def merged(boxes: Array, width: Array, most: int) -> Array:
    """At most this many boxes that cover them. `width` is that of the whole."""
    # From the size of a certificate upward, so that no more is merged than must be.
    gap = 1e-9
    while True:
        boxes = hulls(boxes, labels_of(boxes, gap * width))
        if len(boxes) <= most:
            return boxes
        gap *= 8
