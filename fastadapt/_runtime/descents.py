"""Local searches from given starts alone, for `local_search` and the map of basins."""

import numpy as np
from numpy.typing import ArrayLike

from .._archive.archive import NO_ROW
from .._arrays import Indices
from .._kinds import ProblemKind
from .._multistart.run import Origin
from .._objective.evaluator import UNLIMITED, GradientSource
from .checks import one_point_budget
from .engine import Engine
from .options import Options
from .state import State


def descend_from(model: ProblemKind, starts: ArrayLike) -> tuple[State, Indices]:
    """Search from each start. Returns the state, and the row that each start led to or NO_ROW."""
    state = State(model, Options(method="multistart", x0=starts, max_minima=None, rng=0, progress=False))
    run, engine = state.run, Engine(state)
    rows = np.full(run.tickets[Origin.GIVEN], NO_ROW)
    try:
        if model.objective.source == GradientSource.TAPE:
            engine.check(UNLIMITED)
        else:
            engine.check(one_point_budget(model.box.dim))
        while run.queue.count:
            engine.step()
            tasks = run.tasks
            tasks = tasks[tasks["ticket"] < len(rows)]  # later tickets are second tries
            rows[tasks["ticket"]] = tasks["row"]
    finally:
        engine.executor.close()
    return state, rows
