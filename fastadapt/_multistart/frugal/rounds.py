"""How large a frugal round is. Small ones learn sooner; large ones fill batches and keep a pool busy.

A run must not depend on its workers, so one thread strikes the same balance as a pool. A run starts small,
and grows fast through the samples that it is sure to need, unless discoveries are many or searches are hard.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Table
from ..run import Origin, Outcome, Run
from .passes import FIRST_GUESS


class Outlook(NamedTuple):
    """What a method expects for each sample of the next round. Guesses that may come to nothing are extra."""

    tasks: float
    calls: float
    discoveries: float


class Pace(NamedTuple):
    first: int  # samples
    growth: float  # a round may have this many times the searches so far,
    price: float  # or less in proportion, where each takes more calls than this;
    searches: int  # and this many at most, until that is a small share
    discoveries: float  # it should make no more than this many,
    share: float  # or this share of those so far
    floor: int  # rounds soon have so many tasks, with any method and rule
    width: int  # so many searches may be under way when a budget ends


_POINTWISE = Pace(first=3, growth=9, price=30, searches=256, discoveries=14, share=0.4, floor=1, width=32)
_IN_BATCHES = Pace(
    first=32, growth=8, price=math.inf, searches=512, discoveries=24, share=0.6, floor=64, width=64
)
_TIGHT_BUDGET = 1000  # calls: too few for a first round, a brisk one and its checks
# A first round is blind. In batches it gets one part in so many of a budget, or at least a few samples.
_FIRST_SHARE, _FEW_SAMPLES = 8, 8
_LEAST_SHARE = 0.25  # of the searches so far
_MOST_STALLS = 0.25  # of those too
_ENDS_A_ROW = 2  # with more, end points often repeat a row, as in a valley
_FEW_SEARCHES, _SKIPPED = 20, 1.5  # until there have been so many, at most so many samples go to a search
_MARGIN, _STRETCH = 1.05, 1.5  # on what the rule asks for; and on a round, if that makes it the last
_LARGEST = 4096  # tasks


def pace_for(is_vectorized: bool, max_evals: int | None, gradient_price: int) -> Pace | None:
    """None keeps to the method's own sizes, as a tight budget is best spent one search after another."""
    budget = max_evals or math.inf
    if not is_vectorized:
        return _POINTWISE if budget > _TIGHT_BUDGET else None
    samples = budget / _FIRST_SHARE / (FIRST_GUESS * gradient_price)
    return _IN_BATCHES._replace(first=int(min(max(samples, _FEW_SAMPLES), _IN_BATCHES.first)))


def latest_price(run: Run) -> float:
    """The calls for each sample of the last round."""
    tasks = run.batch.tasks[: run.batch.count]
    is_sample = (tasks["candidate"] == 0) & (tasks["outcome"] > Outcome.VOID.value)
    is_sample &= tasks["origin"] != Origin.IMAGE.value
    calls = np.maximum(tasks["nfev"], tasks["ncev"])[is_sample]
    return float(calls.mean()) if len(calls) else run.spent / max(run.nit, 1)


def _ends(run: Run) -> Table:
    return run.guide.rows[: len(run.guide)]


def is_plain_sailing(run: Run, pace: Pace, n_waiting: int) -> bool:
    """Whether descents end in bowls, that each make a row; and the next discovery cannot end the run."""
    ends = _ends(run)
    stalls = ends["hits"][ends["has_bowl"] == 0].sum() if run.guide is not run.archive else 0
    return bool(
        not run.archive.has_classes
        and (len(run.archive) or run.nlocal <= pace.first)
        and len(ends) - n_waiting <= _ENDS_A_ROW * (len(run.archive) + 1)
        and stalls + run.n_unconverged <= _MOST_STALLS * run.nlocal
        and run.max_minima - len(ends) > pace.discoveries
    )


def _samples(run: Run, pace: Pace, outlook: Outlook) -> float:
    if not run.nlocal:
        return pace.first
    price = max(run.spent / run.nlocal, 1)
    growth = pace.growth * min(pace.price / price, 1.0)
    samples = max(_LEAST_SHARE * run.nlocal, min(growth * run.nlocal, pace.searches)) * price / outlook.calls
    if run.nlocal < _FEW_SEARCHES:
        samples = min(samples, _SKIPPED * growth * run.nit)
    if run.nlocal <= _FEW_SAMPLES:  # each of so few is a discovery, which says nothing
        return samples
    # Discoveries go on at their past rate only as far as minima have been met just once (after Good, 1953).
    met_once = np.count_nonzero(_ends(run)["hits"] <= 1)
    discoveries = outlook.discoveries * (met_once + 0.5) / (len(run.guide) + 0.5)
    return min(samples, max(pace.discoveries, pace.share * len(run.guide)) / discoveries)


def brisk_size(run: Run, pace: Pace, outlook: Outlook, least: int, ahead: float) -> int:
    """In tasks. `least` is the method's own size, and the run is sure to need `ahead` more samples."""
    size, last = max(least, _samples(run, pace, outlook) * outlook.tasks), _MARGIN * ahead * outlook.tasks
    return math.ceil(min(last if run.nit and last < _STRETCH * size else size, max(_LARGEST, least)))
