"""What a stopping rule is, and the default one."""

import math

from ..._archive.archive import has_ceiling, has_classes, n_wanted
from ..._compile import Struct, bound, kernel
from ..._tuning import stopping as tuned
from ..run import Run
from ..schedule import Schedule


class Rule:
    """A rule sees each round after its merge, and says whether the run may end. This one never objects."""

    lets_checks_wait = True  # it need not know at once which minimum a sample led to
    takes_images = True  # it does not count on a search for every row
    max_unexplored: float | None = None  # the bound that it asks for, unless the user gives one

    def __init__(self, counts_searches: bool) -> None:
        self.counts_searches = counts_searches  # the method drops samples without judging their basins

    def register(self, schedule: Schedule) -> None:
        """Give the schedule whichever of these kernels the rule has.

        observe        take in the round's samples
        samples_ahead  how many more samples the rule is sure to ask for
        """

    def is_met(self, run: Run) -> bool:
        return True

    def is_nearly_met(self, run: Run) -> bool:
        """Whether the run may end after a large round that was planned to be the last."""
        return self.is_met(run)

    def samples_ahead(self, run: Run) -> float:
        """The samples that the rule is still sure to ask for. It is negative once the rule has been met."""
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

    def register(self, schedule: Schedule) -> None:
        schedule.samples_ahead = _endless

    def samples_ahead(self, run: Run) -> float:
        return math.inf


class _Caps(Struct):
    scale: float  # the factor of the caps on a dear function's wait; 0 for no caps


@kernel
def _samples_ahead(run: Run, caps: _Caps) -> float:
    archive, found = run.archive, n_wanted(run.archive)
    doubt = min(tuned.DOUBT / (found + tuned.FEW_MINIMA), tuned.DOUBT_CALLS * run.nit / max(run.nfev, 1))
    hops = max(archive.tree.dim, 1) if has_ceiling(archive) else 1  # a walk downhill moves each variable
    wait = tuned.LEAST_WAIT * hops + doubt
    orbits = found * archive.n_orbits / max(archive.tree.count, 1)
    factor = tuned.PATIENCE * max(tuned.CLASSES if has_classes(archive) else 1, 1 + run.unevenness)
    patience = factor * max(run.last_discovery - orbits, 0.0)
    patience += tuned.SINGLETON_WAIT * run.unevenness * run.n_singletons
    if caps.scale:
        samples_a_call = caps.scale * run.nit / max(max(run.nfev, run.ncev) + run.backlog, 1)
        bought = tuned.DEAR_CALLS * samples_a_call
        wait = min(wait, hops * min(max(bought, tuned.DEAR_SAMPLES), tuned.MOST_FOR_SAMPLES * bought))
        for_an_orbit = max(tuned.PATIENT_CALLS * samples_a_call, tuned.PATIENT_SAMPLES)
        patience = min(patience, orbits * (1 + tuned.UNEVEN_CAP * run.unevenness) * for_an_orbit)
    end = run.last_discovery + (wait / min(run.orbit_size, tuned.MOST_IMAGES) + patience)
    return max(end, max(run.last_discovery, run.last_image) + min(wait, tuned.UNDIVIDED)) - run.nit


class Patience(Rule):
    """The default rule stops after a long enough run of samples that found nothing."""

    max_unexplored = 0.1

    def register(self, schedule: Schedule) -> None:
        self._caps = _Caps()
        schedule.samples_ahead = bound(_samples_ahead, self._caps)

    def is_met(self, run: Run) -> bool:
        return _samples_ahead(run, self._caps) <= 0

    def is_nearly_met(self, run: Run) -> bool:
        slack = tuned.SLACK * (run.nit - max(run.last_discovery, run.last_image)) if self._caps.scale else 0.0
        return _samples_ahead(run, self._caps) <= slack

    def samples_ahead(self, run: Run) -> float:
        return _samples_ahead(run, self._caps)

    def cap_wait(self, gradient_price: int) -> None:
        scale = min(max(gradient_price / tuned.USUAL_GRADIENT, 1), tuned.MOST_SCALE)
        self._caps.scale = scale if gradient_price else 0
