"""The tasks of a round whose descents wait in vector lanes, so that eight of them step at once.

A task draws its start and ends its search on the worker's scalar search, like any other.
"""

import numpy as np

from .._archive.finding import reset
from .._archive.lookup import is_known
from .._compile import Integers, Matrix, Struct, Vector, bound, kernel
from .._compile.native import lowest_bit
from .._compile.simd import ALL_LANES, WIDTH
from .._linalg.vectors import copy, new_vectors
from .._local.bfgs.lanes import Lanes, descend, enter, in_use, leave
from .._local.bfgs.solver import Bfgs, start
from .._local.solver import Stage, prepare
from .._objective.instance import Instance
from .._objective.lanes import LanePoints, measure_in_lanes
from .run import Run
from .work import Worker, continue_task


class LaneTasks(Struct):
    """The state of the task in each lane, apart from that of its descent."""

    worker: Worker  # a copy of the worker that owns the lanes, as a cycle would keep the archive alive
    lanes: Lanes
    bfgs: Bfgs
    places: Integers
    streams: Integers
    starts: Matrix
    start_values: Vector
    first_steps: Vector

    def __init__(self, bfgs: Bfgs, dim: int) -> None:
        self.lanes, self.bfgs, self.starts = Lanes(dim, bfgs.descent), bfgs, new_vectors(WIDTH, dim)
        self.places, self.streams = np.zeros((2, WIDTH), np.int64)
        self.start_values, self.first_steps = np.zeros((2, WIDTH))


@kernel
def _enter_lane(run: Run, place: int, tasks: LaneTasks) -> bool:
    searcher, k = tasks.worker.search.searcher, lowest_bit(~in_use(tasks.lanes))
    evaluator = searcher.evaluator
    if evaluator.stopped or evaluator.has_differences or evaluator.n_nonfinite or evaluator.noise:
        return False
    tasks.places[k], tasks.streams[k] = place, searcher.stream.state
    tasks.start_values[k], tasks.first_steps[k] = searcher.point.value, searcher.first_step
    copy(searcher.point.x, tasks.starts[k])
    start(searcher, tasks.bfgs)
    enter(tasks.lanes, k, searcher, tasks.bfgs.descent)
    evaluator.nfev = evaluator.njev = 0
    return True


@kernel
def _leave_lane(run: Run, k: int, tasks: LaneTasks) -> None:
    worker = tasks.worker
    search, searcher = worker.search, worker.search.searcher
    prepare(searcher)
    reset(searcher.finding)
    searcher.stream.state, searcher.first_step = tasks.streams[k], tasks.first_steps[k]
    copy(tasks.starts[k], search.start.x)
    search.start.value, search.rank, search.restarts = tasks.start_values[k], 0, 0
    start(searcher, tasks.bfgs)
    search.stage = leave(tasks.lanes, k, searcher, tasks.bfgs.descent)
    if search.stage == Stage.CHECK:
        if is_known(searcher.lookup, searcher.evaluator, searcher.point, searcher.finding, False):
            search.stage = Stage.KNOWN
    continue_task(run, worker, tasks.places[k])


@kernel
def _free_lanes(run: Run, for_all: bool, tasks: LaneTasks) -> None:
    lanes, searcher = tasks.lanes, tasks.worker.search.searcher
    while not searcher.evaluator.halt and (in_use(lanes) if for_all else in_use(lanes) == ALL_LANES):
        descend(lanes, searcher)
        while lanes.ended and not searcher.evaluator.halt:
            _leave_lane(run, lowest_bit(lanes.ended), tasks)


def abandon_lanes(worker: Worker) -> tuple[int, int]:
    """Empty the lanes after a halt or an exception. Returns the numbers of values and gradients they took."""
    tasks = getattr(worker.enter_lane, "record", None)
    return (0, 0) if tasks is None else tasks.lanes.abandon()


def use_lanes(worker: Worker, model: Instance) -> None:
    """Give the worker lanes, if its searches can use them."""
    search, searcher = worker.search, worker.search.searcher
    bfgs = getattr(search.solvers[0].start, "record", None)
    is_suitable = model.objective.suits_lanes and not model.constraints and type(bfgs) is Bfgs
    if bfgs is None or not is_suitable or searcher.archive.is_selective:
        return
    tasks = LaneTasks(bfgs, searcher.dim)
    tasks.worker = worker.twin()
    worker.enter_lane, worker.free_lanes = bound(_enter_lane, tasks), bound(_free_lanes, tasks)
    if searcher.dim > 1:
        bfgs.newton.measure_at_once = bound(measure_in_lanes, LanePoints(searcher.evaluator))
