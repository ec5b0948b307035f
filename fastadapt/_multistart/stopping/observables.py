"""Observables (Lagaris and Tsoulos, 2008): the variance of the gap between expected and observed counts.

Each sample adds L_j / t to every expected count E_j. To make that O(1), E_j is kept as
``base_j + L_j * harmonic``, where `harmonic` sums 1 / t since the last discovery, and the squared gap
follows from three running sums. Only a discovery visits every minimum.
"""

import numpy as np

from ..._archive.archive import NO_ROW
from ..._compile.callbacks import bound
from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..run import Run
from ..schedule import Schedule
from .rule import VarianceRule, VarianceTest, judge, series_variance


class _Counts(Struct):
    test: VarianceTest
    minima: int
    observed: Vector  # L_j
    at_discovery: Vector  # E_j as it stood after the last discovery
    base: Vector
    harmonic: float
    since_discovery: int
    gap_sq: float  # the sums of (base - L)^2, (base - L) L and L^2
    gap_count: float
    count_sq: float


@inlined
def _tally(counts: _Counts, row: int, sign: float) -> None:
    count = counts.observed[row]
    gap = counts.base[row] - count
    counts.gap_sq += sign * gap * gap
    counts.gap_count += sign * gap * count
    counts.count_sq += sign * count * count


@inlined
def _discover(counts: _Counts, samples: int) -> None:
    for row in range(counts.minima):
        counts.at_discovery[row] += counts.since_discovery * counts.observed[row] / samples
    counts.observed[counts.minima] = counts.at_discovery[counts.minima] = 1.0
    counts.minima += 1
    counts.harmonic = counts.gap_sq = counts.gap_count = counts.count_sq = 0.0
    counts.since_discovery = 0
    for row in range(counts.minima):
        counts.base[row] = counts.at_discovery[row]
        _tally(counts, row, 1.0)


@kernel
def _observe(run: Run, counts: _Counts) -> None:
    test = counts.test
    for task in run.batch.tasks[: run.batch.count]:
        row, samples = task["row"], test.samples + 1
        if row == NO_ROW:
            continue
        if task["is_new"]:
            _discover(counts, samples)
        else:
            _tally(counts, row, -1.0)
            counts.observed[row] += 1
            counts.base[row] -= counts.harmonic
            _tally(counts, row, 1.0)
            counts.harmonic += 1 / samples
            counts.since_discovery += 1
        harmonic = counts.harmonic
        gap_sq = counts.gap_sq + harmonic * (2 * counts.gap_count + harmonic * counts.count_sq)
        term = gap_sq / samples**2 / counts.minima if counts.minima > 1 else 0.0  # exactly 0, not rounding
        judge(test, series_variance(test, term), task["is_new"] != 0)


class Observables(VarianceRule):
    def take_part(self, schedule: Schedule) -> None:
        self.counts = counts = _Counts()
        counts.observed, counts.at_discovery, counts.base = np.zeros((3, 1))
        counts.test, schedule.observe = self.test, bound(_observe, counts)

    def reserve(self, capacity: int) -> None:
        self.counts.grow(capacity, "observed", "at_discovery", "base")

    def records(self) -> dict[str, Struct]:
        return {"test": self.test, "counts": self.counts}
