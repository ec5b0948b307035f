"""Local searches from given starts alone, for `local_search` and the map of basins."""

from typing import Any

import numpy as np

from .._archive.archive import NO_ROW
from .._multistart.run import Origin
from .._objective.evaluator import Source
from .._objective.objective import Objective
from .._runtime.checks import one_point_budget
from .._runtime.options import Options
from .driver import Driver
from .state import UNLIMITED, State


def descend_from(objective: Objective, starts: Any) -> tuple[State, Any]:
    """Search from each start. Returns the state, and the row that each start led to or NO_ROW."""
    state = State(objective, Options(method="multistart", x0=starts, max_minima=None, rng=0, progress=False))
    run, driver = state.run, Driver(state)
    rows = np.full(run.tickets[Origin.GIVEN], NO_ROW)
    functions = [objective, *(objective.constraints.functions.values() if objective.constraints else ())]
    try:
        if objective.source == Source.TAPE:
            driver.check(UNLIMITED)
        elif "user" in (function.gradient for function in functions):
            driver.check(one_point_budget(objective.box.dim))
        while run.queue.count:
            driver.step()
            tasks = run.batch.tasks[: run.batch.count]
            tasks = tasks[tasks["ticket"] < len(rows)]  # later tickets are second tries
            rows[tasks["ticket"]] = tasks["row"]
    finally:
        driver.backend.close()
    return state, rows
