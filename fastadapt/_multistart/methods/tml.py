"""Topographical Multi-Level Single Linkage (Ali and Storey, 1994): search from the lowest points nearby."""

import math

from ..._compile.jit import inlined, kernel
from ..._linalg.nearest import EVERY_LEAF, nearest
from ..._linalg.vectors import distance
from ..._local.finding import Outcome
from ..._local.searcher import Searcher
from ..run import Origin, Run
from .generations import draw_and_defer, drop, keep, recall
from .method import Method, Nothing

_SAMPLES_PER_VARIABLE = 10
_NEIGHBOURS = 5
_SIGMA = 4.0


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
    batch, query = run.batch, searcher.query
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
def screen(run: Run, searcher: Searcher, own: Nothing, place: int) -> int:
    if run.batch.tasks[place]["origin"] != Origin.CHOSEN:
        return draw_and_defer(searcher)
    recall(run, searcher, place)
    return Outcome.PENDING.value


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
    screen = staticmethod(screen)
    kernels = (*Method.kernels, _select)
    judges_samples = False

    def generation_size(self) -> int:
        return _SAMPLES_PER_VARIABLE * max(self.dim, 1)

    def select(self, run: Run, searcher: Searcher) -> None:
        _select(run, searcher)
