"""Spares: runs that have ended, and are reset and kept for the next call with the same box and options.

Setting a run up takes some 60 records and 200 arrays, which is longer than the search of a small problem. A
spare is reset by restoring a snapshot of its start. Its worker needs only its evaluator's settings back, as
the outcome of a task never depends on the tasks before it.
"""

import dataclasses
import threading
from collections.abc import Hashable

from .._kinds import ProblemKind
from .._multistart.work import NO_TASK
from .._results.result import Result
from .._runtime.options import Options
from .._runtime.state import State
from .driver import Driver

# These bound the memory that is kept, to some 10 MB a spare. A larger run far outlasts its set-up.
_MOST_SETUPS, _MOST_VARIABLES, _MOST_ROOM = 8, 50, 2**17
_OF_ONE_RUN = ("rng", "x0", "max_time", "callback", "progress", "prove")  # the set-up depends on none
_OF_SETUP = [field.name for field in dataclasses.fields(Options) if field.name not in _OF_ONE_RUN]


class _Spare:
    """Between two runs, a spare holds nothing of the user's."""

    def __init__(self, model: ProblemKind, options: Options) -> None:
        self._state = State(model, dataclasses.replace(options, x0=None))
        self._worker, _ = self._state.new_worker()
        self._evaluator = self._worker.search.searcher.evaluator
        self._start, self._settings = self._state.snapshot_with_round(), self._evaluator.scalars()

    def drive(self, model: ProblemKind, options: Options, cancel: threading.Event | None) -> Result:
        self._state.begin(model, options)
        model.objective.attach(self._evaluator)
        return Driver(self._state, cancel, self._worker).drive()

    def reset(self) -> bool:
        """Go back to the start; False if the run has grown too large, or has proved noisy."""
        state, run, (header, arrays) = self._state, self._state.run, self._start
        room = max(len(run.archive.rows), len(run.batch.tasks), len(run.queue.tasks))
        if room * run.batch.start.shape[1] > _MOST_ROOM or any(state.traits):
            return False
        run.archive.empty()
        copies = {name: array.copy() for name, array in arrays.items() if array.size}
        state.restore_with_round(header, arrays | copies)
        state.model.objective.detach(self._evaluator)
        self._evaluator.assign(self._settings)
        self._worker.place = NO_TASK
        del state.model, state.options, state.errors
        return True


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


def _spares_for(setup: Hashable) -> list[_Spare] | None:
    """The spares for this set-up; or None at its first use, which may be the only one."""
    with _lock:
        spares = _spares.pop(setup, None)
        _spares[setup] = [] if spares is None else spares
        if len(_spares) > _MOST_SETUPS:
            del _spares[next(iter(_spares))]
    return spares


def drive(model: ProblemKind, options: Options, cancel: threading.Event | None = None) -> Result:
    """Perform a whole run, on a spare if there is one; see `Driver`."""
    if (setup := _setup_of(model, options)) is None or (spares := _spares_for(setup)) is None:
        return Driver(State(model, options), cancel).drive()
    with _lock:
        spare = spares.pop() if spares else None
    spare = spare or _Spare(model, options)
    result = spare.drive(model, options, cancel)
    if spare.reset():
        spares.append(spare)
    return result
