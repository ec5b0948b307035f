"""Topographical Multi-Level Single Linkage (Ali and Storey, 1994): search from the lowest points nearby."""

import math

from ..._compile.jit import inlined, kernel
from ..._linalg.nearest import EVERY_LEAF, nearest
from ..._linalg.vectors import distance
from ..._local.solver import Searcher
from ..run import Origin, Outcome, Run
from ..schedule import Schedule
from ..work import Screen
from .generations import draw_and_defer, drop, keep, recall
from .method import Method

# As published: the least size of a generation, and the factor in the critical distance.
_SAMPLES_PER_VARIABLE, _SIGMA = 10, 4.0

# A lower neighbour vetoes a search. That is fair only if it tends to lie in the same basin, so a generation
# grows to several samples for each known minimum. The cap is there as judging one compares all its pairs.
_SAMPLES_PER_MINIMUM, _LARGEST_SIZE = 10, 1000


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
    """Whether the nearest sample is no lower, nor any sample or minimum within the critical distance.

    The topograph has one neighbour, which is what the counts in Voglis and Lagaris (2009) point to. Each
    further one would again divide the chance that a high basin is searched. Known minima are no neighbours:
    they are lower than nearly every sample, so they would veto searches in basins that have not been found.
    """
    batch, query = run.batch, searcher.lookup.query
    x, value = batch.start[place], batch.tasks[place]["start_value"]
    to_lower = to_higher = math.inf
    for other in range(batch.count):
        if other == place or not _was_evaluated(run, other):
            continue
        apart = distance(x, batch.start[other])
        if batch.tasks[other]["start_value"] >= value:
            to_higher = min(to_higher, apart)
        elif apart < critical:
            return False
        else:
            to_lower = min(to_lower, apart)
    if to_lower < to_higher:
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

    def generation_size(self, run: Run) -> int:
        for_minima = min(_SAMPLES_PER_MINIMUM * len(run.archive), _LARGEST_SIZE)
        return max(_SAMPLES_PER_VARIABLE * max(self.dim, 1), for_minima)
