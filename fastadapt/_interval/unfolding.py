"""From what a proof has shown in the part that it searched, to all that follows for the whole box."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._symmetry.maps import Map, dense
from .cell import CENTRE, HIGH, LOW
from .certificates import REACH, are_same_solution, clustered, tight_boxes
from .clusters import MOST_LISTED, merged
from .folds import Fold, Folding


class Shown(NamedTuple):
    certificates: Array
    boxes: Array  # These are unresolved.
    is_cut: bool = False  # The certificates were too many, so the last ones lack some of their images.


def _images(rows: Array, maps: tuple[Map, ...]) -> Array:
    """The images of boxes, or of certificates, under each map."""
    images = []
    for sources, signs, _ in (dense(moves, rows.shape[2]) for moves in maps):
        image = rows[:, :, sources]
        image[:, :REACH] *= signs
        image[:, :CENTRE].sort(axis=1)
        images.append(image)
    return np.concatenate(images)


def _closed_boxes(boxes: Array, maps: tuple[Map, ...], width: Array) -> Array:
    """Grow the boxes until they hold their own images. This ends, as their coordinates are finitely many."""
    while True:
        images = _images(boxes := merged(boxes, width, MOST_LISTED), maps)[:, None]
        is_inside = ((boxes[:, LOW] <= images[:, :, LOW]) & (images[:, :, HIGH] <= boxes[:, HIGH])).all(
            axis=2
        )
        if np.any(is_inside, axis=1).all():
            return boxes
        boxes = np.concatenate([boxes, images[:, 0]])


def _under_maps(shown: Shown, maps: tuple[Map, ...], width: Array, most: int) -> Shown:
    known, boxes, _ = shown
    new = known
    while len(new) and len(known) <= most:
        both = np.concatenate([known, _images(new[: most + 1], maps)])
        is_image = np.arange(len(both)) >= len(known)
        _, best, is_same = clustered(both, is_image.astype(float))
        boxes = np.concatenate([boxes, tight_boxes(both[is_image & ~is_same])])
        new = both[np.sort(best[is_image[best]])]
        known = np.concatenate([known, new])
    return Shown(known, _closed_boxes(boxes, maps, width), len(new) > 0)


def _mirrored(rows: Array, fold: Fold, ends: Array) -> Array:
    """The mirror images of boxes or certificates. For rounding, a box grows and a certificate weakens."""
    images, old = rows.copy(), rows[:, :REACH, fold.axis]
    new, error = 2 * fold.plane - old, bool(fold.plane) * np.spacing(np.abs([*ends, 2 * fold.plane]).max())
    outward = error if rows.shape[1] <= CENTRE else -error
    new[:, LOW], new[:, HIGH] = new[:, HIGH] - outward, new[:, LOW] + outward
    if fold.is_even:  # The image of one bound is exactly the other.
        old = old[:, [HIGH, LOW, CENTRE][: old.shape[1]]]
        new = np.where(old == ends[0], ends[1], np.where(old == ends[1], ends[0], new))
    images[:, :REACH, fold.axis] = new
    images[:, REACH:, fold.axis] += error * (rows[:, REACH:, fold.axis] > 0)
    return images


def _under_fold(shown: Shown, fold: Fold, bounds: Array, has_faces: bool, most: int) -> Shown:
    certificates, ends = shown.certificates[: most + 1], bounds[:, fold.axis]
    images = _mirrored(certificates, fold, ends)
    low, high = _mirrored(tight_boxes(certificates), fold, ends)[:, :, fold.axis].T
    is_kept, is_unclear = (ends[0] <= high) & (low <= ends[1]), np.zeros(len(images), bool)
    if has_faces and not fold.is_even:
        # A solution that a face holds has no image, and an image beside a face may be held by it.
        is_kept &= certificates[:, REACH, fold.axis] > 0
        is_unclear = is_kept & ((low <= ends[0]) | (ends[1] <= high))
    is_kept &= ~is_unclear & ~are_same_solution(certificates, images)
    boxes = [shown.boxes, _mirrored(shown.boxes, fold, ends), tight_boxes(images[is_unclear])]
    return Shown(
        np.concatenate([shown.certificates, images[is_kept]]),
        merged(np.concatenate(boxes), bounds[1] - bounds[0], MOST_LISTED),
        shown.is_cut or len(shown.certificates) > len(certificates),
    )


def unfolded(shown: Shown, folding: Folding, bounds: Array, has_faces: Array, most: int) -> Shown:
    """Add all images. If there are over `most` certificates, only the first are sure to get theirs."""
    if folding.maps:
        shown = _under_maps(shown, folding.maps, bounds[1] - bounds[0], most)
    for fold in folding.folds:
        shown = _under_fold(shown, fold, bounds, has_faces[fold.axis], most)
    return shown
