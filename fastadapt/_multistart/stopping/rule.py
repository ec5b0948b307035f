"""What a stopping rule is, and the variance test that three of the published ones share."""

import math

from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..run import Run
from ..schedule import Schedule

# Over a handful of samples a variance is noise, so no published rule is asked before this many.
WARM_UP = 100
_COMPROMISE = 0.5  # the factor p, at the value that Lagaris and Tsoulos (2008) advise

# A method that skips most samples can halve a variance while each search still finds a new minimum. Such
# a run goes on to this multiple of its last discovery. It cannot wait for a repeat: there may be none.
_LONGER_WAIT = 4


class Rule:
    """Sees each round after its merge, and says whether the run may end. This one never objects."""

    lets_checks_wait = True  # it need not know at once which minimum a sample led to
    takes_images = True  # it does not count on a search for every row
    max_unexplored: float | None = None  # that it asks for itself, unless the user gives one

    def __init__(self, counts_searches: bool) -> None:
        self.counts_searches = counts_searches  # the method drops samples without judging their basins

    def take_part(self, schedule: Schedule) -> None:
        """Give the schedule the kernels that it has of these.

        observe        take in the round's samples
        samples_ahead  how many more samples the rule is sure to ask for
        """

    def is_met(self, run: Run) -> bool:
        return True

    def is_nearly_met(self, run: Run) -> bool:
        """This will do after a large round, which was planned to be the last."""
        return self.is_met(run)

    def samples_ahead(self, run: Run) -> float:
        """As its kernel of that name. It is negative once the rule has been met."""
        return 0.0

    def cap_wait(self, gradient_price: int) -> None:
        """Wait for a number of calls, and not of samples, if a gradient takes this many; 0 lifts the cap."""

    def reserve(self, capacity: int) -> None:
        """Make room in its records for this many rows."""

    def records(self) -> dict[str, Struct]:
        """All that the rule remembers, for a checkpoint."""
        return {}


@kernel
def _endless(run: Run) -> float:
    return math.inf


class NoRule(Rule):
    """Only a limit ends the run."""

    def take_part(self, schedule: Schedule) -> None:
        schedule.samples_ahead = _endless

    def samples_ahead(self, run: Run) -> float:
        return math.inf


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
    if is_new or test.samples <= WARM_UP:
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
        return self.test.is_met and (not never_repeated or run.nit >= _LONGER_WAIT * run.last_discovery)
