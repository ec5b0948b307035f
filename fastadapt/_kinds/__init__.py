"""The kinds of problem: minima, fits and roots. Results and files know a kind by its name."""

from .fits import Fits
from .kind import ProblemKind
from .minima import Minima
from .roots import Roots

KINDS: dict[str, type[ProblemKind]] = {kind.name: kind for kind in (Minima, Fits, Roots)}
