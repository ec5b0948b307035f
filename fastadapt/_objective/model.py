"""All that the user gave to describe a problem, checked."""

import copy
from typing import Self

from .._compile.frozen import stale_function
from .constraints import Constraints
from .objective import Objective
from .vector import VectorObjective


class Model:
    """It pickles, so that another process can search too."""

    def __init__(self, objective: Objective, constraints: Constraints | None) -> None:
        self.objective, self.constraints, self.box = objective, constraints, objective.box

    def copy(self) -> Self:
        """For another run, since a run may give up the tape."""
        other = copy.copy(self)
        other.objective = copy.copy(self.objective)
        return other

    @property
    def n_constraints(self) -> int:
        return 0 if self.constraints is None else len(self.constraints.low)

    @property
    def constraint_functions(self) -> dict[str, VectorObjective]:
        """Those that are not linear, by the names that messages give them."""
        functions = self.constraints.functions if self.constraints else {}
        return {f"constraints[{index}]": function for index, function in functions.items()}

    @property
    def functions(self) -> dict[str, Objective]:
        return {"func": self.objective, **self.constraint_functions}

    def stale_part(self) -> str:
        """The name of a compiled function that would come out otherwise if compiled now; or nothing."""
        return next((name for name, f in self.functions.items() if stale_function((f.func, f.jac))), "")
