"""The default method's steps, put together."""

import math

from ..._compile.jit import kernel_address
from ..._minima.registry import Key
from ..._rounds.run import Run
from ..method import Method
from .guesses import Guesser
from .hops import hop
from .memory import N_ORIGINS, Memory, Source
from .shares import propose, review
from .starts import screen

_USUAL_ROUND, _ROUND_SHARE = 64, 8  # tasks; or, if more, one for this many samples so far


class Default(Method):
    screen = staticmethod(screen)
    kernels = (propose, review)
    default_rule = "auto"
    n_origins = N_ORIGINS
    audit_origins = (Source.AUDIT,)

    def __init__(self, dim: int) -> None:
        self.dim, self.memory = dim, Memory()

    def new_own(self, run: Run) -> Guesser:
        guesser = Guesser(self.dim, self.memory)
        if run.registry.key != Key.NONE or run.registry.within < math.inf:
            guesser.hop_address = kernel_address(hop)
        return guesser

    def round_size(self, run: Run) -> int:
        if run.n_unconverged and not len(run.registry):  # it may be hopeless, and failures are dear
            return 1 + run.nit // _ROUND_SHARE
        return min(3 * run.nit + 1, max(_USUAL_ROUND, run.nit // _ROUND_SHARE))

    def lull_size(self, run: Run) -> int:
        """While nothing is found, a round's registry does not go stale."""
        return run.nit - run.last_discovery if len(run.registry) or not run.n_unconverged else 0

    def propose(self, run: Run, size: int) -> None:
        if len(self.memory.tried) < len(run.registry):
            self.memory.grow(len(run.registry), "tried")
        propose(run, self.memory, size)

    def review(self, run: Run) -> None:
        review(run, self.memory)
