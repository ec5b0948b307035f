"""The user's function beside the graph that a proof is about."""

import numpy as np

from .._arrays import Array
from .._interval.proof import Proof
from .._objective.objective import Objective

# A value may be this many widths of its enclosure off, and this share of itself: the function may sum in
# another order than its graph, or use another library.
_WIDTHS, _SHARE = 16, 1e-12


class InvalidProof(Exception):
    """Why a proof cannot be used."""


class Comparison:
    """Calls the function, within a budget. Values have a column for each equation, or just one."""

    def __init__(self, proof: Proof, objective: Objective, budget: int) -> None:
        self.proof, self.objective, self.budget, self.nfev = proof, objective, budget, 0

    def own(self, unit: Array) -> Array:
        """At rows of the cube."""
        if self.nfev + len(unit) > self.budget:
            raise InvalidProof("max_evals leaves no room to evaluate what it found")
        self.nfev += len(unit)
        return self.proof.claim.own_outputs(self.objective, unit)

    def check(self, points: Array, values: Array) -> Array:
        """Raise `InvalidProof` if the graph cannot give these values at these points of the user's; else
        return how far rounding may have moved each.
        """
        free, program = points[:, self.objective.box.axes], self.proof.values
        ends = program.over(free, free, program.values)
        with np.errstate(all="ignore"):
            middle = ends[..., 0] / 2 + ends[..., 1] / 2
            error = _WIDTHS * (ends[..., 1] - ends[..., 0]) + _SHARE * np.abs(middle)
            is_undefined = ends[..., 0] > ends[..., 1]
            is_other = np.where(
                is_undefined,
                np.isfinite(values).all(axis=1, keepdims=True),
                np.isfinite(error) & ~(np.abs(values - middle) <= error),
            )
        for k, entry in np.argwhere(is_other)[:1]:
            traced = "is undefined" if is_undefined[k, entry] else f"gives {middle[k, entry]:.15g}"
            raise InvalidProof(f"the traced function {traced} where func gives {values[k, entry]:.15g}")
        return np.where(np.isfinite(error), error, 0.0)

    def at(self, unit: Array) -> tuple[Array, Array]:
        """The function's checked values at rows of the cube, and their errors."""
        values = self.own(unit)
        return values, self.check(self.objective.box.from_unit(unit), values)

    def check_rows(self, xl: Array, funl: Array) -> None:
        """As `check`, for rows of a result. It makes no call."""
        free = xl[:, self.objective.box.axes]
        self.check(xl, self.proof.claim.outputs_of_rows(self.proof.values, free, funl))
