"""The fields of a result, which `Result` documents."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, Header, Indices, Mask
from .._kinds import KINDS, Minima, ProblemKind
from .._objective.box import Box, default_names, described
from .migrations import guessed_errors
from .status import Status

DERIVED: Any = None  # This marks a field that `_fill_in` derives from the others.


@dataclass(eq=False, repr=False, kw_only=True)
class Facts:
    xl: Array
    funl: Array
    hits: Indices
    on_boundary: Mask
    isolated: Mask
    found_at: Indices
    unexplored: float
    remaining: float
    nfev: int
    njev: int
    nit: int
    nlocal: int
    n_nonfinite: int
    n_unconverged: int
    status: Status
    message: str
    gradient: str
    gradient_reason: str
    seed: int
    bounds: Array
    method: str
    stop: str | None
    elapsed: float
    ncev: int = 0
    nkev: int = 0
    noise: float = 0.0
    candidates: Array = DERIVED
    candidate_values: Array = DERIVED
    symmetries: list[str] = DERIVED
    proven: bool = False
    certified: Mask = DERIVED
    unresolved: Array = DERIVED
    names: list[str] = DERIVED
    active: Mask = DERIVED
    stderr: Array = DERIVED  # This and `cov` are None unless the rows are fits.
    cov: Array = DERIVED
    # For fits, this has the number of residuals, the best fit's degrees of freedom, and the kind of sigma.
    _statistics: Header = DERIVED
    _errors: Array = DERIVED  # How far off each row's value may be.
    _blur: float = 0.0  # How far noise may have moved a row, as a share of the box.
    _is_rough: bool = False  # The noise consists of jumps, and is not random.
    _setup: Header = DERIVED  # The kind of each variable, and the options that say what a row is.

    def _fill_in(self) -> None:
        defaults = {
            "candidates": lambda: np.zeros((0, len(self.bounds))),
            "candidate_values": lambda: np.zeros(0),
            "symmetries": lambda: list[str](),
            "certified": lambda: np.zeros(len(self.xl), bool),
            "unresolved": lambda: self.bounds[None].copy(),
            "names": lambda: default_names(len(self.bounds)),
            "active": lambda: np.zeros((len(self.xl), 0), bool),
            "_errors": lambda: guessed_errors(self.funl),
            "_setup": lambda: {
                "kinds": ["plain"] * len(self.bounds),
                "seeks": Minima.name,
                "key": None,
                "within": None,
                "constraints": 0,
                "noise": None,
            },
        }
        vars(self).update({name: make() for name, make in defaults.items() if getattr(self, name) is None})
        if self._kind.has_errors and self.cov is None:  # The errors have not been measured.
            self.stderr = np.broadcast_to(math.nan, self.xl.shape)
            self.cov = np.broadcast_to(math.nan, (*self.xl.shape, len(self.bounds)))

    @property
    def _kind(self) -> type[ProblemKind]:
        return KINDS[self._setup["seeks"]]

    @property
    def _box(self) -> Box:
        return Box(described(self.bounds, self._setup["kinds"], self.names))

    @property
    def x(self) -> Array:
        return self.xl[0] if len(self.xl) else np.full(len(self.bounds), math.nan)

    @property
    def fun(self) -> float:
        return float(self.funl[0]) if len(self.funl) else math.nan

    @property
    def success(self) -> bool:
        return self.status is Status.CONVERGED
