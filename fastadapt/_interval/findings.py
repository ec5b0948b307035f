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
from .certificates import CENTRE, distinct
from .clusters import hulls, labels_of, merged
from .exact import is_exact_root, is_level_across
from .frontier import Frontier
from .program import Program
from .proof import Proof
from .unfolding import Shown, unfolded

_MOST_BOXES = 100  # that a result lists as unresolved; nobody reads more, so the nearest are merged
_NEWTON_STEPS = 3  # each doubles the digits, and a certified root starts with six
_SEAM = 1e-8  # of a period: a root this near its end is moved to its start; ten times the proof's overlap
_SPARE = 2  # images are listed to this multiple of the points that are asked for, as some repeat on a seam
_FEW_DIGITS = 1e-10  # of a coordinate: one with a wider certificate is polished


class Findings(NamedTuple):
    """In the free variables. Every minimum that matters lies beside a point or in a box."""

    points: Array  # each is proved to lie beside exactly one
    unresolved: Array  # of shape (k, 2, n)
    is_cut: bool  # there are more points than were asked for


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


def _shown(proof: Proof, k: int, box: Box, most: int) -> Shown:
    """Of a block, with all images. If these are too many, the lowest minima get theirs."""
    frontier, folding = proof.frontiers[k], proof.foldings[k]
    certificates, boxes = frontier.certificates.copy(), frontier.unresolved()
    if not folding.used:
        return Shown(certificates, boxes)
    certificates, unclear = distinct(certificates)
    if not proof.is_system:
        levels = proof.block_levels(k, certificates[:, CENTRE])[:, 0]
        order = np.argsort(levels)
        certificates = certificates[order[~(levels[order] > frontier.highest)]]
    bounds, has_faces = box.bounds[box.axes[proof.axes[k]]].T, np.isfinite(frontier.task.floor)
    return unfolded(Shown(certificates, np.concatenate([boxes, unclear])), folding, bounds, has_faces, most)


def _of_block(proof: Proof, place: int, shown: Shown, box: Box, xtol: float) -> tuple[Array, Array]:
    block, frontier, axes = proof.blocks[place], proof.frontiers[place], proof.axes[place]
    low, high = box.bounds[box.axes[axes]].T
    width, wraps, certificates = high - low, box.is_periodic[axes], shown.certificates
    certificates[:, :3] -= (wraps & (certificates[:, 2:3] > high - _SEAM * width)) * width
    certificates, unclear = distinct(certificates)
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
    boxes = np.concatenate([shown.boxes, unclear, tight[~is_sure]])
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
        if not proof.is_system and (highest < math.inf or math.prod(map(len, blocks)) > most):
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
    shown = [_shown(proof, k, box, _SPARE * most) for k in range(len(proof.blocks))]
    blocks = [_of_block(proof, k, own, box, xtol) for k, own in enumerate(shown)]
    points, is_cut = _combinations(proof, [b[0] for b in blocks], most, proof.window(height))
    bounds = box.bounds[box.axes].T
    if is_cut or any(own.is_cut for own in shown):
        return Findings(points, bounds[None], True)
    return Findings(
        points, merged(_unresolved(proof, blocks, box.dim), bounds[1] - bounds[0], _MOST_BOXES), False
    )
