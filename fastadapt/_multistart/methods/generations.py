"""The steps that MinFinder and TML share: evaluate a generation of samples, then drop or keep each."""

from ..._compile.jit import inlined, kernel
from ..._linalg.nearest import EVERY_LEAF, NEAR_LEAVES
from ..._linalg.vectors import copy
from ..._local.solver import Searcher
from ..._numerics.sampling import uniform_point
from ..run import Origin, Outcome, Run, enqueue
from ..work import evaluate_start, locate_start


@inlined
def draw_and_defer(searcher: Searcher) -> Outcome:
    uniform_point(searcher.stream, searcher.dim, searcher.point.x)
    outcome = evaluate_start(searcher)
    return Outcome.DEFERRED if outcome == Outcome.PENDING else outcome


@kernel
def drop(run: Run, searcher: Searcher, place: int) -> None:
    """Skip a sample. The stopping rules count it for the nearest minimum."""
    copy(run.batch.start[place], searcher.point.x)
    locate_start(searcher, EVERY_LEAF)
    task = run.batch.tasks[place]
    task["outcome"], task["row"] = Outcome.SKIPPED.value, searcher.lookup.row


@inlined
def keep(run: Run, place: int) -> None:
    """Queue a sample for a search, with its value and gradient."""
    waiting = enqueue(run, Origin.CHOSEN.value, run.batch.start[place])
    run.queue.tasks[waiting]["start_value"] = run.batch.tasks[place]["start_value"]
    copy(run.batch.grad[place], run.queue.grad[waiting])


@inlined
def recall(run: Run, searcher: Searcher, place: int) -> None:
    """Make a kept sample the searcher's point."""
    copy(run.batch.start[place], searcher.point.x)
    copy(run.batch.grad[place], searcher.point.grad)
    searcher.point.value = run.batch.tasks[place]["start_value"]
    locate_start(searcher, NEAR_LEAVES)
