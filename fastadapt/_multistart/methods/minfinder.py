"""MinFinder (Tsoulos and Lagaris, 2006): drop samples that share a bowl with a minimum or a kept sample."""

import math

from ..._archive.archive import NO_ROW
from ..._compile.callbacks import bound
from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.nearest import EVERY_LEAF, MAX_NEIGHBOURS, nearest
from ..._linalg.vectors import distance, slope_towards
from ..._local.solver import Searcher
from ..run import Origin, Outcome, Run
from ..schedule import Schedule
from ..work import Screen
from .generations import draw_and_defer, drop, keep, recall
from .method import Method

_FIRST_SIZE, _LARGEST_SIZE = 20, 100  # of a generation, as published


class Memory(Struct):
    generation_size: int
    travel: float  # the distances from start to minimum, summed
    n_arrivals: int
    least_gap: float  # between two minima, among the first `gap_rows`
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
        if distance(x, kept) < typical and slope_towards(grad, kept, x) > slope_towards(
            queue.grad[place], kept, x
        ):
            return True
    return False


@inlined
def _update_least_gap(memory: Memory, searcher: Searcher) -> None:
    tree = searcher.archive.tree
    for row in range(memory.gap_rows, tree.count):
        bound = memory.least_gap if memory.least_gap > 0 else math.inf
        # Itself and another.
        if nearest(tree, tree.points[row], 2, bound, EVERY_LEAF, searcher.lookup.query) == 2:
            memory.least_gap = math.sqrt(searcher.lookup.query.distance_sq[1])
    memory.gap_rows = tree.count


@kernel
def screen(run: Run, searcher: Searcher, place: int, memory: Memory) -> Outcome:
    if run.batch.tasks[place]["origin"] != Origin.CHOSEN:
        return draw_and_defer(searcher)
    recall(run, searcher, place)
    linked = _linked_minimum(searcher, memory, searcher.point.x, searcher.point.grad)
    if linked == NO_ROW:
        return Outcome.PENDING
    searcher.lookup.row = linked
    return Outcome.SKIPPED


@kernel
def _select(run: Run, searcher: Searcher, memory: Memory) -> None:
    batch, first_kept, drawn = run.batch, run.queue.count, 0
    _update_least_gap(memory, searcher)
    for place in range(batch.count):
        if batch.tasks[place]["outcome"] != Outcome.DEFERRED:
            continue
        drawn += 1
        x, grad = batch.start[place], batch.grad[place]
        if _linked_minimum(searcher, memory, x, grad) != NO_ROW or _linked_to_kept(
            run, memory, first_kept, x, grad
        ):
            drop(run, searcher, place)
        else:
            keep(run, place)
    if 2 * (run.queue.count - first_kept) < drawn:
        size = max(memory.generation_size, _FIRST_SIZE)
        # By a tenth, as published.
        memory.generation_size = min(size + size // 10, _LARGEST_SIZE)


@kernel
def _review(run: Run, memory: Memory) -> None:
    for place in range(run.batch.count):
        task = run.batch.tasks[place]
        if task["row"] != NO_ROW and task["outcome"] != Outcome.SKIPPED:
            memory.travel += distance(run.batch.start[place], run.archive.tree.points[task["row"]])
            memory.n_arrivals += 1


class MinFinder(Method):
    memory: Memory

    def __init__(self, dim: int) -> None:
        self.dim, self.memory = dim, Memory()

    def new_screen(self, run: Run) -> Screen:
        return bound(screen, self.memory)

    def take_part(self, schedule: Schedule) -> None:
        super().take_part(schedule)
        schedule.select, schedule.review = bound(_select, self.memory), bound(_review, self.memory)

    def generation_size(self, run: Run) -> int:
        return max(self.memory.generation_size, _FIRST_SIZE)
