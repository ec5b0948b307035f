"""Revising a result by a proof. Rows are certified or added, and none that the function confirms is lost."""

from typing import NamedTuple

import numpy as np

from .._archive.matching import matches
from .._arrays import Array, Indices, Mask
from .._interval.findings import Findings
from .._objective.box import Box
from .._objective.values import spread_over
from .._results.result import PER_MINIMUM, Result, with_rows
from .._tuning.proofs import COMPARED_ROWS
from .._tuning.pruning import ACCURACY
from .._tuning.sameness import WIDEST_ERROR
from .comparison import Comparison, InvalidProof

_AS_GOOD = 1e-8  # A row within this share of the box from the proof's point keeps its own coordinates.
# The function is sampled at these shares of the way from a row to a place that the proof allows. They are
# close together at the row, where a barrier would start, and then uneven, so that no period hides between.
_WAY = np.array([0.0, 1e-3, 1e-2, 0.07, 0.19, 0.33, 0.47, 0.61, 0.77, 0.91, 1.0])


class Revision(NamedTuple):
    """A result, and what the proof says of each of its rows."""

    result: Result
    anchors: Array  # In the free variables, the proof's point for a certified row, and else the row's own.
    is_stray: Mask  # The proof has neither a solution nor an unresolved box at the row.

    def of(self, rows: Mask | Indices) -> "Revision":
        return Revision(with_rows(self.result, rows), self.anchors[rows], self.is_stray[rows])


def _gaps(box: Box, ends: Array, shares: Array) -> Array:
    """The shortest moves from points into boxes. Both are given in shares of each variable's range."""
    middle, half = ends.mean(axis=-2), (ends[..., 1, :] - ends[..., 0, :]) / 2
    gap = middle - shares
    gap = np.where(box.is_periodic, (gap + 0.5) % 1 - 0.5, gap)
    return np.sign(gap) * np.maximum(np.abs(gap) - half, 0.0)


def _ends(box: Box, boxes: Array) -> Array:
    return np.stack([box.shares(boxes[:, end]) for end in (0, 1)], 1)


def in_light_of(result: Result, findings: Findings, comparison: Comparison) -> Revision:
    """Give each certified point a row. The search's rows that match no such point come after those."""
    box, boxes = comparison.objective.box, findings.unresolved
    shares, found = box.shares(findings.points), box.shares(result.xl[:, box.axes])
    unit = box.unit_of_shares(shares)
    places, apart = matches(unit, box.to_unit(result.xl), WIDEST_ERROR, box)
    is_open = np.zeros(len(found), bool)
    for ends in _ends(box, boxes):
        is_open |= (np.abs(_gaps(box, ends, found)) <= WIDEST_ERROR).all(axis=1)
    # In an unresolved box, a row beyond the default xtol may be another minimum.
    places[is_open & (apart > 100 * _AS_GOOD)] = -1
    matched, others = np.flatnonzero(places >= 0), np.flatnonzero(places < 0)
    moved = matched[apart[matched] > _AS_GOOD]
    checked = np.concatenate(
        [spread_over(len(found), COMPARED_ROWS), moved[:COMPARED_ROWS], others[:COMPARED_ROWS]]
    ).astype(int)
    comparison.check_rows(result.xl[checked], result.funl[checked])
    columns = {
        name: np.zeros((len(unit), *getattr(result, name).shape[1:]), getattr(result, name).dtype)
        for name in PER_MINIMUM
    }
    columns["found_at"][:] = result.nfev
    for name, column in columns.items():
        column[places[matched]] = getattr(result, name)[matched]
    is_new = np.ones(len(unit), bool)
    is_new[places[matched[apart[matched] <= _AS_GOOD]]] = False
    new = np.flatnonzero(is_new)
    values, samples = comparison.own(unit[new]), spread_over(len(new), COMPARED_ROWS)
    if not np.isfinite(values).all():
        raise InvalidProof("func is not finite at a minimum of the traced function")
    columns["xl"][new] = box.from_unit(unit[new])
    comparison.check(columns["xl"][new[samples]], values[samples])
    columns["funl"][new] = comparison.proof.claim.row_values(values)
    # A point is on the boundary if it is as near to it as a certificate is accurate.
    is_on_bound = (np.minimum(shares, 1 - shares)[new] <= ACCURACY) & ~box.is_periodic
    columns["on_boundary"][new] = is_on_bound.any(axis=1)
    columns["isolated"][:] = columns["certified"][:] = True
    columns = {
        name: np.concatenate([column, getattr(result, name)[others]]) for name, column in columns.items()
    }
    unresolved = np.tile(box.bounds, (len(boxes), 1, 1))
    unresolved[:, box.axes] = boxes.transpose(0, 2, 1)
    return Revision(
        with_rows(result, np.s_[:], **columns, unresolved=unresolved, proven=not len(boxes)),
        np.concatenate([findings.points, result.xl[others][:, box.axes]]),
        np.concatenate([np.zeros(len(unit), bool), ~is_open[others]]),
    )


def _never_rises(comparison: Comparison, shares: Array, gap: Array) -> bool:
    """Whether the function's own values never rise, by more than rounding, on the way along `gap`."""
    values, errors = comparison.at(comparison.objective.box.unit_of_shares(shares + _WAY[:, None] * gap))
    values = comparison.proof.claim.heights(values)
    return bool((values <= values[0] + errors[0] + errors).all())


def _may_share_a_level(comparison: Comparison, boxes: Array, value: float, error: float) -> bool:
    """Whether the function may take this value, to within its error, in any of the boxes."""
    program = comparison.proof.values
    ends = program.over(boxes[:, 0], boxes[:, 1], program.values)[:, 0]
    is_apart = (ends[:, 0] > value + error) | (ends[:, 1] < value - error)
    return not (is_apart & np.isfinite(ends).all(axis=1)).all()


def without_strays(revision: Revision, findings: Findings, comparison: Comparison) -> Revision:
    """Drop the rows that lie where the proof allows no solution, if rounding explains them.

    Rounding can put a row far from its solution, or make a slope look flat. The function's own values must
    show that. Otherwise they confirm a solution that the graph lacks, and `InvalidProof` is raised.
    """
    result, box, claim = revision.result, comparison.objective.box, comparison.proof.claim
    is_kept, certified = ~revision.is_stray, np.flatnonzero(result.certified)
    if is_kept.all():
        return revision
    points = np.repeat(revision.anchors[certified, None], 2, axis=1)
    ends = _ends(box, np.concatenate([points, findings.unresolved]))
    for row in np.flatnonzero(revision.is_stray):
        shares = box.shares(revision.anchors[row : row + 1])
        gaps, is_flat = _gaps(box, ends, shares), claim.ranks_by_value and not result.isolated[row]
        nearest = int(np.linalg.norm(gaps, axis=1).argmin()) if len(ends) else -1
        if nearest >= 0 and _never_rises(comparison, shares, gaps[nearest]):
            is_kept[row] = nearest >= len(certified)
            if not is_kept[row]:
                result.hits[certified[nearest]] += result.hits[row]
        elif claim.is_near_miss(comparison.at, box.unit_of_shares(shares)):
            continue
        elif not is_flat:
            x = ", ".join(f"{entry:.8g}" for entry in result.xl[row])
            raise InvalidProof(f"func has a {claim.noun} at [{x}], and the traced function has none")
        else:
            comparison.check_rows(result.xl[row : row + 1], result.funl[row : row + 1])
        if is_flat:
            is_kept[row] |= _may_share_a_level(
                comparison, findings.unresolved, result.funl[row], result._errors[row]
            )
    return revision.of(is_kept)
