"""How much a run may have missed, judged from its audits: uniform starts that were searched regardless."""

import math
from statistics import NormalDist

import numpy as np

from ..._arrays import Indices
from ..run import Run

# The unexplored share only ever shrinks, so the rate of discovery over any last part of the audits bounds
# it. A long part suits a run that has levelled off, a short one a run that has not. They share the 5% risk.
_LAST_PARTS = (7 / 8, 1 / 2, 1 / 8)
_Z = NormalDist().inv_cdf(1 - 0.05 / len(_LAST_PARTS))

_LEAST_DOUBLETONS = 10  # Chao's estimate divides by them, and fewer make it wild
_LEAST_LATE_FINDS = 3  # one or two may be chance


def _poisson_limit(count: int) -> float:
    """The upper confidence limit of a Poisson mean, by Wilson and Hilferty's approximation."""
    shape = count + 1
    return shape * (1 - 1 / (9 * shape) + _Z / (3 * math.sqrt(shape))) ** 3


def _discoveries(run: Run) -> Indices:
    """The numbers of the audits that met a new row; or a new orbit, once each row has brought its images."""
    if not run.has_whole_orbits:
        return run.archive.wanted()["found_by_audit"]
    rows = run.archive.rows[: len(run.archive)]
    leaders = np.flatnonzero((rows["found_by_audit"] > 0) & (rows["value"] <= run.archive.ceiling))
    audits = rows["found_by_audit"][leaders]
    while (steps := rows["to_leader"][leaders]).any():
        leaders -= steps
    order = np.argsort(audits)
    return audits[order][np.unique(leaders[order], return_index=True)[1]]


def undiscovered(run: Run) -> float:
    """A 95% upper bound on the share of the box from which a search would reach an unknown minimum."""
    if not run.n_audits:
        return 1.0
    found_by, bound = _discoveries(run), 1.0
    for part in _LAST_PARTS:
        if audits := int(part * run.n_audits):
            bound = min(
                bound, _poisson_limit(int(np.count_nonzero(found_by > run.n_audits - audits))) / audits
            )
    return bound


def audits_ahead(run: Run, share: float) -> float:
    """It takes at least so many more to bring `undiscovered` down to this."""
    return _poisson_limit(0) / _LAST_PARTS[0] / share - run.n_audits


def _share(run: Run, audits: int) -> float:
    """A bound on the share of the box that so many audits stand for."""
    return _poisson_limit(audits) / run.n_audits if audits else 0.0


def unexplored(run: Run, once_checked: bool = False) -> float:
    """Where a search fails, anything may lie; and a candidate is not listed until it is checked."""
    unsettled = run.n_failed_audits + (0 if once_checked else run.n_waiting_audits)
    return min(undiscovered(run) + _share(run, unsettled), 1.0)


def minima_remaining(run: Run) -> float:
    """Chao's (1984) estimate of the number of minima, less those found; NaN unless clearly above zero.

    It supposes independent draws. Audits are spread more evenly than that, and other starts find what they
    miss, so it is believed only while the audits themselves still find new minima.
    """
    if len(run.archive) < _LEAST_DOUBLETONS:
        return math.nan
    if np.count_nonzero(_discoveries(run) > (1 - _LAST_PARTS[-1]) * run.n_audits) < _LEAST_LATE_FINDS:
        return math.nan
    hits = run.archive.wanted()["audit_hits"]
    once, twice = (int(np.count_nonzero(hits == times)) for times in (1, 2))
    if twice < _LEAST_DOUBLETONS:
        return math.nan
    ratio = once / twice
    remaining = int(np.count_nonzero(hits)) + once * ratio / 2 - len(hits)
    deviation = math.sqrt(twice * (ratio**2 / 2 + ratio**3 + ratio**4 / 4))
    return remaining if remaining > max(2 * deviation, 1) else math.nan
