"""The user's key function. It is called here alone, so it may be any Python and goes to no worker."""

from typing import Any, NamedTuple

import numpy as np

from .._objective.objective import Objective
from .._results.result import Result, with_rows
from .._rounds.run import Run
from .._search.finding import Outcome

_STEP, _DIRECTIONS = 1e-5, 3  # keys agree if they differ by no more than over this share of the box
_UNCHANGED = 0.05  # of that change, along a symmetry
_SAME_VALUE = 1e-11


class _Class(NamedTuple):
    label: int
    key: Any  # None for a flat set along which it changes
    tolerance: Any


class Keys:
    def __init__(self, function: Any, objective: Objective) -> None:
        self._function, self._objective = function, objective
        self._directions = np.random.RandomState(0).standard_normal((_DIRECTIONS, objective.box.dim))
        self._directions /= np.linalg.norm(self._directions, axis=1, keepdims=True)
        self._of_rows: list[_Class] = []

    def _at(self, points: Any) -> Any:
        objective = self._objective
        returned = [self._function(x, *objective.args) for x in objective.box.from_unit(points.clip(0, 1))]
        try:
            keys = np.array([np.ravel(key) for key in returned])
            if keys.dtype.kind in "biuf" and not np.isnan(keys).any():
                return keys.astype(float)
        except ValueError:
            pass
        raise TypeError(f"key must return a real number or a vector of them, not {returned[0]!r:.80}")

    def _class(self, label: int, x: Any, blur: float, along: Any = None) -> _Class:
        """A key may jump, as at a seam or a change of label, so the median change sets the tolerance."""
        step = max(_STEP, 10 * blur)
        inward = np.where(
            np.minimum(x, 1 - x) < step, np.copysign(self._directions, 0.5 - x), self._directions
        )
        key, *beside = self._at(np.vstack([x, x + step * inward, *([] if along is None else [x + along])]))
        changes = np.abs(np.array(beside) - key)
        tolerance = np.median(changes[:_DIRECTIONS], axis=0) + 1e-9 * np.abs(key)
        is_moving = (
            along is not None
            and (changes[-1] > _UNCHANGED * changes[:-1].max(axis=0) + 1e-9 * np.abs(key)).any()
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

    def label(self, run: Run) -> None:
        """Give each new minimum of the round the label of its class."""
        points, rows, _ = run.registry.snapshot().values()
        for x, row in (
            list(zip(points, rows, strict=True))[len(self._of_rows) :]
            if len(rows) > len(self._of_rows)
            else ()
        ):
            found = self._class(int(row["label"]), x, row["blur"])
            self._of_rows.append(found if row["isolated"] else found._replace(key=None))
        tasks, dim = run.batch.tasks[: run.batch.count], points.shape[1]
        known, values, levels = list(self._of_rows), rows["value"].copy(), rows["level"].copy()
        first_free = int(rows["label"].max(initial=0)) + 1
        for place in np.flatnonzero(tasks["outcome"] == Outcome.FOUND):
            task = tasks[place]
            along = run.batch.grad[place, :dim] if task["is_symmetric"] else None
            new = self._class(first_free + len(known), run.batch.end[place, :dim], task["blur"], along)
            same = self._find(
                new,
                (known[k] for k in np.flatnonzero(np.abs(values - task["value"]) <= levels + task["level"])),
            )
            task["label"], task["isolated"] = (same or new).label, new.key is not None
            if same is None:
                known.append(new)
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


def by_class(result: Result, keys: Keys | None, objective: Objective) -> Result:
    """The rows that a proof has added, merged. A class is shown by a member inside the box, if it has one."""
    values = result.funl
    if len(values) < 2:
        return result
    level = _SAME_VALUE * (np.abs(values[1:]) + min(np.ptp(values), 1 + np.abs(values).min()) + 1e-3)
    starts = np.flatnonzero(np.r_[True, np.diff(values) > level])
    labels = np.repeat(starts, np.diff([*starts, len(values)]))
    for first, end in zip(starts, [*starts[1:], len(values)], strict=True) if keys is not None else ():
        if keys is not None and end - first > 1:
            labels[first:end] += keys.firsts(objective.box.to_unit(result.xl[first:end]))
    order = np.lexsort((result.hits == 0, result.on_boundary, labels))
    shown = np.sort(order[np.flatnonzero(np.diff(labels[order], prepend=-1))])
    found_at = result.found_at.copy()
    np.minimum.at(found_at, labels, result.found_at)
    hits = np.bincount(labels, result.hits, len(labels)).astype(np.int64)
    return with_rows(result, shown, hits=hits[labels], found_at=found_at[labels])
