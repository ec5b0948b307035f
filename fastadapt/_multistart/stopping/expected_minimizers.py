"""Expected Minimizers (Lagaris and Tsoulos, 2008): the variance of the number of minima to expect.

P(m, l) is negligible outside a band of l whose width grows like the square root of the number of minima,
and the band only moves up. Only the band is updated.
"""

import numpy as np

from ..._archive.archive import NO_ROW
from ..._compile.callbacks import bound
from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..run import Run
from ..schedule import Schedule
from .rule import VarianceRule, VarianceTest, judge

_NEGLIGIBLE = 1e-18  # a chance that is lost in the rounding of their sum, which is 1


class _Distribution(Struct):
    test: VarianceTest
    observed: Vector  # L_j; index 0 is the first minimum, here and in `chance`
    chance: Vector  # P(m, l)
    first: int  # the band is first..last
    last: int
    below_band: float  # the sum of L_j under the band


@inlined
def _advance(state: _Distribution, earlier: int) -> float:
    """From P(m - 1, .) to P(m, .), with the counts of the m - 1 earlier samples. Returns the variance."""
    chance, observed, first = state.chance, state.observed, state.first
    covered, arriving, mean, square, share = state.below_band, 0.0, 0.0, 0.0, 1 / earlier
    for row in range(first, state.last + 2):
        covered += observed[row]
        leaving = (earlier - covered) * share * chance[row]
        now = chance[row] - leaving + arriving
        chance[row], arriving = now, leaving
        mean += (row - first) * now
        square += (row - first) ** 2 * now
    if chance[state.last + 1] > _NEGLIGIBLE:
        state.last += 1
    else:
        chance[state.last + 1] = 0.0
    while state.first < state.last and chance[state.first] < _NEGLIGIBLE:
        state.below_band += observed[state.first]
        state.first += 1
    return square - mean * mean


@kernel
def _observe(run: Run, state: _Distribution) -> None:
    test = state.test
    for task in run.batch.tasks[: run.batch.count]:
        if task["row"] == NO_ROW:
            continue
        variance = _advance(state, test.samples) if test.samples else 0.0
        state.observed[task["row"]] += 1
        state.below_band += task["row"] < state.first
        judge(test, variance, task["is_new"] != 0)


class ExpectedMinimizers(VarianceRule):
    def take_part(self, schedule: Schedule) -> None:
        self.state = state = _Distribution()
        state.observed, state.chance = np.zeros(1), np.ones(1)
        state.test, schedule.observe = self.test, bound(_observe, state)

    def reserve(self, capacity: int) -> None:
        self.state.grow(capacity + 2, "observed", "chance")

    def records(self) -> dict[str, Struct]:
        return {"test": self.test, "state": self.state}
