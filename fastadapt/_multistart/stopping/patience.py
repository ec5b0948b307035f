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
_DOUBT_EVALUATIONS, _DEAR_EVALUATIONS = 100_000, 12_000


class _Doubt(Struct):
    most_evaluations: int


@kernel
def _samples_ahead(run: Run, cap: _Doubt) -> float:
    archive, found = run.archive, n_wanted(run.archive)
    doubt = min(_DOUBT / (found + _FEW), cap.most_evaluations * run.nit / max(run.nfev, 1))
    hops = max(archive.tree.dim, 1) if has_ceiling(archive) else 1  # one for each variable
    patience = _PATIENCE * (_CLASSES if has_classes(archive) else 1)
    wait = _LEAST_WAIT * hops + doubt + patience * max(run.last_discovery - found, 0)
    return run.last_discovery + wait - run.nit


class Patience(Rule):
    def take_part(self, schedule: Schedule) -> None:
        self._doubt = _Doubt()
        self._doubt.most_evaluations = _DEAR_EVALUATIONS if self.is_dear else _DOUBT_EVALUATIONS
        schedule.samples_ahead = bound(_samples_ahead, self._doubt)

    def is_met(self, run: Run) -> bool:
        return _samples_ahead(run, self._doubt) <= 0
