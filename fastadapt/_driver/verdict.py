"""A result in the light of a proof: rows are confirmed, added and dropped."""

from typing import Any

import numpy as np

from .._minima.matching import WIDEST_BLUR, matches
from .._objective.objective import Objective
from .._objective.values import spread_over, values_at
from .._proof.findings import Findings
from .._proof.proof import Proof
from .._results.result import PER_MINIMUM, Result, with_rows

_AS_GOOD = 1e-8  # of the box: a row this near to the proof's point keeps its own


def disagreement(proof: Proof, objective: Objective, points: Any, values: Any) -> str:
    """Words for a value of the function, at a user's point, that its graph cannot give; or nothing."""
    free = points[:, objective.box.axes]
    ends = proof.values.over(free, free, proof.values.values)
    middle, error = ends.mean(axis=2), np.ptp(ends, axis=2)
    with np.errstate(all="ignore"):
        if proof.is_system:
            middle, error, values = (
                np.sqrt(np.sum(middle**2, 1)),
                np.sqrt(np.sum(error**2, 1)),
                np.sqrt(values),
            )
        middle, error = middle.ravel(), error.ravel()
        for k in np.flatnonzero(np.abs(values - middle) > 16 * error + 1e-12 * np.abs(middle))[:1]:
            return f"the traced function gives {middle[k]:.15g} where func gives {values[k]:.15g}"
    return ""


def _near(boxes: Any, shares: Any, is_periodic: Any) -> Any:
    """For each point, whether it may stand for a minimum in one of the boxes."""
    is_near = np.zeros(len(shares), bool)
    for low, high in boxes:
        gap = np.abs(shares - (low + high) / 2)
        is_near |= (
            np.where(is_periodic, np.minimum(gap, 1 - gap), gap) <= (high - low) / 2 + WIDEST_BLUR
        ).all(axis=1)
    return is_near


def in_light_of(
    result: Result, proof: Proof, findings: Findings, objective: Objective, budget: int
) -> Result | str:
    """Or, if the function turns out to differ from its graph, words for that. `budget` limits new values."""
    box, boxes = objective.box, findings.unresolved
    shares = box.shares(findings.points)
    unit = box.unit_of_shares(shares)
    places, apart = matches(unit, box.to_unit(result.xl), WIDEST_BLUR, box.is_periodic)
    is_open = _near(
        np.stack([box.shares(boxes[:, end]) for end in (0, 1)], 1),
        box.shares(result.xl[:, box.axes]),
        box.is_periodic,
    )
    places[is_open & (apart > 100 * _AS_GOOD)] = -1
    matched, others = np.flatnonzero(places >= 0), np.flatnonzero((places < 0) & is_open)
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
    if len(new) > budget:
        return "max_evals leaves no room to evaluate what it found"
    columns["xl"][new], columns["funl"][new] = box.from_unit(unit[new]), values_at(objective, unit[new])
    columns["on_boundary"][new] = ((np.minimum(shares, 1 - shares)[new] <= 1e-10) & ~box.is_periodic).any(
        axis=1
    )
    columns["isolated"][:] = columns["certified"][:] = True
    columns = {
        name: np.concatenate([column, getattr(result, name)[others]]) for name, column in columns.items()
    }
    checked = spread_over(len(result.xl), 64)
    samples = new[spread_over(len(new), 64)]
    points, values = (
        np.concatenate([getattr(result, name)[checked], columns[name][samples]]) for name in ("xl", "funl")
    )
    if words := disagreement(proof, objective, points, values):
        return words
    if not np.isfinite(columns["funl"]).all():
        return "func is not finite at a minimum of the traced function"
    unresolved = np.tile(box.bounds, (len(boxes), 1, 1))
    unresolved[:, box.axes] = boxes.transpose(0, 2, 1)
    order = np.argsort(columns["funl"], kind="stable")
    return with_rows(
        result, order, **columns, unresolved=unresolved, proven=not len(boxes), nfev=result.nfev + len(new)
    )
