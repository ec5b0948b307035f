"""The user's key function. Only this module calls it, so it may be any Python and goes to no worker."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Table
from .._objective.objective import Objective
from .._tuning import sameness as tuned
from .archive import Archive
from .selection import KeyFunction, Selection

_DIRECTIONS = 3  # This is the fewest whose median ignores one that crosses a jump.


class _Class(NamedTuple):
    label: int
    key: Array | None  # None for a flat set along which it changes
    tolerance: Array


class Keys:
    def __init__(self, function: KeyFunction, objective: Objective, budget: int) -> None:
        self._function, self._objective, self._budget = function, objective, budget
        self.calls, self.is_spent = 0, False
        self._directions = np.random.RandomState(0).standard_normal((_DIRECTIONS, objective.box.dim))
        self._directions /= np.linalg.norm(self._directions, axis=1, keepdims=True)
        self._classes: dict[int, _Class] = {}  # by label

    @classmethod
    def of(cls, selection: Selection, objective: Objective, budget: int) -> "Keys | None":
        return cls(selection.key, objective, budget) if callable(selection.key) else None

    def _at(self, points: Array, reach: float) -> Array:
        """Keys often jump at 0 or at a period's end, so the first point, if within reach, is put there."""
        objective, box, returned = self._objective, self._objective.box, []
        points = box.from_unit(points.clip(0, 1))
        free, (low, high), near = points[0, box.axes], box.bounds[box.axes].T, reach * box.span
        free[(np.abs(free) <= near) & (low < 0) & (high > 0)] = 0.0
        points[0, box.axes] = np.where(
            box.is_periodic & (np.minimum(free - low, high - free) <= near), low, free
        )
        for x in points:
            self.calls += 1
            returned.append(self._function(x, *objective.args))
        try:
            keys = np.array([np.ravel(key) for key in returned])
            if keys.dtype.kind in "biuf" and not np.isnan(keys).any():
                return keys.astype(float)
        except ValueError:
            pass
        raise TypeError(
            f"key must return a real number or a vector of them, not {returned[0]!r:.80}, "
            f"at and around x = {points[0].tolist()}"
        )

    def _class(self, label: int, x: Array, x_error: float, along: Array | None = None) -> _Class:
        """A key may jump at the very minimum, so its rate of change is taken beside it, and as a median."""
        # The step must outweigh the error of x, and five of them must stay inside the box.
        step = max(tuned.KEY_STEP, 10 * x_error)
        inward = np.where(
            np.minimum(x, 1 - x) < 5 * step, np.copysign(self._directions, 0.5 - x), self._directions
        )
        aside = x + np.copysign(3 * step, inward[0])
        points = np.vstack([x, aside, aside + step * inward, *([] if along is None else [x + along])])
        keys = self._at(points, max(x_error, tuned.SAME_POINT) if along is None else 0.0)
        key, changes = keys[0], np.abs(keys[2 : 2 + _DIRECTIONS] - keys[1])
        tolerance = np.median(changes, axis=0) + tuned.KEY_ROUNDING * np.abs(key)
        unchanged = tuned.KEY_UNCHANGED * changes.max(axis=0) + tuned.KEY_ROUNDING * np.abs(key)
        is_moving = along is not None and (np.abs(keys[-1] - key) > unchanged).any()
        return _Class(label, None if is_moving else key, tolerance)

    @staticmethod
    def _find(new: _Class, known: Iterable[_Class]) -> _Class | None:
        for other in known:
            if new.key is None or other.key is None:
                if new.key is other.key:
                    return other
            elif (
                new.key.shape == other.key.shape
                and (np.abs(new.key - other.key) <= new.tolerance + other.tolerance).all()
            ):
                return other
        return None

    def has_room_for(self, count: int) -> bool:
        """Whether `max_evals` leaves the calls for the classes of this many points."""
        return self.calls + count * (_DIRECTIONS + 3) <= self._budget

    def label(self, archive: Archive, found: Table, ends: Array, moves: Array) -> None:
        """Set "label" and "isolated" for the new minima of a round. `found` has the fields of a `Finding`."""
        points, rows, _ = archive.snapshot().values()
        dim, calls, labels = points.shape[1], self.calls, rows["label"].tolist()
        for k in (k for k, label in enumerate(labels) if label not in self._classes):  # These were resumed.
            old = self._class(labels[k], points[k], rows["x_error"][k])
            self._classes[labels[k]] = old if rows["isolated"][k] else old._replace(key=None)
            self.calls = calls
        values, errors, first_free = rows["value"], rows["f_error"], max(labels, default=0) + 1
        for finding, x, move in zip(found, ends[:, :dim], moves[:, :dim], strict=True):
            if not self.has_room_for(1):
                self.is_spent = True
                return
            along = move if finding["is_symmetric"] else None
            new = self._class(first_free + len(labels), x, finding["x_error"], along)
            near = np.flatnonzero(np.abs(values - finding["value"]) <= errors + finding["f_error"])
            same = self._find(new, (self._classes[labels[k]] for k in near))
            finding["label"], finding["isolated"] = (same or new).label, new.key is not None
            if same is None:
                self._classes[new.label] = new
                labels.append(new.label)
                values, errors = np.append(values, finding["value"]), np.append(errors, finding["f_error"])

    def firsts(self, points: Array) -> list[int]:
        """For each of these points, which share one value, the index of the first that has its key."""
        known: list[_Class] = []
        labels = []
        for place, x in enumerate(points):
            new = self._class(place, x, 0.0)
            same = self._find(new, known)
            known += [new] * (same is None)
            labels.append((same or new).label)
        return labels
