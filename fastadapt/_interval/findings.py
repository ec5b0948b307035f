"""What a proof has shown so far, as points and boxes of the whole function."""

import contextlib
import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, Mask
from .._objective.box import Box
from .blocks import Block
from .clusters import hulls, labels_of, merged
from .exact import is_exact_root, is_level_across
from .frontier import Frontier
from .program import Program
from .proof import Proof

_MOST_BOXES = 100  # that a result lists as unresolved; nobody reads more, so the nearest are merged
_NEWTON_STEPS = 3  # each doubles the digits, and a certified root starts with six
_SEAM = 1e-8  # of a period: a root this near its end is moved to its start; ten times the proof's overlap
_FEW_DIGITS = 1e-10  # of a coordinate: one with a wider certificate is polished


class Findings(NamedTuple):
    """In the free variables. Every minimum that matters lies beside a point or in a box."""

    points: Array  # each is proved to lie beside exactly one
    unresolved: Array  # of shape (k, 2, n)
    is_cut: bool  # there are more points than were asked for


def _distinct(certificates: Array) -> tuple[Array, Array]:
    """One centre for each solution; and boxes where it is not clear whether two certificates are of one."""
    low, high, centre, reach = certificates.transpose(1, 0, 2)
    reach = np.where(reach > 0, reach + 4 * np.spacing(np.abs(centre)), 0.0)
    tight = np.stack([np.maximum(centre - reach, low), np.minimum(centre + reach, high)], 1)
    labels = labels_of(tight)
    order = np.lexsort((reach.sum(axis=1), labels))
    best = order[np.flatnonzero(np.diff(labels[order], prepend=-1))]
    mine, its = np.arange(len(labels)), best[labels]
    is_same = np.zeros(len(labels), bool)
    for inner, outer in ((mine, its), (its, mine)):
        is_same |= np.all((low[outer] <= tight[inner, 0]) & (tight[inner, 1] <= high[outer]), axis=1)
    is_clear = np.bincount(labels, ~is_same) == 0
    return certificates[best[is_clear]], hulls(tight, labels)[~is_clear]


def _falls_off_faces(block: Block, frontier: Frontier, boxes: Array) -> Mask:
    """For each box, whether it curves down along a variable that is level on the face which it touches."""
    task, is_empty = frontier.task, np.zeros(len(boxes), bool)
    faces = np.stack([boxes[:, 0] <= task.floor, boxes[:, 1] >= task.ceiling], 1)
    if not faces.any():
        return is_empty
    program, level = task.program, functools.cache(functools.partial(is_level_across, block))
    places = np.concatenate([program.slopes.diagonal(), program.values, program.equations])
    ends = program.over(boxes[:, 0], boxes[:, 1], places)
    is_concave = (ends[:, : frontier.dim, 1] < 0) & np.all(np.isfinite(ends), axis=(1, 2), keepdims=True)[
        :, 0
    ]
    if not program.has_steps:
        for k, axis in np.argwhere(is_concave & faces.any(axis=1)).tolist():
            is_empty[k] |= all(level(axis, bound) for bound in boxes[k, faces[k, :, axis], axis].tolist())
    return is_empty


def _polished(program: Program, roots: Array, reach: Array) -> Array:
    """A certificate is tight beside the box. Newton's method also gives a coordinate near 0 its digits."""
    rows, dim = (
        np.flatnonzero(((reach > _FEW_DIGITS * np.abs(roots)) & (roots != 0)).any(axis=1)),
        program.dim,
    )
    x, places = roots[rows], np.concatenate([program.equations, program.slopes.ravel()])
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        for _ in range(_NEWTON_STEPS if len(rows) else 0):
            middles = program.over(x, x, places).mean(axis=2)
            x = x - np.linalg.solve(middles[:, dim:].reshape(-1, dim, dim), middles[:, :dim, None])[..., 0]
    roots[rows] = np.where(
        (np.abs(x - roots[rows]) <= reach[rows]).all(axis=1, keepdims=True), x, roots[rows]
    )
    return roots


def _of_block(
    proof: Proof, block: Block, frontier: Frontier, box: Box, axes: Indices, xtol: float
) -> tuple[Array, Array]:
    low, high = box.bounds[box.axes[axes]].T
    width, wraps, certificates = high - low, box.is_periodic[axes], frontier.certificates.copy()
    certificates[:, :3] -= (wraps & (certificates[:, 2:3] > high - _SEAM * width)) * width
    certificates, unclear = _distinct(certificates)
    centres, reach = certificates[:, 2], certificates[:, 3]
    tight = np.stack([centres - reach, centres + reach], 1)
    whole = np.tile(box.low[box.axes], (len(centres), 1))
    whole[:, axes] = centres.clip(low, high)
    labels = labels_of(np.repeat(box.shares(whole)[:, None, axes], 2, axis=1), xtol)
    is_sure = np.bincount(labels)[labels] == 1  # else one row would stand for several
    if frontier.task.is_system:  # a root on a bound may as well be outside
        for k in np.flatnonzero(
            is_sure & ~(wraps | ((low <= tight[:, 0]) & (tight[:, 1] <= high))).all(axis=1)
        ):
            # An exact root is likely a round number, which the certificate's own error hides.
            whole[k] = x = np.where(
                tight[k, 0] <= low, low, np.where(tight[k, 1] >= high, high, centres[k].round(9))
            )
            is_enclosed = (
                (certificates[k, 0] <= x) & (x <= certificates[k, 1]) & (low <= x) & (x <= high)
            ).all()
            is_sure[k] = is_enclosed and is_exact_root(proof.function, x)
    boxes = np.concatenate([frontier.unresolved(), unclear, tight[~is_sure]])
    boxes = boxes[(wraps | ((low <= boxes[:, 1]) & (boxes[:, 0] <= high))).all(axis=1)].clip(low, high)
    boxes = merged(boxes, width, _MOST_BOXES)
    points, program = whole[is_sure][:, axes], frontier.task.program
    if frontier.task.is_system:
        points = _polished(program, points, reach[is_sure]).clip(low, high)
    elif frontier.highest < math.inf:
        ends = program.over(boxes[:, 0], boxes[:, 1], program.values)[:, 0]
        boxes = boxes[~(np.isfinite(ends).all(axis=1) & (ends[:, 0] > frontier.highest))]
    return points, boxes[~_falls_off_faces(block, frontier, boxes)]


def _combinations(proof: Proof, blocks: list[Array], most: int, highest: float) -> tuple[Array, bool]:
    """Of one point from each block; the lowest, if there are too many. A height is a lower bound."""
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
    """Where any block is unresolved, with all that the others may hold."""
    places = [np.concatenate([np.repeat(points[:, None], 2, axis=1), boxes]) for points, boxes in blocks]
    found = []
    for k, (_, boxes) in enumerate(blocks):
        factors = [*places[:k], boxes, *places[k + 1 :]]
        if math.prod(map(len, factors)) > _MOST_BOXES:
            factors = [
                part if j == k else hulls(part, np.zeros(len(part), int)) for j, part in enumerate(factors)
            ]
        for combination in itertools.product(*factors):
            found.append(np.empty((2, dim)))
            for axes, part in zip(proof.axes, combination, strict=True):
                found[-1][:, axes] = part
    return np.array(found).reshape(-1, 2, dim)


def findings_of(proof: Proof, box: Box, xtol: float, most: int, height: float) -> Findings:
    """Of the minima that are at most this height above the lowest."""
    blocks = [
        _of_block(proof, block, frontier, box, axes, xtol)
        for block, frontier, axes in zip(proof.blocks, proof.frontiers, proof.axes, strict=True)
    ]
    points, is_cut = _combinations(proof, [b[0] for b in blocks], most, proof.window(height))
    bounds = box.bounds[box.axes].T
    if is_cut:
        return Findings(points, bounds[None], True)
    return Findings(
        points, merged(_unresolved(proof, blocks, box.dim), bounds[1] - bounds[0], _MOST_BOXES), False
    )
