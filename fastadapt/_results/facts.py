"""The fields of a result, which `Result` documents."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._objective.box import Array
from .status import Status


@dataclass(eq=False, repr=False, kw_only=True)
class Facts:
    xl: Array
    funl: Array
    hits: NDArray[np.int64]
    on_boundary: NDArray[np.bool_]
    isolated: NDArray[np.bool_]
    found_at: NDArray[np.int64]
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

    @property
    def x(self) -> Array:
        return self.xl[0] if len(self.xl) else np.full(len(self.bounds), math.nan)

    @property
    def fun(self) -> float:
        return float(self.funl[0]) if len(self.funl) else math.nan

    @property
    def success(self) -> bool:
        return self.status is Status.CONVERGED
