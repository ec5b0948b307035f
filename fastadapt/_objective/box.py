"""The user's box, and the map between it and the unit cube of its free variables."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Array
from .bounds import RANGES, check_pair, is_written_as_ends, kind_of, refuse_lows_and_highs

Bounds = Any  # any of the forms that `solve` lists
_Key = tuple[bytes, Any, Any]  # a box as a hashable value: its pairs, and any kinds and names

_TAKEN_NAMES = (
    "fun",
    "hits",
    "on_boundary",
    "isolated",
    "found_at",
)  # these head other columns of a table
MAX_DIM = 500  # each search keeps two dense matrices, and each new minimum costs a Hessian


def real_array(value: Any, name: str, example: str) -> Array:
    """A float copy of an argument, or an error that shows its proper form."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        return np.array(value, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be {example}; {error}") from None


def default_names(count: int) -> list[str]:
    return [f"x{i}" for i in range(count)]


def described(bounds: Array, kinds: list[str], names: list[str]) -> Bounds:
    """The `bounds` that a user would write for these variables: an array if that says all."""
    has_names = list(names) != default_names(len(bounds))
    if not has_names and set(kinds) <= {"plain"}:
        return bounds
    entries = [RANGES[kind](*ends) for kind, ends in zip(kinds, bounds.tolist(), strict=True)]
    return dict(zip(names, entries, strict=True)) if has_names else entries


def _key_of(bounds: Bounds) -> _Key:
    """Read the user's bounds, or raise an error that shows their proper form."""
    form = "one (low, high) pair for each variable, such as [(-5, 5), (0, 1)]"
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # scipy.optimize.Bounds, without its import
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    elif hasattr(bounds, "__next__"):
        bounds = list(bounds)
    names = list(bounds) if isinstance(bounds, Mapping) else None
    bounds = list(bounds.values()) if names is not None else bounds
    kinds = list(map(kind_of, bounds)) if isinstance(bounds, list | tuple) else None
    for place, entry in enumerate(bounds if kinds else ()):
        if type(entry) is not tuple:  # the usual entry is spared the slow test
            check_pair(entry, f"bounds[{names[place] if names else place!r}]")
    if is_written_as_ends(bounds):
        refuse_lows_and_highs(bounds)
    if kinds is not None and set(kinds) - {"plain"}:
        bounds = [
            entry if kind == "plain" else tuple(entry) for entry, kind in zip(bounds, kinds, strict=True)
        ]
    for name in names or ():
        if not isinstance(name, str) or not name or name in _TAKEN_NAMES:
            raise ValueError(
                f"bounds: {name!r:.80} cannot name a variable; use text that heads no other column"
            )
    pairs = real_array(bounds, "bounds", form)
    if pairs.size == 0:
        raise ValueError(f"bounds is empty; give {form}")
    if pairs.ndim < 2:
        raise ValueError(
            f"bounds has shape {pairs.shape}, like a first guess, and none is needed; give {form}. "
            "A guess can go in x0"
        )
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        cure = ", or scipy.optimize.Bounds(lows, highs)" * (len(pairs) == 2)
        raise ValueError(f"bounds has shape {pairs.shape}; give {form}{cure}")
    if len(pairs) > MAX_DIM:
        raise ValueError(f"bounds has {len(pairs)} variables and the limit is {MAX_DIM}; use fewer")
    return pairs.tobytes(), kinds and tuple(kinds), names and tuple(names)


@functools.lru_cache(64)
def _box_with(key: _Key) -> "Box":
    """Boxes are cached, since setting one up takes as long as many calls of a compiled function."""
    box, (pairs, kinds, names) = Box.__new__(Box), key
    box._set_up(np.frombuffer(pairs).reshape(-1, 2), kinds and list(kinds), names and list(names))
    for array in vars(box).values():
        if isinstance(array, np.ndarray):
            array.flags.writeable = False
    return box


class Box:
    """The ranges of the variables. Searches work in the unit cube of those that are not fixed.

    A *share* runs from 0 to 1 between a variable's bounds, in its logarithm if it is `Log`. The cube's
    coordinates are the shares, except that it holds two periods of a periodic variable. The reported period
    lies in its middle, so that a search meets no bound.

    Equal boxes share their arrays, which cannot be changed.
    """

    def __init__(self, bounds: Bounds) -> None:
        self.key = _key_of(bounds)  # equal for equal boxes
        vars(self).update(vars(_box_with(self.key)))

    def _set_up(self, pairs: Array, kinds: list[str] | None, names: list[str] | None) -> None:
        self.bounds = pairs
        self.low, self.high = pairs.T.copy()
        self.has_names, self.names = names is not None, names or default_names(len(pairs))
        self.kinds = kinds or ["plain"] * len(pairs)
        with np.errstate(over="ignore", invalid="ignore"):
            width = self.high - self.low
        for i in np.flatnonzero(~np.isfinite(width) | (width < 0))[:1]:
            cure = "has low > high; swap them" if width[i] < 0 else "must be finite; choose a range to search"
            raise ValueError(f"bounds[{self.label(i)}] = ({self.low[i]:g}, {self.high[i]:g}) {cure}")
        for i, kind in enumerate(self.kinds):
            if kind == "log" and self.low[i] <= 0:
                raise ValueError(
                    f"bounds[{self.label(i)}] is Log, so it must be positive; it starts at {self.low[i]:g}"
                )
        self.axes = np.flatnonzero(width > 0)
        self.dim = len(self.axes)
        # A width is rounded up where needed, so that 1 in the cube is exactly the upper bound after clipping.
        self.width = np.where(self.low + width < self.high, np.nextafter(width, np.inf), width)[self.axes]
        self.is_log, self.is_periodic = (
            np.array(self.kinds)[self.axes] == kind for kind in ("log", "periodic")
        )
        self.origin, self.span = self.low[self.axes], width[self.axes]
        for axis in np.flatnonzero(self.is_log):
            self.origin[axis] = math.log(self.origin[axis])
            self.width[axis] = self.span[axis] = math.log(self.high[self.axes[axis]]) - self.origin[axis]
        self.width[self.is_periodic] = 2 * self.span[self.is_periodic]
        self.is_mapped = bool(self.is_log.any() or self.is_periodic.any())

    def label(self, index: int) -> str:
        return repr(self.names[index]) if self.has_names else str(index)

    def described(self) -> Bounds:
        """The `bounds` that make this box."""
        return described(self.bounds.copy(), self.kinds, self.names)

    def from_unit(self, points: Array) -> Array:
        """Rows of the cube as the user's points, bit for bit as the objective saw them."""
        unit = points[:, : self.dim]
        if self.dim == len(self.low) and not self.is_mapped:
            return np.minimum(self.low + unit * self.width, self.high)
        full = np.tile(self.low, (len(points), 1))
        low, high = self.bounds[self.axes].T
        free = self.origin + unit * self.width
        for axis in np.flatnonzero(self.is_log):  # NumPy's exponential may round differently
            inside = np.fromiter(map(math.exp, free[:, axis]), float).clip(low[axis])
            free[:, axis] = np.where(
                unit[:, axis] <= 0, low[axis], np.where(unit[:, axis] >= 1, high[axis], inside)
            )
        for axis in np.flatnonzero(self.is_periodic):
            turned = low[axis] + (2 * unit[:, axis] - 0.5) % 1 * self.span[axis]
            free[:, axis] = np.where(turned < high[axis], turned, low[axis])
        full[:, self.axes] = np.minimum(free, high)
        return full

    def shares(self, free: Array) -> Array:
        """The shares of points that are in the user's units, and hold only the free variables."""
        scaled = np.log(free, out=free.astype(float), where=self.is_log) if self.is_mapped else free
        shares = (scaled - self.origin) / np.where(self.is_periodic, self.span, self.width)
        return np.where(free == self.high[self.axes], 1.0, np.where(free == self.low[self.axes], 0.0, shares))

    def unit_of_shares(self, shares: Array) -> Array:
        return (
            np.where(self.is_periodic, 0.25 + shares % 1 / 2, shares.clip(0, 1)) if self.is_mapped else shares
        )

    def to_unit(self, points: Array) -> Array:
        return self.unit_of_shares(self.shares(points[:, self.axes]))

    def starts(self, x0: object) -> Array:
        """The user's `x0`, checked, as rows of the cube."""
        size = len(self.low)
        if isinstance(x0, Mapping) and set(x0) == set(self.names):
            x0 = [x0[name] for name in self.names]
        points = real_array(x0, "x0", f"a point of {size} numbers, or a list of such points")
        if points.ndim < 2 and (size == 1 or points.size in (0, size)):
            points = points.reshape(-1, size)
        if points.ndim != 2 or points.shape[1] != size:
            raise ValueError(f"x0 has shape {points.shape}; to match bounds give ({size},) or (k, {size})")
        for i in self.axes[self.is_periodic]:
            points[:, i] = np.minimum(
                self.low[i] + (points[:, i] - self.low[i]) % (self.high[i] - self.low[i]), self.high[i]
            )
        for row, i in np.argwhere(~((self.low <= points) & (points <= self.high)))[:1]:
            raise ValueError(
                f"x0 lies outside the box: variable {self.label(i)} is {points[row, i]:g}, not in "
                f"[{self.low[i]:g}, {self.high[i]:g}]; move x0 or widen bounds"
            )
        return self.to_unit(points)
