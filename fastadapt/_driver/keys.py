"""The user's key function. It is called here alone, so it may be any Python and goes to no worker."""

from typing import Any, NamedTuple

import numpy as np

from .._local.finding import Outcome
from .._multistart.run import Run
from .._objective.objective import Objective

_STEP, _DIRECTIONS = 1e-5, 3  # keys agree if they differ by no more than over this share of the box
_PLACED = 1e-7  # of the box: how far off a minimum may be
_UNCHANGED = 0.05  # of that change, along a symmetry
_ROUNDING = 1e-12  # of a key


class _Class(NamedTuple):
    label: int
    key: Any  # None for a flat set along which it changes
    tolerance: Any


class Keys:
    def __init__(self, function: Any, objective: Objective, budget: int) -> None:
        self._function, self._objective, self._budget = function, objective, budget
        self.calls, self.is_spent = 0, False
        self._directions = np.random.RandomState(0).standard_normal((_DIRECTIONS, objective.box.dim))
        self._directions /= np.linalg.norm(self._directions, axis=1, keepdims=True)
        self._classes: dict[int, _Class] = {}  # by label

    def _at(self, points: Any, reach: float) -> Any:
        """Keys tend to jump at 0 and at a seam, so the first point, if within reach, is put there."""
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

    def _class(self, label: int, x: Any, blur: float, along: Any = None) -> _Class:
        """A key may jump at the very minimum, so its rate of change is taken beside it, and as a median."""
        step = max(_STEP, 10 * blur)
        inward = np.where(
            np.minimum(x, 1 - x) < 5 * step, np.copysign(self._directions, 0.5 - x), self._directions
        )
        aside = x + np.copysign(3 * step, inward[0])
        points = np.vstack([x, aside, aside + step * inward, *([] if along is None else [x + along])])
        keys = self._at(points, max(blur, _PLACED) if along is None else 0.0)
        key, changes = keys[0], np.abs(keys[2 : 2 + _DIRECTIONS] - keys[1])
        tolerance = np.median(changes, axis=0) + _ROUNDING * np.abs(key)
        is_moving = (
            along is not None
            and (np.abs(keys[-1] - key) > _UNCHANGED * changes.max(axis=0) + _ROUNDING * np.abs(key)).any()
        )
        return _Class(label, None if is_moving else key, tolerance)

    @staticmethod
    def _find(new: _Class, known: Any) -> _Class | None:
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

    def label(self, run: Run) -> None:
        """Give each new minimum of the round the label of its class."""
        points, rows, _ = run.archive.snapshot().values()
        tasks, dim, calls = run.batch.tasks[: run.batch.count], points.shape[1], self.calls
        places, labels = np.flatnonzero(tasks["outcome"] == Outcome.FOUND), rows["label"].tolist()
        for k in (k for k, label in enumerate(labels if len(places) else ()) if label not in self._classes):
            found = self._class(labels[k], points[k], rows["blur"][k])  # of a resumed run
            self._classes[labels[k]], self.calls = (
                found if rows["isolated"][k] else found._replace(key=None),
                calls,
            )
        values, levels, first_free = rows["value"], rows["level"], max(labels, default=0) + 1
        for place in places:
            if not self.has_room_for(1):
                self.is_spent = True
                return
            task = tasks[place]
            along = run.batch.grad[place, :dim] if task["is_symmetric"] else None
            new = self._class(first_free + len(labels), run.batch.end[place, :dim], task["blur"], along)
            near = np.flatnonzero(np.abs(values - task["value"]) <= levels + task["level"])
            same = self._find(new, (self._classes[labels[k]] for k in near))
            task["label"], task["isolated"] = (same or new).label, new.key is not None
            if same is None:
                self._classes[new.label] = new
                labels.append(new.label)
                values, levels = np.append(values, task["value"]), np.append(levels, task["level"])

    def firsts(self, points: Any) -> list[int]:
        """For each of these points, which have one value, the place of the first with its key."""
        known: list[_Class] = []
        labels = []
        for place, x in enumerate(points):
            new = self._class(place, x, 0.0)
            same = self._find(new, known)
            known += [new] * (same is None)
            labels.append((same or new).label)
        return labels
