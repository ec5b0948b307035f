"""The errors of a run's fits: those that have been measured, and the calls that this has taken.

These calls are counted apart from the search's, so they change nothing about it but where a budget ends it.
A record is *settled* if a longer run would have it too. A checkpoint keeps those, and of the others only the
function's answers, so that a resumed run measures them again without a call.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Arrays, Indices, Mask, Table
from .._objective.instance import Instance
from .._tuning.fit_errors import LEAST_BUDGET, SHARE_FOR_DRAINS
from .assessment import Assessment, price_of, record_type
from .drains import usual_calls

_MOST_FLOATS = 2**20  # The Jacobians of the fits that are measured together have at most this many floats.


class Rows(NamedTuple):
    """The columns of a `Result` that are needed to measure errors."""

    xl: Array
    funl: Array
    isolated: Mask
    active: Mask

    def at(self, places: Indices | Mask) -> "Rows":
        return Rows(self.xl[places], self.funl[places], self.isolated[places], self.active[places])


class Errors:
    def __init__(self, model: Instance) -> None:
        self._model = model
        # The place of each fit's record, by the point that the search gave.
        self._places: dict[bytes, int] = {}
        self._records = [np.zeros(0, record_type(len(model.box.low)))]
        self._assessment: Assessment | None = None
        self._counts = np.zeros(3, np.int64)
        self._n_settled, self._settled_counts = 0, self._counts.copy()
        self._answers: dict[bytes, Array] = {}
        self.drained: list[list[float]] = []  # The value and its error, for each flat set that drains.

    def __len__(self) -> int:
        return len(self._places)

    @property
    def price(self) -> int:
        """The calls that measuring one fit usually takes."""
        return price_of(self._model)

    @property
    def counts(self) -> list[int]:
        """The calls so far, as nfev, njev and ncev."""
        return self._counts.tolist()

    @property
    def spent(self) -> int:
        nfev, _, ncev = self.counts
        return max(nfev, ncev)

    def kept_back(self, limit: int, due: int, may_find: bool) -> int:
        """The calls to keep back from the search, for `due` fits and for one that it may still find."""
        return self.price * (due + (may_find and limit >= LEAST_BUDGET * self.price))

    def kept_for_drains(self, limit: int) -> int:
        """The calls to keep back for testing whether flat sets drain, in a run that has one."""
        calls = usual_calls(self._model.box.dim)
        return calls * (calls <= SHARE_FOR_DRAINS * limit)

    def places(self, xl: Array) -> Indices:
        """The place of each fit in `records`, or -1 if it has not been measured."""
        return np.array([self._places.get(x.tobytes(), -1) for x in xl], np.int64)

    @property
    def records(self) -> Table:
        self._records = [np.concatenate(self._records)] if len(self._records) > 1 else self._records
        return self._records[0]

    def _enter(self, points: Array, records: Table, is_settled: bool) -> None:
        is_settled &= self._n_settled == len(self)
        self._records.append(records)
        self._places |= {x.tobytes(): place for place, x in enumerate(points, len(self))}
        if is_settled:
            self._n_settled, self._settled_counts = len(self), self._counts.copy()
            self._answers.clear()

    def measure(self, rows: Rows, noise: float, room: int, is_final: bool) -> None:
        """Measure the rows that have no record yet, in order, within `room` calls."""
        objective, dim = self._model.objective, self._model.box.dim
        due = np.flatnonzero(self.places(rows.xl) < 0)
        is_cheap = objective.is_compiled or not self.price
        most = max(_MOST_FLOATS // (max(objective.count, dim) * (dim + 5)), 1) if is_cheap else 1
        limit = self.spent + max(room, 0)
        while len(due) and (count := (limit - self.spent) // self.price if self.price else most):
            some, due = np.split(due, [min(count, most)])
            # Calls for the fits that still wait are set aside before any goes to refining these.
            own = max(limit - self.spent - self.price * len(due), self.price * len(some))
            self._measure(rows.at(some), noise, own, is_final)

    @contextlib.contextmanager
    def _counting(self) -> Iterator[Assessment]:
        price = self._model.objective.gradient_calls  # It changes if a derivative is given up.
        if self._assessment is None or self._assessment.gate.gradient_calls != price:
            self._assessment = Assessment(self._model, self._answers)
        gate = self._assessment.gate
        gate.nfev = gate.njev = gate.ncev = 0
        try:
            yield self._assessment
        finally:
            self._counts += gate.nfev, gate.njev, gate.ncev

    def _measure(self, rows: Rows, noise: float, room: int, is_final: bool) -> None:
        with self._counting() as assessment:
            records = assessment.of(rows.xl, rows.funl, ~rows.isolated, rows.active, noise, room)
        self._enter(rows.xl, records, not (is_final or assessment.may_be_cut))

    def try_draining(self, x: Array, value: float, error: float, best: Array, room: int) -> None:
        """Test whether the flat set of this row drains, and if so add it to `drained`."""
        with self._counting() as assessment:
            if assessment.drains(x, value, error, best, room):
                self.drained.append([value, error])

    def snapshot(self) -> Arrays:
        box, count = self._model.box, self._n_settled
        return {
            "points": np.frombuffer(b"".join(self._places)).reshape(-1, len(box.low))[:count],
            "records": self.records[:count],
            "counts": self._settled_counts,
            "asked": np.frombuffer(b"".join(self._answers)).reshape(len(self._answers), box.dim),
            "answers": np.reshape(list(self._answers.values()), (-1, self._model.objective.count)),
        }

    def restore(self, points: Array, records: Table, counts: Indices, asked: Array, answers: Array) -> None:
        self._counts = counts.copy()
        self._enter(points, records, True)
        self._answers.update((x.tobytes(), answer) for x, answer in zip(asked, answers, strict=True))


def scaled(records: Table, deviations: Array) -> tuple[Array, Array]:
    """The standard errors and covariances for residuals of these deviations, which may be infinite."""
    own = records["stderr"]
    with np.errstate(all="ignore"):
        stderr = np.where((own == 0) | (own == math.inf), own, own * deviations[:, None])
        cov = records["correlation"] * stderr[:, :, None] * stderr[:, None]
    is_free, is_held = stderr == math.inf, stderr == 0
    cov[is_free[:, :, None] | is_free[:, None]] = math.inf
    cov[is_held[:, :, None] | is_held[:, None]] = 0.0
    return stderr, cov
