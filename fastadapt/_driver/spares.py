"""Runs that have ended, put back to their start and kept for the next call with the same box and options.

Setting a run up takes some 60 records and 200 arrays, which is longer than the search of a small problem.
"""

import dataclasses
import threading
from collections.abc import Hashable
from typing import NamedTuple

from .._compile.snapshot import Snapshot
from .._kinds import ProblemKind
from .._multistart.work import Worker
from .._results.result import Result
from .._runtime.options import Options
from .._runtime.serial import new_worker
from .._runtime.state import State
from .driver import Driver

# These bound the memory that is kept, to some 10 MB a spare. A larger run far outlasts its set-up.
_MOST_SETUPS, _MOST_VARIABLES, _MOST_ROOM = 8, 50, 2**17
_OF_ONE_RUN = ("rng", "x0", "max_time", "callback", "progress", "prove")  # these leave the set-up alone
_OF_SETUP = [field.name for field in dataclasses.fields(Options) if field.name not in _OF_ONE_RUN]


class _Spare(NamedTuple):
    """It holds nothing of the user's."""

    state: State
    worker: Worker
    start: Snapshot  # of all but the tables of the run, which keep the room that they have gained

    def put_back(self) -> None:
        run = self.state.run
        run.archive.empty()
        run.batch.count = run.queue.count = 0
        self.start.put_back()

    @property
    def is_small(self) -> bool:
        run = self.state.run
        room = max(len(run.archive.rows), len(run.batch.tasks), len(run.queue.tasks))
        return room * run.batch.start.shape[1] <= _MOST_ROOM and self.state.ledger is None


_spares: dict[Hashable, list[_Spare]] = {}  # the setup that was used last comes last
_lock = threading.Lock()


def _setup_of(model: ProblemKind, options: Options) -> Hashable | None:
    """All that the records of a run depend on; or None for a run whose set-up is not worth keeping."""
    objective = model.objective
    is_plain = model.constraints is None and options.key is None and options.checkpoint is None
    is_brief = objective.is_compiled and options.workers == 1 and not options.noise
    if not (is_plain and is_brief and 0 < model.box.dim <= len(model.box.low) <= _MOST_VARIABLES):
        return None
    return type(model), model.box.key, objective.setup, *(getattr(options, name) for name in _OF_SETUP)


def _new_spare(model: ProblemKind, options: Options) -> _Spare:
    state = State(model, dataclasses.replace(options, x0=None))
    run, worker = state.run, new_worker(state.run, model, state.method)
    model.objective.detach(worker.search.searcher.evaluator)
    del state.model, state.options, state.errors
    return _Spare(
        state, worker, Snapshot((state, worker), others=(run.archive, run.archive.tree, run.batch, run.queue))
    )


def _shelf(setup: Hashable) -> list[_Spare] | None:
    """None at the first call with this setup, which may be the only one."""
    with _lock:
        shelf = _spares.pop(setup, None)
        _spares[setup] = [] if shelf is None else shelf
        if len(_spares) > _MOST_SETUPS:
            del _spares[next(iter(_spares))]
    return shelf


def drive(model: ProblemKind, options: Options, cancel: threading.Event | None = None) -> Result:
    """A whole run; see `Driver`."""
    if (setup := _setup_of(model, options)) is None or (shelf := _shelf(setup)) is None:
        return Driver(State(model, options), cancel).drive()
    with _lock:
        spare = shelf.pop() if shelf else None
    spare = spare or _new_spare(model, options)
    spare.state.begin(model, options)
    model.objective.attach(spare.worker.search.searcher.evaluator)
    result = Driver(spare.state, cancel, spare.worker).drive()
    if spare.is_small:
        spare.put_back()
        shelf.append(spare)
    return result
