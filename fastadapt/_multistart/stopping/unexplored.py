"""How much a run may have missed, judged from its audits: uniform starts that were searched regardless."""

import math
from statistics import NormalDist

import numpy as np

from ..._arrays import Indices
from ..._tuning import stopping as tuned
from ..run import Run

_Z = NormalDist().inv_cdf(1 - 0.05 / len(tuned.LAST_PARTS))  # their bounds share a risk of 5%


def _poisson_limit(count: int) -> float:
    """The upper confidence limit of a Poisson mean, by Wilson and Hilferty's approximation."""
    shape = count + 1
    return shape * (1 - 1 / (9 * shape) + _Z / (3 * math.sqrt(shape))) ** 3


def _discoveries(run: Run) -> Indices:
    """The numbers of the audits that met a new row, or a new orbit once all images have been tried.

    An orbit is new to the first search that reaches any of its rows, since that brings all the others.
    """
    if not run.has_whole_orbits:
        return run.archive.wanted()["found_by_audit"]
    rows = run.archive.rows[: len(run.archive)]
    reached = np.flatnonzero((rows["hits"] > 0) & (rows["value"] <= run.archive.ceiling))
    leaders = reached = reached[np.argsort(rows["end"][reached], kind="stable")]
    while (steps := rows["to_leader"][leaders]).any():
        leaders = leaders - steps
    return rows["found_by_audit"][reached[np.unique(leaders, return_index=True)[1]]]


def undiscovered(run: Run) -> float:
    """A 95% upper bound on the share of the box from which a search would reach an unknown minimum."""
    if not run.n_audits:
        return 1.0
    found_by, bound = _discoveries(run), 1.0
    for part in tuned.LAST_PARTS:
        if audits := int(part * run.n_audits):
            finds = int(np.count_nonzero(found_by > run.n_audits - audits))
            bound = min(bound, _poisson_limit(finds) / audits)
    return bound


def audits_ahead(run: Run, share: float) -> float:
    """The further audits that would bring `undiscovered` down to this share, if they discovered nothing."""
    latest, least = np.sort(np.append(_discoveries(run), 0))[::-1][: tuned.MOST_FORESEEN].tolist(), math.inf
    for part in tuned.LAST_PARTS:
        for count, audit in enumerate(latest):  # the last part then holds the `count` finds after `audit`
            least = min(least, max(math.ceil(_poisson_limit(count) / share) / part, audit / (1 - part)))
    return least - run.n_audits


def unexplored(run: Run, once_checked: bool = False) -> float:
    """`undiscovered`, plus a bound on the share of the audits that failed or whose check still waits."""
    unsettled = run.n_failed_audits + (0 if once_checked else run.n_waiting_audits)
    return min(undiscovered(run) + (_poisson_limit(unsettled) / run.n_audits if unsettled else 0.0), 1.0)


def is_within(run: Run, share: float) -> bool:
    """Whether `unexplored` will be within this share after all checks, ignoring failures that exceed it."""
    is_out_of_reach = run.n_failed_audits >= share * run.n_audits
    return (undiscovered(run) if is_out_of_reach else unexplored(run, once_checked=True)) <= share


def minima_remaining(run: Run) -> float:
    """Chao's (1984) estimate of the number of minima, less those found; NaN unless clearly above zero.

    It supposes independent draws. Audits are spread more evenly than that, and other starts find what they
    miss, so it is believed only while the audits themselves still find new minima.
    """
    if len(run.archive) < tuned.LEAST_DOUBLETONS:
        return math.nan
    n_late = np.count_nonzero(_discoveries(run) > (1 - tuned.LAST_PARTS[-1]) * run.n_audits)
    if n_late < tuned.LEAST_LATE_FINDS:
        return math.nan
    hits = run.archive.wanted()["audit_hits"]
    once, twice = (int(np.count_nonzero(hits == times)) for times in (1, 2))
    if twice < tuned.LEAST_DOUBLETONS:
        return math.nan
    ratio = once / twice
    remaining = int(np.count_nonzero(hits)) + once * ratio / 2 - len(hits)
    deviation = math.sqrt(twice * (ratio**2 / 2 + ratio**3 + ratio**4 / 4))
    return remaining if remaining > max(2 * deviation, 1) else math.nan
