"""A proof's rows under `within` and `key`. Values are compared by their enclosures, so at any scale."""

import numpy as np

from .._archive.keys import Keys
from .._arrays import Array
from .._interval.proof import Proof
from .._objective.box import Box
from .._objective.evaluator import ROUNDING
from .._objective.values import probe_points
from .._results.result import Result, with_rows
from .comparison import InvalidProof
from .verdict import Revision

_WIDTHS = 64  # of an enclosure: a symmetry that rests on a rounded constant, such as pi, is broken by less
_TOLD_APART = 1e-9  # of the range of the values: if ties are wider, rounding has hidden too much


def _levels(revision: Revision, proof: Proof) -> Array:
    """The ends of each row's value, in the units of the proof's blocks; NaN where they are unknown."""
    with np.errstate(all="ignore"):
        errors = np.where(revision.result.certified, 0.0, revision.result._errors / proof.scale)
        ends = proof.levels(revision.anchors) + errors[:, None] * [-1, 1]
    return np.where(np.isfinite(ends).all(axis=1, keepdims=True), ends, np.nan)


def in_window(revision: Revision, proof: Proof, within: float) -> Revision:
    """A row goes only if both its enclosure and its own value put it above."""
    (low, high), funl, errors = _levels(revision, proof).T, revision.result.funl, revision.result._errors
    lowest = np.min(high, initial=np.inf, where=np.isfinite(high))
    # The last factor covers the rounding of this line.
    is_above = low > lowest + within / proof.scale * (1 + 1e-14)
    is_above |= np.isnan(low) & (funl - errors > (funl + errors).min(initial=np.inf) + within)
    return revision.of(~is_above | (funl <= funl.min(initial=np.inf) + within))


def by_class(revision: Revision, proof: Proof, keys: Keys | None, box: Box) -> tuple[Result, bool]:
    """One row for each class, shown by a member inside the box if it has one; and whether that is sure."""
    ends = _levels(revision, proof) if proof.claim.ranks_by_value else np.zeros((len(revision.anchors), 2))
    margin = _WIDTHS * (ends[:, 1] - ends[:, 0]) * revision.result.certified
    order = np.argsort(ends[:, 0] - margin, kind="stable")
    result, low, high = (
        with_rows(revision.result, order),
        (ends[:, 0] - margin)[order],
        (ends[:, 1] + margin)[order],
    )
    if len(low) < 2:
        return result, True
    starts = np.flatnonzero(np.r_[True, ~(low[1:] <= np.maximum.accumulate(high)[:-1])])
    sizes = np.diff([*starts, len(low)])
    labels = np.repeat(starts, sizes)
    if keys is not None:
        if not keys.has_room_for(sizes[sizes > 1].sum()):
            raise InvalidProof("max_evals leaves no room to call key on what it found")
        for first, end in zip(starts[sizes > 1], (starts + sizes)[sizes > 1], strict=True):
            labels[first:end] += keys.firsts(box.to_unit(result.xl[first:end]))
    widths = (high - low[labels])[labels != np.arange(len(labels))]
    is_sure = not (proof.claim.ranks_by_value and len(widths))
    if not is_sure:
        around = np.r_[ends[:, 1], proof.levels(box.from_unit(probe_points(box.dim, 8))[:, box.axes])[:, 1]]
        is_sure = widths.max() <= _TOLD_APART * np.ptp(around[np.isfinite(around)])
    order = np.lexsort((result.hits == 0, result.on_boundary, labels))
    shown = np.sort(order[np.flatnonzero(np.diff(labels[order], prepend=-1))])
    found_at = result.found_at.copy()
    np.minimum.at(found_at, labels, result.found_at)
    hits = np.bincount(labels, result.hits, len(labels)).astype(np.int64)
    errors = np.fmax(result._errors, proof.scale * (high - low) + ROUNDING * np.abs(result.funl))
    return with_rows(result, shown, hits=hits[labels], found_at=found_at[labels], _errors=errors), is_sure
