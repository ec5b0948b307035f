"""Multistart: search from every sample."""

from ..._compile.jit import kernel
from ..._linalg.nearest import NEAR_LEAVES
from ..._local.solver import Searcher
from ..._numerics.sampling import uniform_point
from ..run import Outcome, Run
from ..work import Screen, evaluate_start, locate_start
from .method import Method


@kernel
def screen(run: Run, searcher: Searcher, place: int) -> Outcome:
    uniform_point(searcher.stream, searcher.dim, searcher.point.x)
    locate_start(searcher, NEAR_LEAVES)
    return evaluate_start(searcher)


class Multistart(Method):
    def new_screen(self, run: Run) -> Screen:
        return screen
