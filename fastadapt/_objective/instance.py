"""All that the user gave to describe a problem, checked."""

import copy
from typing import Self

from .._compile.frozen import stale_function
from .constraints import Constraints
from .objective import Objective, is_built_in
from .vector import VectorObjective

_LAST_BIT = 62  # kernels keep the bits of `jac_bits` in a signed 64-bit word


class Instance:
    """One problem: its objective, its box and any constraints. It pickles, so other processes can search."""

    def __init__(self, objective: Objective, constraints: Constraints | None) -> None:
        self.objective, self.constraints, self.box = objective, constraints, objective.box

    def copy(self) -> Self:
        """A copy for another run, since a run changes the objective if it gives up a tape or a `jac`."""
        other = copy.copy(self)
        other.objective = copy.copy(self.objective)
        return other

    @property
    def n_constraints(self) -> int:
        return 0 if self.constraints is None else len(self.constraints.low)

    @property
    def constraint_noise(self) -> list[float]:
        return [] if self.constraints is None else self.constraints.noise

    @property
    def constraint_functions(self) -> dict[str, VectorObjective]:
        """The constraints that are not linear, by the names that messages give them."""
        functions = self.constraints.functions if self.constraints else {}
        return {f"constraints[{index}]": function for index, function in functions.items()}

    @property
    def functions(self) -> dict[str, Objective]:
        """The objective and then those constraints. A function's place in this order is its *rank*."""
        return {"func": self.objective, **self.constraint_functions}

    def stale_part(self) -> str:
        """The name of a compiled function that would come out otherwise if compiled now; or nothing."""
        parts = self.functions.items()
        return next((name for name, f in parts if stale_function((f.func, f.jac), if_unknown=False)), "")

    def jac_bits(self) -> list[int]:
        """The bit by which a search reports a wrong `jac`, for the objective and each row of the constraints.

        It is the function's rank, or -1 if the user gave no derivative. Late ranks share the last bit. The
        rows are left out if no constraint has a `jac`.
        """
        objective = self.objective
        bits = [0 if objective.gradient == "user" and not is_built_in(objective.func) else -1]
        rows = []
        for rank, function in enumerate(self.constraint_functions.values(), 1):
            rows += [min(rank, _LAST_BIT) if function.gradient == "user" else -1] * function.count
        return bits + [-1] * (self.n_constraints - len(rows)) + rows if max(rows, default=-1) > 0 else bits

    def give_up_jacs(self, bits: int) -> list[str]:
        """Go on with differences for the functions that have these bits. Returns their names."""
        names, constraints = ["func"] * (bits & 1), self.constraints
        if names:
            self.objective.give_up_jac()
        if constraints is not None and bits > 1:
            wrong = [
                index
                for rank, (index, function) in enumerate(constraints.functions.items(), 1)
                if bits >> min(rank, _LAST_BIT) & 1 and function.gradient == "user"
            ]
            self.constraints = constraints.without_jac(wrong)
            names += [f"constraints[{index}]" for index in wrong]
        return names
