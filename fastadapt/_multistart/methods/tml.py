"""Topographical Multi-Level Single Linkage (Ali and Storey, 1994): search from the lowest points nearby."""

import math

from ..._compile.jit import inlined, kernel
from ..._linalg.nearest import EVERY_LEAF, nearest
from ..._linalg.vectors import distance
from ..._local.searcher import Searcher
from ..run import Origin, Outcome, Run
from ..schedule import Schedule
from ..work import Screen
from .generations import draw_and_defer, drop, keep, recall
from .method import Method

# The settings that Voglis and Lagaris (2009) compare with: the size of a generation, the neighbours in its
# topograph, and the factor in the critical distance.
_SAMPLES_PER_VARIABLE, _NEIGHBOURS, _SIGMA = 10, 5, 4.0


@inlined
def critical_distance(dim: int, samples: int) -> float:
    """r_k, in a box of volume 1."""
    logarithm = math.lgamma(1 + dim / 2) + math.log(_SIGMA * math.log(samples) / samples)
    return math.exp(logarithm / dim) / math.sqrt(math.pi)


@inlined
def _was_evaluated(run: Run, place: int) -> bool:
    outcome = run.batch.tasks[place]["outcome"]
    return outcome == Outcome.DEFERRED or outcome == Outcome.SKIPPED


@kernel
def _is_lowest_nearby(run: Run, searcher: Searcher, place: int, critical: float) -> bool:
    """Whether no lower sample is a neighbour, and no lower sample or minimum is within the critical distance.

    Known minima are not counted as neighbours. They are lower than nearly every sample and soon outnumber
    the samples, so they would veto nearly every search, also in basins that have not been found.
    """
    batch, query = run.batch, searcher.lookup.query
    x, value = batch.start[place], batch.tasks[place]["start_value"]
    to_lower = math.inf
    for other in range(batch.count):
        if _was_evaluated(run, other) and batch.tasks[other]["start_value"] < value:
            to_lower = min(to_lower, distance(x, batch.start[other]))
    if to_lower < critical:
        return False
    nearer = 0
    for other in range(batch.count):
        nearer += other != place and _was_evaluated(run, other) and distance(x, batch.start[other]) < to_lower
    if nearer < _NEIGHBOURS and to_lower < math.inf:
        return False
    query.ceiling = value
    lower_minima = nearest(run.archive.tree, x, 1, critical, EVERY_LEAF, query)
    query.ceiling = math.inf
    return lower_minima == 0


@kernel
def screen(run: Run, searcher: Searcher, place: int) -> Outcome:
    if run.batch.tasks[place]["origin"] != Origin.CHOSEN:
        return draw_and_defer(searcher)
    recall(run, searcher, place)
    return Outcome.PENDING


@kernel
def _select(run: Run, searcher: Searcher) -> None:
    critical = critical_distance(max(searcher.dim, 1), max(run.tickets[Origin.UNIFORM.value], 2))
    for place in range(run.batch.count):
        if run.batch.tasks[place]["outcome"] != Outcome.DEFERRED:
            continue
        if _is_lowest_nearby(run, searcher, place, critical):
            keep(run, place)
        else:
            drop(run, searcher, place)


class Tml(Method):
    judges_samples = False

    def new_screen(self, run: Run) -> Screen:
        return screen

    def take_part(self, schedule: Schedule) -> None:
        super().take_part(schedule)
        schedule.select = _select

    def generation_size(self) -> int:
        return _SAMPLES_PER_VARIABLE * max(self.dim, 1)
