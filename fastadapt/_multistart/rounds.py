"""A round: a method proposes tasks, any thread works on them, and they are merged in order.

A task reads the archive as it stood when the round began and draws its own random numbers, so its
outcome does not depend on who works on it or when.
"""

import math

from .._archive.archive import NO_ROW
from .._compile.jit import inlined, kernel
from .._compile.native import caller, fetch_add, publish
from .._compile.struct import Opaque, Struct
from .._linalg.kdtree import bring_near, wrap
from .._linalg.nearest import nearest
from .._linalg.vectors import copy
from .._local.finding import Outcome
from .._local.point import evaluate_point
from .._local.search import prepare, search
from .._local.searcher import Searcher
from .._numerics.sampling import mix
from .run import Origin, Run

# A search's first step, as a share of the way to the second nearest minimum, and at most of the diagonal.
_SPACING_SHARE, _DIAGONAL_SHARE = 0.15, 0.02
SURVEY_LEAVES = 2

_call_start = caller(bool, Searcher, Opaque)
_call_screen = caller(int, Run, Searcher, Opaque, int)


class Screen(Struct):
    """The method's kernel that draws a start and says whether to search from it, with one thread's record."""

    address: int
    own: Opaque


@kernel
def survey(searcher: Searcher, max_leaves: int) -> float:
    """Set `row` to the minimum nearest to `x` and return its distance; suit the first step to the spacing."""
    query, tree = searcher.query, searcher.archive.tree
    wrap(tree, searcher.point.x)
    found = nearest(tree, searcher.point.x, 2, math.inf, max_leaves, query)
    if found:
        bring_near(tree, searcher.point.x, tree.points[query.index[0]])
    if found == 2:
        spacing = math.sqrt(query.distance_sq[1])
        searcher.first_step = min(_SPACING_SHARE * spacing, _DIAGONAL_SHARE * math.sqrt(searcher.dim))
    searcher.row = query.index[0] if found else NO_ROW
    return math.sqrt(query.distance_sq[0]) if found else math.inf


@inlined
def evaluate_start(searcher: Searcher) -> int:
    """Returns PENDING, which asks for a search, or UNDEFINED."""
    if searcher.start_address and not _call_start(searcher.start_address, (searcher, searcher.lead)):
        searcher.point.value = math.inf
        return Outcome.UNDEFINED.value
    return (
        Outcome.PENDING.value
        if evaluate_point(searcher.evaluator, searcher.point)
        else Outcome.UNDEFINED.value
    )


@kernel
def take_from_queue(run: Run, size: int) -> None:
    batch, queue = run.batch, run.queue
    while batch.count < size and queue.count:
        queue.count -= 1
        batch.tasks[batch.count] = queue.tasks[queue.count]
        copy(queue.start[queue.count], batch.start[batch.count])
        copy(queue.grad[queue.count], batch.grad[batch.count])
        batch.count += 1


@inlined
def _perform(run: Run, searcher: Searcher, screen: Screen, place: int, allowance: int) -> None:
    batch, evaluator, task = run.batch, searcher.evaluator, run.batch.tasks[place]
    evaluator.nfev = evaluator.njev = evaluator.ncev = evaluator.n_nonfinite = 0
    evaluator.allowance, evaluator.stopped = allowance, False
    searcher.stream.state = mix(mix(run.key, task["origin"]), task["ticket"])
    prepare(searcher)
    if task["origin"] == Origin.GIVEN:
        copy(batch.start[place], searcher.point.x)
        outcome = evaluate_start(searcher)
    else:
        outcome = _call_screen(screen.address, (run, searcher, screen.own, place))
    copy(searcher.point.x, batch.start[place])
    task["start_value"] = searcher.point.value
    copy(searcher.point.x, batch.end[place])
    if outcome == Outcome.PENDING:
        outcome = search(searcher)
        copy(searcher.point.x, batch.end[place])
    elif outcome == Outcome.DEFERRED:
        copy(searcher.point.grad, batch.grad[place])
    if evaluator.stopped:
        if evaluator.halt:
            return  # it stays pending, for a resumed run to do
        outcome = Outcome.CUT_SHORT.value
    task["row"], task["value"], task["isolated"] = (
        searcher.row,
        searcher.point.value,
        searcher.finding.isolated,
    )
    task["blur"], task["level"] = searcher.finding.blur, searcher.finding.level
    task["is_dead"], task["is_symmetric"], task["label"] = (
        searcher.finding.is_dead,
        searcher.finding.is_symmetric,
        0,
    )
    if outcome == Outcome.FOUND and searcher.finding.is_symmetric:
        copy(searcher.finding.soft, batch.grad[place])
    for row in range(len(searcher.active) if outcome == Outcome.FOUND else 0):
        batch.active[place, row] = searcher.active[row]
    task["nfev"], task["njev"], task["n_nonfinite"] = evaluator.nfev, evaluator.njev, evaluator.n_nonfinite
    task["ncev"] = evaluator.ncev
    evaluator.nfev = evaluator.njev = evaluator.ncev = evaluator.n_nonfinite = 0
    publish()
    task["outcome"] = outcome


@kernel
def work(run: Run, searcher: Searcher, screen: Screen, claim: int) -> None:
    """Claim strands, this many at a time, and perform their pending tasks until none is left.

    After a halt or an exception, the evaluator's counts are those of the task that was left unfinished.
    """
    batch = run.batch
    claim *= run.strand
    while True:
        first = fetch_add(run.cursor, claim)
        for head in range(first, min(first + claim, batch.count), run.strand):
            left = run.allowance
            for place in range(head, min(head + run.strand, batch.count)):
                task = batch.tasks[place]
                if searcher.evaluator.halt:
                    return
                if task["outcome"] == Outcome.PENDING and left <= 0 and run.strand > 1:
                    task["nfev"], task["ncev"], task["outcome"] = 0, 0, Outcome.VOID.value
                elif task["outcome"] == Outcome.PENDING:
                    _perform(run, searcher, screen, place, left)
                left -= max(task["nfev"], task["ncev"])
        if first + claim >= batch.count:
            return
