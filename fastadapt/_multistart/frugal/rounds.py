"""How large a frugal round is. Small ones learn sooner; large ones fill batches and keep a pool busy.

A run must not depend on its workers or its budget, so every run strikes the same balance. It starts small,
and grows fast through the samples that its rule is sure to ask for, unless discoveries are many.
"""

import math
from typing import NamedTuple

import numpy as np

from ..run import Outcome, Run


class Outlook(NamedTuple):
    """What a method expects for each sample of the next round. Guesses that may come to nothing are extra."""

    tasks: float
    calls: float
    discoveries: float


class Pace(NamedTuple):
    first: int  # samples
    growth: float  # a round may have this many times the searches so far,
    searches: float  # up to this many,
    discoveries: float  # and should make no more than this many, or this share of those so far
    share: float
    floor: int  # rounds soon have so many samples, with any method and rule


POINTWISE, IN_BATCHES = Pace(2, 10, 256, 14, 0.4, 1), Pace(8, 8, 512, 24, 0.6, 32)
_USUAL_GRADIENT = 3  # calls. With more, a stencil occupies several workers, and fewer searches will do
_LEAST_SHARE = 0.25  # of the searches so far
_SKIPPED = 1.5  # samples for each search, at most, while it is too early to tell
_FEW_SEARCHES = 20
_MARGIN, _STRETCH = 1.05, 1.5  # on what the rule asks for; and on a round, if that makes it the last
_LARGEST = 4096  # tasks


def pace_for(is_vectorized: bool, gradient_price: int) -> Pace:
    if is_vectorized:
        return IN_BATCHES
    share = _USUAL_GRADIENT / max(gradient_price, _USUAL_GRADIENT)
    return POINTWISE._replace(growth=POINTWISE.growth * math.sqrt(share))


def latest_price(run: Run) -> float:
    """The calls for each sample of the last round."""
    tasks = run.batch.tasks[: run.batch.count]
    is_sample = (tasks["candidate"] == 0) & (tasks["outcome"] > Outcome.VOID)
    calls = np.maximum(tasks["nfev"], tasks["ncev"])[is_sample]
    return float(calls.mean()) if len(calls) else run.spent / max(run.nit, 1)


def _samples(run: Run, pace: Pace, outlook: Outlook) -> float:
    if not run.nlocal:
        return pace.first
    searches = max(_LEAST_SHARE * run.nlocal, min(pace.growth * run.nlocal, pace.searches))
    samples = searches * run.spent / run.nlocal / outlook.calls
    if run.nlocal < _FEW_SEARCHES:
        samples = min(samples, _SKIPPED * pace.growth * run.nit)
    if run.nlocal <= pace.first:
        return samples
    # Discoveries go on at their past rate only as far as minima have been met just once (after Good, 1953).
    met_once = np.count_nonzero(run.guide.rows["hits"][: len(run.guide)] <= 1)
    discoveries = outlook.discoveries * (met_once + 0.5) / (len(run.guide) + 0.5)
    return min(samples, max(pace.discoveries, pace.share * len(run.guide)) / discoveries)


def round_size(run: Run, pace: Pace, outlook: Outlook | None, least: int, ahead: float) -> int:
    """In tasks. `least` is the method's own size, and the rule is sure to ask for `ahead` more samples."""
    least = max(least, min(pace.first + run.nit, pace.floor))
    if ahead <= 0 and run.nit:
        return least
    is_hopeless = run.n_unconverged and not len(run.archive)
    if outlook is None or is_hopeless or run.max_minima - len(run.guide) <= pace.discoveries:
        return math.ceil(min(least, ahead)) if run.nit else least
    size, last = max(least, _samples(run, pace, outlook) * outlook.tasks), _MARGIN * ahead * outlook.tasks
    return math.ceil(min(last if run.nit and last < _STRETCH * size else size, max(_LARGEST, least)))
