"""Many rounds in one call, for the default method and rule on one thread: the same that Python would run."""

from .._compile.jit import inlined, kernel
from .._local.searcher import Searcher
from .merge import merge
from .methods.default.memory import Memory
from .methods.default.shares import lull_size, propose, review, round_size
from .rounds import Screen, work
from .run import Run
from .stopping.patience import samples_ahead

_LARGEST_ROUND, _LARGEST_ROUND_SHARE = 4096, 8  # tasks; or, if more, one for this many minima
_MOST_SAMPLES = 50_000  # so that Python gets its turn even where nothing is evaluated


@kernel
def largest_round(run: Run) -> int:
    return max(_LARGEST_ROUND, run.archive.tree.count // _LARGEST_ROUND_SHARE)


@kernel
def size_between(usual: int, lull: int, ahead: float, largest: int, least: int) -> int:
    return max(min(max(usual, int(min(lull, ahead))), largest), least)


@inlined
def _has_room(run: Run, memory: Memory, size: int) -> bool:
    count = run.archive.tree.count
    is_short = count + size > len(run.archive.rows) or count > len(memory.tried)
    return not is_short and size <= min(len(run.batch.tasks), len(run.queue.tasks))


@kernel
def stretch(run: Run, searcher: Searcher, screen: Screen, memory: Memory, is_dear: bool, least: int) -> None:
    """Work on the open round, and on further ones until Python must decide or make room.

    It always leaves a round open, though that may be empty, so that an interrupt finds the state it expects.
    """
    batch, archive, horizon = run.batch, run.archive, run.nit + _MOST_SAMPLES
    while True:
        run.cursor[0] = 0
        work(run, searcher, screen, max(batch.count, 1))
        if searcher.evaluator.halt or run.queue.count or not _has_room(run, memory, batch.count):
            return
        merge(run, searcher.query)
        review(run, memory)
        batch.count, ahead, found = 0, samples_ahead(run, is_dear), archive.tree.count - archive.n_above
        size = size_between(round_size(run), lull_size(run), ahead, largest_round(run), least)
        is_plain = 0 < found < run.max_minima and not run.queue.count and not run.tape_wrong
        if ahead <= 0 or run.nit > horizon or not is_plain or not _has_room(run, memory, size):
            return
        propose(run, memory, size)
