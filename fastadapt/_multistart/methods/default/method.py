"""The default method's steps, put together."""

import math

from ...._archive.archive import Key
from ...._compile.jit import kernel_address
from ...run import Run
from ..method import Method
from .guesses import Guesser
from .hops import hop
from .memory import N_ORIGINS, Memory, Source
from .shares import lull_size, propose, review, round_size
from .starts import screen


class Default(Method):
    screen = staticmethod(screen)
    kernels = (propose, review, round_size, lull_size)
    default_rule = "auto"
    n_origins = N_ORIGINS
    audit_origins = (Source.AUDIT,)

    def __init__(self, dim: int) -> None:
        self.dim, self.memory = dim, Memory()

    def new_own(self, run: Run) -> Guesser:
        guesser = Guesser(self.dim, self.memory)
        if run.archive.key != Key.NONE or run.archive.within < math.inf:
            guesser.hop_address = kernel_address(hop)
        return guesser

    def round_size(self, run: Run) -> int:
        return round_size(run)

    def lull_size(self, run: Run) -> int:
        return lull_size(run)

    def propose(self, run: Run, size: int) -> None:
        if len(self.memory.tried) < len(run.archive):
            self.memory.grow(len(run.archive), "tried")
        propose(run, self.memory, size)

    def review(self, run: Run) -> None:
        review(run, self.memory)
