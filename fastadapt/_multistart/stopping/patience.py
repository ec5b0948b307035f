"""The default method's rule: stop after a long enough run of samples that found nothing."""

import math

from ..._archive.archive import Key
from ..._compile.jit import kernel
from ..run import Run
from .rule import Rule

# The wait grows with the samples that were spent in vain before the last discovery: a run that found its
# minima briskly and then no more may stop soon, and one that is still turning up stragglers may not.
_PATIENCE = 2
_CLASSES = 2  # times as much under a key, as classes differ more in size than basins do
_LEAST_WAIT = 400

# A few minima say little about how small a basin can be, so such runs wait this many samples more, divided
# by their minima plus a few. Where samples are dear, as with differences in 50 variables, cost caps that.
_DOUBT, _FEW = 20_000, 3
_DOUBT_EVALUATIONS, _DEAR_EVALUATIONS = 100_000, 12_000


@kernel
def samples_ahead(run: Run, is_dear: bool) -> float:
    archive = run.archive
    found, cap = archive.tree.count - archive.n_above, _DEAR_EVALUATIONS if is_dear else _DOUBT_EVALUATIONS
    doubt = min(_DOUBT / (found + _FEW), cap * run.nit / max(run.nfev, 1))
    hops = max(archive.tree.dim, 1) if archive.within < math.inf else 1  # one for each variable
    patience = _PATIENCE * (1 if archive.key == Key.NONE else _CLASSES)
    wait = _LEAST_WAIT * hops + doubt + patience * max(run.last_discovery - found, 0)
    return run.last_discovery + wait - run.nit


class Patience(Rule):
    def samples_ahead(self, run: Run) -> float:
        return samples_ahead(run, self.is_dear)

    def is_met(self, run: Run) -> bool:
        return self.samples_ahead(run) <= 0
