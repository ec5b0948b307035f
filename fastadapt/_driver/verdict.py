"""A result in the light of a proof: rows are certified and added, and none that func confirms is lost."""

from typing import NamedTuple

import numpy as np

from .._archive.matching import WIDEST_ERROR, matches
from .._arrays import Array, Indices, Mask
from .._interval.findings import Findings
from .._objective.box import Box
from .._objective.residuals import HUGE
from .._objective.values import spread_over
from .._results.result import PER_MINIMUM, Result, with_rows
from .comparison import Comparison, InvalidProof

_AS_GOOD = 1e-8  # of the box: a row this near to the proof's point keeps its own
_COMPARED = 64  # rows of each sort that are compared with the graph; all would slow a long list
# Shares of the way from a row to a finding: close together at the row, where a barrier would start, and
# uneven after that, so that no period hides between them.
_WAY = np.array([0.0, 1e-3, 1e-2, 0.07, 0.19, 0.33, 0.47, 0.61, 0.77, 0.91, 1.0])


class Revision(NamedTuple):
    """A result, and for each of its rows:"""

    result: Result
    anchors: Array  # the proof's own point, in the free variables; or the row's, if it is not certified
    is_stray: Mask  # the proof has neither a minimum there nor an unresolved box

    def of(self, rows: Mask | Indices) -> "Revision":
        return Revision(with_rows(self.result, rows), self.anchors[rows], self.is_stray[rows])


def _gaps(box: Box, ends: Array, shares: Array) -> Array:
    """The shortest moves from shares into boxes, whose two ends are shares too."""
    middle, half = ends.mean(axis=-2), (ends[..., 1, :] - ends[..., 0, :]) / 2
    gap = middle - shares
    gap = np.where(box.is_periodic, (gap + 0.5) % 1 - 0.5, gap)
    return np.sign(gap) * np.maximum(np.abs(gap) - half, 0.0)


def _ends(box: Box, boxes: Array) -> Array:
    return np.stack([box.shares(boxes[:, end]) for end in (0, 1)], 1)


def in_light_of(result: Result, findings: Findings, comparison: Comparison) -> Revision:
    """The certified rows, and after them the others."""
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
        [spread_over(len(found), _COMPARED), moved[:_COMPARED], others[:_COMPARED]]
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
    values, samples = comparison.own(unit[new]), spread_over(len(new), _COMPARED)
    if not np.isfinite(values).all():
        raise InvalidProof("func is not finite at a minimum of the traced function")
    columns["xl"][new] = box.from_unit(unit[new])
    comparison.check(columns["xl"][new[samples]], values[samples])
    with np.errstate(over="ignore"):
        columns["funl"][new] = (
            np.square(values).sum(axis=1).clip(0, HUGE) if comparison.proof.is_system else values[:, 0]
        )
    # To the accuracy of a certificate.
    columns["on_boundary"][new] = ((np.minimum(shares, 1 - shares)[new] <= 1e-10) & ~box.is_periodic).any(
        axis=1
    )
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
    """By the function's own values on a straight way, and but for their rounding."""
    values, errors = comparison.at(comparison.objective.box.unit_of_shares(shares + _WAY[:, None] * gap))
    values = np.abs(values) if comparison.proof.is_system else values
    return bool((values <= values[0] + errors[0] + errors).all())


def _is_near_miss(comparison: Comparison, shares: Array) -> bool:
    """Whether the function itself, in agreement with the graph, has a residual beyond its rounding."""
    values, errors = comparison.at(comparison.objective.box.unit_of_shares(shares))
    return bool(((np.abs(values) > errors) & (errors > 0)).any())


def _may_share_a_level(comparison: Comparison, boxes: Array, value: float, error: float) -> bool:
    program = comparison.proof.values
    ends = program.over(boxes[:, 0], boxes[:, 1], program.values)[:, 0]
    is_apart = (ends[:, 0] > value + error) | (ends[:, 1] < value - error)
    return not (is_apart & np.isfinite(ends).all(axis=1)).all()


def without_strays(revision: Revision, findings: Findings, comparison: Comparison) -> Revision:
    """Rounding can put a row far from its minimum, and make a slope look flat. The function itself must
    show that: otherwise it confirms a minimum that the graph lacks, and there is no proof.
    """
    result, box, is_system = revision.result, comparison.objective.box, comparison.proof.is_system
    is_kept, certified = ~revision.is_stray, np.flatnonzero(result.certified)
    if is_kept.all():
        return revision
    points = np.repeat(revision.anchors[certified, None], 2, axis=1)
    ends = _ends(box, np.concatenate([points, findings.unresolved]))
    for row in np.flatnonzero(revision.is_stray):
        shares = box.shares(revision.anchors[row : row + 1])
        gaps = _gaps(box, ends, shares)
        nearest = int(np.linalg.norm(gaps, axis=1).argmin()) if len(ends) else -1
        if nearest >= 0 and _never_rises(comparison, shares, gaps[nearest]):
            is_kept[row] = nearest >= len(certified)
            if not is_kept[row]:
                result.hits[certified[nearest]] += result.hits[row]
        elif is_system and _is_near_miss(comparison, shares):
            continue
        elif result.isolated[row] or is_system:
            x = ", ".join(f"{entry:.8g}" for entry in result.xl[row])
            raise InvalidProof(
                f"func has a {'root' if is_system else 'minimum'} at [{x}], and the traced function has none"
            )
        else:
            comparison.check_rows(result.xl[row : row + 1], result.funl[row : row + 1])
        if not (result.isolated[row] or is_system):
            is_kept[row] |= _may_share_a_level(
                comparison, findings.unresolved, result.funl[row], result._errors[row]
            )
    return revision.of(is_kept)
