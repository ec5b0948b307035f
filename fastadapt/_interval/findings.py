"""What a proof has shown so far, as points and boxes of the whole function."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices
from .._objective.box import Box
from .cell import CENTRE
from .certificates import REACH, distinct
from .clusters import MOST_LISTED, hulls, labels_of, merged
from .proof import Proof
from .unfolding import Shown, unfolded

# A solution within this share of the end of a period is moved to its start. The proof's overlap is a tenth.
_SEAM = 1e-8
_SPARE = 2  # Images are listed up to this multiple of the points that are wanted, as some repeat on a seam.


class Findings(NamedTuple):
    """Every wanted solution lies beside one of the points, or in a box. Both are in the free variables."""

    points: Array  # Each is proved to lie beside exactly one solution.
    unresolved: Array  # These boxes have the shape (k, 2, n).
    is_cut: bool  # There are more solutions than were asked for.


def _shown(proof: Proof, k: int, box: Box, most: int) -> Shown:
    """A block's certificates and open boxes, with their images. Of too many, the lowest get their images."""
    frontier, folding = proof.frontiers[k], proof.foldings[k]
    certificates, boxes = frontier.certificates.copy(), frontier.unresolved()
    if not folding.used:
        return Shown(certificates, boxes)
    certificates, unclear = distinct(certificates)
    levels = proof.block_levels(k, certificates[:, CENTRE])[:, 0]
    order = np.argsort(levels, kind="stable")
    certificates = certificates[order[~(levels[order] > frontier.cutoff)]]
    bounds, has_faces = box.bounds[box.axes[proof.axes[k]]].T, np.isfinite(frontier.task.lower_face)
    return unfolded(Shown(certificates, np.concatenate([boxes, unclear])), folding, bounds, has_faces, most)


def _of_block(proof: Proof, place: int, shown: Shown, box: Box, xtol: float) -> tuple[Array, Array]:
    """A block's certified points and unresolved boxes, inside the bounds."""
    block, frontier, axes = proof.blocks[place], proof.frontiers[place], proof.axes[place]
    low, high = box.bounds[box.axes[axes]].T
    width, wraps, certificates = high - low, box.is_periodic[axes], shown.certificates
    certificates[:, :REACH] -= (wraps & (certificates[:, [CENTRE]] > high - _SEAM * width)) * width
    certificates, unclear = distinct(certificates)
    centres, reach = certificates[:, CENTRE], certificates[:, REACH]
    whole = np.tile(box.low[box.axes], (len(centres), 1))
    whole[:, axes] = centres.clip(low, high)
    # Solutions within xtol of each other stay unresolved, or one row would stand for several.
    labels = labels_of(np.repeat(box.shares(whole)[:, None, axes], 2, axis=1), xtol)
    is_sure = np.bincount(labels)[labels] == 1
    limits = np.where(wraps, [[-math.inf], [math.inf]], [low, high])
    points, is_inside = proof.claim.solutions(block, frontier.task.program, certificates[is_sure], limits)
    is_sure[is_sure] = is_inside
    tight = np.stack([centres - reach, centres + reach], 1)
    boxes = np.concatenate([shown.boxes, unclear, tight[~is_sure]])
    boxes = boxes[((limits[0] <= boxes[:, 1]) & (boxes[:, 0] <= limits[1])).all(axis=1)].clip(low, high)
    boxes = merged(boxes, width, MOST_LISTED)
    return points[is_inside].clip(low, high), boxes[~proof.claim.rules_out(block, frontier, boxes)]


def _combinations(proof: Proof, blocks: list[Array], most: int, highest: float) -> tuple[Array, bool]:
    """The points made of one point from each block that may lie within `highest` of the lowest.

    If there are over `most`, only the lowest are kept. The second result says whether that happened.
    """
    picks: list[tuple[Indices, Indices]] = []
    heights, is_cut = np.zeros(1), False
    for k, points in enumerate(blocks):
        own = np.zeros(len(points))
        if highest < math.inf or math.prod(map(len, blocks)) > most:
            low, high = np.nan_to_num(proof.block_levels(k, points), nan=0.0).T
            own = np.maximum(low - high.min(initial=math.inf), 0.0)
        heights = np.add.outer(heights, own).ravel()
        kept = np.flatnonzero(heights <= highest)
        if len(kept) > most:
            kept, is_cut = kept[np.argpartition(heights[kept], most)[:most]], True
        heights = heights[kept]
        picks.append(np.divmod(kept, max(len(points), 1)))
    combined, rows = np.empty((len(heights), sum(map(len, proof.axes)))), np.arange(len(heights))
    for axes, points, (earlier, own) in reversed(list(zip(proof.axes, blocks, picks, strict=True))):
        combined[:, axes], rows = points[own[rows]], earlier[rows]
    return combined, is_cut


def _unresolved(proof: Proof, blocks: list[tuple[Array, Array]], dim: int) -> Array:
    """Combine each unresolved box of a block with every place where the others may have a solution."""
    places = [np.concatenate([np.repeat(points[:, None], 2, axis=1), boxes]) for points, boxes in blocks]
    found = []
    for k, (_, boxes) in enumerate(blocks):
        factors = [*places[:k], boxes, *places[k + 1 :]]
        if math.prod(map(len, factors)) > MOST_LISTED:
            factors = [
                part if j == k else hulls(part, np.zeros(len(part), int)) for j, part in enumerate(factors)
            ]
        for combination in itertools.product(*factors):
            found.append(np.empty((2, dim)))
            for axes, part in zip(proof.axes, combination, strict=True):
                found[-1][:, axes] = part
    return np.array(found).reshape(-1, 2, dim)


def findings_of(proof: Proof, box: Box, xtol: float, most: int, height: float) -> Findings:
    """What is known of the solutions within `height` of the lowest. At most `most` points are listed."""
    shown = [_shown(proof, k, box, _SPARE * most) for k in range(len(proof.blocks))]
    blocks = [_of_block(proof, k, own, box, xtol) for k, own in enumerate(shown)]
    points, is_cut = _combinations(proof, [b[0] for b in blocks], most, proof.window(height))
    bounds = box.bounds[box.axes].T
    if is_cut or any(own.is_cut for own in shown):
        return Findings(points, bounds[None], True)
    return Findings(
        points, merged(_unresolved(proof, blocks, box.dim), bounds[1] - bounds[0], MOST_LISTED), False
    )
