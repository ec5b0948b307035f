"""Which constraints hold each row. The search that found a row has measured that, so it takes no call."""

from typing import Any

import numpy as np

from .._local.finding import Outcome
from .._multistart.run import Run
from .._objective.objective import Objective


class ActiveSets:
    def __init__(self, objective: Objective) -> None:
        self._box, self._as_given = objective.box, objective.constraints.as_given
        self._of_row: dict[int, Any] = {}

    def take_in(self, run: Run) -> None:
        """After a merge."""
        tasks, rows = run.batch.tasks[: run.batch.count], run.archive.rows
        for place in np.flatnonzero((tasks["outcome"] == Outcome.FOUND) & (tasks["row"] >= 0)):
            task, row = tasks[place], rows[tasks["row"][place]]
            if task["is_new"] or (row["moved"] and row["shown_value"] == task["value"]):
                self._of_row[int(task["row"])] = run.batch.active[place, self._as_given] != 0

    def restore(self, run: Run, xl: Any, active: Any) -> None:
        """From the result in a checkpoint. Any row that it lacks is above the window, or about to move."""
        stored = {x.tobytes(): flags for x, flags in zip(xl, active, strict=True)}
        points = (x.tobytes() for x in self._box.from_unit(run.archive.best()[0]))
        self._of_row = {row: stored[x] for row, x in enumerate(points) if x in stored}

    def of(self, rows: Any) -> Any:
        none = np.zeros(len(self._as_given), bool)
        return np.array([self._of_row.get(row, none) for row in rows.tolist()], bool).reshape(-1, len(none))
