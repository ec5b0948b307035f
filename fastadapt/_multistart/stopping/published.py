"""The published stopping rules: three by Lagaris and Tsoulos (2008), and one by Boender and Rinnooy Kan."""

import numpy as np

from ..._archive.archive import NO_ROW
from ..._compile import Struct, Vector, bound, inlined, kernel
from ..._compile.native import lowest_bit
from ..._numerics.sampling import mix
from ..._tuning import stopping as tuned
from ..run import Outcome, Run
from ..schedule import Schedule
from .rule import Rule

_COMPROMISE = 0.5  # the factor p, at the value that Lagaris and Tsoulos advise


class BoenderKan(Rule):
    """Stop when the Bayesian estimate of the minima is the number found (Boender and Rinnooy Kan, 1987)."""

    takes_images = False

    def is_met(self, run: Run) -> bool:
        found = run.archive.n_wanted
        trials = run.nlocal if self.counts_searches else run.nit
        return trials >= max(2 * found**2 + 3 * found + 2, tuned.WARM_UP)


class VarianceTest(Struct):
    """Stop when a variance has halved since the last discovery."""

    samples: int
    variance: float
    threshold: float
    reset_at: int
    is_met: bool
    mean: float  # these two serve `series_variance`
    squares: float


@inlined
def series_variance(test: VarianceTest, term: float) -> float:
    """The variance of a series with one more term, by Welford's method."""
    count, offset = test.samples + 1, term - test.mean
    test.mean += offset / count
    test.squares += offset * (term - test.mean)
    return test.squares / count


@inlined
def judge(test: VarianceTest, variance: float, is_new: bool) -> None:
    """Take in the variance after one more sample."""
    test.samples += 1
    test.variance = variance
    if is_new or test.samples <= tuned.WARM_UP:
        test.threshold, test.reset_at, test.is_met = _COMPROMISE * variance, test.samples, False
    elif test.threshold > 0:
        test.is_met |= variance < test.threshold
    else:  # with one minimum there is no variance to halve, so double the samples instead
        test.is_met |= _COMPROMISE * test.samples >= test.reset_at


class VarianceRule(Rule):
    lets_checks_wait = takes_images = False

    def __init__(self, counts_searches: bool) -> None:
        super().__init__(counts_searches)
        self.test = VarianceTest()

    def is_met(self, run: Run) -> bool:
        never_repeated = 1 < run.nlocal <= len(run.archive)
        return self.test.is_met and (not never_repeated or run.nit >= tuned.LONGER_WAIT * run.last_discovery)


class _Draws(Struct):
    test: VarianceTest
    total: int


@inlined
def draws_needed(key: int, sample: int) -> int:
    """Draws from a box of twice the volume until one lands inside: geometric, with p = 1/2."""
    return 1 + lowest_bit(mix(~key, sample) | 1 << 62)


@kernel
def _observe_draws(run: Run, draws: _Draws) -> None:
    test = draws.test
    for task in run.batch.tasks[: run.batch.count]:
        if task["outcome"] != Outcome.VOID and task["outcome"] != Outcome.DEFERRED:
            draws.total += draws_needed(run.stream_key, test.samples)
            judge(test, series_variance(test, (test.samples + 1) / draws.total), task["is_new"] != 0)


class DoubleBox(VarianceRule):
    """Double-Box watches the variance of the share of draws that land in the box."""

    def register(self, schedule: Schedule) -> None:
        self.draws = draws = _Draws()
        draws.test, schedule.observe = self.test, bound(_observe_draws, draws)

    def records(self) -> dict[str, Struct]:
        return {"test": self.test, "draws": self.draws}


_NEGLIGIBLE = 1e-18  # a chance that is lost in the rounding of their sum, which is 1


class _Distribution(Struct):
    """P(m, l) is negligible outside a band of l, which only moves up. Only that band is updated."""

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
def _observe_distribution(run: Run, state: _Distribution) -> None:
    test = state.test
    for task in run.batch.tasks[: run.batch.count]:
        if task["row"] == NO_ROW:
            continue
        variance = _advance(state, test.samples) if test.samples else 0.0
        state.observed[task["row"]] += 1
        state.below_band += task["row"] < state.first
        judge(test, variance, task["is_new"] != 0)


class ExpectedMinimizers(VarianceRule):
    """Expected Minimizers watches the variance of the number of minima to expect."""

    def register(self, schedule: Schedule) -> None:
        self.state = state = _Distribution()
        state.observed, state.chance = np.zeros(1), np.ones(1)
        state.test, schedule.observe = self.test, bound(_observe_distribution, state)

    def reserve(self, capacity: int) -> None:
        self.state.grow(capacity + 2, "observed", "chance")

    def records(self) -> dict[str, Struct]:
        return {"test": self.test, "state": self.state}


class _Counts(Struct):
    """Each sample adds L_j / t to every expected count E_j.

    To make that O(1), E_j is kept as ``base_j + L_j * harmonic``, where `harmonic` sums 1 / t since the last
    discovery, and the squared gap follows from three running sums. Only a discovery visits every minimum.
    """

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
def _observe_counts(run: Run, counts: _Counts) -> None:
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
    """Observables watches the variance of the gap between the expected and the observed counts."""

    def register(self, schedule: Schedule) -> None:
        self.counts = counts = _Counts()
        counts.observed, counts.at_discovery, counts.base = np.zeros((3, 1))
        counts.test, schedule.observe = self.test, bound(_observe_counts, counts)

    def reserve(self, capacity: int) -> None:
        self.counts.grow(capacity, "observed", "at_discovery", "base")

    def records(self) -> dict[str, Struct]:
        return {"test": self.test, "counts": self.counts}
