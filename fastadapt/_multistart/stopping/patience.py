"""The default method's rule: stop after a long enough run of samples that found nothing."""

from ..._archive.archive import has_ceiling, has_classes, n_wanted
from ..._compile.callbacks import bound
from ..._compile.jit import kernel
from ..._compile.struct import Struct
from ..run import Run
from ..schedule import Schedule
from .rule import Rule

# The wait grows with the samples that were spent in vain before the last discovery: a run that found its
# minima briskly and then no more may stop soon, and one that is still turning up stragglers may not.
_PATIENCE = 2
_CLASSES = 2  # times as much for classes, as they differ more in size than basins do
_LEAST_WAIT = 400  # samples, which meet a basin of a hundredth of the box with a chance of 98%
# A few minima say little about how small a basin can be, so such runs wait this many samples more, divided
# by their minima plus a few. Where samples are dear, as with differences in 50 variables, cost caps that.
_DOUBT, _FEW = 20_000, 3
_DOUBT_EVALUATIONS = 100_000
# For a dear function, calls cap both parts of the wait, as long as they buy a few samples: the least wait,
# and the patience for each minimum. Differences in many variables raise the caps, though not in proportion.
_DEAR_EVALUATIONS, _DEAR_SAMPLES, _MOST_FOR_SAMPLES = 3000, 50, 2
_PATIENT_EVALUATIONS, _PATIENT_SAMPLES = 100, 2
_USUAL_GRADIENT, _MOST_SCALE = 5, 2.5
# A sample stands for all its images, so the wait is divided by the size of an orbit. That is held to this,
# since only a sample can find a minimum that breaks the symmetry.
_MOST_IMAGES = 8
# So many samples of the wait are not divided, and follow the last image. Until then guesses find only images,
# and an orbit with few members is no easier to meet than it would be without symmetry.
_UNDIVIDED = 50
# Among uneven basins, an orbit that was met only once suggests others that were not met (Good, 1953).
_A_SINGLETON = 200  # samples
_UNEVEN_CAP = 4  # for a dear function, each unit of unevenness adds this many times its cap on the patience
_SLACK = 0.15  # of such a wait. Prices drift, and a last round for a few samples would leave workers idle


class _Caps(Struct):
    scale: float  # 0 where there are none


@kernel
def _samples_ahead(run: Run, caps: _Caps) -> float:
    archive, found = run.archive, n_wanted(run.archive)
    doubt = min(_DOUBT / (found + _FEW), _DOUBT_EVALUATIONS * run.nit / max(run.nfev, 1))
    hops = max(archive.tree.dim, 1) if has_ceiling(archive) else 1  # one for each variable
    wait = _LEAST_WAIT * hops + doubt
    orbits = found * archive.n_orbits / max(archive.tree.count, 1)
    factor = _PATIENCE * max(_CLASSES if has_classes(archive) else 1, 1 + run.unevenness)
    patience = (
        factor * max(run.last_discovery - orbits, 0.0) + _A_SINGLETON * run.unevenness * run.n_singletons
    )
    if caps.scale:
        samples_a_call = caps.scale * run.nit / max(max(run.nfev, run.ncev) + run.backlog, 1)
        bought = _DEAR_EVALUATIONS * samples_a_call
        wait = min(wait, hops * min(max(bought, _DEAR_SAMPLES), _MOST_FOR_SAMPLES * bought))
        patience = min(
            patience,
            orbits
            * (1 + _UNEVEN_CAP * run.unevenness)
            * max(_PATIENT_EVALUATIONS * samples_a_call, _PATIENT_SAMPLES),
        )
    end = run.last_discovery + (wait / min(run.orbit_size, _MOST_IMAGES) + patience)
    return max(end, max(run.last_discovery, run.last_image) + min(wait, _UNDIVIDED)) - run.nit


class Patience(Rule):
    max_unexplored = 0.1

    def take_part(self, schedule: Schedule) -> None:
        self._caps = _Caps()
        schedule.samples_ahead = bound(_samples_ahead, self._caps)

    def is_met(self, run: Run) -> bool:
        return _samples_ahead(run, self._caps) <= 0

    def is_nearly_met(self, run: Run) -> bool:
        slack = _SLACK * (run.nit - max(run.last_discovery, run.last_image)) if self._caps.scale else 0.0
        return _samples_ahead(run, self._caps) <= slack

    def samples_ahead(self, run: Run) -> float:
        return _samples_ahead(run, self._caps)

    def cap_wait(self, gradient_price: int) -> None:
        self._caps.scale = gradient_price and min(max(gradient_price / _USUAL_GRADIENT, 1), _MOST_SCALE)
