"""Run a grid of `solve` calls."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .._checks import PathName, as_path
from .._interrupts import attach_partial, guarded, release
from .._objective.identity import sampled_identity
from .._objective.values import probe_points, values_at
from .._problem import Problem
from .._progress import Bar
from .._results.files import check_writable
from .._runtime.task_queue import TaskQueue
from .._runtime.workers import GivenWorkers, Workers, check_workers, fit_for
from .outcome import Entry, SweepResult, failed, succeeded
from .plan import Cell, Plan
from .store import Store


def _attempt(plan: Plan, cell: Cell, with_probes: bool) -> Any:
    """A run's result and what identifies its functions; or, if it raised, the error in words."""
    try:
        if not with_probes:
            return plan.run(cell), [], {}
        model, others = plan.model(cell.problem), plan.options_for(cell.problem).selection.functions
        result, identity = plan.run(cell), sampled_identity(model, others)
        return result, values_at(model.objective, probe_points(model.box.dim)).tolist(), identity
    except Exception as error:
        return _in_words(error)


def _in_words(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def _attempts(
    plan: Plan, cells: list[Cell], workers: Workers, with_probes: bool, tick: Callable[[], None]
) -> Any:
    """Yield each cell with the answer of its `_attempt`, in the order in which they finish."""
    for model in plan.own_models().values() if workers != 1 else ():
        workers = fit_for(workers, model)
    if workers == 1:
        yield from ((cell, _attempt(plan, cell, with_probes)) for cell in cells)
        return
    with contextlib.ExitStack() as stack:
        if isinstance(workers, int):
            workers = stack.enter_context(ThreadPoolExecutor(workers, "fastadapt"))
        plan.cancel = threading.Event()
        stack.callback(plan.cancel.set)
        calls = TaskQueue(workers, _attempt, plan)
        stack.callback(calls.close)
        for cell in cells:
            calls.order(cell, cell, with_probes)
        for cell, future in calls.answers(tick):
            lost = future.exception()  # `_attempt` catches errors, so this means that the worker died.
            yield cell, _in_words(lost) if isinstance(lost, Exception) else future.result()


@guarded
def sweep(
    problems: str | Problem | Iterable[str | Problem],
    seeds: int | Iterable[int] = 30,
    *,
    workers: GivenWorkers = 1,
    store: PathName | None = None,
    progress: bool | None = None,
    **options: Any,
) -> SweepResult:
    """Run `solve` on each problem with each seed, and gather the runs in a table.

    See :doc:`/sweeps` for a guide.

    Parameters
    ----------
    problems : str, Problem, or a list of them
        A string is the name of a built-in problem.
    seeds : int or list of int
        The seeds, or how many to take from 0 on.
    workers : int, concurrent.futures.Executor or distributed.Client
        As in `solve`, but each worker takes whole runs.
    store : path, optional
        A folder that gets each run as it finishes. Runs that are there already are not repeated.
    progress : bool, optional
        As in `solve`.
    **options
        Those of `solve`, except `args`, `rng`, `callback` and `checkpoint`. `method` and `stop` may be lists,
        and then every pair of them is run. No proof is tried unless ``prove=True``.

    Returns
    -------
    SweepResult
        A row for each run. A run that raises gets the status "error", and the others go on.

    Examples
    --------
    >>> import fastadapt
    >>> runs = fastadapt.sweep(["rastrigin", "shubert"], seeds=2)
    >>> [(run["problem"], run["seed"], run["found"]) for run in runs]
    [('rastrigin', 0, 49), ('rastrigin', 1, 49), ('shubert', 0, 400), ('shubert', 1, 400)]
    """
    plan, workers = Plan(problems, seeds, options), check_workers(workers)
    folder = None if store is None else Store(as_path("store", store), plan)
    entries: dict[Cell, Entry] = {}

    def so_far() -> SweepResult:
        return SweepResult(plan, [entries[cell] for cell in plan.cells if cell in entries])

    def tick() -> None:
        release()
        bar.update()

    try:
        for cell, result, path in () if folder is None else folder.finished():
            entries[cell] = succeeded(cell, plan, result, path)
            release()
        missing = [cell for cell in plan.cells if cell not in entries]
        if folder is not None and missing:
            check_writable(folder.path(missing[0]))
            folder.read_problems()
        bar = Bar(progress, " runs", len(plan.cells), lambda: (len(entries), ""))
        attempts: Iterator[Any] = _attempts(plan, missing, workers, folder is not None, tick)
        with contextlib.closing(attempts), contextlib.closing(bar):  # type: ignore[type-var]
            for cell, answer in attempts:
                if isinstance(answer, str):
                    entries[cell] = failed(cell, plan, answer)
                else:
                    entries[cell] = succeeded(cell, plan, answer[0], answer[0])
                    if folder is not None:  # The file then stands in for the result, to spare memory.
                        entries[cell] = entries[cell]._replace(source=folder.write(cell, *answer))
                tick()
    except BaseException as error:
        attach_partial(error, so_far())
        raise
    return so_far()
