"""The user's box, and the map between it and the unit cube of its free variables."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_DIM = 500  # each search keeps two dense matrices, and each new minimum costs a Hessian

Array = NDArray[np.float64]


def real_array(value: Any, name: str, example: str) -> Array:
    """A float copy of an argument, or an error that shows its proper form."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        return np.array(value, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be {example}; {error}") from None


class Box:
    def __init__(self, bounds: Any) -> None:
        form = "one (low, high) pair for each variable, such as [(-5, 5), (0, 1)]"
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # scipy.optimize.Bounds, without its import
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        elif hasattr(bounds, "__next__"):
            bounds = list(bounds)
        self.bounds = pairs = real_array(bounds, "bounds", form)
        if pairs.size == 0:
            raise ValueError(f"bounds is empty; give {form}")
        if pairs.ndim != 2 or pairs.shape[1] != 2:
            raise ValueError(f"bounds has shape {pairs.shape}; give {form}")
        if len(pairs) > MAX_DIM:
            raise ValueError(f"bounds has {len(pairs)} variables and the limit is {MAX_DIM}; use fewer")
        self.low, self.high = pairs.T.copy()
        with np.errstate(over="ignore", invalid="ignore"):
            width = self.high - self.low
        for i in np.flatnonzero(~np.isfinite(width) | (width < 0))[:1]:
            cure = "has low > high; swap them" if width[i] < 0 else "must be finite; choose a range to search"
            raise ValueError(f"bounds[{i}] = ({self.low[i]:g}, {self.high[i]:g}) {cure}")
        self.axes = np.flatnonzero(width > 0)
        self.dim = len(self.axes)
        # Rounded up where needed, so that 1 in the cube is exactly the upper bound after clipping.
        self.width = np.where(self.low + width < self.high, np.nextafter(width, np.inf), width)[self.axes]

    def from_unit(self, points: Array) -> Array:
        """Rows of the cube as the user's points, bit for bit as the objective saw them."""
        full = np.tile(self.low, (len(points), 1))
        free = self.low[self.axes] + points[:, : self.dim] * self.width
        full[:, self.axes] = np.minimum(free, self.high[self.axes])
        return full

    def to_unit(self, points: Array) -> Array:
        free = points[:, self.axes]
        return np.where(free == self.high[self.axes], 1.0, (free - self.low[self.axes]) / self.width)

    def starts(self, x0: Any) -> Array:
        """The user's `x0`, checked, as rows of the cube."""
        size = len(self.low)
        points = real_array(x0, "x0", f"a point of {size} numbers, or a list of such points")
        if points.ndim < 2 and (size == 1 or points.size in (0, size)):
            points = points.reshape(-1, size)
        if points.ndim != 2 or points.shape[1] != size:
            raise ValueError(f"x0 has shape {points.shape}; to match bounds give ({size},) or (k, {size})")
        for row, i in np.argwhere(~((self.low <= points) & (points <= self.high)))[:1]:
            raise ValueError(
                f"x0 lies outside the box: variable {i} is {points[row, i]:g}, not in "
                f"[{self.low[i]:g}, {self.high[i]:g}]; move x0 or widen bounds"
            )
        return self.to_unit(points)
