"""The errors of a run's fits: those that have been measured, and the calls that this has taken.

These calls are counted apart from the search's, so they change nothing about it but where a budget ends it.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Arrays, Indices, Mask, Table
from .._objective.model import Model
from .assessment import Assessment, price_of, record_type

_MOST_FLOATS = 2**20  # in the Jacobians of the fits that are measured together
_LEAST_BUDGET = 5  # prices: a smaller one keeps nothing back for a fit that it may never find
AT, NFEV, NJEV, NCEV = range(4)  # the columns of the log: the search's nfev, and the calls made then


class Rows(NamedTuple):
    """As in a `Result`."""

    xl: Array
    funl: Array
    isolated: Mask
    active: Mask

    def at(self, places: Indices | Mask) -> "Rows":
        return Rows(self.xl[places], self.funl[places], self.isolated[places], self.active[places])


class Errors:
    def __init__(self, model: Model) -> None:
        self._model, size = model, len(model.box.low)
        self._places: dict[bytes, int] = {}  # in the records, by the point that the search gave
        self._records = [np.zeros(0, record_type(size))]
        self._log: list[list[int]] = []
        self._assessment: Assessment | None = None
        self._totals = np.zeros(3, np.int64)
        self._stray = np.zeros(3, np.int64)  # calls for a fit that an exception left unfinished

    def __len__(self) -> int:
        return len(self._places)

    @property
    def price(self) -> int:
        return price_of(self._model)

    @property
    def counts(self) -> list[int]:
        """nfev, njev and ncev."""
        return (self._totals + self._stray).tolist()

    @property
    def spent(self) -> int:
        nfev, _, ncev = self.counts
        return max(nfev, ncev)

    def kept_back(self, limit: int, due: int, may_find: bool) -> int:
        """Of a budget, for so many fits and perhaps one more."""
        return self.price * (due + (may_find and limit >= _LEAST_BUDGET * self.price))

    def calls_before(self, nfev: Indices) -> Indices:
        """By the time that the search had made so many."""
        log = np.array(self._log, np.int64).reshape(-1, 4)
        return np.r_[0, np.cumsum(log[:, NFEV])][np.searchsorted(log[:, AT], nfev)]

    def places(self, xl: Array) -> Indices:
        """In `records`; -1 for a fit that has none."""
        return np.array([self._places.get(x.tobytes(), -1) for x in xl], np.int64)

    @property
    def records(self) -> Table:
        self._records = [np.concatenate(self._records)] if len(self._records) > 1 else self._records
        return self._records[0]

    def _enter(self, points: Array, records: Table) -> None:
        self._records.append(records)
        self._places |= {x.tobytes(): place for place, x in enumerate(points, len(self))}

    def measure(self, rows: Rows, noise: float, room: int, at: int) -> None:
        """Those that have no record, in order, as far as so many calls go. `at` is the search's nfev."""
        objective, due = self._model.objective, np.flatnonzero(self.places(rows.xl) < 0)
        is_cheap = objective.is_compiled or not self.price
        most = max(_MOST_FLOATS // (max(objective.count, self._model.box.dim) * (self._model.box.dim + 5)), 1)
        limit = self.spent + max(room, 0)
        while len(due) and (count := (limit - self.spent) // self.price if self.price else most):
            some, due = np.split(due, [min(count, most if is_cheap else 1)])
            # Those that wait come before any refinement.
            own = max(limit - self.spent - self.price * len(due), self.price * len(some))
            self._measure(rows.at(some), noise, own, at)

    def _measure(self, rows: Rows, noise: float, room: int, at: int) -> None:
        assessment = self._assessment = self._assessment or Assessment(self._model)
        gate = assessment.gate
        gate.nfev = gate.njev = gate.ncev = 0
        try:
            records = assessment.of(rows.xl, rows.funl, ~rows.isolated, rows.active, noise, room)
        except BaseException:
            self._stray += gate.nfev, gate.njev, gate.ncev
            raise
        self._totals += gate.nfev, gate.njev, gate.ncev
        self._log.append([at, gate.nfev, gate.njev, gate.ncev])
        self._enter(rows.xl, records)

    def snapshot(self) -> Arrays:
        points = np.frombuffer(b"".join(self._places)).reshape(-1, len(self._model.box.low))
        return {
            "points": points,
            "records": self.records,
            "log": np.array(self._log, np.int64).reshape(-1, 4),
        }

    def restore(self, points: Array, records: Table, log: Indices) -> None:
        self._enter(points, records)
        self._log, self._totals = log.tolist(), log[:, NFEV:].sum(axis=0)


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
