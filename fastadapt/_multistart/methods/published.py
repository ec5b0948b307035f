"""The published methods: ADAPT, and the clustering methods MinFinder and TML.

The last two evaluate a generation of samples, and then drop or keep each.
"""

import math

from ..._archive.archive import NO_ROW, leader_of
from ..._compile import Struct, Vector, bound, inlined, kernel
from ..._linalg.nearest import EVERY_LEAF, MAX_NEIGHBOURS, nearest
from ..._linalg.vectors import copy, distance, norm, slope_towards
from ..._local.solver import Searcher
from ..._numerics.sampling import uniform, uniform_point
from ..._tuning import starts as tuned
from ..._tuning.trees import NEAR_LEAVES
from ..run import Origin, Outcome, Run, enqueue
from ..schedule import Schedule
from ..work import Screen, evaluate_start, locate_start
from .method import Method


@inlined
def phi(z: float, count: int) -> float:
    """The chance that a start at z radii from a minimum met `count` times lies outside its basin."""
    return z * math.exp(-((count * (z - 1)) ** 2))


@inlined
def search_probability(searcher: Searcher, apart: float) -> float:
    """Equation 7, for an evaluated point this far from the minimum in `searcher.lookup.row`."""
    archive, point, index = searcher.archive, searcher.point, searcher.lookup.row
    if index == NO_ROW:
        return 1.0
    row = archive.rows[leader_of(archive, index)]
    slope = slope_towards(point.grad, point.x, archive.tree.points[index])
    if apart >= row["radius"] or slope >= 0:
        return 1.0
    return phi(apart / row["radius"], row["count"]) * (1 + slope / (apart * norm(point.grad)))


@kernel
def _screen_adapt(run: Run, searcher: Searcher, place: int) -> Outcome:
    uniform_point(searcher.stream, searcher.dim, searcher.point.x)
    outcome = evaluate_start(searcher)
    apart = locate_start(searcher, EVERY_LEAF)
    if outcome == Outcome.PENDING and uniform(searcher.stream) >= search_probability(searcher, apart):
        return Outcome.SKIPPED
    return outcome


class Adapt(Method):
    """ADAPT skips a sample by chance near a known minimum (Voglis and Lagaris, 2009, section 2.6)."""

    def new_screen(self, run: Run) -> Screen:
        return _screen_adapt


@inlined
def _draw_and_defer(searcher: Searcher) -> Outcome:
    uniform_point(searcher.stream, searcher.dim, searcher.point.x)
    outcome = evaluate_start(searcher)
    return Outcome.DEFERRED if outcome == Outcome.PENDING else outcome


@kernel
def _drop(run: Run, searcher: Searcher, place: int) -> None:
    """Skip a sample. The stopping rules count it for the nearest minimum."""
    copy(run.batch.start[place], searcher.point.x)
    locate_start(searcher, EVERY_LEAF)
    task = run.batch.tasks[place]
    task["outcome"], task["row"] = Outcome.SKIPPED.value, searcher.lookup.row


@inlined
def _keep(run: Run, place: int) -> None:
    """Queue a sample for a search, with its value and gradient."""
    waiting = enqueue(run, Origin.CHOSEN.value, run.batch.start[place])
    run.queue.tasks[waiting]["start_value"] = run.batch.tasks[place]["start_value"]
    copy(run.batch.grad[place], run.queue.grad[waiting])


@inlined
def _recall(run: Run, searcher: Searcher, place: int) -> None:
    """Make a kept sample the searcher's point."""
    copy(run.batch.start[place], searcher.point.x)
    copy(run.batch.grad[place], searcher.point.grad)
    searcher.point.value = run.batch.tasks[place]["start_value"]
    locate_start(searcher, NEAR_LEAVES)


_FIRST_SIZE, _LARGEST_SIZE = 20, 100  # MinFinder's generations have these sizes, as published


class Memory(Struct):
    generation_size: int
    travel: float  # the distances from start to minimum, summed
    n_arrivals: int
    least_gap: float  # the least distance between two of the first `gap_rows` minima
    gap_rows: int


@kernel
def _linked_minimum(searcher: Searcher, memory: Memory, x: Vector, grad: Vector) -> int:
    """A known minimum within the least gap between two, towards which the objective falls; or NO_ROW."""
    tree, query = searcher.archive.tree, searcher.lookup.query
    for rank in range(nearest(tree, x, MAX_NEIGHBOURS, memory.least_gap, EVERY_LEAF, query)):
        if slope_towards(grad, x, tree.points[query.index[rank]]) < 0:
            return query.index[rank]
    return NO_ROW


@inlined
def _linked_to_kept(run: Run, memory: Memory, first_kept: int, x: Vector, grad: Vector) -> bool:
    queue, typical = run.queue, memory.travel / max(memory.n_arrivals, 1)
    for place in range(first_kept, queue.count):
        kept = queue.start[place]
        if distance(x, kept) < typical:
            if slope_towards(grad, kept, x) > slope_towards(queue.grad[place], kept, x):
                return True
    return False


@inlined
def _update_least_gap(memory: Memory, searcher: Searcher) -> None:
    tree = searcher.archive.tree
    for row in range(memory.gap_rows, tree.count):
        bound = memory.least_gap if memory.least_gap > 0 else math.inf
        # The nearer of the two is the row itself.
        if nearest(tree, tree.points[row], 2, bound, EVERY_LEAF, searcher.lookup.query) == 2:
            memory.least_gap = math.sqrt(searcher.lookup.query.distance_sq[1])
    memory.gap_rows = tree.count


@kernel
def _screen_minfinder(run: Run, searcher: Searcher, place: int, memory: Memory) -> Outcome:
    if run.batch.tasks[place]["origin"] != Origin.CHOSEN:
        return _draw_and_defer(searcher)
    _recall(run, searcher, place)
    linked = _linked_minimum(searcher, memory, searcher.point.x, searcher.point.grad)
    if linked == NO_ROW:
        return Outcome.PENDING
    searcher.lookup.row = linked
    return Outcome.SKIPPED


@kernel
def _select_minfinder(run: Run, searcher: Searcher, memory: Memory) -> None:
    batch, first_kept, drawn = run.batch, run.queue.count, 0
    _update_least_gap(memory, searcher)
    for place in range(batch.count):
        if batch.tasks[place]["outcome"] != Outcome.DEFERRED:
            continue
        drawn += 1
        x, grad = batch.start[place], batch.grad[place]
        is_linked = _linked_minimum(searcher, memory, x, grad) != NO_ROW
        if is_linked or _linked_to_kept(run, memory, first_kept, x, grad):
            _drop(run, searcher, place)
        else:
            _keep(run, place)
    if 2 * (run.queue.count - first_kept) < drawn:
        size = max(memory.generation_size, _FIRST_SIZE)
        memory.generation_size = min(size + size // 10, _LARGEST_SIZE)  # it grows by a tenth, as published


@kernel
def _review(run: Run, memory: Memory) -> None:
    for place in range(run.batch.count):
        task = run.batch.tasks[place]
        if task["row"] != NO_ROW and task["outcome"] != Outcome.SKIPPED:
            memory.travel += distance(run.batch.start[place], run.archive.tree.points[task["row"]])
            memory.n_arrivals += 1


class MinFinder(Method):
    """Drops samples that share a bowl with a minimum or with a kept sample (Tsoulos and Lagaris, 2006)."""

    memory: Memory

    def __init__(self, dim: int) -> None:
        self.dim, self.memory = dim, Memory()

    def new_screen(self, run: Run) -> Screen:
        return bound(_screen_minfinder, self.memory)

    def register(self, schedule: Schedule) -> None:
        super().register(schedule)
        schedule.select, schedule.review = bound(_select_minfinder, self.memory), bound(_review, self.memory)

    def generation_size(self, run: Run) -> int:
        return max(self.memory.generation_size, _FIRST_SIZE)


# TML's least size of a generation and the factor in its critical distance are as published.
_SAMPLES_PER_VARIABLE, _SIGMA = 10, 4.0


@inlined
def critical_distance(dim: int, samples: int) -> float:
    """The critical distance r_k, in a box of volume 1."""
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
def _screen_tml(run: Run, searcher: Searcher, place: int) -> Outcome:
    if run.batch.tasks[place]["origin"] != Origin.CHOSEN:
        return _draw_and_defer(searcher)
    _recall(run, searcher, place)
    return Outcome.PENDING


@kernel
def _select_tml(run: Run, searcher: Searcher) -> None:
    critical = critical_distance(max(searcher.dim, 1), max(run.tickets[Origin.UNIFORM.value], 2))
    for place in range(run.batch.count):
        if run.batch.tasks[place]["outcome"] != Outcome.DEFERRED:
            continue
        if _is_lowest_nearby(run, searcher, place, critical):
            _keep(run, place)
        else:
            _drop(run, searcher, place)


class Tml(Method):
    """Topographical Multi-Level Single Linkage searches from the lowest points (Ali and Storey, 1994)."""

    judges_samples = False

    def new_screen(self, run: Run) -> Screen:
        return _screen_tml

    def register(self, schedule: Schedule) -> None:
        super().register(schedule)
        schedule.select = _select_tml

    def generation_size(self, run: Run) -> int:
        for_minima = min(tuned.TML_SAMPLES_A_MINIMUM * len(run.archive), tuned.TML_LARGEST_SIZE)
        return max(_SAMPLES_PER_VARIABLE * max(self.dim, 1), for_minima)
